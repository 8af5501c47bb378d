"""The probabilities of all the histories that an animal can have add up to one."""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from multievent.compiler.source import Source
from multievent.data.histories import Histories
from multievent.errors import DataError, ModelError
from multievent.testing.failure import fail_on

_MOST_HISTORIES = 5000  # of one animal
_KIND = "kind_of_animal_"


def has_histories(model: Any) -> bool:
    return not any(definition.own_likelihood for definition in model._definitions.values())


def check_sums_to_one(model: Any, design: Any, values: Mapping[str, Any], *, tolerance: float = 1e-9) -> None:
    """Lists every history of one animal of each cohort, first event and group, and adds their probabilities.

    The histories pass through the model's `prepare`; one that it refuses counts as impossible. Extra terms
    are left out. Where an animal has over 5,000 histories, its last occasions count as unsampled.
    """
    if not has_histories(model):
        raise ModelError(
            f"{model.name} has its own likelihood, so no histories to add up. Use check_recovery."
        )
    planned = model._compile(design, values).sources
    kinds = [_kinds(source) for source in planned]
    listed = [
        _accepted(source, _all_histories(source, own)) for source, own in zip(planned, kinds, strict=True)
    ]
    problem = model._compile(model._unpack(listed), values)
    slots = problem.require_values(np.random.default_rng(0).standard_normal(problem.size))
    findings = []
    for plan, records, source in zip(planned, kinds, problem.sources, strict=True):
        totals, roster = np.zeros(len(records)), source.roster
        if roster.observed:
            lanes = problem.lane_pass(source)
            chances = np.exp(lanes.by_unit(slots)[lanes.unit_of]) * roster.counts
            np.add.at(totals, roster.data.covariates[_KIND].to_numpy(int)[roster.index], chances)
        findings += [
            f"{total:.10g} for {_described(plan, record)}{f' in {plan.name}' * (len(planned) > 1)}"
            for record, total in zip(records, totals, strict=True)
            if not abs(total - 1) <= tolerance
        ]
    fail_on(
        findings,
        "The probabilities of all histories do not add up to 1, but to",
        "Look for a row that is no distribution at these values, or a prepare= that merges, drops or refuses "
        "histories which the matrices can give.",
    )


def _kinds(source: Source) -> np.ndarray:
    """One record for each way to enter the study."""
    roster = source.roster
    keys = [source.stratum]
    if source.definition.condition == "first_capture":
        keys += [roster.cohort] + [roster.first_event] * (None not in source.definition.initial)
    return np.unique(np.column_stack(keys), axis=0, return_index=True)[1]


def _all_histories(source: Source, records: np.ndarray) -> Histories:
    events = [_histories_of(source, record) for record in records]
    kind = np.repeat(np.arange(len(records)), [len(own) for own in events])
    animals = source.roster.data.take(source.roster.index[records[kind]])
    return animals.replace(
        events=np.concatenate(events),
        codes=source.definition.events,
        counts=np.ones(len(kind)),
        lost=np.zeros(len(kind), bool),
    ).with_covariates({_KIND: kind})


def _histories_of(source: Source, record: int) -> np.ndarray:
    roster, definition, period_of = source.roster, source.definition, source.schedule.period_of
    from_capture, n_events = definition.condition == "first_capture", len(definition.events)
    blank = -(roster.data.events[roster.index[record]] < 0).astype(np.int16)
    start = roster.cohort[record] if from_capture else 0
    open_ = np.flatnonzero((blank == 0) & (period_of >= start))
    length = max(int(np.log(_MOST_HISTORIES) / np.log(max(n_events, 2))), 1)
    blank[open_[length:]], open_ = -1, open_[:length]
    events = np.tile(blank, (n_events ** len(open_), 1))
    events[:, open_] = list(product(range(n_events), repeat=len(open_)))
    seen, first = (events > 0).any(axis=1), (events > 0).argmax(axis=1)
    if not from_capture:
        return events[seen | (definition.condition == "none")]
    kept = seen & (period_of[first] == start)
    if None not in definition.initial:
        kept &= events[np.arange(len(events)), first] == roster.first_event[record]
    return events[kept]


def _accepted(source: Source, data: Histories) -> Histories:
    prepare = source.definition.prepare
    return data if prepare is None else data.take(_passing(prepare, data, np.arange(data.n_records)))


def _passing(prepare: Callable[[Histories], Histories], data: Histories, records: np.ndarray) -> np.ndarray:
    """`prepare` refuses a whole data set for one history, so halve it until those stand alone."""
    try:
        # A history that makes `prepare` add an occasion belongs to a longer study.
        if prepare(data.take(records)).n_occasions == data.n_occasions:
            return records
    except DataError:
        pass
    if len(records) <= 1:
        return records[:0]
    return np.concatenate([_passing(prepare, data, half) for half in np.array_split(records, 2)])


def _described(source: Source, record: int) -> str:
    roster, definition = source.roster, source.definition
    words = "an animal"
    if definition.condition == "first_capture":
        words += f" first caught at time {source.schedule.times[roster.cohort[record]]}"
        words += f" as {definition.events[roster.first_event[record]]}" * (None not in definition.initial)
    covariates = roster.data.covariates.iloc[roster.index[record]]
    return words + "".join(f", {name} = {level}" for name, level in covariates.items())
