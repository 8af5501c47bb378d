import itertools

import autograd
import autograd.numpy as anp
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import multievent as me
from multievent.compiler.likelihood import Likelihood
from multievent.compiler.passes import PooledPass
from multievent.kernels import careful
from tests.oracle import CONDITIONINGS, RandomModel, compiled

seeds = st.integers(0, 2**31)
WITH_COVARIATE = ("~ x", "~ x + Time", "~ Age")


def assert_equals_oracle(random, n_animals):
    animals = random.random_animals(n_animals, {}, random.probability)
    counts = random.random.integers(1, 5, len(animals))
    problem, names, matrix = compiled(random.model, random.histories(animals, counts))
    free = random.random.normal(0, 0.7, problem.size)

    def oracle(free):
        coefficients = dict(zip(names, anp.dot(matrix, free), strict=True))
        return sum(
            n * anp.log(random.probability(a, coefficients)) for a, n in zip(animals, counts, strict=True)
        )

    value, gradient = autograd.value_and_grad(problem.likelihood)(free)
    expected, expected_gradient = autograd.value_and_grad(oracle)(free)
    assert value == pytest.approx(expected, abs=1e-9)
    np.testing.assert_allclose(gradient, expected_gradient, rtol=0, atol=1e-9)
    return problem


@pytest.mark.parametrize("conditioning", CONDITIONINGS)
@settings(max_examples=8)
@given(seeds)
def test_value_and_gradient_equal_a_plain_forward_pass(conditioning, seed):
    assert_equals_oracle(RandomModel(seed, conditioning), 8)


@pytest.mark.parametrize("conditioning", CONDITIONINGS)
@settings(max_examples=8)
@given(seeds)
def test_sojourns_equal_a_sum_over_paths(conditioning, seed):
    assert_equals_oracle(RandomModel(seed, conditioning, sojourn=True), 4)


@pytest.mark.parametrize("conditioning", CONDITIONINGS)
@settings(max_examples=3)
@given(seeds)
def test_markov_models_equal_a_sum_over_paths(conditioning, seed):
    random = RandomModel(seed, conditioning, robust=False)
    random.forward = random.paths
    assert_equals_oracle(random, 4)


@pytest.mark.parametrize("sojourn", [False, True])
@settings(max_examples=3)
@given(seeds)
def test_lanes_equal_the_oracle(sojourn, seed):
    random = RandomModel(seed, sojourn=sojourn, formulas=WITH_COVARIATE)
    assert_equals_oracle(random, 26 if sojourn else 40)


@settings(max_examples=30)
@given(seeds, st.booleans())
def test_the_probabilities_of_all_histories_sum_to_one(seed, sojourn):
    random = RandomModel(seed, sojourn=sojourn)
    animals = random.all_animals()
    problem, _, _ = compiled(random.model, random.histories(animals))
    lanes = problem.lane_pass(problem.sources[0])
    values = problem.likelihood.values(random.random.normal(size=problem.size))[0]
    chances = np.exp(lanes.by_unit(values))[lanes.unit_of]
    totals = np.bincount(problem.sources[0].structure.records.entry, chances)
    np.testing.assert_allclose(totals, 1, atol=1e-12)


@settings(max_examples=20)
@given(seeds, st.booleans())
def test_pooling_and_cutting_change_nothing(seed, sojourn):
    random = RandomModel(seed, sojourn=sojourn)
    animals = random.random_animals(10, {}, random.probability) * 8
    problem, _, _ = compiled(random.model, random.histories(animals))
    source, free = problem.sources[0], random.random.normal(size=problem.size)
    value, gradient = problem.likelihood.value_and_gradient(free)
    for part in (PooledPass(source, problem.program, cut=False), problem.lane_pass(source)):
        other = Likelihood(problem.program, problem.inputs, problem.checked, [part]).value_and_gradient(free)
        assert other[0] == pytest.approx(value, abs=1e-9)
        np.testing.assert_allclose(other[1], gradient, rtol=0, atol=1e-9)


@settings(max_examples=10)
@given(seeds)
def test_the_careful_pass_equals_the_fast_one(seed):
    random = RandomModel(seed, sojourn=True)
    problem, _, _ = compiled(
        random.model, random.histories(random.random_animals(10, {}, random.probability))
    )
    part, program = problem.likelihood.parts[0], problem.program
    values, jacobians = problem.likelihood.values(random.random.normal(size=problem.size))
    arrays = (part.tape, part.operators, part.forest, part.denominators, part.entered)
    results = []
    for add in (part.add, lambda *state: careful.pooled(*arrays, *state, part.n_states, part.height)):
        adjoints = np.zeros(len(values))
        loglik = add(values, adjoints)
        program.reverse(values, jacobians, adjoints)
        results.append((loglik, *adjoints[program.inputs]))
    np.testing.assert_allclose(*results, rtol=1e-9, atol=1e-12)


def test_cutting_finds_the_m_array():
    cjs = me.load_model("cjs").constrain(phi="~ time", p="~ time")
    data = cjs.simulate(me.Design(20, 2000), {"phi": 0.9, "p": 0.5}, seed=1)
    assert len(cjs._compile(data).likelihood.parts[0].forest.depth) <= 3 * 20 * 19 / 2 + 2


