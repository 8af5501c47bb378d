"""Tables as text, with numbers that read evenly down a column."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

_OWN_FORMS = {"rhat": ".3f", "ess": ".0f", "ess_tail": ".0f", "overlap": ".2f"}
_ON_ONE_SCALE = ("estimate", "se", "lower", "upper", "median", "mode", "hpd_lower", "hpd_upper", "mcse")
_MOST_DECIMALS, _HUGE = 7, 1e9


class Cells(NamedTuple):
    """A table in words. `numeric` are the positions of the columns of numbers."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[int]


def grid(rows: Sequence[Sequence[str]], right: Collection[int] = ()) -> str:
    """Aligned columns, indented. Those in `right` are aligned as numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

    def line(row: Sequence[str]) -> str:
        cells = (
            c.rjust(w) if k in right else c.ljust(w) for k, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        return "  ".join(["", *cells]).rstrip()

    return "\n".join(map(line, rows))


def counted(n: float, noun: str) -> str:
    return f"{n:,.0f} {noun}{'s' * (n != 1)}"


def number(value: Any) -> str:
    if pd.isna(value):
        return "-"
    if abs(value) >= 1e9 or 0 < abs(value) < 5e-4:
        return f"{value:.3g}"
    return f"{value:.2f}" if abs(value) >= 100 else f"{value:.4f}"


def cells_of(table: pd.DataFrame, decimals: int | None = None) -> Cells:
    """Columns before `estimate` are labels. From there on, all the numbers of a column have one form."""
    names = list(map(str, table.columns))
    first_result = names.index("estimate") if "estimate" in names else 0
    shared = _form(table["estimate"], table) if "estimate" in names else ""
    columns = []
    for k, (name, (_, column)) in enumerate(zip(names, table.items(), strict=True)):
        if k < first_result or column.dtype.kind != "f":
            columns.append(list(map(_label, column)))
            continue
        form = shared if shared and name in _ON_ONE_SCALE else _form(column)
        form = form if decimals is None else f".{decimals}f"
        form = ".2e" if (column[np.isfinite(column)].abs() >= _HUGE).any() else _OWN_FORMS.get(name, form)
        columns.append(["-" if pd.isna(value) else format(value, f"z{form}") for value in column])
    numeric = [k for k, kind in enumerate(table.dtypes) if kind.kind in "iuf"]
    return Cells(names, list(map(list, zip(*columns, strict=True))), numeric)


def table_text(table: pd.DataFrame, most: int | None = None) -> str:
    header, rows, numeric = cells_of(table.iloc[:most])
    return grid([header, *rows], numeric) + f"\n  {rows_left_out(table, most)}".rstrip()


def rows_left_out(table: pd.DataFrame, most: int | None) -> str:
    return "" if most is None or len(table) <= most else f"... and {counted(len(table) - most, 'more row')}"


def _label(value: Any) -> str:
    return (
        ""
        if value is None or pd.isna(value) is True
        else f"{value:.6g}"
        if isinstance(value, float)
        else str(value)
    )


def _form(values: pd.Series, table: pd.DataFrame | None = None) -> str:
    """4 decimals, or 2 from 100 up; more if a standard error (or else a value) would have under two digits."""
    sizes = np.abs(values.to_numpy(float, na_value=np.nan))
    finest = sizes
    if table is not None and "se" in table:
        errors = table["se"].to_numpy(float, na_value=np.nan)
        finest = np.where(errors > 0, errors, sizes)
    if table is not None and "status" in table:  # the digits of these are the optimiser's noise
        finest = finest[~table["status"].isin(["boundary", "redundant"]).to_numpy()]
    decimals = 2 if sizes[np.isfinite(sizes)].max(initial=0) >= 100 else 4
    if len(finest := finest[np.isfinite(finest) & (finest > 0)]):
        decimals = max(decimals, 1 - int(np.floor(np.log10(finest.min()))))
    return f".{decimals}f" if decimals <= _MOST_DECIMALS else ".3e"
