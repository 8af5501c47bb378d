"""From a long table's column of times to the study's occasions."""

import datetime
import re
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from multievent import limits
from multievent.data.reading import times
from multievent.data.reading.grid import cell_text
from multievent.data.reading.notes import few, note, warn
from multievent.data.reading.options import Options, plain
from multievent.data.reading.values import Column, unprotect
from multievent.errors import DataError

OUTSIDE = -1
_NUMBERED = re.compile(r"(\D*?)(-?[0-9]{1,9})(?:[.,]0+)?")
_MOST_UNPOOLED_CELLS = 100_000_000
_POOL = "To pool dates into years, give season_start='01-01', or the month and day on which your year begins."

Moment = Any  # a date, a whole number or text: one kind in a column


def moments(when: Column, options: Options) -> list[Moment]:
    """What each distinct cell means."""
    texts = [unprotect(value) for value in when.values]
    by_year = options.has_seasons or _lists_years(options)
    if (days := times.serial_days(texts)) and (
        by_year or "dat" in when.name.lower() or not all(map(_NUMBERED.fullmatch, texts))
    ):
        note(f"Column {when.name} holds a spreadsheet's numbers for days: {texts[0]} is {days[0]}.")
        return days
    return _keys(texts, options, lambda text: when.where(when.values[texts.index(text)]), when.name)


def _lists_years(options: Options) -> bool:
    labels = [] if options.occasions is None else [cell_text(label) for label in options.occasions]
    return times.are_times(labels) and not any(map(times.is_date, labels))


def _keys(texts: Sequence[str], options: Options, where: times.Where, name: str) -> list[Moment]:
    if 2 * sum(map(times.is_date, texts)) > len(texts):
        return times.dates(texts, options, where)
    if seasons := times.seasons(texts, options):
        return seasons
    parts = [part for text in texts if (part := _NUMBERED.fullmatch(text))]
    if len(parts) < len(texts) or len({plain(part[1]) for part in parts}) != 1:
        return list(texts)
    digits = [part[2].lstrip("-") if part[1] else part[2] for part in parts]
    are_years = bool(re.search(r"year|yr|jahr|ann[eéo]|año|jaar", name.casefold()))
    return times.numbers_in_order(digits, options, f"column {name}", are_years)


def occasions_of(when: Column, keys: list[Moment], options: Options) -> tuple[list[Any], np.ndarray]:
    """The study's occasions in order, and each row's place among them, or OUTSIDE its season."""
    dated = isinstance(keys[0], datetime.date)
    if options.has_seasons and not dated:
        raise DataError(
            f"season_start= and season_end= pool dates, but column {when.name} holds {when.values[0][:40]!r}. "
            "Write dates as 2024-01-31, or name their column with when=, or three with "
            "when=['year', 'month', 'day']."
        )
    labels: list[Hashable] = [] if options.occasions is None else list(options.occasions)
    texts = [cell_text(label).strip() for label in labels]
    wanted = _keys(texts, options, lambda _: "occasions=", "occasions=") if labels else []
    if dated and (options.has_seasons or (wanted and isinstance(wanted[0], int))):
        if wanted and not isinstance(wanted[0], int):
            raise DataError(
                "With season_start= or season_end=, occasions= lists the years in which they begin."
            )
        if wanted and isinstance(wanted[0], times.Season) and options.season_start is None:
            raise DataError(f"Say on which month and day {wanted[0]} begins, as in season_start='07-01'.")
        keys = _by_season(when, keys, options)
    if options.occasions is None:
        labels = wanted = sorted(dict.fromkeys(key for key in keys if key is not None))
        _require_complete(labels, keys, when, options)
    elif wanted and _kind(wanted[0]) is not _kind(next(key for key in keys if key is not None)):
        keys, wanted = [unprotect(value) for value in when.values], [cell_text(label) for label in labels]
    elif set(keys).isdisjoint(wanted) and len(set(_short(wanted))) == len(wanted):
        short = _short(keys)  # one side may write its years with two digits
        keys, wanted = (short, _short(wanted)) if set(short) <= {None, *_short(wanted)} else (keys, wanted)
    position = {key: place for place, key in enumerate(wanted)} | {None: OUTSIDE}
    for value, key in zip(when.values, keys, strict=True):
        if key not in position:
            season = f", in the year that begins in {key}," * options.has_seasons
            raise DataError(
                f"At {when.where(value)}, {value!r}{season} is not among occasions=. List every occasion, or "
                "set rows aside with skip= or skip_lines=."
            )
    return labels, np.array([position[key] for key in keys])[when.index]


