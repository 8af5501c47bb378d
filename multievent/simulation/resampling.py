"""Replicates of a study: the same animals under a fitted model, or its animals drawn again."""

import copy
import itertools
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from multievent.compiler.likelihood import Likelihood, Part
from multievent.compiler.passes import PooledPass
from multievent.compiler.problem import Problem
from multievent.compiler.roster import Roster
from multievent.compiler.source import Source
from multievent.data.histories import Histories
from multievent.errors import DataError, FitError
from multievent.inference.random_effects import recompiled
from multievent.simulation.histories import simulate_at

FEWEST_REPLICATES = 19


def check_replicates(problem: Problem, replicates: Any) -> None:
    if not (isinstance(replicates, Integral) and int(replicates) >= FEWEST_REPLICATES):
        raise FitError(f"replicates={replicates!r} must be a whole number, {FEWEST_REPLICATES} or more.")
    if any((source.roster.counts % 1).any() for source in problem.sources):
        raise DataError(
            "Some counts are not whole numbers, so the animals cannot be drawn again. Round them."
        )


def simulated_problem(problem: Problem, free: np.ndarray, generator: np.random.Generator) -> Problem:
    """New histories of the same animals, with new random effects, and losses on capture at the same rates."""
    n = problem.free.n_fixed_effects
    drawn = simulate_at(problem, np.append(free[:n], generator.standard_normal(problem.size - n)), generator)
    studies = dict(problem.studies)
    for source, data in zip(problem.sources, drawn, strict=True):
        studies[source.name] = (source.definition, with_losses(data, source.roster, generator))
    return recompiled(problem, studies)


def with_losses(data: Histories, real: Roster, generator: np.random.Generator) -> Histories:
    """The chance of a loss is the real share for that occasion and event.

    Where the real histories run on to the end of the period of a loss, these are lost at the ends of periods.
    """
    was_lost = real.data.lost[real.index]
    if not was_lost.any():
        return data
    events, lost = data.events.copy(), np.zeros(data.n_records, bool)
    starts = data.schedule.period_starts.tolist() if real.missed_after_loss else range(data.n_occasions + 1)
    for start, stop in itertools.pairwise(starts):
        kind, own = (np.maximum(table[:, start:stop].max(axis=1), 0) for table in (real.events, events))
        ends = was_lost & (real.last_occasion >= start) & (real.last_occasion < stop)
        caught, losses = (
            np.bincount(kind, counts, len(data.codes)) for counts in (real.counts, real.counts * ends)
        )
        now = generator.random(len(lost)) < (losses / np.maximum(caught, 1))[own]
        events[now, stop:] = np.minimum(events[now, stop:], 0)
        lost |= now
    data = data.replace(events=events, lost=lost)
    return data if real.missed_after_loss else data.end_at_losses()


def recounted(source: Source, counts: np.ndarray) -> Source:
    """The same compiled records, with other numbers of animals."""
    other = copy.copy(source)
    other.roster = replace(source.roster, counts=counts.astype(float))
    return other


def reweighted(problem: Problem, counts: list[np.ndarray]) -> Likelihood:
    """The likelihood of the same free numbers, with these counts for each source's records."""
    sources = [recounted(s, own) for s, own in zip(problem.sources, counts, strict=True)]
    parts: list[Part] = [
        problem.lane_pass(source) if problem.is_individual(source) else PooledPass(source, problem.program)
        for source in sources
    ]
    return Likelihood(problem.program, problem.inputs, problem.checked, parts)


def transfer(origin: Problem, target: Problem) -> np.ndarray | None:
    """The matrix from one problem's coefficients to another's; None if their formulas have other columns."""
    (names, ours), (other_names, theirs) = origin.free.user_scale(), target.free.user_scale()
    if names != other_names:
        return None
    n = len(names)
    return np.linalg.solve(theirs[:, :n].toarray(), ours[:, :n].toarray())


def start_in(target: Problem, origin: Problem, free: np.ndarray) -> np.ndarray:
    """An estimate, as a start for the same model on other data."""
    matrix = transfer(origin, target)
    return target.free.centre if matrix is None else matrix @ free[: len(matrix)]
