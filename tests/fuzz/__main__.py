"""Coverage-guided fuzzing of each parser: `python -m tests.fuzz [TARGET ...] [--seconds 60]`. It needs atheris."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.fuzz.targets import TARGETS


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"by default all: {', '.join(TARGETS)}")
    parser.add_argument("--seconds", type=float, default=60, help="of processor time, for each target")
    parser.add_argument("--folder", help="keeps the corpus for the next run; by default a new one")
    given = parser.parse_args()
    for name in set(given.targets) - set(TARGETS):
        parser.error(f"there is no target {name!r}")
    folder = Path(given.folder or tempfile.mkdtemp(prefix="fuzz-")).resolve()
    failed = []
    for name in given.targets or TARGETS:
        (folder / name).mkdir(parents=True, exist_ok=True)
        command = [sys.executable, "-m", "tests.fuzz.run", name, str(given.seconds), str(folder / name)]
        with open(folder / name / "log", "wb") as log:
            if subprocess.run(command, cwd=Path(__file__).resolve().parents[2], stderr=log).returncode:
                failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}. The inputs and logs are in {folder}." if failed else 0)


if __name__ == "__main__":
    main()
