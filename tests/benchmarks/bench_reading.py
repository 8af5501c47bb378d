"""Reading 100,000 and a million simulated records on 20 occasions, and refusing input past a limit.

Each read runs in a new process, so that its peak memory is its own. Needs a Unix system.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from multievent import limits
from multievent.data.reading import read
from multievent.errors import LimitError

OCCASIONS = 20
SIZES = (100_000, 1_000_000)
FORMATS = {
    "MARK": ("", lambda ch, mass, row: f"{ch} 1 0 {mass};"),
    "ch table": ("ch,freq,sex,mass\n", lambda ch, mass, row: f'"{ch}",1,"F",{mass}'),
    "wide table": ("", lambda ch, mass, row: ",".join(ch)),
    "HEADED": ("H: " * OCCASIONS + "S: COV:mass\n", lambda ch, mass, row: f"{' '.join(ch)} 1 {mass}"),
    "named wide": (
        f"ring,{','.join(f'y{k + 1}' for k in range(OCCASIONS))},mass\n",
        lambda ch, mass, row: f"AB-{row:07d},{','.join(ch)},{mass}",
    ),
    "named MARK": ("", lambda ch, mass, row: f"/* K{row} */ {ch} 1;"),
    "long table": (
        "ring,date,sex\n",
        lambda ch, mass, row: f"AB-{row // 2:07d},{2001 + int(ch, 2) % OCCASIONS}-05-{row % 28 + 1:02d},F",
    ),
}
OPTIONS = {
    "MARK": {"groups": {"sex": ["F", "M"]}, "covariates": ["mass"]},
    "long table": {"occasions": range(2001, 2001 + OCCASIONS)},
}
TOO_LARGE = {
    "animals": ("11 1;\n", limits.ANIMALS + 1),
    "occasions": ("1", 50_000_000),
    "columns": ("1,0,", 20_000_000),
}


def write_records(path, name, size):
    rng = np.random.default_rng(1)
    header, line = FORMATS[name]
    histories = (f"{number:0{OCCASIONS}b}" for number in rng.integers(1, 2**OCCASIONS, size))
    masses = rng.normal(50, 5, size).round(2)
    with path.open("w") as file:
        file.write(header)
        file.writelines(line(*record) + "\n" for record in zip(histories, masses, range(size), strict=True))


def timed_read(path, options):
    """Animals (None if refused), seconds of processor time, and peak megabytes."""
    start = time.process_time()
    try:
        animals = len(read(path, **options))
    except LimitError:
        animals = None
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return animals, time.process_time() - start, peak / (2**20 if sys.platform == "darwin" else 2**10)


def measure(path, options):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(timed_read, path, options).result()


def main():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "study"
        for name in FORMATS:
            seconds = []
            for size in SIZES:
                write_records(path, name, size)
                animals, spent, peak = measure(path, OPTIONS.get(name, {}))
                assert animals == size // (2 if name == "long table" else 1)
                seconds.append(spent)
                print(f"{name:12}{size:>10,} records {spent:6.2f} s {peak:5.0f} MB")
            print(f"{name:12}ten times the records take {seconds[1] / seconds[0]:.1f} times as long")
        for name, (text, times) in TOO_LARGE.items():
            path.write_text(text * times)
            animals, spent, peak = measure(path, {})
            assert animals is None
            print(f"too many {name}: refused in {spent:.2f} s, {peak:.0f} MB")


if __name__ == "__main__":
    main()
