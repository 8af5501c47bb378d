"""Cells as dates, years and seasons, in the spellings that people use."""

import datetime
import re
import statistics
from collections.abc import Callable, Collection, Sequence

from multievent.data.reading.notes import note, warn
from multievent.data.reading.options import Options
from multievent.data.reading.vocabulary import MONTH_NAMES
from multievent.errors import DataError

YEAR = re.compile(r"(?:1[89]|20)\d\d")
MONTH = re.compile(
    r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])",
    re.IGNORECASE,
)
_WORDED = re.compile(
    r"\d\d?\.?(?:er| de)?[-/ ]?([^\W\d_]{3,10})\.?(?: de)?[-/ ]?\d\d(?:\d\d)?(?:,? \d\d?:.*)?"
)
_YEAR_FIRST = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]\d\d?:.*)?|(19\d\d|20\d\d)(0\d|1[012])([0-3]\d)"
)
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)(?:,? \d\d?:.*)?")
_UNBROKEN = re.compile(r"([0-3]?[1-9]|[123]0)(0[1-9]|[12]\d|3[01])(19\d\d|20\d\d)")  # as EURING writes them
_CLOCK = re.compile(r"(\d\d?)[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)?.*", re.IGNORECASE)
_SERIAL = re.compile(r"([1-7][0-9]{4})(?:[.,]([0-9]{0,20}))?")  # as spreadsheets count 1927 to 2119
_SEASON = re.compile(r"(\D*)((?:1[89]|20)?\d\d) ?[-–/_.] ?((?:1[89]|20)?\d\d)")
_FIRST_YEAR = 1940  # of those that two digits stand for

Where = Callable[[str], str]


class Season(int):
    """A year that runs over New Year, such as 2001/02. Its number is the year in which it begins."""

    text: str

    def __str__(self) -> str:
        return self.text


def _year_last(text: str) -> re.Match[str] | None:
    return _YEAR_LAST.fullmatch(text) or _UNBROKEN.fullmatch(text)


def is_date(text: str) -> bool:
    if _YEAR_FIRST.fullmatch(text) or _year_last(text):
        return True
    return len(text) < 50 and bool(_month_in(text)) and len(re.findall(r"\d+", text)) >= 2


def _month_in(text: str) -> int:
    """The number of the month that it names, or 0."""
    word = _WORDED.fullmatch(text) or MONTH.search(text)
    found = [
        k for k, names in enumerate(MONTH_NAMES, start=1) if word and f" {word[1].casefold()}" in f" {names}"
    ]
    return found[0] if len(found) == 1 else 0


def is_clock(text: str) -> bool:
    return len(text) < 20 and bool(_CLOCK.fullmatch(text))


def are_times(texts: Collection[str]) -> bool:
    """Whether these are dates, years or seasons, but for a few slips."""
    found = sum(
        is_date(text) or bool(YEAR.fullmatch(text.removesuffix(".0"))) or _season_start(text) is not None
        for text in texts
    )
    return found > 0.8 * len(texts)


def dates(texts: Sequence[str], options: Options, where: Where) -> list[datetime.date]:
    """The days that these cells name. 01/02/2024 is settled by another cell, or by `dayfirst`."""
    short = [match for text in texts if (match := _year_last(text))]
    dayfirst = options.dayfirst
    if dayfirst is None and not options.yearfirst:
        _question_year_last(short)
        dayfirst = _day_comes_first(short, where)
    parts = [_parts(text, bool(dayfirst), bool(options.yearfirst)) for text in texts]
    converted = [
        part for text, part in zip(texts, parts, strict=True) if part and _YEAR_FIRST.fullmatch(text)
    ]
    # A spreadsheet that expects the other order swaps the dates that it can read, and leaves the rest as text.
    left = short and all(max(int(match[1]), int(match[2])) > 12 for match in short)
    if left and converted and all(day <= 12 for _, _, day in converted) and not options.yearfirst:
        warn(
            f"At {where(short[0][0])}, {short[0][0]} is written unlike the dates up to the 12th of a month. A "
            "spreadsheet may have swapped day and month in those. Check them against the original, and write all alike."
        )
    years = {year for year, _, _ in filter(None, parts)}
    full = full_years({year for year in years if year < 100}, options, {y for y in years if y >= 100})
    days = []
    for text, part in zip(texts, parts, strict=True):
        year, month, day = part or (1, 0, 0)
        try:
            days.append(datetime.date(full.get(year, year), month, day))
        except ValueError:
            raise DataError(
                f"At {where(text)}, {text[:40]!r} is not a date. Write it as 2024-01-31, or set its row aside "
                "with skip_lines=."
            ) from None
    return days


def _question_year_last(short: Sequence[re.Match[str]]) -> None:
    """21-05-14 can be read from either end. Years follow one another, and days are scattered."""
    first, month, last = ({int(match[place]) for match in short} for place in (1, 2, 3))
    if len(first) > 1 and max(month) <= 12 and min(last) > 0 and max(last) <= 31 and len(short[0][1]) == 2:
        scattered = max(last) - min(last) >= max(len(last) + 2, 2 * len(first))
        if max(first) > 31 or (max(first) - min(first) < len(first) and (scattered or "-" in short[0][0])):
            warn(
                f"Dates such as {short[0][0]} are read with the year last. If it comes first, give yearfirst=True; "
                "if not, give dayfirst=True or dayfirst=False."
            )


