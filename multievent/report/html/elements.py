"""HTML in which all text is escaped, unless it was itself made here."""

from collections.abc import Collection, Iterable, Sequence
from html import escape

import pandas as pd

from multievent.report.text import cells_of, rows_left_out


class Markup(str):
    """HTML, as opposed to text."""


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else escape(str(part)) for part in parts))


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """`class_` stands for `class`. Empty attributes are left out."""
    listed = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items() if value)
    opening = f"<{name}{listed}>"
    return Markup(opening if name in ("img", "meta") else f"{opening}{joined(children)}</{name}>")


def paragraphs(lines: Iterable[str], class_: str = "") -> Markup:
    return joined(tag("p", line, class_=class_) for line in lines)


def grid(
    header: Sequence[str],
    rows: Sequence[Sequence[str]],
    caption: str = "",
    *,
    numeric: Collection[int] = (),
    kinds: Sequence[str] = (),
    class_: str = "",
) -> Markup:
    """`kinds` gives each row a class."""

    def line(name: str, row: Sequence[str], kind: str = "") -> Markup:
        cells = (tag(name, cell, class_="number" * (k in numeric)) for k, cell in enumerate(row))
        return tag("tr", *cells, class_=kind)

    body = (line("td", row, kind) for row, kind in zip(rows, kinds or [""] * len(rows), strict=True))
    parts = [tag("caption", caption)] * bool(caption) + [
        tag("thead", line("th", header)),
        tag("tbody", *body),
    ]
    return tag("div", tag("table", *parts, class_=class_), class_="wide")


def frame(table: pd.DataFrame, caption: str, most: int) -> Markup:
    shown = table.iloc[:most]
    header, rows, numeric = cells_of(shown)
    kinds = list(map(str, shown["status"])) if "status" in shown else []
    more = [rows_left_out(table, most)] * (len(table) > most)
    return joined([grid(header, rows, caption, numeric=numeric, kinds=kinds), paragraphs(more, "note")])
