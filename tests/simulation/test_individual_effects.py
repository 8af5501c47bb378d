"""The animals that are caught are no fair sample of an individual effect. Figures are by quadrature."""

import numpy as np
import pytest
from scipy.special import expit

import multievent as me
from multievent.inference.starts import free_numbers_at

Z, W = np.polynomial.hermite_e.hermegauss(60)
W, P = W / W.sum(), expit(-1.2 + 1.1 * Z)
TRUTH = {"p": expit(-1.2), "sd_p_individual": 1.1}
CLOSED = me.load_model("closed").constrain(p="~ (1 | individual)")
phi, p, pi = (me.probability(name) for name in ("phi", "p", "pi"))


def survival(among, **formulas):
    matrices = [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]]
    return me.Model(["alive", "dead"], ["0", "1"], *matrices, initial_among=among).constrain(**formulas)


@pytest.mark.parametrize("visits", [1, 3])
@pytest.mark.parametrize("among", ["caught", "population"])
def test_recaptures_are_those_of_the_animals_that_the_likelihood_describes(among, visits):
    design = me.Design(periods=[visits, 1], releases=[40_000, 0])
    data = survival(among, p="~ (1 | individual)").simulate(design, TRUTH | {"phi": 1}, seed=1)
    weight = W * (1 - (1 - P) ** visits if among == "population" else 1)
    assert (data.events[:, -1] > 0).mean() == pytest.approx(weight @ P / weight.sum(), abs=0.008)


def test_real_data_stand_for_animals_that_were_seen():
    seen = me.Histories(["1000"], [40_000])
    captures = (CLOSED.simulate(seen, TRUTH, seed=1).events > 0).mean()
    assert captures == pytest.approx(W @ P / (W @ (1 - (1 - P) ** 4)), abs=0.004)


def test_an_effect_that_does_not_bear_on_capture_leaves_the_draws_of_a_seed_alone():
    """The share of two classes with one detection is in the denominator as written, but cancels there."""
    matrices = [pi, 1 - pi], np.eye(2), [[1 - p, p, 0], [1 - p, 0, p]]
    models = [
        me.Model(["a", "b"], ["0", "a", "b"], *matrices, initial_among=among)
        for among in ("caught", "population")
    ]
    values, design = {"pi": 0.4, "p": 0.3, "sd_pi_individual": 2}, me.Design(periods=[2, 2], releases=200)
    caught, population = (
        m.constrain(pi="~ (1 | individual)").simulate(design, values, seed=3) for m in models
    )
    assert np.array_equal(caught.events, population.events)


@pytest.fixture(scope="module")
def fit():
    return CLOSED.fit(CLOSED.simulate(me.Design(6, 800), TRUTH, seed=2), starts=1, workers=1)


def test_the_parametric_bootstrap_is_centred_on_the_estimate(fit):
    row = fit.bootstrap("abundance", method="parametric", replicates=40, level=0.5, workers=1).iloc[0]
    assert row["lower"] < row["estimate"] < row["upper"]


def test_a_true_model_passes_its_bootstrap_test(fit):
    result = fit.goodness_of_fit(replicates=20, workers=1)
    assert 0.05 < result.p_value < 0.99 and 0.55 < result.c_hat < 1.6


def test_a_true_model_passes_its_predictive_check(fit):
    posterior = me.Posterior(CLOSED, fit._problem, np.tile(fit._optimum.free, (1, 50, 1)))
    table = posterior.predictive_check(lambda data: (data.events > 0).sum(), replicates=60)
    assert 0.2 < table["p_value"].iloc[0] < 0.8


def test_expected_values_show_no_bias():
    table = me.expected_values(CLOSED, me.Design(6, 500), TRUTH, animals=40_000).table.set_index("quantity")
    assert table.loc["abundance", "estimate"] == pytest.approx(500, rel=0.02)


def test_detection_at_release_decides_which_effects_the_released_have():
    """It cancels for each animal, but not once the effect is integrated out of both parts of the ratio."""
    model, first = survival("population", p="~ Time + (1 | individual)"), expit(-2.5 + 1.1 * Z)
    values = TRUTH | {"phi": 1, "p": me.Coefficients({"Intercept": -2.5, "Time": 1.3})}
    again = W @ (first * P) / (W @ first)
    assert np.exp(model.loglik(me.Histories(["11"]), values)) == pytest.approx(again)
    data = model.simulate(me.Design(2, [40_000, 0]), values, seed=1)
    assert (data.events[:, 1] > 0).mean() == pytest.approx(again, abs=0.008)


def test_the_number_never_seen_has_a_table_and_a_start_beside_an_individual_effect(fit):
    model = me.load_model("closed", likelihood="full").constrain(p="~ (1 | individual)")
    full = model.fit(fit.data, starts=1, workers=1)
    never_seen = full.estimates("abundance")["estimate"].iloc[0] - len(fit.data)
    assert list(full.estimates("f0")["estimate"]) == pytest.approx([never_seen])
    problem = model._compile(fit.data)
    assert np.log(123) == pytest.approx(
        free_numbers_at(problem, {"f0": 123})[problem.free.blocks["f0"].span][0]
    )
