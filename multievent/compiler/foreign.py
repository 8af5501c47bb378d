"""Functions that the kernels lack, worked out in Python with the derivatives that sympy gives."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from multievent.definition.series import Series
from multievent.definition.symbols import SOJOURN
from multievent.errors import ModelError

_KINKED = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside, sp.floor, sp.ceiling)
_SAFE_COMPLEMENT = 1e-4
_LARGEST_FOR_MPMATH = 1e4  # exp(exp(x)) takes it ever longer
# mpmath and flint each keep one precision for the whole process. Whoever changes it holds this lock.
PRECISION_LOCK = threading.RLock()


@cache
def placeholder(position: int) -> sp.Symbol:
    return sp.Symbol(f"_argument{position}", real=True)


class _Template:
    """An expression in placeholders. Equal templates are one function."""

    n_outputs = 1

    def __init__(self, template: sp.Expr, n_arguments: int) -> None:
        self.template, self.n_arguments = template, n_arguments
        self.symbols = [placeholder(k) for k in range(n_arguments)]

    @property
    def has_kink(self) -> bool:
        return bool(self.template.has(*_KINKED))

    def _identity(self) -> tuple[Any, ...]:
        return self.template, self.n_arguments

    def __hash__(self) -> int:
        return hash(self._identity())

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and other._identity() == self._identity()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._identity()

    @cached_property
    def _in_mpmath(self) -> Any:
        return sp.lambdify(self.symbols, self.template, "mpmath")

    def precisely(self, point: Sequence[Any]) -> list[Any]:
        return [mpmath.mpmathify(self._in_mpmath(*point))]


class Function(_Template):
    @cached_property
    def _with_gradient(self) -> Any:
        outputs = [self.template, *(self.template.diff(symbol) for symbol in self.symbols)]
        outputs = [output.replace(sp.DiracDelta, lambda *_: sp.S.Zero) for output in outputs]
        try:
            compiled = sp.lambdify(self.symbols, outputs, ["scipy", "numpy"], cse=True)
            with np.errstate(all="ignore"):
                np.array(compiled(*np.full(self.n_arguments, 0.6)), complex)
        except (NameError, NotImplementedError, TypeError, ValueError):
            return self._by_mpmath
        return compiled

    def _by_mpmath(self, *point: float) -> list[complex]:
        try:
            orders = np.eye(self.n_arguments, dtype=int).tolist()
            with PRECISION_LOCK:
                slopes = [mpmath.diff(self._in_mpmath, point, order) for order in orders]
                return [complex(number) for number in (self._in_mpmath(*map(mpmath.mpf, point)), *slopes)]
        except (NameError, NotImplementedError, TypeError) as error:
            raise ModelError(
                f"{self.template.func} cannot be evaluated ({error}). Write the cell with other functions."
            ) from error
        except (ValueError, ZeroDivisionError):
            return [np.nan] * (self.n_arguments + 1)

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        troubles: list[str] = []
        with np.errstate(all="call", call=lambda kind, _: troubles.append(kind)):
            results = np.real(np.array(self._with_gradient(*point), complex))
        if {"overflow", "underflow"} & set(troubles) and np.abs(point).max() < _LARGEST_FOR_MPMATH:
            with suppress(ModelError):  # its numbers have no limits of range
                results = np.real(np.array(self._by_mpmath(*point), complex))
        return results[:1], results[None, 1:]


class InfiniteSum(_Template):
    """The sum of the template over me.SOJOURN = 1, 2, ...; undefined where it has not settled."""

    @cached_property
    def _series(self) -> Series:
        return Series(self.template, SOJOURN, self.symbols)

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_total, gradient, error = self._series.log_sum(1, list(point))
        total = np.exp(log_total) if error < 1e-7 else np.nan
        return np.array([total]), total * gradient[None]

    def precisely(self, point: Sequence[Any]) -> list[Any]:
        term = sp.lambdify([SOJOURN, *self.symbols], self.template, "mpmath")
        return [mpmath.nsum(lambda length: term(length, *point), [1, mpmath.inf])]


class Hazards(_Template):
    """For the stays 1 to `n`, the chances of leaving and then those of staying on, from P(stay = u)."""

    def __init__(self, template: sp.Expr, n_arguments: int, n: int) -> None:
        super().__init__(template, n_arguments)
        self.n, self.n_outputs = n, 2 * n

    def _identity(self) -> tuple[Any, ...]:
        return self.template, self.n_arguments, self.n

    @cached_property
    def _series(self) -> Series:
        return Series(self.template, SOJOURN, self.symbols)

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logs, gradients = self._series.logs(1, self.n, list(point))
        leave, stay, slopes = np.ones(self.n), np.zeros(self.n), np.zeros_like(gradients)
        with np.errstate(all="ignore"):
            log_tail, tail_gradient = self._tail(logs, gradients, point)
            for u in range(self.n - 1, -1, -1):
                log_reached = np.logaddexp(logs[u], log_tail)
                if log_reached != -np.inf:
                    leave[u], stay[u] = np.exp(logs[u] - log_reached), np.exp(log_tail - log_reached)
                    slopes[u] = leave[u] * stay[u] * (gradients[u] - tail_gradient)
                    tail_gradient = leave[u] * gradients[u] + stay[u] * tail_gradient
                log_tail = log_reached
        if not abs(log_tail) < 1e-6:  # no distribution at this point
            leave[:] = np.nan
        return np.concatenate([leave, stay]), np.concatenate([slopes, -slopes])

    def _tail(self, logs: np.ndarray, gradients: np.ndarray, point: np.ndarray) -> tuple[float, np.ndarray]:
        """log P(stay > n): by the complement while that keeps its digits, else by summing on."""
        masses = np.exp(logs)
        tail = 1 - masses.sum()
        if not tail > _SAFE_COMPLEMENT:
            log_tail, gradient, error = self._series.log_sum(self.n + 1, list(point))
            if not tail * error > 1e-15:
                return log_tail, gradient
        return np.log(tail), -(masses @ gradients) / tail

    def precisely(self, point: Sequence[Any]) -> list[Any]:
        mass = sp.lambdify([SOJOURN, *self.symbols], self.template, "mpmath")
        leave, tail = [], mpmath.mpf(1)
        for length in range(1, self.n + 1):
            here = mpmath.mpmathify(mass(mpmath.mpf(length), *point))
            leave.append(here / tail if tail > 64 * mpmath.eps else mpmath.mpf(1))
            tail -= here
        return [*leave, *(1 - chance for chance in leave)]
