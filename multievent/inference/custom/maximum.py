"""Maximum likelihood over a whole number and the coefficients together."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from multievent.compiler.problem import Problem
from multievent.errors import DataError, ValuesError
from multievent.inference.custom.binding import SUBJECT
from multievent.inference.custom.whole import WholeNumber, largest_excess
from multievent.inference.maximum import Maximum, optima
from multievent.inference.optimise import Optimum, Point, Surface, climb, evaluate, hessian, polish
from multievent.inference.random_effects import ITERATIONS, Marginal
from multievent.inference.search import Found, Search
from multievent.inference.starts import free_numbers_at

_NONE_MISSED = 1e-13  # stands for an excess of 0, which has no logarithm


class Profile:
    """The likelihood at each whole excess, maximised over everything else."""

    def __init__(self, problem: Problem, whole: WholeNumber) -> None:
        self.least = problem.terms[0].data[SUBJECT].least
        self.largest, self.place = largest_excess(self.least), problem.free.blocks[whole.excess].span.start
        self.marginal = Marginal(problem)
        high = self.marginal.surface.high.copy()
        high[self.place] = math.log(self.largest)
        self.surface = replace(self.marginal.surface, high=high)
        self._points: dict[int, Point] = {}

    def excess_at(self, free: np.ndarray) -> int:
        return round(math.exp(free[self.place]))

    def at(self, excess: int, near: np.ndarray) -> Point:
        """A point of the other coefficients, found from those in `near`."""
        if excess not in self._points:
            surface = self._given(excess)
            point = evaluate(surface, np.delete(self.marginal.responsive(near), self.place))
            if point.loglik > -np.inf and len(point.free):
                point = climb(surface, point, ITERATIONS)
            self._points[excess] = point
        return self._points[excess]

    def optimum(self, smooth: Optimum, iterations: int) -> Optimum:
        """The best whole number near the maximum of the interpolated likelihood."""
        excess = self.excess_at(smooth.free)
        if excess > 0.9 * self.largest:
            rising = f"the likelihood still rises at {self.least + excess:,}, so it has no finite maximum"
            return smooth._replace(converged=False, message=rising)
        if not smooth.converged:
            return smooth
        for step in (1, -1):
            while 0 <= excess + step <= self.largest and (
                self.at(excess + step, smooth.free).loglik > self.at(excess, smooth.free).loglik + 1e-7
            ):
                excess += step
        point = self.at(excess, smooth.free)
        inner = polish(self._given(excess), point, iterations) if len(point.free) else None
        full = evaluate(self.surface, self._with(excess, point.free if inner is None else inner.free))
        curvature = hessian(self.surface, full)
        if excess:  # the second difference of the true likelihood, not the bend of the curve through it
            others = np.delete(full.free, self.place)
            below, above = (self._given(excess + step).function(others)[0] for step in (-1, 1))
            if math.isfinite(below + above):
                curvature[self.place, self.place] = (2 * full.loglik - below - above) * excess**2
        held = np.insert(np.zeros(0, bool) if inner is None else inner.held, self.place, excess == 0)
        ending = (True, "") if inner is None else (inner.converged, inner.message)
        return Optimum(full.free, full.loglik, curvature, held, *ending)

    def interval(self, best: Optimum, drop: float) -> tuple[float, float]:
        """The whole numbers whose log-likelihood lies within `drop` of the maximum."""
        centre = self.excess_at(best.free)

        def inside(excess: int) -> bool:
            return self.at(excess, best.free).loglik >= best.loglik - drop

        low, high = (_last_inside(inside, centre, end) for end in (0, self.largest))
        return float(self.least + low), float(self.least + high) if high < self.largest else math.inf

    def _with(self, excess: int, others: np.ndarray) -> np.ndarray:
        return np.insert(others, self.place, math.log(max(excess, _NONE_MISSED)))

    def _given(self, excess: int) -> Surface:
        def function(others: np.ndarray) -> tuple[float, np.ndarray]:
            loglik, gradient = self.surface.function(self._with(excess, others))
            return loglik, np.delete(gradient, self.place)

        parts = self.surface.low, self.surface.high, self.surface.linear
        low, high, linear = (np.delete(part, self.place) for part in parts)
        return Surface(function, low, high, linear)


def _last_inside(inside: Callable[[int], bool], start: int, end: int) -> int:
    """Doubles its steps from `start` towards `end`, then halves them."""
    sign, step, room, reached = 1 if end > start else -1, max(math.isqrt(start), 1), abs(end - start), 0
    while reached < room and inside(start + sign * min(reached + step, room)):
        reached, step = min(reached + step, room), 2 * step
    outside = min(reached + step, room)
    while outside - reached > 1:
        middle = (reached + outside) // 2
        reached, outside = (middle, outside) if inside(start + sign * middle) else (reached, middle)
    return start + sign * reached


def maximise_whole(
    problem: Problem, whole: WholeNumber, start: Mapping[str, Any] | None, number: int | None, plan: Search
) -> Maximum:
    """`number` is where the whole number starts."""
    if not problem.observed:
        raise DataError(
            "There are no animals to fit. Give histories; a design is for simulate and identifiability."
        )
    profile, centre = Profile(problem, whole), problem.free.centre
    if number is not None and number < profile.least:
        raise ValuesError(f"start= gives {whole.name} {number}, but the data need {profile.least} or more.")
    centre[profile.place] = math.log(
        max(profile.least / 4 if number is None else number - profile.least, 0.5)
    )
    size = profile.marginal.size
    first = None if start is None and number is None else free_numbers_at(problem, start or {}, centre)[:size]
    best, *others = optima(problem, profile.surface, centre[:size], first, plan)
    found = [Found(profile.optimum(best.optimum, plan.max_iterations), best.starts), *others]
    note = (
        f"{whole.name} is maximised over whole numbers, and its interval comes from the profile likelihood. "
        f"{whole.excess} is how far it lies above {profile.least:,}, the least that the data allow."
    )
    notes = (
        note,
        *["Shared random effects are integrated out by the Laplace approximation."] * (problem.size > size),
    )
    return Maximum(problem, [Found(profile.marginal.completed(o), starts) for o, starts in found], notes)
