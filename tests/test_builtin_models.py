"""Every built-in model goes through the checks that plugin authors are given."""

from importlib.metadata import distribution
from typing import NamedTuple

import pytest

import multievent as me
from multievent.registry import registry


class Case(NamedTuple):
    name: str
    values: dict
    options: dict = {}
    design: me.Design = me.Design(5, 1000)
    deficiency: int = 0


def returning(previous, destination):
    return 0.7 if previous == destination else 0.15


POPULATION, ROBUST = me.Design(6, 3000), me.Design(periods=[2, 2, 2, 2], releases=1000)
PAIRS = me.Design(10, 1000, layout="ldld")
MOVING = {"S": {"1": 0.8, "2": 0.6}, "psi": 0.2, "p": 0.6}
STAYING = {"arrival": 0.4, "p": 0.5}
CASES = [
    Case("cjs", {"phi": 0.8, "p": 0.5}),
    Case("multistate", MOVING, {"states": [1, 2]}),
    Case("uncertain_state", MOVING | {"delta": 0.7, "pi": 0.4}, {"states": [1, 2], "unknown": "U"}),
    Case("closed", {"p": 0.3, "c": 0.5}, {"behaviour": True}, POPULATION),
    Case("jolly_seber", {"phi": 0.8, "p": 0.5, "entry": 0.1}, design=POPULATION),
    Case("stopover", STAYING | {"stay": 0.7}, design=POPULATION),
    Case("stopover", STAYING | {"extra": 1.5}, {"sojourn": "poisson"}, POPULATION),
    Case("dead_recovery", {"S": 0.7, "r": 0.3}, design=PAIRS),
    Case("joint_live_dead", {"S": 0.8, "F": 0.8, "r": 0.3, "p": 0.5}, design=PAIRS),
    Case("mixed_migration", {"pi": 0.4, "theta": 0.5}),
    Case("robust_design", {"S": 0.8, "leave": 0.3, "stay_away": 0.5, "p": 0.6}, design=ROBUST),
    Case("misclassified_breeding", {"S": 0.8, "psi": 0.4, "p": 0.6, "delta": 0.7, "a": 0.4}, design=ROBUST),
    Case("misclassified_state", MOVING | {"error": 0.1, "pi": 0.4}),
    Case("unknown_sex", {"phi": 0.8, "p": 0.6, "delta": 0.5, "pi": 0.4}),
    Case("memory", {"phi": returning, "p": 0.7, "pi": 0.5}, design=me.Design(5, 20_000)),
    Case("recruitment", {"S": 0.8, "accession": 0.4, "p": 0.6}, design=me.Design(7, 1000)),
    Case("resighting", {"S": 0.8, "F": 0.7, "F_return": 0.3, "R": 0.4, "R_dying": 0.2, "r": 0.3, "p": 0.6}),
    Case(
        "hair_snare",
        {"abundance": 400, "p": 0.4, "c": 0.6, "rate": 1.5, "success": 0.8},
        {"retention": 0.7},
        me.Design(6),
    ),
]


def test_the_table_holds_every_built_in_model():
    ours = {point.name for point in distribution("multievent").entry_points.select(group="multievent")}
    offers = registry().offers["model"]
    assert {case.name for case in CASES} == {name for name in me.list_models() if offers[name].plugin in ours}


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case.name, marks=[pytest.mark.slow] * (case.name == "hair_snare"))
        for case in CASES
    ],
)
def test_a_built_in_model_passes_the_checks(case):
    model = me.load_model(case.name, **case.options)
    me.testing.check_model(model, case.design, case.values, deficiency=case.deficiency)
