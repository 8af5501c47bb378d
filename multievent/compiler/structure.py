"""Lays a model over a roster: which operator each animal meets when, and how its history starts."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from multievent.compiler.matrices import Matrices, Table, Vector
from multievent.compiler.roster import Roster
from multievent.compiler.tape import ONE, ZERO
from multievent.compiler.variables import AGE, COHORT, Context
from multievent.data.schedule import Schedule
from multievent.errors import DataError, FormulaError, ModelError
from multievent.kernels.chains import NONE, Operators, Records, Timetable


class Entry(NamedTuple):
    """A way to start a history."""

    stratum: int
    occasion: int
    sampled: np.ndarray  # from that occasion up to the last on which the animal can be first seen
    first_event: int | None  # if the likelihood is conditional on it
    denominator: int  # the slot of the probability that it is conditioned on
    reciprocal: int  # an operator that divides by that


@dataclass(frozen=True, eq=False)
class Structure:
    """Slots are the tape's. `Program.index` renumbers them."""

    operators: Operators
    timetable: Timetable
    records: Records
    entries: list[Entry]
    tracks: np.ndarray  # [stratum, period of first capture (the last: never)], or -1
    track_stratum: np.ndarray
    contexts: list[list[Context]]  # of each track, from its first occasion on
    sampled: np.ndarray  # [stratum, occasion]: some animal is looked for
    owner: np.ndarray  # the user's state of each expanded state

    @property
    def n_states(self) -> int:
        return len(self.owner)


def context_at(schedule: Schedule, occasion: int, cohort: int, stratum: int) -> Context:
    """Before its first capture an animal has age 0."""
    period = int(schedule.period_of[occasion])
    return Context(occasion, max(period - cohort, 0), min(cohort, period), stratum)


