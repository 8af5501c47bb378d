import numpy as np
import pytest
import sympy as sp
from scipy import optimize, special, stats

import multievent as me
from multievent.inference.profile import profile_curve

CJS = me.load_model("cjs")
S = me.probability("S")
FATES = me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[S, 1 - S], [0, 1]], [[0, 1], [1, 0]])
CUT = stats.chi2.ppf(0.95, 1)


def fates(alive, n):
    return me.Histories(["11", "10"], [alive, n - alive])


def binomial_deviance(alive, n, s):
    return 2 * (stats.binom.logpmf(alive, n, alive / n) - stats.binom.logpmf(alive, n, s))


def binomial_limits(alive, n, cut=CUT):
    def limit(end):
        return optimize.brentq(lambda s: binomial_deviance(alive, n, s) - cut, alive / n, end, xtol=1e-15)

    return [limit(1e-15) if alive else 0, limit(1 - 1e-15) if alive < n else 1]


def limits(table):
    return table[["lower", "upper"]].to_numpy().ravel().tolist()


@pytest.mark.parametrize("link", ["logit", "identity", "cloglog", "log"])
@pytest.mark.parametrize(
    ("alive", "n"), [(7, 20), (1, 3), (0, 15), (15, 15), (0, 1_000_000), (39_999, 40_000)]
)
def test_the_interval_of_a_binomial_is_exact(alive, n, link):
    table = FATES.with_links(S=link).fit(fates(alive, n), starts=1).profile("S")
    exact = np.array(binomial_limits(alive, n))
    assert limits(table) == pytest.approx(exact, abs=1e-4 * (exact[1] - exact[0]))


def test_level_and_c_hat_move_the_cut_off():
    fit = FATES.fit(fates(7, 20)).with_c_hat(2.5)
    table = fit.profile("S", level=0.8)
    assert limits(table) == pytest.approx(binomial_limits(7, 20, 2.5 * stats.chi2.ppf(0.8, 1)), abs=1e-6)
    assert list(table) == list(fit.estimates("S"))


@pytest.mark.parametrize("alive", [7, 20])
def test_a_derived_interval_is_the_image_of_its_parameters(alive):
    model = FATES.derive(life=1 / (1 - S), centred=10 * S - 5, double=2 * S, hazard=-sp.log(S))
    fit, (low, high) = model.fit(fates(alive, 20)), binomial_limits(alive, 20)
    assert limits(fit.profile("life")) == pytest.approx(
        [1 / (1 - low), 1 / (1 - high) if high < 1 else np.inf], 1e-4
    )
    curve = profile_curve(fit, "double", level=0.95, points=2)["value"]
    assert [curve.min(), curve.max()] == pytest.approx([2 * low, 2 * high], 1e-4)
    if alive < 20:
        assert limits(fit.profile("centred")) == pytest.approx([10 * low - 5, 10 * high - 5], 1e-4)
    assert limits(fit.profile("hazard")) == pytest.approx([-np.log(high), -np.log(low)], abs=1e-5)


def test_a_share_of_a_multinomial_has_the_binomial_interval():
    a, b = sp.symbols("a b")
    model = me.Model(["x"], ["0", "1", "2"], [1], [[1]], [[1 - a - b, a, b]], condition="none")
    fit = model.derive(both=a + b).fit(me.Histories(["00", "10", "11"], [5, 4, 3]))
    for name, count in {"a": 10, "b": 0, "both": 10}.items():
        assert limits(fit.profile(name)) == pytest.approx(binomial_limits(count, 24), abs=1e-5)


@pytest.fixture(scope="module")
def by_time():
    data = CJS.simulate(me.Design(5, releases=25), {"phi": 0.7, "p": [0.6, 0.98, 0.7, 0.6]}, seed=3)
    return CJS.constrain(phi="~ time", p="~ time").fit(data)


def test_refitting_with_the_value_fixed_at_a_limit_gives_the_cut_off(by_time):
    assert "boundary" in set(by_time.estimates("p")["status"])
    for name in ("phi", "p"):
        for row in by_time.profile(name).dropna(subset="lower").itertuples():
            for end in {row.lower, row.upper} - {1.0}:
                fixed = by_time.model.fix(name, end, time=row.time).fit(by_time.data, starts=2, workers=1)
                assert fixed.neg2loglik - by_time.neg2loglik == pytest.approx(CUT, abs=1e-3)


def test_redundant_and_fixed_values_have_no_interval(by_time):
    last = by_time.profile("phi", rows=-1)
    assert last["status"].tolist() == ["redundant"] and np.isnan(limits(last)).all()
    fixed = CJS.constrain(p=0.9).fit(by_time.data)
    assert np.isnan(limits(fixed.profile("p"))).all()
    with pytest.raises(me.FitError, match="fixed"):
        profile_curve(fixed, "p")


