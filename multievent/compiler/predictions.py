"""A family, or a derived expression, at covariate values that the user chooses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from multievent.compiler.features import Features
from multievent.compiler.problem import Problem
from multievent.compiler.quantities import Site, labels_at, quantity, sites_of, table_of
from multievent.compiler.queries import Cells, Evaluator, Query
from multievent.compiler.resolver import Resolver
from multievent.compiler.source import Source
from multievent.compiler.tables import Place
from multievent.compiler.variables import FACTORS, Variables
from multievent.definition.constraints import level_key
from multievent.definition.definition import parameters_of
from multievent.definition.symbols import BUILT_IN_VARIABLES
from multievent.errors import FitError, nearest

_SETTING = "__setting__"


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
    derived = quantity(problem, name)
    if derived is not None and derived.is_function:
        return []
    pairs = {(source, expression): None for source, expression, *_ in sites_of(problem, name)}
    names = (
        variable
        for source, expression in pairs
        for symbol in parameters_of(expression)
        for variable in source.resolver.names(symbol)
        if variable in source.features.covariates
    )
    return list(dict.fromkeys(names))


def prediction(problem: Problem, name: str, frame: pd.DataFrame) -> Query:
    """One row for each of the frame's and each level of the variables that it leaves out.

    A shared random effect is included only if the frame gives its levels.
    """
    derived = quantity(problem, name)
    if derived is not None and derived.is_function:
        raise FitError(f"{name} belongs to the study as a whole, so it cannot be predicted. Use estimates().")
    sites, measured = sites_of(problem, name), individual_covariates(problem, name)
    _check(problem, name, sites, frame, measured)
    discrete = [column for column in frame if column not in measured]
    setting = (
        frame.groupby(discrete, sort=False).ngroup().to_numpy() if discrete else np.zeros(len(frame), int)
    )
    firsts = np.unique(setting, return_index=True)[1]
    settings = frame.iloc[firsts][discrete].to_dict("records") if discrete else [{}]
    places = [
        place
        for source in problem.sources
        for place in _places(
            problem, source, [s for s in sites if s.source is source], frame, settings, measured
        )
    ]
    for number in set(range(len(settings))) - {place.labels[_SETTING] for place in places}:
        raise FitError(f"{name} has no value at {settings[number]}. estimates({name!r}) lists where it acts.")
    distinct = table_of(problem, name, places, kept=[_SETTING], by_animal=False)
    cells, rows, origins = [], [], []
    for row, (place, number) in enumerate(
        zip(distinct.weights.indices, distinct.labels[_SETTING], strict=True)
    ):
        records = np.flatnonzero(setting == number)
        cells.append(Cells(places[place].slot, places[place].features, records))
        rows.append(records)
        origins.append(np.full(len(records), row))
    given, origin = np.concatenate(rows), np.concatenate(origins)
    order = np.lexsort((origin, given))
    others = distinct.labels.drop(columns=[_SETTING, *frame], errors="ignore").iloc[origin[order]]
    labels = pd.concat(
        [frame.iloc[given[order]].reset_index(drop=True), others.reset_index(drop=True)], axis=1
    )
    weights = sparse.csr_array((np.ones(len(order)), order, np.arange(len(order) + 1)))
    return replace(distinct, labels=labels, evaluator=Evaluator(problem, cells), weights=weights)


def _check(problem: Problem, name: str, sites: list[Site], frame: pd.DataFrame, measured: list[str]) -> None:
    labels = [label for site in sites for label in site.labels]
    known = [*labels, *measured, *BUILT_IN_VARIABLES]
    known += [n for s in problem.sources for n in (*s.covariates.names(), *s.schedule.occasion_covariates)]
    for column in frame:
        if column not in known:
            raise FitError(
                f"{name} cannot be predicted at {column!r}, an unknown variable. {nearest(column, known)}"
            )
        levels = None if column in labels else problem.specifier.levels(column)
        is_text = levels is not None and isinstance(levels[0], str)
        if is_text or (levels is not None and column in FACTORS):
            for level in frame[column].unique():
                if level_key(level) not in map(level_key, levels or ()):
                    raise FitError(f"The study has no {column} {level!r}. {nearest(level, levels or ())}")
        elif column not in (*labels, "source") and frame[column].dtype.kind not in "biuf":
            raise FitError(f"{column} is a number in the data. Give numbers to predict at.")
    if missing := [covariate for covariate in measured if covariate not in frame]:
        raise FitError(f"{name} depends on {missing[0]}. Say where to predict, as in {missing[0]}=[1, 2, 3].")


def _places(
    problem: Problem,
    source: Source,
    sites: list[Site],
    frame: pd.DataFrame,
    settings: list[dict[str, Any]],
    measured: list[str],
) -> list[Place]:
    """Each setting overrides the covariates of every stratum. Factors and labels select instead."""
    if not sites:
        return []
    own, main = source.variables.strata, source.resolver
    selectors = {*FACTORS, *(label for site in sites for label in site.labels)}
    strata = [
        levels | {k: x for k, x in setting.items() if k not in selectors}
        for setting in settings
        for levels in own
    ]
    variables = Variables(source.schedule, strata, source.name)
    features = Features(
        problem.tape, {name: frame[name].to_numpy() for name in measured}, len(frame), variables
    )
    families = {symbol.family for site in sites for symbol in parameters_of(site.expression)}
    grouping = {
        n for f in families for e in main.specifications[f].effects if not e.individual for n in e.grouping
    }
    resolver = Resolver(
        problem.tape, main.specifications, main.simplexes, variables, features, grouping <= {*frame}, {}
    )
    places = []
    for site in sites:
        _, expression, context, labels = site
        axes = main.axes([expression])
        here = dict(labels) | {n: variables.get(n, context) for n in FACTORS if variables.axes(n) <= axes}
        for number, setting in enumerate(settings):
            if all(level_key(here[n]) == level_key(setting[n]) for n in setting.keys() & here.keys()):
                there = context._replace(stratum=number * len(own) + context.stratum)
                shown = {_SETTING: number} | labels_at(resolver, site._replace(context=there))
                places.append(
                    Place(shown, resolver.translator(there)(expression), features, np.zeros(0, int))
                )
    return places
