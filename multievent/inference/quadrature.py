"""Whether the quadrature for individual random effects has enough nodes."""

from typing import NamedTuple

import numpy as np

from multievent.compiler.problem import Problem
from multievent.inference.optimise import Optimum
from multievent.inference.random_effects import Marginal, recompiled
from multievent.inference.uncertainty import Uncertainty

STABLE_DEVIANCE = 0.005
STABLE_SHIFT = 0.02  # in standard errors
# Nodes for each effect, at first and at most, by the number of effects: the grid is their product.
_NODES = {1: (61, 1000), 2: (21, 110), 3: (11, 30), 4: (7, 12)}
_NODES_FOR_MORE = (5, 5)


class Check(NamedTuple):
    """What a finer quadrature makes of an estimate."""

    nodes: int
    finer: Problem
    marginal: Marginal
    loglik: float
    change: float  # in -2 log L
    shift: float | None = None  # the most that any estimate would move, in its standard errors

    @property
    def stable(self) -> bool:
        return self.change < STABLE_DEVIANCE and (self.shift or 0) < STABLE_SHIFT

    @property
    def can_grow(self) -> bool:
        return self.finer.n_nodes <= _NODES.get(dimensions(self.finer), _NODES_FOR_MORE)[1]

    @property
    def note(self) -> str:
        moves = "" if self.shift is None else f" and the estimates by {self.shift:.2g} standard errors"
        finding = (
            f"Individual random effects are integrated out with {self.nodes} Gauss-Hermite nodes each; "
            f"{self.finer.n_nodes} would change -2 log L by {self.change:.2g}{moves}."
        )
        if self.stable:
            return finding
        return (
            f"TOO FEW NODES. {finding} Give fit() more nodes=. If a standard deviation is very large, the "
            "animals fall into classes, and a finite mixture suits them better."
        )


def dimensions(problem: Problem) -> int:
    """The most individual effects that any animal has."""
    return max(len(source.features.nodes) for source in problem.sources)


def affordable(problem: Problem) -> Problem:
    """With several effects, the search starts on a coarser grid."""
    nodes = _NODES.get(dimensions(problem), _NODES_FOR_MORE)[0]
    return (
        recompiled(problem, nodes=nodes) if dimensions(problem) > 1 and nodes < problem.n_nodes else problem
    )


def check(problem: Problem, optimum: Optimum) -> Check:
    n = problem.free.n_fixed_effects
    checked, gradient = _finer(problem, optimum.free[:n], optimum.loglik)
    if not (optimum.converged and n):
        return checked
    units = checked.marginal.whole.units(optimum.free)
    root = Uncertainty.from_hessian(optimum.hessian, optimum.held, units).root
    return checked._replace(shift=float(np.linalg.norm(gradient @ root[:n])))


def check_value(problem: Problem, loglik: float) -> Check:
    """For a problem compiled with values."""
    return _finer(problem, np.zeros(0), loglik)[0]


def _finer(problem: Problem, fixed: np.ndarray, loglik: float) -> tuple[Check, np.ndarray]:
    nodes = problem.n_nodes
    more = 2 * nodes - 1 if dimensions(problem) == 1 else (3 * nodes // 2) | 1
    finer = recompiled(problem, nodes=max(more, nodes + 2))
    marginal = Marginal(finer)
    value, gradient = marginal.surface.function(fixed)
    return Check(nodes, finer, marginal, value, 2 * abs(value - loglik)), gradient
