"""Maximum likelihood for a compiled problem."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from multievent.compiler.links import to_link
from multievent.compiler.problem import Problem
from multievent.errors import DataError, FitError, warn
from multievent.inference import quadrature
from multievent.inference.optimise import Surface, evaluate
from multievent.inference.random_effects import Marginal
from multievent.inference.rounding import noise_at
from multievent.inference.search import Found, Search, search
from multievent.inference.starts import free_numbers_at

_FIRST_DEVIATION = 0.4
_SAME_OPTIMUM = 1e-3


class Maximum(NamedTuple):
    """`found` lists the distinct optima, the best first. `notes` are things that a summary must say."""

    problem: Problem
    found: list[Found]
    notes: tuple[str, ...] = ()


def maximise(
    problem: Problem, start: Mapping[str, Any] | None, plan: Search, keep_nodes: bool = False
) -> Maximum:
    """With `keep_nodes`, the quadrature for individual effects is checked but never enlarged."""
    if not problem.observed:
        raise DataError(
            "There are no animals to fit. Give histories; a design is for simulate and identifiability."
        )
    problem = problem if keep_nodes else quadrature.affordable(problem)
    first = None if start is None else free_numbers_at(problem, start)
    marginal, notes = Marginal(problem), []
    if problem.size > marginal.size:
        found = _laplace_optima(problem, marginal, first, plan)
        notes.append(
            f"Shared random effects ({problem.size - marginal.size} levels) are integrated out by the Laplace "
            "approximation. Estimates include their conditional modes; effects=False leaves these out."
        )
    else:
        found = optima(problem, marginal.surface, problem.free.centre, first, plan)
    if quadrature.dimensions(problem):
        problem, found, note = _with_enough_nodes(problem, found, plan, keep_nodes)
        notes.append(note)
    best = found[0].optimum
    if noise := noise_at(problem, best.free[None]):
        warn(str(noise))
        notes.append(str(noise))
        if noise.is_serious:
            best = best._replace(converged=False, message="the likelihood here is mostly rounding error")
            found = [found[0]._replace(optimum=best), *found[1:]]
    return Maximum(problem, found, tuple(notes))


def _laplace_optima(
    problem: Problem, marginal: Marginal, first: np.ndarray | None, plan: Search
) -> list[Found]:
    """By default the starts climb without the effects, which is cheap, and each distinct end is carried on."""
    centre = problem.free.centre[: marginal.size]
    seeds = [] if first is None else [(first[: marginal.size], 1)]
    if first is not None and evaluate(marginal.whole, first).loglik == -np.inf:
        explain_impossibility(problem, first)
    if plan.starts is None or first is None:
        seeds += _screened(problem, marginal, plan if plan.starts is None else replace(plan, starts=1))
    each = replace(plan, starts=plan.starts or 1)
    found = [
        Found(marginal.completed(item.optimum), item.starts * count)
        for seed, count in seeds
        for item in search(marginal.surface, centre, seed, each) or []
    ]
    if not found:
        ends = optima(problem, marginal.surface, centre, None if first is None else seeds[0][0], plan)
        found = [Found(marginal.completed(item.optimum), item.starts) for item in ends]
    return _distinct(found)


def _screened(problem: Problem, marginal: Marginal, plan: Search) -> list[tuple[np.ndarray, int]]:
    """Optima of the model with its shared effects at zero, and how many starts reached each."""
    base, whole = problem.free.centre, marginal.whole
    moving = np.arange(problem.size) < marginal.size
    for name in {block.effect.sd for block in problem.free.effects} & problem.free.blocks.keys():
        block = problem.free.blocks[name]
        moving[block.span] = False
        base[block.span] = to_link(block.specification.link, np.array(_FIRST_DEVIATION))

    def placed(numbers: np.ndarray) -> np.ndarray:
        free = base.copy()
        free[moving] = numbers
        return free

    def function(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        loglik, gradient = whole.function(placed(numbers))
        return loglik, gradient[moving]

    surface = Surface(function, whole.low[moving], whole.high[moving], whole.linear[moving])
    ends = search(surface, base[moving], None, plan) or []
    return [(marginal.responsive(placed(end.optimum.free)), end.starts) for end in ends]


def _distinct(found: list[Found]) -> list[Found]:
    kept: list[Found] = []
    for item in sorted(found, key=lambda item: -item.optimum.loglik):
        if kept and kept[-1].optimum.loglik - item.optimum.loglik < _SAME_OPTIMUM:
            better = max(kept[-1].optimum, item.optimum, key=lambda optimum: optimum.converged)
            kept[-1] = Found(better, kept[-1].starts + item.starts)
        else:
            kept.append(item)
    return kept


def _with_enough_nodes(
    problem: Problem, found: list[Found], plan: Search, keep_nodes: bool
) -> tuple[Problem, list[Found], str]:
    while True:
        check = quadrature.check(problem, found[0].optimum)
        if check.stable or keep_nodes or not check.can_grow:
            break
        ends = [(check.marginal.refit(item.optimum.free, plan.max_iterations), item.starts) for item in found]
        refitted = [Found(optimum, starts) for optimum, starts in ends if optimum is not None]
        if not refitted:
            break
        problem, found = check.finer, _distinct(refitted)
    if not check.stable:
        warn(check.note)
    return problem, found, check.note


def optima(
    problem: Problem, surface: Surface, centre: np.ndarray, first: np.ndarray | None, plan: Search
) -> list[Found]:
    found = search(surface, centre, first, plan)
    if found is None:
        explain_impossibility(problem, first)
    return found or []


def explain_impossibility(problem: Problem, start: np.ndarray | None) -> None:
    problem.require_possible()
    tried = problem.free.centre if start is None else np.append(start, np.zeros(problem.size - len(start)))
    if (noise := noise_at(problem, tried[None])) and noise.change == np.inf:
        raise FitError(f"The data seem impossible where the fit starts. {noise}")
    if start is not None:
        raise FitError(
            "The data are impossible at start=, or a row is no distribution there. Choose other values."
        )
    raise FitError(
        "No values were found at which every cell is a probability and the data are possible. Check the cells and "
        "the fixed values, or give start=."
    )


def log_likelihood(problem: Problem) -> float:
    """For a problem compiled with values. Random effects are integrated out as in a fit."""
    if not problem.observed:
        return 0.0
    problem.require_values(np.zeros(problem.size))
    problem, nothing = quadrature.affordable(problem), np.zeros(0)
    marginal = Marginal(problem)
    loglik = marginal.surface.function(nothing)[0]
    if noise := noise_at(problem, marginal.with_modes(nothing)[None]):
        warn(str(noise))
    while quadrature.dimensions(problem) and loglik > -np.inf:
        check = quadrature.check_value(problem, loglik)
        if check.stable:
            break
        if not check.can_grow:
            warn(check.note)
            break
        problem, loglik = check.finer, check.loglik
    return loglik
