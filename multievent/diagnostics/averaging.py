"""Model-averaged estimates, on the finest rows that any of the models tells apart."""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler import predictions, quantities
from multievent.compiler.levels import (
    Levels,
    piece_by_piece,
    with_figures,
    with_state_codes,
    with_state_names,
)
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Query
from multievent.compiler.variables import AGE, COHORT, FACTORS, OCCASION
from multievent.definition.definition import parameters_of
from multievent.definition.naming import StateNames
from multievent.diagnostics.alignment import NEGLIGIBLE_WEIGHT, Alignment, depends_on_labels
from multievent.diagnostics.runaways import runs_off
from multievent.errors import FitError, nearest, warn
from multievent.inference.estimate import Estimate
from multievent.inference.uncertainty import interval, quantile

_ROW = "__row of "


def average(
    alignment: Alignment,
    weights: Mapping[str, float],
    name: str,
    level: float,
    by: str | Sequence[str] = (),
    at: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """The variance is the weighted mean of each model's variance and of its squared distance from the average."""
    cut, fits = quantile(level), dict(alignment.fits)
    for model, fit in fits.items():
        if name not in fit.names or name in fit._tables:
            raise FitError(
                f"{model!r} has no parameter or derived quantity {name!r}, so that cannot be averaged. Give it one "
                f"with derive(), or leave that model out. {nearest(name, fit.names)}"
            )
    names = reduce(StateNames.joined, (fit._problem.state_names for fit in fits.values()))
    at = None if at is None else with_state_codes(at, names)
    asked = {model: _query(fit, name, by, at) for model, fit in fits.items()}
    by_class = {m: depends_on_labels(fit, asked[m][1]) for m, fit in fits.items() if alignment.doubts}
    if not any(rows.any() for rows in by_class.values()):
        by_class = {}
    elif sum(weights[model] for model in alignment.doubts) <= NEGLIGIBLE_WEIGHT:
        fits, by_class = {model: fit for model, fit in fits.items() if model not in alignment.doubts}, {}
    queries = [asked[model] for model in fits]
    keys = [
        _exploded(labels.assign(**{f"{_ROW}{k}": range(len(labels))}))
        for k, (labels, _) in enumerate(queries)
    ]
    problem = next(iter(fits.values()))._problem
    rows = _real_cases(reduce(_joined, keys), problem, [] if at is None else list(at))
    if not len(rows):
        raise FitError(f"The models give {name} for different cases, so it cannot be averaged.")
    places = [rows.pop(f"{_ROW}{k}").to_numpy(int) for k in range(len(fits))]
    tables = [
        _table(fit, query).iloc[place]
        for fit, (_, query), place in zip(fits.values(), queries, places, strict=True)
    ]
    ambiguous = np.zeros(len(rows), bool)
    if by_class:
        ambiguous = np.any([own[place] for own, place in zip(by_class.values(), places, strict=True)], axis=0)
        _warn_of_classes(name, alignment.doubts)
    estimate, se, status = _combined(tables, np.array([weights[model] for model in fits]), ambiguous)
    limits = _limits(estimate, se, cut, [query for _, query in queries], places)
    table = with_figures(
        with_state_names(rows, names),
        estimate=estimate,
        se=se,
        lower=limits[0],
        upper=limits[1],
        status=status,
    )
    order = problem.specifier.order
    ranks = [[order.key(column)(x) for x in rows[column]] for column in rows]
    return table.iloc[sorted(range(len(rows)), key=lambda k: [r[k] for r in ranks])].reset_index(drop=True)


def _warn_of_classes(name: str, doubts: Mapping[str, str]) -> None:
    listed = "; ".join(f"in {model!r}, {reason}" for model, reason in list(doubts.items())[:5])
    warn(
        f"The average of {name} is ambiguous, since the hidden classes cannot be matched between the models: "
        f"{listed}. Average among models whose classes mean the same, or a quantity that pools the classes."
    )


def _table(fit: Estimate, query: Query) -> pd.DataFrame:
    table = fit._table(query)
    return table.assign(
        status=np.where(runs_off(fit, query, table["status"].to_numpy()), "infinite", table["status"])
    )


def _combined(
    tables: list[pd.DataFrame], weights: np.ndarray, ambiguous: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    values, errors, statuses = (
        np.array([t[column] for t in tables]) for column in ("estimate", "se", "status")
    )
    shares = np.repeat(weights[:, None], values.shape[1], axis=1)
    infinite, redundant = (
        weights @ (statuses == kind) > NEGLIGIBLE_WEIGHT for kind in ("infinite", "redundant")
    )
    shares[((statuses == "infinite") & ~infinite) | ((statuses == "redundant") & ~redundant)] = 0
    shares /= shares.sum(axis=0)
    values = np.where(infinite, np.nan, np.where(shares > 0, values, 0.0))
    estimate = (shares * values).sum(axis=0)
    variance = (shares * (np.nan_to_num(errors) ** 2 + (values - estimate) ** 2)).sum(axis=0)
    fixed = (statuses == "fixed").all(axis=0) & (np.ptp(values, axis=0) == 0)
    boundary = (shares * (statuses == "boundary")).sum(axis=0) > 0.5
    status = np.select(
        [fixed, infinite, redundant, ambiguous, boundary],
        ["fixed", "infinite", "redundant", "ambiguous", "boundary"],
        "estimable",
    )
    return estimate, np.where(status == "estimable", np.sqrt(variance), np.nan), status


def _limits(
    estimate: np.ndarray, se: np.ndarray, cut: float, queries: list[Query], places: list[np.ndarray]
) -> list[np.ndarray]:
    """On the models' common scale; where they have none, on one that suits the widest of their ranges."""
    low, high = min(query.range[0] for query in queries), max(query.range[1] for query in queries)
    links = {query.link for query in queries}
    link = links.pop() if len(links) == 1 else "identity" if low < 0 else "logit" if high == 1 else "log"
    own = list(zip(queries, places, strict=True))
    floor = np.min([np.broadcast_to(query.floor, len(query))[place] for query, place in own], axis=0)
    least, most, whole = np.stack([np.array(query.limits)[:, place] for query, place in own], axis=1)
    limits = least.min(axis=0), most.max(axis=0), whole.max(axis=0)
    return interval(estimate, se, cut, link, floor if all(np.ndim(q.floor) for q in queries) else 0.0, limits)


def _query(fit: Estimate, name: str, by: Any, at: pd.DataFrame | None) -> tuple[pd.DataFrame, Query]:
    """The cases of a quantity, in terms that all models of the study share, and its value in each."""
    problem = fit._problem
    derived = quantities.quantity(problem, name)
    if at is None and (by or (derived is not None and derived.is_function)):
        query = fit._query(name, by)
        return query.labels, query
    if derived is not None and derived.is_function:
        raise FitError(f"{name} belongs to the study as a whole, so it cannot be predicted. Use estimates().")
    cases = [_case(problem, site) for site in quantities.sites_of(problem, name)]
    if not cases:
        raise FitError(f"{name} does not act in this study under every model, so it cannot be averaged.")
    frame = pd.DataFrame(cases, pd.RangeIndex(len(cases)))
    if at is not None:
        selectors = {*FACTORS, *(label for s in quantities.sites_of(problem, name) for label in s.labels)}
        frame = frame.drop(columns=[column for column in at if column in frame and column not in selectors])
        frame = _joined(at, frame)
    frame = frame.drop_duplicates(ignore_index=True) if len(frame.columns) else frame[:1]
    if not len(frame):
        raise FitError(f"{name} has no value there. estimates({name!r}) lists where it acts.")
    if frame.isna().any(axis=None):
        query = fit._query(name)
        return query.labels, query
    query = predictions.prediction(problem, name, frame)
    return (frame if len(query) == len(frame) else query.labels), query


def _case(problem: Problem, site: quantities.Site) -> dict[str, Any]:
    """A site by its occasion, age, cohort and group, rather than by the variables that its formula uses."""
    source, expression, context, labels = site
    resolver, variables = source.resolver, source.variables
    axes, used = (
        resolver.axes([expression]),
        [n for s in parameters_of(expression) for n in resolver.names(s)],
    )
    names = [name for name, axis in (("time", OCCASION), ("age", AGE), ("cohort", COHORT)) if axis in axes]
    by_visit = "visit" in used or any(
        len(source.schedule.occasion_covariates.get(name, ())) > source.schedule.n_periods for name in used
    )
    names += ["visit"] * (by_visit and source.schedule.robust) + ["source"] * ("source" in used)
    names += [name for name in used if name in variables.strata[0] and name not in labels]
    return dict(labels) | {name: variables.get(name, context) for name in names}


def _exploded(labels: pd.DataFrame) -> pd.DataFrame:
    """One row for each level, where several levels share a row."""
    labels = piece_by_piece(labels)
    for column in labels:
        if any(isinstance(x, Levels) for x in labels[column]):
            lists = [list(x.levels) if isinstance(x, Levels) else [x] for x in labels[column]]
            labels = labels.assign(**{column: lists}).explode(column).infer_objects()
    return labels


def _joined(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
    shared = [column for column in left if column in right]
    if not shared:
        return left.merge(right, how="cross")
    plain = dict.fromkeys(shared, object)
    return left.astype(plain).merge(right.astype(plain), on=shared).infer_objects()


def _real_cases(rows: pd.DataFrame, problem: Problem, chosen: list[str]) -> pd.DataFrame:
    """Without the crossings that no animal can meet, such as an age beyond the length of the study so far."""
    frames = []
    for source in problem.sources:
        known = {
            c: source.covariates.get(c) for c in rows if c not in chosen and c in source.covariates.names()
        }
        frames.append(pd.DataFrame({c: x for c, x in known.items() if x is not None and x.ndim == 1}))
    groups = pd.concat(frames).drop_duplicates()
    if len(groups.columns) > 1 and not groups.isna().any(axis=None):
        rows = _joined(rows, groups)
    schedule = max((source.schedule for source in problem.sources), key=lambda s: s.n_periods)
    periods = {time: k for k, time in enumerate(schedule.times)}
    time, cohort = (rows[c].map(periods) if c in rows else None for c in ("time", "cohort"))
    age = rows.get("age")
    if time is not None and cohort is not None:
        rows = rows[time >= cohort if age is None else time == cohort + age]
    elif age is not None and (time is not None or cohort is not None):
        rows = rows[time >= age if time is not None else cohort + age < len(periods)]
    return rows.reset_index(drop=True)
