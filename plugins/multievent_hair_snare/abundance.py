"""Abundance given draws of the other parameters, under the prior 1 / N.

With k animals ever caught and Q = P(never caught), N - k is negative binomial: the failures before k
successes of probability 1 - Q.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

import multievent as me
from multievent_hair_snare.likelihood import Likelihood
from multievent_hair_snare.samples import by_occasion

_NEGLIGIBLE = 1e-15


@dataclass(frozen=True, eq=False)
class AbundancePosterior:
    """P(N = abundance) for each listed abundance, and in `tail` the probability of all larger ones."""

    abundance: np.ndarray
    probability: np.ndarray
    tail: float

    @property
    def mode(self) -> int:
        return int(self.abundance[self.probability.argmax()])

    def hpd(self, level: float = 0.95) -> tuple[float, float]:
        """The ends of the most probable values that hold `level`; infinite if they reach the tail."""
        if not 0 < level < 1:
            raise me.ValuesError(f"`level` must lie between 0 and 1, not {level!r}.")
        order = np.argsort(-self.probability, kind="stable")
        chosen = self.abundance[order[: np.searchsorted(self.probability[order].cumsum(), level) + 1]]
        return float(chosen.min()), math.inf if chosen.max() == self.abundance[-1] else float(chosen.max())


def draw_abundance(
    rng: np.random.Generator, likelihood: Likelihood, p: ArrayLike, c: ArrayLike, rate: ArrayLike
) -> float:
    """One exact draw of N given the parameters."""
    caught, chances = likelihood.ever_caught(p, c, rate)
    count = rng.choice(caught, p=chances / chances.sum())
    never = _log_never_caught(likelihood, p)
    mean = rng.gamma(count) * math.exp(never) / -math.expm1(never)
    # numpy has no Poisson this large, and its spread would be under one part in ten million.
    return float(count + (rng.poisson(mean) if mean < 1e15 else round(mean)))


def abundance_posterior(
    likelihood: Likelihood,
    draws: Iterable[tuple[ArrayLike, ArrayLike, ArrayLike]],
    *,
    weights: ArrayLike | None = None,
) -> AbundancePosterior:
    """Average P(N given the parameters) over `draws` of (p, c, rate), with importance `weights` if any.

    This is far smoother than a histogram of draws of N, which matters for the mode and the interval.
    """
    listed = list(draws)
    shares = np.ones(len(listed)) if weights is None else np.asarray(weights, dtype=float)
    least = likelihood.n_identified
    probability = np.zeros(max(100 * least, 10_000))
    for (p, c, rate), share in zip(listed, shares / shares.sum(), strict=True):
        if share > _NEGLIGIBLE:
            caught, chances = likelihood.ever_caught(p, c, rate)
            _add_negative_binomials(
                probability, least, caught, share * chances, _log_never_caught(likelihood, p)
            )
    return AbundancePosterior(
        least + np.arange(len(probability)), probability, max(0.0, 1 - probability.sum())
    )


def _log_never_caught(likelihood: Likelihood, p: ArrayLike) -> float:
    chances = np.clip(by_occasion(p, "p", likelihood.n_occasions), 1e-30, 1 - 1e-16)
    return float(np.log1p(-chances).sum())


@njit(cache=True)
def _add_negative_binomials(
    probability: np.ndarray, least: int, caught: np.ndarray, chances: np.ndarray, log_never: float
) -> None:
    """Walk outwards from each mode, so that nothing that matters underflows."""
    never, ever, largest = math.exp(log_never), -math.expm1(log_never), least + len(probability) - 1
    for index, count in enumerate(caught):
        if chances[index] < _NEGLIGIBLE or count > largest:
            continue
        mode = int(min(count + (count - 1) * never / ever, largest))
        log_peak = math.lgamma(mode) - math.lgamma(count) - math.lgamma(mode - count + 1)
        peak = chances[index] * math.exp(log_peak + count * math.log(ever) + (mode - count) * log_never)
        term = peak
        for size in range(mode, largest + 1):
            probability[size - least] += term
            term *= never * size / (size - count + 1)
            if term < _NEGLIGIBLE:
                break
        term = peak
        for size in range(mode - 1, count - 1, -1):
            term *= (size - count + 1) / (never * size)
            probability[size - least] += term
            if term < _NEGLIGIBLE:
                break
