"""Boundary estimates that the kinds of history alone do not reveal.

If no animal dies in two intervals, the histories give only the product of their survivals. Yet a product
of 1 leaves each no room, so both are estimates on a boundary, and count in the rank.
"""

from dataclasses import replace

import numpy as np

from multievent.compiler.links import to_link
from multievent.compiler.problem import Problem
from multievent.identifiability.verdict import ExactVerdict, Verdict
from multievent.inference.optimise import Optimum, climb, evaluate
from multievent.inference.starts import surface_of
from multievent.inference.uncertainty import Uncertainty, far_out

_INSIDE, _LEAST_LOSS = 1e-3, 1e-4
_MOST_CANDIDATES, _ITERATIONS = 100, 300


def at_a_corner(verdict: Verdict, optimum: Optimum) -> Uncertainty | None:
    """The curvature with such values taken as known; None unless that makes more estimable."""
    problem = verdict.problem
    if not isinstance(verdict, ExactVerdict) or verdict.needs_hessian or not verdict.deficiency:
        return None
    candidates = np.flatnonzero(far_out(problem, optimum.free) | optimum.held)
    if not 0 < len(candidates) <= _MOST_CANDIDATES or verdict.structural.deficiency == verdict.deficiency:
        return None
    pinned = np.zeros(problem.size, bool)
    pinned[candidates] = [_is_pinned(problem, optimum, int(k)) for k in candidates]
    units = surface_of(problem).units(optimum.free)
    only_pinned = optimum._replace(held=optimum.held & pinned)
    uncertainty = Uncertainty.at(only_pinned, units, pinned, verdict.structural.deficiency)
    return uncertainty if uncertainty.available and uncertainty.adrift.shape[1] < verdict.deficiency else None


def _is_pinned(problem: Problem, optimum: Optimum, number: int) -> bool:
    """Whether a small step in from the boundary loses likelihood, whatever the other numbers do."""
    block = next(b for b in problem.free.blocks.values() if b.span.start <= number < b.span.stop)
    low, high = block.specification.family.range
    is_low = optimum.free[number] < block.centre
    inside = float(to_link(block.specification.link, np.array(low + _INSIDE if is_low else high - _INSIDE)))
    if not np.isfinite(inside) or (optimum.free[number] < inside) != is_low:
        return False
    surface, chosen = surface_of(problem), np.arange(problem.size) == number
    surface = replace(
        surface, low=np.where(chosen, inside, surface.low), high=np.where(chosen, inside, surface.high)
    )
    point = evaluate(surface, optimum.free)
    if point.loglik > -np.inf and problem.size > 1:
        point = climb(surface, point, _ITERATIONS, lambda found: found.loglik > optimum.loglik - _LEAST_LOSS)
    return bool(point.loglik < optimum.loglik - _LEAST_LOSS)
