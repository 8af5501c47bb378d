"""Finds a likelihood that leans on a difference whose digits rounding has eaten.

Every difference on the tape is nudged by the error that its operands carry. A sound likelihood does not notice,
however small the differences are on which no history depends.
"""

import copy
import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from multievent.compiler.likelihood import Likelihood, Part
from multievent.compiler.passes import Pass
from multievent.compiler.problem import Problem
from multievent.kernels import tape as ops

_NUDGED = {ops.ADD: ops.NUDGED_ADD, ops.SUBTRACT: ops.NUDGED_SUBTRACT, ops.LOG: ops.NUDGED_LOG}
_NOTICED, _NOTICED_SHARE = 1e-5, 1e-10  # of log L
_SERIOUS = 1e-3
_LIFT = 32  # errors: enough to bring back above zero whatever rounding took below it
_GOLDEN_SHARE = (math.sqrt(5) - 1) / 2


class Noise(NamedTuple):
    """`change` is what the nudges did to log L; infinite if they decide whether the data are possible."""

    place: str
    change: float

    @property
    def is_serious(self) -> bool:
        return self.change > _SERIOUS

    def __str__(self) -> str:
        effect = (
            "Rounding alone may decide whether the data are possible"
            if self.change == math.inf
            else f"-2 log L may be off by {2 * self.change:.1g}" + " or more" * self.is_serious
        )
        return (
            f"The likelihood leans on {self.place}, where rounding has eaten the digits of a difference between "
            f"nearly equal numbers. {effect}. Write that small remainder directly, as a product or the sum of its "
            "own terms, and put me.REST in a large cell; or pool the rare outcome with a commoner one."
        )


class _Lowered(NamedTuple):
    """An extra term, whose function may subtract its quantities."""

    term: Part
    factors: np.ndarray

    def add(self, values: np.ndarray, adjoints: np.ndarray) -> float:
        return self.term.add(values * self.factors, adjoints)


class _Suspects:
    """The differences, in the order of the tape, and then the quantities of extra terms."""

    def __init__(self, problem: Problem) -> None:
        self._problem, program = problem, problem.program
        code, left, right, _ = program.tape
        roundings = ops.roundings(*program.tape)
        inherited = np.maximum(roundings[left], roundings[right])
        is_safe = (code == ops.SUBTRACT) & ((left == 0) | ((left == ops.ONE) & (code[right] == ops.EXP)))
        differences = np.flatnonzero(np.isin(code, list(_NUDGED)) & (inherited > 0) & ~is_safe)
        read = np.unique(np.concatenate([differences[:0], *(program.index[t.slots] for t in problem.terms)]))
        read = read[roundings[read] > 0]
        self.slots = np.concatenate([differences, read])
        self.is_read = np.arange(len(self.slots)) >= len(differences)
        # Errors add up as a random walk. Irregular sizes keep two nudges from cancelling.
        irregular = 1 + self.slots * _GOLDEN_SHARE % 1
        self._errors = np.sqrt(np.append(inherited[differences], roundings[read])) * irregular * 2.0**-52

    def loglik(self, free: np.ndarray, chosen: np.ndarray, size: float) -> float:
        """With the chosen suspects nudged by `size` times their error."""
        plain, program = self._problem.likelihood, copy.copy(self._problem.program)
        differences, read = chosen[~self.is_read[chosen]], chosen[self.is_read[chosen]]
        slots, factors = self.slots[differences], np.ones(len(program.code))
        program.code, program.immediate = program.code.copy(), program.immediate.copy()
        program.code[slots] = [_NUDGED[code] for code in program.code[slots].tolist()]
        program.immediate[slots] = size * self._errors[differences]
        factors[self.slots[read]] -= abs(size) * self._errors[read]
        parts: list[Part] = [
            part.on(program.tape) if isinstance(part, Pass) else _Lowered(part, factors)
            for part in plain.parts
        ]
        return Likelihood(program, self._problem.inputs, self._problem.checked, parts).value(free)

    def inexact(self, free: np.ndarray) -> np.ndarray:
        """Leaves out what rounding has not changed, as 1 - 1 ** 0.5, and a zero that it has not lifted."""
        from multievent.identifiability.balls import against_floats

        program, values = self._problem.program, self._problem.likelihood.values(free)[0]
        is_exact, is_zero = against_floats(program, values)
        is_void = is_zero & (values <= 0)
        return np.flatnonzero(~(is_exact[self.slots] | (is_void[self.slots] & ~self.is_read)))

    def place(self, suspect: int, free: np.ndarray) -> str:
        """The smallest cell that reads it."""
        problem, slot = self._problem, self.slots[suspect]
        program, sizes = problem.program, np.abs(problem.likelihood.values(free)[0])
        reached = ops.downstream(*program.tape[:3], np.arange(len(program.code)) == slot)
        places = {
            int(program.index[cell]): f"the cell at {place}" if ", column " in place else place
            for source in problem.sources
            for cell, place in source.resolver.guards.items()
            if reached[program.index[cell]] and not self.is_read[suspect]
        }
        terms = (f"the term {t.term.name!r}" for t in problem.terms if reached[program.index[t.slots]].any())
        if places:
            return places[min(sorted(places), key=lambda cell: sizes[cell])]
        return next(terms, "the chance of being seen")


def noise_at(problem: Problem, points: np.ndarray) -> Noise | None:
    """At the first of some points, rows of free numbers, where there is any."""
    suspects = _Suspects(problem)
    found = (_noise(problem, suspects, free) for free in points if len(suspects.slots))
    return next((noise for noise in found if noise is not None), None)


def _noise(problem: Problem, suspects: _Suspects, free: np.ndarray) -> Noise | None:
    plain = problem.likelihood.value(free)
    least = _NOTICED + (_NOTICED_SHARE * abs(plain) if plain > -np.inf else 0.0)

    def change(chosen: np.ndarray) -> float:
        if plain > -np.inf:
            return abs(suspects.loglik(free, chosen, 1) - plain)
        return math.inf if any(suspects.loglik(free, chosen, x) > -np.inf for x in (_LIFT, -_LIFT)) else 0.0

    if change(np.arange(len(suspects.slots))) <= least:
        return None
    chosen = suspects.inexact(free)
    if (whole := change(chosen)) <= least:
        return None
    culprit = bisect_left(range(1, len(chosen)), True, key=lambda n: change(chosen[:n]) >= whole / 2)
    return Noise(suspects.place(chosen[culprit], free), whole)
