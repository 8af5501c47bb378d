"""Tables with one row for each encounter."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from multievent.data.codes import MISSING_WORDS, NOT_SEEN, encode_columns, ordered, row_numbers
from multievent.data.reading import timeline, vocabulary
from multievent.data.reading.checks.counts import question_count
from multievent.data.reading.checks.names import examined_names
from multievent.data.reading.layout import choose_animal_and_time
from multievent.data.reading.notes import few, note, quietly, warn
from multievent.data.reading.options import Options, Records, plain
from multievent.data.reading.repeats import EVENT, Spread, rules_for
from multievent.data.reading.roles import Roles
from multievent.data.reading.table import Table
from multievent.data.reading.times import is_clock, time_of_day
from multievent.data.reading.values import Column, is_gap
from multievent.errors import DataError

_MOST_EVENTS = 30  # in a column that nobody has called the event


def read_long(table: Table, options: Options) -> Records:
    options.refuse("a table with one row for each encounter", "history", "join_rows")
    if options.ldld or isinstance(options.groups, dict):
        raise DataError(
            "A table with one row for each encounter has no live-dead pairs and no count columns. Give a "
            "death its own event at the next occasion, and name columns of groups as in groups=['sex']."
        )
    roles = Roles(table, options)
    event = roles.choose(options.event, "event", {"event"} if roles.named({"event"}) else vocabulary.EVENT)
    count = roles.choose(options.count, "count", {"freq"})
    animal, when = choose_animal_and_time(roles, options)
    if table.header is None and roles.free:
        raise DataError(f"Column {roles.free[0] + 1} has no name. Add a header, or give drop={roles.free}.")
    if table.header and table.header[0] == "" and 0 in roles.free:
        roles.free.remove(0)
    events = f"{event.name} the event" if event else "each row is event 1"
    note(f"Each row is an encounter: column {animal.name} is the animal, {when.name} the time, and {events}.")
    _require_filled(when, roles, filter(is_gap, when.values))
    keys = timeline.moments(when, options)
    labels, occasion = timeline.occasions_of(when, keys, options)
    in_time = partial(_in_time, when, keys, roles.others, options)
    if len(inside := np.flatnonzero(occasion != timeline.OUTSIDE)) < len(occasion):
        if lost := len(animal.values) - len(np.unique(animal.index[inside])):
            note(f"{lost:,} of {len(animal.values):,} animals have no row within a season, and are left out.")
        roles.table, occasion, animal = table.take(inside), occasion[inside], animal.take(inside)
        event, count = (column and column.take(inside) for column in (event, count))
    for column in (animal,) if event is None else (animal, event):
        may_be_empty = column is event and options.missing is not None
        _require_filled(column, roles, () if may_be_empty else MISSING_WORDS.intersection(column.values))
    who, names = pd.factorize(examined_names(animal, options, False, roles.key(animal)))
    timeline.require_room(labels, len(names), options)
    spread = Spread(who, occasion, names, labels, animal.place, cache(lambda: _order(in_time(), inside)))
    records = _records(spread, roles, event, options)
    first = np.unique(who, return_index=True)[1]
    records.lines = None if roles.table.lines is None else roles.table.lines[first]
    if count:
        _add_counts(records, count, animal, spread, first, options)
    if n_repeats := len(who) - 1 - row_numbers([who, occasion], len(who)).max():
        note(f"{n_repeats:,} of {len(who):,} rows repeat an animal within an occasion, and are pooled.")
    return records


def _require_filled(column: Column, roles: Roles, gaps: Iterable[str]) -> None:
    column.refuse_errors()
    if empty := sorted(gaps):
        rows = np.flatnonzero(np.isin(column.index, [column.values.index(value) for value in empty]))
        key = roles.key(column)
        values = sorted({"NA" if value in MISSING_WORDS else value for value in empty})
        remedy = (
            "skip_lines=" if key is None else f"skip={{{key!r}: {values if values[1:] else values[0]!r}}}"
        )
        raise DataError(
            f"At {column.places(rows)}, column {column.name} is empty. Fill it in, or set such rows aside with "
            f"{remedy}."
        )


def _in_time(when: Column, keys: list[Any], others: list[Column], options: Options) -> np.ndarray:
    """What "first" and "last" go by: the dates where the table has them, or else the order of its rows."""
    dated = [column for column in others if column.holds_dates()]
    found = timeline.instants(when, keys)
    if found is None and len(dated) == 1:
        when = dated[0]
        try:
            with quietly():
                found = timeline.instants(when, timeline.moments(when, replace(options, occasions=None)))
        except DataError as error:
            raise DataError(
                f"repeats= goes by the dates in column {when.name}, unless drop= names it. {error}"
            ) from None
    used = [] if found is None else [when.name]
    clocks = [column for column in others if column.mostly(is_clock)]
    if found is not None and len(clocks) == 1:
        found = np.floor(found) + np.array([time_of_day(cell) for cell in clocks[0].values])[clocks[0].index]
        used.append(clocks[0].name)
    note(f"First and last go by {''.join(f'column {name}, then by ' for name in used)}the order of the rows.")
    return np.arange(len(when.index)) if found is None else found


def _order(instants: np.ndarray, inside: np.ndarray) -> np.ndarray:
    return np.argsort(instants[inside], kind="stable")


def _records(spread: Spread, roles: Roles, event: Column | None, options: Options) -> Records:
    given, event_name = roles.rest(), (event and roles.key(event)) or EVENT
    rules, by_column = rules_for(options, list(given), event_name), isinstance(options.repeats, Mapping)
    covariates, unsettled = {}, {}
    for (name, values), column in zip(given.items(), roles.others, strict=True):
        covariates[name], clash = spread.covariate(name, values, rules[name], insist=by_column)
        if covariates[name].ndim > 1:
            coded = _may_be_the_event(name, column, covariates[name], roles)
            averaged = rules[name] == "mean" and covariates[name].dtype != object
            if coded and options.event is None and not averaged:
                _question_rival(name, event_name if event else None, repeated=bool(clash or rules[name]))
            _note_change(name, covariates[name], coded)
        if clash:
            unsettled[name] = clash
            note(f"No model can use {name!r} yet. {clash}")
    cells = event.text() if event else np.full(len(spread.who), "1", object)
    found, codes = encode_columns([cells], spread.place, options.missing)
    full = ordered([NOT_SEEN, *codes])
    numbers = np.array([*map(full.index, codes), -1], np.int16)[found[:, 0]]
    events = spread.events(numbers, event_name, rules[event_name], pooled=rules[event_name] is not None)
    if event:
        event.question_levels()
        if options.event is None:
            _question_event(event, events)
    counts = np.ones((len(spread.names), 1))
    labels = list(spread.labels)
    return Records(
        (events, full), counts, None, covariates, {}, spread.names, labels, unsettled, examined=True
    )


def _may_be_the_event(name: str, column: Column, values: np.ndarray, roles: Roles) -> bool:
    """Whether a covariate that changes holds a few codes, and is not known to be anything else."""
    stated = name in (*roles.covariates.values(), *roles.factors.values())
    timed = plain(name) in vocabulary.WHEN or column.holds_times() or column.mostly(is_clock)
    measured = values.dtype != object and not column.mostly(lambda cell: cell.isdecimal() and len(cell) < 3)
    return not (stated or timed or measured) and len(column.values) <= _MOST_EVENTS


def _question_rival(name: str, event: str | None, repeated: bool) -> None:
    """`event` is the column that has a usual name for one."""
    if plain(name) in vocabulary.NO_EVENT or (event and plain(event) in ("event", "state")):
        return
    if event:
        warn(f"Column {event!r} is read as the event, but {name!r} could be it too. Choose with event=.")
        return
    question = (
        f"Column {name!r} changes between an animal's encounters. If it is the event, give event={name!r}; if "
        "every row just means 'seen', give event=False."
    )
    if not repeated:  # differences within an occasion are an error only for a model that reads them
        raise DataError(question)
    warn(f"{question} Meanwhile it is a covariate.")


def _note_change(name: str, table: np.ndarray, holds_codes: bool) -> None:
    said = (
        f"Column {name!r} changes between an animal's encounters, so it is a covariate by occasion, with gaps "
        "where the animal was not seen."
    )
    if holds_codes and (table.dtype == object or plain(name) == "sex"):
        frame = pd.DataFrame(table[:10_000])
        changes = (frame.nunique(axis="columns") > 1)[frame.count(axis="columns") > 1]
        # A trait that seldom changes was more likely written down wrongly.
        if changes.any() and (plain(name) == "sex" or changes.mean() <= 0.2):
            warn(f"{said} If that is meant, give covariates=[{name!r}]; relabel= can make a level a gap.")
            return
    note(said)


def _question_event(event: Column, events: np.ndarray) -> None:
    """A column that only its name makes the event."""
    seen = events[:10_000] > 0
    again = events[:10_000][seen.sum(axis=1) > 1]
    if len(again) < 5 or len(np.unique(again[again > 0])) < 2:
        return
    first = again[np.arange(len(again)), (again > 0).argmax(axis=1)]
    later = np.where(np.cumsum(again > 0, axis=1) > 1, again, 0)
    if len(event.values) > max(_MOST_EVENTS, len(events) / 2):
        doubt = f"has {len(event.values):,} different values"
    elif ((later == first[:, None]) | (later <= 0)).all():
        doubt = "never changes within an animal"
    elif len(set(first)) == 1 and len(np.unique(later[later > 0])) == 1 and (again > 0).sum(axis=1).max() > 2:
        doubt = "only tells first captures from recaptures"
    else:
        return
    warn(
        f"Column {event.name} is read as the event, but it {doubt} ({few(event.values, 3)}). If every row just "
        f"means 'seen', give event=False; if it is the event, give event={event.name}."
    )


def _add_counts(
    records: Records, count: Column, animal: Column, spread: Spread, first: np.ndarray, options: Options
) -> None:
    if options.count is None:
        question_count(count, animal, records.coded[0], [], first)
    counts = count.counts(first)
    if len(rows := np.flatnonzero(count.numbers(counting=True) != counts[spread.who])):
        raise DataError(
            f"At {count.place(rows[0])}, the count in column {count.name} differs from the animal's other rows. "
            "Give it the same value in each, or count=False if it is no count of animals."
        )
    note(f"Column {count.name} is the number of animals.")
    records.counts = counts[:, None]
