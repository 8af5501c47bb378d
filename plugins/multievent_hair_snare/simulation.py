"""The four processes of Augustine et al. (2014): capture, deposition, subsampling and amplification."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

import multievent as me
from multievent_hair_snare.samples import Samples, by_occasion, probabilities


def simulate_samples(
    rng: np.random.Generator,
    *,
    abundance: int,
    occasions: int,
    p: ArrayLike,
    c: ArrayLike,
    rate: ArrayLike,
    retention: ArrayLike = 1.0,
    success: ArrayLike = 1.0,
) -> Samples:
    """Simulate a closed population. Each parameter is one value, or one for each occasion.

    An animal is caught with probability `p` until its first capture and `c` after it, and then leaves a
    zero-truncated Poisson(`rate`) number of samples. Each is genotyped with probability `retention`, and
    then identified with probability `success`.
    """
    for name, size, least in (("abundance", abundance, 0), ("occasions", occasions, 1)):
        if not isinstance(size, Integral) or size < least:
            raise me.ValuesError(f"`{name}` must be a whole number, {least} or more, not {size!r}.")
    first, again = probabilities(p, "p", occasions), probabilities(c, "c", occasions)
    rates = by_occasion(rate, "rate", occasions)
    if not np.all((rates > 0) & np.isfinite(rates)):
        raise me.ValuesError(f"`rate` must be positive and finite, not {rate!r}.")
    left = np.zeros((abundance, occasions), dtype=np.int64)
    experienced = np.zeros(abundance, dtype=bool)
    for occasion in range(occasions):
        caught = rng.random(abundance) < np.where(experienced, again[occasion], first[occasion])
        left[caught, occasion] = _positive_poisson(rng, rates[occasion], int(caught.sum()))
        experienced |= caught
    genotyped = rng.binomial(left, probabilities(retention, "retention", occasions))
    identified = rng.binomial(genotyped, probabilities(success, "success", occasions))
    return Samples(identified, left.sum(axis=0), genotyped.sum(axis=0))


def subsample(rng: np.random.Generator, samples: Samples, retention: ArrayLike) -> Samples:
    """The data had each genotyped sample been kept only with probability `retention`.

    As for the paper's Table 3, subsampling comes before amplification: samples that failed are thinned too.
    """
    kept = probabilities(retention, "retention", len(samples.collected))
    identified = rng.binomial(samples.identified, kept)
    failed = rng.binomial(samples.genotyped - samples.identified.sum(axis=0), kept)
    return Samples(identified, samples.collected, identified.sum(axis=0) + failed)


def _positive_poisson(rng: np.random.Generator, rate: float, size: int) -> np.ndarray:
    """The first event of a Poisson process that has one, plus the events in the time that remains."""
    used = -np.log1p(rng.random(size) * np.expm1(-rate))
    return 1 + rng.poisson(np.maximum(rate - used, 0))
