"""A family, or a derived expression, at covariate values that the user chooses."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from multievent.compiler.conditions import by_row, conditions_of
from multievent.compiler.groups import Count, Group, slot_of
from multievent.compiler.problem import Problem
from multievent.compiler.program import Program
from multievent.compiler.quantities import (
    Site,
    derived_of,
    families_of,
    group_labels,
    labels_at,
    quantity,
    results_of,
    sites_of,
    table_of,
)
from multievent.compiler.queries import Evaluator, Query
from multievent.compiler.source import Source
from multievent.compiler.tables import Place
from multievent.compiler.variables import ELAPSED, FACTORS
from multievent.definition.constraints import level_key
from multievent.definition.definition import parameters_of
from multievent.definition.symbols import BUILT_IN_VARIABLES
from multievent.errors import FitError, nearest

_SETTING = "__setting__"
_NOBODY = np.zeros(0, int)


def new_rows(table: Any, columns: Mapping[str, Any]) -> pd.DataFrame:
    """A table's rows, crossed with every combination of the values given by keyword."""
    frame = pd.DataFrame(index=[0])
    if table is not None:
        lists = {name: x if np.ndim(x) else None for name, x in table.items()}
        size = max((len(x) for x in lists.values() if x is not None), default=1)
        try:
            frame = pd.DataFrame(
                {name: x if np.ndim(x) == 0 else list(x) for name, x in table.items()}, range(size)
            )
        except ValueError:
            raise FitError("The columns of the table to predict at must all have one length.") from None
    for name, values in columns.items():
        frame = frame.merge(pd.DataFrame({name: list(values) if np.ndim(values) else [values]}), how="cross")
    if frame.isna().any(axis=None) or not len(frame):
        raise FitError("The values to predict at are empty or have a gap. Fill it, or leave that row out.")
    return frame


def individual_covariates(problem: Problem, name: str) -> list[str]:
    """The covariates that a prediction needs, since they have no levels to list."""
    derived, names = quantity(problem, name), []
    for source in (source for source in problem.sources if source.features.leaves):
        if derived is not None and derived.is_function:
            items = [
                item for group, _ in _groups(source, name) for _, item in results_of(name, derived, group)
            ]
            slots = [slot_of(problem.tape, item) for item in items if not isinstance(item, Count)]
        else:
            resolver = source.variant().resolver
            slots = [
                resolver.translator(s.context)(s.expression)
                for s in sites_of(problem, name)
                if s.source is source
            ]
        program = Program(problem.tape, slots)
        products = (source.features.leaves[leaf][0] for leaf in program.origin[program.features].tolist())
        read = (n for product in products for feature, _ in product for n in feature.factor.variables)
        names += [n for n in read if n in source.features.covariates]
    return list(dict.fromkeys(names))


def _groups(source: Source, name: str) -> list[tuple[Group, np.ndarray]]:
    return source.groups() if name in derived_of(source) else []


def prediction(problem: Problem, name: str, frame: pd.DataFrame) -> Query:
    """One row for each of the frame's and each level of the variables that it leaves out.

    A shared random effect is included if the rows say which of its levels they are for.
    """
    derived = quantity(problem, name)
    is_function = derived is not None and derived.is_function
    sites, measured = [] if is_function else sites_of(problem, name), individual_covariates(problem, name)
    labels = [*(derived.labels if derived else ()), *(label for site in sites for label in site.labels)]
    frame = _in_the_studys_terms(problem, name, labels, frame, measured)
    discrete = [column for column in frame if column not in measured]
    setting = (
        frame.groupby(discrete, sort=False).ngroup().to_numpy() if discrete else np.zeros(len(frame), int)
    )
    firsts = np.unique(setting, return_index=True)[1]
    settings = frame.iloc[firsts][discrete].to_dict("records") if discrete else [{}]
    places = []
    for source in problem.sources:
        own = [site for site in sites if site.source is source]
        elsewhere = _elsewhere(source, own, {*FACTORS, *labels}, frame, settings, measured)
        if is_function:
            places += _function_places(problem, name, source, elsewhere, settings)
        places += _places(source, elsewhere, own, settings)
    for number in set(range(len(settings))) - {place.labels[_SETTING] for place in places}:
        raise FitError(f"{name} has no value at {settings[number]}. estimates({name!r}) lists where it acts.")
    distinct = table_of(
        problem, name, places, kept=[_SETTING, *(labels if is_function else ())], by_animal=False
    )
    cells, rows, origins = [], [], []
    for row, (place, number) in enumerate(
        zip(distinct.weights.indices, distinct.labels[_SETTING], strict=True)
    ):
        records = np.flatnonzero(setting == number)
        cells.append(
            distinct.evaluator.cells[place]._replace(features=places[place].features, records=records)
        )
        rows.append(records)
        origins.append(np.full(len(records), row))
    given, origin = np.concatenate(rows), np.concatenate(origins)
    order = np.lexsort((origin, given))
    others = distinct.labels.drop(columns=[_SETTING, *frame], errors="ignore").iloc[origin[order]]
    table = pd.concat(
        [frame.iloc[given[order]].reset_index(drop=True), others.reset_index(drop=True)], axis=1
    )
    weights = sparse.csr_array((np.ones(len(order)), order, np.arange(len(order) + 1)))
    assert distinct.conditions is not None
    conditions = distinct.conditions.iloc[origin[order]].reset_index(drop=True)
    for encoding in conditions_of(problem, families_of(problem, name), in_pieces=False):
        if encoding.factor.text not in conditions and (column := by_row(encoding, table)) is not None:
            conditions[encoding.factor.text] = column
    evaluator = Evaluator(problem, cells)
    return replace(
        distinct, labels=table, evaluator=evaluator, weights=weights, conditions=conditions, extrapolates=True
    )


