import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import multievent as me
from multievent.inference.random_effects import Marginal

CJS = me.load_model("cjs")
S = me.probability("S")
FATES = me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[S, 1 - S], [0, 1]], [[0, 1], [1, 0]])


@pytest.fixture(scope="module")
def dipper(reference_data):
    return me.read(reference_data / "dipper.inp", groups={"sex": ["male", "female"]})


def value(fit, name, **options):
    return tuple(fit.estimates(name, **options).loc[0, ["estimate", "se"]])


def cjs_probability(history, phi, p):
    """By summing over the last occasion alive."""
    first, last, total = history.index("1"), history.rindex("1"), 0.0
    for end in range(last, len(history)):
        seen = history[first + 1 : end + 1].count("1")
        dies = 1 - phi if end < len(history) - 1 else 1
        total = total + phi ** (end - first) * dies * p**seen * (1 - p) ** (end - first - seen)
    return total


def normal_mean(function):
    return integrate.quad(lambda z: function(z) * np.exp(-z * z / 2), -12, 12, limit=300)[0] / np.sqrt(
        2 * np.pi
    )


def test_year_effects_on_dippers_match_marked_with_tmb(dipper):
    fit = CJS.constrain(phi="~ (1 | time)").fit(dipper)
    assert fit.converged and fit.n_parameters == 3 and "Laplace" in str(fit)
    assert fit.neg2loglik == pytest.approx(666.69903, abs=1e-4)
    assert value(fit, "phi", effects=False) == pytest.approx((0.5598477, 0.0282542), abs=1e-5)
    assert value(fit, "p") == pytest.approx((0.9023029, 0.0287294), abs=1e-5)
    assert value(fit, "sd_phi_time") == pytest.approx((0.1202107, 0.1866863), abs=1e-4)
    values = {"phi": 0.5598477, "p": 0.9023029, "sd_phi_time": 0.1202107}
    assert -2 * fit.model.loglik(dipper, values) == pytest.approx(666.69903, abs=1e-4)


@pytest.mark.parametrize(
    "options", [{"starts": 3}, {"start": {"sd_phi_time": 2}}, {"starts": 1, "start": {}}]
)
def test_every_way_to_start_reaches_the_laplace_optimum(dipper, options):
    fit = CJS.constrain(phi="~ (1 | time)").fit(dipper, workers=1, **options)
    assert fit.neg2loglik == pytest.approx(666.69903, abs=1e-4)
    assert fit.optima["starts"].sum() == options.get("starts", 9)


def test_a_deviation_without_support_is_on_the_boundary(dipper):
    fit = CJS.constrain(p="~ (1 | time)").fit(dipper)
    assert fit.neg2loglik == pytest.approx(666.83766, abs=1e-4)  # MARK, without the effect
    assert fit.estimates("sd_p_time")["status"].tolist() == ["boundary"]
    assert set(fit.estimates("p")["status"]) == {"estimable"}


def test_individual_effects_on_dippers_match_an_independent_likelihood(dipper):
    fit = CJS.constrain(p="~ (1 | individual)").fit(dipper, starts=1)
    assert fit.neg2loglik == pytest.approx(663.26331, abs=1e-4)
    assert value(fit, "sd_p_individual")[0] == pytest.approx(2.634193, abs=1e-3)
    assert "61 Gauss-Hermite nodes" in " ".join(str(fit).split())


def test_logit_normal_huggins_matches_mark(reference_data):
    model = me.load_model("closed").constrain(p="~ (1 | individual)")
    fit = model.fit(me.read(reference_data / "mixed_closed1.inp"), starts=1)
    assert fit.neg2loglik == pytest.approx(21944.698, abs=2e-3)
    assert value(fit, "p") == pytest.approx((0.5575787, 0.0098247), abs=1e-5)
    assert value(fit, "sd_p_individual") == pytest.approx((1.3157533, 0.042027), abs=1e-5)


