"""How long the command takes, beside the import of the libraries that it cannot do without."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import multievent as me

ROUNDS = 5


def processor_seconds(arguments):
    before = sum(os.times()[2:4])
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return sum(os.times()[2:4]) - before


def main():
    design = me.Design(7, 21, groups={"sex": ["male", "female"]})  # the size of the dipper study
    with TemporaryDirectory() as folder:
        path = Path(folder, "birds.inp")
        me.load_model("cjs").simulate(design, {"phi": 0.56, "p": 0.9}, seed=1).write(path)
        commands = {
            "imports": ["-c", "import numpy, scipy.optimize, pandas, sympy, numba"],
            "fit": ["-m", "multievent.cli", "fit", "cjs", str(path), "--formula", "phi ~ time"],
            "--help": ["-m", "multievent.cli", "--help"],
        }
        rounds = [{name: processor_seconds(line) for name, line in commands.items()} for _ in range(ROUNDS)]
    best = {name: min(times[name] for times in rounds) for name in commands}
    for name, seconds in best.items():
        print(
            f"{name:8} {seconds:.2f} s of processor time, {seconds / best['imports']:.2f} times the imports"
        )


if __name__ == "__main__":
    main()
