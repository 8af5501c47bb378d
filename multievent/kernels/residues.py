"""The whole tape modulo the prime, with derivatives in both directions.

Each slot has a value, and an exponent modulo ORDER such that exp(slot) is base ** exponent. Sums and products
carry over to exponents, so exponentials of polynomials keep every relation that they have among real numbers.
Any other function is scrambled: it keeps its derivative's form where that is simple, and loses the rest.
Losing a relation can only raise a rank.
"""

import math
from typing import NamedTuple

import numpy as np

from multievent.kernels import tape as ops
from multievent.kernels.jit import kernel
from multievent.kernels.modular import PRIME, minus, plus, power, times

# The largest subgroup in which one can divide by ten, so that decimals are exponents.
ORDER = (PRIME - 1) // 50
DIGITS = 14
_WIDEST_SHIFT = 300
_TENTHS = np.array(
    [[pow(10, -shift, m) for m in (PRIME, ORDER)] for shift in range(-_WIDEST_SHIFT, _WIDEST_SHIFT + 1)]
)
_HALF = (PRIME + 1) // 2


class Residues(NamedTuple):
    """A program and its state at one point."""

    code: np.ndarray
    left: np.ndarray
    right: np.ndarray
    salt: np.ndarray  # tells apart the functions that share a code
    preset: np.ndarray  # the value of an exponential or a power, or -1
    base: int
    values: np.ndarray
    exponents: np.ndarray
    partials: np.ndarray
    tangents: np.ndarray


@kernel
def inverse(x: int) -> int:
    return power(x, np.int64(PRIME - 2))


@kernel
def _exponent_product(x: int, y: int) -> np.int64:
    """The quotient in floating point is off by a few units, which wrapped integers can hold."""
    quotient = np.uint64(float(x) * float(y) / ORDER)
    return np.int64(np.uint64(x) * np.uint64(y) - quotient * np.uint64(ORDER)) % ORDER


@kernel
def _scrambled(x: int, salt: int) -> np.int64:
    mixed = np.uint64(x) + np.uint64(salt + 1) * np.uint64(0x9E3779B97F4A7C15)
    for _ in range(3):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int64(mixed >> np.uint64(2)) % PRIME


@kernel
def decimal(number: float) -> tuple[int, int]:
    """Digits and a shift: the number is read as digits / 10**shift."""
    if number == 0:
        return 0, 0
    shift = min(DIGITS - 1 - math.floor(math.log10(abs(number))), _WIDEST_SHIFT)
    return round(number * 10.0**shift), shift


@kernel
def read(number: float) -> tuple[int, int]:
    """A decimal's value and exponent."""
    digits, shift = decimal(number)
    tenths = _TENTHS[shift + _WIDEST_SHIFT]
    return times(digits % PRIME, tenths[0]), _exponent_product(digits % ORDER, tenths[1])


@kernel
def read_all(numbers: np.ndarray) -> np.ndarray:
    both = np.empty((2, len(numbers)), np.int64)
    for i in range(len(numbers)):
        both[0, i], both[1, i] = read(numbers[i])
    return both


