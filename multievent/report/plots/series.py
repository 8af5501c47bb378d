"""Draws a table of estimates along one of its label columns, with a series for each level of the others."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from multievent.compiler.levels import Levels
from multievent.errors import FitError
from multievent.report.plots.style import COLOURS, GREY, joined_levels, legend, level_text, name_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SERIES = 28
_MARKERS, _DASHES = "oDvP", ("-", "--", "-.", (0, (5, 1, 1, 1, 1, 1)))
_APART = {
    "boundary": ("^", "boundary: no interval"),
    "redundant": ("x", "redundant: not an estimate"),
    "fixed": ("s", "fixed"),
}


class Axis(NamedTuple):
    """`levels` are all that the column could hold, in order: a line breaks at any that its series lacks."""

    column: str
    levels: Sequence[Any]
    ordered: bool
    smooth: bool = False  # the levels are a fine grid

    @property
    def is_numeric(self) -> bool:
        return self.ordered and all(is_number(level) for level in self.levels)

    @property
    def places(self) -> np.ndarray:
        return np.array(self.levels if self.is_numeric else range(len(self.levels)), float)


def is_number(level: Any) -> bool:
    return isinstance(level, Real) and not isinstance(level, bool)


def label_columns(table: pd.DataFrame) -> list[str]:
    return list(table.columns[: list(table.columns).index("estimate")])


def members(level: Any) -> list[Any]:
    return list(level.levels) if isinstance(level, Levels) and level.levels else [level]


def spread(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A row for each of the levels that share one, as in `2..5`."""
    levels = [members(level) for level in table[column]]
    rows = table.iloc[np.repeat(np.arange(len(table)), list(map(len, levels)))].reset_index(drop=True)
    rows[column] = pd.Series([level for own in levels for level in own], dtype=object)
    return rows


def draw_series(ax: "Axes", table: pd.DataFrame, axis: Axis, band: bool) -> list[str]:
    """Only estimable values get an interval or a line. Gives notes on what could not be drawn."""
    from matplotlib.lines import Line2D

    split = [column for column in label_columns(table) if column != axis.column]
    series = _series(table, split)
    if len(series) > _MOST_SERIES:
        raise FitError(
            f"{' and '.join(split)} would give {len(series)} series, more than one plot can tell apart. Choose "
            f"some, as in at={{{split[0]!r}: {members(table[split[0]].iloc[0])[0]!r}}}, or another x."
        )
    places, entries = axis.places, []
    room = 0.0 if band else min(0.12 * len(series), 0.6) * (np.diff(places).min() if len(places) > 1 else 1)
    for k, (key, rows) in enumerate(series.items()):
        shift = room * ((k + 0.5) / len(series) - 0.5)
        line = _draw_one(ax, rows, axis, places + shift, k, band)
        entries += [(line, joined_levels(key))] if split else []
    shown = np.isfinite(table["estimate"].to_numpy(float))
    for status, (marker, meaning) in _APART.items():
        if (table["status"][shown] == status).any():
            entries.append((Line2D([], [], marker=marker, color=GREY, mfc="white", ls="none"), meaning))
    legend(ax, entries, ", ".join(split))
    _mark_axis(ax, axis)
    return [f"{(~shown).sum():,} without a value in this study"] if not shown.all() else []


def _series(table: pd.DataFrame, split: list[str]) -> dict[tuple[Any, ...], pd.DataFrame]:
    rows: dict[tuple[Any, ...], list[int]] = {}
    for row, key in enumerate(table[split].to_numpy(object)):
        rows.setdefault(tuple(None if pd.isna(level) else level for level in key), []).append(row)
    return {key: table.iloc[own] for key, own in rows.items()}


def _draw_one(ax: "Axes", rows: pd.DataFrame, axis: Axis, places: np.ndarray, k: int, band: bool) -> Any:
    position = {level: number for number, level in enumerate(axis.levels)}
    where = np.array([position[level] for level in rows[axis.column]], int)
    rows, where = rows.iloc[np.argsort(where, kind="stable")], np.sort(where)
    x, status = places[where], rows["status"].to_numpy()
    y, lower, upper = (rows[column].to_numpy(float) for column in ("estimate", "lower", "upper"))
    good, colour, lap = status == "estimable", COLOURS[k % len(COLOURS)], k // len(COLOURS)
    bounded = good & np.isfinite(lower) & np.isfinite(upper)
    joinable = axis.ordered and len(set(where)) == len(where)
    joined = joinable & (np.diff(where) == 1) & good[1:] & good[:-1]
    breaks = np.flatnonzero(~joined) + 1
    (line,) = ax.plot(
        *(np.insert(part, breaks, np.nan) for part in (x, np.where(good, y, np.nan))),
        color=colour,
        marker="" if axis.smooth else _MARKERS[(k + lap) % len(_MARKERS)],
        markersize=4.5 if len(places) <= 40 else 2,
        linestyle=_DASHES[lap] if joinable else "none",
        linewidth=1.6 if band else 0.9,
        gid="estimable",
    )
    for run in np.split(np.arange(len(x)), np.flatnonzero(~(joined & bounded[1:] & bounded[:-1])) + 1):
        if band and len(run) > 1:
            ax.fill_between(x[run], lower[run], upper[run], color=colour, alpha=0.18, lw=0, gid="band")
            bounded[run] = False
    if bounded.any():
        ax.vlines(x[bounded], lower[bounded], upper[bounded], color=colour, linewidth=1.3, gid="bars")
    if (endless := good & np.isinf(upper)).any():
        for place, start in zip(x[endless], y[endless], strict=True):
            ax.annotate("∞", (place, start), (0, 6), textcoords="offset points", ha="center", color=colour)
    for name, (marker, _) in _APART.items():
        if (own := status == name).any():
            every = max(own.sum() // 12, 1) if axis.smooth else 1
            ax.plot(
                x[own], y[own], marker, color=colour, mfc="white", ms=7, mew=1.4, markevery=every, gid=name
            )
    return line


def _mark_axis(ax: "Axes", axis: Axis) -> None:
    from matplotlib.ticker import MaxNLocator

    places = axis.places
    if not axis.is_numeric:
        name_ticks(ax, [level_text(level) for level in axis.levels])
        ax.set_xlim(-0.6, len(places) - 0.4)
    elif not axis.smooth and (places % 1 == 0).all():
        ax.update_datalim([(place, 0) for place in places[[0, -1]]], updatey=False)  # series are shifted
        ax.autoscale_view()
        ax.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(axis="y", color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
