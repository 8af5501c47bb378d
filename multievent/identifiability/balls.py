"""The same rank at a real point, in ball arithmetic, for functions that residues cannot stand for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import mpmath
import numpy as np
from flint import arb, ctx, fmpq

from multievent.compiler.foreign import PRECISION_LOCK
from multievent.compiler.network import SINK, START
from multievent.compiler.passes import operators_in
from multievent.compiler.problem import Problem
from multievent.compiler.program import Program
from multievent.compiler.queries import Query
from multievent.compiler.tape import Call
from multievent.definition.matrices import exact
from multievent.identifiability.coordinates import Design, design_of, exact_columns
from multievent.identifiability.point import cell_features
from multievent.identifiability.probes import Probe
from multievent.kernels import residues
from multievent.kernels import tape as ops
from multievent.kernels.chains import NONE

_GUARD_BITS = 32
_BITS_PAST_FLOATS = 2048
Sparse = dict[int, Any]


@contextmanager
def precision(bits: int) -> Iterator[None]:
    with PRECISION_LOCK:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def _decimal(number: float) -> Any:
    digits, shift = residues.decimal(float(number))
    return arb(digits * fmpq(10) ** -shift)


def _count_hazard(mean: Any, dispersion: Any, count: int) -> tuple[Any, Any, Any]:
    """P(X = count | X >= count) and its partials, from the masses and the slopes of their logs."""
    spread, poisson = 1 + mean * dispersion, dispersion.is_zero()
    mass = (-mean if poisson else -spread.log() / dispersion).exp()
    slopes = [-1 / spread, arb(0) if poisson else (spread.log() / dispersion - mean / spread) / dispersion]
    tail, tail_slopes = arb(1), [arb(0), arb(0)]
    for k in range(count):
        tail -= mass
        tail_slopes = [total - mass * slope for total, slope in zip(tail_slopes, slopes, strict=True)]
        mass *= mean * (1 + k * dispersion) / (spread * (k + 1))
        slopes = [slopes[0] + 1 / (mean * spread), slopes[1] + k / (1 + k * dispersion) - mean / spread]
    hazard = mass / tail
    return hazard, hazard * (slopes[0] - tail_slopes[0] / tail), hazard * (slopes[1] - tail_slopes[1] / tail)


# The value, then the partials, from the operands and the immediate.
_OPERATIONS: dict[int, Any] = {
    ops.ADD: lambda x, y, _: (x + y, 1, 1),
    ops.SUBTRACT: lambda x, y, _: (x - y, 1, -1),
    ops.MULTIPLY: lambda x, y, _: (x * y, y, x),
    ops.DIVIDE: lambda x, y, _: (x / y, 1 / y, -x / (y * y)),
    ops.EXP: lambda x, y, _: (x.exp(),) * 2,
    ops.POWER: lambda x, y, _: (x,) if x.is_zero() else (x**y, y * x**y / x, x**y * x.log()),
    ops.LOG: lambda x, y, _: (x.log(), 1 / x),
    ops.EXPM1: lambda x, y, _: (x.expm1(), x.exp()),
    ops.LOG1P: lambda x, y, _: (x.log1p(), 1 / (1 + x)),
    ops.LOG_GAMMA: lambda x, y, _: (x.lgamma(), x.digamma()),
    ops.NORMAL_CDF: lambda x, y, _: (
        (-x / arb(2).sqrt()).erfc() / 2,
        (-x * x / 2).exp() / (2 * arb.pi()).sqrt(),
    ),
    ops.COUNT_HAZARD: lambda x, y, count: _count_hazard(x, y, int(count)),
    ops.ARGUMENTS: lambda x, y, _: (x,),
}


def _foreign(call: Call, arguments: list[Any]) -> list[list[Any]]:
    """For each output, its value and then its partials. mpmath works with digits to spare for the radius."""
    bits = ctx.prec
    radius = (arb(2) ** -bits + sum(x.rad() for x in arguments)) * 2**_GUARD_BITS

    def ball(number: Any) -> Any:
        centre = arb(mpmath.re(number))
        return centre + arb(0, 1) * radius * (1 + abs(centre))

    with mpmath.workprec(2 * bits):
        point, step = [mpmath.mpf(x.mid()) for x in arguments], mpmath.ldexp(1, -bits // 2)
        columns = [call.function.precisely(point)]
        for k in range(len(point)):
            up, down = ([x + s * (j == k) for j, x in enumerate(point)] for s in (step, -step))
            pairs: Any = zip(call.function.precisely(up), call.function.precisely(down), strict=True)
            columns.append([(high - low) / (2 * step) for high, low in pairs])
        return [[ball(number) for number in row] for row in zip(*columns, strict=True)]


class _Run:
    """One program at real coefficients."""

    def __init__(self, program: Program, design: Design, coefficients: Sequence[Any]) -> None:
        self.program, self._steps = program, list(zip(*(part.tolist() for part in program.tape), strict=True))
        self.values = [arb(fmpq(c.numerator, c.denominator)) for c in program.constants]
        self.values += [_decimal(x) for x in design.offset]
        self.values += [arb(0)] * (len(program.code) - len(self.values))
        self._slopes: list[list[tuple[int, Any]]] = [[] for _ in self.values]
        for row, column, entry in zip(*(part.tolist() for part in design[:3]), strict=True):
            self.values[program.inputs.start + row] += _decimal(entry) * coefficients[column]
            self._slopes[program.inputs.start + row].append((-1 - column, _decimal(entry)))
        self._calls = {
            int(slot): call for call in program.calls for slot in call.outputs[call.outputs >= 0][:1]
        }
        individual = ops.downstream(*program.tape[:3], program.code == ops.FEATURE)
        self._individual = np.flatnonzero((program.code > ops.FEATURE) & individual).tolist()
        self._evaluate(np.flatnonzero((program.code > ops.FEATURE) & ~individual).tolist())

    def visit(self, features: np.ndarray) -> None:
        for slot, number in zip(self.program.features.tolist(), features, strict=True):
            self.values[slot] = _decimal(number)
        self._evaluate(self._individual)

    def pull(self, adjoints: Sparse) -> Sparse:
        """The gradient by coefficient. Among the adjoints, coefficient j has the key -1 - j."""
        for slot in range(max(adjoints, default=0), -1, -1):
            if (adjoint := adjoints.pop(slot, None)) is not None:
                for operand, slope in self._slopes[slot]:
                    adjoints[operand] = adjoints.get(operand, 0) + adjoint * slope
        return {-1 - key: slope for key, slope in adjoints.items()}

    def _evaluate(self, slots: list[int]) -> None:
        for slot in slots:
            code, left, right, immediate = self._steps[slot]
            if code != ops.FOREIGN:
                self.values[slot], *slopes = _OPERATIONS[code](
                    self.values[left], self.values[right], immediate
                )
                self._slopes[slot] = list(zip((left, right), slopes, strict=False))
            elif (call := self._calls.get(slot)) is not None:
                results = _foreign(call, [self.values[argument] for argument in call.arguments])
                for output, (value, *slopes) in zip(call.outputs.tolist(), results, strict=True):
                    if output >= 0:
                        self.values[output] = value
                        self._slopes[output] = list(zip(call.arguments.tolist(), slopes, strict=True))


def against_floats(program: Program, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which shared slots truly have their `values`, and which are truly zero, at the same inputs."""
    with precision(_BITS_PAST_FLOATS + 512):
        nil, balls = arb(2) ** -_BITS_PAST_FLOATS, [arb("nan")] * len(values)
        meant = [*program.constants, *(exact(x) for x in values[program.inputs].tolist())]
        balls[: len(meant)] = [arb(fmpq(x.numerator, x.denominator)) for x in meant]
        for slot in program.shared.tolist():
            code, left, right, immediate = (part[slot] for part in program.tape)
            balls[slot] = _OPERATIONS[code](balls[left], balls[right], immediate)[0]
        is_exact = [abs(ball - x) < nil for ball, x in zip(balls, values.tolist(), strict=True)]
        return np.array(is_exact), np.array([abs(ball) < nil for ball in balls])


