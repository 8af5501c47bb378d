import numpy as np
import pytest
import sympy as sp
from scipy import special

import multievent as me

a, b, p = sp.symbols("a b p")
CJS = me.load_model("cjs")


def draws(row, **options):
    return me.Model(["in"], range(len(row)), [1], [[1]], [row], condition="none", **options)


def test_multinomial_estimates_errors_and_the_delta_method():
    model = draws([me.REST, a, b], derived={"ratio": a / b, "gap": a - b, "either": a + b})
    fit = model.fit(me.Histories(["0", "1", "2"], [50, 30, 20]))
    expected = {
        "a": (0.3, np.sqrt(0.3 * 0.7 / 100), special.logit, lambda x: x * (1 - x)),
        "either": (0.5, 0.05, special.logit, lambda x: x * (1 - x)),
        "ratio": (1.5, 1.5 * np.sqrt(1 / 30 + 1 / 20), np.log, lambda x: x),
        "gap": (0.1, np.sqrt((0.5 - 0.01) / 100), lambda x: x, lambda x: 1),
    }
    for name, (estimate, se, link, slope) in expected.items():
        row = fit.estimates(name, level=0.9).iloc[0]
        assert (row.estimate, row.se) == pytest.approx((estimate, se), rel=1e-4)
        assert link(row.upper) - link(row.lower) == pytest.approx(
            2 * 1.644854 * se / slope(estimate), rel=1e-4
        )
    assert fit.with_c_hat(4.0).estimates("a").se[0] == pytest.approx(2 * fit.estimates("a").se[0])


@pytest.mark.parametrize("link", ["logit", "identity", "log", "probit", "cloglog", "loglog"])
def test_a_boundary_estimate_is_marked_and_leaves_the_others_alone(link):
    model = draws([1 - p, p]).constrain(p="~ time").with_links(p=link)
    fit = model.fit(me.Histories(["110", "100"], [12, 28]))
    table = fit.estimates("p")
    assert fit.converged and table.status.tolist() == ["boundary", "estimable", "boundary"]
    np.testing.assert_allclose(table.estimate, [1, 0.3, 0], atol=1e-5)
    np.testing.assert_allclose(table.se, [np.nan, np.sqrt(0.21 / 40), np.nan], rtol=1e-4)


def test_a_start_far_out_on_the_link_is_not_taken_for_a_boundary():
    fit = draws([me.REST, 0.2 + 0.5 * p]).fit(
        me.Histories(["0", "1"], [50, 50]), start={"p": {"Intercept": 40}}, starts=1
    )
    assert fit.estimates("p").estimate[0] == pytest.approx(0.6, abs=1e-5)


def test_a_start_with_equal_classes_leaves_the_saddle():
    mixture = me.Model(
        ["a", "b"], ["0", "1"], [0.5, 0.5], np.eye(2), [[1 - a, a], [1 - b, b]], condition="none"
    )
    data = mixture.simulate(me.Design(6, 500), {"a": 0.2, "b": 0.8}, seed=1)
    fit = mixture.fit(data, start={"a": 0.5, "b": 0.5}, starts=1)
    assert abs(fit.estimates("a").estimate[0] - fit.estimates("b").estimate[0]) > 0.5


def test_start_takes_the_form_of_values():
    from multievent.inference.starts import free_numbers_at

    model = (
        me.load_model("multistate", states=["A", "B", "C"])
        .constrain(S="~ state + time")
        .fix("psi", 0.1, origin="A", destination="B")
    )
    values = {
        "S": 0.7,
        "p": [0.3, 0.4, 0.5],
        "psi": lambda origin, destination: {"A": 0.3, "B": 0.2, "C": 0.45}[destination],
    }
    data = model.simulate(me.Design(4, 60), values, seed=1)
    problem = model._compile(data)
    assert problem.likelihood.value_and_gradient(free_numbers_at(problem, values))[0] == pytest.approx(
        model.loglik(data, values)
    )


def test_starts_give_one_result_whatever_the_workers():
    model = CJS.constrain(phi="~ time")
    data = model.simulate(me.Design(5, 50), {"phi": 0.7, "p": 0.5}, seed=1)
    serial, parallel = (model.fit(data, seed=3, workers=workers) for workers in (1, 2))
    assert serial.optima.equals(parallel.optima) and serial.coefficients.equals(parallel.coefficients)


def test_aicc_counts_releases_as_mark_does(reference_data):
    # Cooch and White, Program MARK: A Gentle Introduction, the dipper's phi(.) p(.).
    fit = CJS.fit(me.read(reference_data / "dipper.inp", groups={"sex": ["male", "female"]}))
    assert (fit.sample_size, fit.aicc) == (426, pytest.approx(670.866, abs=1e-3))


def test_abundance_has_both_sources_of_variance():
    closed = me.Model(["in"], ["0", "1"], [1], [[1]], [[1 - p, p]], condition="seen")
    data = me.Histories(["11", "10", "01"], [20, 30, 30], {"sex": ["f", "f", "m"]})
    fit = closed.fit(data)
    estimate, se = fit.estimates("p").iloc[0][["estimate", "se"]]
    seen = 1 - (1 - estimate) ** 2
    variance = 80 * (1 - seen) / seen**2 + (80 * 2 * (1 - estimate) / seen**2 * se) ** 2
    row = fit.estimates("abundance").iloc[0]
    assert (row.estimate, row.se) == pytest.approx((125, np.sqrt(variance)), rel=1e-4)
    assert 80 < row.lower < 125 and (row.lower - 80) * (row.upper - 80) == pytest.approx(45**2, rel=1e-3)
    assert fit.estimates("abundance", by="sex").estimate.tolist() == pytest.approx([50 / seen, 30 / seen])


def test_abundance_skips_unsampled_occasions_and_follows_covariates():
    closed = me.Model(["in"], ["0", "1"], [1], [[1]], [[1 - p, p]], condition="seen").constrain(p="~ x")
    random = np.random.default_rng(1)
    design = me.Design(
        4,
        300,
        covariates={"x": random.normal(size=300)},
        unsampled=random.random((300, 4)) < [0, 0.3, 0, 0.3],
    )
    data = closed.simulate(design, {"p": {"Intercept": -0.5, "x": 0.5}}, seed=1)
    fit = closed.fit(data, starts=1)
    intercept, slope = fit.coefficients.estimate
    missed = special.expit(-intercept - slope * data.covariates.x) ** (data.events >= 0).sum(axis=1)
    assert fit.estimates("abundance").estimate[0] == pytest.approx((1 / (1 - missed)).sum())


def test_an_extra_term_joins_the_likelihood():
    import autograd.numpy as anp

    trial = me.Term(lambda p: 9 * anp.log(p) + anp.log(1 - p), {"p": p}, name="trial")
    model = draws([1 - p, p]).with_term(trial)
    row = model.fit(me.Histories(["1", "0"], [3, 7])).estimates("p").iloc[0]
    assert (row.estimate, row.se) == pytest.approx((0.6, np.sqrt(0.24 / 20)), rel=1e-4)
    with pytest.raises(me.FormulaError, match="'trial' needs one value.*vary by time"):
        model.constrain(p="~ time").fit(me.Histories(["10"]))
