"""Which columns of a wide table are occasions, in what order, and under what names."""

import datetime
import re
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from multievent.data.codes import UNSAMPLED, code_text, row_numbers, split
from multievent.data.reading import vocabulary
from multievent.data.reading.notes import few, note, warn
from multievent.data.reading.options import Options, listed, plain, shared_start
from multievent.data.reading.table import Table
from multievent.data.reading.times import (
    MONTH,
    YEAR,
    dates,
    first_of_stretch,
    full_years,
    is_date,
    numbers_in_order,
    seasons,
)
from multievent.data.reading.values import Column, unprotect
from multievent.errors import DataError

_NUMBERED = re.compile(r"(\D*)([0-9]{1,9})(?:\.0)?")
_NAME_THEM = "Name the occasions' columns in order with history=, or the others with covariates=."
_MOST_CODES = 12


def codes_in(column: Column) -> set[str]:
    cells = (unprotect(value) for value in column.values if value not in column.errors)
    return {code for cell in cells if (code := code_text(cell))} - {UNSAMPLED}


def holds_codes(column: Column) -> bool:
    if len(column.values) > 100:
        return False
    codes = codes_in(column)
    short = all(len(code) <= 2 for code in codes)
    return short or ("0" in codes and not any(re.search(r"[0-9][.,]|[0-9]{3}", code) for code in codes))


def holds_histories(column: Column, strict: bool = False) -> bool:
    """Whether each cell is a whole history, rather than one code, a date or an animal's number."""
    values = [unprotect(value) for value in column.values[:500]]
    lengths, signs = {len(value) for value in values}, set("".join(values)) - {"."}
    if not values or all(re.fullmatch(r"[0-9]([.,]0+)?([Ee]\+0+)?|", value) for value in values):
        return False
    if column.holds_times() and (len(column.index) > 2 or len(signs) > 3) and signs - {"0", "1"}:
        return False
    if any(value.count(",") > 1 or re.fullmatch(r"\d[.,]?\d*E\+\d+", value) for value in values):
        return True
    if len(lengths) == 1 and max(lengths) > 1 and any(value[0] in "0." for value in values):
        return len(values) < len(column.index) or len(signs) < 10 or max(lengths) > 6
    few_signs = signs <= set("0123") or (signs <= set("0ABCDEFabcdef") and len(lengths) == 1)
    return few_signs and max(lengths) > 2 and not (strict and len(lengths) > 1)


def surely_histories(column: Column) -> bool:
    """Among other columns: strings of one length in a few codes, which start and end with or without a 0."""
    cells = [split(value) for value in column.sample]
    codes = {code for cell in cells for code in cell}
    if len({len(cell) for cell in cells}) != 1 or len(cells[0]) < 3 or len(codes) > 6 or column.holds_times():
        return False
    misses = [{cell[end] == "0" for cell in cells} for end in (0, -1)]
    decimal = all(
        cell.count(".") == 1 and cell.index(".") == cells[0].index(".") for cell in cells if "." in cells[0]
    )
    return misses == [{True, False}] * 2 and not ("." in cells[0] and decimal)


def stem_of(name: str) -> str | None:
    """What the names of a numbered series share."""
    name = MONTH.sub("0", name)
    return re.sub(r"[\W\d_]+", "", name).casefold() if re.search(r"\d", name) else None


def numbered_series(table: Table, free: Sequence[int]) -> dict[str, list[int]]:
    """By their stems, the numbered columns that hold codes."""
    series: dict[str, list[int]] = {}
    for place in free:
        if (stem := stem_of((table.header or [])[place])) is not None:
            series.setdefault(stem, []).append(place)
    return {
        stem: places
        for stem, places in series.items()
        if len(places) > 1
        and stem not in vocabulary.TRAIT
        and 2 * sum(holds_codes(table.columns[place]) for place in places) >= len(places)
    }