@kernel
def multiply(
    rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """out += A @ x, for a matrix given cell by cell."""
    for k in range(len(rows)):
        out[rows[k]] = plus(out[rows[k]], times(entries[k], x[columns[k]]))


@kernel
def multiply_exponents(
    rows: np.ndarray, columns: np.ndarray, entries: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    for k in range(len(rows)):
        out[rows[k]] = (out[rows[k]] + _exponent_product(entries[k], x[columns[k]])) % ORDER


@kernel
def _function(code: int, x: int, y: int, salt: int, preset: int) -> tuple[np.int64, np.int64, np.int64]:
    """The value and both partials of a function that is neither rational nor an exponential."""
    zero, both = np.int64(0), _scrambled(x, y)
    if code == ops.POWER:
        value = np.int64(preset) if preset >= 0 else both
        return value, times(times(y, value), inverse(x)), times(value, _scrambled(x, zero))
    if code in (ops.LOG, ops.LOG1P):
        x = plus(x, np.int64(code == ops.LOG1P))
        return _scrambled(x, zero), inverse(x), zero
    if code == ops.NORMAL_CDF:
        here, opposite = _scrambled(x, np.int64(code)), _scrambled(minus(zero, x), np.int64(code))
        return plus(minus(here, opposite), np.int64(_HALF)), times(here, opposite), zero
    value = _scrambled(both, salt)
    return value, _scrambled(value, zero), _scrambled(value, np.int64(1))


@kernel
def evaluate(state: Residues, slots: np.ndarray) -> None:
    values, exponents, partials = state.values, state.exponents, state.partials
    for i in slots:
        code, left, right = np.int64(state.code[i]), state.left[i], state.right[i]
        x, y, a, b = values[left], values[right], exponents[left], exponents[right]
        if code == ops.ADD:
            values[i], exponents[i], partials[i, 0], partials[i, 1] = plus(x, y), (a + b) % ORDER, 1, 1
        elif code == ops.SUBTRACT:
            values[i], exponents[i] = minus(x, y), (a - b) % ORDER
            partials[i, 0], partials[i, 1] = 1, PRIME - 1
        elif code == ops.MULTIPLY:
            values[i], exponents[i] = times(x, y), _exponent_product(a, b)
            partials[i, 0], partials[i, 1] = y, x
        else:
            if code == ops.DIVIDE:
                partials[i, 0] = inverse(y)
                values[i] = times(x, partials[i, 0])
                partials[i, 1] = minus(np.int64(0), times(values[i], partials[i, 0]))
            elif code in (ops.EXP, ops.EXPM1):
                partials[i, 0] = state.preset[i] if state.preset[i] >= 0 else power(state.base, a)
                values[i] = minus(partials[i, 0], np.int64(code == ops.EXPM1))
            else:
                values[i], partials[i, 0], partials[i, 1] = _function(
                    code, x, y, state.salt[i], state.preset[i]
                )
            exponents[i] = _scrambled(values[i], np.int64(0)) % ORDER


@kernel
def push(state: Residues, slots: np.ndarray) -> None:
    """Carries the tangents forward. A foreign output has a slope of its own for each argument."""
    tangents, partials = state.tangents, state.partials
    for i in slots:
        if state.code[i] == ops.FOREIGN:
            tangents[i], tie = 0, state.left[i]
            while state.code[tie] == ops.ARGUMENTS:
                slope = _scrambled(state.values[i], state.values[tie])
                tangents[i], tie = (
                    plus(tangents[i], times(slope, tangents[state.right[tie]])),
                    state.left[tie],
                )
        else:
            by_left = times(partials[i, 0], tangents[state.left[i]])
            tangents[i] = plus(by_left, times(partials[i, 1], tangents[state.right[i]]))


@kernel
def pull(state: Residues, adjoints: np.ndarray) -> None:
    for i in range(len(adjoints) - 1, -1, -1):
        if state.code[i] <= ops.FEATURE or not adjoints[i]:
            continue
        left, right = state.left[i], state.right[i]
        if state.code[i] == ops.FOREIGN:
            while state.code[left] == ops.ARGUMENTS:
                slope, argument = _scrambled(state.values[i], state.values[left]), state.right[left]
                adjoints[argument], left = (
                    plus(adjoints[argument], times(slope, adjoints[i])),
                    state.left[left],
                )
        else:
            adjoints[left] = plus(adjoints[left], times(adjoints[i], state.partials[i, 0]))
            adjoints[right] = plus(adjoints[right], times(adjoints[i], state.partials[i, 1]))


@kernel
def visit(state: Residues, leaves: np.ndarray, features: np.ndarray, slots: np.ndarray) -> None:
    """Works out the slots, and their tangents, for one animal."""
    for k in range(len(leaves)):
        state.values[leaves[k]], state.exponents[leaves[k]] = read(features[k])
    evaluate(state, slots)
    push(state, slots)


@kernel
def tangents_by_animal(
    state: Residues, leaves: np.ndarray, features: np.ndarray, slots: np.ndarray, output: int
) -> np.ndarray:
    tangents = np.empty(len(features), np.int64)
    for row in range(len(features)):
        visit(state, leaves, features[row], slots)
        tangents[row] = state.tangents[output]
    return tangents