def _kind(key: Moment) -> type:
    return int if isinstance(key, int) else type(key)


def _short(keys: Sequence[Moment]) -> list[Moment]:
    return [key % 100 if isinstance(key, int) and 1800 <= key < 2100 else key for key in keys]


def require_room(labels: Sequence[Any], n_animals: int, options: Options) -> None:
    unpooled = isinstance(labels[0], datetime.date) and options.occasions is None
    limits.require_within(len(labels), limits.OCCASIONS, "occasions", _POOL)
    most = _MOST_UNPOOLED_CELLS if unpooled else limits.FILE_BYTES
    limits.require_within(n_animals * len(labels), most, "animals times occasions", _POOL)
    if unpooled:
        note(f"Each of the {len(labels):,} dates is an occasion. {_POOL}")


def _by_season(when: Column, days: list[datetime.date], options: Options) -> list[int | None]:
    start, end = options.season
    years = [day.year - ((day.month, day.day) < start) for day in days]
    inside = [
        end is None or (day.year - year, (day.month, day.day)) <= (end < start, end)
        for day, year in zip(days, years, strict=True)
    ]
    note(f"Dates are pooled into years from {_in_words(start)}, named by the year in which they begin.")
    if not all(inside):
        rows = np.flatnonzero(~np.array(inside)[when.index])
        if len(rows) == len(when.index):
            raise DataError(
                "No date lies between season_start= and season_end=. Give each as month, then day."
            )
        note(
            f"{len(rows):,} of {len(when.index):,} rows are set aside, as they lie after the season's end on "
            f"{_in_words(end or start)}: {when.places(rows)}."
        )
    _question_the_cut([day for day, kept in zip(days, inside, strict=True) if kept], options)
    return [year if kept else None for year, kept in zip(years, inside, strict=True)]


def _in_words(day: tuple[int, int]) -> str:
    return f"{day[1]} {datetime.date(2000, *day):%B}"


def _question_the_cut(days: Sequence[datetime.date], options: Options) -> None:
    """Years should part while nobody is in the field."""
    start = options.season[0]
    calendar = sorted({(day.month, day.day) for day in days}, key=lambda day: (day < start, day))
    since = np.array(
        [(datetime.date(2000, *day) - datetime.date(2000, *start)).days % 366 for day in calendar]
    )
    gaps = np.diff(since)
    if len(gaps) and gaps.max() > max(90, 2 * (since[0] + 366 - since[-1])):
        last, first = calendar[gaps.argmax()], calendar[gaps.argmax() + 1]
        said = (
            f"The fieldwork runs from {_in_words(first)} to {_in_words(last)}, so years that begin on "
            f"{_in_words(start)} cut each season in two. season_start='{first[0]:02d}-01' keeps it whole."
        )
        if options.season_start is None:
            warn(f"{said} If calendar years are meant, give season_start='01-01'.")
        else:
            note(said)


def _require_complete(labels: Sequence[Any], keys: list[Moment], when: Column, options: Options) -> None:
    if isinstance(labels[0], str):
        raise DataError(
            f"The order of the occasions in column {when.name} ({few(labels, 6)[:80]}) is not known. "
            "List them in order with occasions=."
        )
    if isinstance(labels[0], int) and 1 < labels[0] < 10:
        warn(
            f"The first encounter is on occasion {labels[0]}. If earlier ones were sampled, give occasions=."
        )
    steps = np.diff(labels) if isinstance(labels[0], int) and options.intervals is None else np.ones(0)
    if len(set(steps)) == 1 and steps[0] > 1:
        note(
            f"The occasions are {steps[0]} apart, and each interval is taken as 1. occasions= can add those between."
        )
    if len(set(steps)) > 1:
        gap = int(np.argmax(steps > steps.min()))
        beside = labels[gap + (2 * gap + 2 >= len(labels))]  # on the shorter side, where a slip would be
        raise DataError(
            f"Column {when.name} has no encounter between {labels[gap]} and {labels[gap + 1]} (see "
            f"{when.where(when.values[keys.index(beside)])}): either nobody was seen, or nobody looked. List the "
            "occasions that were sampled with occasions=, and give intervals= if they are unevenly spaced."
        )


def instants(column: Column, keys: list[Moment]) -> np.ndarray | None:
    """Each row's day and time of day, as one number; None unless the column holds dates."""
    if not isinstance(keys[0], datetime.date):
        return None
    pairs = zip(keys, column.values, strict=True)
    return np.array([day.toordinal() + times.time_of_day(text) for day, text in pairs])[column.index]
