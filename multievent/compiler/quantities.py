"""Finds where a family or a derived quantity has values, in the study or at new covariates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy as sp
from scipy import sparse

from multievent.compiler.counts import Withheld, withheld
from multievent.compiler.groups import Count, Group, slot_of
from multievent.compiler.problem import Problem
from multievent.compiler.queries import RANGES, Cells, Evaluator, Query
from multievent.compiler.resolver import Resolver
from multievent.compiler.source import Source, split
from multievent.compiler.tables import Place, label_frame, tabulate
from multievent.compiler.variables import AGE, COHORT, OCCASION, Context, projection
from multievent.definition.definition import parameters_of
from multievent.definition.extras import Derived
from multievent.definition.symbols import INTERVAL, Parameter, next_occasion
from multievent.errors import FitError, ModelError, nearest

_ABUNDANCE = Derived(lambda group: group.horvitz_thompson(group.seen()))


class Site(NamedTuple):
    source: Source
    expression: sp.Expr
    context: Context
    labels: Mapping[str, Any]


def derived_of(source: Source) -> Mapping[str, Derived]:
    """A model that is conditional on being seen has an abundance, unless it defines its own."""
    definition = source.definition
    if definition.condition != "seen" or "abundance" in (*definition.families, *definition.derived):
        return definition.derived
    return {**definition.derived, "abundance": _ABUNDANCE}


def derived_names(problem: Problem) -> list[str]:
    names = dict.fromkeys(name for source in problem.sources for name in derived_of(source))
    return [name for name in names if name not in withheld(problem)]


def quantity(problem: Problem, name: str) -> Derived | None:
    """None for a family."""
    if name in problem.specifications:
        return None
    if reason := withheld(problem).get(name):
        raise Withheld(reason)
    if found := [derived_of(source)[name] for source in problem.sources if name in derived_of(source)]:
        if len({derived.is_function for derived in found}) > 1:
            raise ModelError(f"The sources derive {name!r} in different ways. Rename it in one of them.")
        return found[0]
    known = [*problem.specifications, *derived_names(problem)]
    raise ModelError(f"The model has no parameter or derived quantity {name!r}. {nearest(name, known)}")


def query(problem: Problem, name: str, by: Sequence[str] = (), effects: bool = True) -> Query:
    """`by` splits a count of animals. `effects=False` sets shared random effects to zero."""
    derived = quantity(problem, name)
    if derived is not None and derived.is_function:
        return _computed(problem, name, derived, by, effects)
    if by:
        raise FitError(f"by= splits a number of animals, such as abundance. {name} has its own columns.")
    return table_of(problem, name, places_of(sites_of(problem, name), effects))


def expression_query(problem: Problem, expression: sp.Expr, scale: str | None = None) -> Query:
    """An expression in the parameters, wherever they all act at once."""
    sites = [site for source in problem.sources for site in _joint_sites(problem, source, expression, {})]
    return tabulate(problem, str(expression), places_of(sites, True), scale)


def table_of(problem: Problem, name: str, places: list[Place], **options: Any) -> Query:
    options["families"] = families_of(problem, name)
    if (derived := quantity(problem, name)) is not None:
        return tabulate(problem, name, places, derived.scale, **options)
    specification = problem.specifications[name]
    return tabulate(problem, name, places, specification.link, specification.family.range, **options)


def families_of(problem: Problem, name: str) -> list[str]:
    """Those whose variables are a quantity's own: no label, and no other occasion, stands between."""
    if (derived := quantity(problem, name)) is None:
        return [name]
    expressions = [expression for _, expression in derived.expressions() if not expression.has(next_occasion)]
    return list(dict.fromkeys(s.family for part in expressions for s in parameters_of(part) if not s.labels))


def sites_of(problem: Problem, name: str) -> list[Site]:
    """Each symbol of a family, or a derived expression, at each distinct context where it acts."""
    if quantity(problem, name) is not None:
        own = [(s, derived_of(s)[name].expressions()) for s in problem.sources if name in derived_of(s)]
        differ = any(expressions != own[0][1] for _, expressions in own)
        return [
            site
            for source, expressions in own
            for labels, expression in expressions
            for site in _joint_sites(
                problem, source, expression, {"source": source.name} | labels if differ else labels
            )
        ]
    return [
        Site(source, member, value.context, dict(member.labels))
        for source in problem.sources
        for member in problem.specifications[name].family.members
        for value in source.resolver.values.get(member, {}).values()
        if value.predictor is None or problem.acts(value.predictor.slot)
    ]


