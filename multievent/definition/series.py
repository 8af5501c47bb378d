"""Sums over the length of a stay, in logs, for distributions that a user writes out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

LONGEST_SERIES = 2**17


class log_abs(sp.Function):
    def fdiff(self, argindex: int = 1) -> sp.Expr:
        return 1 / self.args[0]


def log_of(term: sp.Expr) -> sp.Expr:
    """log|term|, taken apart so that huge factorials and tiny powers cancel before they overflow."""
    if term.is_Mul:
        return sp.Add(*map(log_of, term.args))
    if isinstance(term, sp.exp):
        return term.args[0]
    if term.is_Pow:
        if term.exp.is_Number:
            return term.exp * log_of(term.base)
        return sp.Piecewise((0, sp.Eq(term.exp, 0, evaluate=False)), (term.exp * log_of(term.base), True))
    if isinstance(term, sp.gamma):
        return sp.loggamma(term.args[0])
    if isinstance(term, sp.factorial | sp.binomial | sp.beta | sp.RisingFactorial | sp.FallingFactorial):
        rewritten = term.rewrite(sp.gamma, piecewise=False)
        if not rewritten.has(type(term)):
            return log_of(rewritten)
    if isinstance(term, sp.Piecewise):
        return sp.Piecewise(*((log_of(piece), where) for piece, where in term.args))
    return log_abs(term)


class Series:
    """The terms of a series in `index`, and their derivatives with respect to `arguments`."""

    def __init__(self, term: sp.Expr, index: sp.Symbol, arguments: Sequence[sp.Symbol]) -> None:
        self.term, self.index, self.arguments = term, index, tuple(arguments)
        # For a whole number sympy would turn loggamma back into log(gamma), which overflows.
        index = sp.Dummy(real=True)
        log_term = log_of(term.xreplace({self.index: index}))
        modules = [{"log_abs": lambda x: np.log(np.abs(x))}, "scipy", "numpy"]
        outputs = [log_term, *(log_term.diff(argument) for argument in arguments)]
        self._logs = sp.lambdify([index, *arguments], outputs, modules, dummify=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return Series, (self.term, self.index, self.arguments)

    def logs(self, first: int, count: int, point: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
        """The log of each term, and its gradient."""
        indices = np.arange(first, first + count, dtype=float)
        with np.errstate(all="ignore"):
            columns = self._logs(indices, *map(np.float64, point))
        table = np.column_stack([np.broadcast_to(np.real(column), count) for column in columns]).astype(float)
        table[~np.isfinite(table[:, 0]), 1:] = 0
        return table[:, 0], table[:, 1:]

    def log_sum(self, first: int, point: Sequence[float]) -> tuple[float, np.ndarray, float]:
        """The log of the sum from `first` on, its gradient, and an estimate of its relative error."""
        count = max(256, 2 * first)
        while True:
            logs, gradients = self.logs(first, count, point)
            top = logs.max()
            if not np.isfinite(top):
                return float(top), np.zeros(len(point)), 0.0
            shares = np.exp(logs - top)
            total, gradients[shares == 0] = shares.sum(), 0
            error = float(shares[count // 2 :].sum() / total)
            if error < 1e-15 or count >= LONGEST_SERIES:
                return float(top + np.log(total)), shares @ gradients / total, error
            count *= 4
