"""Every target on its seeds, and on the inputs that once broke it. None of this needs atheris."""

import random
import warnings
from dataclasses import fields
from pathlib import Path

import pytest

from multievent.data.reading.options import Options
from tests.fuzz.seeds import READ_OPTIONS
from tests.fuzz.targets import TARGETS, ForeignWarning, Text, attempt

FAULTS = sorted(Path(__file__).with_name("faults").glob("*/*"))


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_are_accepted(name, tmp_path):
    target = TARGETS[name]
    assert [seed for seed in target.seeds() if not attempt(target, seed, tmp_path)] == []


@pytest.mark.parametrize("path", FAULTS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_an_input_that_once_broke_a_parser_ends_in_the_packages_own_way(path, tmp_path):
    attempt(TARGETS[path.parent.name], path.read_bytes(), tmp_path)


@pytest.mark.parametrize("name", TARGETS)
def test_mutations_give_new_inputs(name):
    target, generator = TARGETS[name], random.Random(1)
    inputs = target.seeds()[:1]
    for _ in range(30):
        inputs.append(target.mutate(inputs[-1], generator, lambda part: part[1:]))
    assert len(set(inputs)) > 15


def test_every_argument_of_read_is_varied():
    assert {field.name for field in fields(Options)} == set(READ_OPTIONS)


def test_foreign_errors_and_warnings_are_faults(tmp_path):
    with pytest.raises(ValueError, match="invalid literal"):
        attempt(Text(int, []), b"x", tmp_path)
    with pytest.raises(ForeignWarning, match="overflow"):
        attempt(Text(lambda text: warnings.warn(text, stacklevel=1), []), b"overflow", tmp_path)
