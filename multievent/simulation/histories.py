"""Simulates histories from a compiled problem."""

import numpy as np
import pandas as pd

from multievent import limits
from multievent.compiler.passes import operators_in
from multievent.compiler.problem import Problem
from multievent.compiler.source import Source, split
from multievent.data.histories import Histories
from multievent.errors import DataError, ValuesError
from multievent.kernels import draw


def simulate_at(problem: Problem, free: np.ndarray, generator: np.random.Generator) -> list[Histories]:
    """New histories for the same animals, at these free numbers: one data set for each source."""
    values = problem.require_values(free, terms=False)
    require_covariates(problem)
    return [draw_source(problem, source, values, generator) for source in problem.sources]


def require_covariates(problem: Problem) -> None:
    if any(source.features.leaves and source.roster.data.lost.any() for source in problem.sources):
        try:
            problem.check_gaps(losses=False)
        except DataError as error:
            raise DataError(
                f"A simulated animal may outlive the real one's loss on capture. {error}"
            ) from None


def draw_source(
    problem: Problem, source: Source, values: np.ndarray, generator: np.random.Generator
) -> Histories:
    if source.definition.simulator is not None:
        return source.definition.simulator(problem, values, generator)
    roster, structure, program, definition = (
        source.roster,
        source.structure,
        problem.program,
        source.definition,
    )
    if (roster.counts % 1).any():
        raise DataError(
            "Some counts are not whole numbers, so the animals cannot be simulated. Use a me.Design."
        )
    limits.require_within(roster.counts.sum(), limits.ANIMALS, "animals", "Simulate fewer.")
    records = np.repeat(np.arange(len(roster.counts)), roster.counts.astype(int))
    origins = program.origin[program.features].tolist()
    features = np.ascontiguousarray(source.features.matrix(origins, records).T)
    nodes = [node for node in source.features.nodes.values() if node in origins]
    for node in nodes:
        features[:, origins.index(node)] = generator.standard_normal(len(records))
    effects, effect_generator = program.index[np.array(nodes, int)], generator.spawn(1)[0]
    events = -roster.unsampled()[records].astype(np.int16)
    states = np.full(events.shape, -1, np.int32)
    # Real histories under condition="seen" stand for animals that were seen; a design's, for the population.
    must_be_seen = definition.condition == "first_capture" or (
        definition.condition == "seen" and roster.observed
    )
    deadline = [
        entry.occasion + len(entry.sampled) - 1 if must_be_seen else -1 for entry in structure.entries
    ]
    required = [-1 if entry.first_event is None else entry.first_event for entry in structure.entries]
    denominator = program.index[[entry.denominator for entry in structure.entries]]
    conditions = (
        np.array(deadline),
        np.array(required),
        np.where(denominator < program.n_shared, -1, denominator),
    )
    for flock, animals in _by_flock(source, records):
        computed, checked = _individual_slots(problem, source, flock)
        own_events, own_states = events[animals], states[animals]
        status, animal = draw.draw_histories(
            *(program.tape, computed, checked, program.features, features[animals], values.copy()),
            *(operators_in(program, source), structure.timetable),
            np.ascontiguousarray(structure.tracks[:, source.schedule.period_of]),
            *(structure.records.entry[records[animals]], source.stratum[records[animals]]),
            *(*conditions, effects, own_events, own_states, structure.n_states, generator, effect_generator),
        )
        if status != draw.DRAWN:
            reason = (
                "next to no chance of being caught"
                if status == draw.NEVER_CAUGHT
                else "a row that is no distribution"
            )
            raise ValuesError(
                f"These values give {roster.describe(records[animals][animal])} {reason}. Change them."
            )
        events[animals], states[animals] = own_events, own_states
    kept = (events > 0).any(axis=1) if definition.condition == "seen" else slice(None)
    truth = np.append(structure.owner, -1)[states[kept]]
    table = {
        t + 1: pd.Categorical.from_codes(column, definition.shown_states) for t, column in enumerate(truth.T)
    }
    names = None if source.schedule.robust else source.schedule.times
    return roster.data.take(roster.index[records[kept]]).replace(
        events=events[kept],
        codes=definition.events,
        counts=np.ones(len(truth)),
        lost=np.zeros(len(truth), bool),
        states=pd.DataFrame(table).set_axis(names or list(table), axis="columns"),
        names=None,
        lines=None,
        notes=(),
    )


def _by_flock(source: Source, records: np.ndarray) -> list[tuple[int | None, np.ndarray | slice]]:
    """Animals with covariates of their own are drawn flock by flock, each with its part of the tape."""
    if (
        not (source.features.leaves or source.features.nodes)
        or source.definition.condition != "first_capture"
    ):
        return [(None, slice(None))]
    number = np.empty(len(source.stratum), int)
    for k, flock in enumerate(source.flocks):
        number[flock.records] = k
    return list(enumerate(split(number[records])))


def _individual_slots(problem: Problem, source: Source, flock: int | None) -> tuple[np.ndarray, np.ndarray]:
    program = problem.program
    if flock is None and source.definition.condition == "first_capture":
        return program.individual[:0], program.individual[:0]
    read = source.structure.operators.slots if flock is None else source.slots_of(source.flocks[flock])
    computed = np.intersect1d(program.needed(program.index[read], program.n_shared), program.individual)
    return computed.astype(np.int32), np.intersect1d(computed, problem.guarded).astype(np.int32)
