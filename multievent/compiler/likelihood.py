"""The compiled log-likelihood of the free numbers, and its gradient."""

from collections.abc import Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np

from multievent.compiler.coefficients import InputMap
from multievent.compiler.passes import PooledPass
from multievent.compiler.program import Program
from multievent.kernels import tape as ops


class Part(Protocol):
    def add(self, values: np.ndarray, adjoints: np.ndarray) -> float:
        """A log-likelihood at the program's values. Adds its gradient to `adjoints`."""


class Likelihood:
    """Holds arrays only, beside the functions of extra terms, so it is cheap to send to a worker."""

    def __init__(
        self, program: Program, inputs: InputMap, checked: np.ndarray, parts: Sequence[Part]
    ) -> None:
        self.program, self.parts, self.size = program, list(parts), inputs.matrix.shape[1]
        self._checked = checked[checked < program.n_shared]
        self._blank = program.blank.copy()
        self._blank[program.inputs] = inputs.offset
        self._matrix, self._transposed = inputs.matrix, inputs.matrix.T.tocsr()
        self._forward, self._backward = (
            (m.indptr.astype(np.int64), m.indices.astype(np.int64), m.data)
            for m in (self._matrix, self._transposed)
        )

    def values(self, free: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The program's shared slots, and what its `reverse` needs."""
        values = self._blank.copy()
        ops.multiply(*self._forward, np.ascontiguousarray(free, float), values[self.program.inputs])
        return values, self.program.run(values)

    def value(self, free: np.ndarray) -> float:
        values = self.values(free)[0]
        if not ops.all_probabilities(values, self._checked):
            return -np.inf
        loglik = sum(part.add(values, np.zeros(len(values))) for part in self.parts)
        return loglik if loglik < np.inf else -np.inf

    def value_and_gradient(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """An impossible point gives minus infinity and a zero gradient."""
        values, jacobians = self.values(free)
        gradient = np.zeros(self.size)
        if not ops.all_probabilities(values, self._checked):
            return -np.inf, gradient
        adjoints, loglik = np.zeros(len(values)), 0.0
        for part in self.parts:
            loglik += part.add(values, adjoints)
        if not -np.inf < loglik < np.inf:
            return -np.inf, gradient
        self.program.reverse(values, jacobians, adjoints)
        ops.multiply(*self._backward, adjoints[self.program.inputs], gradient)
        return (loglik, gradient) if ops.has_length(gradient) else (-np.inf, np.zeros(self.size))

    @property
    def is_wide(self) -> bool:
        """Whether `gradients` is much quicker than one point at a time."""
        return (
            bool(self.parts) and not self.program.calls and all(isinstance(p, PooledPass) for p in self.parts)
        )

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """The gradient at each row of `points`; NaN where it is impossible."""
        gradients = np.full(points.shape, np.nan)
        if self.is_wide:
            from multievent.kernels import wide_forward

            program, pooled = self.program, [part for part in self.parts if isinstance(part, PooledPass)]
            inputs = np.ascontiguousarray(self._matrix @ points.T + self._blank[program.inputs, None])
            tape = (program.tape, program.shared, self._checked, self._blank, program.inputs.start, inputs)
            slopes = sum(
                wide_forward.gradients(
                    *tape, p.operators, p.forest, p.denominators, p.entered, p.n_states, p.height
                )
                for p in pooled
            )
            gradients = (self._transposed @ slopes).T
        for k in np.flatnonzero(~np.isfinite(gradients).all(axis=1)):
            loglik, gradient = self.value_and_gradient(points[k])
            gradients[k] = gradient if loglik > -np.inf else np.nan
        return gradients

    def __call__(self, free: Any) -> Any:
        """The log-likelihood as an autograd primitive, whose adjoint is the backward pass."""
        return _primitive()(self, free, [])


@cache
def _primitive() -> Any:
    from autograd.extend import defvjp, primitive

    @primitive
    def loglik(likelihood: Likelihood, free: np.ndarray, kept: list[np.ndarray]) -> float:
        value, gradient = likelihood.value_and_gradient(free)
        kept.append(gradient)
        return value

    defvjp(loglik, lambda value, likelihood, free, kept: lambda upstream: upstream * kept[0], argnums=[1])
    return loglik