def occasion_columns(table: Table, free: Sequence[int], options: Options) -> list[int]:
    """The occasions among the columns of a header: a numbered series, or else those that hold codes."""
    header, series = table.header or [], numbered_series(table, free)
    several = options.ldld or "abcdefghijklmnopqrstuvwxyz".startswith("".join(series))  # A1 A2 B1 B2
    if len(series) > 1 and not several:
        codes = {stem: set().union(*(codes_in(table.columns[p]) for p in ps)) for stem, ps in series.items()}
        likely = [stem for stem in series if "0" in codes[stem]] or list(series)
        # Beside the detections stand their days, or the wind and the minutes spent.
        likely = [stem for stem in likely if len(codes[stem]) <= _MOST_CODES] or likely
        if len(likely) > 1:
            examples = " and ".join(f"{header[series[stem][0]]}, ..." for stem in likely[:2])
            raise DataError(
                f"Both the columns {examples} may be the occasions. Choose with history={likely[0] or 'numbered'!r} "
                f"or history={likely[1] or 'numbered'!r}, or list the columns in order with history=."
            )
        series = {likely[0]: series[likely[0]]}
    chosen = sorted(place for places in series.values() for place in places)
    others = [
        place
        for place in free
        if place not in chosen
        and plain(header[place]) not in vocabulary.KNOWN
        and holds_codes(table.columns[place])
    ]
    if not chosen:
        return _unnumbered(table, free, others, options)
    for place in others:
        name = header[place]
        twin = sum(stem_of(other) == stem_of(name) is not None for other in header) >= len(chosen)
        numbered = re.search(r"\d", name) and chosen[0] - 1 <= place <= chosen[-1] + 1
        if (
            (numbered or chosen[0] < place < chosen[-1])
            and "0" in codes_in(table.columns[place])
            and not twin
        ):
            raise DataError(f"Column {name!r} may be an occasion or a covariate. {_NAME_THEM}")
    for place in set(others) & {chosen[0] - 1, chosen[-1] + 1}:
        _question_neighbour(
            table.columns[place], header[place], [table.columns[k] for k in chosen], place < chosen[0]
        )
    return chosen


def _question_neighbour(column: Column, name: str, series: Sequence[Column], before: bool) -> None:
    """A release or a last visit may have a name of its own."""
    own = codes_in(column)
    if not own - {"0"} or not own <= set().union({"1"}, *map(codes_in, series)) or stem_of(name) is not None:
        return

    def seen_in(cells: Column) -> np.ndarray:
        return np.array([code_text(x) not in ("0", UNSAMPLED, None) for x in cells.values])[cells.index]

    seen, never = seen_in(column), ~reduce(np.logical_or, map(seen_in, series))
    explains = never.any() and seen[never].all() and (seen.all() or seen.mean() ** never.sum() < 0.05)
    if explains or (before and seen.all() and len(seen) >= 5) or plain(name) in vocabulary.END_OCCASION:
        warn(
            f"Column {name!r} is read as a covariate, but it looks like the {'first' if before else 'last'} occasion. "
            f"If it is, list the occasions in order with history=; if not, give covariates=[{name!r}]."
        )
    else:
        note(f"Column {name!r} holds codes as the occasions beside it do, but its name makes it a covariate.")


def _unnumbered(table: Table, free: Sequence[int], coded: list[int], options: Options) -> list[int]:
    whole = [place for place in free if surely_histories(table.columns[place])]
    if len(whole) == 1 and sum("0" in codes_in(table.columns[k]) for k in coded if k not in whole) < 2:
        return whole
    if len(coded) < min(2, len(free)) or not coded:
        raise DataError(
            "No column is called ch, and no columns look like occasions. Name the histories with "
            "history=; for one row for each encounter, give animal= and when=."
        )
    refuse_strangers([table.columns[place] for place in coded], options)
    names = [(table.header or [])[place] for place in coded]
    stem = shared_start([plain(name) for name in names])
    ends = [plain(name).removeprefix(stem) for name in names]
    in_sequence = [
        [
            name
            for name, end in zip(names, ends, strict=True)
            if re.fullmatch(kind, end) or re.fullmatch(kind, plain(name))
        ]
        for kind in (*vocabulary.SEQUENCES, r".*[0-9].*")
    ]
    strays = [name for name in names if name not in max(in_sequence, key=len)]
    if strays and len(stem) < 3:
        suspect = strays[-1]
        warn(
            f"The columns {few([repr(name) for name in names], 12)} are all read as occasions, only because they "
            f"hold short codes. If one is a covariate, name it, as in covariates=[{suspect!r}]; if none is, list "
            "them with history=."
        )
    return coded


def refuse_strangers(columns: Sequence[Column], options: Options) -> None:
    """A first or last column whose values are not the codes of the others is no occasion."""
    if len(columns) < 2:
        return
    for column, rest in ((columns[0], columns[1:]), (columns[-1], columns[:-1])):
        own = codes_in(column)
        novel = own.difference(*(codes_in(other) for other in rest if len(other.values) <= 100))
        counted = column is columns[-1] and options.count is None and are_whole(own)
        foreign = not holds_codes(column) or len(novel) > 3 or (novel == own and len(column.index) > 2)
        foreign = foreign or (len(novel) > 1 and "0" not in own and len(column.index) > 2)
        if novel and foreign and not counted and not (options.count is False and are_whole(own)):
            raise DataError(
                f"Column {column.name} holds values such as {min(novel)[:40]!r}, unlike the occasions. "
                "Name it with covariates= or animal= (0 is the first column), or list the occasions' columns "
                "with history=. For one row for each encounter, give animal= and when=."
            )