def test_frailty_matches_e_surge_at_its_nodes_and_improves_on_them(reference_data):
    model, data = CJS.constrain(phi="~ Age + (1 | individual)"), me.read(reference_data / "random.inp")
    assert model.fit(data, starts=1).neg2loglik == pytest.approx(3608.9157, abs=1e-3)
    with pytest.warns(me.MultieventWarning, match="TOO FEW NODES.* 15 Gauss"):
        coarse = model.fit(data, starts=1, nodes=15)
    assert coarse.neg2loglik == pytest.approx(3608.9249, abs=1e-3)
    assert value(coarse, "sd_phi_individual")[0] == pytest.approx(1.2163, abs=1e-3)


HISTORIES = {"11111111": 60, "10000000": 70, "10100100": 9, "11011110": 12, "01000010": 7, "01111011": 8}
SMALL = me.Histories(list(HISTORIES), list(HISTORIES.values()))


@pytest.mark.parametrize("sd", [0.5, 9.0])
def test_loglik_adds_nodes_until_it_equals_the_integral(sd):
    exact = sum(
        count * np.log(normal_mean(lambda z, h=h: cjs_probability(h, 0.8, special.expit(0.4 + sd * z))))
        for h, count in HISTORIES.items()
    )
    values = {"phi": 0.8, "p": special.expit(0.4), "sd_p_individual": sd}
    assert CJS.constrain(p="~ (1 | individual)").loglik(SMALL, values) == pytest.approx(exact, abs=3e-3)


def test_fit_adds_nodes_until_it_equals_the_integral():
    fit = CJS.constrain(p="~ (1 | individual)", sd_p_individual=9.0).fit(SMALL, starts=1)
    phi, mean = value(fit, "phi")[0], special.logit(value(fit, "p")[0])
    exact = sum(
        count * np.log(normal_mean(lambda z, h=h: cjs_probability(h, phi, special.expit(mean + 9 * z))))
        for h, count in HISTORIES.items()
    )
    assert fit._problem.n_nodes > 61 and fit.converged
    assert fit.neg2loglik == pytest.approx(-2 * exact, abs=6e-3)


def test_a_quadrature_that_never_settles_is_reported():
    model = CJS.constrain(p="~ (1 | individual)").with_links(p="probit")
    with pytest.warns(me.MultieventWarning, match="TOO FEW NODES"):
        model.loglik(SMALL, {"phi": 0.8, "p": 0.6, "sd_p_individual": 25})


def test_two_individual_effects_equal_a_double_integral():
    z = np.linspace(-8, 8, 401)
    weights = np.outer(*[stats.norm.pdf(z) * (z[1] - z[0])] * 2)
    phi, p = special.expit(1.5 * z[:, None]), special.expit(2 * z)
    exact = sum(n * np.log((weights * cjs_probability(h, phi, p)).sum()) for h, n in HISTORIES.items())
    model = CJS.constrain(phi="~ (1 | individual)", p="~ (1 | individual)")
    values = {"phi": 0.5, "p": 0.5, "sd_phi_individual": 1.5, "sd_p_individual": 2}
    assert model.loglik(SMALL, values) == pytest.approx(exact, abs=3e-3)


def test_site_effects_are_near_the_exact_integral_with_its_conditional_modes():
    alive, n = np.array([50, 71, 88, 95, 62, 110]), 120
    data = me.Histories(["11"] * 6 + ["10"] * 6, [*alive, *(n - alive)], {"site": list("abcdef") * 2})

    def chance(k, mean, sd, z):
        return np.exp(k * special.log_expit(mean + sd * z) + (n - k) * special.log_expit(-mean - sd * z) + 70)

    def cost(x):
        return -sum(np.log(normal_mean(lambda z, k=k: chance(k, *x, z))) - 70 for k in alive)

    exact = optimize.minimize(cost, [0.7, 0.8], method="Nelder-Mead", options={"xatol": 1e-3})
    fit = FATES.constrain(S="~ (1 | site)").fit(data)
    mean, sd = special.logit(value(fit, "S", effects=False)[0]), value(fit, "sd_S_site")[0]
    assert (mean, sd, fit.neg2loglik / 2) == pytest.approx((*exact.x, exact.fun), abs=0.02)
    survival = fit.estimates("S")["estimate"]
    assert (alive - n * survival).tolist() == pytest.approx(
        (special.logit(survival) - mean) / sd**2, abs=1e-6
    )


