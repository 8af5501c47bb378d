"""The estimable functions of redundant values: products of factors first, then short polynomials.

A function is estimable if its gradient is orthogonal to the null space at every point. For a product of
powers that is linear in the exponents, and for a polynomial in the coefficients. Points are added until a
fresh one rules nothing more out, which also verifies what is left.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from multievent.compiler.expressions import Translator
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Cells, Evaluator, Query
from multievent.compiler.tables import Place, tabulate
from multievent.identifiability.coordinates import design_of, exact_columns
from multievent.identifiability.factors import Factor, named_factors, sums
from multievent.identifiability.nullspace import NullSpace, echelon, small_fraction
from multievent.identifiability.point import Run
from multievent.identifiability.rank import Span
from multievent.identifiability.values import Values
from multievent.identifiability.verdict import ExactVerdict, steps_of
from multievent.kernels.modular import PRIME

_MOST_POINTS, _MOST_UNKNOWNS, _MOST_TERMS = 150, 400, 12
_THOROUGH_STEPS, _QUICK_STEPS = 2 * 10**9, 3 * 10**7
_ORDERS_TRIED = 8
Sparse = tuple[tuple[int, Fraction], ...]
Monomial = tuple[tuple[int, int], ...]  # factors and their exponents


class Combination(NamedTuple):
    expression: sp.Expr
    slot: int

    def query(self, problem: Problem) -> Query:
        text = str(self.expression)
        place = Place({"combination": text}, self.slot, problem.sources[0].features, np.zeros(0, int))
        return tabulate(problem, text, [place], None, kept=["combination"])


class Search(NamedTuple):
    found: list[Combination]
    complete: bool  # with the estimable values, they account for the whole rank


class _Sample(NamedTuple):
    """The factors at one point: their values, and the slopes of their logs along each null vector."""

    values: np.ndarray
    slopes: np.ndarray


def search(verdict: ExactVerdict, values: Sequence[Values], thorough: bool = True) -> Search:
    """Without `thorough`, only products are sought, and only where that is cheap."""
    if verdict.deficiency == 0:
        return Search([], True)
    steps = steps_of(verdict.problem) + verdict.n_parameters**3 // 3
    n_points = min((_THOROUGH_STEPS if thorough else _QUICK_STEPS) // steps, _MOST_POINTS)
    if n_points < 3 or verdict.balls is not None:
        return Search([], False)
    seeker = _Seeker(verdict, named_factors(values), n_points)
    if not seeker.complete:
        seeker.seek_products()
    for monomials in seeker.monomial_sets() if thorough else ():
        if not seeker.complete:
            seeker.seek_polynomials(monomials)
    return Search(sorted(seeker.found, key=lambda one: (sp.count_ops(one[0]), str(one[0]))), seeker.complete)


def fixable(verdict: ExactVerdict, values: Sequence[Values]) -> list[str]:
    """Values that remove the whole deficiency if they are fixed; the last in the study are preferred."""
    named = named_factors(values)
    if verdict.deficiency == 0 or verdict.balls is not None or not named:
        return []
    evaluator = Evaluator(verdict.problem, [Cells(factor.slot) for factor in named])
    tangents = _tangents(verdict.point.run(evaluator), evaluator, verdict.span)
    left = NullSpace(np.ones(len(tangents), bool), np.random.default_rng(0))
    chosen = [k for k in reversed(range(len(named))) if left.add(tangents[:, k].copy())]
    return [] if left.dimension else [str(named[k].expression) for k in reversed(chosen)]


def _tangents(run: Run, evaluator: Evaluator, span: Span) -> np.ndarray:
    rows = []
    for vector in span.null.basis:
        run.push(vector)
        rows.append(run.state.tangents[evaluator.slots])
    return np.array(rows)


class _Seeker:
    def __init__(self, verdict: ExactVerdict, named: list[Factor], n_points: int) -> None:
        self._verdict, self._n_points, self._n_named = verdict, n_points, len(named)
        problem, point = verdict.problem, verdict.point
        self._factors = [*named, *sums(point, named, verdict.span.null.direction)]
        self._evaluator = Evaluator(problem, [Cells(factor.slot) for factor in self._factors])
        self._design = design_of(problem, self._evaluator.program, self._evaluator.inputs.offset)
        self._run = Run(point, self._evaluator.program, self._design)
        self._samples = [self._sample_at(verdict.span)]
        self._moves = self._samples[0].slopes.any(axis=0)
        self.found: list[Combination] = []
        self._unexplained = NullSpace(exact_columns(problem), np.random.default_rng(0))
        for k in np.flatnonzero(~self._moves[: len(named)]).tolist():
            self._unexplained.add(self._gradient({k: 1}))
        for block in problem.free.blocks.values():
            if len(block.specification.columns.products) > 1:  # its values have no names: its coefficients do
                for column in np.flatnonzero(verdict.estimable_coefficients[block.span]):
                    self._unexplained.add(
                        (np.arange(point.size) == block.span.start + column).astype(np.int64)
                    )

    @property
    def complete(self) -> bool:
        return self._unexplained.dimension == self._verdict.deficiency

    def seek_products(self) -> None:
        moving = np.flatnonzero(self._moves)
        solutions = self._solve(len(moving), lambda sample: sample.slopes[:, moving])
        for powers in _sparse_members(solutions):
            own = [(int(moving[k]), exponent) for k, exponent in _tidy(powers)]
            product = sp.Mul(*(self._factors[k].expression ** sp.Rational(exponent) for k, exponent in own))
            self._offer(product, {k: _residue(exponent) for k, exponent in own})

    def seek_polynomials(self, monomials: list[Monomial]) -> None:
        used = sorted({k for monomial in monomials for k, _ in monomial})

        def rows(sample: _Sample) -> np.ndarray:
            slopes = dict(zip(used, echelon(sample.slopes[:, used]).T.astype(object), strict=True))
            columns = [_value(sample, m) * sum(slopes[k] * e for k, e in m) % PRIME for m in monomials]
            return np.array(columns, np.int64).T

        for terms in _sparse_members(self._solve(len(monomials), rows)):
            if len(terms) > _MOST_TERMS:
                continue
            weights: dict[int, int] = {}
            total = sp.S.Zero
            for number, coefficient in _tidy(terms):
                monomial = monomials[number]
                total += sp.Rational(coefficient) * sp.Mul(*(self._factors[k][0] ** e for k, e in monomial))
                size = _residue(coefficient) * _value(self._samples[0], monomial)
                for k, exponent in monomial:
                    weights[k] = weights.get(k, 0) + size * exponent
            self._offer(sp.factor_terms(total), weights)

    def monomial_sets(self) -> Iterator[list[Monomial]]:
        """Ever wider, for each set of values that are redundant together."""
        moving = np.flatnonzero(self._moves[: self._n_named])
        steady = np.flatnonzero(~self._moves[: self._n_named]).tolist()
        if self.complete or not len(moving):
            return
        pattern = (echelon(self._samples[0].slopes[:, moving]) != 0).astype(float)
        count, group = connected_components(pattern.T @ pattern)
        for members in (moving[group == number].tolist() for number in range(count)):
            if len(members) ** 2 > 4 * _MOST_UNKNOWNS:
                continue
            linear, pairs, triples = (_products(members, degree) for degree in (1, 2, 3))
            scaled = [((k, 1), (j, 1)) for k in members for j in steady]
            sets = [
                linear,
                pairs,
                triples,
                pairs + scaled,
                _products(members, 4) if len(members) < 10 else [],
            ]
            sets += [[(*monomial, (k, -1)) for monomial in pairs + scaled] for k in members[:6]]
            yield from (monomials for monomials in sets if 1 < len(monomials) <= _MOST_UNKNOWNS)

    def _solve(self, size: int, rows: Callable[[_Sample], np.ndarray]) -> np.ndarray:
        """A basis of the vectors that are orthogonal to the rows at every point; none if points run out."""
        solutions = NullSpace(np.ones(size, bool), np.random.default_rng(0))
        for number in range(self._n_points):
            if number == len(self._samples):
                self._samples.append(self._sample_at(self._verdict.span_at(1000 + number)))
            narrowed = [solutions.add(np.ascontiguousarray(row)) for row in rows(self._samples[number])]
            if not any(narrowed) or not solutions.dimension:
                return solutions.basis
        return solutions.basis[:0]

    def _sample_at(self, span: Span) -> _Sample:
        run = Run(span.point, self._evaluator.program, self._design)
        values = run.state.values[self._evaluator.slots].astype(object)
        slopes = _tangents(run, self._evaluator, span)
        for k in np.flatnonzero(slopes.any(axis=0)):
            slopes[:, k] = slopes[:, k].astype(object) * pow(values[k], -1, PRIME) % PRIME
        return _Sample(values, slopes)

    def _gradient(self, weights: dict[int, int]) -> np.ndarray:
        """Of a weighted sum of the factors' logs."""
        adjoints = np.zeros(len(self._run.program.code), np.int64)
        for k, weight in weights.items():
            adjoints[self._evaluator.slots[k]] = (
                weight * pow(self._samples[0].values[k] or 1, -1, PRIME) % PRIME
            )
        return self._run.pull(adjoints)

    def _offer(self, expression: sp.Expr, weights: dict[int, int]) -> None:
        """Keeps it if it tells something that the estimable values and the combinations so far do not."""
        if self._unexplained.add(self._gradient(weights)):
            slots = dict(self._factors)
            self.found.append(
                Combination(expression, Translator(self._verdict.problem.tape, slots.get)(expression))
            )


