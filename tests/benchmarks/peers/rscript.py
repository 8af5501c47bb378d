"""Run an R script of this folder on named arrays, which travel both ways as files of raw doubles."""

import functools
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent


@functools.cache
def package_version(package: str) -> str | None:
    """The version of an R package and of R, or None if either does not load."""
    if shutil.which("Rscript") is None:
        return None
    code = f"library({package}); cat(format(packageVersion('{package}')), R.version.string)"
    done = subprocess.run(["Rscript", "-e", code], capture_output=True, text=True)
    return done.stdout if done.returncode == 0 else None


def execute(command: list[str], *, folder: Path | str, **environment: str) -> None:
    """Run a peer's process with single-threaded linear algebra, and show its output if it fails."""
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **environment}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stdout[-2000:]}\n{done.stderr[-4000:]}")


def run(script: str, *arguments: str, **arrays: np.ndarray | float) -> dict[str, np.ndarray]:
    """Hand `arrays` to the script as `given`, and return what it passes to `hand_back`, flattened."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for key, value in arrays.items():
            value = np.asarray(value, dtype=float)
            np.concatenate([[value.ndim], value.shape, value.ravel(order="F")]).tofile(folder / f"{key}.in")
        shutil.copy(HERE / "exchange.R", folder)
        execute(["Rscript", str(HERE / script), *arguments], folder=folder)
        return {path.stem: np.fromfile(path) for path in folder.glob("*.out")}
