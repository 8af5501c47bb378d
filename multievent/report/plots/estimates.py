"""Estimates over time, a label or a covariate."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from multievent.compiler.conditions import without_conditions
from multievent.compiler.levels import Levels, merged_levels, piece_by_piece
from multievent.compiler.problem import Problem
from multievent.compiler.quantities import sites_of
from multievent.compiler.variables import ELAPSED
from multievent.definition.constraints import level_key
from multievent.errors import FitError, nearest
from multievent.report.plots.series import Axis, draw_series, is_number, label_columns, members, spread
from multievent.report.plots.style import COLOURS, axes, described, finish, joined_levels
from multievent.report.summary import typical_animal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLOCKS = ("time", "Time", "age", "Age", "cohort", "Cohort", "visit", *ELAPSED)
_GRID = 60
_MOST_BARS = 30


def plot(
    result: Any,
    name: str,
    x: str | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    interval: str | None = None,
    by: Any = (),
    effects: bool = True,
    ax: "Axes | None" = None,
) -> "Axes":
    """The values of `estimates(name)` along `x`, with a series for each level of the other labels.

    `x` is by default an individual covariate, or else time, or else the labels. `at` chooses levels of
    labels, and values of individual covariates, which are otherwise at their mean. `interval` is "band" or
    "bars". Redundant, boundary and fixed values have markers of their own, and no interval.
    """
    if interval not in (None, "band", "bars"):
        raise FitError(f"interval={interval!r} is unknown. {nearest(interval, ['band', 'bars'])}")
    name, given = str(name), checked_at(at)
    typical = typical_animal(result, name)
    unheld = [c for c in typical if c not in given] + [c for c in typical if np.ndim(given.get(c, 0))]
    cases = {covariate: given.get(covariate, value) for covariate, value in typical.items()}
    names = result._problem.state_names
    chosen = {
        column: [names.name(column, level) for level in (levels if np.ndim(levels) else [levels])]
        for column, levels in given.items()
        if column not in typical
    }
    if x is None and unheld:
        # With many curves, such as one for each length of stay, the labels make the better axis.
        curves = chosen_rows(_table(result, name, unheld[0], typical, level, by, effects), chosen, name)
        x = unheld[0] if len(curves) <= len(COLOURS) else _natural_axis(curves)
    if x is not None and x in typical and x not in given:
        cases[x] = _span(result._problem, x)
    smooth = x in cases and np.size(cases[x]) > _MOST_BARS and is_number(typical[x])
    table = chosen_rows(_table(result, name, x, cases, level, by, effects), chosen, name)
    if not len(table):
        raise FitError(f"{name} does not act in this study, so there is nothing to plot.")
    x = x or _natural_axis(table)
    table, held = without_constants(table, x)
    table, axis = along(result._problem, table, x, smooth)
    slopes = {*ELAPSED, *ELAPSED.values(), *typical, *_occasion_covariates(result._problem)}
    is_trend = axis.is_numeric and x in slopes and len(axis.levels) > 2
    band = interval == "band" if interval else is_trend or len(axis.levels) > _MOST_BARS
    ax = axes(ax)
    notes = draw_series(ax, table, axis, band)
    return finish(ax, result, axis.column, name, [interval_note(result, level), described(held), *notes])


def interval_note(result: Any, level: float) -> str:
    if hasattr(result, "draws"):
        return f"posterior means, {100 * level:g}% credible intervals"
    return f"{100 * level:g}% confidence intervals" + f", c-hat = {result.c_hat:g}" * (result.c_hat != 1)


def checked_at(at: Any) -> dict[str, Any]:
    if at is not None and not isinstance(at, Mapping):
        raise FitError("at= maps labels or covariates to values, as in at={'sex': 'female'}.")
    return dict(at or {})


def chosen_rows(table: pd.DataFrame, at: Mapping[str, Any], name: str) -> pd.DataFrame:
    for column, wanted in at.items():
        if column not in label_columns(table):
            raise FitError(f"{name} does not vary by {column!r}. {nearest(column, label_columns(table))}")
        table = spread(table, column)
        keys = table[column].map(level_key)
        wanted = list(wanted) if np.ndim(wanted) else [wanted]
        for level in wanted:
            if level_key(level) not in set(keys):
                raise FitError(
                    f"{name} has no value at {column} = {level!r}. {nearest(level, table[column])}"
                )
        table = table[keys.isin([level_key(level) for level in wanted])]
    return table


def without_constants(table: pd.DataFrame, x: str | None) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A label with one level goes above the plot, not into its legend."""
    held = {
        c: table[c].iloc[0] for c in label_columns(table) if c != x and table[c].nunique(dropna=False) == 1
    }
    return table.drop(columns=list(held)), held


