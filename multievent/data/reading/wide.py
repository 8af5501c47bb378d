"""Tables with one row for each history: a `ch` column, or one column for each occasion."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from multievent.data.codes import MISSING_WORDS, Coded, encode_columns, encode_strings
from multievent.data.reading import occasions, vocabulary
from multievent.data.reading.checks.counts import may_be_counts, question_count
from multievent.data.reading.checks.names import examined_names
from multievent.data.reading.checks.rows import question_codes
from multievent.data.reading.layout import holds_tags
from multievent.data.reading.mark import counts_and_covariates
from multievent.data.reading.notes import few, note, warn
from multievent.data.reading.options import Options, Records, listed, plain
from multievent.data.reading.roles import Roles
from multievent.data.reading.table import Table
from multievent.data.reading.values import Column, unprotect
from multievent.errors import DataError


def encode_history(columns: Sequence[Column], options: Options) -> Coded:
    """One column is the whole history; several are one occasion each."""
    first = columns[0]
    for column in columns:
        column.refuse_errors()
    if len(columns) > 1:
        _note_gaps(columns, options)
        cells = [_distinct_once(column) for column in columns]
        coded = encode_columns(cells, first.place, options.missing)
        question_codes(*coded, first.place)
        return coded
    for value in MISSING_WORDS.intersection(first.values) - {"NA"}:
        raise DataError(f"At {first.where(value)}, the history is missing. Fill it in, or give skip_lines=.")
    if first.original is not None and first.original.dtype.kind in "iuf" and len(first.index):
        raise DataError(
            f"Column {first.name} holds numbers, and as a number 0011 becomes 11. Keep histories as text "
            "(in pandas, read them with dtype=str)."
        )
    events, codes = encode_strings(
        [unprotect(value) for value in first.values],
        lambda value: first.place(int(np.argmax(first.index == value))),
        options.missing,
    )
    return events[first.index], codes


def _note_gaps(columns: Sequence[Column], options: Options) -> None:
    gaps = [(column, value) for column in columns for value in MISSING_WORDS.intersection(column.values)]
    if gaps and options.missing:
        total = sum(len(column.rows_of(value)) for column, value in gaps)
        note(f"{total:,} empty or NA cells among the occasions are read as {options.missing!r}.")
        for column, value in [gap for gap in gaps if gap[1] == "#N/A"][:1]:
            warn(
                f"At {column.where(value)}, a spreadsheet's error, #N/A, is read as {options.missing!r}. If a "
                "formula failed there, mend it; relabel= can say what it stands for."
            )


def _distinct_once(column: Column) -> pd.Categorical:
    numbers, words = pd.factorize(np.array([unprotect(value) for value in column.values], object))
    return pd.Categorical.from_codes(numbers[column.index], pd.Index(words, dtype=object))


def read_headed_table(table: Table, options: Options) -> Records:
    roles = Roles(table, options)
    series = _series_called(options.history, roles)
    places = [roles.claim(key, "history") for key in series or listed(options.history)]
    # The package's own tables hold whatever names and counts the data had.
    written = roles.header[:3] == ["ch", "freq", "animal"]
    count = roles.choose(options.count, "count", vocabulary.COUNT)
    animal = roles.choose(options.animal, "animal", vocabulary.ANIMAL, first=True)
    if roles.header[0] in ("", "Unnamed: 0") and 0 in roles.free:  # the row numbers of R and pandas
        rows = table.columns[roles.claim(0, "animal")]
        animal = animal or (None if all(value.isdecimal() for value in rows.values) else rows)
    groups = options.group_levels if isinstance(options.groups, Mapping) else {}
    counted = _group_columns(roles, count, options) if groups else [count] if count else []
    whole = None if places else roles.choose(None, "history", vocabulary.HISTORY)
    labels = None
    if whole is None:
        ask = not counted and options.count is None
        places, labels = _occasions(roles, places, options, ask, sort=bool(series) or not places)
    history = [whole] if whole else [table.columns[place] for place in places]
    coded = encode_history(history, options)
    tags = animal or (_unnamed_tags(roles) if options.animal is None else None)
    if count and options.count is None and not written:
        question_count(count, tags, coded[0], roles.others)
    if not counted and options.count is None:
        for place in roles.free:
            column, last = table.columns[place], place == len(table.columns) - 1
            if may_be_counts(column, roles.header[place], coded[0], roles.others, last):
                raise occasions.ask_about_counts(column)
    counts = np.column_stack([column.counts() for column in counted] or [np.ones(table.n_rows)])
    _note_columns(history, animal, counted)
    names = None
    if animal:
        animal.refuse_errors()
        names = animal.text() if written else examined_names(animal, options, True, roles.key(animal))
    elif tags and not options.tidy_names and not options.join_rows:
        note(f"Column {tags.name} seems to name the animals. It stays a covariate until animal= names it.")
        examined_names(tags, options, True, roles.key(tags))
    records = Records(coded, counts, table.lines, roles.rest(), groups, names, labels, examined=not written)
    records.endings = (
        () if options.ldld else _shared_endings([roles.header[k] for k in places], records.covariates)
    )
    return records


def _series_called(key: object, roles: Roles) -> list[int]:
    """history="det" stands for det1, det2, ..., unless a column has that name."""
    if not isinstance(key, str) or key.lstrip("-").isdigit() or roles.table.named({plain(key)}):
        return []
    stem = "" if key == "numbered" else occasions.stem_of(f"{key}0")
    found = [place for place in roles.free if occasions.stem_of(roles.header[place]) == stem]
    return found if len(found) > 1 and not any(map(str.isdigit, key)) else []


def _unnamed_tags(roles: Roles) -> Column | None:
    """A first column of rings under a name that is not known."""
    first = roles.table.columns[0]
    distinct = 0 in roles.free and len(first.values) >= max(0.9 * len(first.index), 4)
    return first if distinct and holds_tags(first) else None


def _shared_endings(names: Sequence[str], covariates: Collection[str]) -> tuple[str, ...]:
    """Beside det991, det992, ..., the columns date991, date992, ... are one covariate by visit."""
    endings = tuple(re.sub(r"^\D*", "", name) for name in names)
    if len(set(endings)) < max(len(names), 2) or not all(endings):
        return ()
    starts = {name.removesuffix(endings[0]) for name in covariates if name.endswith(endings[0])}
    stems = sorted(s.rstrip("_.") for s in starts if s and all(s + end in covariates for end in endings[:-1]))
    if stems:
        note(f"Beside the occasions stand covariates of each visit, which formulas call {few(stems)}.")
    return endings if stems else ()


def _note_columns(history: Sequence[Column], animal: Column | None, counted: Sequence[Column]) -> None:
    names = [column.name for column in history]
    shown = ", ".join(names if len(names) <= 12 else [*names[:6], "...", *names[-3:]])
    note(
        f"The {len(names)} occasions are the columns {shown}."
        if names[1:]
        else f"Column {shown} holds the histories."
    )
    if animal:
        note(f"Column {animal.name} names the animals.")
    if counted:
        note(
            f"The numbers of animals are in column{'s' * (len(counted) > 1)} {few([c.name for c in counted], 12)}."
        )
    else:
        note("No column is a count: each row is one animal.")


def _group_columns(roles: Roles, count: Column | None, options: Options) -> list[Column]:
    """Count columns that bear the levels' names, or else the last ones."""
    lower = [name.casefold() for name in roles.header]
    for name in options.group_levels:
        if name.casefold() in lower:
            raise DataError(
                f"The table already has a column {name!r}, which gives the groups. Leave out groups=."
            )
    if count and options.n_groups == 1:
        return [count]
    if count or len(roles.free) <= options.n_groups:
        raise DataError(f"groups= has {options.n_groups} levels, but the table has no count column for each.")
    keys: Sequence[Any] = roles.free[-options.n_groups :]
    for levels in options.group_levels.values():
        if len(set(levels)) == len(levels) and all(level.casefold() in lower for level in levels):
            keys = [lower.index(level.casefold()) for level in levels]
    return [roles.table.columns[roles.claim(key, "groups")] for key in keys]


