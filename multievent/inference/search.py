"""Searches for the highest maximum from several starts, since these likelihoods have local ones."""

import time
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from multievent.errors import FitError
from multievent.inference.optimise import Optimum, Point, Surface, climb, evaluate, polish
from multievent.inference.starts import possible_point
from multievent.parallel import run_tasks, task_seed
from multievent.progress import progress_bar

DEFAULT_STARTS = 8
STARTS_ON_ROUGH_GROUND = 32
_SAME_OPTIMUM = 1e-3
_SIZE_WORTH_NEWTON = 100
_SECONDS_WORTH_PROCESSES = 2.0
_SPREAD = 1.25


@dataclass(frozen=True)
class Search:
    """With `starts=None`, more starts follow if the first few end at different heights."""

    starts: int | None = None
    seed: Any = 0
    max_iterations: int = 5000
    workers: Any = None

    def __post_init__(self) -> None:
        for name, number in (("starts", self.starts), ("max_iterations", self.max_iterations)):
            if not (number is None and name == "starts") and not (
                isinstance(number, Integral) and number >= 1
            ):
                raise FitError(f"{name}={number!r} must be a whole number, 1 or more.")


class Found(NamedTuple):
    optimum: Optimum
    starts: int  # how many led to it


def search(
    surface: Surface, centre: np.ndarray, first: np.ndarray | None, plan: Search
) -> list[Found] | None:
    """The distinct optima, the best first; or None if no point is possible. `first` is the user's start."""
    seed = task_seed(plan.seed)
    if first is not None or not len(centre):
        point: Point | None = evaluate(surface, centre if first is None else first)
    else:  # a little off centre, where the classes of a mixture would be equal
        point = possible_point(surface, centre, 0.1, np.random.default_rng(task_seed(seed, 0)))
    if point is None or point.loglik == -np.inf:
        return None
    if not len(centre):
        return [Found(Optimum(centre, point.loglik, np.zeros((0, 0)), np.zeros(0, bool), True, ""), 1)]
    with progress_bar("Fitting", plan.starts or DEFAULT_STARTS) as advance:
        began = time.perf_counter()
        found = [Found(_first_optimum(surface, point, plan), 1)]
        slow = time.perf_counter() - began > _SECONDS_WORTH_PROCESSES
        workers = plan.workers if plan.workers is not None or slow else 1
        sent = replace(plan, workers=None)  # a Dask client cannot travel
        attempt = partial(_attempt, surface, centre, found[0].optimum, sent, seed)
        advance()
        for numbers in (
            range(1, plan.starts or DEFAULT_STARTS),
            range(DEFAULT_STARTS, STARTS_ON_ROUGH_GROUND),
        ):
            ends = {}
            for place, end in run_tasks(attempt, numbers, workers=workers):
                ends[place] = end
                advance()
            for place in sorted(ends):
                _file(surface, found, ends[place], plan)
            if plan.starts is not None or sum(item.optimum.converged for item in found) < 2:
                break
    return sorted(found, key=lambda item: -item.optimum.loglik)


def _first_optimum(surface: Surface, start: Point, plan: Search) -> Optimum:
    """Where a Hessian is cheap, Newton takes over early: L-BFGS spends most of its steps on the last digits."""
    if surface.gradients is not None and len(start.free) <= _SIZE_WORTH_NEWTON:
        optimum = _finish(surface, climb(surface, start, plan.max_iterations, least_gain=1e-7), plan)
        if optimum.converged:
            return optimum
    return _finish(surface, climb(surface, start, plan.max_iterations), plan)


def _finish(surface: Surface, point: Point, plan: Search) -> Optimum:
    # A user's tight limit on iterations holds for Newton's steps too.
    return polish(surface, point, plan.max_iterations if plan.max_iterations >= 20 else 0)


def _attempt(
    surface: Surface,
    centre: np.ndarray,
    known: Optimum,
    plan: Search,
    seed: np.random.SeedSequence,
    number: int,
) -> Point | None:
    start = possible_point(surface, centre, _SPREAD, np.random.default_rng(task_seed(seed, number)))
    if start is None:
        return None
    peak = Point(known.free, known.loglik, np.zeros(len(centre)))

    def has_joined(point: Point) -> bool:
        near = 0 <= known.loglik - point.loglik < 0.05
        return near and known.converged and np.abs(point.free - known.free).max() < 0.02

    end = climb(surface, start, plan.max_iterations, has_joined)
    return peak if has_joined(end) else end


def _file(surface: Surface, found: list[Found], end: Point | None, plan: Search) -> None:
    """Counts an end towards the optimum that it has reached, and polishes it only if that may be new."""
    if end is None:
        return

    def match(loglik: float) -> int | None:
        gaps = [abs(item.optimum.loglik - loglik) for item in found]
        return int(np.argmin(gaps)) if min(gaps) < _SAME_OPTIMUM + 1e-11 * abs(loglik) else None

    place = match(end.loglik)
    if (
        place is not None
        and found[place].optimum.converged
        and end.loglik < found[place].optimum.loglik + 1e-6
    ):
        found[place] = Found(found[place].optimum, found[place].starts + 1)
        return
    optimum = _finish(surface, end, plan)
    if (place := match(optimum.loglik)) is None:
        found.append(Found(optimum, 1))
    else:
        better = max(
            found[place].optimum, optimum, key=lambda candidate: (candidate.converged, candidate.loglik)
        )
        found[place] = Found(better, found[place].starts + 1)
