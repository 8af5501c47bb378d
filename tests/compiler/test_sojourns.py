import mpmath
import numpy as np
import pytest
import sympy as sp

import multievent as me
from tests.oracle import compiled

u = me.SOJOURN
extra, size = me.positive("extra"), me.positive("size")


def watched(sojourn):
    """Always seen while present, so that a history gives away the stay."""
    return me.Model(
        ["here", "gone"], ["0", "1"], [1, 0], [[0, 1], [0, 1]], [[0, 1], [1, 0]], sojourn={"here": sojourn}
    )


def poisson(k, mean):
    return mpmath.exp(-mean) * mean ** (k - 1) / mpmath.factorial(k - 1)


def negative_binomial(k, mean, r):
    return mpmath.binomial(k - 2 + r, k - 1) * (r / (r + mean)) ** r * (mean / (r + mean)) ** (k - 1)


def weibull(k, scale, shape):
    return mpmath.exp(-(((k - 1) / scale) ** shape)) - mpmath.exp(-((k / scale) ** shape))


WRITTEN_POISSON = sp.exp(-extra) * extra ** (u - 1) / sp.factorial(u - 1)
TAILS = [
    (me.sojourn.poisson(), poisson, {"extra": 2.0}),
    (me.sojourn.poisson(), poisson, {"extra": 140.0}),
    (me.sojourn.poisson(), poisson, {"extra": 400.0}),
    (WRITTEN_POISSON, poisson, {"extra": 2.0}),
    (WRITTEN_POISSON, poisson, {"extra": 400.0}),
    (me.sojourn.negative_binomial(), negative_binomial, {"extra": 3.0, "size": 2.5}),
    (me.sojourn.negative_binomial(), negative_binomial, {"extra": 3.0, "size": 0.01}),
    (me.sojourn.negative_binomial(), negative_binomial, {"extra": 3.0, "size": 1e7}),
    (me.sojourn.negative_binomial().pmf, negative_binomial, {"extra": 3.0, "size": 2.5}),
    (me.sojourn.weibull(), weibull, {"scale": 6.0, "shape": 1.7}),
    (
        u ** -(2 + extra) - (u + 1) ** -(2 + extra),
        lambda k, e: k ** -(2 + e) - (k + 1) ** -(2 + e),
        {"extra": 2.0},
    ),
]


@pytest.mark.parametrize(("sojourn", "mass", "values"), TAILS)
def test_hazards_keep_their_digits_far_into_the_tail(sojourn, mass, values):
    data = me.Histories(["1" * 149 + "0", "1" * 150])
    problem, names, matrix = compiled(watched(sojourn), data)
    point = [values[family] for family, _ in names]
    value, gradient = problem.likelihood.value_and_gradient(np.linalg.solve(matrix, np.log(point)))

    def expected(*logs):
        given = dict(zip((family for family, _ in names), map(mpmath.exp, logs), strict=True))
        masses = [mass(mpmath.mpf(k), *(given[name] for name in values)) for k in range(1, 150)]
        return mpmath.log(masses[-1] * (1 - sum(masses)))

    with mpmath.workdps(260):
        logs = [mpmath.log(x) for x in point]
        assert value == pytest.approx(float(expected(*logs)), abs=1e-9)
        step = mpmath.mpf(10) ** -20
        for k, slope in enumerate(gradient):
            moved = [x + step * (j == k) for j, x in enumerate(logs)]
            assert slope == pytest.approx(
                float((expected(*moved) - expected(*logs)) / step), rel=1e-7, abs=1e-8
            )


def test_a_geometric_sojourn_gives_the_markov_likelihood():
    stay, back, p = sp.symbols("stay back p")
    shared = {"states": ["in", "out"], "events": ["0", "1"], "initial": [1, 0], "event": [[1 - p, p], [1, 0]]}
    markov = me.Model(transition=[[stay, 1 - stay], [back, 1 - back]], **shared)
    semi = me.Model(
        transition=[[0, 1], [back, 1 - back]], sojourn={"in": me.sojourn.geometric(stay)}, **shared
    )
    values = {"stay": 0.7, "back": 0.2, "p": 0.6}
    data = markov.simulate(me.Design(9, 40), values, seed=1)
    assert semi.loglik(data, values) == pytest.approx(markov.loglik(data, values), abs=1e-9)


def test_results_use_the_states_of_the_user():
    model = watched(me.sojourn.poisson())
    data = model.simulate(me.Design(30, [4000] + [0] * 29), {"extra": 3.0}, seed=1)
    assert set(np.unique(data.states.to_numpy())) == {"here", "gone"}
    stays = (data.states == "here").sum(axis=1)
    assert model.fit(data, starts=1).estimates("extra").estimate[0] == pytest.approx(
        stays.mean() - 1, rel=1e-6
    )


@pytest.mark.parametrize(
    "sojourn",
    [
        me.sojourn.geometric(),
        me.sojourn.weibull(),
        me.sojourn.binomial(4),
        me.sojourn.free(3),
        WRITTEN_POISSON,
    ],
)
def test_the_mean_stay_is_that_of_the_probabilities(sojourn):
    stay = me.sojourn.named(sojourn)
    masses = {k: stay.pmf.subs(u, k) for k in range(1, 80)}
    model = watched(stay).derive(mean=stay.mean, mass=me.Derived(masses, "occasions"))
    fit = model.fit(me.Histories(["10000", "11000", "11100"], [4, 3, 3]), starts=1)
    table = fit.estimates("mass")
    lengths = [np.sum(getattr(level, "levels", level)) for level in table.occasions]
    assert fit.estimates("mean").estimate[0] == pytest.approx(lengths @ table.estimate, rel=1e-9)


def test_a_plain_symbol_for_a_mean_is_not_capped_at_one():
    model = watched(me.sojourn.poisson(sp.Symbol("mu")))
    assert model.fit(me.Histories(["111110"])).estimates("mu").estimate[0] == pytest.approx(4, rel=1e-5)


def test_a_sojourn_needs_a_zero_diagonal():
    with pytest.raises(me.ModelError, match="State a has a sojourn.*0 on the diagonal"):
        me.Model(
            ["a", "b"],
            ["0", "1"],
            [1, 0],
            [[0.5, 0.5], [0, 1]],
            [[0, 1], [1, 0]],
            sojourn={"a": me.sojourn.poisson()},
        )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (sp.Rational(1, 3) ** u, "sums to 0.5"),
        (1 / u, "sums to"),
        (sp.exp(-extra) * extra**u / sp.factorial(u), "sums to"),
        (3 * (-sp.Rational(1, 2)) ** (u - 1) / 2, r"P\(stay = 2\) is -0.75"),
        (extra, "not a distribution"),
    ],
)
def test_an_expression_must_be_a_distribution(given, message):
    with pytest.raises(me.ModelError, match=f"state here.*{message}"):
        watched(given)


def test_a_stay_of_one_fixed_length():
    model = watched(sp.KroneckerDelta(u, 3))
    assert [model.loglik(me.Histories([history]), {}) for history in ("11100", "11000")] == [0, -np.inf]