def _in_the_studys_terms(
    problem: Problem, name: str, labels: list[str], frame: pd.DataFrame, measured: list[str]
) -> pd.DataFrame:
    """Checks the frame, and gives each level as the study has it: "2" for 2, and a state's code for its name."""
    frame = frame.copy()
    grouping = {n for own in problem.specifications.values() for n in own.columns.formula.grouping}
    known = [*labels, *measured, *BUILT_IN_VARIABLES, *ELAPSED]
    known += [n for s in problem.sources for n in (*s.covariates.names(), *s.schedule.occasion_covariates)]
    for column in frame:
        if column not in known:
            raise FitError(
                f"{name} cannot be predicted at {column!r}, an unknown variable. {nearest(column, known)}"
            )
        levels = None if column in labels else problem.specifier.levels(column)
        is_text = levels is not None and isinstance(levels[0], str)
        is_slope = any(column in own.columns.formula.variables for own in problem.specifications.values())
        if is_text or (levels is not None and (column in FACTORS or (column in grouping and not is_slope))):
            by_key = {level_key(level): level for level in levels or ()}
            for level in frame[column].drop_duplicates().tolist():
                if level_key(level) not in by_key:
                    raise FitError(f"The study has no {column} {level!r}. {nearest(level, levels or ())}")
            frame[column] = [by_key[level_key(level)] for level in frame[column].tolist()]
        elif column in problem.state_names.labels:
            frame[column] = [problem.state_names.code(column, level) for level in frame[column].tolist()]
        elif column not in (*labels, "source") and frame[column].dtype.kind not in "biuf":
            raise FitError(f"{column} is a number in the data. Give numbers to predict at.")
    if missing := [covariate for covariate in measured if covariate not in frame]:
        raise FitError(f"{name} depends on {missing[0]}. Say where to predict, as in {missing[0]}=[1, 2, 3].")
    return frame


def _elsewhere(
    source: Source,
    sites: list[Site],
    selectors: set[str],
    frame: pd.DataFrame,
    settings: list[dict[str, Any]],
    measured: list[str],
) -> Source:
    """Each setting overrides the covariates of every stratum. Factors and labels select instead."""
    overrides = [{name: x for name, x in setting.items() if name not in selectors} for setting in settings]
    strata = [levels | override for override in overrides for levels in source.variables.strata]
    specifications = source.resolver.specifications
    symbols = [symbol for site in sites for symbol in parameters_of(site.expression)]
    listed = {name for symbol in symbols for name in specifications[symbol.family].columns.variables}
    listed |= {label for site in sites for label in site.labels}
    effects = [effect for own in specifications.values() for effect in own.effects if not effect.individual]
    known = frozenset(effect.sd for effect in effects if set(effect.grouping) <= {*frame, *listed})
    covariates = {name: frame[name].to_numpy() for name in measured}
    unread = {name: np.zeros(len(frame)) for name in source.features.covariates}
    return source.elsewhere(strata, unread | covariates, len(frame), known)


def _selects(setting: Mapping[str, Any], here: Mapping[str, Any]) -> bool:
    return all(level_key(here[name]) == level_key(setting[name]) for name in setting.keys() & here.keys())


def _places(
    source: Source, elsewhere: Source, sites: list[Site], settings: list[dict[str, Any]]
) -> list[Place]:
    resolver, variables, places = elsewhere.resolver, source.variables, []
    for site in sites:
        _, expression, context, labels = site
        axes = source.resolver.axes([expression])
        here = dict(labels) | {n: variables.get(n, context) for n in FACTORS if variables.axes(n) <= axes}
        # A formula in `time` is predicted at a `Time` as at the occasion that it counts.
        used = {name for symbol in parameters_of(expression) for name in resolver.names(symbol)}
        here |= {
            n: variables.get(n, context)
            for n in ELAPSED.values()
            if n.lower() in used and not used & {n, f"elapsed({n})"}
        }
        for number, setting in enumerate(settings):
            if _selects(setting, here):
                there = context._replace(stratum=number * len(variables.strata) + context.stratum)
                shown = {_SETTING: number} | labels_at(resolver, site._replace(context=there))
                places.append(
                    Place(shown, resolver.translator(there)(expression), elsewhere.features, _NOBODY)
                )
    return places


def _function_places(
    problem: Problem, name: str, source: Source, elsewhere: Source, settings: list[dict[str, Any]]
) -> list[Place]:
    places = []
    for (number, setting), (_, records) in itertools.product(enumerate(settings), _groups(source, name)):
        stratum = number * len(source.variables.strata) + int(source.stratum[records[0]])
        group = Group(elsewhere, records, None, elsewhere.resolver.effects, stratum)
        for labels, item in results_of(name, derived_of(source)[name], group):
            if isinstance(item, Count):
                raise FitError(
                    f"{name} counts the animals of this study, so it cannot be predicted. Use estimates()."
                )
            if _selects(setting, labels | {"source": source.name}):
                shown = {_SETTING: number} | group_labels(problem, elsewhere, stratum) | labels
                places.append(Place(shown, slot_of(problem.tape, item), elsewhere.features, _NOBODY))
    return places
