import json
import shlex
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import multievent as me
from multievent.cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def command(line):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(line))
        return Run(stop.value.code or 0, *capsys.readouterr())

    return command


@pytest.fixture(scope="session")
def _simulated_birds():
    design = me.Design(5, 60, groups={"sex": ["male", "female"]})
    return me.load_model("cjs").simulate(design, {"phi": {"male": 0.8, "female": 0.6}, "p": 0.6}, seed=1)


@pytest.fixture
def birds(run, _simulated_birds):
    """Simulated histories, also in birds.inp."""
    _simulated_birds.write(Path("birds.inp"))
    return _simulated_birds
