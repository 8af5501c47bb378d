"""A program written against release 0.1.0 keeps working."""

import inspect

import pytest

import multievent as me
from multievent.cli import studying
from tests.release import figures, interface

RELEASED = figures.frozen("interface.json")


def test_nothing_that_was_released_is_broken():
    assert list(interface.breaks(RELEASED, interface.current())) == []


def broken(then, now):
    return list(
        interface.broken_calls(*(interface.arguments_of(eval(f"lambda {x}: 0")) for x in (then, now)))
    )


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ("a, b=1", "a, b=1, c=2, *, d=3"),
        ("a, *, b=1, c=2", "a, *, c=2, new=0, b=1"),
        ("a, *, b=1", "a, b=1"),
        ("a, b", "a, b=1"),
        ("a, /", "renamed"),
        ("a, *, b=1", "a, *, b=1, **more"),
        ("a, /, **families", "a, /, *, new=None, **rules"),
    ],
)
def test_additions_are_allowed(then, now):
    assert broken(then, now) == []


@pytest.mark.parametrize(
    ("then", "now", "reason"),
    [
        ("a, b", "a", "b cannot be given by position"),
        ("a, b", "b, a", "b has the position of a"),
        ("a, b=1", "a, new=0, b=1", "new has the position of b"),
        ("a, b=1", "a, *, b=1", "b cannot be given by position"),
        ("a", "a, /", "a cannot be given by name"),
        ("*, a=1", "*, b=1", "a cannot be given by name"),
        ("*, a=1", "**options", "a cannot be given by name"),
        ("a=1", "a=2", "the default of a was 1, and is 2"),
        ("a=1, /", "b=2, /", "the default of a was 1, and is 2"),
        ("a=None", "a", "the default of a was None"),
        ("a", "a, *, b", "b is new and required"),
        ("a, **covariates", "a", "it takes no **arguments"),
        ("name, /, **covariates", "name, **covariates", "name now takes a keyword that was free"),
        ("*items", "first=0, *items", "takes the first of the *arguments"),
    ],
)
def test_a_change_that_breaks_a_call_is_found(then, now, reason):
    assert any(reason in found for found in broken(then, now))


def test_damage_to_the_package_is_found(monkeypatch):
    def sample(self, data, *, priors=None):
        """Lacks the options that were behind `**options`."""

    def study(script: str, *, replicates: str = "5"):
        """Lacks its flags."""

    monkeypatch.setattr(me.priors, "beta", lambda b, a: me.priors.uniform())
    monkeypatch.setattr(me.Joint, "sample", sample)
    monkeypatch.setattr(me.Fit, "decode", property(lambda self: 0))
    monkeypatch.delattr(me.Histories, "locate")
    monkeypatch.setattr(me, "DataError", type("DataError", (me.MultieventError,), {}))
    monkeypatch.setattr(studying.study, "__signature__", inspect.signature(study), raising=False)
    assert set(interface.breaks(RELEASED, interface.current())) >= {
        "multievent.priors.beta: b has the position of a",
        "Joint.sample: warmup cannot be given by name",
        "Fit.decode cannot be called",
        "Histories.locate is gone",
        "multievent.DataError no longer is a ValueError",
        "command study --store is gone",
        "command study --replicates no longer takes 1 of int",
    }
