"""Predictors far beyond the range of floats, against mpmath with thousands of digits."""

from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import multievent as me
from multievent.compiler.likelihood import Likelihood

pytestmark = pytest.mark.filterwarnings("error")

x, y = me.real("x"), me.real("y")
a, b = me.positive("a"), me.positive("b")
E, F = sp.exp(x), sp.exp(y)
u, v = me.probability("u"), me.probability("v")
LOGISTIC = {u: E / (1 + E), v: F / (1 + F)}
POINTS = [(0.3, -0.4), (45, 47), (-45, -43), (350, 352), (-700, -702), (900, 902), (-900, -902), (800, -760)]


# A row, and what its parameters are in terms of their predictors x and y.
ROWS = {
    "softmax": ([E / (E + F), F / (E + F)], {}),
    "softmax and rest": ([E / (E + F), me.REST], {}),
    "with a one": ([E / (1 + E + F), F / (1 + E + F), me.REST], {}),
    "weights": ([2 * E / (2 * E + F / 3), 1 - 2 * E / (2 * E + F / 3)], {}),
    "products": ([E * F / (E * F + E**2 + 1), E**2 / (E * F + E**2 + 1), me.REST], {}),
    "logistic": ([1 / (1 + sp.exp(-x)), me.REST], {}),
    "two logistics": ([E / (1 + E) / (1 + F), me.REST], {}),
    "nested": ([1 / (1 + 1 / (E + F)), me.REST], {}),
    "tanh": ([(1 + sp.tanh(x)) / 2, me.REST], {}),
    "softplus": ([sp.log(1 + E) / (1 + sp.log(1 + E)), me.REST], {}),
    "positives": ([a / (a + b), me.REST], {a: E, b: F}),
    "roots": ([sp.sqrt(a) / (sp.sqrt(a) + b**2), me.REST], {a: E, b: F}),
    "ordered": ([1 / (1 + E + F), 1 / (1 + E) - 1 / (1 + E + F), me.REST], {}),
    "cumulative": ([E / (3 + E), E / (1 + E) - E / (3 + E), me.REST], {}),
    "shifted": ([1 / (1 + sp.exp(1 - x)), 1 / (1 + 1 / E) - 1 / (1 + sp.exp(1 - x)), me.REST], {}),
    "logit": ([u, 1 - u], LOGISTIC),
    "product of chances": ([u * v, me.REST], LOGISTIC),
    "at least once": ([1 - (1 - u) ** 5, (1 - u) ** 5], LOGISTIC),
    "chance of a ratio": ([u * F / (1 + F), me.REST], LOGISTIC),
    "multinomial logit": ([u, v, me.REST], {u: E / (1 + E + F), v: F / (1 + E + F)}),
}
NEGATIVE = [(-0.3, -1), (-50, -52), (-700, -702), (-900, -1200)]
BOUNDED = {
    "hazard": ([sp.exp(-a), me.REST], {a: E}, [*NEGATIVE, (7, 0), (30, 0)]),
    "competing hazards": (
        [a / (a + b) * (1 - sp.exp(-a - b)), b / (a + b) * (1 - sp.exp(-a - b)), me.REST],
        {a: E, b: F},
        [*NEGATIVE, (5, 4)],
    ),
    "tanh near zero": ([sp.tanh(a), me.REST], {a: E}, [*NEGATIVE, (7, 0)]),
    "log": ([w := me.probability("u", link="log"), me.REST], {w: E}, [*NEGATIVE, (-1e-20, 0)]),
    "cloglog": (
        [w := me.probability("u", link="cloglog"), me.REST],
        {w: 1 - sp.exp(-E)},
        [*NEGATIVE, (7, 0)],
    ),
    "loglog": ([w := me.probability("u", link="loglog"), me.REST], {w: sp.exp(-1 / E)}, [(900, 0), (-7, 0)]),
    "probit": (
        [w := me.probability("u", link="probit"), me.REST],
        {w: sp.erfc(-x / sp.sqrt(2)) / 2},
        [(-60, 0), (-38, 0), (-21, 0), (45, 0)],
    ),
}
CASES = {name: (*row, POINTS) for name, row in ROWS.items()} | BOUNDED


def one_row(row):
    return me.Model(["s"], [str(k) for k in range(len(row))], [1], [[1]], [row], condition="none")


