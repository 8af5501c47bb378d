import autograd
import autograd.numpy as anp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, gammaln, logsumexp
from scipy.stats import qmc

import multievent as me
from multievent_hair_snare.likelihood import Likelihood
from multievent_hair_snare.samples import Samples
from multievent_hair_snare.simulation import simulate_samples
from tests.plugins.hair_snare.oracles import enumerated, in_logarithms

TINY = [
    Samples([[1, 0, 2], [0, 1, 0]], [3, 2, 3], [2, 1, 2]),
    Samples([[0, 1, 1], [0, 0, 1]], [3, 2, 4], [1, 2, 2]),  # Nobody is identified at first.
    Samples([[2, 0, 0]], [2, 0, 3], [2, 0, 0]),  # An occasion without samples.
    Samples([[1], [2]], [6], [4]),
]


def simulated(abundance=250, seed=1, **changes):
    values = {"occasions": 6, "p": 0.5, "c": 0.3, "rate": 1.0, "retention": 0.6, "success": 0.8} | changes
    return simulate_samples(np.random.default_rng(seed), abundance=abundance, **values)


@pytest.mark.parametrize("samples", TINY)
def test_equals_enumeration(samples):
    values = np.random.default_rng(0).uniform(0.1, 0.9, (4, len(samples.collected)))
    values[2] *= 3
    expected = [enumerated(samples, size, *values, 0.7) for size in (4, 2, 3)]
    assert Likelihood(samples, 0.7).by_abundance([4, 2, 3], *values) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("samples", TINY[:3])
@pytest.mark.parametrize(
    "values",
    [
        (1.0, 0.3, 1.0, 0.5),
        (0.4, 0.0, 1.0, 0.5),
        (0.4, 1.0, 1.0, 0.5),
        (0.4, 0.3, 1.0, 1.0),
        ([0.4, 0.0, 0.4], [0.3, 0.0, 0.3], 1.0, 0.5),
    ],
)
def test_probabilities_of_zero_and_one(samples, values):
    expected = [enumerated(samples, size, *values, 0.7) for size in (2, 3, 4)]
    assert Likelihood(samples, 0.7).by_abundance([2, 3, 4], *values) == pytest.approx(expected, abs=1e-9)


def test_retention_adds_the_binomial_of_the_totals_genotyped():
    from scipy.stats import binom

    samples, point = simulated(), (250, 0.5, 0.3, 1.0, 0.8)
    difference = Likelihood(samples, 0.6).by_abundance(*point) - Likelihood(samples).by_abundance(*point)
    assert difference == pytest.approx(binom.logpmf(samples.genotyped, samples.collected, 0.6).sum())


def test_equals_mb_when_every_sample_is_identified():
    samples = simulated(retention=1, success=1)
    seen = samples.identified > 0
    animals, waited = len(seen), seen.argmax(axis=1).sum()
    recaptures, chances = seen.sum() - animals, 5 * animals - waited
    sizes, differences = np.arange(animals, 3000), []
    for p, c in [(0.5, 0.3), (0.01, 0.9), (0.95, 0.02)]:
        mb = gammaln(sizes + 1) - gammaln(sizes - animals + 1) + animals * np.log(p)
        mb += (waited + 6 * (sizes - animals)) * np.log1p(-p)
        mb += recaptures * np.log(c) + (chances - recaptures) * np.log1p(-c)
        differences.append(Likelihood(samples).by_abundance(sizes, p, c, 1.3, 1.0) - mb)
    assert np.ptp(differences) < 1e-8


@pytest.mark.parametrize("abundance, seed", [(15, 1), (60, 2), (250, 3), (250, 4), (2500, 5)])
def test_windows_lose_nothing_near_the_truth_or_far_from_it(abundance, seed):
    samples, rng = simulated(abundance, seed), np.random.default_rng(seed)
    likelihood = Likelihood(samples)
    sizes = likelihood.n_identified + np.linspace(0, 2 * abundance, 25).astype(int)
    points = [(0.5, 0.3, 1.0)]
    for spread in (2, 8)[: 1 if abundance > 250 else 2]:
        points.append((*expit(spread * rng.normal(size=(2, 6))), np.exp(rng.normal())))
    differences = [
        likelihood.by_abundance(sizes, *point, 0.8) - in_logarithms(samples, sizes, *point)
        for point in points
    ]
    assert np.ptp(differences) < 1e-7


