"""The hair-snare likelihood, and the posterior of abundance by importance sampling, on simulated data."""

import time
import timeit
import tracemalloc
from functools import partial

import autograd
import autograd.numpy as anp
import numpy as np
from scipy import stats
from scipy.optimize import approx_fprime, minimize
from scipy.special import expit

from multievent_hair_snare.abundance import abundance_posterior
from multievent_hair_snare.likelihood import Likelihood
from multievent_hair_snare.simulation import simulate_samples
from tests.plugins.hair_snare.oracles import in_logarithms


def log_posterior(likelihood, point):
    """On (logit p, logit c, log rate), with flat priors on p, c and the rate. Success separates."""
    p, c = 1 / (1 + anp.exp(-point[0])), 1 / (1 + anp.exp(-point[1]))
    return likelihood.marginal(p, c, anp.exp(point[2]), 0.5) + anp.log(p * (1 - p) * c * (1 - c)) + point[2]


def direct_posterior(likelihood, draws=1024, seed=0):
    """Weigh quasi-random points from a t distribution at the mode. Also gives their effective number."""
    objective = autograd.value_and_grad(lambda point: -log_posterior(likelihood, point))
    mode = minimize(objective, np.zeros(3), jac=True, method="L-BFGS-B", bounds=[(-8, 8), (-8, 8), (-8, 3)]).x
    hessian = approx_fprime(mode, lambda point: objective(point)[1], 1e-4)
    root = 1.1 * np.linalg.cholesky(np.linalg.inv((hessian + hessian.T) / 2))
    uniform = stats.qmc.Sobol(4, seed=seed).random(draws)
    standard = stats.norm.ppf(uniform[:, :3]) / np.sqrt(stats.chi2.ppf(uniform[:, 3:], 4) / 4)
    points = mode + standard @ root.T
    log_weights = np.array([log_posterior(likelihood, point) for point in points])
    log_weights += 3.5 * np.log1p((standard**2).sum(axis=1) / 4)
    weights = np.exp(log_weights - log_weights.max())
    values = np.column_stack([expit(points[:, :2]), np.exp(points[:, 2])])
    return abundance_posterior(likelihood, values, weights=weights), weights.sum() ** 2 / (weights**2).sum()


def best_seconds(function, repeat=30):
    return min(timeit.repeat(function, number=1, repeat=repeat, timer=time.perf_counter))


def main():
    for abundance in (250, 2500):
        for scenario, p, c in [(1, 0.3, 0.5), (16, 0.7, 0.3)]:
            rng = np.random.default_rng(1)
            samples = simulate_samples(rng, abundance=abundance, occasions=6, p=p, c=c, rate=1, retention=0.5)
            likelihood = Likelihood(samples)
            kernel = best_seconds(partial(likelihood.marginal, p, c, 1.0, 1.0))
            traced = best_seconds(partial(autograd.grad(likelihood.marginal, (0, 1, 2)), p, c, 1.0, 1.0))
            plain = best_seconds(partial(in_logarithms, samples, [abundance], p, c, 1.0), 1)
            posterior = best_seconds(partial(direct_posterior, likelihood), 3)
            tracemalloc.start()
            direct_posterior(Likelihood(samples), 64)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(
                f"N {abundance}, scenario {scenario}: value and gradient {kernel * 1e6:.0f} us "
                f"({plain / kernel:.0f} times faster than the value without windows), through autograd "
                f"{traced * 1e6:.0f} us, posterior {posterior:.2f} s, peak allocation {peak / 1e6:.1f} MB"
            )


if __name__ == "__main__":
    main()
