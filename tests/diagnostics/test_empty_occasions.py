"""An occasion without sightings is named where the model expects some, and only there."""

import re
import warnings

import numpy as np
import pytest

import multievent as me
from multievent.cli.wording import in_command_words
from multievent.diagnostics import empty_occasions

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
CJS, YEARS = me.load_model("cjs"), list(range(2001, 2007))
OPEN = {"phi": 0.8, "p": 0.5}


def emptied(model, values, empty, design=None, code="0", **options):
    data = model.simulate(design or me.Design(6, 50), values, seed=1)
    rows = (data.history(k) for k in range(data.n_records))
    rows = ["".join(code if t in empty else event for t, event in enumerate(row)) for row in rows]
    return me.Histories([row for row in rows if "1" in row], **(options or {"occasions": YEARS}))


def said(result):
    found = re.search("Nobody was seen (.*?), where", " ".join(str(result).split()))
    return found and found[1]


def fitted(model, data):
    return model.fit(data, starts=1, workers=1)


def test_the_year_is_named_with_a_remedy_that_works(tmp_path):
    data = emptied(CJS, OPEN, [3])
    fit = fitted(CJS, data)
    assert said(fit) == "on occasion 2004" and ".fix('p', 0, time=2004)" in " ".join(str(fit).split())
    assert '--fix "p=0 time=2004"' in in_command_words(str(fit))
    fit.report(tmp_path / "report.html")
    for page in (fit._repr_html_(), (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "Nobody was seen on occasion 2004" in page
    assert not said(fitted(CJS.fix("p", 0, time=2004), data))
    assert not said(fitted(CJS.constrain(p="~ time"), data))
    assert not said(fitted(CJS, emptied(CJS, OPEN, [3], code=".")))


@pytest.mark.parametrize(("animals", "named"), [(6, False), (7, True)])
def test_the_line_is_drawn_where_nobody_has_a_chance_of_one_in_a_hundred(animals, named):
    """Each animal is known to be alive, so that chance is 0.5 ** animals."""
    fit = fitted(CJS.constrain(**OPEN), me.Histories(["101"], [animals]))
    assert bool(said(fit)) == named


def test_the_first_occasion_counts_unless_histories_start_at_first_capture():
    closed = me.load_model("closed")
    data, p = emptied(closed, {"p": 0.4}, [0], me.Design(6, 100)), me.probability("p")
    unconditional = me.Model(["here"], ["0", "1"], [1], [[1]], [[1 - p, p]], condition="none")
    for model in (closed, me.load_model("closed", likelihood="full", behaviour=True), unconditional):
        assert said(fitted(model, data)) == "on occasion 2001"
    assert not said(fitted(CJS, data))


def test_several_years_and_animals_with_covariates():
    data = emptied(CJS, OPEN, [2, 3, 5])
    data = data.with_covariates(mass=np.random.default_rng(0).normal(size=data.n_records))
    assert said(fitted(CJS.constrain(p="~ mass"), data)) == "on occasion 2003, occasion 2004, occasion 2006"


def test_visits_and_whole_periods_of_a_robust_design():
    design = me.Design(periods=[3] * 4, releases=40)
    data = emptied(CJS, OPEN, [1, 6, 7, 8], design, periods=[3] * 4, occasions=YEARS[:4])
    assert said(fitted(CJS, data)) == "on occasion 2 (period 2001, visit 2), period 2003"
    assert not said(fitted(CJS.fix("p", 0, time=2001, visit=2).fix("p", 0, time=2003), data))


def test_a_joint_model_names_the_source():
    joint, data = (
        me.Joint(north=CJS, south=CJS),
        {"north": emptied(CJS, OPEN, []), "south": emptied(CJS, OPEN, [2])},
    )
    assert said(fit := fitted(joint, data)) == "in south on occasion 2003" and "source='south'" in str(fit)
    assert not said(fitted(joint.fix("p", 0, time=2003, source="south"), data))


@pytest.mark.parametrize(("formula", "named"), [("~ 1", "on occasion 2004"), ("~ time", None)])
def test_a_posterior(formula, named):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        posterior = CJS.constrain(p=formula).sample(
            emptied(CJS, OPEN, [3]), chains=1, draws=60, warmup=80, workers=1
        )
    assert said(posterior) == named


def test_nothing_is_computed_without_an_empty_occasion(monkeypatch):
    monkeypatch.delattr(empty_occasions, "_logliks")
    assert not said(fitted(CJS, emptied(CJS, OPEN, [3], code=".")))
