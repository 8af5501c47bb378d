"""Writes sympy expressions onto a tape."""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

import sympy as sp

from multievent.compiler.differences import signed_sum
from multievent.compiler.foreign import Function, InfiniteSum, placeholder
from multievent.compiler.tape import ONE, Tape
from multievent.definition.symbols import SOJOURN, next_occasion, remaining
from multievent.kernels import tape as ops


class Translator:
    """`leaf` gives the slot of anything that the caller knows, such as a parameter, and else None."""

    def __init__(self, tape: Tape, leaf: Callable[[sp.Expr], int | None]) -> None:
        self._tape, self._leaf = tape, leaf
        self._slots: dict[sp.Expr, int] = {}

    def __call__(self, expression: sp.Expr) -> int:
        slot = self._slots.get(expression)
        if slot is None:
            slot = self._leaf(expression)
            self._slots[expression] = slot = self._translate(expression) if slot is None else slot
        return slot

    def _translate(self, node: sp.Expr) -> int:
        tape = self._tape
        if node.is_Rational:
            return tape.constant(Fraction(node.p, node.q))
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul:
            above, below = ONE, ONE
            for factor in node.args:
                if factor.is_Pow and factor.exp == -1:
                    below = tape.multiply(below, self(factor.base))
                else:
                    above = tape.multiply(above, self(factor))
            return tape.divide(above, below)
        if node.is_Pow:
            return tape.power(self(node.base), self(node.exp))
        if isinstance(node, sp.exp):
            return tape.exp(self(node.args[0]))
        if isinstance(node, sp.log):
            return tape.log(self(node.args[0]))
        if isinstance(node, sp.loggamma):
            return tape.apply(ops.LOG_GAMMA, self(node.args[0]))
        if isinstance(node, sp.tanh | sp.sinh):  # through exp(2 x) - 1, which keeps its digits near 0
            x = node.args[0]
            square = self(sp.exp(2 * x, evaluate=False))
            below = tape.add(ONE, square) if isinstance(node, sp.tanh) else self(2 * sp.exp(x))
            return tape.divide(tape.subtract(square, ONE), below)
        if isinstance(node, sp.cosh):
            return self(node.rewrite(sp.exp))
        if node.is_number and not isinstance(node, sp.Sum):
            return tape.constant(float(node))
        return self._foreign(node)

    def _sum(self, node: sp.Expr) -> int:
        slots: tuple[list[int], list[int]] = [], []
        for term, negative in _signed_terms(node):
            slots[negative].append(self(term))
        return signed_sum(self._tape, *slots)

    def _foreign(self, node: sp.Expr) -> int:
        is_series = isinstance(node, sp.Sum) and node.limits == ((SOJOURN, 1, sp.oo),)
        template, leaves = as_template(node.function) if is_series else _outermost(node)
        arguments = [self(leaf) for leaf in leaves]
        if not is_series and all(slot in self._tape.constants for slot in arguments):
            numbers = [sp.Rational(self._tape.constants[slot]) for slot in arguments]
            folded = template.xreplace({placeholder(k): number for k, number in enumerate(numbers)})
            if folded.is_Rational:
                return self(folded)
        return self._tape.call(_function(is_series, template, len(leaves)), arguments)[0]


@lru_cache(maxsize=65536)
def _signed_terms(node: sp.Expr) -> tuple[tuple[sp.Expr, bool], ...]:
    return tuple((-term, True) if term.as_coeff_Mul()[0] < 0 else (term, False) for term in node.args)


@lru_cache(maxsize=4096)
def as_template(node: sp.Expr) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
    """The expression with placeholders for all that the tape supplies, and what they stand for."""
    calls = sorted(node.atoms(remaining, next_occasion), key=str)
    bare = node.xreplace({call: placeholder(k) for k, call in enumerate(calls)})
    symbols = sorted(bare.free_symbols - {SOJOURN, *map(placeholder, range(len(calls)))}, key=str)
    template = bare.xreplace({symbol: placeholder(len(calls) + k) for k, symbol in enumerate(symbols)})
    return template, (*calls, *symbols)


@lru_cache(maxsize=4096)
def _outermost(node: sp.Expr) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
    """The arguments of a plain function stay on the tape, which guards their range and their digits."""
    is_plain = isinstance(node, sp.Function | sp.Min | sp.Max) and all(
        isinstance(x, sp.Expr) for x in node.args
    )
    if not is_plain:
        return as_template(node)
    leaves = tuple(dict.fromkeys(x for x in node.args if not x.is_number))
    return node.func(*(x if x.is_number else placeholder(leaves.index(x)) for x in node.args)), leaves


@lru_cache(maxsize=4096)
def _function(is_series: bool, template: sp.Expr, n_arguments: int) -> Any:
    return (InfiniteSum if is_series else Function)(template, n_arguments)
