"""What combinations are made of: the named values, their complements, and the sums in the matrices' cells."""

import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from multievent.compiler.queries import Cells, Evaluator
from multievent.compiler.tape import ONE
from multievent.identifiability.point import Point
from multievent.identifiability.values import Values
from multievent.kernels import tape as ops
from multievent.kernels.modular import PRIME

_RATIONAL = {
    ops.ADD: operator.add,
    ops.SUBTRACT: operator.sub,
    ops.MULTIPLY: operator.mul,
    ops.DIVIDE: operator.truediv,
}
_MOST_TERMS = 14


class Factor(NamedTuple):
    expression: sp.Expr
    slot: int


def named_factors(values: Sequence[Values]) -> list[Factor]:
    """The free values of the families, where they are the same for all animals."""
    return [
        Factor(sp.Symbol(name), slot)
        for own in values
        for name, slot, fixed in zip(own.names, own.slots, own.all(own.query.fixed), strict=True)
        if slot is not None and not fixed
    ]


def sums(point: Point, named: Sequence[Factor], direction: np.ndarray) -> list[Factor]:
    """Those that change along a null direction. Slots are recognised by their residues."""
    tape, program, run = point.problem.tape, point.problem.program, point.likelihood
    complements = [Factor(1 - expression, tape.subtract(ONE, slot)) for expression, slot in named]
    evaluator = Evaluator(point.problem, [Cells(factor.slot) for factor in (*named, *complements)])
    residues = point.run(evaluator).state.values[evaluator.slots].tolist()
    known = {x: f.expression for x, f in zip(residues[::-1], [*named, *complements][::-1], strict=True)}
    run.push(direction)
    moving = (run.state.tangents != 0) & ~run.is_individual
    references = _references(point)
    wanted = np.isin(program.code, (ops.ADD, ops.SUBTRACT))
    wanted[list(references)] = True
    found = dict(zip(residues[len(named) :], complements, strict=True))
    written = _written(point, np.flatnonzero(wanted & moving), known, references)
    for slot in np.flatnonzero(wanted & moving).tolist():
        residue, expression = int(run.state.values[slot]), written.get(slot)
        if expression is not None and expression.is_Add and PRIME - residue not in found:
            found.setdefault(residue, Factor(expression, int(program.origin[slot])))
    return list(found.values())


def _references(point: Point) -> dict[int, dict[int, float]]:
    """The complement of each multinomial logit, with its members and their weights, as slots of the program."""
    index = point.problem.program.index
    references: dict[int, dict[int, float]] = {}
    for source in point.problem.sources:
        for value in (value for known in source.resolver.values.values() for value in known.values()):
            if value.reference is not None and value.slot < len(index) and index[value.reference] >= 0:
                references.setdefault(int(index[value.reference]), {})[int(index[value.slot])] = value.weight
    return {slot: members for slot, members in references.items() if -1 not in members}


def _written(
    point: Point, roots: np.ndarray, known: dict[int, sp.Expr], references: dict[int, dict[int, float]]
) -> dict[int, sp.Expr]:
    """Short expressions in the named values, for the roots and what they read."""
    program, run = point.problem.program, point.likelihood
    residues = np.where(run.is_individual, -1, run.state.values).tolist()
    written = {slot: known[x] for slot, x in enumerate(residues) if x in known}
    written |= {slot: sp.Rational(constant) for slot, constant in enumerate(program.constants)}
    sizes = dict.fromkeys(written, 1)
    for slot in program.needed(roots).tolist():
        left, right = int(program.left[slot]), int(program.right[slot])
        if slot in written or left not in written:
            continue
        if slot in references and references[slot].keys() <= written.keys():
            members = (sp.nsimplify(weight) * written[member] for member, weight in references[slot].items())
            written[slot], sizes[slot] = written[left] - sp.Add(*members), 2
        elif program.code[slot] in _RATIONAL and sizes[left] + sizes.get(right, _MOST_TERMS) <= _MOST_TERMS:
            written[slot] = _RATIONAL[program.code[slot]](written[left], written[right])
            sizes[slot] = sizes[left] + sizes[right]
    return written