def at_sites(n_sites, each, occasions):
    cohorts = np.arange(n_sites * each) % each % (occasions - 1)
    histories = ["0" * c + "1" + "0" * (occasions - 1 - c) for c in cohorts]
    return me.Histories(histories, covariates={"site": np.repeat([f"s{k}" for k in range(n_sites)], each)})


@pytest.mark.parametrize(
    ("phi", "p", "sweeps"),
    [
        ("~ (1 | site)", "~ (1 | site)", 2),
        ("~ (1 | site) + (1 | time)", "~ (1 | site)", 5),
        ("~ (1 | site:time)", "~ (1 | individual)", 3),
    ],
)
def test_sparse_laplace_equals_the_dense_formula_and_its_own_differences(phi, p, sweeps):
    data = CJS.simulate(at_sites(6, 15, 4), {"phi": 0.7, "p": 0.6}, seed=1)
    problem = CJS.constrain(phi=phi, p=p)._compile(data, nodes=7)
    marginal, loglik = Marginal(problem), problem.likelihood.value_and_gradient
    fixed = np.linspace(0.5, -0.5, marginal.size)

    def slope(u):
        return u - loglik(np.append(fixed, u))[1][marginal.size :]

    mode = optimize.root(slope, np.zeros(problem.size - marginal.size), tol=1e-12).x
    curvature = optimize.approx_fprime(mode, slope, 1e-7)
    dense = loglik(np.append(fixed, mode))[0] - mode @ mode / 2 - np.linalg.slogdet(curvature)[1] / 2
    function = marginal.surface.function
    differences = [
        (function(fixed + h)[0] - function(fixed - h)[0]) / 2e-4 for h in 1e-4 * np.eye(len(fixed))
    ]
    assert function(fixed)[0] == pytest.approx(dense, abs=1e-5)
    assert function(fixed)[1] == pytest.approx(differences, abs=1e-4)
    assert marginal._laplace._layout.sweeps.shape[1] == sweeps


@pytest.mark.parametrize(("grouping", "each"), [("site", 30), ("individual", 60)])
def test_simulation_recovers_the_truth(grouping, each):
    model = CJS.constrain(p=f"~ (1 | {grouping})")
    truth = {"phi": 0.8, "p": 0.4, f"sd_p_{grouping}": 0.9}
    fit = model.fit(model.simulate(at_sites(60, each, 7), truth, seed=2), starts=1)
    for name, true in truth.items():
        estimate, se = value(fit, name, effects=False)
        assert abs(estimate - true) < 3 * se < 0.4


@pytest.mark.slow
def test_intervals_cover_the_truth_and_each_site_its_own_value():
    generator, model, covered = np.random.default_rng(0), CJS.constrain(phi="~ (1 | site)"), []
    blank, names = at_sites(30, 40, 6), [f"s{k}" for k in range(30)]
    for seed in range(40):
        own = dict(zip(names, special.expit(0.8 + 0.6 * generator.normal(size=30)), strict=True))
        data = CJS.constrain(phi="~ site").simulate(blank, {"phi": own, "p": 0.6}, seed=seed)
        fit = model.fit(data, starts=1)
        sites, mean, sd = (
            fit.estimates("phi"),
            fit.estimates("phi", effects=False),
            fit.profile("sd_phi_site"),
        )
        pairs = [(sites, sites["site"].map(own)), (mean, special.expit(0.8)), (sd, 0.6)]
        covered.append([((table["lower"] < x) & (x < table["upper"])).mean() for table, x in pairs])
    assert np.mean(covered, axis=0) == pytest.approx(0.95, abs=0.1)
