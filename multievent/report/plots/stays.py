"""The distribution of the number of occasions spent in a state."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import sympy as sp

from multievent.compiler.groups import Group, slot_of
from multievent.compiler.levels import piece_by_piece
from multievent.compiler.quantities import group_labels
from multievent.compiler.source import Source
from multievent.compiler.tables import Place, tabulate
from multievent.definition.constraints import level_key
from multievent.definition.definition import Definition, parameters_of
from multievent.definition.matrices import pattern
from multievent.errors import FitError, nearest
from multievent.report.plots.estimates import along, checked_at, chosen_rows, interval_note, without_constants
from multievent.report.plots.series import draw_series, is_number
from multievent.report.plots.style import axes, described, finish
from multievent.report.summary import typical_value

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STAY = "stay (occasions)"
_NEGLIGIBLE = 1e-3


def plot_stays(
    result: Any,
    state: str | Sequence[str] | None = None,
    *,
    time: Any = None,
    longest: int | None = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    ax: "Axes | None" = None,
) -> "Axes":
    """P(stay = 1, 2, ... occasions) with intervals, by default for each state that has a sojourn.

    The stay begins at `time`, by default the first that has estimates, and is followed as far as the study
    reaches, or to `longest`. A Markov state may be named too. `at` is as for `plot`.
    """
    if longest is not None and (
        isinstance(longest, bool) or not isinstance(longest, Integral) or longest < 1
    ):
        raise FitError(f"longest={longest!r} must be a whole number, 1 or more.")
    problem, at = result._problem, checked_at(at)
    states = _states(problem.sources, state)
    read = _variables(states)
    animal = _animal(states, read, at)
    for start in _starts(states, time):
        table = _table(result, states, start, animal, longest, level)
        if table["estimate"].notna().any():
            break
    table = chosen_rows(table, {name: x for name, x in at.items() if name not in animal}, "The stay")
    if longest is None:
        visible = table[table[["estimate", "upper"]].max(axis=1) > _NEGLIGIBLE]
        table = table[table[_STAY] <= visible[_STAY].max()] if len(visible) else table
    table, held = without_constants(table, _STAY)
    table, axis = along(problem, table, _STAY)
    ax = axes(ax)
    notes = draw_series(ax, table, axis, band=len(axis.levels) > 30)
    ax.update_datalim([(1, 0)])
    ax.autoscale_view()
    notes = [
        interval_note(result, level),
        described(held | animal),
        *_conditions(states, read, start),
        *notes,
    ]
    return finish(ax, result, _STAY, "probability", notes)


def _states(sources: list[Source], wanted: Any) -> list[tuple[Source, str]]:
    every = [(source, name) for source in sources for name in source.definition.states]
    left = [(source, name) for source, name in every if _is_left(source.definition, name)]
    if not left:
        raise FitError("No state of this model is ever left, so there are no stays to plot.")
    names = [name for _, name in left]
    if wanted is None:
        timed = [(s, name) for s, name in left if s.definition.states.index(name) in s.definition.sojourn]
        if not timed and len(set(names)) > 1:
            raise FitError(f"No state has a sojourn. Name a Markov state: {', '.join(dict.fromkeys(names))}.")
        return timed or left
    codes = {name: code for source in sources for code, name in source.definition.names.items()}
    wanted = [codes.get(str(name), str(name)) for name in (wanted if np.ndim(wanted) else [wanted])]
    for name in (name for name in wanted or [""] if name not in names):
        raise FitError(f"The model has no state {name!r} that animals leave. {nearest(name, names)}")
    return [(source, name) for source, name in left if name in wanted]


def _is_left(definition: Definition, state: str) -> bool:
    number = definition.states.index(state)
    return bool(np.delete(pattern(definition.transition)[number], number).any())


def _animal(states: list[tuple[Source, str]], read: list[str], at: Mapping[str, Any]) -> dict[str, Any]:
    """A value of each individual covariate that the stays read."""
    animal: dict[str, Any] = {}
    for source, _ in states:
        for name in (name for name in read if name in source.features.covariates):
            typical = typical_value(source, name)
            value = animal.setdefault(name, at.get(name, typical))
            if np.ndim(value) or is_number(value) != is_number(typical):
                raise FitError(
                    f"at= takes one value of {name}, such as {typical!r}. Plot others on the same ax=."
                )
    return animal


def _governing(definition: Definition, state: str) -> list[sp.Expr]:
    """The arguments of a state's sojourn, or else its chance of staying on."""
    number = definition.states.index(state)
    if stay := definition.sojourn.get(number):
        return list(stay.arguments or [stay.pmf])
    row = sp.Matrix([definition.transition[0][number]])
    for step in definition.transition[1:]:
        row = row * sp.Matrix(step)
    return [row[number]]