def _day_comes_first(short: Sequence[re.Match[str]], where: Where) -> bool:
    for place, first in ((1, "day"), (2, "month")):
        if telling := next((match[0] for match in short if int(match[place]) > 12), None):
            note(f"Dates are read with the {first} first, because of {telling}.")
            return place == 1
    if unclear := next((match[0] for match in short if int(match[1]) != int(match[2])), None):
        raise DataError(
            f"At {where(unclear)}, the date {unclear!r} may have the day or the month first. Give "
            "dayfirst=True or dayfirst=False."
        )
    return True


def _parts(text: str, dayfirst: bool, yearfirst: bool) -> tuple[int, int, int] | None:
    """The year as it is written, the month and the day."""
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in match.groups() if part)
    elif match := _year_last(text):
        first, second, year = map(int, match.groups())
        month, day = (second, first) if dayfirst else (first, second)
        if yearfirst and len(match[3]) == 2:
            year, month, day = first, second, year
    elif is_date(text):
        numbers = re.findall(r"\d+", _CLOCK.sub("", text)) + YEAR.findall(text[-5:])
        if len(numbers) < 2 or max(map(len, numbers[:2])) > 4:
            return None
        day, year = map(int, numbers[1::-1] if len(numbers[0]) == 4 else numbers[:2])
        month = _month_in(text)
    else:
        return None
    return year, month, day


def full_years(short: Collection[int], options: Options, beside: Collection[int] = ()) -> dict[int, int]:
    """Years of two digits, near the years of four that stand `beside` them or in `occasions`."""
    if not short:
        return {}
    named = [str(label)[:4] for label in (() if options.occasions is None else options.occasions)]
    known = [*beside, *(int(label) for label in named if YEAR.fullmatch(label))]
    if options.century is not None:
        first = options.century + first_of_stretch(short)
    else:
        first = round(statistics.median(known)) - 50 if known else _FIRST_YEAR
    full = {year: first + (year - first) % 100 for year in short}
    earliest, latest = min(full.values()), max(full.values())
    said = f"Years of two digits are read as {earliest} to {latest}."
    if options.century is None and not known and latest > datetime.date.today().year + 1:
        warn(f"{said} If the study began in the last century, give century=1900, and if not, century=2000.")
    else:
        note(said if options.century is not None else f"{said} century= gives the first one another century.")
    return full


def first_of_stretch(short: Collection[int]) -> int:
    """On the circle of a hundred years, the one that follows the longest gap."""
    years = sorted(set(short))
    gaps = [(year - before) % 100 for before, year in zip(years[-1:] + years, years, strict=False)]
    return years[gaps.index(max(gaps))]


def numbers_in_order(digits: Sequence[str], options: Options, name: str, are_years: bool) -> list[int]:
    """Numbered occasions. 98, 99, 00, 01 are years, and not the last two first."""
    numbers = [int(text) for text in digits]
    if not 0 <= min(numbers) <= max(numbers) < 100:
        return numbers
    wraps = first_of_stretch(numbers) > min(numbers) and min(numbers) + 100 - max(numbers) <= 10
    wraps = wraps and max((number - first_of_stretch(numbers)) % 100 for number in numbers) < 75
    padded = all(len(text) == 2 for text in digits)
    if options.century is not None or (wraps and (padded or are_years)):
        full = full_years(set(numbers), options)
        return [full[number] for number in numbers]
    if wraps and options.occasions is None:
        warn(
            f"In {name}, occasion {min(numbers)} comes before {max(numbers)}. If these are years of two digits, "
            "give century=1900."
        )
    return numbers


def _season_start(text: str) -> int | None:
    if (match := _SEASON.fullmatch(text)) and (int(match[3]) - int(match[2])) % 100 == 1:
        return int(match[2])
    return None


def seasons(texts: Sequence[str], options: Options) -> list[Season] | None:
    """2001/02, 2002-2003 or winter 03/04; None unless each cell is one."""
    starts = [start for text in texts if (start := _season_start(text)) is not None]
    if len(starts) < len(texts) or len({re.split(r"\d", text)[0].strip().casefold() for text in texts}) != 1:
        return None
    full = full_years({year for year in starts if year < 100}, options, [y for y in starts if y >= 100])
    found = [Season(full.get(year, year)) for year in starts]
    for season, text in zip(found, texts, strict=True):
        season.text = text
    return found


def serial_days(texts: Sequence[str]) -> list[datetime.date] | None:
    """The days that a spreadsheet's numbers stand for; None unless each cell is one."""
    matches = [match for text in texts if (match := _SERIAL.fullmatch(text))]
    if len(matches) < len(texts):
        return None
    return [datetime.date(1899, 12, 30) + datetime.timedelta(int(match[1])) for match in matches]


def time_of_day(text: str) -> float:
    """As a share of the day."""
    if serial := _SERIAL.fullmatch(text):
        return float(f"0.{serial[2] or 0}")
    if not (clock := _CLOCK.search(text)):
        return 0
    hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else int(clock[1])
    return (hour + int(clock[2]) / 60 + int(clock[3] or 0) / 3600) / 24
