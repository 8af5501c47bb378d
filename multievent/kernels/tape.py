"""Runs a tape of scalar operations, and its adjoint. Slot i holds `code[i]` of `left[i]` and `right[i]`."""

import cmath
import math

import numpy as np

from multievent.kernels.jit import kernel

CONSTANT, INPUT, FEATURE = range(3)
ADD, SUBTRACT, MULTIPLY, DIVIDE = range(3, 7)
EXP, POWER, LOG, EXPM1, LOG1P, LOG_GAMMA, NORMAL_CDF, COUNT_HAZARD = range(7, 15)
# Computed outside the kernels: ARGUMENTS only ties a call's results to its arguments.
ARGUMENTS, FOREIGN = range(15, 17)

# Odds stay finite and above zero, however far an optimiser strays.
LOWEST_EXPONENT, HIGHEST_EXPONENT = -600.0, 300.0
_COMPLEX_STEP = 1e-40


@kernel
def _count_hazard(mean: complex, dispersion: complex, count: float) -> complex:
    """P(X = count | X >= count) for a negative binomial X, or a Poisson one at dispersion 0."""
    spread = mean * dispersion
    if abs(spread) < 1e-3:
        log_zero = -mean * (1 - spread * (1 / 2 - spread * (1 / 3 - spread * (1 / 4 - spread / 5))))
    else:
        log_zero = -cmath.log(1 + spread) / dispersion
    if count == 0:
        return cmath.exp(log_zero)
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
            return cmath.exp(log_mass) / tail
    # Far in the tail, one minus the sum so far has no digits left: sum the ratios onward instead.
    total, term, at = 1 + 0j, 1 + 0j, count
    while term.real > 1e-18 * total.real:
        term *= mean * (1 + at * dispersion) / ((1 + spread) * (at + 1))
        total += term
        at += 1
        if at > count + 1e7:
            return complex(np.nan, np.nan)
    return 1 / total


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
        return math.exp(min(max(x, LOWEST_EXPONENT), HIGHEST_EXPONENT)) if x == x else x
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
        return _count_hazard(complex(x), complex(y), immediate).real
    return 0.0


@kernel
def partials(code: int, x: float, y: float, result: float, immediate: float) -> tuple[float, float]:
    if code == MULTIPLY:
        return y, x
    if code == ADD:
        return 1.0, 1.0
    if code == SUBTRACT:
        return 1.0, -1.0
    if code == DIVIDE:
        return 1 / y, -result / y
    if code == EXP:
        return (result if LOWEST_EXPONENT < x < HIGHEST_EXPONENT else 0.0), 0.0
    if code == POWER:
        return (
            (y * result / x, result * math.log(x))
            if x > 0
            else (y * x ** (y - 1) if x or y >= 1 else 0.0, 0.0)
        )
    if code == LOG:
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
        step = _COMPLEX_STEP * max(x, 1e-200)
        by_mean = _count_hazard(complex(x, step), complex(y), immediate).imag / step
        return by_mean, _count_hazard(complex(x), complex(y, _COMPLEX_STEP), immediate).imag / _COMPLEX_STEP
    return 0.0, 0.0


@kernel
def run(
    code: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    immediate: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
) -> None:
    for i in slots:
        values[i] = apply(code[i], values[left[i]], values[right[i]], immediate[i])


@kernel
def reverse(
    code: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    immediate: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
    adjoints: np.ndarray,
) -> None:
    """Hands each slot's adjoint down to its operands, and leaves zero in its place."""
    for place in range(len(slots) - 1, -1, -1):
        i = slots[place]
        adjoint = adjoints[i]
        if adjoint != 0:
            adjoints[i] = 0
            by_left, by_right = partials(code[i], values[left[i]], values[right[i]], values[i], immediate[i])
            adjoints[left[i]] += adjoint * by_left
            adjoints[right[i]] += adjoint * by_right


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


@kernel
def downstream(code: np.ndarray, left: np.ndarray, right: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The marked slots, and all that read them."""
    reached = marked.copy()
    for i in range(len(code)):
        if code[i] > FEATURE and (reached[left[i]] or reached[right[i]]):
            reached[i] = True
    return reached


@kernel
def all_probabilities(values: np.ndarray, slots: np.ndarray) -> bool:
    """Rows sum to one, so a cell can pass 1 only where another falls below 0."""
    valid = True
    for i in slots:
        valid &= -1e-12 <= values[i] < np.inf
    return valid


@kernel
def multiply(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """out += A @ x for a matrix in compressed rows, without the overhead of a call into scipy."""
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            out[row] += entries[k] * x[columns[k]]


@kernel
def run_cells(
    code: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    immediate: np.ndarray,
    slots: np.ndarray,
    values: np.ndarray,
    feature_slots: np.ndarray,
    features: np.ndarray,
    output: int,
    watched: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """One output for each row of `features`, and its derivatives with respect to the watched slots."""
    results, gradients = np.empty(len(features)), np.empty((len(features), len(watched)))
    adjoints = np.zeros(len(values))
    for row in range(len(features)):
        for column, slot in enumerate(feature_slots):
            values[slot] = features[row, column]
        run(code, left, right, immediate, slots, values)
        results[row] = values[output]
        if len(watched):
            adjoints[output] = 1.0
            reverse(code, left, right, immediate, slots, values, adjoints)
            for column, slot in enumerate(watched):
                gradients[row, column] = adjoints[slot]
                adjoints[slot] = 0.0
    return results, gradients
