"""Takes an extra term apart.

A term is a sum of *pieces*, and a piece reads the parameters only through its *cores*: rational functions of the
term's quantities that have no maximum or minimum of their own, such as a, a b or a / (a + b). So the term cannot
tell more than its cores.
"""

import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from multievent.compiler.program import Program
from multievent.compiler.tape import Tape
from multievent.compiler.terms import BoundTerm
from multievent.kernels import tape as ops
from multievent.kernels.modular import PRIME

Number = TypeVar("Number")
_RATIONAL = {
    ops.ADD: (operator.add, lambda x, y: (1, 1)),
    ops.SUBTRACT: (operator.sub, lambda x, y: (1, -1)),
    ops.MULTIPLY: (operator.mul, lambda x, y: (y, x)),
    ops.DIVIDE: (operator.truediv, lambda x, y: (1 / y, -x / (y * y))),
}
# How a slot depends on each single quantity.
_ANYHOW, _MONOTONE, _LINEAR = range(3)


@dataclass(frozen=True, eq=False)
class Core:
    """A slot of a term's own tape. `leaves` leads from that tape's inputs to the slots of the problem's program."""

    tape: Tape
    slot: int
    leaves: Mapping[int, int]

    @cached_property
    def _slots(self) -> list[int]:
        return ops.needed(*self.tape.arrays()[:3], np.array([self.slot], np.int32), 0).tolist()

    @cached_property
    def quantities(self) -> set[int]:
        return {self.leaves[slot] for slot in self._slots if slot in self.leaves}

    def at(
        self, value: Callable[[int], Any], whole: Callable[[int], Number]
    ) -> tuple[Number, dict[int, Number]]:
        """Its value and its slope by each quantity, in any field. `whole` makes a member from a whole number."""
        tape, numbers, slopes = self.tape, dict[int, Any](), {self.slot: whole(1)}
        for slot in self._slots:
            if slot in tape.constants:
                above, below = (whole(part) for part in tape.constants[slot].as_integer_ratio())
                numbers[slot] = operator.truediv(above, below)
            elif slot in self.leaves:
                numbers[slot] = value(self.leaves[slot])
            else:
                numbers[slot] = _RATIONAL[tape.code[slot]][0](
                    numbers[tape.left[slot]], numbers[tape.right[slot]]
                )
        for slot in reversed(self._slots):
            if tape.code[slot] in _RATIONAL:
                operands = tape.left[slot], tape.right[slot]
                partials = _RATIONAL[tape.code[slot]][1](*(numbers[operand] for operand in operands))
                for operand, slope in zip(operands, partials, strict=True):
                    slopes[operand] = slopes.get(operand, 0) + slopes[slot] * slope
        return numbers[self.slot], {self.leaves[slot]: x for slot, x in slopes.items() if slot in self.leaves}


def bare_cores(slots: np.ndarray) -> list[Core]:
    """Some slots of the problem's program, each once."""
    tape = Tape()
    leaves = {tape.input(): slot for slot in dict.fromkeys(slots.tolist())}
    return [Core(tape, leaf, leaves) for leaf in leaves]


def residue_slopes(core: Core, residues: np.ndarray) -> dict[int, int]:
    from flint import nmod

    slopes = core.at(lambda slot: nmod(int(residues[slot]), PRIME), lambda whole: nmod(whole, PRIME))[1]
    return {slot: int(slope) for slot, slope in slopes.items()}


class Piece(NamedTuple):
    """`height` takes the program's values. A piece that is a positive multiple of log(x) has x as its `cell`."""

    cores: list[Core]
    height: Callable[[np.ndarray], float]
    cell: Core | None = None


