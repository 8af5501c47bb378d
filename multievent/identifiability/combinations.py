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

from multievent.compiler.expressions import Translator
from multievent.compiler.network import residue
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Cells, Evaluator, Query
from multievent.compiler.tables import Place, tabulate
from multievent.identifiability.coordinates import design_of, exact_columns
from multievent.identifiability.factors import Factor, named_factors, sums
from multievent.identifiability.nullspace import NullSpace, echelon
from multievent.identifiability.point import Run
from multievent.identifiability.rank import Span
from multievent.identifiability.sparse import connected_columns, sparse_members
from multievent.identifiability.values import Values
from multievent.identifiability.verdict import ExactVerdict
from multievent.kernels.modular import PRIME

_MOST_POINTS, _MOST_UNKNOWNS, _MOST_TERMS = 150, 400, 12
_THOROUGH_STEPS, _QUICK_STEPS = 10**9, 2 * 10**6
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
    n_points = min((_THOROUGH_STEPS if thorough else _QUICK_STEPS) // verdict.steps_for_a_point, _MOST_POINTS)
    if n_points < 3 or verdict.balls is not None:
        return Search([], False)
    if not (named := named_factors(values)):
        return Search([], int(verdict.estimable_coefficients.sum()) == verdict.rank)
    seeker = _Seeker(verdict, named, n_points)
    seeker.seek_products(linear_only=True)
    seeker.seek_products(linear_only=False)
    for monomials in seeker.monomial_sets() if thorough else ():
        seeker.seek_polynomials(monomials)
    return Search(sorted(seeker.found, key=lambda one: (sp.count_ops(one[0]), str(one[0]))), seeker.complete)


def fixable(verdict: ExactVerdict, values: Sequence[Values]) -> list[str]:
    """Values that remove the whole deficiency if they are fixed; the last in the study are preferred."""
    named = named_factors(values)
    if verdict.deficiency == 0 or verdict.balls is not None or not named:
        return []
    evaluator = Evaluator(verdict.problem, [Cells(factor.slot) for factor in named])
    tangents = _tangents(verdict.point.run(evaluator), evaluator, verdict.span.null)
    left = NullSpace(np.ones(len(tangents), bool), np.random.default_rng(0))
    chosen = [k for k in reversed(range(len(named))) if left.add(tangents[:, k].copy())]
    return [] if left.dimension else [str(named[k].expression) for k in reversed(chosen)]


def _tangents(run: Run, evaluator: Evaluator, null: NullSpace) -> np.ndarray:
    rows = []
    for vector in null.basis:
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
        self._moves = np.count_nonzero(self._samples[0].slopes, axis=0) > 0
        self._is_linear = np.array([_is_linear(factor.expression) for factor in self._factors], bool)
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

    def seek_products(self, linear_only: bool) -> None:
        moving = np.flatnonzero(self._moves & (self._is_linear | (not linear_only)))
        if self.complete or not len(moving):
            return
        solutions = self._solve(len(moving), lambda sample: sample.slopes[:, moving])
        for powers in sparse_members(
            solutions, [len(self._factors[k].expression.free_symbols) for k in moving]
        ):
            if self.complete:
                return
            own = [(int(moving[k]), exponent) for k, exponent in powers]
            if self._is_new({k: residue(exponent) for k, exponent in own}):
                self._keep(self._product(own))

    def seek_polynomials(self, monomials: list[Monomial]) -> None:
        used = sorted({k for monomial in monomials for k, _ in monomial})

        def rows(sample: _Sample) -> np.ndarray:
            slopes = dict(zip(used, echelon(sample.slopes[:, used]).T.astype(object), strict=True))
            columns = [_value(sample, m) * sum(slopes[k] * e for k, e in m) % PRIME for m in monomials]
            return np.array(columns, np.int64).T

        for terms in sparse_members(self._solve(len(monomials), rows), list(map(len, monomials)), quick=True):
            if len(terms) > _MOST_TERMS or self.complete:
                continue
            weights: dict[int, int] = {}
            for number, coefficient in terms:
                size = residue(coefficient) * _value(self._samples[0], monomials[number])
                for k, exponent in monomials[number]:
                    weights[k] = weights.get(k, 0) + size * exponent
            if self._is_new(weights):
                self._keep(
                    sp.factor_terms(sum(sp.Rational(x) * self._product(monomials[k]) for k, x in terms))
                )

    def monomial_sets(self) -> Iterator[list[Monomial]]:
        """Ever wider, for each set of values that are redundant together and not yet accounted for."""
        named = np.arange(len(self._factors)) < self._n_named
        shares = np.array([len(factor.expression.free_symbols) > 1 for factor in self._factors], bool)
        moving = np.flatnonzero(self._moves & (named | (shares & self._is_linear)))
        if self.complete or not len(moving):
            return
        steady = np.flatnonzero(~self._moves & named).tolist()
        groups = connected_columns(self._samples[0].slopes[:, moving])
        for members in (moving[group].tolist() for group in groups if len(group) ** 2 <= 2 * _MOST_UNKNOWNS):
            for monomials in _monomial_sets(members, steady):
                if self._accounts_for(members):
                    break
                if 1 < len(monomials) <= _MOST_UNKNOWNS:
                    yield monomials

    def _accounts_for(self, members: list[int]) -> bool:
        """Whether what has been found leaves these factors no more freedom than the likelihood does."""
        freedom = _tangents(self._run, self._evaluator, self._unexplained)[:, members]
        return len(echelon(freedom)) == len(echelon(self._samples[0].slopes[:, members]))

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
        slopes = _tangents(run, self._evaluator, span.null)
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

    def _is_new(self, weights: dict[int, int]) -> bool:
        """Whether it tells something that the estimable values and the combinations so far do not."""
        return self._unexplained.add(self._gradient(weights))

    def _product(self, powers: Sequence[tuple[int, Fraction | int]]) -> sp.Expr:
        return sp.Mul(*(self._factors[k].expression ** sp.Rational(exponent) for k, exponent in powers))

    def _keep(self, expression: sp.Expr) -> None:
        slot_of = Translator(self._verdict.problem.tape, dict(self._factors).get)
        self.found.append(Combination(expression, slot_of(expression)))


def _monomial_sets(members: list[int], steady: list[int]) -> Iterator[list[Monomial]]:
    for degree in range(1, min(len(members), 4) + 1):
        if math.comb(len(members), degree) <= _MOST_UNKNOWNS:
            yield _products(members, degree)
    yield _products(members, 2) + [((k, 1), (j, 1)) for k in members for j in steady]


def _products(members: list[int], degree: int) -> list[Monomial]:
    chosen = (itertools.combinations(members, size) for size in range(1, degree + 1))
    return [tuple((k, 1) for k in subset) for subset in itertools.chain(*chosen)]


def _is_linear(expression: sp.Expr) -> bool:
    return all(term.as_coeff_Mul()[1].is_Atom for term in sp.Add.make_args(expression))


def _value(sample: _Sample, monomial: Monomial) -> int:
    return math.prod(pow(sample.values[k], exponent, PRIME) for k, exponent in monomial) % PRIME
