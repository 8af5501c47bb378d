"""A remainder without digits is either computed rightly or named, and ordinary boundaries draw no word."""

import warnings

import autograd.numpy as anp
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import multievent as me

pytestmark = pytest.mark.filterwarnings("error")

rate, x = me.positive("rate"), me.real("x")
a, b, c = sp.symbols("a b c")


def one_row(row):
    return me.Model(["s"], [str(k) for k in range(len(row))], [1], [[1]], [row], condition="none")


def counts_up_to(last):
    return one_row([*(sp.exp(-rate) * rate**k / sp.factorial(k) for k in range(last)), me.REST])


def seen(*events, counts=None, **more):
    return me.Histories([[str(event), "."] for event in events], counts=counts, **more)


def with_warnings(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return action(), [str(item.message) for item in caught]


def test_a_poisson_tail_is_right_or_named():
    model, outcomes = counts_up_to(12), set()
    for mean in np.geomspace(0.02, 4, 40):
        value, said = with_warnings(lambda mean=mean: model.loglik(seen(12), {"rate": mean}))
        tail = stats.poisson.logsf(11, mean)
        if said:
            assert "event, row 1, column 13" in said[0] and "Write that small remainder directly" in said[0]
            assert tail < np.log(1e-9)
        else:
            assert value == pytest.approx(tail, abs=1e-5)
        outcomes.add((bool(said), value > -np.inf))
    assert outcomes == {(False, True), (True, True), (True, False)}


def test_a_remainder_that_no_history_needs_may_be_noise():
    assert counts_up_to(12).loglik(seen(0, 1), {"rate": 0.05}) == pytest.approx(-0.1 + np.log(0.05))


@pytest.mark.parametrize(
    ("row", "values"),
    [
        ([(1 - a) ** 2.5, me.REST], {"a": 1e-18}),
        ([(1 - a) ** rate, 1 - (1 - a) ** rate], {"a": 1e-14, "rate": 3}),
        ([a, b, c, 1 - a - b - c], {"a": 0.7, "b": 0.2, "c": 0.1}),
        ([a, b, c, me.REST], {"a": 0.1, "b": 0.2, "c": 0.6999999999999999}),
        ([me.REST, (1 + sp.erf(x)) / 2], {"x": -5.7}),
        ([me.REST, (1 + sp.erf(x)) / 2], {"x": -8}),
        ([me.REST, -sp.log(1 - a)], {"a": 1e-15}),
        ([me.REST, sp.Max(0, 1 - sp.cos(x))], {"x": 1e-9}),
        ([me.REST, sp.exp(rate) - 1 - rate], {"rate": 1e-14}),
    ],
    ids=str,
)
def test_other_differences_are_named(row, values):
    with pytest.warns(me.MultieventWarning, match=f"column {len(row)}|what is left after a \\+ b"):
        one_row(row).loglik(seen(len(row) - 1), values)


@pytest.mark.parametrize(
    ("row", "values", "expected"),
    [
        ([sp.exp(-rate), me.REST], {"rate": 1e-30}, np.log(1e-30)),
        ([me.REST, sp.exp(rate) - 1], {"rate": 1e-30}, np.log(1e-30)),
        ([a * sp.exp(-rate), 1 - a, me.REST], {"a": 0.5, "rate": 1e-30}, np.log(0.5e-30)),
        ([(1 - a) ** 7, me.REST], {"a": 1e-30}, np.log(7e-30)),
        ([(1 - a) * (1 - b), me.REST], {"a": 1e-30, "b": 2e-30}, np.log(3e-30)),
        ([me.REST, sp.log(1 + rate)], {"rate": 1e-30}, np.log(1e-30)),
        ([a, me.REST], {"a": 1 - 2.0**-53}, -53 * np.log(2)),
        ([a, me.REST], {"a": 1}, -np.inf),
        ([a**0.5, me.REST], {"a": 1}, -np.inf),
        ([a, b, me.REST], {"a": 0.8, "b": 0.2}, -np.inf),
        ([a, b, c, me.REST], {"a": 0.5, "b": 0.25, "c": 0.25}, -np.inf),
    ],
    ids=str,
)
def test_what_structure_or_exact_values_settle_draws_no_warning(row, values, expected):
    assert one_row(row).loglik(seen(len(row) - 1), values) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("formula", ["~ mass", "~ 1 + (1 | individual)", "~ 1 + (1 | time)"])
def test_noise_is_found_with_covariates_and_effects(formula):
    model = counts_up_to(12).constrain(rate=formula)
    data = seen(12, *[0] * 49, covariates={"mass": np.linspace(0, 1, 50)})
    values = {"rate": {"Intercept": -1.5} | ({"mass": 4} if "mass" in formula else {})}
    values |= dict.fromkeys(model.parameters[1:], 0.01)
    said = with_warnings(lambda: model.loglik(data, values))[1]
    assert any("column 13" in text for text in said)


def test_a_term_that_subtracts_is_named():
    model = one_row([a, me.REST]).with_term(me.Term(lambda q: anp.log(1 - q), {"q": a}, "trial"))
    assert model.loglik(seen(0), {"a": {"Intercept": 10}}) == pytest.approx(
        np.log(special.expit([10, -10])).sum()
    )
    for predictor in (33, 50):
        with pytest.warns(me.MultieventWarning, match="the term 'trial'"):
            model.loglik(seen(0), {"a": {"Intercept": predictor}})


OUTLIER = seen(0, 1, 2, 12, counts=[900, 90, 5, 1])


def test_a_fit_that_climbed_noise_says_so(tmp_path):
    with pytest.warns(me.MultieventWarning, match="column 13"):
        fit = counts_up_to(12).fit(OUTLIER, workers=1)
    fit.save(tmp_path / "fit.mev")
    for result in (fit, me.load(tmp_path / "fit.mev")):
        summary = " ".join(str(result).split())
        assert not result.converged and "NOT CONVERGED" in summary and "event, row 1, column 13" in summary


def test_a_fit_that_rounding_keeps_from_starting_says_why():
    model = one_row([(1 - a * 1e-30) ** 0.5, me.REST])
    for run in (model.fit, model.sample):
        with pytest.raises(me.FitError, match="seem impossible.*column 2"):
            run(seen(1), workers=1)


def test_a_posterior_on_noise_says_so():
    options = {"chains": 1, "draws": 50, "warmup": 50, "workers": 1}
    with pytest.warns(me.MultieventWarning, match="column 13"):
        posterior = counts_up_to(12).sample(OUTLIER, **options)
    assert "Rounding error has shaped" in " ".join(str(posterior).split())


def test_a_tail_with_digits_is_fitted_in_silence():
    assert counts_up_to(4).fit(seen(0, 1, 2, 4, counts=[900, 90, 5, 1]), workers=1).converged


@pytest.mark.parametrize("histories", [["1111"] * 40, ["1101", "1011", "0111", "1001"] * 10])
@pytest.mark.parametrize("formula", ["~ 1", "~ time", "~ mass"])
def test_boundary_estimates_draw_no_warning(histories, formula):
    data = me.Histories(histories, intervals=[0.5, 2.5, 3], covariates={"mass": np.linspace(0, 1, 40)})
    fit = me.load_model("cjs").constrain(phi=formula).fit(data, starts=2, workers=1)
    assert fit.converged and fit.estimates("phi").estimate.min() > 0.999
