"""The prior's density, as the sampler sees it, against scipy's and against independent draws."""

import json

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import multievent as me
from multievent.compiler import quantities
from multievent.inference.bayes.prior import LogPrior

P = me.priors
CJS = me.load_model("cjs")
STUDY = me.Design(4, releases=10)


def one_value(parameter, cell=None):
    """A model of a single occasion's outcome."""
    cell = parameter if cell is None else cell
    return me.Model(["here"], ["0", "1"], [1], [[1]], [[1 - cell, cell]], condition="none")


def sites(n=3):
    names = "ABCD"[:n]
    psi = [
        [me.REST if a == b else me.probability("psi", origin=a, destination=b) for b in names] for a in names
    ]
    seen = [[0, *(int(a == b) for b in names)] for a in names]
    return me.Model(
        list(names), ["0", *names], {a: row[1:] for a, row in zip(names, seen, strict=True)}, psi, seen
    )


MOVES = me.Histories(["ABC", "BCA", "CAB"])


def jacobian(function, point, step=1e-5):
    return np.array(
        [(function(point + e) - function(point - e)) / (2 * step) for e in step * np.eye(len(point))]
    )


def assert_density(model, data, priors, quantity, reference):
    """The density of `quantity(problem, free)`, by a numerical Jacobian, is `reference` up to a constant."""
    problem = model._compile(data)
    prior, gaps = LogPrior(problem, priors, model.priors), []
    for shift in np.random.default_rng(0).normal(0, 0.8, (6, prior.size)):
        point = prior.centre() + shift

        def values(point):
            return quantity(problem, prior.to_free(point))

        value, gradient = prior.value_and_gradient(point)
        gaps.append(value - np.linalg.slogdet(jacobian(values, point))[1] - reference(values(point)))
        assert gradient == pytest.approx(
            jacobian(lambda x: prior.value_and_gradient(x)[0], point), rel=1e-5, abs=1e-6
        )
        assert prior.from_free(prior.to_free(point)) == pytest.approx(point, abs=1e-7)
    assert np.ptp(gaps) < 1e-5


def values_of(*names):
    def values(problem, free):
        queries = vars(problem).setdefault("queries", [])
        queries += [] if queries else [quantities.query(problem, name, effects=False) for name in names]
        return np.concatenate([query.values(free)[~query.fixed] for query in queries])

    return values


def coefficients(problem, free):
    return problem.free.user_scale()[1] @ free


@pytest.mark.parametrize("link", ["logit", "log", "identity", "cloglog", "loglog", "probit"])
@pytest.mark.parametrize(
    "frozen", [stats.beta(2, 5), stats.uniform(0.2, 0.5), stats.truncnorm(-3, 1, 0.6, 0.1)]
)
def test_a_probability_has_its_prior_on_every_link(link, frozen):
    model = one_value(me.probability("p", link))
    assert_density(
        model, me.Design(2, releases=5), {"p": frozen}, values_of("p"), lambda x: frozen.logpdf(x).sum()
    )


@pytest.mark.parametrize("link", ["log", "identity"])
@pytest.mark.parametrize(
    ("prior", "frozen"),
    [
        (P.gamma(3, 2), stats.gamma(3, scale=0.5)),
        (P.exponential(4), stats.expon(scale=0.25)),
        (P.inverse_gamma(3, 2), stats.invgamma(3, scale=2)),
        (P.log_normal(0, 0.5), stats.lognorm(0.5)),
        (P.log_uniform(0.1, 30), stats.loguniform(0.1, 30)),
        (P.half_normal(2), stats.halfnorm(scale=2)),
        (P.half_cauchy(2), stats.halfcauchy(scale=2)),
        (P.uniform(0, 10), stats.uniform(0, 10)),
    ],
)
def test_a_positive_value_has_its_prior(link, prior, frozen):
    rate = me.positive("rate", link)
    model, study = one_value(rate, rate / (1 + rate)), me.Design(2, releases=5)
    assert_density(model, study, {"rate": prior}, values_of("rate"), lambda x: frozen.logpdf(x).sum())
    problem = model._compile(study)
    from_scipy = LogPrior(problem, {"rate": frozen})
    assert from_scipy.given == {"rate": prior}
    drawn = from_scipy.draw(2000, np.random.default_rng(1))[:, 0]
    assert stats.kstest(np.exp(drawn) if link == "log" else drawn, frozen.cdf).pvalue > 0.001


