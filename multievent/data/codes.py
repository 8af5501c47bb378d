"""Histories as text or arrays, to and from the matrix of indices into a tuple of event codes."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from multievent import limits
from multievent.errors import DataError

UNSAMPLED = "."
NOT_SEEN = "0"
MISSING_WORDS = frozenset({"", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "<NA>", "NULL"})
MOST_CODES = np.iinfo(np.int16).max
_SCIENTIFIC = re.compile(r"\d(?:[.,]\d+)?[Ee]\+\d+")
_WHOLE_WITH_DECIMALS = re.compile(r"(\d+)(?:[.,]0+|(?:[.,]0+)?[Ee]\+0+)")
_SPREADSHEET_REMEDY = "Format the column as text and enter the histories again, from the original file."

Place = Callable[[int], str]
Coded = tuple[np.ndarray, tuple[str, ...]]


def record_number(record: int) -> str:
    return f"record {record + 1}"


def encode(histories: Any, place: Place = record_number, missing: str | None = None) -> Coded:
    """Strings, lists of codes or a table, as (events, codes). `missing` is the code of an empty cell."""
    if isinstance(histories, pd.DataFrame):
        return encode_columns([column for _, column in histories.items()], place, missing)
    if isinstance(histories, np.ndarray) and histories.ndim == 2:
        return encode_columns(list(histories.T), place, missing)
    if isinstance(histories, str):
        histories = [histories]
    try:
        rows = list(histories)
    except TypeError:
        raise DataError("Histories are a list of strings such as '0110', or a table of codes.") from None
    if all(isinstance(row, str) for row in rows):
        return encode_strings(rows, place, missing)
    for record, row in enumerate(rows):
        if not isinstance(row, str | Sequence | np.ndarray | pd.Series):
            raise DataError(
                f"The history of {place(record)} is {row!r}, not text. As a number, 0011 becomes 11: keep "
                "histories as strings (in pandas, dtype=str), or give each as a list of codes."
            )
    return _encode_lists([split(row) if isinstance(row, str) else row for row in rows], place, missing)


def split(history: str) -> list[str]:
    return history.split(",") if "," in history else history.split() if " " in history else list(history)


def encode_strings(rows: Sequence[str], place: Place, missing: str | None = None) -> Coded:
    if not len(rows):
        return np.zeros((0, 0), np.int16), (NOT_SEEN,)
    joined = "".join(rows)
    if "E+" in joined or "e+" in joined:
        _refuse_scientific(rows, place)
    if "," in joined:
        return _encode_lists([row.split(",") for row in rows], place, missing)
    if " " in joined or "\t" in joined:
        if any(len(row.split()) > 1 for row in rows):
            return _encode_lists([row.split() for row in rows], place, missing)
        return encode_strings([row.strip() for row in rows], place, missing)
    width = _common_length(rows, place)
    narrow = joined.isascii()
    points = np.frombuffer(
        joined.encode("ascii" if narrow else "utf-32-le", "replace"), np.uint8 if narrow else "<u4"
    )
    present = np.zeros(int(points.max()) + 1, bool)
    present[points] = True
    found = [chr(point) for point in np.flatnonzero(present)]
    codes = ordered(found)
    lookup = np.zeros(len(present), np.int16)
    lookup[present] = _indices(found, codes)
    return lookup[points].reshape(len(rows), width), codes


def _refuse_scientific(rows: Sequence[str], place: Place) -> None:
    for record, row in enumerate(rows):
        if _SCIENTIFIC.fullmatch(row):
            raise DataError(
                f"The history at {place(record)} is {row!r}: a spreadsheet has turned it into a number, and "
                f"its digits are lost. {_SPREADSHEET_REMEDY}"
            )


def _common_length(rows: Sequence[Any], place: Place) -> int:
    lengths = np.fromiter(map(len, rows), np.int64, len(rows))
    longest = int(lengths.max())
    limits.require_within(longest, limits.OCCASIONS, "occasions", "Pool neighbouring occasions.")
    if lengths.min() == 0:
        raise DataError(f"The history at {place(int(lengths.argmin()))} is empty. Fill it in or remove it.")
    if lengths.min() == longest:
        return longest
    as_numbers = all(isinstance(row, str) and row.isdigit() and (row == "0" or row[0] != "0") for row in rows)
    usual = longest if as_numbers else int(np.bincount(lengths).argmax())
    odd = int(np.argmax(lengths != usual))
    remedy = (
        f"No history starts with 0: a spreadsheet may have turned 0011 into 11. {_SPREADSHEET_REMEDY}"
        if as_numbers
        else "Every history needs one code for each occasion; write . where an animal was not looked for."
    )
    shown = rows[odd] if isinstance(rows[odd], str) else ",".join(map(str, rows[odd]))
    raise DataError(
        f"The history at {place(odd)} ({shown[:60]}) has {lengths[odd]} occasions, but others have "
        f"{usual}. {remedy}"
    )


def _encode_lists(rows: Sequence[Any], place: Place, missing: str | None) -> Coded:
    _common_length(rows, place)
    return encode_columns(
        [pd.Series(column, dtype=object) for column in zip(*rows, strict=True)], place, missing
    )


def encode_columns(columns: Sequence[Any], place: Place, missing: str | None = None) -> Coded:
    limits.require_within(len(columns), limits.OCCASIONS, "occasions", "Pool neighbouring occasions.")
    events = np.empty((len(columns[0]) if len(columns) else 0, len(columns)), np.int16)
    found: dict[str, int] = {}
    for occasion, column in enumerate(columns):
        try:
            index, values = pd.factorize(column, use_na_sentinel=False)
        except TypeError:
            raise DataError(f"Occasion {occasion + 1} holds cells that are not single codes.") from None
        texts = [code_text(value) or missing for value in values]
        if None in texts:
            raise DataError(
                f"At {place(int(np.argmax(index == texts.index(None))))}, occasion {occasion + 1} is empty "
                "or NA. That may mean 0 (not seen) or . (not looked for): write which, or read the table "
                "with missing='0' or missing='.'."
            )
        numbers = [found.setdefault(str(text), len(found)) for text in texts]
        limits.require_within(len(found), MOST_CODES, "event codes", "Is a covariate among the occasions?")
        events[:, occasion] = np.array(numbers, np.int16)[index]
    codes = ordered(list(found))
    return _indices(list(found), codes)[events], codes


def code_text(value: Any) -> str | None:
    """A cell as an event code, or None if it is empty."""
    text = "" if value is None else str(value).strip()
    if text.lower() in ("true", "false"):
        return "1" if text.lower() == "true" else "0"
    if whole := _WHOLE_WITH_DECIMALS.fullmatch(text):
        return whole[1]
    return None if text in MISSING_WORDS else text


def ordered(found: Sequence[str]) -> tuple[str, ...]:
    """Not seen, then numbers by value, then other codes."""
    codes = set(found) - {UNSAMPLED}
    limits.require_within(len(codes), MOST_CODES, "event codes", "Is this a file of histories?")
    return tuple(sorted(codes, key=lambda c: (c != NOT_SEEN, not c.isdigit(), c.isdigit() * len(c), c)))


def _indices(found: Sequence[str], codes: Sequence[str]) -> np.ndarray:
    index = {code: number for number, code in enumerate(codes)} | {UNSAMPLED: -1}
    return np.array([index[code] for code in found], np.int16)


def decode(events: np.ndarray, codes: Sequence[str]) -> list[str]:
    """Each history as text, with commas if some code is longer than one character."""
    symbols = [*codes, UNSAMPLED]
    if all(len(code) == 1 for code in codes):
        letters = np.ascontiguousarray(np.array(symbols, "U1")[events])
        return letters.view(f"U{events.shape[1]}").ravel().tolist()
    return [",".join(row) for row in np.array(symbols, object)[events].tolist()]


def row_numbers(columns: Sequence[Any], n_rows: int) -> np.ndarray:
    """Equal numbers for equal rows, counting from 0 in order of first appearance."""
    key, span = np.zeros(n_rows, np.int64), 1
    for column in columns:
        index, values = pd.factorize(column, use_na_sentinel=False)
        if span * len(values) >= 2**62:
            key, distinct = pd.factorize(key)
            span = len(distinct)
        key, span = key * len(values) + index, span * len(values)
    return pd.factorize(key)[0]


def pool(columns: Sequence[Any], counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first of each set of equal rows, and the set's total count."""
    numbers = row_numbers(columns, len(counts))
    return np.unique(numbers, return_index=True)[1], np.bincount(numbers, counts).astype(float)
