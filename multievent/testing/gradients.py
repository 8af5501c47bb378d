"""The gradient that the optimiser and the sampler use is the slope of the log-likelihood."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from multievent.inference.starts import free_numbers_at
from multievent.testing.failure import CheckFailure, fail_on

_STEP = 1e-3
_NUDGE = 0.05


def check_gradient(
    model: Any, design: Any, values: Mapping[str, Any], *, seed: int = 0, tolerance: float = 1e-6
) -> None:
    """Compares the gradient with finite differences, on simulated data and at a point near `values`."""
    data = model.simulate(design, values, seed=seed)
    if (whole := getattr(model, "whole", None)) is not None and whole.name in values:  # It has no slope.
        model = model.fix(whole.name, values[whole.name])
        values = {name: value for name, value in values.items() if name != whole.name}
    problem = model._compile(data)
    evaluate = problem.likelihood.value_and_gradient
    low, high = problem.free.bounds
    # At the values themselves, symmetry or a factor of zero could hide a wrong term.
    nudge = _NUDGE * np.random.default_rng(seed).uniform(-1, 1, problem.size)
    free = np.clip(free_numbers_at(problem, values) + nudge, low + 3 * _STEP, high - 3 * _STEP)
    loglik, gradient = evaluate(free)
    slopes = np.array([_slope(lambda x: evaluate(x)[0], free, axis) for axis in np.eye(problem.size)])
    if not np.isfinite([loglik, *slopes]).all():
        raise CheckFailure(
            "The log-likelihood of simulated data, or its gradient, is not finite near these values. Choose values "
            "well inside their ranges. If they are, the simulator gives data that the likelihood rules out."
        )
    rounding = 1e-13 * abs(loglik) / _STEP
    wrong = np.abs(gradient - slopes) > tolerance * (1 + np.abs(slopes)) + rounding
    owner = {k: name for name, block in problem.free.blocks.items() for k in range(problem.size)[block.span]}
    fail_on(
        [
            f"{owner.get(k, 'a random effect')}: gradient {gradient[k]:.8g}, finite difference {slopes[k]:.8g}"
            for k in np.flatnonzero(wrong).tolist()
        ],
        "The gradient is not the slope of the log-likelihood",
        "In a term or a likelihood of your own, use autograd.numpy throughout, and check any derivative that you "
        "wrote by hand.",
    )


def _slope(function: Callable[[np.ndarray], float], point: np.ndarray, axis: np.ndarray) -> float:
    """Central differences at two steps, combined so that the error falls with the step's fourth power."""
    near, far = (function(point + h * axis) - function(point - h * axis) for h in (_STEP, 2 * _STEP))
    return (8 * near - far) / (12 * _STEP)