def test_priors_by_level_hold_under_treatment_coding():
    priors = {"phi": P.beta(4, 2), "phi[time=2]": P.uniform(0.5, 0.7), "p": P.beta(2, 3)}
    frozen = [stats.beta(4, 2), stats.uniform(0.5, 0.2), stats.beta(4, 2), stats.beta(2, 3)]
    assert_density(
        CJS.constrain(phi="~ time"),
        STUDY,
        priors,
        values_of("phi", "p"),
        lambda x: sum(f.logpdf(v) for f, v in zip(frozen, x, strict=True)),
    )


def with_mass(mass):
    histories = CJS.simulate(me.Design(4, releases=20), {"phi": 0.8, "p": 0.6}, seed=1)
    return histories.with_covariates(
        {"mass": mass[: histories.n_records], "sex": np.resize(["f", "m"], histories.n_records)}
    )


MASS = np.random.default_rng(0).gamma(2, 10, 80)


def test_priors_on_coefficients_are_in_the_users_units():
    priors = {
        "phi.intercept": P.student_t(3, 1, 2),
        "phi.slopes": P.normal(0, 0.5),
        "phi.mass": P.normal(0, 0.01, upper=0.02),
        "p.baseline": P.beta(3, 3),
        "p.Time": P.logistic(0.2, 0.5),
    }

    def reference(x):
        p = special.expit(x[3])
        on_phi = (
            stats.t.logpdf(x[0], 3, 1, 2) + stats.norm.logpdf(x[1], 0, 0.5) + stats.norm.logpdf(x[2], 0, 0.01)
        )
        return (
            on_phi + stats.beta.logpdf(p, 3, 3) + np.log(p * (1 - p)) + stats.logistic.logpdf(x[4], 0.2, 0.5)
        )

    def in_order(problem, free):
        by_name = dict(zip(problem.free.user_scale()[0], coefficients(problem, free), strict=True))
        names = [
            ("phi", "Intercept"),
            ("phi", "sex[T.m]"),
            ("phi", "mass"),
            ("p", "Intercept"),
            ("p", "Time"),
        ]
        return np.array([by_name[name] for name in names])

    assert_density(
        CJS.constrain(phi="~ sex + mass", p="~ Time"), with_mass(MASS), priors, in_order, reference
    )


@pytest.mark.parametrize(
    "formula", ["~ mass", "~ sex * mass + time", "~ 0 + sex + mass", "~ mass + I(mass ** 2)"]
)
def test_defaults_do_not_depend_on_units_or_origin(formula):
    covariances = []
    for mass in (MASS, 2000 + 1000 * MASS):
        problem = CJS.constrain(phi=formula, p=0.5)._compile(with_mass(mass))
        prior, query = LogPrior(problem), quantities.query(problem, "phi")
        slopes = jacobian(
            lambda x, q=query, own=prior: special.logit(q.values(own.to_free(x))), prior.centre()
        )
        curvature = -jacobian(lambda x, own=prior: own.value_and_gradient(x)[1], prior.centre())
        covariances.append(slopes.T @ np.linalg.solve(curvature, slopes))
    assert covariances[0] == pytest.approx(covariances[1], rel=1e-4, abs=1e-5)