def are_whole(codes: set[str]) -> bool:
    return bool(codes) and all(re.fullmatch(r"[-+]?[0-9]{1,15}", code) for code in codes)


def looks_like_counts(columns: Sequence[Column], named: bool = False) -> bool:
    """Whether the last column differs from the occasions before it as counts would."""
    *rest, last = columns
    own = codes_in(last)
    if not rest or not are_whole(own):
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
        return bool(novel) or (not are_whole(others - {"0"}) and "1" in own - others)
    highest = max((int(code) for code in others if are_whole({code})), default=0)
    return len(novel) > 1 or min(novel) < 0 or max(novel) > highest + 1


def ask_about_counts(column: Column) -> DataError:
    return DataError(
        f"Column {column.name} looks like numbers of animals. If it is, give count= its name or position "
        "(count=-1 for the last column), or groups= if each group has such a column. If it is not, give "
        "count=False."
    )


def in_order(names: Sequence[str], options: Options, sort: bool) -> tuple[list[int], list[Any] | None]:
    """The order of the occasions' columns, and their labels."""
    given = list(range(len(names)))
    parts = [part for name in names if (part := _NUMBERED.fullmatch(name))]
    keys: list[Any]
    if all(is_date(name.removeprefix("X")) for name in names):
        keys = dates([name.removeprefix("X") for name in names], options, lambda _: "the header")
    elif len(parts) == len(names) and len({plain(part[1]) for part in parts}) == 1:
        digits = [part[2] for part in parts]
        if sort and not options.ldld and (visits := _years_and_visits(digits, options)):
            return _by_year_and_visit(visits, options)
        keys = numbers_in_order(digits, options, "the header", False) if sort else list(map(int, digits))
    elif sort and len(set(names)) == len(names) and (found := seasons(names, options)):
        keys = found
    else:
        distinct = len(set(names)) == len(names) and all(names)
        series = len(parts) == len(names) and not any(MONTH.search(name) for name in names)
        return given, list(names) if distinct and not series else None
    if options.ldld:
        return given, keys[::2] if keys[::2] == keys[1::2] else None
    if len(set(keys)) < len(keys):
        if options.periods is not None:
            return given, list(dict.fromkeys(keys))
        twice = next(name for place, name in enumerate(names) if keys[place] in keys[:place])
        raise DataError(f"Two columns are occasion {twice!r}. Rename one, or group visits with periods=.")
    order = sorted(given, key=keys.__getitem__) if sort else given
    calendar = isinstance(keys[0], datetime.date) or all(YEAR.fullmatch(f"{key:d}") for key in keys)
    if order != given and not calendar and sorted(names) != list(names):
        raise DataError(f"The columns {', '.join(names[:12])} are not in numerical order. {_NAME_THEM}")
    if order != given:
        note("The occasions' columns are put in the order of time.")
    keys = [keys[place] for place in order]
    return order, keys if keys != list(range(1, len(keys) + 1)) else None


def _years_and_visits(digits: Sequence[str], options: Options) -> list[tuple[int, int]] | None:
    """991, 992, 001, 002 are two visits in 1999, then two in 2000. Numbers that rise need no such reading."""
    if {len(text) for text in digits} != {3} or len(set(digits)) < len(digits):
        return None
    pairs = [(int(text[:2]), int(text[2])) for text in digits]
    years = {year for year, _ in pairs}
    if first_of_stretch(years) == min(years) or len(years) == len(pairs):
        return None
    if not all(visit == 1 or (year, visit - 1) in pairs for year, visit in pairs):
        return None
    full = full_years(years, options)
    return [(full[year], visit) for year, visit in pairs]


def _by_year_and_visit(visits: list[tuple[int, int]], options: Options) -> tuple[list[int], list[Any] | None]:
    order = sorted(range(len(visits)), key=visits.__getitem__)
    by_year = Counter(visits[place][0] for place in order)
    periods = list(by_year.values())
    said = f"The occasions' names give {len(periods)} years of visits: periods={periods} makes them a robust design."
    if options.periods is None:
        note(said)
        return order, [f"{visits[place][0]}.{visits[place][1]}" for place in order]
    return order, list(by_year) if listed(options.periods) == periods else None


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
            + " In a table of encounters, season_start= pools dates into years."
            * bool(unit)
        )
