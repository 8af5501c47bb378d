"""Averages over models whose classes are swapped, or whose values ran off to infinity."""

import itertools
from functools import cache

import numpy as np
import pytest
import sympy as sp

import multievent as me

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")
TWO, THREE = (me.load_model("cjs", classes=n) for n in (2, 3))
COLUMNS = ["estimate", "se", "lower", "upper"]


def by_class(*values):
    return dict(enumerate(values, start=1))


@cache
def animals(classes=2):
    if classes == 3:
        values = {"phi": 0.9, "p": by_class(0.1, 0.5, 0.92), "pi": by_class(0.2, 0.45)}
        return THREE.simulate(me.Design(12, [1500] * 2 + [0] * 9), values, seed=1).collapse()
    values = {"phi": by_class(0.7, 0.85), "p": by_class(0.25, 0.75), "pi": 0.8}
    return TWO.simulate(me.Design(8, 60, groups={"sex": ["f", "m"]}), values, seed=1)


def fitted(model, data, **start):
    return model.fit(data, starts=1, start=start, workers=1)


def both_ways(model, data=None):
    return [fitted(model, data or animals(), p=by_class(*p)) for p in ((0.2, 0.8), (0.8, 0.2))]


def assert_same_averages(ours, theirs, *names):
    ours, theirs = me.compare(ours), me.compare(theirs)
    for name in names:
        found, expected = (x.estimates(name) for x in (ours, theirs))
        assert found["status"].tolist() == expected["status"].tolist()
        assert found[COLUMNS].to_numpy() == pytest.approx(expected[COLUMNS].to_numpy(), abs=3e-4, nan_ok=True)


def mean_of(comparison, name):
    return sum(
        comparison["weight"][m] * fit.estimates(name)["estimate"].to_numpy()
        for m, fit in comparison.fits.items()
    )


@pytest.mark.parametrize(
    "model",
    [
        TWO.constrain(phi="~ Time"),
        TWO.constrain(phi="~ Time", pi="~ sex", p="~ mixture + sex"),
        TWO.constrain(p="~ mixture + time").with_links(pi="cloglog", p="probit"),
        TWO.constrain(p="~ mixture + (1 | time)"),
        me.load_model("cjs", classes=2, trap_effect=True).constrain(p="~ mixture + previous"),
    ],
    ids=["p only", "shares by sex", "links", "random effect", "other matrices"],
)
def test_a_fit_and_its_mirror_image_give_one_average(model):
    other, mirrored = both_ways(TWO.constrain(phi="~ mixture"))
    right, swapped = both_ways(model)
    assert swapped.estimates("p")["estimate"][0] > right.estimates("p")["estimate"][0] + 0.2
    alike = [other, right] if other.aicc < right.aicc else [mirrored, swapped]
    assert_same_averages([other, swapped], alike, "phi", "p", "pi", "share")


def test_the_average_is_the_weighted_mean_of_the_aligned_values():
    phi, p = (me.probability(name, mixture=1) for name in ("phi", "p"))
    model = TWO.derive(both=phi * p, function=me.Derived(lambda group: group.value(p) ** 2))
    (first, _), (second, swapped) = (both_ways(model.constrain(phi=x)) for x in ("~ mixture", "~ 1"))
    table, right = me.compare([first, swapped]), me.compare([first, second])
    assert right.best is first and right["weight"].min() > 0.01
    for name in ("p", "phi", "pi", "both", "function"):
        assert table.estimates(name)["estimate"].tolist() == pytest.approx(mean_of(right, name), abs=1e-4)


def test_predictions_with_an_individual_covariate():
    data = animals().with_covariates(mass=np.random.default_rng(0).normal(500, 30, animals().n_records))
    best = both_ways(TWO.constrain(phi="~ mixture"), data)[0]
    right, swapped = (me.compare([best, x]) for x in both_ways(TWO.constrain(p="~ mixture * mass"), data))
    found, expected = (x.predict("p", mass=[450, 550])[COLUMNS].to_numpy() for x in (swapped, right))
    assert found == pytest.approx(expected, abs=1e-4)


def test_three_classes_in_every_order():
    p, shares = np.array([0.1, 0.5, 0.92]), np.array([0.2, 0.45, 0.35])
    fits = [
        fitted(THREE, animals(3), p=by_class(*p[list(order)]), pi=by_class(*shares[list(order[:2])]))
        for order in itertools.permutations(range(3))
    ]
    table = me.compare(fits)
    for name in ("p", "pi", "share"):
        own = table.best.estimates(name)[COLUMNS].to_numpy()
        assert table.estimates(name)[COLUMNS].to_numpy() == pytest.approx(own, abs=1e-4)


def test_classes_that_are_swapped_in_one_sex_only():
    best, model = both_ways(TWO.constrain(phi="~ mixture"))[0], TWO.constrain(p="~ mixture * sex", pi="~ sex")
    low_first, high_first = (dict(zip((1, 2), p, strict=True)) for p in ((0.2, 0.8), (0.8, 0.2)))
    right, crossed = (
        fitted(model, animals(), p={k: {"f": low_first[k], "m": males[k]} for k in (1, 2)})
        for males in (low_first, high_first)
    )
    assert abs(right.estimates("p")["estimate"] - crossed.estimates("p")["estimate"]).max() > 0.3
    assert_same_averages([best, crossed], [best, right], "p", "pi")


