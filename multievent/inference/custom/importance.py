"""A checked short cut for a posterior of few numbers with one peak: importance resampling from a fitted t.

A point that is drawn several times keeps its copies side by side, so the result is a Markov chain whose
effective size and R-hat mean what they usually do.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from multievent.inference.optimise import Function, Surface, climb, hessian
from multievent.inference.starts import possible_point

MOST_NUMBERS = 12
_DEGREES = 5
_GOOD, _PASSABLE = 0.6, 0.35  # the effective share of the points
_HEAVIEST = 12.0  # a weight, over the mean weight
_ROUNDS = 3
_NEGLIGIBLE_PEAK = 15.0


class Resampled(NamedTuple):
    points: np.ndarray
    weights: np.ndarray  # they add up to 1
    chosen: np.ndarray  # [chain, draw]: rows of `points`
    effective: float


class Proposal(NamedTuple):
    centre: np.ndarray
    root: np.ndarray  # of the scale matrix
    height: float  # the log density at the peak


def peak_of(density: Function, centre: np.ndarray, generator: np.random.Generator) -> Proposal | None:
    """None if scattered starts climb different peaks, or if the peak is no smooth summit."""
    size = len(centre)
    surface = Surface(density, np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size, bool))
    first = generator.normal(0, 0.7, size)
    # Opposite sides of the centre, so that two mirror images are both found.
    starts = (possible_point(surface, centre + shift, 0.1, generator) for shift in (first, -first, 0.0))
    ends = [climb(surface, start, 200) for start in starts if start is not None]
    if not ends:
        return None
    best = max(ends, key=lambda end: end.loglik)
    curvature = hessian(surface, best)
    if not np.isfinite(curvature).all() or np.linalg.eigvalsh(curvature)[0] <= 1e-8:
        return None
    for end in ends:
        gap = end.free - best.free
        if gap @ curvature @ gap > 1 and end.loglik > best.loglik - _NEGLIGIBLE_PEAK:
            return None
    return Proposal(best.free, np.linalg.cholesky(np.linalg.inv(curvature)), best.loglik)


def resample(
    weigh: Callable[[np.ndarray, np.ndarray], np.ndarray],
    proposal: Proposal,
    shape: tuple[int, int],
    generator: np.random.Generator,
) -> Resampled | None:
    """`weigh(points, offsets)` gives each log density plus its offset. None if the weights stay too uneven."""
    chains, draws = shape
    per_chain = max(draws, math.ceil(1000 / chains))  # fewer points could not show a heavy tail
    for attempt in range(_ROUNDS):
        standard = np.concatenate(
            [_standard_t(len(proposal.centre), per_chain, generator) for _ in range(chains)]
        )
        points = proposal.centre + standard @ proposal.root.T
        offsets = (_DEGREES + standard.shape[1]) / 2 * np.log1p((standard**2).sum(axis=1) / _DEGREES)
        logs = weigh(points, offsets - proposal.height)
        if not np.isfinite(logs.max()):
            return None
        weights = np.exp(logs - logs.max())
        weights /= weights.sum()
        share = 1 / (weights @ weights) / len(weights)
        enough = _PASSABLE if attempt else _GOOD
        if share >= enough and weights.max() * len(weights) <= _HEAVIEST:
            parts = enumerate(weights.reshape(chains, per_chain))
            chosen = [k * per_chain + _systematic(own, draws, generator) for k, own in parts]
            return Resampled(points, weights, np.array(chosen), share * len(weights))
        if share * len(weights) < 10 * len(proposal.centre):
            return None
        spread = np.atleast_2d(np.cov(points.T, aweights=weights)) * (1 + attempt / 2)
        proposal = Proposal(weights @ points, np.linalg.cholesky(spread), proposal.height)
    return None


def _standard_t(size: int, n: int, generator: np.random.Generator) -> np.ndarray:
    """Sobol points, shuffled within each half so that neighbours are unrelated and both halves stay even."""
    from scipy import special, stats

    sobol = stats.qmc.Sobol(size + 1, seed=generator).random_base2(math.ceil(math.log2(n)))[:n]
    uniform = np.concatenate([generator.permutation(half) for half in np.array_split(sobol, 2)]).clip(1e-12)
    return special.ndtri(uniform[:, :size]) / np.sqrt(special.chdtri(_DEGREES, uniform[:, size:]) / _DEGREES)


def _systematic(weights: np.ndarray, n: int, generator: np.random.Generator) -> np.ndarray:
    totals = weights.cumsum()
    return np.searchsorted(totals, (np.arange(n) + generator.random()) / n * totals[-1])
