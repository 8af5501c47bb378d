"""Time and memory of a whole fit as animals and occasions grow tenfold, and a million animals from a file."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import multievent as me
from tests.benchmarks import measuring
from tests.benchmarks.measuring import in_a_new_process, peak_megabytes, ratio, seconds, shown, whole_fit


def cost(formula, animals, occasions):
    _, data = measuring.cjs_with_covariate(animals, occasions)
    model = me.load_model("cjs").constrain(phi=formula)
    whole_fit(model, data)
    times = seconds(lambda: whole_fit(model, data), 3)
    tracemalloc.start()
    whole_fit(model, data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return times, peak


def read_and_fit(path, formula):
    began = time.perf_counter()
    data = me.read(path, covariates=["x"])
    read = time.perf_counter()
    text = str(me.load_model("cjs").constrain(phi=formula).fit(data, workers=1))
    assert len(data) == 1_000_000 and "Converged" in text
    return read - began, time.perf_counter() - read, peak_megabytes()


def write_a_million(path):
    _, data = measuring.cjs_with_covariate(1_000_000, 20)
    histories = (data.events + ord("0")).astype("uint8").view("S20").ravel()
    with open(path, "w") as file:
        file.writelines(
            f"{h.decode()} 1 {x:.5f};\n" for h, x in zip(histories, data.covariates.x, strict=True)
        )


def main():
    print("Target: at most 12 times the time, and the memory that the fit allocates")
    for formula in ("~ x", "~ 1"):
        times, memory = cost(formula, 100_000, 20)
        for what, size in (("animals", (1_000_000, 20)), ("occasions", (100_000, 200))):
            more_time, more_memory = cost(formula, *size)
            print(
                f"phi {formula}, ten times the {what}: {shown(times)} to {shown(more_time)}, "
                f"ratio {ratio(more_time, times)}; "
                f"{memory / 2**20:.0f} to {more_memory / 2**20:.0f} MB, ratio {more_memory / memory:.3g}"
            )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "million.inp"
        in_a_new_process(write_a_million, path)
        for formula in ("~ time", "~ x", "~ x + time"):
            reading, fitting, peak = in_a_new_process(read_and_fit, path, formula)
            print(
                f"A million animals x 20, phi {formula}: read {reading:.1f} s, "
                f"default fit {fitting:.1f} s, peak {peak:.0f} MB"
            )


if __name__ == "__main__":
    main()
