"""A simulation study in words and in a figure."""

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multievent.errors import FitError, nearest
from multievent.report.text import grid, number
from multievent.simulation.performance import MEASURES
from multievent.simulation.replicates import FAILED, UNCONVERGED
from multievent.simulation.scenarios import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS, _MOST_MESSAGES, _MOST_PLOTTED = 120, 5, 12
_LEFT_OUT = {
    "failed": "failed: the analysis raised an error.",
    "unconverged": "unconverged: left out of the figures; summary(unconverged=True) puts them in.",
    "unestimated": "unestimated: the value was redundant, or absent, in that replicate.",
    "no_interval": "no_interval: used for bias and RMSE, but not for coverage, width and power.",
}
_TITLES = {"relative_bias": "relative bias", "rmse": "RMSE", "width": "interval width"}
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>"


def varying(table: pd.DataFrame) -> list[str]:
    """The columns of the scenarios that tell them apart."""
    columns = list(table.columns[: list(table.columns).index("analysis")])
    return [name for name in columns if table[name].nunique(dropna=False) > 1]


def _label(level: Any) -> str:
    return f"{level:g}" if isinstance(level, float) else str(level)


def _table(table: pd.DataFrame, figures: Sequence[str], plain: Sequence[str]) -> str:
    labels = [*varying(table), "analysis", "quantity", *["level"] * bool(table["level"].any())]
    figures = [name for name in figures if table[name].notna().any()]

    def cell(row: dict[str, Any], name: str) -> str:
        error = row.get(f"{name}_mcse", np.nan)
        return number(row[name]) + (f" ({number(error)})" if error > 0 else "")

    rows = [
        [
            *(_label(row[n]) for n in labels),
            *(cell(row, n) for n in figures),
            *(_label(row[n]) for n in plain),
        ]
        for row in table.head(_MOST_ROWS).to_dict("records")
    ]
    header = [*labels, *figures, *plain]
    more = f"\n  ... and {len(table) - _MOST_ROWS:,} more rows" * (len(table) > _MOST_ROWS)
    return grid([header, *rows], range(len(labels), len(header))) + more


def trouble_lines(outcomes: pd.DataFrame) -> list[str]:
    ends = outcomes["outcome"]
    failed, unconverged = int((ends == FAILED).sum()), int((ends == UNCONVERGED).sum())
    withheld = outcomes[(ends != FAILED) & (outcomes["message"] != "")].value_counts(["analysis", "message"])
    remarks = [f"In {name}, {message}" for name, message in withheld.index]
    if not failed + unconverged:
        return remarks
    messages = outcomes[ends == FAILED].value_counts(["analysis", "message"]).head(_MOST_MESSAGES)
    return [
        f"Of {len(ends):,} analyses, {failed:,} failed and {unconverged:,} did not converge. .failures lists them.",
        *(f"{count} x {name}: {message}" for (name, message), count in messages.items()),
        *remarks,
    ]


def study_text(table: pd.DataFrame, outcomes: pd.DataFrame, n_scenarios: int, level: float) -> str:
    counts = [name for name in _LEFT_OUT if table[name].any()]
    notes = [
        f"Monte Carlo errors are in brackets. Intervals are {100 * level:g}%.",
        *trouble_lines(outcomes),
        *(_LEFT_OUT[name] for name in counts),
    ]
    if (table["truth"].isna() & (table["used"] > 0)).any():
        notes.append("A row without a truth has no single one in the generating model. Give it in truths=.")
    title = f"Simulation study: {n_scenarios} scenario{'s' * (n_scenarios > 1)}"
    figures = ["truth", "mean", "bias", "rmse", "coverage", "width", "power"]
    sizes = " to ".join(map(str, sorted({table["replicates"].min(), table["replicates"].max()})))
    parts = [f"{title} x {sizes} replicates", _table(table, figures, ["used", *counts])]
    return "\n\n".join([*parts, "\n".join(textwrap.fill(note, 100) for note in notes)])


def expected_text(table: pd.DataFrame) -> str:
    needed = ["releases_needed"] * bool(table["releases_needed"].notna().any())
    shown = table.assign(
        released=table["released"].map("{:,.0f}".format),
        releases_needed=[f"{n:,.0f}" if n == n else "-" for n in table["releases_needed"]],
        bias=table["bias"].where(~(table["bias"].abs() < 1e-3 * table["se"]) | (table["bias_mcse"] > 0), 0.0),
    )
    plain = ["status", "released", *needed, "method"]
    notes = [
        "Figures hold for large samples. The standard error is the one that the fitted model would report."
    ]
    if table["bias_mcse"].any():
        notes.append(
            "Where the histories cannot be listed, one large simulated data set stands in for their expected "
            "counts. Its Monte Carlo error is in brackets."
        )
    body = _table(shown, ["truth", "estimate", "bias", "se", "cv", "power"], plain)
    return "\n\n".join(["Expected-value method", body, "\n".join(textwrap.fill(n, 100) for n in notes)])


