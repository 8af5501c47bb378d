"""Tables for a paper or a spreadsheet, in which labels stay text."""

import os
from numbers import Integral
from typing import Any

import pandas as pd

from multievent.errors import ValuesError
from multievent.files import csv_text, write_atomically
from multievent.report.text import cells_of

# A bracket or a star at the start of a row would be read as part of the \\ before it.
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*`"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def to_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table in full precision, as UTF-8. A label that a spreadsheet would run gets an apostrophe."""
    write_atomically(path, csv_text(flat(table)))


def to_latex(table: pd.DataFrame, *, decimals: int | None = None) -> str:
    """A `tabular` that needs no package. Numbers are rounded as in a printed summary, or to `decimals`."""
    if decimals is not None and (
        isinstance(decimals, bool) or not isinstance(decimals, Integral) or decimals < 0
    ):
        raise ValuesError(f"decimals={decimals!r} must be a whole number, 0 or more.")
    header, rows, numeric = cells_of(flat(table), decimals)
    body = [[_number(cell) if k in numeric else _text(cell) for k, cell in enumerate(row)] for row in rows]
    first, *others = (" & ".join(row) + r" \\" for row in [list(map(_text, header)), *body])
    alignment = "".join("r" if k in numeric else "l" for k in range(len(header)))
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", first, r"\hline", *others, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def flat(table: Any) -> pd.DataFrame:
    """One row of headings, and the index as columns unless it only counts the rows."""
    if not isinstance(table, pd.DataFrame):
        raise ValuesError(f"Expected a table, such as fit.estimates('phi'), not {type(table).__name__}.")
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([" ".join(map(str, parts)).strip() for parts in table.columns], axis="columns")
    only_counts = table.index.names == [None] and table.index.dtype.kind in "iu"
    return table if only_counts else table.reset_index(allow_duplicates=True)


def _text(text: str) -> str:
    return " ".join(text.splitlines()).translate(_ESCAPES).replace("--", "-{}-{}")


def _number(text: str) -> str:
    if text in ("", "-"):
        return "--"
    digits, _, power = text.replace("inf", r"\infty").partition("e")
    return rf"${digits} \times 10^{{{int(power)}}}$" if power else f"${digits}$"