def test_the_default_slope_is_two_per_standard_deviation():
    data = with_mass(MASS)
    problem = CJS.constrain(phi="~ mass", p=0.5)._compile(data)
    drawn = LogPrior(problem).draw(20_000, np.random.default_rng(0))
    intercept, slope = problem.free.user_scale()[1] @ drawn.T
    mass = data.covariates["mass"][data.events[:, :-1].any(axis=1)]
    assert slope.std() * mass.std() == pytest.approx(2, rel=0.04)
    assert stats.kstest(special.expit(intercept + slope * mass.mean()), "uniform").pvalue > 0.001


@pytest.mark.parametrize(
    ("prior", "concentrations"), [(None, [1, 1, 1]), (P.dirichlet(2, rest=5), [2, 2, 5])]
)
@pytest.mark.parametrize("formula", ["~ 0 + origin:destination", "~ origin:destination:time"])
def test_each_row_of_a_multinomial_logit_is_dirichlet(prior, concentrations, formula):
    model = sites().constrain(psi=formula)
    problem = model._compile(MOVES)
    query = quantities.query(problem, "psi")
    rows = list(query.labels.groupby([c for c in query.labels if c != "destination"]).indices.values())

    def reference(x):
        return sum(stats.dirichlet.logpdf([*x[row], 1 - x[row].sum()], concentrations) for row in rows)

    priors = prior and {"psi": prior}
    assert_density(model, MOVES, priors, values_of("psi"), reference)
    drawn = [query.values(x)[0] for x in LogPrior(problem, priors).draw(1000, np.random.default_rng(0))]
    assert stats.kstest(drawn, stats.beta(concentrations[0], sum(concentrations[1:])).cdf).pvalue > 0.001


def test_a_value_that_stands_twice_in_its_row_has_half_the_room():
    model = sites().constrain(psi="~ 1")
    problem = model._compile(MOVES)
    query = quantities.query(problem, "psi")
    drawn = [query.values(x)[0] for x in LogPrior(problem).draw(1000, np.random.default_rng(0))]
    assert stats.kstest(drawn, stats.uniform(0, 0.5).cdf).pvalue > 0.001
    assert_density(
        model, MOVES, {"psi": P.beta(2, 9)}, values_of("psi"), lambda x: stats.beta.logpdf(x, 2, 9).sum()
    )


def test_a_fixed_value_leaves_less_room():
    a, b = sp.symbols("a b")
    model = me.Model(["x"], ["0", "1", "2"], [1], [[1]], [[me.REST, a, b]], condition="none").constrain(a=0.4)
    study = me.Design(2, releases=5)
    assert_density(
        model, study, {"b": P.beta(2, 3)}, values_of("b"), lambda x: stats.beta.logpdf(x, 2, 3).sum()
    )
    with pytest.raises(me.ValuesError, match="room for 0.6"):
        LogPrior(model._compile(study), {"b": P.uniform(0.7, 0.9)})


def test_shares_across_time_are_dirichlet():
    enter, p = me.probability("enter", across="time"), sp.Symbol("p")
    waiting = me.remaining(enter)
    model = me.Model(
        ["waiting", "here"],
        ["0", "1"],
        [waiting, 1 - waiting],
        [[1 - enter / waiting, enter / waiting], [0, 1]],
        [[1, 0], [1 - p, p]],
        condition="seen",
    ).constrain(enter="~ time", p=0.5)
    assert_density(model, me.Histories(["1001", "0110"]), None, values_of("enter"), lambda x: 0.0)


