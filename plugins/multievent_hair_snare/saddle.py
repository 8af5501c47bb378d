"""Where the sum over latent counts has its mass: a Laplace approximation, by Newton's method.

The summand is a product of binomial coefficients and so close to log-concave. Its mode and curvature say
which windows to sum over and how to tilt the sums. They decide the cost alone: `recursion` checks both.
The unknowns are (hidden at the start), then (staying, again, hidden) for each occasion, so that the
Hessian is banded.
"""

import math

import numpy as np
from numba.extending import register_jitable

from multievent_hair_snare.latent import (
    CAPTURE_TILT,
    FRESH,
    HIDDEN,
    HIDE_TILT,
    LOG_C,
    LOG_NOT_C,
    LOG_NOT_P,
    LOG_P,
    LOG_W,
    REVEAL_TILT,
    STAYING,
    SUMMED_OUT,
    Tables,
    log_odds_never_caught,
)

_BAND = 4
# Each count as a combination of (hidden before, staying, again, hidden).
_BEFORE = (1.0, 0.0, 0.0, 0.0)
_STAYING = (0.0, 1.0, 0.0, 0.0)
_AGAIN = (0.0, 0.0, 1.0, 0.0)
_HIDDEN = (0.0, 0.0, 0.0, 1.0)
_REVEALED = (1.0, -1.0, 0.0, 0.0)
_MISSED = (0.0, 1.0, -1.0, 0.0)
_FRESH = (0.0, -1.0, 0.0, 1.0)
_UNIDENTIFIED = (0.0, -1.0, 1.0, 1.0)


