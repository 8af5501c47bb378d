"""The sampler against posteriors that are known exactly."""

import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special, stats

import multievent as me
from multievent.inference.bayes import statistics
from multievent.inference.bayes.guide import guide_for
from multievent.inference.bayes.prior import LogPrior
from multievent.inference.bayes.target import Target
from tests.inference.test_bayes_priors import jacobian, sites

P = me.priors
CJS = me.load_model("cjs")
QUICK = {"chains": 2, "draws": 1500, "warmup": 200, "workers": 1}
p = sp.Symbol("p")
CLOSED = me.Model(["here"], ["0", "1"], [1], [[1]], [[1 - p, p]], condition="seen")


def assert_follows(draws, cdf):
    """At five quantiles, within four Monte Carlo standard errors."""
    draws = draws.reshape(*draws.shape[:2], 1)
    for share in (0.05, 0.25, 0.5, 0.75, 0.95):
        below = cdf(draws) <= share
        error = statistics.mcse(below.astype(float))[0]
        assert error < 0.03
        assert below.mean() == pytest.approx(share, abs=4 * error)


def grid_cdf(grid, density):
    return lambda x: np.interp(x, grid, (np.cumsum(density) - density / 2) / density.sum())


def test_known_fates_have_a_beta_posterior():
    data = me.Histories(["111", "110", "100"], counts=[9, 2, 1])
    posterior = (
        CJS.constrain(p=1.0)
        .derive(life=1 / (1 - sp.Symbol("phi")))
        .sample(data, priors={"phi": P.beta(3, 2)}, **QUICK | {"draws": 4000})
    )
    exact, row = stats.beta(3 + 20, 2 + 3), posterior.estimates("phi", level=0.8).iloc[0]
    assert_follows(posterior.draws("phi"), exact.cdf)
    tail = optimize.minimize_scalar(lambda t: exact.ppf(t + 0.8) - exact.ppf(t), bounds=(0, 0.2)).x
    grid = np.linspace(0, 1, 10_001)
    assert row["estimate"] == pytest.approx(exact.mean(), abs=4 * row["mcse"])
    assert [row["se"], row["median"]] == pytest.approx([exact.std(), exact.median()], abs=0.005)
    assert [row["lower"], row["upper"]] == pytest.approx(exact.interval(0.8), abs=0.008)
    assert [row["hpd_lower"], row["hpd_upper"]] == pytest.approx(exact.ppf([tail, tail + 0.8]), abs=0.015)
    assert row["mode"] == pytest.approx(22 / 26, abs=0.02)
    assert row["overlap"] == pytest.approx(
        np.minimum(exact.pdf(grid), stats.beta.pdf(grid, 3, 2)).mean(), abs=0.04
    )
    assert posterior.converged
    assert_follows(posterior.draws("life"), lambda x: exact.cdf(1 - 1 / x))
    fixed = posterior.estimates("p").iloc[0]
    assert list(fixed[["estimate", "se", "lower", "upper", "mode", "status"]]) == [1, 0, 1, 1, 1, "fixed"]


@pytest.mark.parametrize("on_coefficients", [False, True])
def test_cjs_agrees_with_numerical_integration(on_coefficients):
    counts = {"111": 6, "110": 5, "101": 4, "100": 15, "011": 7, "010": 13}
    grid = (np.arange(600) + 0.5) / 600
    phi, p = np.meshgrid(grid, grid, indexing="ij")
    again, missed = phi * p, phi * (1 - p)
    chances = [again**2, again * (1 - again), missed * again, 1 - again - missed * again, again, 1 - again]
    density = np.prod([chance**n for chance, n in zip(chances, counts.values(), strict=True)], axis=0)
    priors = {"phi": P.uniform(0.5, 1), "p": P.beta(2, 2)}
    if on_coefficients:
        priors = {"phi.intercept": P.normal(1, 1), "p.intercept": P.uniform(-2, 1)}
        density *= stats.norm.pdf(special.logit(phi), 1) / (phi * (1 - phi))
        density *= stats.uniform.pdf(special.logit(p), -2, 3) / (p * (1 - p))
    else:
        density *= (phi > 0.5) * p * (1 - p)
    posterior = CJS.sample(me.Histories(list(counts), counts=list(counts.values())), priors=priors, **QUICK)
    assert_follows(posterior.draws("phi"), grid_cdf(grid, density.sum(axis=1)))
    assert_follows(posterior.draws("p"), grid_cdf(grid, density.sum(axis=0)))


def test_movements_have_a_dirichlet_posterior():
    posterior = sites().sample(me.Histories(["AA", "AB", "AC", "BA", "CA"], counts=[5, 3, 1, 1, 1]), **QUICK)
    assert_follows(posterior.draws("psi")[:, :, 0], stats.beta(1 + 3, 2 + 6).cdf)
    assert_follows(posterior.draws("psi")[:, :, :2].sum(axis=2), stats.beta(2 + 4, 1 + 5).cdf)