def labels_at(resolver: Resolver, site: Site) -> dict[str, Any]:
    _, expression, context, labels = site
    names = [name for symbol in parameters_of(expression) for name in resolver.names(symbol)]
    by_interval = not isinstance(expression, Parameter) and expression.has(INTERVAL)
    names += ["time"] if by_interval and len(set(resolver.variables.schedule.intervals)) > 1 else []
    varying = any(
        resolver.features.covariates[n].ndim == 2 for n in names if n in resolver.features.covariates
    )
    names += ["time"] if varying else []
    shown = (name for name in names if name not in resolver.features.covariates and name not in labels)
    return dict(labels) | {name: resolver.variables.get(name, context) for name in shown}


def places_of(sites: list[Site], effects: bool) -> list[Place]:
    places = []
    for site in sites:
        source, expression, context, _ = site
        resolver = source.variant(effects).resolver
        labels = labels_at(resolver, site)
        records = _records_at(source, resolver, expression, context, labels)
        places.append(Place(labels, resolver.translator(context)(expression), source.features, records))
    return places


def _records_at(
    source: Source, resolver: Resolver, expression: sp.Expr, context: Context, labels: Mapping[str, Any]
) -> np.ndarray:
    """The animals that can meet a value, if it has to be listed animal by animal."""
    if not source.features.leaves:
        return np.zeros(0, int)
    strata, axes = source.variables.strata, resolver.axes([expression])
    names = [name for name in labels if name in strata[0]]
    alike = np.array([all(levels[n] == strata[context.stratum][n] for n in names) for levels in strata])
    chosen = alike[source.stratum]
    if source.definition.condition == "first_capture":
        cohort, period = source.roster.cohort, source.schedule.period_of[context.occasion]
        if COHORT in axes or {AGE, OCCASION} <= axes:
            chosen &= cohort == context.cohort
        elif OCCASION in axes:
            chosen &= cohort <= period
    return np.flatnonzero(chosen)


def _joint_sites(
    problem: Problem, source: Source, expression: sp.Expr, labels: Mapping[str, Any]
) -> list[Site]:
    resolver, last = source.resolver, source.schedule.n_occasions - 1
    later = [call.args[0] for call in expression.atoms(next_occasion)]
    now = expression.xreplace({call: sp.Dummy() for call in expression.atoms(next_occasion)})

    def acts(part: sp.Expr, context: Context) -> bool:
        for symbol in parameters_of(part):
            key = resolver.key(symbol, context)
            value = resolver.values[symbol].get(key)
            if value is None or (value.predictor is not None and not problem.acts(value.predictor.slot)):
                return False
        return True

    project = projection(resolver.axes([expression]))
    spans_interval = bool(later) or expression.has(INTERVAL)
    contexts = [
        c for track in source.structure.contexts for c in track if c.occasion < last or not spans_interval
    ]
    distinct = list({project(context): context for context in contexts[::-1]}.values())
    acting = [
        context
        for context in distinct
        if acts(now, context)
        and all(acts(part, source.variables.shifted(context, context.occasion + 1)) for part in later)
    ]
    return [Site(source, expression, context, labels) for context in acting or distinct]


def results_of(name: str, derived: Derived, group: Group) -> Iterator[tuple[dict[str, Any], Any]]:
    result = derived.value(group)
    if result is not None and isinstance(result, Mapping) != bool(derived.labels):
        raise ModelError(f"The function of {name!r} must return a mapping if, and only if, it has labels=.")
    if result is not None:
        yield from (
            (derived.labelled(key), item)
            for key, item in (result if derived.labels else {(): result}).items()
        )


def _computed(problem: Problem, name: str, derived: Derived, by: Sequence[str], effects: bool) -> Query:
    results = []
    for source in (source for source in problem.sources if name in derived_of(source)):
        for finest in (False, True):
            own = [
                (source, records, labels, item)
                for group, records in source.groups(finest, effects)
                for labels, item in results_of(name, derived_of(source)[name], group)
            ]
            if not any(isinstance(item, Count) and item.per_animal for *_, item in own):
                break
        results += own
    if results and all(isinstance(item, Count) for *_, item in results):
        return _total(problem, name, derived, results, by)
    if by:
        raise FitError(f"by= splits a number of animals, such as abundance. {name} has its own columns.")
    places = []
    for source, records, labels, item in results:
        group = group_labels(problem, source, int(source.stratum[records[0]]))
        places.append(Place(group | labels, slot_of(problem.tape, item), source.features, records))
    return tabulate(problem, name, places, derived.scale, kept=derived.labels)