def classes(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers the distinct rows of whole numbers. Gives each row's class, and each class's first row."""
    number = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        low, span = int(column.min(initial=0)), int(column.max(initial=0)) - int(column.min(initial=0)) + 1
        if (int(number.max(initial=0)) + 1) * span > 2**62:
            number = pd.factorize(number)[0]
        number = number * span + (column.astype(np.int64) - low)
    number = pd.factorize(number)[0]
    first = np.empty(number.max(initial=-1) + 1, np.int64)
    first[number[::-1]] = np.arange(len(number))[::-1]
    return number, first


def lay_out(matrices: Matrices, roster: Roster, stratum: np.ndarray) -> Structure:
    definition, schedule = matrices.definition, matrices.schedule
    from_start = definition.condition != "first_capture"
    if from_start and COHORT in matrices.axes:
        raise FormulaError(
            f"With condition={definition.condition!r} a history starts before the first capture, so no formula "
            "can use cohort. Use time or age."
        )
    start = np.zeros(len(stratum), int) if from_start else schedule.period_starts[roster.cohort]
    tracks, contexts = _tracks(matrices, roster, stratum, start)
    unsampled = roster.unsampled()
    sampled = np.ones((len(tracks), schedule.n_occasions), bool)
    columns = [stratum, start, *([] if None in definition.initial else [roster.first_event])]
    if unsampled.any():
        sampled[:] = False
        np.logical_or.at(sampled, stratum, ~unsampled & (np.arange(schedule.n_occasions) >= start[:, None]))
        relevant = unsampled if from_start else unsampled & (schedule.period_of == roster.cohort[:, None])
        columns += list(np.packbits(relevant, axis=1).T)
    entry, firsts = classes(*columns)
    tables: dict[Table, int] = {matrices.certain(0): 0}
    moves, observing = (np.full((len(contexts), schedule.n_occasions), fill, np.int32) for fill in (NONE, 0))
    for track, along in enumerate(contexts):
        for before, now in zip(along, along[1:], strict=False):
            moves[track, now.occasion] = matrices.move(before)
            observing[track, now.occasion] = tables.setdefault(matrices.table(now), len(tables))
    entries, openings, first_tables = [], [], []
    for record in firsts.tolist():
        cohort = schedule.n_periods if from_start else int(roster.cohort[record])
        end = schedule.n_occasions if from_start else schedule.period_starts[cohort + 1]
        looked = ~unsampled[record, start[record] : end]
        way = [context_at(schedule, t, cohort, int(stratum[record])) for t in range(start[record], end)]
        first_event = None if None in definition.initial else int(roster.first_event[record])
        opening, table, denominator = _opening(matrices, list(zip(way, looked, strict=True)), first_event)
        if denominator == ZERO:
            raise DataError(
                f"The model gives {roster.describe(record)} no chance of being caught from "
                f"{schedule.describe(start[record])}, yet is conditional on that. Check the values that are fixed."
            )
        reciprocal = matrices.operator([(0, 0, matrices.tape.divide(ONE, denominator))])
        entries.append(Entry(way[0].stratum, way[0].occasion, looked, first_event, denominator, reciprocal))
        openings.append(matrices.operator((0, state, slot) for state, slot in opening.items()))
        first_tables.append(tables.setdefault(table, len(tables)))
    by_entry = ([e.occasion for e in entries], openings, first_tables)
    timetable = Timetable(
        moves,
        observing,
        *(np.array(part, np.int32) for part in (list(tables), definition.event_after, *by_entry)),
    )
    events = np.array(roster.events, np.int16, order="C", copy=not roster.events.flags.writeable or None)
    records = Records(events, entry.astype(np.int32), tracks[stratum, roster.cohort])
    track_stratum = np.array([along[0].stratum for along in contexts])
    return Structure(
        matrices.operators(),
        timetable,
        records,
        entries,
        tracks,
        track_stratum,
        contexts,
        sampled,
        matrices.owner,
    )


def _tracks(
    matrices: Matrices, roster: Roster, stratum: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, list[list[Context]]]:
    schedule, from_start = matrices.schedule, matrices.definition.condition != "first_capture"
    n_strata, never = int(stratum.max()) + 1, schedule.n_periods
    tracks = np.full((n_strata, never + 1), -1, np.int32)
    if not matrices.axes & {AGE, COHORT}:
        earliest = np.full(n_strata, schedule.n_occasions)
        np.minimum.at(earliest, stratum, start)
        tracks[:] = np.arange(n_strata)[:, None]
        plans = [(s, never, int(earliest[s])) for s in range(n_strata)]
    else:
        present = np.full(tracks.shape, from_start)
        present[stratum, roster.cohort] = True
        tracks[present] = np.arange(present.sum())
        plans = [
            (s, c, 0 if from_start else int(schedule.period_starts[c]))
            for s, c in np.argwhere(present).tolist()
        ]
    occasions = schedule.n_occasions
    return tracks, [[context_at(schedule, t, c, s) for t in range(first, occasions)] for s, c, first in plans]


def _opening(
    matrices: Matrices, way: list[tuple[Context, bool]], first_event: int | None
) -> tuple[Vector, Table, int]:
    """The initial weights, the emissions on the first occasion, and the denominator."""
    definition, tape, context = matrices.definition, matrices.tape, way[0][0]
    weights = matrices.initial(first_event, context)
    if definition.condition == "none":
        return weights, matrices.table(context), ONE
    if definition.condition == "seen" or definition.initial_among == "population":
        return weights, matrices.table(context), matrices.detection(weights, way, first_event)
    if len(way) == 1 and first_event is not None:
        return weights, matrices.certain(first_event), ONE
    if len(way) == 1:
        table = matrices.table_given_seen(context)
        catchable = {row for emission in table[0] for row, _, _ in matrices.entries[emission]}
        chances = {state: ONE if state in catchable else ZERO for state in weights}
    else:
        table = matrices.table(context)
        chances = {state: matrices.detection({state: ONE}, way, first_event) for state in weights}
    for state, chance in chances.items():
        if chance == ZERO:
            raise ModelError(
                f"initial puts newly caught animals in state {definition.states[matrices.owner[state]]}, where none "
                f"can be caught at {matrices.schedule.describe(context.occasion)}. Give that state 0 in initial, or "
                "use initial_among='population' if the row describes all animals."
            )
    return {state: tape.divide(slot, chances[state]) for state, slot in weights.items()}, table, ONE