def _products(members: list[int], degree: int) -> list[Monomial]:
    chosen = (itertools.combinations(members, size) for size in range(1, degree + 1))
    return [tuple((k, 1) for k in subset) for subset in itertools.chain(*chosen)]


def _value(sample: _Sample, monomial: Monomial) -> int:
    return math.prod(pow(sample.values[k], exponent, PRIME) for k, exponent in monomial) % PRIME


def _residue(fraction: Fraction) -> int:
    return fraction.numerator * pow(fraction.denominator, -1, PRIME) % PRIME


def _sparse_members(basis: np.ndarray) -> list[Sparse]:
    """Short vectors of a span, the plainest first, from its reduced forms under several orders of the columns."""
    generator, order = np.random.default_rng(0), np.arange(basis.shape[1])[::-1]
    members: dict[Sparse, None] = {}
    for _ in range(_ORDERS_TRIED if len(basis) > 1 else len(basis)):
        for row in echelon(basis[:, order]):
            entries = [(int(order[j]), small_fraction(int(row[j]))) for j in np.flatnonzero(row)]
            if all(x is not None for _, x in entries):
                members[_tidy(tuple(sorted((k, x) for k, x in entries if x)))] = None
        # Columns that the plainest vectors share go last, so that the others are written in their terms.
        shared = np.zeros(len(order))
        for member in sorted(members, key=_plainness)[: len(basis)]:
            shared[[k for k, _ in member]] += 1 + all(x > 0 for _, x in member)
        order = np.argsort(shared + generator.uniform(0, 3, len(order)))
    return sorted(members, key=_plainness)


def _plainness(member: Sparse) -> tuple[float, int]:
    return len(member) + 2.5 * any(x < 0 for _, x in member), sum(k for k, _ in member)


def _tidy(member: Sparse) -> Sparse:
    """The multiple that is mostly positive, with 1 as its commonest size."""
    sizes = [abs(x) for _, x in member]
    scale = max(reversed(sizes), key=sizes.count)
    balance = sum(1 if x > 0 else -1 for _, x in member) or member[0][1]
    return tuple((k, x / scale if balance > 0 else -x / scale) for k, x in member)