def _occasions(
    roles: Roles, given: list[int], options: Options, ask: bool, sort: bool
) -> tuple[list[int], list[Any] | None]:
    places, table = given, roles.table
    if not given:
        whole = [
            place for place in roles.free if occasions.holds_histories(table.columns[place], strict=True)
        ]
        alone = len(roles.free) == 1 or (
            len(whole) == 1 and whole[0] == roles.free[0] and len(roles.free) < 3
        )
        alone = alone and (bool(whole) or not table.columns[roles.free[0]].holds_times())
        places = roles.free[:1] if alone else occasions.occasion_columns(table, roles.free, options)
        roles.free = sorted(set(roles.free) - set(places))
    if len(places) == 1:
        return places, None
    order, labels = occasions.in_order([roles.header[place] for place in places], options, sort)
    dated = labels is not None and not isinstance(labels[-1], str)
    columns = [table.columns[place] for place in places]
    if ask and not given and not dated and occasions.looks_like_counts(columns, named=True):
        raise occasions.ask_about_counts(columns[-1])
    return [places[place] for place in order], labels


def read_bare_table(table: Table, options: Options) -> Records:
    """Without a header, the histories come first, then counts, then the covariates that are named."""
    roles = Roles(table, replace(options, covariates=None, groups=None))
    places = [roles.claim(key, "history") for key in listed(options.history)]
    animal = roles.choose(options.animal, "animal", ())
    count = roles.choose(options.count, "count", ())
    columns = [table.columns[place] for place in roles.free]
    if places:
        history, rest = [table.columns[place] for place in places], columns
    else:
        after = len(options.covariate_names) + (0 if count else options.n_groups)
        whole = bool(columns) and occasions.holds_histories(columns[0])
        split = 1 if whole else len(columns) - after
        history, rest = columns[: max(split, 0)], columns[split:]
        if not history:
            raise DataError("count=, groups= and covariates= leave no column for the histories.")
        occasions.refuse_strangers(history, options)
        if options.count is None and not options.n_groups and occasions.looks_like_counts(history):
            raise occasions.ask_about_counts(history[-1])
    if len(rest) == 1 and options.count is None and not options.covariate_names and rest[0].holds_times():
        raise DataError(
            f"Column {rest[0].name} holds years or dates. For one row for each encounter, give animal=0 and when=1; "
            "if it counts animals, count=1; if it is a covariate, name it in covariates=."
        )
    _note_columns(history, animal, [count] if count else rest[: len(rest) - len(options.covariate_names)])
    uncounted = not count and not options.n_groups and len(rest) == len(options.covariate_names)
    records = counts_and_covariates(
        encode_history(history, options),
        [count, *rest] if count else rest,
        table.lines,
        replace(options, count=1 if count else False if uncounted else options.count),
    )
    if animal:
        animal.refuse_errors()
        records.names, records.examined = examined_names(animal, options, True, None), True
    return records