@pytest.mark.parametrize("covariate", [False, True])
def test_a_gap_of_two_thousand_occasions_is_exact(covariate):
    data = me.Histories(["1" + "0" * 1998 + "1"] * 30, covariates={"x": np.arange(30)})
    model = me.load_model("cjs").constrain(phi="~ x" if covariate else "~ 1")
    problem, names, matrix = compiled(model, data)
    value, gradient = problem.likelihood.value_and_gradient(np.zeros(problem.size))
    assert value == pytest.approx(30 * 2 * 1999 * np.log(0.5), rel=1e-12)
    by_coefficient = dict(zip(names, np.linalg.solve(matrix.T, gradient), strict=True))
    assert by_coefficient["phi", "Intercept"] == pytest.approx(30 * 1999 / 2)
    assert by_coefficient["p", "Intercept"] == pytest.approx(30 * (1 - 1998) / 2)


def test_a_class_that_underflows_early_still_counts_later():
    low, high = sp.symbols("low high")
    mixture = me.Model(
        ["a", "b"], ["0", "1"], [0.5, 0.5], np.eye(2), [[1 - low, low], [1 - high, high]], condition="none"
    )
    value = mixture.loglik(me.Histories(["1" * 500 + "0" * 1500]), {"low": 0.1, "high": 0.9})
    assert value == pytest.approx(np.log(0.5) + 500 * np.log(0.1) + 1500 * np.log(0.9), rel=1e-12)


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    model = me.load_model("cjs").constrain(phi="~ x")
    design = me.Design(4, 8000, covariates={"x": lambda random, n: random.normal(size=n)})
    problem = model._compile(model.simulate(design, {"phi": 0.7, "p": 0.5}, seed=1))
    results = []
    for threads in "123":
        monkeypatch.setenv("MULTIEVENT_THREADS", threads)
        value, gradient = problem.likelihood.value_and_gradient(np.array([0.3, -0.2, 0.1]))
        results.append((value, *gradient))
    assert results[0] == results[1] == results[2]


@pytest.mark.parametrize("sojourn", [False, True])
@pytest.mark.parametrize("conditioning", CONDITIONINGS)
@settings(max_examples=3)
@given(seeds)
def test_simulated_frequencies_match_the_probabilities(conditioning, sojourn, seed):
    random = RandomModel(seed, conditioning, sojourn=sojourn)
    releases = 20_000 if conditioning in ("seen", "none") else [20_000] + [0] * (len(random.periods) - 1)
    design = me.Design(periods=random.periods, releases=releases)
    problem, names, _ = compiled(random.model, design)
    coefficients = dict(zip(names, random.random.normal(0, 0.5, len(names)), strict=True))
    values = {family: me.Coefficients() for family, _ in names}
    for (family, term), value in coefficients.items():
        values[family][term] = value
    data = random.model.simulate(design, values, seed=seed).collapse()
    seen = {data.history(k): data.counts[k] for k in range(data.n_records)}
    animals = [
        a for a in random.all_animals() if conditioning in ("seen", "none") or random.first_period(a) == 0
    ]
    observed = np.array([seen.get("".join(map(str, animal.events)), 0) for animal in animals])
    expected = np.array([random.probability(animal, coefficients) for animal in animals])
    assert observed.sum() == len(data) and not observed[expected == 0].any()
    expected *= len(data) / expected.sum()
    common = expected > 10
    statistic = ((observed - expected)[common] ** 2 / expected[common]).sum()
    assert stats.chi2.sf(statistic, common.sum()) > 1e-4


FUNCTIONS = [
    lambda x: sp.sin(x) ** 2,
    lambda x: sp.erf(x),
    lambda x: sp.tanh(x),
    lambda x: sp.sqrt(x) * sp.log(1 + x),
    lambda x: sp.Min(x, 0.9),
    lambda x: sp.Piecewise((x**2, x < 0.99), (x, True)),
    lambda x: 1 / sp.gamma(3 + x),
    lambda x: sp.LambertW(x),
    lambda x: sp.besselj(0, x),
    lambda x: sp.lowergamma(1 + x, 1),
    lambda x: sp.Abs(x - 2) / sp.pi,
    lambda x: sp.exp(-sp.loggamma(3 + x)),
]


@pytest.mark.parametrize(("function", "formula"), list(itertools.product(FUNCTIONS, ["~ 1", "~ size"])))
def test_a_cell_may_be_any_differentiable_expression(function, formula):
    x = sp.Symbol("x")
    model = me.Model(["a"], ["0", "1"], [1], [[1]], [[me.REST, function(x)]], condition="none").constrain(
        x=formula
    )
    problem, names, matrix = compiled(model, me.Histories(["110"] * 30, covariates={"size": np.arange(30.0)}))
    value, gradient = problem.likelihood.value_and_gradient(np.full(problem.size, 0.4))

    def expected(logit):
        chance = function(1 / (1 + sp.exp(-sp.Float(logit, 30)))).evalf(30)
        return 30 * (2 * sp.log(chance) + sp.log(1 - chance))

    assert value == pytest.approx(float(expected(0.4)), rel=1e-12)
    slope = (expected(0.4 + 2**-20) - expected(0.4 - 2**-20)) * 2**19
    assert gradient.sum() == pytest.approx(float(slope), rel=1e-8)
