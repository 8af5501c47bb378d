"""Maximum likelihood for a compiled problem."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from multievent.compiler.problem import Problem
from multievent.errors import DataError, FitError
from multievent.inference.optimise import Surface
from multievent.inference.search import Found, Search, search
from multievent.inference.starts import free_numbers_at, surface_of


class Maximum(NamedTuple):
    """`found` lists the distinct optima, the best first. `notes` are things that a summary must say."""

    problem: Problem
    found: list[Found]
    notes: tuple[str, ...] = ()


def maximise(problem: Problem, start: Mapping[str, Any] | None, plan: Search) -> Maximum:
    if not problem.observed:
        raise DataError(
            "There are no animals to fit. Give histories; a design is for simulate and identifiability."
        )
    first = None if start is None else free_numbers_at(problem, start)
    return Maximum(problem, optima(problem, surface_of(problem), problem.free.centre, first, plan))


def optima(
    problem: Problem, surface: Surface, centre: np.ndarray, first: np.ndarray | None, plan: Search
) -> list[Found]:
    found = search(surface, centre, first, plan)
    if found is None:
        explain_impossibility(problem, first is not None)
    return found or []


def explain_impossibility(problem: Problem, start_was_given: bool) -> None:
    for source in problem.sources:
        if source.roster.observed:
            source.require_possible()
    if start_was_given:
        raise FitError(
            "The data are impossible at start=, or a row is no distribution there. Choose other values."
        )
    raise FitError(
        "No values were found at which every cell is a probability and the data are possible. Check the cells and "
        "the fixed values, or give start=."
    )


def log_likelihood(problem: Problem) -> float:
    """For a problem compiled with values."""
    if not problem.observed:
        return 0.0
    free = np.zeros(problem.size)
    problem.require_values(free)
    return problem.likelihood.value_and_gradient(free)[0]