@pytest.mark.parametrize("nothing", [me.Design(5, releases=10), me.Histories(["11011"], counts=[0])])
def test_no_data_give_the_prior(nothing):
    model = CJS.constrain(phi="~ 1 + (1 | time)", p="~ Time")
    priors = {
        "phi": P.uniform(0.5, 1),
        "sd_phi_time": P.uniform(0, 10),
        "p.intercept": P.normal(1, 3),
        "p.slopes": P.normal(0, 2, lower=-1, upper=5),
    }
    posterior = model.sample(nothing, priors=priors, **QUICK)
    mean, sd = posterior.draws("phi", effects=False), posterior.draws("sd_phi_time")
    logits = special.logit(posterior.draws("p"))
    slope = logits[:, :, 1] - logits[:, :, 0]
    assert_follows(mean, stats.uniform(0.5, 0.5).cdf)
    assert_follows(sd, stats.uniform(0, 10).cdf)
    assert_follows(
        (special.logit(posterior.draws("phi")[:, :, :1]) - special.logit(mean)) / sd, stats.norm.cdf
    )
    assert_follows(slope, stats.truncnorm(-0.5, 2.5, 0, 2).cdf)
    assert_follows(logits[:, :, 0] - slope, stats.norm(1, 3).cdf)
    assert (posterior.coefficients["overlap"] > 0.9).all()
    assert "there are no data" in str(posterior)


def test_abundance_is_that_of_the_full_likelihood_under_one_over_n():
    data = me.Histories(["100", "010", "001", "110", "011", "111"], counts=[7, 6, 8, 4, 3, 2])
    posterior, size = CLOSED.sample(data, **QUICK | {"draws": 3000}), np.arange(30, 3000)
    log_mass = special.gammaln(size) - special.gammaln(size - 29) + special.betaln(41 + 1, 3 * size - 41 + 1)
    draws = posterior.draws("abundance")
    assert draws.min() >= 30 and (draws % 1 == 0).all()
    spread = draws + np.random.default_rng(0).uniform(-1, 0, draws.shape)
    assert_follows(spread, lambda x: np.interp(x, size, np.cumsum(special.softmax(log_mass))))
    assert posterior.estimates("abundance")["estimate"][0] == pytest.approx(draws.mean())


def test_year_effects_agree_with_numerical_integration():
    released, survived = np.array([60, 60, 60, 60]), np.array([51, 30, 42, 20])
    histories = [f"{'0' * t}1{end}{'.' * (3 - t)}" for t in range(4) for end in "10"]
    data = me.Histories(histories, counts=np.column_stack([survived, released - survived]).ravel())
    priors = {"phi": P.uniform(0.2, 1), "sd_phi_time": P.uniform(0, 3)}
    posterior = CJS.constrain(phi="~ 1 + (1 | time)", p=1.0).sample(data, priors=priors, **QUICK)
    means, sds, logits = (
        0.2 + 0.8 * (np.arange(100) + 0.5) / 100,
        3 * (np.arange(100) + 0.5) / 100,
        np.linspace(-4, 5, 600),
    )
    binomials = stats.binom.pmf(survived, released, special.expit(logits)[:, None])
    density = (stats.norm.pdf(logits, special.logit(means)[:, None, None], sds[:, None]) @ binomials).prod(
        axis=2
    )
    assert_follows(posterior.draws("phi", effects=False), grid_cdf(means, density.sum(axis=1)))
    assert_follows(posterior.draws("sd_phi_time"), grid_cdf(sds, density.sum(axis=0)))


def test_the_guide_is_an_exact_change_of_variables():
    design = me.Design(5, releases=60)
    data = CJS.simulate(design, {"phi": 0.8, "p": 0.6}, seed=1)
    model = CJS.constrain(phi="~ Time + (1 | time) + (1 | cohort)", p="~ 1 + (1 | time)", sd_phi_cohort=0.4)
    problem = model._compile(data)
    prior = LogPrior(problem)
    target = Target(prior, guide_for(problem, prior, prior.centre()), problem.likelihood)
    assert len(target.guide.spans) == 3 and target.guide.information.max() > 1
    plain, fused, general = (
        prior.with_likelihood(problem.likelihood.value_and_gradient),
        target.density(),
        target.general_density(),
    )

    def unguided(point):
        return prior.from_free(target.to_free(point))

    for point in np.random.default_rng(0).normal(0, 0.6, (3, prior.size)):
        expected = plain(unguided(point))[0] + np.linalg.slogdet(jacobian(unguided, point))[1]
        for density in (fused, general):
            assert density(point)[0] == pytest.approx(expected, abs=1e-6)
            assert density(point)[1] == pytest.approx(
                jacobian(lambda x, f=density: f(x)[0], point), rel=1e-5, abs=1e-5
            )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The prior")
def test_simulation_based_calibration():
    """Talts et al. (2018): values drawn from the prior have uniform ranks among their posterior's draws."""
    model, design = CJS.constrain(phi="~ 1 + (1 | time)"), me.Design(6, releases=40)
    priors = {"phi": P.uniform(0.5, 0.95), "p": P.beta(5, 4), "sd_phi_time": P.half_normal(0.7)}
    generator, ranks = np.random.default_rng(1), []
    for run in range(200):
        mean, p, sd = generator.uniform(0.5, 0.95), generator.beta(5, 4), abs(generator.normal(0, 0.7))
        phi = special.expit(special.logit(mean) + sd * generator.normal(size=5))
        data = CJS.constrain(phi="~ time").simulate(design, {"phi": list(phi), "p": p}, seed=run)
        posterior = model.sample(data, priors=priors, chains=1, draws=495, warmup=200, seed=run, workers=1)
        draws = [posterior.draws("phi", effects=False), *map(posterior.draws, ["p", "sd_phi_time", "phi"])]
        ranks.append((np.dstack(draws)[0, ::5] < [mean, p, sd, *phi]).sum(axis=0))
    for own in np.transpose(ranks):
        assert stats.chisquare(np.bincount(own // 10, minlength=10)).pvalue > 0.001
        assert own.mean() == pytest.approx(49.5, abs=3.5 * 28.9 / np.sqrt(len(own)))
