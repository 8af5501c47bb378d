"""A column of text as numbers, counts, labels or dates, in the spellings that people use."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.data.codes import MISSING_WORDS, Place
from multievent.data.reading.checks.levels import misspelt
from multievent.data.reading.notes import few, warn
from multievent.data.reading.times import are_times, is_date
from multievent.errors import DataError
from multievent.files import needs_protection

_GAPS = MISSING_WORDS | {".", "?", "-", "–", "—", "na", "null", "None"}
_TRUTHS = {"true": True, "false": False}
NUMBER = re.compile(r"[-+−–]?(?:[0-9]+(?:[.,' ’][0-9]+)*[.,]?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_THOUSANDS = re.compile(r"[.,][0-9]{3}$", re.MULTILINE)
_GROUPED = {
    point: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{other}' ’][0-9]{{3}})+(?:[{point}][0-9]*)?")
    for point, other in (".,", ",.")
}
# In any language: #REF!, #WERT!, #¿NOMBRE?, and LibreOffice's Err:502. #N/A is a usual way to write a gap.
_ERROR = re.compile(r"^(?:#[^\s\d]\S{0,20}[!?]|#{3,}|#NV|#N/[BD]|Err:\d{3})$", re.MULTILINE)
_FILLERS = frozenset({"-99", "-999", "-9999", "-99999", "9999", "99999"})
_SAMPLE = 200
_NO_COUNT = "If the column is no count of animals, give count=False."


def is_gap(text: str) -> bool:
    return text in _GAPS or (text.startswith(("#", "Err:")) and bool(_ERROR.fullmatch(text)))


def looks_typed(text: str) -> bool:
    """Whether this text, standing bare in a cell, would be read as something else than text."""
    return is_gap(text) or text.lower() in _TRUTHS or bool(NUMBER.fullmatch(text))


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
    meant: frozenset[str] = frozenset()  # values that the caller has vouched for
    exact: frozenset[str] = frozenset()  # cells that were numbers already, whatever the decimal mark

    def with_cells(self, texts: Sequence[str] | np.ndarray, index: np.ndarray, **changes: Any) -> "Column":
        """The column whose rows hold `texts[index]`."""
        if texts is self.values and index is self.index:
            return self
        merged, distinct = pd.factorize(np.array(texts, object))
        index, used = pd.factorize(merged[index])
        return replace(self, index=index, values=distinct[used].tolist(), **changes)

    def take(self, rows: np.ndarray) -> "Column":
        original = None if self.original is None else self.original.iloc[rows]
        return self.with_cells(
            self.values, self.index[rows], place=lambda row: self.place(rows[row]), original=original
        )

    @cached_property
    def joined(self) -> str:
        """Each distinct cell on a line, so that one search covers them all."""
        text = "\n".join(self.values)
        broken = text.count("\n") >= len(self.values)
        return "\n".join(value.replace("\n", " ") for value in self.values) if broken else text

    @cached_property
    def sample(self) -> list[str]:
        """Some distinct cells that are no gaps."""
        spaced = self.values[:: len(self.values) // _SAMPLE + 1]
        return [unprotect(value)[:100] for value in spaced if not is_gap(value)]

    def mostly(self, holds: Callable[[str], object]) -> bool:
        return sum(bool(holds(value)) for value in self.sample) > 0.8 * len(self.sample)

    def holds_dates(self) -> bool:
        return self.mostly(is_date)

    def holds_times(self) -> bool:
        return are_times(self.sample)

    def rows_of(self, value: str) -> np.ndarray:
        return np.flatnonzero(self.index == self.values.index(value))

    def places(self, rows: np.ndarray, most: int = 5) -> str:
        """As in "lines 4, 7 and 12"."""
        if not len(rows):
            return ""
        kind = self.place(int(rows[0])).split()[0]
        numbers = [self.place(int(row)).split()[-1] for row in rows[:most]]
        return f"{kind}{'s' * (len(rows) > 1)} {few(numbers, most, len(rows))}"

    @cached_property
    def errors(self) -> list[str]:
        """What a spreadsheet shows where its formula failed."""
        found = _ERROR.findall(self.joined) if "#" in self.joined or "Err:" in self.joined else []
        return [value for value in found if value in self.values and value not in self.meant]

    def refuse_errors(self) -> None:
        for value in self.errors:
            raise DataError(
                f"At {self.where(value)}, the cell holds a spreadsheet's error, {value}. Mend it there, say what "
                "it stands for with relabel=, or set its row aside with skip_lines=."
            )

    def warn_of_errors(self) -> None:
        if self.errors:
            rows = np.flatnonzero(np.isin(self.index, [self.values.index(value) for value in self.errors]))
            warn(
                f"At {self.places(rows)}, column {self.name} holds a spreadsheet's error, {few(self.errors)}, which "
                "is read as a gap. Mend it there, or say what it stands for with relabel=."
            )

    def question_levels(self) -> None:
        names = len(self.values) >= max(0.8 * len(self.index), 4) and self.mostly(re.compile(r"\d").search)
        if names or len(self.values) > 1000:
            return
        rows = dict(zip(self.distinct_text(), np.bincount(self.index).tolist(), strict=False))
        slips = misspelt({level: n for level, n in rows.items() if not is_gap(level)})
        if slips := {rare: usual for rare, usual in slips.items() if not self.meant & {rare, usual}}:
            texts = self.distinct_text()
            shown = [
                f"{rare!r} ({self.places(np.flatnonzero(self.index == texts.index(rare)), 3)}) beside {usual!r}"
                for rare, usual in list(slips.items())[:4]
            ]
            changes = dict(list(slips.items())[:12])
            remedy = f"relabel={{{self.name}: {changes}}}" if self.name[0] in "'\"" else "relabel="
            warn(
                f"Column {self.name} has labels that differ only in letter case or spelling, and are different "
                f"levels: {few(shown, 4, len(slips))}. If they are one, give {remedy}; if not, relabel a level "
                "as itself."
            )

    def where(self, value: str) -> str:
        return f"{self.place(int(np.argmax(self.index == self.values.index(value))))}, column {self.name}"

    def distinct_text(self) -> list[str]:
        protected = "'" in self.joined or '="' in self.joined or self.original is not None
        return [unprotect(value) for value in self.values] if protected else self.values

    def text(self) -> np.ndarray:
        return np.array([unprotect(value) for value in self.values], object)[self.index]

    def labels(self) -> np.ndarray:
        self.warn_of_errors()
        self.question_levels()
        gaps = MISSING_WORDS.union(self.errors)
        labels = [np.nan if value in gaps else unprotect(value) for value in self.values]
        return np.array(labels, object)[self.index]

    def numbers(self, *, counting: bool = False) -> np.ndarray:
        """The cells as numbers, with NaN for gaps."""
        if self.decimal != "," and not counting:
            try:
                quick = np.array(self.values, dtype=float)
                if np.isfinite(quick).all() and "_" not in "".join(self.values):
                    self._question_thousands(quick)
                    return quick[self.index]
            except ValueError:
                pass
        point = self.decimal or self._decimal_mark(counting)
        numbers = np.array([self._number(value, point) for value in self.values], float)
        self._question_thousands(numbers)
        return numbers[self.index]

    def _question_thousands(self, numbers: np.ndarray) -> None:
        """1.375 was read as a fraction or as thousands, and is out of all proportion to the other cells."""
        if not _THOUSANDS.search(self.joined, 0, 20_000):
            return
        sizes = np.abs(numbers[:1000])
        either = np.array(
            [bool(_EITHER_WAY.fullmatch(x)) and x not in self.exact for x in self.values[:1000]]
        )
        others = sizes[~either & (sizes > 0)] if len(sizes) else sizes
        if self.decimal is None and either.any() and len(others):
            first = int(np.argmax(either))
            whole = (others % 1 == 0).all() and others.min() >= 100
            if sizes[either].min() > max(100 * others.max(), 999) or (
                whole and others.min() > 20 * np.median(sizes[either])
            ):
                warn(
                    f"At {self.where(self.values[first])}, {self.values[first]!r} is read as {numbers[first]:g}, "
                    f"beside numbers such as {others[0]:g}. Correct the cell, or give the decimal mark with decimal=."
                )

    def _number(self, value: str, point: str) -> float:
        if is_gap(value):
            return np.nan
        if value in self.exact:
            return float(value)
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
        marked = [value for value in self.values if ("," in value or "." in value) and not is_gap(value)]
        marked = [value for value in marked if value not in self.exact]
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

    def _question_fillers(self) -> None:
        """-999 among masses is a gap."""
        for filler in sorted(_FILLERS.intersection(self.values) - self.meant):
            others = np.abs(self.numbers()[self.index != self.values.index(filler)])
            if (others < abs(int(filler)) / 3).any() and not (others >= abs(int(filler)) / 3).any():
                warn(
                    f"At {self.places(self.rows_of(filler))}, column {self.name} holds {filler}, far from its other "
                    f"numbers. If that stands for a gap, give relabel={{{self.name}: {{{filler!r}: 'NA'}}}}."
                )

    def counts(self, rows: np.ndarray | None = None) -> np.ndarray:
        if rows is not None:
            return self.take(rows).counts()
        if self.original is not None and self.original.dtype.kind in "iuf":
            return self.original.to_numpy(float, na_value=np.nan)
        self.refuse_errors()
        for value in (
            value for value in self.values[:1000] if not is_gap(value) and not NUMBER.fullmatch(value)
        ):
            raise DataError(
                f"At {self.where(value)}, the count {value[:40]!r} is not a number. Correct it; or if the column "
                "is no count, name it in covariates=."
            )
        counts = self.numbers(counting=True)
        if (wrong := counts != np.round(counts)).any():
            value = self.values[self.index[np.argmax(wrong)]]
            raise DataError(
                f"At {self.where(value)}, the count {value!r} is not a whole number of animals. Correct it, "
                "or name the column in covariates= if it is not a count."
            )
        limits.require_within(np.abs(counts).sum(), limits.ANIMALS, "animals", _NO_COUNT)
        return counts

    def typed(self) -> Any:
        """A covariate: numbers if every cell is one, true and false, or else labels."""
        if self.original is not None:
            if self.original.dtype.kind == "O":
                self.question_levels()
            return self.original
        if self.values and all(value.lower() in _TRUTHS for value in self.values):
            return np.array([_TRUTHS[value.lower()] for value in self.values])[self.index]
        words = [value for value in self.values if not NUMBER.fullmatch(value) and not is_gap(value)]
        dotted = any(value.count(".") == 2 and is_date(value) for value in self.values[:20])
        if not words and not dotted:
            self.warn_of_errors()
            self._question_fillers()
            return whole_if_possible(self.numbers())
        if words and len(self.values) > 3 * len(words):
            warn(
                f"At {self.where(words[0])}, {words[0][:40]!r} is not a number, so the whole column is read "
                "as labels. If the column is a measurement, correct the cell, or give its value with relabel=."
            )
        return self.labels()


def whole_if_possible(numbers: np.ndarray) -> np.ndarray:
    whole = (np.abs(numbers) < 2**53).all() and (numbers == np.round(numbers)).all()
    return numbers.astype(np.int64) if whole else numbers
