"""A removal experiment and a count model, whose answers can be had by brute force."""

import autograd.numpy as anp
import cloudpickle
import numpy as np
import pytest
from scipy import stats
from scipy.special import betaln, gammaln, softmax, xlogy

import multievent as me

P, RATE = me.probability("p"), me.positive("rate")


def removed(catches):
    rows = ["".join("1" if t == k else "0" for t in range(len(catches))) for k in range(len(catches))]
    return me.Histories(rows, counts=catches)


def catches_of(data):
    return data.counts @ (np.array(data.codes)[data.events] == "1")


def removal_loglik(catches, N, p):
    n = catches.sum()
    caught = anp.sum(catches * anp.log(p) + (n - catches.cumsum()) * anp.log(1 - p))
    return gammaln(N + 1) - gammaln(N - n + 1) + caught + (N - n) * anp.sum(anp.log(1 - p))


def removal_simulate(rng, design, N, p):
    return removed(rng.multinomial(N, [*(p * np.append(1, np.cumprod(1 - p)[:-1])), 0])[:-1])


REMOVAL = me.CustomModel(
    [P],
    removal_loglik,
    simulate=removal_simulate,
    prepare=catches_of,
    by_occasion=["p"],
    whole=me.WholeNumber("N"),
)
CATCHES = np.array([40, 22, 15, 9])
DATA = removed(CATCHES)


def by_size(catches):
    """Every N, with the animals caught and the escapes."""
    sizes = np.arange(catches.sum(), catches.sum() + 10_001)
    return sizes, catches.sum(), len(catches) * sizes - catches.cumsum().sum()


def profile(catches):
    sizes, n, escapes = by_size(catches)
    p = n / (n + escapes)
    return sizes, p, gammaln(sizes + 1) - gammaln(sizes - n + 1) + xlogy(n, p) + xlogy(escapes, 1 - p)


def counts_of(data):
    return np.repeat(np.array(data.codes, int)[data.events], data.counts.astype(int), axis=0)


def poisson_loglik(counts, rate):
    return anp.sum(counts * anp.log(rate) - rate)


def poisson_simulate(rng, design, rate):
    return me.Histories(rng.poisson(rate, (len(design), design.n_occasions)))


POISSON = me.CustomModel(
    [RATE], poisson_loglik, simulate=poisson_simulate, prepare=counts_of, each_group=True
)


@pytest.mark.parametrize("catches", [CATCHES, np.array([30, 4, 1, 0]), np.array([400, 370, 310])])
def test_fit_and_interval_equal_a_search_of_every_whole_number(catches):
    fit, (sizes, p, logs) = REMOVAL.fit(removed(catches), starts=1), profile(catches)
    assert (fit.converged, fit.rank, fit.names) == (True, 2, ["p", "N"])
    assert fit.neg2loglik == pytest.approx(-2 * logs.max(), abs=1e-6)
    assert fit.estimates("p")["estimate"].item() == pytest.approx(p[logs.argmax()], abs=1e-5)
    for level, c_hat in ((0.95, 1), (0.8, 2)):
        inside = sizes[logs >= logs.max() - c_hat * stats.chi2.ppf(level, 1) / 2]
        row = fit.with_c_hat(c_hat).estimates("N", level=level).iloc[0]
        assert (row.estimate, row.lower, row.upper) == (sizes[logs.argmax()], inside[0], inside[-1])
        assert row.status == ("estimable" if logs.argmax() else "boundary")


def test_standard_errors_allow_for_the_whole_number():
    fit, (_, p, logs) = REMOVAL.fit(DATA, starts=1), profile(CATCHES)
    best = logs.argmax()
    variance = -1 / np.diff(logs, 2)[best - 1]
    assert fit.estimates("N")["se"].item() == pytest.approx(variance**0.5, rel=0.01)
    known = REMOVAL.constrain(N=86 + int(best)).fit(DATA, starts=1)
    assert (known.rank, known.neg2loglik) == (1, pytest.approx(fit.neg2loglik))
    total = known.estimates("p")["se"].item() ** 2 + np.gradient(p)[best] ** 2 * variance
    assert fit.estimates("p")["se"].item() == pytest.approx(total**0.5, rel=0.01)


def test_a_likelihood_that_rises_for_ever_has_not_converged():
    fit = REMOVAL.fit(removed(np.array([10, 20, 30])), starts=1)
    assert not fit.converged
    assert "no finite maximum" in str(fit)


@pytest.mark.parametrize(("method", "top"), [("auto", None), ("auto", 110), ("nuts", None)])
def test_posterior_equals_its_closed_form(method, top):
    sizes, n, escapes = by_size(CATCHES)
    prior = -np.log(sizes) if top is None else np.where(sizes <= top, 0, -np.inf)
    exact = softmax(prior + gammaln(sizes + 1) - gammaln(sizes - n + 1) + betaln(n + 1, escapes + 1))
    priors = {} if top is None else {"N": me.priors.uniform(0, top)}
    options = {"chains": 1, "draws": 400, "warmup": 100} if method == "nuts" else {"chains": 2}
    posterior, slack = (
        REMOVAL.sample(DATA, priors=priors, method=method, **options),
        12 if method == "nuts" else 1,
    )
    assert ("importance resampling" in str(posterior)) == (method == "auto")
    found = posterior.distribution()["probability"].cumsum()
    assert np.abs(found - exact.cumsum()[: len(found)]).max() < 0.006 * slack
    mean = exact @ ((n + 1) / (n + escapes + 2))
    assert posterior.estimates("p")["estimate"].item() == pytest.approx(mean, abs=0.001 * slack)
    drawn = np.corrcoef(posterior.draws("N").ravel(), posterior.draws("p").ravel())[0, 1]
    assert drawn < -0.5
    assert np.median(posterior.draws("N")) == pytest.approx(
        sizes[np.searchsorted(exact.cumsum(), 0.5)], abs=2
    )