def along(
    problem: Problem, table: pd.DataFrame, x: str | None, smooth: bool = False
) -> tuple[pd.DataFrame, Axis]:
    """The table with one level of `x` in each row. Without an `x`, each row has a place of its own."""
    if x is None:
        columns = label_columns(table)
        names = [joined_levels(row) for row in table[columns].to_numpy(object)]
        table = table.drop(columns=columns)
        table.insert(0, ", ".join(columns), names)
        return table, Axis(", ".join(columns), list(dict.fromkeys(names)), ordered=False)
    table = spread(table, x)
    table[x] = pd.Series([None if pd.isna(level) else level for level in table[x]], dtype=object)
    levels = problem.specifier.order.sorted(x, table[x])
    ordered = None not in levels and (x in _CLOCKS or all(map(is_number, levels)))
    known = problem.specifier.levels(x) if x in _CLOCKS else None
    if ordered and known and set(levels) <= set(known):
        levels = known[known.index(levels[0]) : known.index(levels[-1]) + 1]
    elif not ordered:
        levels = list(dict.fromkeys(table[x]))
    table = table.drop(columns=_echoes(problem, table, x))
    for column in label_columns(table):
        if column != x and any(isinstance(level, Levels) for level in table[column]):
            table = _regrouped(problem, table, column)
    return table, Axis(x, levels, ordered, smooth)


def _regrouped(problem: Problem, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Levels that never part, such as all ages from 1, make one series. A row that series share joins each."""
    rows: dict[Any, set[int]] = {}
    for row, own in enumerate(table[column]):
        for level in members(own):
            rows.setdefault(level, set()).add(row)
    groups: dict[Any, list[Any]] = {}
    for level in sorted(rows, key=lambda level: -len(rows[level])):
        groups.setdefault(next((first for first in groups if rows[level] <= rows[first]), level), []).append(
            level
        )
    order = problem.specifier.order
    parts = [
        table.iloc[sorted(rows[first])].assign(**{column: merged_levels(column, groups[first], order)})
        for first in order.sorted(column, groups)
    ]
    wider = pd.concat(parts, ignore_index=True)
    return table if wider.duplicated(label_columns(table)).any() else wider


def _table(
    result: Any, name: str, x: str | None, cases: dict[str, Any], level: float, by: Any, effects: bool
) -> pd.DataFrame:
    def predicted(cases: dict[str, Any]) -> pd.DataFrame:
        if by or not effects:
            raise FitError(f"{name} is predicted along {', '.join(cases)}, which takes no by= or effects=.")
        grid = pd.MultiIndex.from_product(
            [list(v) if np.ndim(v) else [v] for v in cases.values()], names=cases
        )
        return result.predict(name, grid.to_frame(index=False), level=level)

    table = predicted(cases) if cases else result.estimates(name, level=level, by=by, effects=effects)
    if x == "time" and x not in table and name in result._problem.specifications:
        table = predicted(cases | {x: _times(result._problem, name)})
    table = piece_by_piece(without_conditions(result._problem, table))
    if x is not None and x not in label_columns(table):
        raise FitError(f"{name} does not vary by {x!r}. {nearest(x, label_columns(table))}")
    if cases and x != "time" and "time" in table:
        # A covariate that changes over time gives the same curve on each occasion.
        same = table.drop(columns="time").round(10).drop_duplicates()
        table = table if same.duplicated(label_columns(same)).any() else same
    return table


def _times(problem: Problem, name: str) -> list[Any]:
    """Where a family that has no `time` in its formula acts."""
    sites = sites_of(problem, name)
    if any(s.source.variables.axes("time") <= s.source.resolver.axes([s.expression]) for s in sites):
        return problem.specifier.order.sorted(
            "time", (s.source.variables.get("time", s.context) for s in sites)
        )
    times = problem.specifier.levels("time") or []
    return times[:-1] if problem.specifications[name].family.by_interval else times


def _span(problem: Problem, covariate: str) -> list[Any]:
    """A grid across the values in the data; the values themselves if they are text, or two."""
    columns = [
        s.features.covariates[covariate] for s in problem.sources if covariate in s.features.covariates
    ]
    values = pd.Series(np.concatenate([column.ravel() for column in columns])).dropna().unique()
    if len(values) <= 2 or not is_number(values[0]):
        return problem.specifier.order.sorted(covariate, values.tolist())
    return np.linspace(values.min(), values.max(), _GRID).tolist()


def _natural_axis(table: pd.DataFrame) -> str | None:
    levels = {c: {level for own in table[c] for level in members(own)} for c in label_columns(table)}
    varying = [c for c in levels if table[c].nunique(dropna=False) > 1]
    numbers = [c for c in varying if len(levels[c]) > 2 and all(map(is_number, levels[c]))]
    return next(
        iter([c for c in _CLOCKS if c in varying] + sorted(numbers, key=lambda c: -len(levels[c]))), None
    )


def _occasion_covariates(problem: Problem) -> set[str]:
    return {name for source in problem.sources for name in source.schedule.occasion_covariates}


def _echoes(problem: Problem, table: pd.DataFrame, x: str) -> list[str]:
    """The columns that only restate `x`, as `Time` or a covariate of the occasions restates `time`."""
    columns, covariates = label_columns(table), _occasion_covariates(problem)
    if x in covariates:  # occasions that share a value are then points at one place
        return [column for column in columns if column in ("time", "Time")]
    twins = {clock for clock in _CLOCKS if clock.lower() == x.lower()}
    echoes = [c for c in columns if c != x and (c in twins or ("time" in twins and c in covariates))]
    return [] if table.duplicated([c for c in columns if c not in echoes]).any() else echoes
