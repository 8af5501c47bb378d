"""The null space of the histories' gradients at one point, modulo the prime."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from multievent.compiler.passes import operators_in
from multievent.compiler.source import Source
from multievent.identifiability import probes
from multievent.identifiability.coordinates import exact_columns
from multievent.identifiability.nullspace import NullSpace
from multievent.identifiability.point import Point
from multievent.identifiability.probes import Probe
from multievent.identifiability.tracing import residue_slopes
from multievent.kernels import modular, sieve
from multievent.kernels.modular import PRIME

# With fewer coefficients, importing flint takes longer than narrowing row by row.
_WORTH_FLINT = 300


class Span:
    """What some probes can tell. `witnesses` are those that narrowed the null space, one for each dimension."""

    def __init__(self, point: Point, columns: np.ndarray | None = None) -> None:
        self.point, self.problem = point, point.problem
        self.null = NullSpace(exact_columns(self.problem) if columns is None else columns, point.generator)
        self.witnesses: list[Probe] = []
        self._operators = {s: operators_in(self.problem.program, s) for s in self.problem.sources}

    def gradient(self, probe: Probe) -> np.ndarray:
        run, source = self.point.likelihood, probe.source
        adjoints = np.zeros(len(run.program.code), np.int64)
        if probe.core is not None:
            for slot, slope in residue_slopes(probe.core, run.state.values).items():
                adjoints[slot] = slope
        elif source is not None:
            if len(probe.features):
                run.visit(probe.features)
            edges = probe.open_edges()
            weights = self.point.generator.integers(1, PRIME, len(edges)) * edges
            operators, n_states = self._operators[source], source.structure.n_states
            modular.forward_backward(operators, probe.network, weights, run.state.values, adjoints, n_states)
        return run.pull(adjoints)

    def add(self, probe: Probe) -> bool:
        if narrowed := self.null.dimension > 0 and self.null.add(self.gradient(probe)):
            self.witnesses.append(probe)
        return narrowed

    def add_all(self, chosen: Sequence[Probe]) -> "Span":
        for probe in chosen:
            self.add(probe)
        return self

    def exhaust(self, chosen: Iterable[Probe], floor: int) -> None:
        """Each probe with new weights until it tells nothing new, or the null space is down to `floor`."""
        for probe in chosen:
            while self.null.dimension > floor and self.add(probe):
                pass
            if self.null.dimension <= floor:
                return

    def add_imagined(self, source: Source) -> None:
        def probe() -> Probe:
            return probes.imagined_probe(self.problem, source, self.point.generator)

        if not self.witnesses and (size := self.null.dimension) >= _WORTH_FLINT:
            chosen = [probe() for _ in range(size + 2)]
            self.null.start_with(np.array([self.gradient(one) for one in chosen]))
            self.witnesses = chosen[: size - self.null.dimension]
        while self.add(probe()):
            pass

    def add_histories(self, source: Source, records: np.ndarray, floor: int) -> None:
        """A history that does not change along a random null direction is in the span already."""
        run, structure = self.point.likelihood, source.structure
        features = probes.features_of(self.problem, source, records)
        reciprocals = np.array([entry.reciprocal for entry in structure.entries], np.int32)
        model = (self._operators[source], structure.timetable, structure.records, reciprocals)
        place = 0
        while place < len(records) and self.null.dimension > floor:
            run.push(self.null.direction)
            animals = (records[place:], run.program.features, features[place:], run.individual)
            place += sieve.first_changed(run.state, *model, structure.n_states, *animals)
            if place < len(records):
                self.add(probes.history_probe(source, int(records[place]), features[place]))
                place += 1


def widest_span(point: Point, told: Sequence[Probe]) -> Span:
    """All histories, of animals with any covariates at all: no study of this layout can tell more.

    `told` is what extra terms tell.
    """
    span = Span(point)
    for source in point.problem.sources:
        span.add_imagined(source)
    span.add_all(told).null.compact()
    return span


def design_span(point: Point, told: Sequence[Probe], widest: Span) -> Span:
    """All the histories that the study's own animals could have."""
    problem = point.problem
    if not any(source.features.leaves for source in problem.sources):
        return widest
    span = Span(point)
    for source in (source for source in problem.sources if not source.features.leaves):
        span.add_imagined(source)
    span.add_all(told)
    for source in problem.sources:
        span.exhaust(probes.animal_probes(problem, source), widest.null.dimension)
    span.null.compact()
    return span


def data_span(point: Point, told: Sequence[Probe], widest: Callable[[], Span]) -> Span:
    """The observed histories. Most data reach full rank, or the widest, long before their last animal."""
    problem, floor = point.problem, 0
    span = Span(point).add_all(told)
    for source in (source for source in problem.sources if source.roster.observed):
        for number, records in enumerate(probes.scattered(len(source.stratum), 4 * point.size + 500)):
            if number and span.null.dimension:
                floor = widest().null.dimension
            if span.null.dimension <= floor:
                break
            span.add_histories(source, records, floor)
    span.null.compact()
    return span
