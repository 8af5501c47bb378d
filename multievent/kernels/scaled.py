"""The tape in numbers that neither overflow nor underflow: slow, and used only where floats fail.

A scaled number is m * exp(s), held as the pair complex(m, s). So exp(x) is exact at any x, and a ratio of two
exponentials reads only the difference of their arguments. An ordinary number has s = 0, and rounds as a float.
"""

import math

import numpy as np

from multievent.kernels import operations as ops
from multievent.kernels.jit import kernel
from multievent.kernels.operations import LARGE, Tape

_LOG_LARGE = math.log(LARGE)
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_FAR_NORMAL_TAIL = -20.0


@kernel
def _tidy(m: float, s: float) -> complex:
    if not 1 / LARGE < abs(m) < LARGE:
        if m == 0 or not math.isfinite(m):
            return complex(m, 0.0)
        size = np.rint(math.log(abs(m)))
        m, s = m * math.exp(-size / 2) * math.exp(-size / 2), s + size
    if s != 0 and (not math.isfinite(s) or abs(s + math.log(abs(m))) < _LOG_LARGE):
        return complex(m * math.exp(s), 0.0)
    return complex(m, s)


@kernel
def of(x: float) -> complex:
    return _tidy(x, 0.0)


@kernel
def rounded(a: complex) -> float:
    return a.real if a.imag == 0 else a.real * math.exp(a.imag / 2) * math.exp(a.imag / 2)


@kernel
def log(a: complex) -> float:
    return np.log(a.real) + a.imag


@kernel
def negative(a: complex) -> complex:
    return complex(-a.real, a.imag)


@kernel
def plus(a: complex, b: complex) -> complex:
    if a.imag == b.imag:
        return _tidy(a.real + b.real, a.imag)
    if a.real == 0 or (b.real != 0 and a.imag < b.imag):
        a, b = b, a
    return a if b.real == 0 else _tidy(a.real + b.real * math.exp(b.imag - a.imag), a.imag)


@kernel
def times(a: complex, b: complex) -> complex:
    return _tidy(a.real * b.real, a.imag + b.imag)


@kernel
def over(a: complex, b: complex) -> complex:
    return _tidy(a.real / b.real, a.imag - b.imag)


@kernel
def _expm1(a: complex) -> complex:
    x = rounded(a)
    return a if abs(x) * LARGE < 1 else _tidy(1.0, x) if x > _LOG_LARGE else of(np.expm1(x))


@kernel
def _apply(code: int, a: complex, b: complex, immediate: float) -> complex:
    if code == ops.MULTIPLY:
        return times(a, b)
    if code == ops.DIVIDE:
        return over(a, b)
    if code in (ops.ADD, ops.SUBTRACT):
        return plus(a, b if code == ops.ADD else negative(b))
    if code in (ops.NUDGED_ADD, ops.NUDGED_SUBTRACT):
        b = b if code == ops.NUDGED_ADD else negative(b)
        smaller = a if abs(rounded(over(a, b))) < 1 else b
        error = times(complex(abs(smaller.real), smaller.imag), of(immediate))
        return plus(plus(a, b), error) if a.real * b.real < 0 else plus(a, b)
    x, y = rounded(a), rounded(b)
    if code == ops.EXP:
        return _tidy(1.0, x)
    if code == ops.EXPM1:
        return _expm1(a)
    if code in (ops.LOG, ops.NUDGED_LOG) or (code == ops.LOG1P and x > LARGE):
        return of(log(a) + immediate)
    if code == ops.LOG1P and a.imag != 0 and abs(x) < 1:
        return a
    if code == ops.POWER and a.real > 0 and (a.imag != 0 or abs(y * log(a)) > _LOG_LARGE):
        return _tidy(1.0, y * log(a))
    if code == ops.LOG_GAMMA and a.imag != 0:
        return of(-log(a)) if x < 1 else times(a, of(log(a) - 1))
    if code == ops.NORMAL_CDF and x < _FAR_NORMAL_TAIL:
        mills = -x  # the reciprocal of Mills's ratio, by its continued fraction
        for k in range(12, 0, -1):
            mills = k / mills - x
        return _tidy(1 / (mills * _ROOT_TWO_PI), -0.5 * x * x)
    if code == ops.COUNT_HAZARD:
        return _tidy(1.0, ops.log_count_hazard(x, y, immediate))
    return of(ops.apply(code, x, y, immediate))


