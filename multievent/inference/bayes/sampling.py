"""From a compiled problem and its prior to draws of the free numbers."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from multievent.compiler.problem import Problem
from multievent.errors import FitError, ValuesError
from multievent.inference.bayes.chains import Chains, Plan, run_chains
from multievent.inference.bayes.guide import NO_GUIDE, guide_for
from multievent.inference.bayes.prior import Density, LogPrior
from multievent.inference.bayes.target import Target
from multievent.inference.rounding import noise_at
from multievent.inference.starts import free_numbers_at, possible_point, surface_of
from multievent.parallel import task_seed

_ATTEMPTS = 300


def draw_posterior(
    problem: Problem,
    prior: LogPrior,
    start: Mapping[str, Any] | None,
    plan: Plan,
    suggested: Mapping[str, Any] | None = None,
) -> Chains:
    """The `points` of the result are free numbers. A `suggested` start is dropped if the priors rule it out."""
    plan, centre = replace(plan, seed=task_seed(plan.seed)), prior.centre()
    target = Target(prior, NO_GUIDE, problem.likelihood)
    if suggested:
        with suppress(ValuesError, FitError):
            centre = _point_at(problem, target, suggested, centre)
    if start is not None:
        centre = _point_at(problem, target, start, centre)
    starts = _starts(target, centre, start is None, plan)
    if not starts:
        raise _why_impossible(problem, prior)
    if not problem.size:
        return Chains(np.zeros((plan.chains, plan.draws, 0)), {})
    guided = replace(target, guide=guide_for(problem, prior, starts[0]))
    if len(guided.guide.spans) and (others := _starts(guided, centre, start is None, plan)):
        target, starts = guided, others
    # The correlations among random effects change with their sd, so a mass matrix that learns them mixes worse.
    points, statistics = run_chains(target.density, starts, plan, not problem.free.effects)
    return Chains(target.to_free(points), statistics)


def _point_at(problem: Problem, target: Target, values: Mapping[str, Any], base: np.ndarray) -> np.ndarray:
    point = target.prior.from_free(free_numbers_at(problem, values, target.prior.to_free(base)))
    if target.general_density()(point)[0] == -np.inf:
        problem.require_possible()
        raise FitError(
            "The data are impossible at start=, or a row is no distribution there. Choose other values, or "
            "leave start= out."
        )
    return point


def _starts(target: Target, centre: np.ndarray, roam: bool, plan: Plan) -> list[np.ndarray]:
    """A possible point for each chain, or none. They lie apart, also around a `start`, so that R-hat can tell."""
    density = target.general_density()
    generators = (np.random.default_rng(task_seed(plan.seed, "start", k)) for k in range(plan.chains))
    points = [_possible_near(density, centre, roam, generator) for generator in generators]
    found = [point for point in points if point is not None]
    return found and [found[0] if point is None else point for point in points]


def _possible_near(
    density: Density, centre: np.ndarray, roam: bool, generator: np.random.Generator
) -> np.ndarray | None:
    for attempt in range(_ATTEMPTS):
        spread, drop = 0.3 * 0.7**attempt, 0.0
        if roam:  # by turns narrow and ever wider, and lower: small probabilities leave room in their rows
            spread = (1.0, 0.3, 0.03, 1 + attempt / 50)[attempt % 4]
            drop = generator.uniform(0, min(attempt / 10, 5)) * (attempt % 3 > 0)
        point = centre + generator.uniform(-spread, spread, len(centre)) - drop
        if density(point)[0] > -np.inf:
            return point
    return None


def _why_impossible(problem: Problem, prior: LogPrior) -> FitError:
    problem.require_possible()
    if (noise := noise_at(problem, problem.free.centre[None])) and noise.change == np.inf:
        return FitError(f"The data seem impossible where the chains start. {noise}")
    chosen, generator = prior.table.query("origin != 'default'"), np.random.default_rng(0)
    if len(chosen) and possible_point(surface_of(problem), problem.free.centre, 1.0, generator):
        listed = ", ".join(dict.fromkeys(f"{row.parameter} {row.prior}" for row in chosen.itertuples()))
        return FitError(
            f"The priors exclude the data: the histories are possible, but at no values tried within {listed}. "
            "Widen those priors, or give a start= inside them."
        )
    return FitError(
        "No values were found at which every cell is a probability and the data are possible. Check the cells and "
        "the fixed values, or give start=."
    )
