"""The likelihood that is maximised: that of the coefficients, with shared random effects integrated out."""

from dataclasses import replace

import numpy as np

from multievent import limits
from multievent.compiler.likelihood import Likelihood
from multievent.compiler.problem import Problem, Studies
from multievent.errors import FitError
from multievent.inference.laplace import Laplace, layout_of
from multievent.inference.optimise import Optimum, Surface, climb, evaluate, polish
from multievent.inference.starts import possible_point, surface_of

MOST_SHARED_EFFECTS = 5000
ITERATIONS = 1000
_SATURATED, _RESPONSIVE = 7.0, 4.0


class Marginal:
    """`surface` is over the coefficients alone. `likelihood` replaces the problem's own."""

    def __init__(self, problem: Problem, likelihood: Likelihood | None = None) -> None:
        whole, n = surface_of(problem), problem.free.n_fixed_effects
        if likelihood is not None:
            gradients = likelihood.gradients if whole.gradients else None
            whole = replace(whole, function=likelihood.value_and_gradient, gradients=gradients)
        self.size, self.whole, self.surface = n, whole, whole
        self._laplace = self._approximation(problem, likelihood or problem.likelihood)
        if self._laplace is not None:
            self.surface = Surface(self._laplace, whole.low[:n], whole.high[:n], whole.linear[:n])

    def completed(self, optimum: Optimum) -> Optimum:
        """With the conditional modes appended, and the joint precision as its Hessian."""
        if self._laplace is None:
            return optimum
        point = self._laplace.with_modes(optimum.free)
        if point is None:
            raise FitError("The modes of the random effects cannot be found. Give start=, or fewer effects.")
        hessian = self._laplace.joint_precision(point, optimum.hessian, self.surface.units(optimum.free))
        held = np.append(optimum.held, np.zeros(len(point) - self.size, bool))
        return optimum._replace(free=point, hessian=hessian, held=held)

    def with_modes(self, fixed: np.ndarray) -> np.ndarray:
        """All free numbers: the shared effects at their conditional modes or, if they have none, at zero."""
        point = None if self._laplace is None else self._laplace.with_modes(fixed)
        return np.append(fixed, np.zeros(len(self.whole.low) - self.size)) if point is None else point

    def saturated(self, free: np.ndarray) -> np.ndarray:
        """Which numbers lie so far out on their link that the likelihood hardly feels them."""
        return (np.abs(free) > _SATURATED) & ~self.whole.linear[: len(free)]

    def responsive(self, free: np.ndarray) -> np.ndarray:
        """The coefficients, drawn in from any boundary, where the gradient would not lead back."""
        fixed = free[: self.size]
        saturated = self.saturated(free)[: self.size]
        inside = np.where(saturated, np.sign(fixed) * _RESPONSIVE, fixed)
        if saturated.any() and evaluate(self.surface, inside).loglik > -np.inf:
            return inside
        return fixed

    def refit(self, free: np.ndarray, iterations: int = ITERATIONS) -> Optimum | None:
        """The maximum nearest to an earlier estimate; None if the data are impossible there."""
        point = evaluate(self.surface, self.responsive(free))
        if point.loglik == -np.inf:
            return None
        if not self.size:
            return self.completed(Optimum(*point[:2], np.zeros((0, 0)), np.zeros(0, bool), True, ""))
        return self.completed(polish(self.surface, climb(self.surface, point, iterations), iterations))

    def _approximation(self, problem: Problem, likelihood: Likelihood) -> Laplace | None:
        if problem.size == self.size:
            return None
        limits.require_within(
            problem.size - self.size,
            MOST_SHARED_EFFECTS,
            "levels of shared random effects",
            "Use sample(), or (1 | individual) if each level is one animal.",
        )
        generic = possible_point(self.whole, problem.free.centre, 0.3, np.random.default_rng(0))
        # At an impossible point every effect seems to meet every other, which is slow but safe.
        point = problem.free.centre if generic is None else generic.free
        return Laplace(likelihood, self.size, layout_of(self.whole.function, point, self.size))


def recompiled(problem: Problem, studies: Studies | None = None, nodes: int | None = None) -> Problem:
    """The same model for other data, or with another quadrature."""
    values, options = problem._arguments
    options = options | {"n_nodes": nodes or problem.n_nodes}
    return Problem(studies or problem.studies, problem.constraints, values, **options)
