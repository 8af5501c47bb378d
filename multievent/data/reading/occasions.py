"""Which columns of a wide table are occasions, in what order, and under what names."""

import datetime
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from multievent.data.codes import UNSAMPLED, code_text, row_numbers
from multievent.data.reading import vocabulary
from multievent.data.reading.notes import warn
from multievent.data.reading.options import Options, plain
from multievent.data.reading.table import YEAR, Table
from multievent.data.reading.values import MONTH, Column, dates, is_date, unprotect
from multievent.errors import DataError

_NUMBERED = re.compile(r"(\D*)([0-9]{1,9})(?:\.0)?")
_NAME_THEM = "Name the occasions' columns in order with history=[...], or the others with covariates=[...]."


def codes_in(column: Column) -> set[str]:
    return {code for value in column.values if (code := code_text(unprotect(value)))} - {UNSAMPLED}


def holds_codes(column: Column) -> bool:
    if len(column.values) > 100:
        return False
    codes = codes_in(column)
    short = all(len(code) <= 2 for code in codes)
    return short or ("0" in codes and not any(re.search(r"[0-9][.,]|[0-9]{3}", code) for code in codes))


def occasion_columns(table: Table, free: Sequence[int], options: Options) -> list[int]:
    """The occasions among the columns of a header: a numbered series, or else those that hold codes."""
    header = table.header or []
    series: dict[str, list[int]] = {}
    for place in free:
        name = MONTH.sub("0", header[place])
        if re.search(r"\d", name):
            series.setdefault(re.sub(r"[\W\d_]+", "", name).casefold(), []).append(place)
    series = {
        stem: places
        for stem, places in series.items()
        if len(places) > 1
        and stem not in vocabulary.TRAIT
        and 2 * sum(holds_codes(table.columns[place]) for place in places) >= len(places)
    }
    several = options.ldld or "abcdefghijklmnopqrstuvwxyz".startswith("".join(series))  # A1 A2 B1 B2
    if len(series) > 1 and not several:
        zeros = {s: ps for s, ps in series.items() if any("0" in codes_in(table.columns[p]) for p in ps)}
        series = zeros or series
    if len(series) > 1 and not several:
        examples = " and ".join(f"{header[places[0]]}, ..." for places in list(series.values())[:2])
        raise DataError(f"Both the columns {examples} may be the occasions. {_NAME_THEM}")
    chosen = sorted(place for places in series.values() for place in places)
    others = [
        place
        for place in free
        if place not in chosen
        and plain(header[place]) not in vocabulary.KNOWN
        and holds_codes(table.columns[place])
    ]
    if not chosen:
        chosen = others
        if len(chosen) < min(2, len(free)) or not chosen:
            raise DataError(
                "No column is called ch, and no columns look like occasions. Name the histories with "
                "history=; for one row for each encounter, give animal= and when=."
            )
        refuse_strangers([table.columns[place] for place in chosen], options)
        return chosen
    for place in others:
        numbered = re.search(r"\d", header[place]) and chosen[0] - 1 <= place <= chosen[-1] + 1
        if (numbered or chosen[0] < place < chosen[-1]) and "0" in codes_in(table.columns[place]):
            raise DataError(f"Column {header[place]!r} may be an occasion or a covariate. {_NAME_THEM}")
    return chosen


def refuse_strangers(columns: Sequence[Column], options: Options) -> None:
    """A first or last column whose values are not the codes of the others is no occasion."""
    if len(columns) < 2:
        return
    for column, rest in ((columns[0], columns[1:]), (columns[-1], columns[:-1])):
        own = codes_in(column)
        novel = own.difference(*(codes_in(other) for other in rest if len(other.values) <= 100))
        counted = column is columns[-1] and options.count is None and _whole(own)
        foreign = not holds_codes(column) or len(novel) > 3 or (novel == own and len(column.index) > 2)
        foreign = foreign or (len(novel) > 1 and "0" not in own and len(column.index) > 2)
        if novel and foreign and not counted and not (options.count is False and _whole(own)):
            raise DataError(
                f"Column {column.name} holds values such as {min(novel)[:40]!r}, unlike the occasions. "
                "Name it with covariates=[...] or animal= (0 is the first column), or list the occasions' "
                "columns with history=[...]."
            )


