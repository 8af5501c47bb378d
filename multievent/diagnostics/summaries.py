"""Tables that describe a data set: the m-array, and counts by occasion."""

import numpy as np
import pandas as pd

from multievent import limits
from multievent.data.codes import NOT_SEEN
from multievent.data.histories import Histories
from multievent.diagnostics.encounters import (
    Encounters,
    Recode,
    death_codes,
    removals,
    removals_in,
    sightings,
    states_by_period,
)
from multievent.diagnostics.groups import By, Groups, split
from multievent.errors import DataError

_MOST_CELLS = 200_000_000
_MOST_STATES = 200


def m_array(data: Histories, *, by: By = None, recode: Recode = None) -> pd.DataFrame:
    """The animals released on each occasion, by when (and in which state) they were next seen.

    Rows are releases; columns are `released`, the later occasions, and `never`. An animal lost on capture
    is counted as seen, but is not released. Visits of a robust design are pooled by period. A recovery in
    live-dead pairs is a state with columns and no rows. `by` and `recode` are as in `goodness_of_fit`.
    """
    groups = split(data, by)
    seen_in, states = states_by_period(data, recode)
    times = data.schedule.times
    if not states or len(times) < 2:
        raise DataError("An m-array needs two occasions (in a robust design, periods) and an animal seen.")
    remedy = "Merge codes with recode=, or pool groups with by=[]."
    limits.require_within(len(states), _MOST_STATES, "states in an m-array", remedy)
    n_cells = len(groups.labels) * (len(times) * len(states)) ** 2
    limits.require_within(n_cells, _MOST_CELLS, "cells in an m-array", remedy)
    lost, dead = removals_in(data, seen_in), death_codes(data)
    tables = [
        _m_array_of(
            Encounters.link(seen_in[records], data.counts[records], lost[records], states, times), dead
        )
        for records in groups.records
    ]
    return _stacked(tables, groups, data)


def summarise(data: Histories, *, by: By = None) -> pd.DataFrame:
    """Numbers of animals on each occasion (in a robust design, each visit), by group.

    `seen` is `new` plus `seen_before`, and also `released` plus `removed` (lost on capture, or recovered
    in live-dead pairs). `seen_again` counts the released that were seen later, `missed` those seen earlier
    and later but not now, and `unsampled` those with a `.`. With several codes, each has a column.
    """
    groups = split(data, by)
    seen, ends_here = sightings(data), removals(data)
    tables = [
        _counts_by_occasion(data, records, seen[records], ends_here[records]) for records in groups.records
    ]
    return _stacked(tables, groups, data)


def _m_array_of(encounters: Encounters, dead: list[str]) -> pd.DataFrame:
    states, times = encounters.states, encounters.occasions
    size = (len(times) - 1) * len(states)
    cells = np.zeros((len(times) - 1, len(states), size + 2))
    for occasion, block in enumerate(cells):
        block[:, 1 + occasion * len(states) :] = encounters.releases(occasion).sum(axis=1)
        block[:, 0] = block.sum(axis=1)
    if len(states) == 1:
        rows = pd.Index(times[:-1], name="release", tupleize_cols=False)
        return pd.DataFrame(cells[:, 0], rows, pd.Index(["released", *times[1:], "never"], name="next seen"))
    rows = _in_given_order([(time, state) for time in times[:-1] for state in states], ["release", "state"])
    fates = [(time, state) for time in times[1:] for state in states]
    columns = _in_given_order([("released", ""), *fates, ("never", "")], ["next seen", "state"])
    table = pd.DataFrame(cells.reshape(size, -1), rows, columns)
    return table[~rows.isin(dead, level="state")]


def _counts_by_occasion(
    data: Histories, records: np.ndarray, seen: np.ndarray, ends_here: np.ndarray
) -> pd.DataFrame:
    events, counts = data.events[records], data.counts[records]

    def animals(chosen: np.ndarray) -> np.ndarray:
        record, occasion = np.nonzero(chosen)
        return np.bincount(occasion, counts[record], data.n_occasions)

    met = np.cumsum(seen, axis=1, dtype=np.int16)
    later = met < met[:, -1:]
    removed = seen & ~later & ends_here[:, None]
    columns = {
        "seen": animals(seen),
        "new": animals(seen & (met == 1)),
        "seen_before": animals(seen & (met > 1)),
        "removed": animals(removed),
        "released": animals(seen & ~removed),
        "seen_again": animals(seen & later),
        "missed": animals(~seen & (events >= 0) & (met > 0) & later),
        "unsampled": animals(events < 0),
    }
    codes = {f"code {code}": index for index, code in enumerate(data.codes) if code != NOT_SEEN}
    if len(codes) > 1:
        by_code = np.array([np.bincount(column + 1, counts, len(data.codes) + 1)[1:] for column in events.T])
        columns |= {name: by_code[:, index] for name, index in codes.items()}
    return pd.DataFrame(columns, _occasion_index(data), dtype=float)


def _occasion_index(data: Histories) -> pd.Index:
    schedule = data.schedule
    if not schedule.robust:
        return pd.Index(schedule.times, name="occasion", tupleize_cols=False)
    periods = [schedule.times[period] for period in schedule.period_of]
    return _in_given_order(list(zip(periods, schedule.visit_of + 1, strict=True)), ["period", "visit"])


def _in_given_order(entries: list[tuple], names: list[str]) -> pd.MultiIndex:
    """Levels in order of appearance, so that pandas counts the index as sorted and slices it quietly."""
    codes, levels = zip(*(pd.Index(level).factorize() for level in zip(*entries, strict=True)), strict=True)
    return pd.MultiIndex(levels, codes, names=names)


def _stacked(tables: list[pd.DataFrame], groups: Groups, data: Histories) -> pd.DataFrame:
    table = pd.concat(tables, keys=groups.labels, names=["group"]) if groups.covariates else tables[0]
    return table if (data.counts % 1).any() else table.astype(np.int64)