@register_jitable
def locate(tables: Tables, logs: np.ndarray, abundance: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The modes and variances of the windowed counts, and the tilts, each by occasion."""
    occasions = len(tables.first)
    point = np.zeros(3 * occasions + 1)
    for occasion in range(occasions):
        for count in range(1 if occasion else 3, 4):
            point[3 * occasion + count] = 0.25 * tables.anonymous[occasion]
    tilts = np.empty((occasions, 3))
    for iteration in range(200):
        gradient, band = _derivatives(tables, logs, abundance, point, tilts)
        _factorise(band)
        step = _solve(band, gradient)
        if (step * gradient).sum() < 1e-3:
            break
        # Full steps cross the walls quickest, but can cycle between them.
        point += step * (1.0 if iteration < 20 else 0.5 if iteration < 60 else 0.2)
    covariance = _invert(band)
    modes, variances = np.empty((occasions, 3)), np.empty((occasions, 3))
    for occasion in range(occasions):
        staying, hidden = 3 * occasion + 1, 3 * occasion + 3
        modes[occasion, STAYING], variances[occasion, STAYING] = point[staying], covariance[staying, 0]
        modes[occasion, HIDDEN], variances[occasion, HIDDEN] = point[hidden], covariance[hidden, 0]
        modes[occasion, FRESH] = point[hidden] - point[staying]
        variances[occasion, FRESH] = (
            covariance[staying, 0] + covariance[hidden, 0] - 2 * covariance[staying, 2]
        )
    return modes, variances, tilts


@register_jitable
def _derivatives(
    tables: Tables, logs: np.ndarray, abundance: int, point: np.ndarray, tilts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient of the log summand and the upper band of minus its Hessian. Also fills `tilts`."""
    gradient, band = np.zeros(len(point)), np.zeros((len(point), _BAND))
    wall = 200.0 + 10.0 * np.abs(logs).max()
    ever_caught = 0.0
    for occasion in range(len(tables.first)):
        at = 3 * occasion
        before, staying, again, hidden = point[at], point[at + 1], point[at + 2], point[at + 3]
        revealed, fresh = before - staying, hidden - staying
        naive, missed = tables.first[occasion] - revealed, tables.absent[occasion] + staying - again
        log_p, log_c = logs[LOG_P, occasion], logs[LOG_C, occasion]

        slope, bend = _log_factorial(revealed, wall)
        naive_slope, naive_bend = _log_factorial(naive, wall)
        reveal_slope = log_c - log_p - slope + naive_slope
        _add(gradient, band, at, _REVEALED, reveal_slope, bend + naive_bend)
        slope, bend = _log_factorial(staying, wall)
        _add(gradient, band, at, _STAYING, -slope, bend)
        total = _size(revealed) + _size(staying)
        _add(gradient, band, at, _BEFORE, math.log(total), -1 / total)

        slope, bend = _log_factorial(again, wall)
        _add(gradient, band, at, _AGAIN, log_c - slope, bend)
        slope, bend = _log_factorial(missed, wall)
        _add(gradient, band, at, _MISSED, logs[LOG_NOT_C, occasion] - slope, bend)
        total = _size(again) + _size(missed)
        _add(gradient, band, at, _STAYING, math.log(total), -1 / total)

        fresh_slope, bend = _log_factorial(fresh, wall)
        _add(gradient, band, at, _FRESH, log_p - fresh_slope, bend)
        slope, bend = _log_ways(tables.log_ways[occasion], tables.anonymous[occasion], fresh + again, wall)
        capture_slope = slope + logs[LOG_W, occasion]
        _add(gradient, band, at, _UNIDENTIFIED, capture_slope, bend)
        _add(gradient, band, at, _HIDDEN, -logs[LOG_NOT_P, occasion], 0.0)

        ever_caught += _size(naive) + _size(fresh)
        tilts[occasion, REVEAL_TILT] = -reveal_slope
        tilts[occasion, CAPTURE_TILT] = capture_slope
        tilts[occasion, HIDE_TILT] = log_p + capture_slope - fresh_slope
    if abundance == SUMMED_OUT:
        slope, bend = math.log(ever_caught) + log_odds_never_caught(logs), -1 / ever_caught
    else:
        slope, bend = _log_factorial(abundance - tables.known[-1] - point[-1], wall)
    gradient[-1] += slope
    band[-1, 0] += bend
    gradient[0] = 0.0  # Nobody is hidden at the start.
    band[0, 0] = 1e12
    return gradient, band


@register_jitable
def _size(count: float) -> float:
    return max(count, 0.0) + 0.5


@register_jitable
def _log_factorial(count: float, wall: float) -> tuple[float, float]:
    """Two derivatives of log(count!) by Stirling's formula, with a quadratic wall below 0."""
    if count < 0:
        return math.log(0.5) + wall * count, wall
    return math.log(count + 0.5), 1 / (count + 0.5)


@register_jitable
def _log_ways(log_ways: np.ndarray, most: int, count: float, wall: float) -> tuple[float, float]:
    """The slope of log A at a real `count` and minus its curvature, with walls where A is 0."""
    least = 0 if log_ways[0] > -np.inf else 1
    inside = min(max(count, least), most)
    slope, bend = 0.0, 0.0
    if most - least == 1:
        slope = log_ways[most] - log_ways[least]
    elif most - least > 1:
        at = min(max(int(inside + 0.5), least + 1), most - 1)
        bend = max(2 * log_ways[at] - log_ways[at - 1] - log_ways[at + 1], 0.0)
        slope = (log_ways[at + 1] - log_ways[at - 1]) / 2 - bend * (inside - at)
    if count != inside or most == least:
        return slope - wall * (count - inside), wall
    return slope, bend


@register_jitable
def _add(gradient: np.ndarray, band: np.ndarray, at: int, count: tuple, slope: float, bend: float) -> None:
    for row in range(_BAND):
        if count[row]:
            gradient[at + row] += slope * count[row]
            for column in range(row, _BAND):
                band[at + row, column - row] += bend * count[row] * count[column]


# LAPACK's banded routines cannot be called from cached numba code, and its dense ones would cost more
# than the sum itself.


@register_jitable
def _factorise(band: np.ndarray) -> None:
    """L D L' in place: D in column 0, the columns of L beside it."""
    for row in range(len(band)):
        band[row, 0] = max(band[row, 0], 1e-9)
        reach = min(_BAND, len(band) - row)
        for offset in range(1, reach):
            factor = band[row, offset] / band[row, 0]
            for other in range(offset, reach):
                band[row + offset, other - offset] -= factor * band[row, other]
            band[row, offset] = factor


@register_jitable
def _solve(factors: np.ndarray, right: np.ndarray) -> np.ndarray:
    size, solution = len(right), right.copy()
    for row in range(size):
        for offset in range(1, min(_BAND, size - row)):
            solution[row + offset] -= factors[row, offset] * solution[row]
    for row in range(size - 1, -1, -1):
        solution[row] /= factors[row, 0]
        for offset in range(1, min(_BAND, size - row)):
            solution[row] -= factors[row, offset] * solution[row + offset]
    return solution


@register_jitable
def _invert(factors: np.ndarray) -> np.ndarray:
    """The band of the inverse, by Takahashi's recurrence."""
    inverse = np.zeros_like(factors)
    for row in range(len(factors) - 1, -1, -1):
        reach = min(_BAND, len(factors) - row)
        inverse[row, 0] = 1 / factors[row, 0]
        for offset in range(reach - 1, -1, -1):
            for other in range(1, reach):
                inverse[row, offset] -= (
                    factors[row, other] * inverse[row + min(offset, other), abs(offset - other)]
                )
    return inverse
