"""The operations of a tape, in plain floats. Slot i holds `code[i]` of `left[i]` and `right[i]`."""

import cmath
import math

import numpy as np

from multievent.kernels.jit import kernel

CONSTANT, INPUT, FEATURE = range(3)
ADD, SUBTRACT, MULTIPLY, DIVIDE = range(3, 7)
EXP, POWER, LOG, EXPM1, LOG1P, LOG_GAMMA, NORMAL_CDF, COUNT_HAZARD = range(7, 15)
# These stand in for ADD, SUBTRACT and LOG, and err by what operands with the relative error `immediate` could cause.
NUDGED_ADD, NUDGED_SUBTRACT, NUDGED_LOG = range(15, 18)
# Computed outside the kernels: ARGUMENTS only ties a call's results to its arguments.
ARGUMENTS, FOREIGN = range(18, 20)

Tape = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
ONE = 1  # its slot, on any tape
# An underflow does no harm while nothing larger than this can magnify it.
LARGE = 1e100
# Below this, 1 - exp(x) is worked out as -expm1(x).
SMALL_REST = 1e-2
_COMPLEX_STEP = 1e-40


@kernel
def _log_count_hazard(mean: complex, dispersion: complex, count: float) -> complex:
    """log P(X = count | X >= count) for a negative binomial X, or a Poisson one at dispersion 0."""
    spread = mean * dispersion
    if not abs(spread) < np.inf:
        return complex(np.nan, np.nan)
    if abs(spread) < 1e-3:
        log_zero = -mean * (1 - spread * (1 / 2 - spread * (1 / 3 - spread * (1 / 4 - spread / 5))))
    else:
        log_zero = -cmath.log(1 + spread) / dispersion
    if count == 0:
        return log_zero
    if mean.real > 0:
        positive = 1 - cmath.exp(log_zero)
        if abs(log_zero) < 1e-3:
            positive = -log_zero * (1 + log_zero * (1 / 2 + log_zero * (1 / 6 + log_zero / 24)))
        tail, log_mass = positive, log_zero
        for k in range(int(count)):
            log_mass += cmath.log(mean * (1 + k * dispersion) / ((1 + spread) * (k + 1)))
            if k + 1 < count:
                tail -= cmath.exp(log_mass)
        if tail.real > 1e-3 * positive.real:
            return log_mass - cmath.log(tail)
    # Far in the tail, one minus the sum so far has no digits left: sum the ratios onward instead.
    total, term, at = 1 + 0j, 1 + 0j, count
    while term.real > 1e-18 * total.real:
        term *= mean * (1 + at * dispersion) / ((1 + spread) * (at + 1))
        total += term
        at += 1
        if at > count + 1e7:
            return complex(np.nan, np.nan)
    return -cmath.log(total)


@kernel
def log_count_hazard(mean: float, dispersion: float, count: float) -> float:
    return _log_count_hazard(complex(mean), complex(dispersion), count).real


@kernel
def log_count_hazard_slopes(mean: float, dispersion: float, count: float) -> tuple[float, float]:
    step = _COMPLEX_STEP * max(mean, 1e-200)
    by_mean = _log_count_hazard(complex(mean, step), complex(dispersion), count).imag / step
    by_dispersion = _log_count_hazard(complex(mean), complex(dispersion, _COMPLEX_STEP), count).imag
    return by_mean, by_dispersion / _COMPLEX_STEP


@kernel
def _digamma(x: float) -> float:
    if not x > 0:
        return np.nan
    shift = 0.0
    while x < 12:
        shift -= 1 / x
        x += 1
    r = 1 / (x * x)
    series = r * (1 / 12 - r * (1 / 120 - r * (1 / 252 - r * (1 / 240 - r / 132))))
    return shift + math.log(x) - 0.5 / x - series


@kernel
def apply(code: int, x: float, y: float, immediate: float) -> float:
    if code == MULTIPLY:
        return x * y
    if code == ADD:
        return x + y
    if code == SUBTRACT:
        return x - y
    if code == DIVIDE:
        return x / y
    if code == EXP:
        return math.exp(x)
    if code == POWER:
        return x**y
    if code == LOG:
        return np.log(x)
    if code == EXPM1:
        return np.expm1(x)
    if code == LOG1P:
        return np.log1p(x)
    if code == LOG_GAMMA:
        return math.lgamma(x)
    if code == NORMAL_CDF:
        return 0.5 * math.erfc(-x / math.sqrt(2.0))
    if code == COUNT_HAZARD:
        return math.exp(log_count_hazard(x, y, immediate))
    if code in (NUDGED_ADD, NUDGED_SUBTRACT):
        y = y if code == NUDGED_ADD else -y
        return x + y + (immediate * min(abs(x), abs(y)) if (x < 0) != (y < 0) else 0.0)
    if code == NUDGED_LOG:
        return np.log(x) + immediate
    return 0.0


@kernel
def partials(code: int, x: float, y: float, result: float, immediate: float) -> tuple[float, float]:
    if code == MULTIPLY:
        return y, x
    if code in (ADD, NUDGED_ADD):
        return 1.0, 1.0
    if code in (SUBTRACT, NUDGED_SUBTRACT):
        return 1.0, -1.0
    if code == DIVIDE:
        return 1 / y, -result / y
    if code == EXP:
        return result, 0.0
    if code == POWER:
        return (
            (y * result / x, result * math.log(x))
            if x > 0
            else (y * x ** (y - 1) if x or y >= 1 else 0.0, 0.0)
        )
    if code in (LOG, NUDGED_LOG):
        return 1 / x, 0.0
    if code == EXPM1:
        return math.exp(x), 0.0
    if code == LOG1P:
        return 1 / (1 + x), 0.0
    if code == LOG_GAMMA:
        return _digamma(x), 0.0
    if code == NORMAL_CDF:
        return math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi), 0.0
    if code == COUNT_HAZARD:
        by_mean, by_dispersion = log_count_hazard_slopes(x, y, immediate)
        return result * by_mean, result * by_dispersion
    return 0.0, 0.0


@kernel
def in_range(code: int, x: float, y: float, result: float) -> bool:
    """Whether plain floats can be trusted with an operation, though an operand may have underflowed."""
    if not abs(x) + abs(y) + abs(result) <= LARGE:
        return False
    if code == DIVIDE:
        return abs(y) * LARGE >= 1
    return code not in (POWER, LOG, LOG_GAMMA, NUDGED_LOG) or abs(x) * LARGE >= 1


@kernel
def needed(
    code: np.ndarray, left: np.ndarray, right: np.ndarray, roots: np.ndarray, floor: int
) -> np.ndarray:
    """The slots that the roots read, in order. Slots below `floor` are listed but not looked into."""
    marked = np.zeros(len(code), np.bool_)
    marked[roots] = True
    for i in range(len(code) - 1, floor - 1, -1):
        if marked[i] and code[i] > FEATURE:
            marked[left[i]] = marked[right[i]] = True
    return np.flatnonzero(marked).astype(np.int32)
