"""A column of text as numbers, counts, labels or dates, in the spellings that people use."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.data.codes import MISSING_WORDS, Place
from multievent.data.reading.notes import warn
from multievent.errors import DataError
from multievent.files import needs_protection

_GAPS = MISSING_WORDS | {
    ".",
    "?",
    "-",
    "–",
    "—",
    "na",
    "null",
    "None",
    "#DIV/0!",
    "#VALUE!",
    "#REF!",
    "#NUM!",
}
_TRUTHS = {"true": True, "false": False}
NUMBER = re.compile(r"[-+−–]?(?:[0-9]+(?:[.,' ’][0-9]+)*[.,]?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = {
    point: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other}' ’][0-9]{{3}})+(?:[{point}][0-9]*)?")
    for point, other in (".,", ",.")
}
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T]\d\d?:.*)?|(19\d\d|20\d\d)(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)(?:,? \d\d?:.*)?")
MONTH = re.compile(
    r"(?<![a-z])(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
    r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?(?![a-z])",
    re.IGNORECASE,
)


def looks_typed(text: str) -> bool:
    """Whether this text, standing bare in a cell, would be read as something else than text."""
    return text in _GAPS or text.lower() in _TRUTHS or bool(NUMBER.fullmatch(text))


def unprotect(text: str) -> str:
    """A cell without the apostrophe, ="..." or single quotes that keep it text in a spreadsheet."""
    if text.startswith("'"):
        if needs_protection(text[1:]) or (len(text) > 1 and looks_typed(text[1:])):
            return text[1:]
        if len(text) > 2 and text.endswith("'"):
            return text[1:-1]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


@dataclass(frozen=True)
class Column:
    """Each distinct cell once, so that a million rows cost little more than their vocabulary."""

    name: str
    index: np.ndarray
    values: list[str]
    place: Place
    decimal: str | None = None
    usual_decimal: str | None = None  # what the file's separator suggests
    original: pd.Series | None = None  # the column of a DataFrame, whose type is known

    def where(self, value: str) -> str:
        return f"{self.place(int(np.argmax(self.index == self.values.index(value))))}, column {self.name}"

    def text(self) -> np.ndarray:
        return np.array([unprotect(value) for value in self.values], object)[self.index]

    def labels(self) -> np.ndarray:
        labels = [np.nan if value in MISSING_WORDS else unprotect(value) for value in self.values]
        return np.array(labels, object)[self.index]

    def numbers(self, *, counting: bool = False) -> np.ndarray:
        """The cells as numbers, with NaN for gaps."""
        if self.decimal != "," and not counting:
            try:
                quick = np.array(self.values, dtype=float)
                if np.isfinite(quick).all() and "_" not in "".join(self.values):
                    return quick[self.index]
            except ValueError:
                pass
        point = self.decimal or self._decimal_mark(counting)
        return np.array([self._number(value, point) for value in self.values], float)[self.index]

    def _number(self, value: str, point: str) -> float:
        if value in _GAPS:
            return np.nan
        text = value.replace("−", "-").replace("–", "-")
        if _GROUPED[point].fullmatch(text):
            text = "".join(sign for sign in text if sign in "+-" or sign == point or sign.isdigit())
        try:
            if NUMBER.fullmatch(text) and (point == "." or "." not in text):
                number = float(text.replace(point, "."))
                if np.isfinite(number):
                    return number
        except ValueError:
            pass
        raise DataError(
            f"At {self.where(value)}, {value[:40]!r} is not a number (with {point!r} as the decimal mark). "
            "Correct it, or give decimal=."
        )

    def _decimal_mark(self, counting: bool) -> str:
        marked = [value for value in self.values if ("," in value or "." in value) and value not in _GAPS]
        for value in marked:
            if not _EITHER_WAY.fullmatch(value):
                last = max(".,", key=value.rfind)
                return last if value.count(last) == 1 else ".,".replace(last, "")
        commas = [value for value in marked if "," in value]
        if not marked or not (commas or counting):
            return "."
        if self.usual_decimal and not counting:
            return self.usual_decimal
        value = (commas or marked)[0]
        raise DataError(
            f"At {self.where(value)}, {value!r} may have a decimal mark or a thousands separator. Give the "
            "decimal mark: decimal='.' or decimal=','."
        )

    def counts(self) -> np.ndarray:
        if self.original is not None and self.original.dtype.kind in "iuf":
            return self.original.to_numpy(float, na_value=np.nan)
        counts = self.numbers(counting=True)
        if (wrong := counts != np.round(counts)).any():
            value = self.values[self.index[np.argmax(wrong)]]
            raise DataError(
                f"At {self.where(value)}, the count {value!r} is not a whole number of animals. Correct it, "
                "or name the column in covariates= if it is not a count."
            )
        limits.require_within(np.abs(counts).sum(), limits.ANIMALS, "animals", "Is the count column right?")
        return counts

    def typed(self) -> Any:
        """A covariate: numbers if every cell is one, true and false, or else labels."""
        if self.original is not None:
            return self.original
        if self.values and all(value.lower() in _TRUTHS for value in self.values):
            return np.array([_TRUTHS[value.lower()] for value in self.values])[self.index]
        words = [value for value in self.values if value not in _GAPS and not NUMBER.fullmatch(value)]
        dotted = any(value.count(".") == 2 and is_date(value) for value in self.values[:20])
        if not words and not dotted:
            return whole_if_possible(self.numbers())
        if words and len(self.values) > 3 * len(words):
            warn(
                f"At {self.where(words[0])}, {words[0][:40]!r} is not a number, so the whole column is read "
                "as labels. Correct the cell if the column is a measurement."
            )
        elif len(words) < 100 and len({word.casefold() for word in words}) < len(words):
            warn(f"Column {self.name} has labels that differ only in letter case. They are different groups.")
        return self.labels()


def whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers


def is_date(text: str) -> bool:
    if _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text):
        return True
    return len(text) < 50 and bool(MONTH.search(text)) and len(re.findall(r"\d+", text)) >= 2


def dates(texts: Sequence[str], dayfirst: bool | None, where: Callable[[str], str]) -> list[datetime.date]:
    """The days that these cells name. 01/02/2024 is settled by another cell, or by `dayfirst`."""
    short = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    if dayfirst is None:
        unclear = [match[0] for match in short if int(match[1]) != int(match[2])]
        dayfirst = any(int(match[1]) > 12 for match in short)
        if unclear and not dayfirst and not any(int(match[2]) > 12 for match in short):
            raise DataError(
                f"At {where(unclear[0])}, the date {unclear[0]!r} may have the day or the month first. Give "
                "dayfirst=True or dayfirst=False."
            )
    days = []
    for text in texts:
        try:
            days.append(_date(text, dayfirst))
        except (ValueError, OverflowError):
            raise DataError(
                f"At {where(text)}, {text[:40]!r} is not a date. Write it as 2024-01-31."
            ) from None
    return days


def _date(text: str, dayfirst: bool) -> datetime.date:
    if match := _YEAR_FIRST.fullmatch(text):
        return datetime.date(*(int(part) for part in match.groups() if part))
    if match := _YEAR_LAST.fullmatch(text):
        form = ("%d %m " if dayfirst else "%m %d ") + ("%Y" if len(match[3]) == 4 else "%y")
        return datetime.datetime.strptime(" ".join(match.groups()), form).date()
    if not is_date(text):
        raise ValueError(text)
    return pd.Timestamp(text).date()