def _dot(vector: Sparse, row: Sparse) -> Any:
    return sum((x * row[j] for j, x in vector.items() if j in row), arb(0))


class BallSpan:
    """A row counts only if a pivot's ball excludes zero, so the rank is never too high."""

    def __init__(self, problem: Problem, design: Design, bits: int) -> None:
        self.problem, self.bits, self._generator = problem, bits, np.random.default_rng(bits)
        self.basis: list[Sparse] = [{j: arb(1)} for j in np.flatnonzero(exact_columns(problem)).tolist()]
        self.is_sharp = True  # every row that was passed over is zero to many digits
        bounded = np.isfinite(problem.free.bounds).any(axis=0)
        shift = self._generator.uniform(-1, 0.5, problem.size) * np.where(bounded, 0.3, 1)
        self._coefficients = [arb(x) for x in problem.free.user_scale()[1] @ (problem.free.centre + shift)]
        with precision(bits):
            self._run = _Run(problem.program, design, self._coefficients)
        self._cells = {}
        for source in problem.sources:
            starts, *columns = (part.tolist() for part in operators_in(problem.program, source))
            cells = list(zip(*columns, strict=True))
            self._cells[source] = [cells[low:high] for low, high in zip(starts, starts[1:], strict=False)]

    def add(self, probe: Probe) -> bool:
        with precision(self.bits):
            if len(probe.features):
                self._run.visit(probe.features)
            return self._narrow(self._run.pull(self._adjoints(probe)))

    def unchanged(self, query: Query) -> np.ndarray:
        """Which rows of a query stay as they are along every null direction."""
        evaluator, program = query.evaluator, query.evaluator.program
        with precision(self.bits):
            run = _Run(program, design_of(self.problem, program, evaluator.inputs.offset), self._coefficients)
            direction, tangents = self.direction(), []
            for k, slot in enumerate(evaluator.slots.tolist()):
                for features in cell_features(evaluator, k, program.features):
                    run.visit(features)
                    tangents.append(_dot(direction, run.pull({slot: arb(1)})))
            totals, weights = [arb(0)] * len(query), query.weights.tocoo()
            for row, cell, weight in zip(weights.row, weights.col, weights.data, strict=True):
                totals[row] += _decimal(weight) * tangents[cell]
            return np.array([total.contains(0) and total.is_finite() for total in totals], bool)

    def direction(self) -> Sparse:
        """A random member of the null space."""
        total: Sparse = {}
        for vector, weight in zip(self.basis, self._generator.uniform(1, 2, len(self.basis)), strict=True):
            total |= {j: total.get(j, 0) + x * float(weight) for j, x in vector.items()}
        return total

    def _narrow(self, row: Sparse) -> bool:
        products = [_dot(vector, row) for vector in self.basis]
        certain = [k for k, product in enumerate(products) if not product.contains(0)]
        if not certain:
            size = max((abs(x.mid()) for x in row.values()), default=arb(0)) + arb(2) ** (-self.bits // 4)
            self.is_sharp &= all(product.rad() < size * 2.0**-100 for product in products)
            return False
        pivot = max(certain, key=lambda k: abs(products[k].mid()))
        dropped, divisor = self.basis.pop(pivot), products.pop(pivot)
        for vector, product in zip(self.basis, products, strict=True):
            if not product.is_zero():
                factor = product / divisor
                vector |= {j: vector.get(j, 0) - factor * x for j, x in dropped.items()}
        return True

    def _adjoints(self, probe: Probe) -> Sparse:
        """The forward and backward passes over a probe's network."""
        if probe.core is not None:
            return probe.core.at(self._run.values.__getitem__, arb)[1]
        assert probe.source is not None and probe.network is not None
        values, operators, states = (
            self._run.values,
            self._cells[probe.source],
            probe.source.structure.n_states,
        )
        identity = [(state, state, 1) for state in range(states)]
        edges = [
            (source, target, identity if operator == NONE else operators[operator], arb(weight))
            for source, target, operator, weight in zip(
                *(part[probe.open_edges()].tolist() for part in probe.network[:3]),
                self._generator.uniform(0.5, 1.5, int(probe.open_edges().sum())).tolist(),
                strict=True,
            )
        ]
        alpha: list[Sparse] = [{} for _ in range(probe.network.n_vectors)]
        beta: list[Sparse] = [{} for _ in alpha]
        alpha[START], beta[SINK] = {0: arb(1)}, dict.fromkeys(range(states), arb(1))
        for source, target, cells, weight in edges:
            before, after = {s: weight * x for s, x in alpha[source].items()}, alpha[target]
            for row, column, slot in cells:
                if row in before:
                    after[column] = after.get(column, 0) + before[row] * values[slot]
        adjoints: Sparse = {}
        for source, target, cells, weight in reversed(edges):
            onward, before = {s: weight * x for s, x in beta[target].items()}, alpha[source]
            for row, column, slot in cells:
                if row in before and column in onward:
                    adjoints[slot] = adjoints.get(slot, 0) + before[row] * onward[column]
                    beta[source][row] = beta[source].get(row, 0) + values[slot] * onward[column]
        return adjoints
