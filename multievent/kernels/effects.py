"""Gives shared random effects the mean and spread that a normal approximation expects of them.

Along each axis of an effect, z = sd x pull / (1 + sd^2 x information) + v / sqrt(1 + sd^2 x information), where the
pull is linear in the coefficients and in the earlier effects. `spans` has a row for each effect: its first number,
its end, and the number that holds the logarithm of its sd, or -1. The other arrays have a row for each axis.
"""

import math

import numpy as np

from multievent.kernels.jit import kernel

# The rows of `work`.
SCALED, PULL, SLOPE = range(3)


@kernel
def forward(guide: tuple, numbers: np.ndarray, free: np.ndarray, work: np.ndarray) -> float:
    """Fills in `free`. Gives the log Jacobian, plus the log prior of the z's less that of the v's."""
    spans, axes, pulls, offsets, information = guide
    total, row = 0.0, 0
    for k in range(len(free)):
        free[k] = work[SCALED, k] = numbers[k]
    for b in range(len(spans)):
        low, high = spans[b, 0], spans[b, 1]
        sd = math.exp(numbers[spans[b, 2]]) if spans[b, 2] >= 0 else 1.0
        free[low:high] = 0.0
        for k in range(low, high):
            pull, spread = offsets[row], 1 / math.sqrt(1 + sd * sd * information[row])
            for j in range(low):
                pull += pulls[row, j] * work[SCALED, j]
            z = (sd * pull * spread + numbers[k]) * spread
            total += np.log(spread) + (numbers[k] ** 2 - z * z) / 2
            for j in range(high - low):
                free[low + j] += axes[row, j] * z
            work[PULL, k] = pull
            row += 1
        for k in range(low, high):
            work[SCALED, k] = sd * free[k]
    return total


@kernel
def backward(
    guide: tuple, numbers: np.ndarray, free: np.ndarray, work: np.ndarray, slopes: np.ndarray
) -> None:
    """Turns the `slopes` of a function of the free numbers into those of it plus what `forward` gave."""
    spans, axes, pulls, _, information = guide
    row = len(information)
    work[SLOPE] = 0.0
    for b in range(len(spans) - 1, -1, -1):
        low, high = spans[b, 0], spans[b, 1]
        sd, by_log_sd = math.exp(numbers[spans[b, 2]]) if spans[b, 2] >= 0 else 1.0, 0.0
        for k in range(low, high):
            by_log_sd += work[SLOPE, k] * work[SCALED, k]
            work[SLOPE, k] = slopes[k] + sd * work[SLOPE, k] - free[k]
        for k in range(high - 1, low - 1, -1):
            row -= 1
            by_z, shrunk = 0.0, 1 / (1 + sd * sd * information[row])
            for j in range(high - low):
                by_z += axes[row, j] * work[SLOPE, low + j]
            spread = math.sqrt(shrunk)
            slopes[k] = by_z * spread + numbers[k]
            by_log_sd += by_z * sd * work[PULL, k] * shrunk * (2 * shrunk - 1)
            by_log_sd -= (1 - shrunk) * (1 + by_z * numbers[k] * spread)
            by_pull = by_z * sd * shrunk
            for j in range(low):
                work[SLOPE, j] += by_pull * pulls[row, j]
        if spans[b, 2] >= 0:
            slopes[spans[b, 2]] += by_log_sd
    if len(spans):
        for k in range(spans[0, 0]):
            slopes[k] += work[SLOPE, k]