class Anatomy:
    """`term` has the slots of `program`, and `samples` are the program's values at some points."""

    def __init__(self, term: BoundTerm, program: Program, samples: Sequence[np.ndarray]) -> None:
        self._term, self._tape = term, Tape()
        self._inputs = {slot: self._tape.input() for slot in dict.fromkeys(term.slots.tolist())}
        self._leaves = {own: slot for slot, own in self._inputs.items()}
        # Residues know the slope of a logarithm, but not its value.
        traced = None if (program.code[term.slots] == ops.LOG).any() else self._traced(samples)
        self.is_traced = traced is not None
        self.pieces = [Piece(bare_cores(term.slots), self._whole)] if traced is None else traced

    def _core(self, slot: int) -> Core:
        return Core(self._tape, slot, self._leaves)

    def _whole(self, values: np.ndarray) -> float:
        try:
            return float(self._term.loglik(values[self._term.slots]))
        except (ArithmeticError, ValueError):
            return np.nan

    def _traced(self, samples: Sequence[np.ndarray]) -> list[Piece] | None:
        from multievent.identifiability.recording import record

        term, tape = self._term, self._tape
        slots = [self._inputs[slot] for slot in term.slots.tolist()]
        try:
            top = record(tape, term.loglik, slots, samples[0][term.slots])
            copied = [self._height(Program(tape, [top]), top, 1.0, values) for values in samples]
        except Exception:  # a function that is not ours may fail in any way
            return None
        if not np.allclose(copied, [*map(self._whole, samples)], rtol=1e-9, equal_nan=True):
            return None
        kinds = _kinds(tape)
        summands = _summands(tape, top, 1.0, lambda slot: kinds[slot] != _ANYHOW)
        # A sum that is read as a whole elsewhere, as a + b is in log(a + b) - (a + b), stays whole here too.
        inside = Program(tape, [slot for slot, _ in summands if kinds[slot] == _ANYHOW]).index
        summands = [part for whole in summands for part in _summands(tape, *whole, lambda s: inside[s] >= 0)]
        return [self._piece(slot, weight, kinds) for slot, weight in summands]

    def _piece(self, slot: int, weight: float, kinds: list[int]) -> Piece:
        tape, cores, open_, met = self._tape, [], [slot], {slot}
        while open_:
            if kinds[here := open_.pop()] == _ANYHOW:
                open_ += (new := {tape.left[here], tape.right[here]} - met)
                met |= new
            elif here not in tape.constants:
                cores.append(self._core(here))
        is_cell = weight > 0 and tape.code[slot] in (ops.LOG, ops.LOG1P) and kinds[tape.left[slot]] != _ANYHOW
        height = partial(self._height, Program(tape, [slot]), slot, weight)
        return Piece(cores, height, cores[0] if is_cell and cores else None)

    def _height(self, program: Program, slot: int, weight: float, values: np.ndarray) -> float:
        own = program.blank.copy()
        own[program.inputs] = values[[self._leaves[leaf] for leaf in program.origin[program.inputs].tolist()]]
        program.run(own)
        return weight * own[program.index[slot]]


def _kinds(tape: Tape) -> list[int]:
    """What is monotone in each quantity has no extreme inside their range."""
    kinds: list[int] = []
    reads: list[int] = []  # a bit for each input
    for slot, (code, x, y) in enumerate(zip(tape.code, tape.left, tape.right, strict=True)):
        if code <= ops.FEATURE:
            kind, read = _LINEAR, (code == ops.INPUT) << slot
        else:
            kind, read, apart = min(kinds[x], kinds[y]), reads[x] | reads[y], not reads[x] & reads[y]
            if code not in _RATIONAL or not (apart or (kind == _LINEAR and code != ops.MULTIPLY)):
                kind = _ANYHOW
            elif code == ops.DIVIDE and reads[y]:
                kind = min(kind, _MONOTONE)
        kinds.append(kind)
        reads.append(read)
    return kinds


def _summands(
    tape: Tape, top: int, weight: float, is_whole: Callable[[int], bool]
) -> list[tuple[int, float]]:
    """Slots with their weights. Constants are left out."""
    weights, found = {top: weight}, []
    while weights:
        weight = weights.pop(slot := max(weights))
        code, x, y = tape.code[slot], tape.left[slot], tape.right[slot]
        if code == ops.MULTIPLY and x in tape.constants:
            x, y = y, x
        if code in (ops.MULTIPLY, ops.DIVIDE) and tape.constants.get(y):
            parts = [(x, float(tape.constants[y]) ** (1 if code == ops.MULTIPLY else -1))]
        elif code in (ops.ADD, ops.SUBTRACT) and not is_whole(slot):
            parts = [(x, 1.0), (y, 1.0 if code == ops.ADD else -1.0)]
        else:
            parts = []
            found += [(slot, weight)] if weight and code != ops.CONSTANT else []
        for part, factor in parts:
            weights[part] = weights.get(part, 0.0) + weight * factor
    return found