@cache
def logs_of_cells(name):
    row, meaning, _ = CASES[name]
    cells = [1 - sum(c for c in row if c != me.REST) if cell == me.REST else cell for cell in row]
    logs = [sp.log(cell.xreplace(meaning)) for cell in cells]
    return [sp.lambdify([x, y], [log, log.diff(x), log.diff(y)], "mpmath", cse=True) for log in logs]


def reference(name, event, point):
    """The log of a cell, and its slopes by x and y."""
    with mpmath.workdps(1700):
        return np.array([float(number) for number in logs_of_cells(name)[event](*map(mpmath.mpf, point))])


@pytest.mark.parametrize("name", CASES)
def test_a_row_is_right_at_any_predictor_in_every_pass(name):
    row, _, points = CASES[name]
    counts = range(1, len(row) + 1)
    problem = one_row(row)._compile(me.Histories([f"{k}." for k in range(len(row))], counts=list(counts)))
    order = [int(family in "ybv") for family in problem.free.blocks]
    lanes = Likelihood(
        problem.program, problem.inputs, problem.checked, [problem.lane_pass(problem.sources[0])]
    )
    for point in points:
        expected = sum(count * reference(name, event, point) for event, count in enumerate(counts))
        free = np.array(point, float)[order]
        for likelihood in (problem.likelihood, lanes):
            value, gradient = likelihood.value_and_gradient(free)
            assert value == pytest.approx(expected[0], rel=1e-12), point
            np.testing.assert_allclose(gradient, expected[1:][order], rtol=1e-9, atol=1e-9)
        wide = problem.likelihood.gradients(np.array([free] * 3))
        np.testing.assert_allclose(wide[2], expected[1:][order], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("name", ["with a one", "positives", "multinomial logit", "tanh", "softplus"])
@pytest.mark.parametrize("both", [False, True])
def test_raw_covariates_may_take_some_animals_out_of_range(name, both):
    row = ROWS[name][0]
    mass = np.concatenate([np.linspace(-2, 2, 70), [-1000, -400, 260, 799, 801, 1000]])
    events = np.arange(len(mass)) % len(row)
    model = one_row(row)
    first, second = (
        sorted(model.parameters, key=lambda family: family in "ybv")[0],
        set("ybv") & {*model.parameters},
    )
    model = model.constrain(**dict.fromkeys([first, *second] if both else [first], "~ mass"))
    problem = model._compile(me.Histories([f"{k}." for k in events], covariates={"mass": mass}))
    names, matrix = problem.free.user_scale()
    shift = 2.0 if both else 800.0
    wanted = {(first, "Intercept"): 0, (first, "mass"): 1} | {(other, "Intercept"): shift for other in second}
    free = np.linalg.solve(matrix.toarray(), [wanted.get(name, 1.0) for name in names])
    each = np.array(
        [
            reference(name, event, (z, shift + z * both))
            for event, z in zip(events.tolist(), mass, strict=True)
        ]
    )
    slopes = [
        each[:, 1 + (family != first)] @ (mass if term == "mass" else mass**0) for family, term in names
    ]
    value, gradient = problem.likelihood.value_and_gradient(free)
    assert value == pytest.approx(each[:, 0].sum(), rel=1e-11)
    np.testing.assert_allclose(np.linalg.solve(matrix.toarray().T, gradient), slopes, rtol=1e-8, atol=1e-7)


@pytest.mark.parametrize("level", [400.0, 2000.0, 1e12])
def test_entries_across_time_read_only_the_differences_of_their_predictors(level):
    model = me.load_model("jolly_seber").constrain(entry="~ Time")
    data = me.Histories(["011", "010", "001"])
    loglik = model.loglik(data, {"phi": 0.8, "p": 0.5, "entry": {"Intercept": level, "Time": 1.0}})
    early, late = special.softmax([0, 1])
    chances = np.array([early * 0.5 * 0.4, early * 0.5 * 0.6, early * 0.5 * 0.4 + late * 0.5])
    assert loglik == pytest.approx(np.log(chances / chances.sum()).sum(), rel=1e-12)


@pytest.mark.parametrize("formula", ["~ 1", "~ mass"])
def test_conditioning_on_a_chance_that_underflows(formula):
    data = me.Histories(["100", "010", "001"] * 20, covariates={"mass": np.arange(60.0)})
    p = {"Intercept": -900.0} | ({"mass": 1.0} if "mass" in formula else {})
    loglik = me.load_model("closed").constrain(p=formula).loglik(data, {"p": p})
    assert loglik == pytest.approx(60 * np.log(1 / 3), rel=1e-12)


def test_two_cells_that_underflow_on_the_likeliest_path():
    rows = [[1 - u, u], [v, 1 - v]]
    model = me.Model(["rare", "common"], ["0", "1"], [0.5, 0.5], np.eye(2), rows, condition="none")
    values = {"u": {"Intercept": -800.0}, "v": {"Intercept": -100.0}}
    assert model.loglik(me.Histories(["1" + "0" * 30 + "1"]), values) == pytest.approx(np.log(0.5) - 1600)


@pytest.mark.parametrize(
    ("sojourn", "values", "expected"),
    [
        (me.sojourn.poisson("m"), {"m": 900.0}, stats.poisson.logpmf(2, 900)),
        (me.sojourn.weibull("s", "k"), {"s": 1.0, "k": 10.0}, -(2.0**10)),
        (me.sojourn.weibull("s", "k"), {"s": 300.0, "k": 200.0}, 200 * np.log(0.01)),
    ],
)
def test_a_stay_of_three_occasions_that_is_all_but_impossible(sojourn, values, expected):
    model = me.Model(
        ["in", "out"], ["0", "1"], [1, 0], [[0, 1], [0, 1]], [[0, 1], [1, 0]], sojourn={"in": sojourn}
    )
    assert model.loglik(me.Histories(["11100"]), values) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "cell", [sp.Min(E / (E + F), 0.9), sp.Piecewise((E / (E + F), x**2 > 1), (0.5, True))], ids=str
)
@pytest.mark.parametrize("level", [-900, 708.5, 900])
def test_a_ratio_inside_another_function(cell, level):
    loglik = one_row([cell, me.REST]).loglik(me.Histories(["0."]), {"x": level, "y": level + 2})
    assert loglik == pytest.approx(-np.log1p(np.exp(2)), rel=1e-12)


