"""The data that a study is expected to give: every history with its expected count, or a very large sample."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from multievent.compiler.passes import operators_in
from multievent.compiler.problem import Problem
from multievent.compiler.source import Source
from multievent.data.design import Design, Plan
from multievent.data.histories import Histories
from multievent.kernels.chains import NONE

MOST_HISTORIES = 200_000
_MOST_CELLS = 20_000_000


def expected_histories(problem: Problem, source: Source, most: int = MOST_HISTORIES) -> Histories | None:
    """None if animals differ one by one, or if there are more than `most` histories."""
    if problem.is_individual(source):
        return None
    roster, lister = source.roster, _Lister(problem, source)
    events, counts, records = [], [], []
    for record, animals in enumerate(roster.counts):
        if (listed := lister.histories(record, most)) is None:
            return None
        events.append(listed[0])
        counts.append(animals * listed[1])
        records.append(np.full(len(listed[1]), roster.index[record]))
        most -= len(listed[1])
    index = np.concatenate(records)
    return roster.data.take(index).replace(
        events=np.concatenate(events),
        codes=source.definition.events,
        counts=np.concatenate(counts),
        lost=np.zeros(len(index), bool),
        notes=(),
        **dict.fromkeys(("names", "lines", "states")),
    )


class _Lister:
    """Grows every possible history, occasion by occasion, with the operators of the likelihood."""

    def __init__(self, problem: Problem, source: Source) -> None:
        self._source, self._structure = source, source.structure
        self._values = problem.require_values(np.zeros(problem.size), terms=False)
        self._operators = operators_in(problem.program, source)
        self._unsampled = source.roster.unsampled()
        self._matrices: dict[int, sparse.csr_array] = {}

    def histories(self, record: int, most: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The histories that a record's animals can give, and the probability of each."""
        structure, condition = self._structure, self._source.definition.condition
        way = structure.records.entry[record]
        entry, n_occasions = structure.entries[way], self._source.schedule.n_occasions
        events = -self._unsampled[[record]].astype(np.int16)
        weights = np.eye(1, structure.n_states)
        for occasion in range(entry.occasion, n_occasions):
            events, weights = self._extended(record, occasion, events, weights)
            kept = weights.any(axis=1)
            if condition == "first_capture" and occasion == entry.occasion + len(entry.sampled) - 1:
                first = events[np.arange(len(events)), (events > 0).argmax(axis=1)]
                kept &= first > 0 if entry.first_event is None else first == entry.first_event
            events, weights = events[kept], weights[kept]
            if len(events) > most or weights.size > _MOST_CELLS:
                return None
        chances = weights.sum(axis=1)
        kept = (events > 0).any(axis=1) | (condition == "none")
        # A design under condition="seen" stands for the population, of which some are never seen.
        population = condition == "seen" and not self._source.roster.observed
        return events[kept], chances[kept] / (1.0 if population else chances[kept].sum())

    def _extended(
        self, record: int, occasion: int, events: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        structure, timetable, period_of = (
            self._structure,
            self._structure.timetable,
            self._source.schedule.period_of,
        )
        way, seen = structure.records.entry[record], events > 0
        cohort = np.where(seen.any(axis=1), period_of[seen.argmax(axis=1)], period_of[occasion])
        tracks = structure.tracks[self._source.stratum[record], cohort]
        models = timetable.event_after[np.maximum(events[:, occasion - 1], 0) * (occasion > 0)]
        opening, grown = occasion == timetable.entry_occasion[way], []
        for track in np.unique(tracks):
            move = timetable.entry_opening[way] if opening else timetable.moves[track, occasion]
            table = timetable.entry_table[way] if opening else timetable.tables[track, occasion]
            for model in np.unique(models[tracks == track]):
                chosen = (tracks == track) & (models == model)
                moved = self._times(weights[chosen], move)
                if self._unsampled[record, occasion]:
                    grown.append((events[chosen], moved))
                    continue
                for event, emission in enumerate(timetable.emissions[table, model]):
                    emitted = self._times(moved, emission)
                    longer = events[chosen][possible := emitted.any(axis=1)]
                    longer[:, occasion] = event
                    grown.append((longer, emitted[possible]))
        return np.concatenate([part for part, _ in grown]), np.concatenate([part for _, part in grown])

    def _times(self, weights: np.ndarray, operator: int) -> np.ndarray:
        if operator == NONE:
            return weights
        if operator not in self._matrices:
            starts, rows, columns, slots = self._operators
            own, size = slice(starts[operator], starts[operator + 1]), self._structure.n_states
            cells = np.maximum(self._values[slots[own]], 0)
            self._matrices[operator] = sparse.csr_array((cells, (rows[own], columns[own])), (size, size))
        return weights @ self._matrices[operator]


class _Enlarged(Design):
    """A design many times over. Covariates that are drawn at random are drawn for every animal."""

    def __init__(self, design: Design, times: int) -> None:
        vars(self).update(vars(design))
        self._times = times

    def plan(self, from_start: bool, first_codes: Sequence[str], generator: np.random.Generator) -> Plan:
        blanks, cohort, codes = super().plan(from_start, first_codes, generator)
        drawn = {name: draw for name, draw in self.covariates.items() if callable(draw)}
        if not drawn:
            return Plan(blanks.replace(counts=blanks.counts * self._times), cohort, codes)
        index = np.tile(np.arange(blanks.n_records), self._times)
        fresh = {name: draw(generator, len(index)) for name, draw in drawn.items()}
        return Plan(blanks.take(index).with_covariates(fresh), cohort[index], codes[index])


def each_source(function: Callable[[Any], Any], studies: Any) -> Any:
    """A joint model has a mapping of designs or data sets."""
    return {n: function(s) for n, s in studies.items()} if isinstance(studies, Mapping) else function(studies)


def enlarged(problem: Problem, design: Any, animals: int) -> tuple[Any, int]:
    """The design repeated until it has this many animals, and how often."""
    times = math.ceil(animals / sum(source.roster.counts.sum() for source in problem.sources))

    def repeated(study: Any) -> Any:
        return (
            _Enlarged(study, times)
            if isinstance(study, Design)
            else study.replace(counts=study.counts * times)
        )

    return each_source(repeated, design), times
