"""Occasions on which nobody was seen although the model expects sightings: often, nobody looked."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from multievent.compiler.likelihood import Likelihood
from multievent.compiler.passes import PooledPass
from multievent.compiler.problem import Problem
from multievent.compiler.roster import UNSAMPLED
from multievent.compiler.source import Source

_REMARKABLE = 0.01  # the chance of seeing nobody, with 4.6 sightings expected
_MOST_POINTS, _MOST_NAMED = 20, 12


def empty_occasion_lines(problem: Problem, points: np.ndarray) -> Iterator[str]:
    """`points` has a row of free numbers for an estimate, or for each draw of a posterior."""
    kept = min(len(points), _MOST_POINTS)
    for source in problem.sources:
        if found := _unexpected(problem, source, points[np.arange(kept) * len(points) // kept]):
            yield _line(source, found, len(problem.sources) > 1)


def _unexpected(problem: Problem, source: Source, points: np.ndarray) -> list[np.ndarray]:
    """Single occasions, or the visits of a whole period."""
    if not source.roster.observed or source.definition.own_likelihood:
        return []
    best = source.roster.events.max(axis=0)
    empty = np.flatnonzero(best == 0)
    if not len(empty):
        return []
    # With all of them unsampled, one empty occasion cannot excuse another by making the animals seem gone.
    unsampled = _logliks(problem, source, empty, points)
    possible = np.isfinite(unsampled)

    def is_remarkable(occasions: np.ndarray) -> bool:
        sampled = _logliks(problem, source, np.setdiff1d(empty, occasions), points[possible])
        return possible.any() and logsumexp(sampled - unsampled[possible]) < np.log(
            _REMARKABLE * possible.sum()
        )

    found: list[np.ndarray] = []
    period_of = source.schedule.period_of
    for period in np.unique(period_of[empty]):
        visits = empty[period_of[empty] == period]
        parts = [visits] if best[period_of == period].max() == 0 else np.split(visits, len(visits))
        found += filter(is_remarkable, parts)
    return found


def _logliks(problem: Problem, source: Source, unsampled: np.ndarray, points: np.ndarray) -> np.ndarray:
    """With the events of these occasions summed out, and conditional on what the real histories are."""
    other, records = copy.copy(source), source.structure.records
    events = records.events.copy()
    events[:, unsampled] = UNSAMPLED
    other.structure = replace(source.structure, records=records._replace(events=events))
    part = problem.lane_pass(other) if problem.is_individual(source) else PooledPass(other, problem.program)
    likelihood = Likelihood(problem.program, problem.inputs, problem.checked, [part])
    return np.array([likelihood.value_and_gradient(point)[0] for point in points])


def _line(source: Source, found: list[np.ndarray], is_joint: bool) -> str:
    schedule = source.schedule

    def place(occasions: np.ndarray) -> tuple[str, str]:
        """In words, and as `fix` selects it."""
        period = schedule.period_of[occasions[0]]
        time = schedule.times[period]
        where = f"time={time!r}" if isinstance(time, str) else f"time={time}"
        if len(occasions) > 1:
            return f"period {time}", where
        visit = f", visit={schedule.visit_of[occasions[0]] + 1}" * schedule.robust
        return schedule.describe(occasions[0]), where + visit

    names, selections = zip(*map(place, found), strict=True)
    listed = ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (
        len(names) > _MOST_NAMED
    )
    where = selections[0] + f", source={source.name!r}" * is_joint
    families = [name for name, family in source.definition.families.items() if "event" in family.places]
    example = f", as in .fix({families[0]!r}, 0, {where})" if families else ""
    return (
        f"Nobody was seen{f' in {source.name}' * is_joint} on {listed}, where the model expects sightings. If nobody "
        f"looked, the estimates are biased: code those zeros as '.', or fix detection at 0 there{example}."
    )
