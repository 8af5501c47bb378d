"""From a compiled problem and its prior to draws of the free numbers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from multievent.compiler.problem import Problem
from multievent.errors import FitError
from multievent.inference.bayes.chains import Chains, Plan, run_chains
from multievent.inference.bayes.prior import Density, LogPrior
from multievent.inference.starts import free_numbers_at, possible_point, surface_of
from multievent.parallel import task_seed

_ATTEMPTS = 300


def draw_posterior(problem: Problem, prior: LogPrior, start: Mapping[str, Any] | None, plan: Plan) -> Chains:
    """The `points` of the result are free numbers."""
    plan = replace(plan, seed=task_seed(plan.seed))
    make_density = partial(prior.with_likelihood, problem.likelihood.value_and_gradient)
    starts = starting_points(problem, prior, make_density(), start, plan)
    if not problem.size:
        return Chains(np.zeros((plan.chains, plan.draws, 0)), {})
    points, statistics = run_chains(make_density, starts, plan)
    return Chains(prior.to_free(points), statistics)


def starting_points(
    problem: Problem, prior: LogPrior, density: Density, start: Mapping[str, Any] | None, plan: Plan
) -> list[np.ndarray]:
    """A possible point for each chain. They lie apart, also around a `start`, so that R-hat can tell."""
    centre = prior.centre()
    if start is not None:
        centre = prior.from_free(free_numbers_at(problem, start, prior.to_free(centre)))
        if density(centre)[0] == -np.inf:
            _require_possible_histories(problem)
            raise FitError(
                "The data are impossible at start=, or a row is no distribution there. Choose other values, or leave start= out."
            )
    generators = (np.random.default_rng(task_seed(plan.seed, "start", k)) for k in range(plan.chains))
    points = [_possible_near(density, centre, start is None, generator) for generator in generators]
    found = [point for point in points if point is not None]
    if not found:
        raise _why_impossible(problem, prior)
    return [found[0] if point is None else point for point in points]


def _possible_near(
    density: Density, centre: np.ndarray, roam: bool, generator: np.random.Generator
) -> np.ndarray | None:
    for attempt in range(_ATTEMPTS):
        if roam:  # ever wider, and lower: small probabilities leave room in their rows
            spread = (1.0, 0.3, 0.03, 1 + attempt / 50)[attempt % 4]
            shift = generator.uniform(-spread, spread, len(centre)) - generator.uniform(
                0, min(attempt / 10, 5)
            ) * (attempt % 3 > 0)
        else:
            shift = generator.uniform(-0.3, 0.3, len(centre)) * 0.7**attempt
        if density(centre + shift)[0] > -np.inf:
            return centre + shift
    return None


def _require_possible_histories(problem: Problem) -> None:
    for source in problem.sources:
        if source.roster.observed:
            source.require_possible()


def _why_impossible(problem: Problem, prior: LogPrior) -> FitError:
    _require_possible_histories(problem)
    chosen = prior.table.query("origin != 'default'")
    if len(chosen) and possible_point(
        surface_of(problem), problem.free.centre, 1.0, np.random.default_rng(0)
    ):
        listed = ", ".join(dict.fromkeys(f"{row.parameter} {row.prior}" for row in chosen.itertuples()))
        return FitError(
            f"The priors exclude the data: the histories are possible, but at no values tried within {listed}. "
            "Widen those priors, or give a start= inside them."
        )
    return FitError(
        "No values were found at which every cell is a probability and the data are possible. Check the cells and "
        "the fixed values, or give start=."
    )
