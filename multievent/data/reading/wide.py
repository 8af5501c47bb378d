"""Tables with one row for each history: a `ch` column, or one column for each occasion."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from multievent.data.codes import MISSING_WORDS, Coded, encode_columns, encode_strings
from multievent.data.reading import occasions, vocabulary
from multievent.data.reading.mark import counts_and_covariates
from multievent.data.reading.options import Options, Records, listed
from multievent.data.reading.table import Table
from multievent.data.reading.values import Column, unprotect
from multievent.errors import DataError


def encode_history(columns: Sequence[Column], options: Options) -> Coded:
    """One column is the whole history; several are one occasion each."""
    first = columns[0]
    if len(columns) > 1:
        cells = [_distinct_once(column) for column in columns]
        return encode_columns(cells, first.place, options.missing)
    for value in MISSING_WORDS.intersection(first.values) - {"NA"}:
        raise DataError(f"At {first.where(value)}, the history is missing. Fill it in, or remove the row.")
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


def _distinct_once(column: Column) -> pd.Categorical:
    numbers, words = pd.factorize(np.array([unprotect(value) for value in column.values], object))
    return pd.Categorical.from_codes(numbers[column.index], pd.Index(words, dtype=object))


class Roles:
    """Hands out the columns of a table with a header, each at most once."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.header = table, table.header or []
        self.free = list(range(len(table.columns)))
        self.covariates = {self.claim(name, "covariates"): name for name in options.covariate_names}
        by_name = () if isinstance(options.groups, Mapping) else listed(options.groups)
        self.factors = {self.claim(name, "groups"): str(name) for name in by_name}

    def claim(self, key: Any, argument: str) -> int:
        place = self.table.find(key, argument)
        if place not in self.free:
            raise DataError(f"{argument}={key!r} is a column that another argument already uses.")
        self.free.remove(place)
        return place

    def choose(self, key: Any, argument: str, names: Collection[str], first: bool = False) -> Column | None:
        """The column that the argument gives, or else the one with a usual name. False means none."""
        if key is None:
            found = [place for place in self.table.named(names) if place in self.free]
            if len(found) > 1 and not first:
                rivals = " and ".join(repr(self.header[place]) for place in found)
                raise DataError(
                    f"The columns {rivals} could each be the {argument}. Choose with {argument}=."
                )
            key = found[0] if found else False
        return None if key is False else self.table.columns[self.claim(key, argument)]

    def rest(self) -> dict[str, Any]:
        """Every column that has no other role, as a covariate."""
        found: dict[str, Any] = {}
        for place in sorted([*self.free, *self.covariates, *self.factors]):
            name = self.covariates.get(place) or self.factors.get(place) or self.header[place]
            column = self.table.columns[place]
            if not name or name in found:
                problem = f"repeats the name {name!r}" if name else "has values but no name"
                raise DataError(f"Column {place + 1} {problem}. Give it a name of its own in the header.")
            found[name] = column.labels() if place in self.factors else column.typed()
        return found


def read_headed_table(table: Table, options: Options) -> Records:
    roles = Roles(table, options)
    places = [roles.claim(key, "history") for key in listed(options.history)]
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
        places, labels = _occasions(roles, places, options, ask=not counted and options.count is None)
    coded = encode_history([whole] if whole else [table.columns[place] for place in places], options)
    if not counted and options.count is None:
        for place in roles.free:
            last = place == len(table.columns) - 1 or place in table.named(vocabulary.MAYBE_COUNT)
            if last and occasions.may_be_counts(table.columns[place], roles.header[place], coded[0]):
                raise occasions.ask_about_counts(table.columns[place])
    counts = np.column_stack([column.counts() for column in counted] or [np.ones(table.n_rows)])
    names = animal.text() if animal else None
    return Records(coded, counts, table.lines, roles.rest(), groups, names, labels)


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
    roles: Roles, given: list[int], options: Options, ask: bool
) -> tuple[list[int], list[Any] | None]:
    places, table = given, roles.table
    if not given:
        whole = [place for place in roles.free if _holds_histories(table.columns[place], strict=True)]
        alone = len(roles.free) == 1 or (
            len(whole) == 1 and whole[0] == roles.free[0] and len(roles.free) < 3
        )
        places = roles.free[:1] if alone else occasions.occasion_columns(table, roles.free, options)
        roles.free = sorted(set(roles.free) - set(places))
    if len(places) == 1:
        return places, None
    order, labels = occasions.in_order([roles.header[place] for place in places], options, sort=not given)
    dated = labels is not None and not isinstance(labels[-1], str)
    columns = [table.columns[place] for place in places]
    if ask and not given and not dated and occasions.looks_like_counts(columns, named=True):
        raise occasions.ask_about_counts(columns[-1])
    return [places[place] for place in order], labels


def _holds_histories(column: Column, strict: bool = False) -> bool:
    """Whether each cell is a whole history, rather than one code or an animal's number."""
    values = [unprotect(value) for value in column.values[:500]]
    lengths, signs = {len(value) for value in values}, set("".join(values)) - {"."}
    if not values or all(re.fullmatch(r"[0-9]([.,]0+)?([Ee]\+0+)?|", value) for value in values):
        return False
    if any(value.count(",") > 1 or re.fullmatch(r"\d[.,]?\d*E\+\d+", value) for value in values):
        return True
    if len(lengths) == 1 and max(lengths) > 1 and any(value[0] in "0." for value in values):
        return len(values) < len(column.index) or len(signs) < 10 or max(lengths) > 6
    few = signs <= set("0123") or (signs <= set("0ABCDEFabcdef") and len(lengths) == 1)
    return few and max(lengths) > 2 and not (strict and len(lengths) > 1)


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
        whole = bool(columns) and _holds_histories(columns[0])
        split = 1 if whole else len(columns) - after
        history, rest = columns[: max(split, 0)], columns[split:]
        if not history:
            raise DataError("count=, groups= and covariates= leave no column for the histories.")
        occasions.refuse_strangers(history, options)
        if options.count is None and not options.n_groups and occasions.looks_like_counts(history):
            raise occasions.ask_about_counts(history[-1])
    uncounted = not count and not options.n_groups and len(rest) == len(options.covariate_names)
    records = counts_and_covariates(
        encode_history(history, options),
        [count, *rest] if count else rest,
        table.lines,
        replace(options, count=1 if count else False if uncounted else options.count),
    )
    records.names = animal.text() if animal else None
    return records
