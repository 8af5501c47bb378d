"""Reads the matrices that a user writes into checked steps."""

import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from multievent.definition.symbols import REST, Marker, Parameter, next_occasion, remaining
from multievent.errors import ModelError

Row = tuple[sp.Expr, ...]
Step = tuple[Row, ...]
Steps = tuple[Step, ...]

_TOLERANCE = 1e-9
_LARGEST_EXPANSION = 200
_TRIAL_RANGES = {"probability": (0.3, 0.7), "positive": (1.5, 3.0), "real": (0.5, 1.5)}


@dataclass(frozen=True, eq=False)
class Simplex:
    """Probabilities that share a row with their complement, `total - sum(weight * member)`."""

    total: sp.Rational
    weights: tuple[tuple[Parameter, sp.Rational], ...]

    @cached_property
    def complement(self) -> sp.Expr:
        return self.total - sp.Add(*(weight * member for member, weight in self.weights))


def exact(number: float) -> Fraction:
    """The number that a user means by a float: 1/10 for 0.1, and 1/3 for 1/3."""
    number = float(number)
    simple = Fraction(number).limit_denominator(10_000)
    return simple if float(simple) == number else Fraction(repr(number))


def expression(cell: Any, place: str) -> sp.Expr:
    """A cell with exact numbers, in which each plain symbol has become a probability."""
    try:
        value = sp.sympify(cell, strict=True)
    except sp.SympifyError:
        value = None
    if not isinstance(value, sp.Expr) or value.is_Matrix:
        raise ModelError(f"{place} is {cell!r}. Write a number or a sympy expression, not text or a list.")
    if value.is_Rational or isinstance(value, Parameter):
        return value
    if value.has(sp.nan, sp.zoo, sp.I) or value.is_infinite:
        raise ModelError(f"{place} is {value}. Write a finite real number or expression.")
    if unknown := value.atoms(sp.core.function.AppliedUndef):
        raise ModelError(f"{place} calls {unknown.pop().func}, which sympy does not define. Write it out.")
    changes: dict[Any, Any] = {number: sp.Rational(exact(number)) for number in value.atoms(sp.Float)}
    changes |= {s: Parameter(s.name) for s in value.free_symbols if not isinstance(s, Parameter | Marker)}
    return value.xreplace(changes) if changes else value


def read_steps(given: Any, name: str, rows: Sequence[str] | None, columns: Sequence[str]) -> Steps:
    """`rows` is None for the initial distribution, which starts from a single row."""
    tables = _tables(given, name, is_row=rows is None)
    names: Sequence[str] = [""] if rows is None else rows
    steps = []
    for number, table in enumerate(tables, start=1):
        place = name if len(tables) == 1 else f"{name}, step {number}"
        width = len(columns) if number == len(tables) else len(table[0])
        _require_shape(table, len(names), width, place, columns if number == len(tables) else None)
        steps.append(
            tuple(
                _row(cells, f"{place}, row {label}" if label else place)
                for label, cells in zip(names, table, strict=True)
            )
        )
        names = [str(i + 1) for i in range(width)]
    return tuple(steps)


def pattern(steps: Steps) -> np.ndarray:
    """Which cells of the product of the steps can be above zero."""
    product = np.eye(len(steps[0]))
    for step in steps:
        product = np.sign(product @ np.array([[cell != 0 for cell in row] for row in step], dtype=float))
    return product > 0


def cells(steps: Steps) -> Iterable[sp.Expr]:
    return (cell for step in steps for row in step for cell in row if not cell.is_Number)


def trial_point(symbols: Iterable[sp.Symbol], seed: int) -> Mapping[sp.Symbol, float]:
    generator = random.Random(seed)
    return {
        symbol: generator.uniform(*_TRIAL_RANGES[getattr(symbol, "domain", "positive")])
        for symbol in sorted(symbols, key=str)
    }


def simplexes_of(row: Row) -> Iterable[Simplex]:
    for place, cell in enumerate(row):
        for factor in sp.Mul.make_args(cell):
            if factor.is_Add and (simplex := _as_simplex(factor)):
                elsewhere = set().union(*(c.free_symbols for i, c in enumerate(row) if i != place))
                if all(member in elsewhere for member, _ in simplex.weights):
                    yield simplex


def _as_simplex(factor: sp.Expr) -> Simplex | None:
    constant, terms = factor.as_coeff_add()
    sign = -1 if constant < 0 else 1
    weights = [(member, -sign * weight) for weight, member in (term.as_coeff_Mul() for term in terms)]
    if constant == 0 or not all(_is_probability(member) and weight > 0 for member, weight in weights):
        return None
    if len(weights) == 1 and sign * constant >= weights[0][1]:
        return None
    # A member that could pass 1, as in 2 - a - b, is no part of a distribution.
    if any(sign * constant > weight for _, weight in weights):
        return None
    return Simplex(sign * constant, tuple(sorted(weights, key=lambda pair: pair[0].name)))