@pytest.mark.parametrize(
    "loglik",
    [
        lambda data, a, b: -50 * (a**2 - 0.5) ** 2 - b**2,
        lambda data, a, b: -(a**2) / 2 - 200 * (b - a**2) ** 2,
    ],
    ids=["two peaks", "banana"],
)
def test_an_awkward_posterior_goes_to_nuts(loglik):
    model = me.CustomModel([me.real("a"), me.real("b")], loglik)
    assert "failed its checks" in model.sample(DATA, chains=1, draws=10, warmup=20)._notes[0]


def test_groups_have_their_own_values():
    model, design = POISSON.constrain(rate="~ site"), me.Design(3, 200, groups={"site": ["a", "b"]})
    data = model.simulate(design, {"rate": {"a": 1, "b": 3}}, seed=0)
    means = [counts_of(data.take(data.covariates["site"] == site)).mean() for site in "ab"]
    assert means == pytest.approx([1, 3], abs=0.2)
    table = cloudpickle.loads(cloudpickle.dumps(model)).fit(data, starts=1).estimates("rate")
    assert table["estimate"].tolist() == pytest.approx(means)
    assert table["se"].tolist() == pytest.approx(np.sqrt(np.array(means) / 600), rel=1e-4)


def test_a_product_is_redundant_with_or_without_a_simulator():
    def loglik(counts, rate, p):
        return poisson_loglik(counts, rate * p)

    def simulate(rng, design, rate, p):
        return poisson_simulate(rng, design, rate * p)

    model = me.CustomModel(
        [RATE, P], loglik, simulate=simulate, prepare=counts_of, derived={"mean": RATE * P}
    )
    report = model.identifiability(me.Design(2, 20))
    assert report.table["status"].tolist() == ["redundant", "redundant", "estimable"]
    assert model.fix("p", 0.5).identifiability(me.Design(2, 20)).deficiency == 0
    assert (
        me.CustomModel([RATE, P], loglik, prepare=counts_of).identifiability(me.Histories(["13", "20"])).rank
        == 1
    )


def test_removal_with_a_free_chance_on_each_occasion_is_redundant():
    assert REMOVAL.identifiability(me.Design(4)).deficiency == 0
    fit = REMOVAL.constrain(p="~ time").fit(DATA, starts=1)
    assert (fit.n_parameters, fit.rank) == (5, 4)
    assert fit.estimates("N")[["se", "lower", "upper"]].isna().all(axis=None)
    assert set(fit.estimates("p")["status"]) == {"redundant"}


@pytest.mark.slow
def test_the_bootstrap_simulates():
    fit = REMOVAL.fit(removed(10 * CATCHES), starts=1)
    found = fit.bootstrap("N", replicates=40, workers=1)
    assert found["se"].item() == pytest.approx(fit.estimates("N")["se"].item(), rel=0.35)
    with pytest.raises(me.FitError, match="parametric"):
        fit.bootstrap("N", method="animals")


def test_a_study_knows_the_whole_number():
    table = me.study(
        REMOVAL,
        me.Design(4),
        {"p": 0.5},
        scenarios={"N": [200, 400]},
        quantities="N",
        replicates=2,
        workers=1,
    ).table
    assert table["truth"].tolist() == [200, 400]
    assert table["mean"].tolist() == pytest.approx([200, 400], rel=0.1)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: REMOVAL.loglik(DATA, {"p": 0.5}), "No value is given for N"),
        (lambda: REMOVAL.loglik(DATA, {"p": 0.5, "N": 99.5}), "whole number"),
        (lambda: REMOVAL.constrain(N="~ time"), "no formula"),
        (lambda: REMOVAL.simulate(me.Design(3, 50), {"p": 0.5, "N": 60}), "population of 50, not 60"),
        (lambda: REMOVAL.constrain(p="~ sex").fit(DATA.with_covariates(sex=list("mfmf"))), "vary by group"),
        (lambda: REMOVAL.constrain(p="~ x").fit(DATA.with_covariates(x=[0.1, 0.2, 0.7, 2])), "vary by group"),
        (lambda: REMOVAL.constrain(p="~ (1 | individual)").fit(DATA), "individual effect"),
        (lambda: REMOVAL.constrain(p="~ age").fit(DATA), "cannot let p vary by age"),
        (lambda: REMOVAL.sample(DATA, priors={"N": me.priors.uniform(0, 50)}), "86 or more"),
        (lambda: POISSON.constrain(rate="~ time").fit(DATA), "cannot let rate vary by time"),
        (lambda: me.CustomModel([RATE], poisson_loglik).simulate(me.Design(2), {"rate": 1}), "no simulator"),
        (lambda: me.CustomModel([RATE], lambda data, rate: rate * np.ones(2)).fit(DATA), "one number"),
        (lambda: me.CustomModel(["p"], poisson_loglik), "must list symbols"),
        (lambda: me.expected_values(POISSON, me.Design(2), {"rate": 1}), "Use me.study"),
    ],
)
def test_mistakes_are_named(action, message):
    with pytest.raises(me.MultieventError, match=message):
        action()
