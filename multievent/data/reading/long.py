"""Tables with one row for each encounter."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.data.codes import MISSING_WORDS, NOT_SEEN, encode_columns, ordered
from multievent.data.reading import vocabulary
from multievent.data.reading.grid import cell_text
from multievent.data.reading.notes import warn
from multievent.data.reading.occasions import holds_codes
from multievent.data.reading.options import Options, Records, plain
from multievent.data.reading.table import Table
from multievent.data.reading.values import Column, dates, is_date, unprotect
from multievent.data.reading.wide import Roles
from multievent.errors import DataError

_SERIAL_DAYS = range(10_000, 80_000)  # as spreadsheets count the days from 1927 to 2119
_NUMBERED = re.compile(r"(\D*?)(-?[0-9]{1,9})(?:[.,]0+)?")


def is_long(table: Table, options: Options) -> bool:
    if options.layout == "long" or options.when is not None or options.event is not None:
        return True
    if options.layout == "wide" or options.history is not None or table.named(vocabulary.HISTORY):
        return False
    numbered = sum(bool(re.search(r"\d", name)) for name in table.header or [])
    if not table.named(vocabulary.WHEN) or numbered > 1:
        return False
    one_row_each = all(
        len(table.columns[place].values) == table.n_rows for place in table.named(vocabulary.ANIMAL)
    )
    unknown = [
        column
        for name, column in zip(table.header or [], table.columns, strict=True)
        if plain(name) not in vocabulary.KNOWN
    ]
    return not one_row_each or bool(table.named(vocabulary.EVENT)) or sum(map(holds_codes, unknown)) < 2


def read_long(table: Table, options: Options) -> Records:
    options.refuse("a table with one row for each encounter", "history")
    if options.ldld or isinstance(options.groups, dict):
        raise DataError(
            "A table with one row for each encounter has no live-dead pairs and no count columns. Give a "
            "death its own event at the next occasion, and name columns of groups as in groups=['sex']."
        )
    roles = Roles(table, options)
    animal = roles.choose(options.animal, "animal", vocabulary.ANIMAL | {"tag"})
    when = roles.choose(options.when, "when", {"occasion"} if table.named({"occasion"}) else vocabulary.WHEN)
    event = roles.choose(options.event, "event", {"event"} if table.named({"event"}) else vocabulary.EVENT)
    count = roles.choose(options.count, "count", {"freq"})
    if animal is None or when is None or not table.n_rows:
        raise DataError(
            "A table with one row for each encounter needs rows, a column for the animal and one for the "
            "occasion or date. Name them with animal= and when=, and the event's with event=."
        )
    for column in (animal, when) if event is None or options.missing else (animal, when, event):
        for value in MISSING_WORDS.intersection(column.values):
            raise DataError(f"At {column.where(value)}, the cell is empty. Fill it in, or remove the row.")
    if table.header is None and roles.free:
        raise DataError(f"Column {roles.free[0] + 1} has no name. Add a header to the table.")
    if table.header and table.header[0] == "" and 0 in roles.free:
        roles.free.remove(0)
    who, names = pd.factorize(animal.text())
    labels, occasion = _occasions(when, options)
    limits.require_within(len(labels), limits.OCCASIONS, "occasions", "Give occasions= the years.")
    limits.require_within(
        len(names) * len(labels), limits.FILE_BYTES, "animals times occasions", "Pool dates."
    )
    spread = _Spread(who, occasion, names, labels, animal)
    covariates = {name: spread.covariate(name, values) for name, values in roles.rest().items()}
    _question_changes(covariates, roles, may_be_event=event is None and options.event is None)
    counts = spread.covariate("the count", count.counts()) if count else np.ones(len(names))
    if counts.ndim > 1:
        raise DataError("The count differs between the rows of one animal. Give it the same value in each.")
    lines = None if table.lines is None else table.lines[spread.first]
    coded = spread.events(event, options.missing)
    return Records(coded, np.asarray(counts, float)[:, None], lines, covariates, {}, names, labels)


def _question_changes(covariates: dict[str, Any], roles: Roles, may_be_event: bool) -> None:
    stated = {*roles.covariates.values(), *roles.factors.values()}
    for name, values in covariates.items():
        if name in stated or plain(name) in vocabulary.WHEN or values.ndim == 1:
            continue
        if may_be_event:
            raise DataError(
                f"Column {name!r} changes between an animal's encounters. If it is the event, give "
                f"event={name!r}; if every row just means 'seen', give event=False."
            )
        warn(
            f"Column {name!r} changes between an animal's encounters, so it is a covariate by occasion, with "
            f"gaps where the animal was not seen. If that is meant, give covariates=[{name!r}]."
        )


class _Spread:
    """Lays the rows out by animal and occasion."""

    def __init__(
        self, who: np.ndarray, occasion: np.ndarray, names: np.ndarray, labels: list[Any], animal: Column
    ) -> None:
        self.who, self.occasion, self.names, self.labels = who, occasion, names, labels
        self.place = animal.place
        self.first = np.unique(who, return_index=True)[1]

    def table(self, numbers: np.ndarray, rows: np.ndarray, blank: int, what: str) -> np.ndarray:
        cells = np.full((len(self.names), len(self.labels)), blank, numbers.dtype)
        who, occasion = self.who[rows], self.occasion[rows]
        cells[who, occasion] = numbers[rows]
        if (clash := cells[who, occasion] != numbers[rows]).any():
            one = int(np.argmax(clash))
            other = np.flatnonzero((who == who[one]) & (occasion == occasion[one]))[-1]
            raise DataError(
                f"Animal {self.names[who[one]]} has two values of {what} on occasion "
                f"{self.labels[occasion[one]]} ({self.place(rows[one])} and {self.place(rows[other])}). "
                "Keep one."
            )
        return cells

    def events(self, event: Column | None, missing: str | None) -> tuple[np.ndarray, tuple[str, ...]]:
        cells = event.text() if event else np.full(len(self.who), "1", object)
        found, codes = encode_columns([cells], self.place, missing)
        full = ordered([NOT_SEEN, *codes])
        numbers = np.array([*map(full.index, codes), -1], np.int16)[found[:, 0]]
        return self.table(numbers, np.arange(len(numbers)), 0, "the event"), full

    def covariate(self, name: str, values: Any) -> Any:
        """One value for each animal if it never changes; otherwise one for each occasion."""
        series = pd.Series(values).reset_index(drop=True)
        numbers, distinct = pd.factorize(series)
        known = np.flatnonzero(numbers >= 0)
        source = self.first.copy()
        source[self.who[known]] = known
        if (numbers[source][self.who[known]] == numbers[known]).all():
            return series.iloc[source]
        cells = self.table(numbers.astype(np.int32), known, -1, name)
        return np.array([*distinct, np.nan], float if series.dtype.kind in "iufb" else object)[cells]


def _occasions(when: Column, options: Options) -> tuple[list[Any], np.ndarray]:
    """The study's occasions in order, and each row's place among them."""
    texts = [unprotect(value) for value in when.values]
    keys = _keys(texts, options, lambda text: when.where(when.values[texts.index(text)]))
    if "date" in when.name.lower() and all(isinstance(key, int) and key in _SERIAL_DAYS for key in keys):
        keys = [datetime.date(1899, 12, 30) + datetime.timedelta(key) for key in keys]
    if options.occasions is not None:
        labels = list(options.occasions)
        wanted = _keys([cell_text(label).strip() for label in labels], options, lambda _: "occasions=")
        if isinstance(keys[0], datetime.date) and all(isinstance(label, int) for label in wanted):
            keys = [day.year for day in keys]
        elif wanted and type(wanted[0]) is not type(keys[0]):
            keys, wanted = texts, [cell_text(label) for label in labels]
    else:
        labels = wanted = sorted(set(keys))
        _require_complete(labels, when, options)
    position = {key: place for place, key in enumerate(wanted)}
    for value, key in zip(when.values, keys, strict=True):
        if key not in position:
            raise DataError(
                f"At {when.where(value)}, {value!r} is not among occasions=. List every occasion."
            )
    return labels, np.array([position[key] for key in keys])[when.index]


def _keys(texts: Sequence[str], options: Options, where: Any) -> list[Any]:
    if 2 * sum(map(is_date, texts)) > len(texts):
        return dates(texts, options.dayfirst, where)
    parts = [_NUMBERED.fullmatch(text) for text in texts]
    if all(parts) and len({plain(part[1]) for part in parts if part}) == 1:
        return [abs(int(part[2])) if part[1] else int(part[2]) for part in parts if part]
    return list(texts)


def _require_complete(labels: Sequence[Any], when: Column, options: Options) -> None:
    if isinstance(labels[0], str):
        raise DataError(
            f"The order of the occasions in column {when.name} ({', '.join(labels[:6])[:80]}) is not known. "
            "List them in order with occasions=."
        )
    if isinstance(labels[0], int) and 1 < labels[0] < 10:
        warn(
            f"The first encounter is on occasion {labels[0]}. If earlier ones were sampled, give occasions=."
        )
    if isinstance(labels[0], int) and options.intervals is None and len(set(steps := np.diff(labels))) > 1:
        gap = int(np.argmax(steps > steps.min()))
        raise DataError(
            f"Column {when.name} has no encounter between {labels[gap]} and {labels[gap + 1]}: either nobody "
            "was seen, or nobody looked. List the occasions that were sampled with occasions=, and give "
            "intervals= if they are unevenly spaced."
        )