@kernel
def _partials(
    code: int, a: complex, b: complex, result: complex, immediate: float
) -> tuple[complex, complex]:
    one, zero = complex(1.0, 0.0), complex(0.0, 0.0)
    if code == ops.MULTIPLY:
        return b, a
    if code == ops.DIVIDE:
        return over(one, b), negative(over(result, b))
    if code == ops.EXP:
        return result, zero
    if code in (ops.LOG, ops.NUDGED_LOG, ops.LOG1P):
        return over(one, plus(one, a) if code == ops.LOG1P else a), zero
    x, y = rounded(a), rounded(b)
    if code == ops.EXPM1:
        return _tidy(1.0, x), zero
    if code == ops.POWER and a.real > 0:
        return times(b, over(result, a)), times(result, of(log(a)))
    if code == ops.LOG_GAMMA and a.imag != 0:
        return (negative(over(one, a)) if x < 1 else of(log(a))), zero
    if code == ops.NORMAL_CDF:
        return _tidy(1 / _ROOT_TWO_PI, -0.5 * x * x), zero
    if code == ops.COUNT_HAZARD:
        by_x, by_y = ops.log_count_hazard_slopes(x, y, immediate)
        return times(result, of(by_x)), times(result, of(by_y))
    by_x, by_y = ops.partials(code, x, y, rounded(result), immediate)
    return of(by_x), of(by_y)


@kernel
def run(tape: Tape, slots: np.ndarray, numbers: np.ndarray) -> None:
    code, left, right, immediate = tape
    for i in slots:
        if code[i] == ops.SUBTRACT and left[i] == ops.ONE and code[right[i]] == ops.EXP:
            numbers[i] = negative(_expm1(numbers[left[right[i]]]))
        else:
            numbers[i] = _apply(code[i], numbers[left[i]], numbers[right[i]], immediate[i])


@kernel
def evaluated(tape: Tape, roots: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The roots and all that they read, anew from the leaves in `values`; and the slots that were worked out.

    The results of foreign calls count as leaves.
    """
    code, left, right, _ = tape
    numbers, slots, size = np.zeros(len(values), np.complex128), ops.needed(code, left, right, roots, 0), 0
    for i in slots:
        if ops.FEATURE < code[i] < ops.ARGUMENTS:
            slots[size], size = i, size + 1
        else:
            numbers[i] = of(values[i])
    run(tape, slots[:size], numbers)
    return numbers, slots[:size]


@kernel
def reverse(tape: Tape, slots: np.ndarray, numbers: np.ndarray, bars: np.ndarray) -> None:
    """Hands each slot's adjoint in `bars` down to its operands, and leaves zero in its place."""
    code, left, right, immediate = tape
    for place in range(len(slots) - 1, -1, -1):
        i = slots[place]
        bar, bars[i] = bars[i], 0.0
        if bar.real != 0:
            by_left, by_right = _partials(
                code[i], numbers[left[i]], numbers[right[i]], numbers[i], immediate[i]
            )
            bars[left[i]] = plus(bars[left[i]], times(bar, by_left))
            bars[right[i]] = plus(bars[right[i]], times(bar, by_right))


@kernel
def hand_down(
    tape: Tape, slots: np.ndarray, numbers: np.ndarray, bars: np.ndarray, adjoints: np.ndarray
) -> None:
    """Adds `bars` to `adjoints` at the leaves, the only place where they are sure to fit a float."""
    reverse(tape, slots, numbers, bars)
    for i in range(len(adjoints)):
        adjoints[i] += rounded(bars[i])


@kernel
def run_on_floats(tape: Tape, slots: np.ndarray, values: np.ndarray) -> None:
    numbers = evaluated(tape, slots, values)[0]
    for i in slots:
        values[i] = rounded(numbers[i])


@kernel
def reverse_on_floats(tape: Tape, slots: np.ndarray, values: np.ndarray, adjoints: np.ndarray) -> None:
    numbers, computed = evaluated(tape, slots, values)
    bars = np.zeros_like(numbers)
    for i in slots:
        bars[i], adjoints[i] = of(adjoints[i]), 0.0
    hand_down(tape, computed, numbers, bars, adjoints)