def group_labels(problem: Problem, source: Source, stratum: int) -> dict[str, Any]:
    labels = {name: level for name, level in source.variables.strata[stratum].items() if np.ndim(level) == 0}
    return labels | ({"source": source.name} if len(problem.sources) > 1 else {})


def _total(problem: Problem, name: str, derived: Derived, results: list[Any], by: Sequence[str]) -> Query:
    rows: dict[tuple[Any, ...], list[tuple[np.ndarray, np.ndarray, float]]] = {}
    values, variances, n_cells = [], [], 0
    several = len({id(source) for source, *_ in results}) > 1
    for source, records, labels, count in results:
        for levels, members in _split_by(source, records, by, count):
            weights = np.ones(1)
            if count.per_animal:
                weights = source.roster.counts[members] * _was_seen(source, members, count)
                members, weights = members[weights > 0], weights[weights > 0]
            by_animal = count.per_animal and bool(source.features.leaves)
            weights = weights if by_animal or not len(weights) else weights.sum(keepdims=True)
            key = (*[source.name] * several, *levels, *labels.values())
            floor = count.floor * (weights.sum() if count.per_animal else 1)
            rows.setdefault(key, []).append((n_cells + np.arange(len(weights)), weights, floor))
            if len(weights):
                where = (source.features, members) if by_animal else ()
                values.append(Cells(count.value, *where))
                variances.append(Cells(count.variance, *where))
                n_cells += len(weights)
    columns, order = ["source"] * several + [*by, *derived.labels], problem.specifier.order
    keys = sorted(rows, key=lambda key: [order.key(c)(level) for c, level in zip(columns, key, strict=True)])
    places, weights = (np.concatenate([part[k] for key in keys for part in rows[key]]) for k in range(2))
    starts = np.cumsum([0, *(sum(len(part[0]) for part in rows[key]) for key in keys)])
    evaluator, link = Evaluator(problem, values), derived.scale or "log"
    if evaluator.individual.any() and not all(count.per_animal for *_, count in results):
        raise FitError(f"{name} is a count for each group, so it cannot depend on an individual covariate.")
    return Query(
        name,
        label_frame([dict(zip(columns, key, strict=True)) for key in keys], columns),
        evaluator,
        sparse.csr_array((weights, places, starts), (len(keys), n_cells)),
        link,
        RANGES[link],
        np.array([sum(part[2] for part in rows[key]) for key in keys]),
        Evaluator(problem, variances) if any(part.slot for part in variances) else None,
        state_names=problem.state_names,
    )


def _was_seen(source: Source, records: np.ndarray, count: Count) -> np.ndarray:
    if not source.roster.observed:
        return np.ones(len(records), bool)
    starts = source.schedule.period_starts
    occasions = slice(None) if count.period is None else slice(starts[count.period], starts[count.period + 1])
    events = source.roster.events[records, occasions]
    return np.count_nonzero(events > 0 if count.events is None else np.isin(events, count.events), axis=1) > 0


def _split_by(
    source: Source, records: np.ndarray, by: Sequence[str], count: Count
) -> list[tuple[tuple[Any, ...], np.ndarray]]:
    if not by:
        return [((), records)]
    known = source.covariates.names() if count.per_animal else list(source.variables.strata[0])
    columns = {name: source.covariates.get(name) if name in known else None for name in by}
    for name, column in columns.items():
        if column is None or column.ndim > 1:
            in_data = name in source.covariates.names() and not count.per_animal
            remedy = f"Put it in a formula, as in f0='~ {name}'." if in_data else nearest(name, known)
            raise FitError(f"This count cannot be split by {name!r}. {remedy}")
    codes, levels = pd.MultiIndex.from_arrays(
        [c[records] for c in columns.values() if c is not None]
    ).factorize()
    return [(tuple(level), records[part]) for level, part in zip(levels, split(codes), strict=True)]