def _is_probability(member: sp.Expr) -> bool:
    return isinstance(member, Parameter) and member.domain == "probability" and not member.across


def _is_list(item: Any) -> bool:
    return isinstance(item, list | tuple | sp.MatrixBase) or (isinstance(item, np.ndarray) and item.ndim > 0)


def _listed(item: Any) -> Any:
    if isinstance(item, sp.MatrixBase | np.ndarray):
        return item.tolist()
    return [_listed(part) for part in item] if _is_list(item) else item


def _tables(given: Any, name: str, is_row: bool) -> list[list[list[Any]]]:
    nested = _listed(given)
    if not _is_list(nested) or not nested:
        raise ModelError(f"{name} must be a sympy matrix, nested lists, or a list of matrices (steps).")
    in_steps = any(_is_list(part) and part and _is_list(part[0]) for part in nested)
    tables = nested if in_steps else [nested]
    if is_row and _is_list(tables[0]) and tables[0]:
        first = tables[0]
        if not _is_list(first[0]):
            tables[0] = [first]
        elif all(_is_list(row) and len(row) == 1 for row in first):  # sp.Matrix([a, b]) is a column
            tables[0] = [[row[0] for row in first]]
    for table in tables:
        if not _is_list(table) or not table or not all(_is_list(row) for row in table):
            raise ModelError(f"{name} must have a list of cells for each row, as in [[a, 1 - a], [0, 1]].")
    return tables


def _require_shape(
    table: list[list[Any]], height: int, width: int, place: str, columns: Sequence[str] | None
) -> None:
    if len(table) != height:
        raise ModelError(
            f"{place} has {len(table)} rows and needs {height}. A first step has one row for each state "
            "(initial has one in all), and a later step one for each column of the step before."
        )
    for number, row in enumerate(table, start=1):
        if len(row) != width:
            reason = f"one for each of {', '.join(columns)}" if columns else "as its first row has"
            raise ModelError(f"{place}, row {number} has {len(row)} cells and needs {width}: {reason}.")


def _row(given: Sequence[Any], place: str) -> Row:
    row = [expression(cell, f"{place}, column {i}") for i, cell in enumerate(given, start=1)]
    rests = [i for i, cell in enumerate(row) if not cell.is_Number and REST in cell.free_symbols]
    if len(rests) > 1 or (rests and row[rests[0]] != REST):
        raise ModelError(f"{place}: me.REST must fill one whole cell, and only one in a row.")
    if rests:
        row[rests[0]] = 1 - sp.Add(*row[: rests[0]], *row[rests[0] + 1 :])
    row = [_factored(cell, expand=i in rests) for i, cell in enumerate(row)]
    for column, cell in enumerate(row, start=1):
        if cell.is_number and not -_TOLERANCE <= float(cell) <= 1 + _TOLERANCE:
            raise ModelError(f"{place}, column {column} is {float(cell):g}. A probability lies in [0, 1].")
    if not rests:
        _require_sum_of_one(row, place)
    return tuple(sp.S.Zero if cell.is_Number and cell < 0 else cell for cell in row)


def _factored(cell: sp.Expr, expand: bool) -> sp.Expr:
    """Shows the complement in a cell such as S - S*a - S*b, so that a and b get their multinomial logit."""
    if not cell.is_Add or all(term.as_coeff_Mul()[1].is_Atom for term in cell.args):
        return cell
    size = sp.count_ops(cell)
    if expand and size < _LARGEST_EXPANSION:
        expanded = sp.expand_mul(cell)
        cell = expanded if sp.count_ops(expanded) < size else cell
    factored = sp.factor_terms(cell)
    return factored if any(f.is_Add and _as_simplex(f) for f in sp.Mul.make_args(factored)) else cell


def _require_sum_of_one(row: list[sp.Expr], place: str) -> None:
    total = sp.Add(*row)
    if total == 1:
        return
    shifted = total.xreplace({call: sp.Dummy() for call in total.atoms(remaining)})
    later = {symbol: sp.Dummy() for symbol in shifted.free_symbols}
    shifted = shifted.replace(next_occasion, lambda inside: inside.xreplace(later))
    for seed in range(2):
        point = {symbol: sp.Float(x) for symbol, x in trial_point(shifted.free_symbols, seed).items()}
        if not abs(complex(shifted.xreplace(point).evalf()) - 1) <= _TOLERANCE:
            shown = f"{float(total):.12g}" if total.is_number else total
            raise ModelError(
                f"{place} sums to {shown}, not to 1. Correct a cell, or write me.REST in one of them."
            )
