"""Plain-text tables."""

from collections.abc import Collection, Sequence
from typing import Any

import pandas as pd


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


def table_text(table: pd.DataFrame, most: int | None = None) -> str:
    """Columns from `estimate` on are results, with fixed decimals; those before it are labels."""
    shown, names = table if most is None else table.head(most), list(map(str, table.columns))
    first_result = names.index("estimate") if "estimate" in names else 0
    numeric = [k for k, kind in enumerate(table.dtypes) if kind.kind in "iuf"]

    def cell(k: int, value: Any) -> str:
        if isinstance(value, float):
            return number(value) if k >= first_result else f"{value:.6g}"
        return "" if value is None else str(value)

    rows = [[cell(k, value) for k, value in enumerate(row)] for row in shown.itertuples(index=False)]
    more = f"\n  ... and {len(table) - len(shown):,} more rows" if len(shown) < len(table) else ""
    return grid([names, *rows], numeric) + more
