"""Records scalar operations once each. Constants fold exactly, so a fixed zero is a structural zero."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, Protocol

import numpy as np

from multievent import limits
from multievent.definition.matrices import exact
from multievent.kernels import tape as ops

ZERO, ONE = 0, 1
_WIDEST_CONSTANT_BITS = 256
_DEEPEST_PRODUCT = 200


class Foreign(Protocol):
    """A function that the kernels lack, so that Python works it out."""

    n_outputs: int

    @property
    def has_kink(self) -> bool:
        """Whether it has pieces, so that one point need not speak for all."""

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outputs and their Jacobian."""

    def precisely(self, point: Sequence[object]) -> list[object]:
        """The outputs for mpmath numbers, at mpmath's working precision."""


class Call(NamedTuple):
    function: Foreign
    arguments: np.ndarray
    outputs: np.ndarray


class Shares(NamedTuple):
    """Slots whose weighted sum is the slot `whole`."""

    whole: int
    weights: dict[int, float]


class Tape:
    """Every method takes and gives slots, which are indices into the tape."""

    def __init__(self) -> None:
        self.code: list[int] = []
        self.left: list[int] = []
        self.right: list[int] = []
        self.immediate: list[float] = []
        self.constants: dict[int, Fraction] = {}
        self.calls: list[Call] = []
        self.atoms: set[int] = set()  # values of parameters and complements, which no algebra takes apart
        self.differences: dict[int, tuple[int, int]] = {}  # what a sum was before algebra rewrote it
        self.ranges: dict[
            int, tuple[float, float]
        ] = {}  # of the values of parameters, and of some complements
        self.shares: dict[int, Shares] = {}
        self._known: dict[object, int] = {}
        self._complements: dict[int, int] = {}
        self._chances: set[int] = set()
        self._arrays: tuple[np.ndarray, ...] = (np.empty(0),)
        self.constant(0)
        self.constant(1)

    def arrays(self) -> tuple[np.ndarray, ...]:
        if len(self._arrays[0]) != len(self.code):
            integers = (np.array(column, np.int32) for column in (self.code, self.left, self.right))
            self._arrays = (*integers, np.array(self.immediate))
        return self._arrays

    def constant(self, number: Fraction | float) -> int:
        value = exact(number) if isinstance(number, float) else Fraction(number)
        key = (value.numerator, value.denominator)
        if key not in self._known:
            self._known[key] = slot = self._append(ops.CONSTANT, ZERO, ZERO, float(value))
            self.constants[slot] = value
        return self._known[key]

    def input(self) -> int:
        """A number that is linear in the coefficients."""
        return self._append(ops.INPUT, ZERO, ZERO)

    def feature(self) -> int:
        """A number that differs between animals."""
        return self._append(ops.FEATURE, ZERO, ZERO)

    def set_complement(self, slot: int, complement: int, rational: bool = True) -> None:
        """Two probabilities that sum to one, each with all its digits. `rational`: + - * / alone show it."""
        if slot not in self.constants and complement not in self.constants:
            self._complements[slot] = complement
            self._complements.setdefault(complement, slot)
            self._chances |= {slot, complement} if rational else set()

    def complement(self, x: int) -> int | None:
        """One minus `x`, if that keeps its digits however close to one `x` is."""
        if x in self._complements or self._is_chance(x, _DEEPEST_PRODUCT):
            return self._complements[x]
        # The kernels work this one out by expm1.
        return self._rational(ops.SUBTRACT, ONE, x) if self.code[x] == ops.EXP else None

    def add(self, x: int, y: int) -> int:
        if x == ZERO or y == ZERO:
            return x + y
        if self._complements.get(x) == y:
            return ONE
        return self._rational(ops.ADD, x, y) if x < y else self._rational(ops.ADD, y, x)

    def subtract(self, x: int, y: int) -> int:
        if x == ONE and (rest := self.complement(y)) is not None:
            return rest
        if y == ONE and (rest := self.complement(x)) is not None:
            return self.negate(rest)
        return x if y == ZERO else ZERO if x == y else self._rational(ops.SUBTRACT, x, y)

    def multiply(self, x: int, y: int) -> int:
        if x <= ONE or y <= ONE:
            return x * y
        return self._rational(ops.MULTIPLY, x, y) if x < y else self._rational(ops.MULTIPLY, y, x)

    def divide(self, x: int, y: int) -> int:
        if x == ZERO or y == ONE:
            return x
        return ONE if x == y else self._rational(ops.DIVIDE, x, y)

    def negate(self, x: int) -> int:
        return self.subtract(ZERO, x)

    def sum(self, slots: Iterable[int]) -> int:
        total = ZERO
        for slot in slots:
            total = self.add(total, slot)
        return total

    def power(self, base: int, exponent: int) -> int:
        whole = self.constants.get(exponent)
        if whole is None or whole.denominator != 1:
            if base == ONE or (base == ZERO and whole is not None and whole > 0):
                return base
            return self.apply(ops.POWER, base, exponent)
        result = ONE
        for bit in bin(abs(whole.numerator))[2:]:
            result = self.multiply(result, result)
            result = self.multiply(result, base) if bit == "1" else result
        return result if whole >= 0 else self.divide(ONE, result)

    def exp(self, x: int) -> int:
        return ONE if x == ZERO else self.apply(ops.EXP, x)

    def log(self, x: int) -> int:
        if self.code[x] == ops.ADD and self.left[x] == ONE:
            return self.apply(ops.LOG1P, self.right[x])
        return ZERO if x == ONE else self.apply(ops.LOG, x)

    def apply(self, code: int, x: int, y: int = ZERO, immediate: float = 0.0) -> int:
        key = (code, x, y, immediate)
        slot = self._known.get(key)
        if slot is None:
            self._known[key] = slot = self._append(code, x, y, immediate)
        return slot

    def call(self, function: Foreign, arguments: Sequence[int]) -> list[int]:
        key = (function, *arguments, None)
        if key not in self._known:
            tie = ZERO
            for argument in arguments:
                tie = self.apply(ops.ARGUMENTS, tie, argument)
            outputs = [self._append(ops.FOREIGN, tie, ZERO) for _ in range(function.n_outputs)]
            self._known[key] = len(self.calls)
            self.calls.append(Call(function, np.array(arguments, np.int32), np.array(outputs, np.int32)))
        return self.calls[self._known[key]].outputs.tolist()

    def _is_chance(self, x: int, depth: int) -> bool:
        """A product of probabilities gets its complement here: 1 - a b is (1 - a) + a (1 - b)."""
        if x not in self._chances and self.code[x] == ops.MULTIPLY and depth:
            a, b, rests = self.left[x], self.right[x], self._complements
            if self._is_chance(a, depth - 1) and self._is_chance(b, depth - 1):
                self.set_complement(x, rest := self.add(rests[a], self.multiply(a, rests[b])))
                self.ranges.setdefault(rest, (0.0, 1.0))  # which the ranges of its two parts do not show
        return x in self._chances

    def _rational(self, code: int, x: int, y: int) -> int:
        if x in self.constants and y in self.constants and not (code == ops.DIVIDE and y == ZERO):
            a, b = self.constants[x], self.constants[y]
            value = {ops.ADD: a.__add__, ops.SUBTRACT: a.__sub__, ops.MULTIPLY: a.__mul__}.get(
                code, a.__truediv__
            )(b)
            if max(value.denominator, abs(value.numerator)).bit_length() < _WIDEST_CONSTANT_BITS:
                return self.constant(value)
        return self.apply(code, x, y)

    def _append(self, code: int, x: int, y: int, immediate: float = 0.0) -> int:
        slot = len(self.code)
        if slot > limits.OPERATIONS:
            remedy = "Let fewer parameters vary, or use fewer occasions, groups or patterns of '.'."
            limits.require_within(slot, limits.OPERATIONS, "distinct operations", remedy)
        self.code.append(code)
        self.left.append(x)
        self.right.append(y)
        self.immediate.append(immediate)
        return slot
