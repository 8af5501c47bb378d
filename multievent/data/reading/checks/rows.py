"""Rows of totals, means or units, which would be read as animals; and slips among the codes."""

import re
from collections.abc import Sequence

import numpy as np

from multievent.data.codes import MISSING_WORDS, UNSAMPLED, Place, code_text
from multievent.data.reading.notes import few, warn
from multievent.data.reading.options import plain
from multievent.data.reading.table import Table
from multievent.data.reading.times import is_date
from multievent.data.reading.values import NUMBER, Column, is_gap
from multievent.errors import DataError

_TOTALS = ("total", "totals", "sum", "grandtotal")
_SUBTOTAL = re.compile(r"^.{0,30}\b(?:sub)?totals?\b.{0,30}$", re.IGNORECASE | re.MULTILINE)
_SLIP = re.compile(r"[Ool]|(?=.*[0-9]).*[^\w+-].*", re.DOTALL)
_AT_THE_TOP, _AT_THE_END, _SAMPLE, _MOST_COLUMNS = 2, 4, 100, 200


def question_rows(table: Table) -> None:
    n_rows, columns = table.n_rows, [table.columns[place] for place in table.kept[:_MOST_COLUMNS]]
    if n_rows < 2 or not columns:
        return
    first, last = columns[0], next(filter(None, _cells(columns, n_rows - 1)), "")
    if table.lines is not None and plain(last).rstrip(":") in _TOTALS:
        raise DataError(
            f"Line {table.lines[-1]} holds totals, not an animal. Set it aside with skip_lines=[{table.lines[-1]}]."
        )
    ends = sorted({*range(min(_AT_THE_TOP, n_rows)), *range(max(n_rows - _AT_THE_END, 0), n_rows)})
    sample = np.unique(np.linspace(0, n_rows - 1, _SAMPLE).astype(int))
    sample = sample[~np.isin(sample, ends)] if n_rows > 12 else sample
    odd = {row for row in ends if _adds_up(columns, row) or _is_foreign(columns, row, sample[sample != row])}
    if "total" in first.joined.lower():
        labelled = np.isin(first.index, [k for k, value in enumerate(first.values) if _SUBTOTAL.match(value)])
        odd |= set(np.flatnonzero(labelled).tolist()) if 4 * labelled.sum() <= n_rows else set()
    if rows := sorted(odd):
        shown = " ".join(filter(None, _cells(columns, rows[0])))[:60]
        warn(
            f"Totals, units or a remark seem to stand at {first.places(np.array(rows))} ({shown}), and are read as "
            f"an animal. Set them aside with skip_lines={table.numbers(rows[:100])}."
        )


def _cells(columns: Sequence[Column], row: int) -> list[str]:
    return [column.values[column.index[row]] for column in columns]


def _adds_up(columns: Sequence[Column], row: int) -> bool:
    """Whether the row holds the sums, or the numbers of sightings, of the rows above it (at the top: below)."""
    pairs = zip(columns, _cells(columns, row), strict=True)
    coded = [
        (c, int(cell)) for c, cell in pairs if cell.isdecimal() and len(cell) < 9 and len(c.values) <= 30
    ]
    others = slice(1, None) if row == 0 else slice(row)
    if len(coded) < 2 or max(cell for _, cell in coded) < 2:
        return False
    # A word among numbered rings needs less proof.
    own, other = (any(map(str.isdigit, columns[0].values[columns[0].index[k]])) for k in (row, int(row == 0)))
    few_sums = sorted(cell for _, cell in coded)[-2] < 2 or len(columns[0].index[others]) < 3
    if few_sums and (own or not other):
        return False
    matched, highest = [], 0
    for column, cell in coded:
        if cell < 100 and np.count_nonzero(column.index[others][:5000] != column.index[row]) > 4900:
            continue  # too small for so many rows
        times = np.bincount(column.index[others], minlength=len(column.values))
        numbers = np.array([int(x) if x.isdecimal() and len(x) < 9 else 0 for x in column.values])
        seen = np.array([x not in ("0", UNSAMPLED) and x not in MISSING_WORDS for x in column.values])
        if cell in (times @ numbers, times @ seen):
            matched.append(cell)
            highest = max(highest, numbers[times > 0].max(), 1)
    labelled = not _cells(columns, row)[0].isdecimal()
    enough = len(matched) > 0.75 * len(coded) and np.count_nonzero(matched) >= (2 if labelled else 3)
    # Two rows of a small study can add up to a third by chance, but hardly to a code that none of them has.
    return bool(enough) and (
        max(matched) > highest or (len(matched) >= 3 and len(columns[0].index[others]) >= 5)
    )


def _is_foreign(columns: Sequence[Column], row: int, others: np.ndarray) -> bool:
    """Whether most of the row's cells are unlike the codes, numbers or dates in their columns."""
    # Most rows are soon cleared: their cells are those of other rows, or digits in a column of many values.
    common = sum(
        cell != ""
        and ((cell[0].isdigit() and len(column.values) > 12) or column.index[row] in column.index[others])
        for column, cell in zip(columns, _cells(columns, row), strict=True)
    )
    if common > 0.6 * len(columns):
        return False
    usual = [{column.values[k] for k in column.index[others].tolist()} for column in columns]
    of_codes = [
        "0" in own and len(own) <= 8 and all(len(code_text(x) or "") <= 2 for x in own) for own in usual
    ]
    codes = {
        code_text(x) or "" for own, is_coded in zip(usual, of_codes, strict=True) if is_coded for x in own
    }
    codes |= {"1"}
    plain_codes = all(code.isalnum() or code == UNSAMPLED or code in MISSING_WORDS for code in codes)
    cells, verdicts, many = _cells(columns, row), [], len(others) >= 8 and sum(of_codes) >= 3
    for cell, own, is_coded in zip(cells, usual, of_codes, strict=True):
        values = [value for value in own if not is_gap(value)]
        if is_coded and (code := code_text(cell)):
            # In a small table, any single sign may be a rare code.
            like_one = code == UNSAMPLED or (len(code) == 1 and code.isalnum() and not many)
            verdicts.append(plain_codes and code not in codes and not like_one)
        elif values and not is_gap(cell) and all(NUMBER.fullmatch(x) or is_date(x) for x in values):
            verdicts.append(len(cell) > 0 and not any(map(str.isdigit, cell)))
    remark = len(columns) > 2 and sum(map(bool, cells)) == 1 and " " in cells[0] and "" not in usual[1]
    fewest = 1 if row == 0 and not cells[0] else 2
    return len(others) >= (3 if cells[0] else 2) and (
        remark or sum(verdicts) >= max(fewest, 0.6 * len(verdicts))
    )


def question_codes(events: np.ndarray, codes: Sequence[str], place: Place) -> None:
    """A rare code that looks like a slip for a number: 1?, (1), or the letters O and l."""
    slips = [k for k, code in enumerate(codes) if _SLIP.fullmatch(code)]
    if slips and all(code.isdecimal() for k, code in enumerate(codes) if k not in slips):
        rows = np.flatnonzero(np.isin(events, slips).any(axis=1))
        if 0 < len(rows) <= max(1, len(events) // 20) < len(events) - 2:
            warn(
                f"At {place(int(rows[0]))}, a history holds one of the rare codes "
                f"{few([repr(codes[k][:20]) for k in slips])}, which are read as events of their own. If that is a "
                "slip, correct it, or say what it stands for with relabel=."
            )
