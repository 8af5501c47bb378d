import numpy as np
import pytest

import multievent as me

CJS, VALUES = me.load_model("cjs"), {"phi": 0.8, "p": 0.5}


def cohorts(data):
    return np.bincount((data.events > 0).argmax(axis=1), minlength=data.n_occasions).tolist()


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        (me.Design(3, 10), [10, 10, 10]),
        (me.Design(3, [5, 7]), [5, 7, 0]),
        (me.Design(3, 10, groups={"sex": ["m", "f"]}), [20, 20, 20]),
        (me.Design([2001, 2002, 2003], 10, unsampled=[2002]), [10, 0, 10]),
        (me.Design(3, covariates={"x": np.arange(7)}), [3, 2, 2]),
    ],
)
def test_releases(design, expected):
    assert cohorts(CJS.simulate(design, VALUES)) == expected


def test_releases_by_first_event():
    model = me.load_model("multistate", states=["A", "B"])
    data = model.simulate(me.Design(2, {"A": [3], "B": [5, 1]}), {"S": 0.5, "psi": 0.1, "p": 0.5})
    assert data.states[1].value_counts().to_dict() == {"B": 5, "A": 3, "dead": 0}


def test_a_seed_repeats_the_data_and_the_states_explain_them():
    design = me.Design(6, 50, covariates={"x": lambda random, n: random.normal(size=n)})
    first, again, other = (CJS.simulate(design, VALUES, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.events, again.events) and first.covariates.equals(again.covariates)
    assert not np.array_equal(first.events, other.events)
    assert (first.states.to_numpy()[first.events > 0] == "alive").all()


def test_real_data_serve_as_a_design():
    data = me.Histories(["1.01", "0110"], [40, 25], {"sex": ["f", "m"]})
    simulated = CJS.simulate(data, VALUES)
    assert cohorts(simulated) == [40, 25, 0, 0]
    assert ((simulated.events[:, 1] < 0) == (simulated.covariates.sex == "f")).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"occasions": 4, "releases": [1, 2]}, "releases has 2 numbers"),
        ({"occasions": 4, "releases": -1}, "whole number"),
        ({"occasions": 4, "periods": [2, 3]}, "adds up to 5 occasions, but there are 4"),
        ({"occasions": 3, "releases": [1, 1, 1], "unsampled": [2]}, "released at occasion 2"),
        ({"occasions": 3, "releases": 5, "covariates": {"x": [1, 2]}}, "15 animals.*not 2"),
        ({"occasions": 3, "releases": {"1": 5}}, "not a first event"),
    ],
)
def test_a_faulty_design(arguments, message):
    with pytest.raises(me.DataError, match=message):
        CJS.simulate(me.Design(**arguments), VALUES)


def test_sizes_past_the_limits_are_refused():
    for arguments in ((10_001,), (5, 10**8)):
        with pytest.raises(me.LimitError):
            me.Design(*arguments)


@pytest.mark.parametrize("survival", [lambda time: 0.9, me.Coefficients({"Intercept": np.log(9)})])
def test_deaths_before_the_first_search_thin_the_population(survival):
    """They cancel in a likelihood that is conditional on being seen, but not in the number seen."""
    phi, p = me.probability("phi"), me.probability("p")
    matrices = [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]]
    model = me.Model(["alive", "dead"], ["0", "1"], *matrices, condition="seen")
    if isinstance(survival, me.Coefficients):
        model, survival = model.constrain(phi="~ Time"), me.Coefficients(survival, Time=0.0)
    data = model.simulate(me.Design(3, 20_000, unsampled=[1]), {"phi": survival, "p": 0.5}, seed=1)
    assert len(data) / 20_000 == pytest.approx(0.9 * (0.5 + 0.5 * 0.9 * 0.5), abs=0.012)
