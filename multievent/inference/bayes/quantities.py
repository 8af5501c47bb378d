"""The draws of a table's rows, from draws of the free numbers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from multievent.compiler.queries import Query

# The draws of a long table are summarised in parts of about this many numbers.
_NUMBERS_AT_ONCE = 4_000_000


def in_parts(query: Query, n_draws: int) -> Iterator[Query]:
    size = max(_NUMBERS_AT_ONCE // n_draws, 1)
    if len(query) <= size:
        yield query
        return
    for low in range(0, len(query), size):
        rows, floor = slice(low, low + size), np.broadcast_to(query.floor, len(query))
        yield replace(query, labels=query.labels.iloc[rows], weights=query.weights[rows], floor=floor[rows])


def draws_of(query: Query, free: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """[..., row] from [..., number]. A count of animals includes the chance in how many were missed."""
    flat = free.reshape(int(np.prod(free.shape[:-1])), free.shape[-1])
    with np.errstate(all="ignore"):
        values = np.array([query.values(point) for point in flat]).reshape(len(flat), len(query))
        if query.variances is not None:
            variances = np.array([query.sampling_variance(point) for point in flat]).reshape(values.shape)
            values = query.floor + _missed(values - query.floor, variances, generator)
    return values.reshape(*free.shape[:-1], len(query))


def _missed(mean: np.ndarray, variance: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Negative binomial with this mean and variance: exact for equal detection, under the prior 1 / N.

    Where the variance is below the mean, as for a share of a count, a gamma distribution stands in.
    """
    random = (mean > 0) & (variance > 0) & np.isfinite(variance)
    excess = np.where(random, variance / mean - 1, 1.0)
    counted = random & (excess > -1e-9) & (variance < 1e24)
    scale = np.where(counted, np.maximum(excess, 1e-12), excess + 1)
    intensity = generator.gamma(np.where(random, mean / scale, 1.0), scale)
    counts = generator.poisson(np.where(counted, intensity, 0.0))
    return np.where(counted, counts, np.where(random, intensity, np.maximum(mean, 0)))
