"""The command on the dipper, against importing the libraries that it cannot do without."""

import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.measuring import ratio, reference_file, seconds, shown

IMPORTS = [sys.executable, "-c", "import numpy, scipy.optimize, pandas, sympy, numba"]


def main():
    if not (dipper := reference_file("dipper.inp")):
        return
    command = [Path(sysconfig.get_path("scripts")) / "multievent", "fit", "cjs", dipper]
    command += ["--groups", "sex=male,female", "--formula", "phi ~ time"]
    with tempfile.TemporaryDirectory() as cache:

        def run(arguments):
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            return subprocess.run(
                arguments, env=environment, capture_output=True, text=True, check=True
            ).stdout

        print(f"First run, which compiles the kernels: {shown(seconds(lambda: run(command), 1))}")
        assert "659.73" in run(command)
        fits, imports = np.array(
            [[seconds(lambda c=c: run(c), 1)[0] for c in (command, IMPORTS)] for _ in range(7)]
        ).T
    print(
        f"Later runs {shown(fits)}, the imports alone {shown(imports)}, ratio {ratio(fits, imports)}; target at most 2"
    )


if __name__ == "__main__":
    main()
