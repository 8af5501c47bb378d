"""The effective sample size of AICc, as MARK counts it."""

import numpy as np

from multievent.compiler.source import Source
from multievent.definition.definition import can_be_seen_again
from multievent.definition.matrices import pattern


def effective_size(source: Source) -> float:
    """Releases; for a closed population, animals times occasions; otherwise captures."""
    definition, roster = source.definition, source.roster
    if definition.condition != "first_capture":
        moves = pattern(definition.transition)
        closed = not definition.sojourn and np.array_equal(moves, np.eye(len(moves), dtype=bool))
        counted = roster.events >= 0 if closed or definition.condition == "none" else roster.events > 0
        return float(roster.counts @ counted.sum(axis=1))
    schedule = source.schedule
    released = np.append(can_be_seen_again(definition), False)[roster.events]
    if schedule.robust:
        return float(roster.counts @ released.sum(axis=1))
    first = np.arange(schedule.n_periods) == roster.cohort[:, None]
    before_the_end = np.arange(schedule.n_periods) < roster.last_period[:, None]
    return float(roster.counts @ ((released | first) & before_the_end).sum(axis=1))
