"""Numbers that a rebuilt model must give again before it is trusted."""

import math

import numpy as np

from multievent.compiler import quantities
from multievent.compiler.problem import Problem
from multievent.errors import ModelError


def loglik_at(problem: Problem, point: np.ndarray) -> float:
    """Given the shared random effects, which are a part of the point."""
    return float(problem.likelihood.value_and_gradient(point)[0]) if problem.observed else 0.0


def constant_left_out(problem: Problem, point: np.ndarray, saved: float) -> float:
    """What the saved log-likelihood lacks: nothing, or the constant that the terms declare, and never any other."""
    loglik = loglik_at(problem, point)
    for constant in (0.0, sum(term.constant for term in problem.terms)):
        if math.isclose(loglik - constant, saved, rel_tol=1e-9, abs_tol=1e-5):
            return constant
    raise ModelError(f"the log-likelihood is now {loglik:.6f}, where it was {saved:.6f}")


def values_at(problem: Problem, name: str, point: np.ndarray) -> np.ndarray | None:
    """None where the quantity's function fails, as one that is not ours may in any way."""
    try:
        return np.asarray(quantities.query(problem, name).values(point), float)
    except Exception:
        return None


def same_values(now: np.ndarray | None, saved: np.ndarray | None) -> bool:
    if now is None or saved is None:
        return now is saved
    return now.shape == saved.shape and np.allclose(now, saved, rtol=1e-6, atol=1e-9, equal_nan=True)