@pytest.mark.parametrize("p", [0.5, 0.03])
def test_marginal_sums_every_abundance(p):
    likelihood, sizes = Likelihood(simulated(60)), np.arange(1, 3000)
    terms = likelihood.by_abundance(sizes, p, 0.3, 1.0, 0.8) - np.log(sizes)
    assert likelihood.marginal(p, 0.3, 1.0, 0.8) == pytest.approx(logsumexp(terms), abs=1e-9)
    exact = np.exp(terms - logsumexp(terms))[likelihood.n_identified - 1 :]
    value, chances = likelihood.conditional(p, 0.3, 1.0, 0.8)
    assert value == pytest.approx(logsumexp(terms), abs=1e-9)
    assert np.pad(chances, (0, len(exact) - len(chances))) == pytest.approx(exact, abs=1e-10)


def test_a_tail_beyond_the_table_is_left_out_not_folded_in():
    assert Likelihood(simulated(60)).conditional(1e-9, 0.3, 1.0, 0.8)[1].sum() < 1e-9


@pytest.mark.parametrize("target", ["marginal", "one", "many"])
@pytest.mark.parametrize("samples", [TINY[1], simulated(occasions=3)])
def test_gradients_equal_differences(samples, target):
    likelihood = Likelihood(samples)
    sizes = likelihood.n_identified + np.array([70, 0, 3, 900, 40])

    def function(x):
        values = (x[:3], x[3:6], x[6], x[7:])
        if target == "marginal":
            return 2 * likelihood.marginal(*values)
        if target == "one":
            return -likelihood.by_abundance(sizes[0], *values)
        return anp.dot(np.array([1, -2, 0, 0.1, 3]), likelihood.by_abundance(sizes, *values))

    point = np.array([0.4, 0.5, 0.3, 0.2, 0.35, 0.6, 1.2, 0.7])
    expected = [(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(8)]
    assert autograd.grad(function)(point) == pytest.approx(expected, rel=1e-6, abs=1e-5)


def test_second_derivatives_are_refused_not_zero():
    with pytest.raises(NotImplementedError):
        autograd.grad(autograd.grad(Likelihood(TINY[0]).marginal))(0.4, 0.3, 1.0, 0.5)


def test_impossible_points_and_bad_arguments():
    likelihood = Likelihood(TINY[0])
    assert likelihood.by_abundance(1, 0.4, 0.3, 1.0, 0.5) == -np.inf
    for values in [(np.nan, 0.3, 1, 0.5), (0.4, 1.1, 1, 0.5), (0.4, 0.3, np.inf, 0.5), (0.4, 0.3, 0, 0.5)]:
        assert likelihood.marginal(*values) == -np.inf
    with pytest.raises(me.ValuesError, match="whole number"):
        likelihood.by_abundance(2.5, 0.4, 0.3, 1.0, 0.5)
    with pytest.raises(me.ValuesError, match="`c`.*3 occasions"):
        likelihood.marginal(0.4, [0.3, 0.3], 1.0, 0.5)
    with pytest.raises(me.DataError, match="occasion 1, 2 of 3"):
        Likelihood(TINY[0], retention=1)
    with pytest.raises(me.DataError, match="No sample was identified"):
        Likelihood(Samples([[0, 0]], [1, 1], [0, 0]))


@pytest.fixture
def reference(reference_data):
    """The figures tested on these data come from a separate implementation of the same likelihood."""
    identified = np.loadtxt(reference_data / "hair_snare.csv", delimiter=",", skiprows=1)
    return Likelihood(Samples(identified, [191, 154, 142, 152, 134, 131], [133, 109, 106, 106, 92, 90]))


def test_reference_maximum(reference):
    def fit(size):
        objective = autograd.value_and_grad(lambda x: -reference.by_abundance(size, *x))
        bounds = [(0.1, 0.9), (0.1, 0.9), (0.5, 2), (0.1, 0.99)]
        return minimize(objective, [0.5, 0.3, 1, 0.8], jac=True, bounds=bounds, tol=1e-14)

    fits = {size: fit(size) for size in range(230, 251)}
    best = min(fits, key=lambda size: fits[size].fun)
    assert best == 240
    assert fits[best].x == pytest.approx([0.5169, 0.3374, 1.0138, 0.8412], abs=6e-5)


def test_reference_posterior(reference):
    grid = qmc.scale(qmc.Sobol(3, seed=0).random(4096), [0.33, 0.23, 0.75], [0.70, 0.45, 1.3])
    logs, chances = zip(*(reference.conditional(*point, 0.84) for point in grid), strict=True)
    posterior = np.exp(logs - logsumexp(logs)) @ np.array(
        [np.pad(own, (0, 1000 - len(own))) for own in chances]
    )
    order = np.argsort(-posterior)
    densest = reference.n_identified + order[: np.searchsorted(posterior[order].cumsum(), 0.95) + 1]
    assert (densest[0], densest.min(), densest.max()) == (240, 229, 254)