def test_what_no_number_can_hold_is_minus_infinity():
    model = one_row([me.probability("u", link="cloglog"), me.REST])
    assert model.loglik(me.Histories(["1."]), {"u": {"Intercept": 800.0}}) == -np.inf
    assert model.loglik(me.Histories(["0."]), {"u": {"Intercept": 800.0}}) == 0


@pytest.mark.parametrize("link", ["logit", "cloglog", "loglog", "probit"])
@pytest.mark.parametrize("value", [0, 1])
def test_a_random_effect_leaves_a_certainty_certain(link, value):
    model = one_row([1 - u, u]).with_links(u=link).constrain(u="~ (1 | individual)")
    values = {"u": value, model.parameters[-1]: 1.0}
    assert model.loglik(me.Histories([f"{value}{value}"]), values) == pytest.approx(0, abs=1e-12)
    assert model.loglik(me.Histories(["01"]), values) == -np.inf


@pytest.mark.parametrize("level", [-900.0, 900.0])
def test_simulation_draws_from_the_true_ratio(level):
    model = one_row([a / (a + b), me.REST]).constrain(a="~ mass")
    design = me.Design(
        2, [5000, 0], covariates={"mass": lambda random, n: level + random.uniform(0, 1e-3, n)}
    )
    values = {"a": {"Intercept": 0.0, "mass": 1.0}, "b": {"Intercept": level + 2}}
    assert model.simulate(design, values, seed=1).events.mean() == pytest.approx(special.expit(2), abs=0.012)


def test_a_fit_and_its_tables_where_only_a_difference_of_predictors_counts():
    def odds(group):
        first, second = group.value(sp.exp(x + 900)), group.value(sp.exp(sp.Integer(900) + x / 2))
        return 1 - first / (first + second)

    share = sp.exp(x + 900) / (sp.exp(x + 900) + sp.exp(900 - x))
    model = one_row([share, me.REST]).derive(share=share, other=odds, tiny=1 - 1 / (1 + sp.exp(x - 200)))
    fit = model.fit(me.Histories(["0.", "1."], counts=[30, 10]), workers=1)
    assert fit.converged and fit.identifiability.method == "modular arithmetic"
    row = fit.estimates("share").iloc[0]
    assert (row.estimate, row.se) == pytest.approx((0.75, np.sqrt(0.75 * 0.25 / 40)), rel=1e-4)
    assert fit.estimates("other").estimate[0] == pytest.approx(special.expit(-np.log(3) / 4), rel=1e-4)
    assert fit.estimates("tiny").estimate[0] == pytest.approx(np.exp(-200) * np.sqrt(3), rel=1e-4, abs=0)