def study_figure(table: pd.DataFrame, quantities: Any, measures: Any, level: float) -> "Figure":
    """A row of panels for each value and a column for each measure, with the scenarios down each panel."""
    from matplotlib import pyplot

    places = [describe({name: row[name] for name in varying(table)}) for row in table.to_dict("records")]
    table = table.assign(**{" place": pd.factorize(pd.Series(places))[0]})
    values, names = _plotted(table, quantities), list(dict.fromkeys(table["analysis"]))
    shown = table[table["quantity"].isin([quantity for quantity, _ in values])]
    measures = _chosen(measures, MEASURES, "measure") or [
        name for name in MEASURES if name != "relative_bias" and shown[name].notna().any()
    ]
    ticks = [_literal(place) for place in dict.fromkeys(places)]
    height = 0.9 + len(ticks) * max(0.24, 0.13 * len(names))
    size = (2.5 * len(measures) + 0.075 * max(map(len, ticks)) + 0.8, height * len(values) + 0.6)
    figure, panels = pyplot.subplots(
        len(values), len(measures), figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for (quantity, where), row in zip(values, panels, strict=True):
        own = table[(table["quantity"] == quantity) & (table["level"] == where)]
        for measure, panel in zip(measures, row, strict=True):
            _draw(panel, own, names, measure, level)
        row[0].set_ylabel(_literal(f"{quantity}\n{where}".strip()), fontweight="bold")
        row[0].set_yticks(range(len(ticks)), ticks, fontsize="small")
        _mark_losses(row[-1], own, names)
    panels[0, 0].set_ylim(len(ticks) - 0.5, -0.5)
    figure.legend(
        [pyplot.Line2D([], [], linestyle="", **_style(k)) for k in range(len(names))],
        [_literal(name) for name in names],
        loc="outside upper center",
        ncols=min(len(names), 4),
        frameon=False,
    )
    figure.supxlabel("Bars span 2 Monte Carlo errors either way", fontsize="small")
    return figure


def _chosen(given: Any, known: Sequence[str], what: str) -> list[str]:
    names = [] if given is None else [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in known:
            raise FitError(f"The study has no {what} {name!r}. {nearest(name, known)}")
    return names


def _plotted(table: pd.DataFrame, quantities: Any) -> list[tuple[str, str]]:
    chosen = _chosen(quantities, list(table["quantity"]), "quantity")
    used = table[table["used"] > 0]
    values = list(dict.fromkeys(zip(used["quantity"], used["level"], strict=True)))
    values = [value for value in values if not chosen or value[0] in chosen]
    if not values:
        raise FitError("No replicate gave an estimate, so there is nothing to plot. See .failures.")
    if len(values) > _MOST_PLOTTED and len(chosen) != 1:
        raise FitError(
            f"{len(values)} values are too many for one figure. Name one, as in plot({values[0][0]!r})."
        )
    return values


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def _style(analysis: int) -> dict[str, Any]:
    return {"color": _COLOURS[analysis % len(_COLOURS)], "marker": _MARKERS[analysis % len(_MARKERS)]}


def _heights(rows: pd.DataFrame, analysis: int, n_analyses: int) -> pd.Series:
    return rows[" place"] + 0.7 * (analysis - (n_analyses - 1) / 2) / n_analyses


def _draw(panel: Any, table: pd.DataFrame, names: list[str], measure: str, level: float) -> None:
    for k, name in enumerate(names):
        rows = table[(table["analysis"] == name) & np.isfinite(table[measure])]
        reach = 2 * rows[f"{measure}_mcse"].fillna(0)
        panel.errorbar(
            rows[measure], _heights(rows, k, len(names)), xerr=reach, linestyle="", markersize=4, **_style(k)
        )
        endless = table[(table["analysis"] == name) & np.isinf(table[measure])]
        for height in _heights(endless, k, len(names)):
            place = {"transform": panel.get_yaxis_transform(), "ha": "right", "va": "center"}
            panel.text(1, height, "\N{INFINITY}", color=_style(k)["color"], **place)
    panel.axvline(level if measure == "coverage" else 0, color="0.45", linewidth=0.8, zorder=0)
    for stripe in range(0, int(table[" place"].max()) + 1, 2):
        panel.axhspan(stripe - 0.5, stripe + 0.5, color="0.95", zorder=-1)
    panel.set_xlabel(_TITLES.get(measure, measure))
    panel.locator_params(axis="x", nbins=4)
    panel.tick_params(axis="y", length=0)
    panel.spines[["top", "right", "left"]].set_visible(False)


def _mark_losses(panel: Any, table: pd.DataFrame, names: list[str]) -> None:
    for k, name in enumerate(names):
        rows = table[(table["analysis"] == name) & (table["used"] < table["replicates"])]
        for height, used, total in zip(
            _heights(rows, k, len(names)), rows["used"], rows["replicates"], strict=True
        ):
            place = {"transform": panel.get_yaxis_transform(), "va": "center", "fontsize": "x-small"}
            panel.text(1.02, height, f"{used} of {total} used", color=_style(k)["color"], **place)