@pytest.mark.parametrize(
    ("formulas", "priors", "message"),
    [
        ({}, {"phy": P.beta(1, 1)}, "Did you mean 'phi'"),
        ({}, {"phi": 0.5}, "To fix a value"),
        ({}, {"phi": stats.weibull_min(2)}, "weibull_min"),
        ({}, {"phi": stats.beta(2, 2, scale=0.5)}, "with these arguments"),
        ({}, {"phi": P.normal(0, 1.5)}, "phi.coefficients"),
        ({}, {"phi": P.uniform(2, 3)}, "100% of phi outside"),
        ({}, {"phi.slopes": P.normal(0, 1)}, "no such coefficient"),
        ({}, {"phi[time=2]": P.beta(1, 1)}, "does not depend"),
        ({}, {"phi[time": P.beta(1, 1)}, "not understood"),
        ({}, {"phi": P.beta(1, 1), "phi.intercept": P.normal(0, 1)}, "Keep one kind"),
        ({}, {"phi.intercept": P.dirichlet()}, "for probabilities"),
        ({}, [P.beta(1, 1)], "must map names"),
        ({"phi": "~ time"}, {"phi[time=4]": P.beta(1, 1)}, "not estimated"),
        ({"phi": "~ Time"}, {"phi": P.beta(2, 2)}, "tied together"),
        ({"phi": "~ Time"}, {"phi.Tim": P.normal(0, 1)}, "Did you mean 'Time'"),
        ({"p": 1.0}, {"p": P.beta(2, 2)}, "is fixed"),
    ],
)
def test_priors_without_meaning_are_refused(formulas, priors, message):
    with pytest.raises(me.ValuesError, match=message):
        LogPrior(CJS.constrain(**formulas)._compile(STUDY), priors)


@pytest.mark.parametrize(
    ("formula", "priors", "message"),
    [
        ("~ 0 + origin:destination", {"psi": P.beta(2, 2)}, "adds up to 1"),
        ("~ 0 + origin:destination", {"psi[destination=B]": P.dirichlet(3)}, "do not go together"),
        ("~ 0 + destination", {"psi": P.dirichlet(3)}, "other formulas"),
        ("~ 1", {"psi.baseline": P.beta(2, 2)}, "no baseline"),
    ],
)
def test_priors_that_break_a_row_are_refused(formula, priors, message):
    with pytest.raises(me.ValuesError, match=message):
        LogPrior(sites().constrain(psi=formula)._compile(MOVES), priors)


def test_presets_yield_to_the_user_and_to_the_formula():
    presets = {
        "phi": P.uniform(0.5, 1),
        "sd_phi_time": P.uniform(0, 10),
        "p.intercept": P.normal(0, 3),
        "p.slopes": P.normal(0, 2),
    }

    def used(formulas, priors=None):
        table = LogPrior(CJS.constrain(**formulas)._compile(STUDY), priors, presets).table
        return {(row.parameter, row.prior, row.origin) for row in table.itertuples()}

    assert used({}) == {("phi", "uniform(0.5, 1)", "model"), ("p", "normal(0, 3)", "model")}
    assert used({"phi": 0.5}, {"p": P.beta(2, 2)}) == {("p", "beta(2, 2)", "given")}
    assert used({"phi": 0.5, "p": "~ Time"}, {"p.slopes": P.normal(0, 1)}) == {
        ("p", "normal(0, 3)", "model"),
        ("p", "normal(0, 1)", "given"),
    }
    with pytest.warns(me.MultieventWarning, match="own prior for phi is not used"):
        assert ("phi", "uniform(0, 1)", "default") in used({"phi": "~ Time"})


@pytest.mark.parametrize(
    "prior", [P.normal(1, 2, upper=3), P.half_cauchy(2), P.dirichlet(2, rest=3), P.uniform()]
)
def test_a_prior_is_plain_data(prior):
    assert P.Prior(**json.loads(json.dumps(prior.to_dict(), allow_nan=False))) == prior
    assert eval(repr(prior), vars(P)) == prior


@pytest.mark.parametrize(
    "make",
    [
        lambda: P.normal(0, 0),
        lambda: P.uniform(1, 0),
        lambda: P.uniform(0, np.inf),
        lambda: P.beta("2", 1),
        lambda: P.beta(1, 1, lower=2),
        lambda: P.normal(0, 1, lower=np.nan),
    ],
)
def test_improper_priors_are_refused(make):
    with pytest.raises(me.ValuesError):
        make()
