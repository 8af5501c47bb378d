"""The latent counts of one occasion, and the tables that the kernels share.

An animal is *hidden* if it has been caught but never identified. On each occasion:

    revealed   hidden animals that are identified for the first time
    staying    hidden animals that are not:  hidden before - revealed
    fresh      naive animals that are caught but not identified
    again      experienced animals, known or staying, that are caught but not identified
    hidden     staying + fresh

The `fresh + again` unidentified captures share the anonymous samples with the identified ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

import multievent as me

# Rows of `logs`, the logarithms by occasion. LOG_W is -log(exp(rate) - 1), paid once for each capture.
LOG_P, LOG_NOT_P, LOG_C, LOG_NOT_C, LOG_W = range(5)
# The counts that are summed over windows, and the three exponential tilts of an occasion.
STAYING, FRESH, HIDDEN = range(3)
REVEAL_TILT, CAPTURE_TILT, HIDE_TILT = range(3)
# In place of an abundance: sum over every N with the weight 1 / N.
SUMMED_OUT = -1


class Tables(NamedTuple):
    """All that the sum over latent counts needs of the data, by occasion."""

    first: np.ndarray  # animals identified for the first time
    absent: np.ndarray  # animals identified before, but not now
    known: np.ndarray  # animals identified up to and including now
    anonymous: np.ndarray  # samples without an identity
    log_ways: np.ndarray  # by occasion and number of unidentified captures: see `log_allocations`
    log_factorial: np.ndarray


@me.kernel
def log_allocations(samples: int, identified: int) -> np.ndarray:
    """log A(H): the maps from `samples` to `identified` + H animals that reach each of the H."""
    ways = np.full(samples + 1, -np.inf)
    ways[0] = 0.0
    logs = np.log(np.arange(samples + identified + 1).astype(np.float64))
    for sample in range(1, samples + 1):
        for others in range(sample, 0, -1):
            ways[others] = np.logaddexp(
                logs[identified + others] + ways[others], logs[others] + ways[others - 1]
            )
        ways[0] += logs[identified]
    return ways


@register_jitable
def log_odds_never_caught(logs: np.ndarray) -> float:
    never = logs[LOG_NOT_P].sum()
    return never - math.log(-math.expm1(never))