def test_decoding_weighs_cells_that_underflow():
    rows = [[me.REST, sp.exp(x - 800)], [me.REST, sp.exp(x - 802)]]
    model = me.Model(["A", "B"], ["0", "1"], [0.5, 0.5], np.eye(2), rows, condition="none").constrain(x=0)
    table = model.fit(me.Histories(["10"])).state_probabilities()
    assert table["A"].iloc[0] == pytest.approx(special.expit(2))


@pytest.mark.parametrize("classes", [1, 2])
def test_a_full_likelihood_keeps_a_chance_of_being_missed_that_is_far_below_rounding(classes):
    model, data = me.load_model("closed", likelihood="full", classes=classes), me.Histories(["1" * 12] * 5)
    values = {"p": 0.999, "f0": 3} | ({"pi": 0.3} if classes > 1 else {})
    expected = np.log(special.perm(8, 5)) + 60 * np.log(0.999) + 36 * np.log(0.001)
    assert model.loglik(data, values) == pytest.approx(expected, rel=1e-10)
    assert model.loglik(data, values | {"p": 1}) == -np.inf
    assert model.loglik(data, values | {"p": 1, "f0": 0}) == pytest.approx(np.log(120))


@pytest.mark.parametrize("occasions", [3, 60])
def test_a_full_likelihood_is_fitted_where_nobody_is_ever_missed(occasions):
    model, data = me.load_model("closed", likelihood="full"), me.Histories(["1" * occasions] * 30)
    fits = [model.fit(data, workers=1)]
    with pytest.warns(me.MultieventWarning, match="f0 can only be 0"):
        fits.append(model.constrain(p=1).fit(data, workers=1))
    for fit in fits:
        assert fit.converged and fit.neg2loglik == pytest.approx(-2 * special.gammaln(31), abs=1e-4)


def test_a_table_by_animal_is_right_on_both_sides_of_the_range():
    mass = np.array([-1000, -1.0, 0.5, 900] * 10)
    model = one_row([1 - u, u]).constrain(u="~ mass")
    fit = model.fit(
        me.Histories(["00", "01", "10", "11"] * 9 + ["01"] * 4, covariates={"mass": mass}), workers=1
    )
    far = np.array([-4e5, 0, 4e5, 4e6])
    intercept, slope = fit.coefficients.estimate
    np.testing.assert_allclose(
        fit.predict("u", mass=far).estimate, special.expit(intercept + slope * far), 1e-9
    )


def test_a_naive_hair_snare_model_misses_nobody_where_capture_is_certain():
    model = me.load_model("hair_snare", naive=True)
    data = model.simulate(me.Design(3, 20), {"p": 1, "c": 0.5}, seed=1)
    logliks = [model.loglik(data, {"p": 1, "c": 0.5, "abundance": n}) for n in (20, 21)]
    assert logliks == [pytest.approx(special.gammaln(21) + 40 * np.log(0.5)), -np.inf]


def test_the_complement_of_a_product_keeps_the_range_of_a_probability():
    model = me.load_model("cjs").derive(lost=1 - sp.Symbol("phi") * sp.Symbol("p"))
    row = model.fit(me.Histories(["100"] * 30 + ["110", "101", "111"]), workers=1).estimates("lost").iloc[0]
    assert special.logit([row.lower, row.upper]).mean() == pytest.approx(special.logit(row.estimate))


@pytest.mark.parametrize("formula", ["~ 1", "~ mass"])
@pytest.mark.parametrize(
    "sojourn", [me.sojourn.poisson("s"), me.sojourn.negative_binomial("s", "k"), me.sojourn.weibull("s", "k")]
)
def test_an_optimiser_that_strays_meets_a_probability_or_a_wall(sojourn, formula):
    model = me.Model(
        ["in", "out"], ["0", "1"], [1, 0], [[0, 1], [0, 1]], [[1 - u, u], [1, 0]], sojourn={"in": sojourn}
    )
    data = me.Histories(["11010", "10000", "01100", "11111"] * 9, covariates={"mass": np.linspace(-1, 1, 36)})
    likelihood, random = model.constrain(s=formula)._compile(data).likelihood, np.random.default_rng(0)
    for spread in np.repeat([30, 300, 1000, 1e5, 1e200], 10):
        value, gradient = likelihood.value_and_gradient(random.normal(0, spread, likelihood.size))
        assert value <= 0 and np.isfinite(gradient).all()