def test_the_curve_is_the_deviance_and_is_flat_where_redundant(by_time):
    curve = profile_curve(FATES.fit(fates(7, 20)), "S", 0)
    assert curve["deviance"].tolist() == pytest.approx(binomial_deviance(7, 20, curve["value"]), abs=1e-6)
    assert curve["value"].iloc[[0, -1]].tolist() == pytest.approx(binomial_limits(7, 20, 6.6349), abs=1e-3)
    flat = profile_curve(by_time, "phi", 3, points=15)
    assert np.ptp(flat["value"][flat["deviance"] < 1e-4]) > 0.25


def test_abundance_under_the_full_likelihood_matches_its_closed_form():
    data = me.Histories(["100", "010", "001", "110", "011", "111"], [12, 10, 9, 5, 4, 2])

    def deviance(size):
        share = 55 / (3 * size)
        orderings = special.gammaln(size + 1) - special.gammaln(size - 41)
        return -2 * (orderings + 55 * np.log(share) + (3 * size - 55) * np.log1p(-share))

    best = optimize.minimize_scalar(deviance, bounds=(42, 500))
    exact = [optimize.brentq(lambda size: deviance(size) - best.fun - CUT, best.x, end) for end in (42, 500)]
    assert limits(me.load_model("closed", likelihood="full").fit(data).profile("abundance")) == pytest.approx(
        exact, 1e-5
    )
    with pytest.raises(me.FitError, match="Horvitz-Thompson.*bootstrap"):
        me.load_model("closed").fit(data).profile("abundance")


def test_a_prediction_has_the_interval_of_the_animal_with_that_covariate():
    mass = np.linspace(-2, 2, 41)
    alive = np.random.default_rng(0).random(41) < special.expit(mass)
    fit = FATES.constrain(S="~ mass").fit(
        me.Histories(np.where(alive, "11", "10").tolist(), None, {"mass": mass})
    )

    def deviance(s):
        def cost(slope):
            return (
                -2 * stats.bernoulli.logpmf(alive, special.expit(special.logit(s) + slope * (mass - 1))).sum()
            )

        return optimize.minimize_scalar(cost, bounds=(-3, 5)).fun - fit.neg2loglik

    ends = limits(fit.profile("S", at={"mass": [1]}))
    assert [deviance(end) for end in ends] == pytest.approx([CUT, CUT], abs=1e-4)
    assert limits(fit.profile("S", rows=30)) == pytest.approx(ends, abs=1e-6)


def test_a_deviation_is_profiled_on_the_marginal_likelihood():
    model = CJS.constrain(phi="~ (1 | time)")
    data = model.simulate(me.Design(8, releases=200), {"phi": 0.6, "p": 0.7, "sd_phi_time": 0.8}, seed=1)
    fit = model.fit(data)
    for end in limits(fit.profile("sd_phi_time")):
        assert model.constrain(sd_phi_time=end).fit(data).neg2loglik - fit.neg2loglik == pytest.approx(
            CUT, abs=1e-3
        )
    with pytest.raises(me.FitError, match="effects=False"):
        fit.profile("phi")


def test_bad_requests_are_refused(by_time):
    for options, message in [({"rows": 9}, "no row 9"), ({"level": 95}, "level"), ({"at": 3}, "at=")]:
        with pytest.raises(me.FitError, match=message):
            by_time.profile("phi", **options)
    with pytest.raises(me.FitError, match="not converged"):
        by_time.model.fit(by_time.data, starts=1, max_iterations=1).profile("phi")


def test_a_fit_at_a_local_optimum_is_exposed():
    x = me.real("x")
    chance = 0.1 + 0.2 * sp.exp(-((x - 1) ** 2)) + 0.3 / (1 + sp.exp(4 * x + 4))
    model = me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[chance, me.REST], [0, 1]], [[0, 1], [1, 0]])
    with pytest.raises(me.FitError, match="local optimum"):
        model.fit(fates(3, 6), starts=1, start={"x": 1}).profile("x")


def test_a_second_optimum_within_the_cut_off_stretches_the_interval():
    x = me.real("x")
    chance = 0.02 + 0.48 * sp.exp(-((x - 1.5) ** 2)) + 0.43 * sp.exp(-((x + 1.5) ** 2))
    model = me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[chance, me.REST], [0, 1]], [[0, 1], [1, 0]])
    ends = limits(model.fit(fates(55, 100), starts=8, workers=1).profile("x"))
    rise = [binomial_deviance(55, 100, float(chance.subs(x, end))) for end in ends]
    assert ends[0] < -1.5 and ends[1] > 1.5
    assert rise == pytest.approx([CUT + binomial_deviance(55, 100, 0.50005)] * 2, abs=0.01)
