"""Every model and option: histories sum to one, simulated truth comes back, and the default is identifiable."""

import itertools
from typing import NamedTuple

import pytest

import multievent as me
from multievent_state_uncertainty import multievent_models
from tests.plugins.state_uncertainty.support import chance


class Case(NamedTuple):
    name: str
    options: dict
    values: dict
    periods: tuple = (1,) * 7
    layout: str | None = None
    fixed: tuple = ()  # the constraint that the docs name, where the default is not identifiable

    def __str__(self):
        shown = (key if isinstance(x, bool | dict) else f"{key}={x}" for key, x in self.options.items())
        return "-".join([self.name, *shown, *[self.layout] * bool(self.layout), str(max(self.periods))])

    def model(self):
        model = me.load_model(self.name, **self.options)
        for family, value, where in self.fixed:
            model = model.fix(family, value, **where)
        return model

    def design(self, releases=None):
        return me.Design(
            periods=[*self.periods, *[1] * bool(self.layout)], releases=releases, layout=self.layout
        )


def robust(design, emigration, behaviour, recoveries):
    values = {"S": 0.8, "p": 0.55}
    values |= {"open": {"entry": 0.15, "stay": 0.7}, "gateway": {"S_within": 0.85}}.get(design, {})
    values |= {"markov": {"leave": 0.25, "stay_away": 0.55}, "random": {"leave": 0.25}}.get(emigration, {})
    values |= ({"c": 0.35} if behaviour else {}) | ({"r": 0.3, "F": 0.9} if recoveries else {})
    options = {"design": design, "emigration": emigration}
    options |= {key: True for key, on in (("behaviour", behaviour), ("recoveries", recoveries)) if on}
    periods = {"closed": (3, 2, 4, 3, 3), "open": (4,) * 5, "gateway": (2,) * 6}[design]
    return Case("robust_design", options, values, periods)


def by(levels, *values):
    return dict(zip(levels, values, strict=True))


SWITCH = (False, True)
ROBUST = [
    robust(*choice)
    for choice in itertools.product(
        ["closed", "open", "gateway"], ["markov", "random", "none"], SWITCH, SWITCH
    )
]
CLOSED, GATEWAY, RECOVERIES = ROBUST[0], ROBUST[24], ROBUST[1]
BREEDING, SEXES = ("breeder", "nonbreeder"), ("male", "female")
MANATEES = {
    "S": by(BREEDING, 0.9, 0.8),
    "psi": {BREEDING: 0.7, BREEDING[::-1]: 0.4},
    "p": by(BREEDING, 0.6, 0.45),
    "delta": 0.7,
    "a": 0.35,
}
DISEASE = {
    "S": by("12", 0.9, 0.75),
    "psi": {("1", "2"): 0.2, ("2", "1"): 0.3},
    "p": by("12", 0.7, 0.6),
    "error": {("1", "2"): 0.1, ("2", "1"): 0.2},
    "pi": 0.6,
}
VALIDATION = {"1": {"1": 180, "2": 20}, "2": {"1": 40, "2": 160}}
THREE_STATES = {"S": by("ABC", 0.9, 0.8, 0.7), "psi": 0.15, "p": 0.6, "error": 0.08, "pi": 0.3}
SEX = {"phi": by(SEXES, 0.8, 0.7), "p": by(SEXES, 0.6, 0.5), "delta": by(SEXES, 0.5, 0.3), "pi": 0.45}
MEMORY = {"p": by("12", 0.7, 0.6), "pi": {("1", "1"): 0.7, ("2", "1"): 0.3}}
MOVES = by(itertools.product("12", repeat=3), 0.65, 0.1, 0.35, 0.45, 0.4, 0.3, 0.1, 0.7)
SWITCHES = {key: x for key, x in MOVES.items() if key[1] != key[2]}
HOMING = {
    (i, j, k): 0.08 + 0.35 * (k == j) + 0.25 * (k == i) for i, j, k in itertools.product("ABC", repeat=3)
}
CHICKS = {"S": {"chick": 0.5, "adult": 0.85}, "p": 0.6}
COLONIES = {"accession": 0.4, "dispersal": 0.3, "psi": 0.1}
BARKER = {"S": 0.8, "p": 0.6, "r": 0.25, "R": 0.4, "R_dying": 0.2}
CASES = [
    *ROBUST,
    RECOVERIES._replace(layout="ldld"),
    GATEWAY._replace(options={"design": "gateway", "period_length": 0.25}),
    CLOSED._replace(
        options={"survival_by_state": True},
        values=CLOSED.values | {"S": {"available": 0.8, "away": 0.7}},
        fixed=(("S", 0.7, {"state": "away"}),),
    ),
    Case("misclassified_breeding", {}, MANATEES, (2,) * 5),
    Case("misclassified_breeding", {"with_calf": 1, "without_calf": 2}, MANATEES, (3, 2, 2, 3)),
    Case("misclassified_state", {}, DISEASE),
    Case("misclassified_state", {}, DISEASE, (2,) * 4),
    Case("misclassified_state", {"validation": VALIDATION}, DISEASE),
    Case("misclassified_state", {"unknown": "U"}, DISEASE | {"delta": by("12", 0.8, 0.7)}),
    Case("misclassified_state", {"states": ["A", "B", "C"]}, THREE_STATES, (2,) * 4),
    Case("unknown_sex", {}, SEX),
    Case("unknown_sex", {"errors": True}, SEX | {"error": by(SEXES, 0.05, 0.15)}),
    Case("memory", {}, MEMORY | {"phi": MOVES}),
    Case("memory", {"separate_survival": True}, MEMORY | {"S": by("12", 0.8, 0.7), "psi": SWITCHES}),
    Case("memory", {"states": ["A", "B", "C"]}, {"phi": HOMING, "p": 0.7, "pi": 0.3}),
    Case("recruitment", {}, CHICKS | {"accession": {1: 0.2, 2: 0.5}}),
    Case("recruitment", {"first_age": 2, "full_age": 4}, CHICKS | {"accession": {2: 0.2, 3: 0.5}}),
    Case("recruitment", {"full_age": 1, "skip": 1}, CHICKS | {"resume": 0.6}),
    Case("recruitment", {"skip": 2}, CHICKS | {"accession": 0.4, "resume": 0.6}, (1,) * 9),
    Case("recruitment", {"sites": ["A", "B"], "chicks": ["a", "b"]}, CHICKS | COLONIES),
    Case("recruitment", {"sites": ["1", "2"], "skip": 1}, CHICKS | COLONIES | {"resume": 0.6}),
    Case("resighting", {}, BARKER | {"F": 0.8, "F_return": 0.3}),
    Case("resighting", {}, BARKER | {"F": 0.8, "F_return": 0.3}, layout="ldld"),
    Case("resighting", {}, BARKER | {"F": 0.8, "F_return": 0.3}, (2,) * 4),
    Case("resighting", {"emigration": "permanent"}, BARKER | {"F": 0.8}),
    Case("resighting", {"emigration": "random"}, BARKER),
]