def test_a_model_whose_labels_are_fixed_sets_them():
    fixed = both_ways(TWO.constrain(pi=0.7))[0]
    right, swapped = both_ways(TWO.constrain(phi="~ mixture"))
    assert_same_averages([fixed, swapped], [fixed, right], "p", "phi")


def test_a_class_on_its_boundary():
    closed = me.load_model("closed", classes=2, likelihood="full")
    data = me.Histories(["1111", "1000", "0100", "0010", "0001", "1100", "0101"], [30, 9, 12, 10, 11, 6, 7])
    right, swapped = both_ways(closed, data)
    assert "boundary" in right.estimates("p")["status"].tolist()
    table = me.compare([right, swapped])
    for name in ("p", "pi", "abundance"):
        found, own = table.estimates(name), table.best.estimates(name)
        assert found[COLUMNS].to_numpy() == pytest.approx(own[COLUMNS].to_numpy(), rel=1e-3, nan_ok=True)


def test_classes_that_cannot_be_matched_are_called_ambiguous():
    by_p = both_ways(TWO)[0]
    by_phi = fitted(TWO.constrain(phi="~ mixture", p="~ 1"), animals(), phi=by_class(0.5, 0.9))
    with pytest.warns(me.MultieventWarning, match="different parameters"):
        row = me.compare([by_p, by_phi], c_hat=20).estimates("pi").iloc[0]
    assert row["status"] == "ambiguous" and np.isnan(row["se"])


def test_other_numbers_of_classes_leave_only_pooled_quantities():
    two, three = (me.load_model("closed", classes=n) for n in (2, 3))
    data = three.simulate(
        me.Design(10, 250), {"p": by_class(0.2, 0.5, 0.85), "pi": by_class(0.3, 0.4)}, seed=1
    )
    table = me.compare([both_ways(two, data)[0], fitted(three, data, p=by_class(0.2, 0.5, 0.85))], c_hat=20)
    with pytest.warns(me.MultieventWarning, match="differ in number"):
        assert set(table.estimates("p")["status"]) == {"ambiguous"}
    assert table.estimates("abundance")["estimate"].tolist() == pytest.approx(mean_of(table, "abundance"))


@cache
def rising(likelihood):
    """First captures do not fall off, so the model with a response has no finite abundance."""
    seen = np.random.default_rng(2).random((150, 5)) < [0.1, 0.15, 0.2, 0.3, 0.4]
    data, closed = me.Histories(seen[seen.any(axis=1)] * 1), me.load_model("closed", likelihood=likelihood)
    response = me.load_model("closed", likelihood=likelihood, behaviour=True)
    return [fitted(model, data) for model in (closed, closed.constrain(p="~ time"), response)]


@pytest.mark.parametrize(
    ("likelihood", "name"), [("conditional", "abundance"), ("full", "abundance"), ("full", "f0")]
)
def test_an_infinite_number_is_dropped_if_its_weight_is_negligible_and_else_named(likelihood, name):
    constant, by_time, response = rising(likelihood)
    found = me.compare([by_time, response]).estimates(name)
    assert found[COLUMNS[:2]].to_numpy() == pytest.approx(by_time.estimates(name)[COLUMNS[:2]].to_numpy())
    row = me.compare([constant, response]).estimates(name).iloc[0]
    assert row["status"] == "infinite" and row[COLUMNS].isna().all()


@pytest.mark.parametrize("link", ["logit", "identity", "written out"])
def test_a_finite_boundary_is_averaged_and_what_it_sends_to_infinity_is_not(link):
    S = 1 / (1 + sp.exp(-me.real("a"))) if link == "written out" else me.probability("S", link)
    derived = {
        "life": 1 / (1 - S),
        "log_risk": 100 + sp.log(1 - S),
        "twice": 2 * S,
        "odds_of_death": 1 / S - 1,
    }
    model = me.Model(
        ["alive", "dead"], [0, 1], [1, 0], [[S, 1 - S], [0, 1]], [[0, 1], [1, 0]], derived=derived
    )
    data, (family,) = me.Histories(["11", "11", "10"], [8, 18, 2], {"sex": list("fmm")}), model.parameters
    table = me.fit_grid(model, data, workers=1, **{family: ["~ 1", "~ sex"]})
    for name in ["life", "log_risk", *["a"] * (family == "a")]:
        found = table.estimates(name)
        assert found["status"].tolist() == ["infinite", "estimable"] and np.isnan(found["estimate"][0])
    for name in ("twice", "odds_of_death"):
        assert table.estimates(name)["estimate"].tolist() == pytest.approx(mean_of(table, name))


def test_a_large_number_on_a_ridge_is_redundant_and_not_infinite():
    popan = me.load_model("jolly_seber", likelihood="full")
    data = popan.simulate(me.Design(4, 900), {"phi": 0.8, "p": 0.4, "entry": 0.2}, seed=1)
    fit = fitted(popan.constrain(phi="~ time", p="~ time", entry="~ time"), data)
    assert me.compare([fit]).estimates("f0")["status"].tolist() == ["redundant"]
