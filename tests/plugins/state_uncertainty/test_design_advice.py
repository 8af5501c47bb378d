"""What the docs say can and cannot be estimated, and what the examples show."""

import runpy
from pathlib import Path

import pytest

import multievent as me

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"
BY_TIME = dict.fromkeys(["S", "leave", "stay_away", "p"], "~ time")


def deficiency(name, periods, formulas=None, **options):
    model = me.load_model(name, **options).constrain(**formulas or {})
    return model.identifiability(me.Design(periods=periods)).deficiency


def test_survival_is_entangled_when_everything_varies_with_time():
    """The paper says that only the last movements are confounded."""
    model = me.load_model("robust_design").constrain(**BY_TIME)
    report = model.identifiability(me.Design(periods=[2] * 5))
    assert (report.n_parameters, report.rank) == (16, 14)
    assert len(report.estimable) == 5 and all(str(name).startswith("p") for name in report.estimable)


def test_tying_the_last_two_movements_is_enough():
    tied = dict.fromkeys(["leave", "stay_away"], "~ C(Time - (Time == 3))")
    assert deficiency("robust_design", [2] * 5, BY_TIME | tied) == 0


def test_one_visit_needs_five_occasions():
    """Schaub, Gimenez, Schmidt and Pradel 2004, Ecology 85: 2107-2113."""
    assert [deficiency("robust_design", [1] * n) for n in (4, 5)] == [1, 0]


@pytest.mark.parametrize(
    ("periods", "formulas", "options"),
    [
        ([1] * 6, {}, {"emigration": "random"}),
        ([3] * 6, {}, {"survival_by_state": True}),
    ],
)
def test_the_forms_that_the_docs_warn_of(periods, formulas, options):
    assert deficiency("robust_design", periods, formulas, **options) > 0


@pytest.mark.parametrize(
    ("visits", "formulas", "options"),
    [
        (2, {}, {"design": "open"}),
        (4, {"entry": "~ visit"}, {"design": "open", "behaviour": True}),
        (3, {"p": "~ visit"}, {"behaviour": True}),
    ],
)
def test_periods_that_say_nothing_of_p_star_lean_on_the_model_between_them(visits, formulas, options):
    assert deficiency("robust_design", [visits] * 5, formulas, **options) == 0
    assert deficiency("robust_design", [visits] * 5, formulas, emigration="random", **options) == 1


def test_recruitment_needs_chicks_followed_to_the_age_of_full_breeding():
    assert deficiency("recruitment", [1] * 4, full_age=3) == 0
    assert deficiency("recruitment", [1] * 4, full_age=4) > 0


def test_the_table_of_advice():
    table = runpy.run_path(str(EXAMPLES / "design_advice.py"))["verdicts"](["all by time", "own S when away"])
    enough = {question: list(row.index[row == "yes"]) for question, row in table.iterrows()}
    assert enough == {
        "all by time": ["telemetry", "robust design and recoveries"],
        "own S when away": ["telemetry", "recoveries", "robust design and recoveries"],
    }


def test_trusting_the_observed_state_makes_breeding_too_rare():
    example = runpy.run_path(str(EXAMPLES / "manatees.py"))
    model = me.load_model("misclassified_breeding")
    surveys = model.simulate(me.Design(periods=[2] * 6, releases=500), example["TRUTH"], seed=2).collapse()
    naive = me.load_model("multistate", states=["C", "N"]).fit(example["trusting"](surveys), starts=1)
    wrong = naive.estimates("psi").query("origin == 'N'").iloc[0]
    right = model.fit(surveys, starts=1).estimates("psi").query("origin == 'nonbreeder'").iloc[0]
    assert wrong.estimate + 4 * wrong.se < 0.45
    assert abs(right.estimate - 0.45) < 4 * right.se