def marks(case):
    """The quick run takes each option with each design; the slow one, every other combination of them."""
    additions = sum(option in case.options for option in ("behaviour", "recoveries"))
    return [pytest.mark.slow] * (case in ROBUST and additions + (case.options["emigration"] != "markov") > 1)


every_case = pytest.mark.parametrize("case", [pytest.param(c, id=str(c), marks=marks(c)) for c in CASES])


def test_the_table_covers_every_model():
    assert {case.name for case in CASES} == set(multievent_models())


@pytest.mark.parametrize("name", list(multievent_models()))
def test_a_model_needs_no_options_and_explains_itself(name):
    model = me.load_model(name)
    assert "Kendall" in model.citation
    assert all(f"`{family}`" in multievent_models()[name].__doc__ for family in model.parameters)


@every_case
def test_histories_sum_to_one(case):
    options = {key: x for key, x in case.options.items() if key != "validation"}
    model = me.load_model(case.name, **options)
    periods = (2, 2) if max(case.periods) > 1 else (1, 1, 1)
    periods = periods if len(model.events) < 4 or periods[0] == 1 else (2, 1)
    conditional_on_code = case.name in ("memory", "recruitment", "resighting")
    starts = (
        [model.events[-1 if case.name == "recruitment" else 1]] if conditional_on_code else model.events[1:]
    )
    total = 0
    for history in itertools.product(model.events, repeat=sum(periods)):
        if next((code for code in history[: periods[0]] if code != "0"), "0") in starts:
            total += chance(model, list(history), case.values, periods=periods)
    assert total == pytest.approx(1, abs=1e-12)


def truth(given, row):
    """The value given for a row of a table of estimates."""
    if not isinstance(given, dict):
        return given
    labels = row.iloc[: list(row.index).index("estimate")]
    order = ["stage", "at_age", "state", "recorded", "previous", "origin", "destination"]
    key = tuple(labels[name] for name in order if name in labels)
    return given[key if len(key) > 1 else key[0]]


@every_case
def test_simulated_truth_comes_back(case):
    model = case.model()
    data = model.simulate(case.design(4000), case.values, seed=1).collapse()
    fit = model.fit(data, starts=1, workers=1)
    assert fit.converged
    assert set(case.values) == set(model.parameters)
    for name, given in case.values.items():
        rows = fit.estimates(name).query("status != 'fixed'")
        assert len(rows)
        for _, row in rows.iterrows():
            assert row.status == "estimable" and row.se < 0.08
            assert abs(row.estimate - truth(given, row)) < 4 * row.se, (name, row)


@every_case
def test_the_default_is_identifiable(case):
    assert case.model().identifiability(case.design()).deficiency == 0