def _symbols(states: list[tuple[Source, str]]) -> list[tuple[Source, Any]]:
    parts = ((source, part) for source, name in states for part in _governing(source.definition, name))
    return [(source, symbol) for source, part in parts for symbol in parameters_of(part)]


def _variables(states: list[tuple[Source, str]]) -> list[str]:
    return list(
        dict.fromkeys(name for source, symbol in _symbols(states) for name in source.resolver.names(symbol))
    )


def _starts(states: list[tuple[Source, str]], time: Any) -> list[Any]:
    """The times at which a stay can begin in every source."""
    times = [t for t in states[0][0].schedule.times if all(t in s.schedule.times[:-1] for s, _ in states)]
    starts = [t for t in times if time is None or level_key(t) == level_key(time)]
    if not starts:
        raise FitError(f"No stay can be followed from time={time!r}. {nearest(time, times)}")
    return starts


def _table(
    result: Any,
    states: list[tuple[Source, str]],
    start: Any,
    animal: Mapping[str, Any],
    longest: Any,
    level: float,
) -> pd.DataFrame:
    problem, places = result._problem, []
    for source, state in states:
        period, there = source.schedule.times.index(start), source
        if source.features.covariates:
            values = {name: np.array([animal.get(name, 0.0)]) for name in source.features.covariates}
            there = source.elsewhere(source.variables.strata, values, 1, True)
        cohort = period if source.definition.condition == "first_capture" else None
        for _, records in source.groups():
            stratum = int(source.stratum[records[0]])
            labels = group_labels(problem, source, stratum) | {"state": state}
            chances = _chances(Group(there, records, cohort, True, stratum), source.definition, state, period)
            places += [
                Place(
                    labels | {_STAY: length}, slot_of(problem.tape, chance), there.features, np.zeros(1, int)
                )
                for length, chance in enumerate(chances[:longest], start=1)
            ]
    query = tabulate(problem, "stay", places, "logit", kept=["state", _STAY])
    table = piece_by_piece(result._table(query, level))
    return table.drop(columns=list(animal), errors="ignore")


def _chances(group: Group, definition: Definition, state: str, period: int) -> list[Any]:
    if definition.states.index(state) in definition.sojourn:
        return group.stays(state, period)
    number = definition.states.index(state)
    if definition.within and np.delete(pattern(definition.within)[number], number).any():
        raise FitError(
            f"Animals also leave {state} within a period, so its stays cannot be counted in periods."
        )
    (staying,), chances = _governing(definition, state), []
    reached: Any = 1
    for later in range(period, len(group.times) - 1):
        stays_on = group.value(staying, later, group.periods[later] - 1)
        chances.append(reached * (1 - stays_on))
        reached = reached * stays_on
    return chances


def _conditions(states: list[tuple[Source, str]], read: list[str], start: Any) -> list[str]:
    """What else singles out the animal whose stay is shown."""
    source = states[0][0]
    axes_of = [s.resolver.axes(_governing(s.definition, name)) for s, name in states]
    timed = any(own & source.variables.axes(clock) for own in axes_of for clock in ("time", "age", "cohort"))
    marked = {"age", "Age", "cohort", "Cohort"} & {*read} and source.definition.condition == "first_capture"
    effects = (e for s, symbol in _symbols(states) for e in s.resolver.specifications[symbol.family].effects)
    return [
        f"from time {start}" * timed + ", when first caught" * bool(marked),
        "individual effects at zero" * any(effect.individual for effect in effects),
    ]
