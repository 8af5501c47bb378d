"""The range that a value can really take, from the ranges of the parameters that it reads."""

import math
from collections.abc import Callable, Container

import numpy as np

from multievent.compiler.identity import signatures
from multievent.compiler.problem import Problem
from multievent.compiler.program import Program
from multievent.compiler.queries import Bounds
from multievent.kernels import tape as ops

_Span = tuple[float, float]
_ANYWHERE = (-math.inf, math.inf)
_MOST_SEARCHED, _LONGEST_SEARCHED = 100, 60  # values, and operations in each
_FARTHEST, _FINEST, _SLACK = 40.0, 1e-5, 1e-9


def bounds_of(problem: Problem, slots: list[int]) -> list[Bounds]:
    """By interval arithmetic, which overstates a range where a parameter enters more than once."""
    tape, program = problem.tape, Program(problem.tape, slots, lanes=False)
    origins = program.origin.tolist()
    while more := {part for slot in origins for part in tape.differences.get(slot, ())} - set(origins):
        origins = Program(tape, [*origins, *more], lanes=False).origin.tolist()
    known = {slot: Bounds(*tape.ranges[slot]) for slot in origins if slot in tape.ranges}
    known |= _shares(problem, [slot for slot in origins if slot in tape.shares])
    if all(slot in known or slot in tape.constants for slot in slots):
        return [known.get(slot, Bounds()) for slot in slots]
    spans: dict[int, _Span] = {}
    with np.errstate(all="ignore"):
        for slot in sorted(origins):
            if slot in tape.constants:
                spans[slot] = (tape.immediate[slot],) * 2
            elif slot in known:
                spans[slot] = known[slot][:2]
            elif (rule := _RULES.get(tape.code[slot])) is not None:
                x, y = tape.left[slot], tape.right[slot]
                low, high = rule(spans[x], spans[y])
                is_square = tape.code[slot] == ops.MULTIPLY and x == y
                spans[slot] = (max(low, 0) if is_square else low, high) if low <= high else _ANYWHERE
            else:
                spans[slot] = _ANYWHERE
            if slot in tape.differences:  # as it was written, its range is often plainer
                low, high = _RULES[ops.SUBTRACT](*(spans[part] for part in tape.differences[slot]))
                spans[slot] = max(spans[slot][0], low), min(spans[slot][1], high)
    if len(unknown := set(slots) - known.keys()) <= _MOST_SEARCHED:
        spans |= {slot: _searched(program, slot, spans[slot], known) for slot in unknown}
    return [known.get(slot) or Bounds(*spans[slot]) for slot in slots]


def _searched(program: Program, slot: int, span: _Span, known: Container[int]) -> _Span:
    """Finite ends of a function of one or two predictors, drawn in to its extremes on a grid that closes in on them."""
    slots = program.needed(program.index[[slot]])
    code = program.code[slots]
    inputs, computed = slots[code == ops.INPUT], slots[code > ops.FEATURE]
    if (
        len(inputs) not in (1, 2)
        or np.isin(code, (ops.FEATURE, ops.FOREIGN)).any()
        or len(slots) > _LONGEST_SEARCHED
    ):
        return span
    # The walk stops at the values of parameters. If it meets no input twice, the span is already exact.
    paths, met = [int(program.index[slot])], list[int]()
    while paths and len(met) <= len(inputs):
        if int(program.origin[at := paths.pop()]) in known or program.code[at] <= ops.FEATURE:
            met += np.intersect1d(program.needed(np.array([at])), inputs).tolist()
        else:
            paths += [program.left[at], program.right[at]]
    if len(met) <= len(inputs):
        return span
    ends, values, output = list(span), program.blank.copy(), int(program.index[slot])
    for end, sign in ((0, -1), (1, 1)):
        best, reach, size = np.zeros(len(inputs)), _FARTHEST, 81
        while math.isfinite(span[end]) and reach > _FINEST:
            axes = np.meshgrid(*[np.linspace(-reach, reach, size)] * len(inputs))
            points = best + np.column_stack([axis.ravel() for axis in axes])
            found = ops.run_cells(*program.tape, computed, values, inputs, points, output, inputs[:0])[0]
            if (
                not np.isfinite(found).all()
                or found.min() < span[0] - _SLACK
                or found.max() > span[1] + _SLACK
            ):
                ends[end] = span[end]  # as where a link leaves its parameter's range
                break
            best, extreme = points[np.argmax(sign * found)], sign * np.max(sign * found)
            ends[end] = span[end] if abs(extreme - span[end]) < _SLACK else float(extreme)
            reach, size = 2 * reach / (size - 1), 9
    return ends[0], ends[1]


def _shares(problem: Problem, slots: list[int]) -> dict[int, Bounds]:
    """A share of a row has no more than the fixed cells leave, split with those that always equal it."""
    tape = problem.tape
    members = list({member: None for slot in slots for member in tape.shares[slot].weights})
    signature = dict(zip(members, signatures(problem, members), strict=True)) if members else {}
    bounds = {}
    for slot in slots:
        left, weights = tape.shares[slot]
        whole = float(tape.constants.get(left, 1))
        alike = sum(weight for member, weight in weights.items() if signature[member] == signature[slot])
        bounds[slot] = Bounds(0.0, whole / alike, whole)
    return bounds


def _product(x: _Span, y: _Span) -> _Span:
    corners = [a * b if a and b else 0.0 for a in x for b in y]
    return min(corners), max(corners)


def _quotient(x: _Span, y: _Span) -> _Span:
    if y[0] < 0 < y[1]:
        return _ANYWHERE
    return _product(x, (1 / y[1] if y[1] else -math.inf, 1 / y[0] if y[0] else math.inf))


def _power(x: _Span, y: _Span) -> _Span:
    corners = np.power.outer(np.array(x, float), y)
    return (float(corners.min()), float(corners.max())) if x[0] >= 0 else _ANYWHERE


def _rising(function: np.ufunc, least: float = -math.inf) -> Callable[[_Span, _Span], _Span]:
    return lambda x, _: (float(function(max(x[0], least))), float(function(x[1])))


_RULES: dict[int, Callable[[_Span, _Span], _Span]] = {
    ops.ADD: lambda x, y: (x[0] + y[0], x[1] + y[1]),
    ops.SUBTRACT: lambda x, y: (x[0] - y[1], x[1] - y[0]),
    ops.MULTIPLY: _product,
    ops.DIVIDE: _quotient,
    ops.POWER: _power,
    ops.EXP: _rising(np.exp),
    ops.EXPM1: _rising(np.expm1),
    ops.LOG: _rising(np.log, 0),
    ops.LOG1P: _rising(np.log1p, -1),
    ops.NORMAL_CDF: lambda x, y: (0.0, 1.0),
    ops.COUNT_HAZARD: lambda x, y: (0.0, 1.0),
}