def _whole(codes: set[str]) -> bool:
    return bool(codes) and all(re.fullmatch(r"[-+]?[0-9]{1,15}", code) for code in codes)


def looks_like_counts(columns: Sequence[Column], named: bool = False) -> bool:
    """Whether the last column differs from the occasions before it as counts would."""
    *rest, last = columns
    own = codes_in(last)
    if not rest or not _whole(own):
        return False
    others = set().union(*map(codes_in, rest))
    novel = {int(code) for code in own - others} - {0, 1}
    if "0" not in own and "0" in others and len(last.index) >= (10 if named else 4):
        # If all were seen at the end, several codes occur, and rows repeat as pooled ones do not.
        repeats = row_numbers([column.index for column in columns], len(last.index)).max() + 1 < len(
            last.index
        )
        return bool(novel) or len(own) == 1 or not repeats
    if len(novel) == 1 and min(novel) > 0 and 2 * np.sum(last.text() == "0") >= len(last.index):
        return False  # a rare code: counts are seldom 0
    if not named or not novel:
        return bool(novel) or (not _whole(others - {"0"}) and "1" in own - others)
    highest = max((int(code) for code in others if _whole({code})), default=0)
    return len(novel) > 1 or min(novel) < 0 or max(novel) > highest + 1


def may_be_counts(column: Column, name: str, events: np.ndarray) -> bool:
    """Whether a named column that is not the count by name might be it all the same."""
    if plain(name) in vocabulary.TRAIT or len(column.values) > 10_000 or not _whole(own := codes_in(column)):
        return False
    if plain(name) in vocabulary.MAYBE_COUNT or (plain(name) in vocabulary.LEVELS and own - {"0", "1"}):
        return True
    pooled = "1" in own and len(own) > 3 and len(events) >= 10
    return pooled and row_numbers(list(events.T), len(events)).max() + 1 == len(events)


def ask_about_counts(column: Column) -> DataError:
    return DataError(
        f"Column {column.name} looks like numbers of animals. If it is, give count= its name or position "
        "(count=-1 for the last column), or groups= if each group has such a column. If it is not, give "
        "count=False."
    )


def in_order(names: Sequence[str], options: Options, sort: bool) -> tuple[list[int], list[Any] | None]:
    """The order of the occasions' columns, and their labels."""
    given = list(range(len(names)))
    parts = [_NUMBERED.fullmatch(name) for name in names]
    keys: list[Any]
    if all(is_date(name.removeprefix("X")) for name in names):
        keys = dates([name.removeprefix("X") for name in names], options.dayfirst, lambda _: "the header")
    elif all(parts) and len({plain(part[1]) for part in parts if part}) == 1:
        keys = [int(part[2]) for part in parts if part]
    else:
        distinct = len(set(names)) == len(names) and all(names)
        series = all(parts) and not any(MONTH.search(name) for name in names)
        return given, list(names) if distinct and not series else None
    if options.ldld:
        return given, keys[::2] if keys[::2] == keys[1::2] else None
    if len(set(keys)) < len(keys):
        if options.periods is not None:
            return given, list(dict.fromkeys(keys))
        twice = next(name for place, name in enumerate(names) if keys[place] in keys[:place])
        raise DataError(f"Two columns are occasion {twice!r}. Rename one, or group visits with periods=.")
    order = sorted(given, key=keys.__getitem__) if sort else given
    calendar = isinstance(keys[0], datetime.date) or all(YEAR.fullmatch(str(key)) for key in keys)
    if order != given and not calendar and sorted(names) != list(names):
        raise DataError(f"The columns {', '.join(names[:12])} are not in numerical order. {_NAME_THEM}")
    keys = [keys[place] for place in order]
    return order, keys if keys != list(range(1, len(keys) + 1)) else None


def warn_if_uneven(labels: Sequence[Any]) -> None:
    if all(isinstance(label, datetime.date) for label in labels):
        steps, unit = np.diff([label.toordinal() for label in labels]), " days"
    elif all(isinstance(label, int) for label in labels):
        steps, unit = np.diff(labels), ""
    else:
        return
    if len(steps) and steps.max() > 1.15 * steps.min() > 0:
        warn(
            f"The occasions are unevenly spaced ({' '.join(map(str, steps[:20]))}{unit} apart), but every "
            "interval is taken as 1. Give intervals= to say how long each is."
        )
