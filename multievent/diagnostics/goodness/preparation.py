"""From histories to the live encounters of each group, refusing what the tests cannot take."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from multievent import limits
from multievent.data.histories import Histories
from multievent.diagnostics.encounters import (
    Encounters,
    Recode,
    death_codes,
    last_events,
    removals,
    removals_in,
    states_by_period,
)
from multievent.diagnostics.groups import Groups
from multievent.errors import DataError

_MOST_STATES = 50


class LiveEncounters:
    """What the tests see of a data set. `notes` gathers whatever was set aside on the way."""

    def __init__(self, data: Histories, groups: Groups, recode: Recode) -> None:
        _require_whole_counts(data)
        self._data, self._groups = data, groups
        self._seen_in, self.states = states_by_period(data, recode, death_codes(data))
        self._lost = removals_in(data, self._seen_in)
        self._n_periods = data.schedule.n_periods - data.schedule.ldld
        if not self.states:
            raise DataError("No animal was ever seen, so there is nothing to test.")
        if self._n_periods < 3:
            raise DataError(
                "The tests need at least 3 occasions of live encounters (in a robust design, 3 periods), "
                f"but there are {self._n_periods}."
            )
        limits.require_within(len(self.states), _MOST_STATES, "states to test", "Merge some with recode=.")
        self.notes = list(self._design_notes())

    def by_group(self) -> Iterator[tuple[str, Encounters]]:
        for label, records in zip(self._groups.labels, self._groups.records, strict=True):
            seen_in = self._seen_in[records, : self._n_periods]
            skipped = self._skipped_periods(records)[: self._n_periods] & ~seen_in.any(axis=0)
            times = self._data.schedule.times
            if skipped.any():
                where = f" in group {label}" if self._groups.covariates else ""
                names = ", ".join(str(times[period]) for period in np.flatnonzero(skipped))
                self.notes.append(f"Occasions on which nobody was looked for{where} are left out: {names}.")
            # A state that the group never visits would leave a base empty, and so stop the M tests.
            visited = np.zeros(len(self.states) + 1, bool)
            visited[seen_in] = visited[0] = True
            renumbered = (np.cumsum(visited, dtype=np.int16) - 1)[seen_in[:, ~skipped]]
            states = [self.states[index] for index in np.flatnonzero(visited[1:])] or list(self.states[:1])
            kept = [times[period] for period in np.flatnonzero(~skipped)]
            yield (
                label,
                Encounters.link(renumbered, self._data.counts[records], self._lost[records], states, kept),
            )

    def _skipped_periods(self, records: np.ndarray) -> np.ndarray:
        """The periods with dots in which no marked animal was looked for."""
        data, schedule = self._data, self._data.schedule
        dots = data.events[records] < 0
        if not dots.any():
            return np.zeros(schedule.n_periods, bool)
        at_risk = self._at_risk(records)
        skipped, searched = at_risk & dots, at_risk & ~dots
        for occasion in np.flatnonzero(skipped.any(axis=0) & searched.any(axis=0))[:1]:
            one, other = (data.describe(records[rows[:, occasion].argmax()]) for rows in (skipped, searched))
            raise DataError(
                f"On {schedule.describe(occasion)}, {one} was not looked for but {other} was. The tests "
                "need the same effort for all marked animals of a group. Separate the animals with by=, "
                "such as by site, or test those that share their dots with data.take()."
            )
        starts = schedule.period_starts[:-1]
        any_dot, any_search = (np.logical_or.reduceat(x.any(axis=0), starts) for x in (dots, searched))
        return any_dot & ~any_search

    def _at_risk(self, records: np.ndarray) -> np.ndarray:
        """Records by occasions: marked in an earlier period, and not yet removed or reported dead."""
        period_of = self._data.schedule.period_of
        seen = self._seen_in[records] > 0
        first = np.where(seen.any(axis=1), seen.argmax(axis=1), seen.shape[1])
        present = np.arange(len(period_of)) < self._ends[records, None]
        return (period_of > first[:, None]) & present & (period_of < self._n_periods)

    @cached_property
    def _ends(self) -> np.ndarray:
        """The first occasion on which each record could no longer be seen alive."""
        data = self._data
        return np.where(removals(data), last_events(data) + self._lost, data.n_occasions)

    def _design_notes(self) -> Iterator[str]:
        if self._data.schedule.robust:
            yield "Visits are pooled by period. Closure and detection within periods are not tested."
        if self._data.schedule.ldld:
            yield "Only live encounters are tested. Dead recoveries are left out."
        yield from self._dead_ends()
        if unseen := self._data.counts[~self._seen_in.any(axis=1)].sum():
            yield f"Animals never seen take no part in the tests: {unseen:,.0f} are left out."

    def _dead_ends(self) -> Iterator[str]:
        """States after which no animal was seen: they may not be states of the living at all."""
        if len(self.states) == 1:
            return
        seen_in = self._seen_in[self._data.counts > 0]
        met = np.cumsum(seen_in > 0, axis=1, dtype=np.int16)
        followed = np.zeros(len(self.states) + 1, bool)
        followed[seen_in[met < met[:, -1:]]] = True
        for index in np.flatnonzero(~followed[1:]):
            code = self.states[index]
            yield (
                f"No animal was seen again after code {code}, which prevents M.ITEC and M.LTEC and distorts "
                f"the other tests. If it means found dead, pass recode={ {code: '0'}!r}."
            )


def _require_whole_counts(data: Histories) -> None:
    for record in np.flatnonzero(data.counts % 1)[:1]:
        raise DataError(
            f"The count of {data.describe(record)} is {data.counts[record]}. The tests need whole numbers "
            "of animals: weights and expected counts do not have their sampling distribution."
        )
