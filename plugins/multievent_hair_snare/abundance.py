"""Abundance given draws of the other parameters, under the prior 1 / N.

With k animals ever caught and Q = P(never caught), N - k is negative binomial: the failures before k
successes of probability 1 - Q.
"""

import math

import numpy as np

import multievent as me

_NEGLIGIBLE = 1e-13


def abundance_given(least: int, fewest: int, chances: np.ndarray, p: np.ndarray) -> np.ndarray:
    """P(N = least), P(N = least + 1), ..., if `fewest`, `fewest` + 1, ... animals were caught with `chances`.

    The list ends where it has died away or, at the latest, after max(100 least, 10,000) values.
    """
    return _negative_binomials(np.zeros(max(100 * least, 10_000)), least, fewest, chances, p)


@me.kernel
def _negative_binomials(
    probability: np.ndarray, least: int, fewest: int, chances: np.ndarray, p: np.ndarray
) -> np.ndarray:
    """Walk outwards from each mode, so that nothing that matters underflows."""
    log_never, length = 0.0, 1
    for chance in p:
        log_never += math.log1p(-min(max(chance, 1e-30), 1 - 1e-16))
    never, ever, largest = math.exp(log_never), -math.expm1(log_never), least + len(probability) - 1
    for index in range(len(chances)):
        count = fewest + index
        if chances[index] < _NEGLIGIBLE or count > largest:
            continue
        mode = int(min(count + (count - 1) * never / ever, largest))
        log_peak = math.lgamma(mode) - math.lgamma(count) - math.lgamma(mode - count + 1)
        peak = chances[index] * math.exp(log_peak + count * math.log(ever) + (mode - count) * log_never)
        term = peak
        for size in range(mode, largest + 1):
            probability[size - least] += term
            length = max(length, size - least + 1)
            term *= never * size / (size - count + 1)
            if term < _NEGLIGIBLE:
                break
        term = peak
        for size in range(mode - 1, count - 1, -1):
            term *= (size - count + 1) / (never * size)
            probability[size - least] += term
            if term < _NEGLIGIBLE:
                break
    return probability[:length]
