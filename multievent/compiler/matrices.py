"""A model's matrices at each context, as sparse operators on its expanded states."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from multievent.compiler.hazards import hazards
from multievent.compiler.resolver import Resolver
from multievent.compiler.tape import ONE, ZERO
from multievent.compiler.variables import AGE, OCCASION, Axes, Context, projection
from multievent.definition.definition import Definition
from multievent.definition.matrices import Steps, cells
from multievent.kernels.chains import NONE, Operators

Vector = dict[int, int]  # state -> slot, without zeros
Entries = tuple[tuple[int, int, int], ...]  # row, column, slot
Table = tuple[tuple[int, ...], ...]  # [observation model][event] -> operator


class Matrices:
    """A semi-Markov state becomes one phase for each occasion that a stay can have lasted so far."""

    def __init__(self, definition: Definition, resolver: Resolver) -> None:
        self.definition, self.resolver, self.tape = definition, resolver, resolver.tape
        self.schedule = resolver.variables.schedule
        n_periods = self.schedule.n_periods
        lengths = [1] * len(definition.states)
        for state, sojourn in definition.sojourn.items():
            lengths[state] = min(sojourn.longest or n_periods, n_periods)
        starts = np.concatenate([[0], np.cumsum(lengths)]).tolist()
        self.phases = [range(starts[state], starts[state + 1]) for state in range(len(lengths))]
        self.owner = np.repeat(np.arange(len(lengths)), lengths)  # the user's state of each expanded one
        self.entries: list[Entries] = []
        self._numbers: dict[Entries, int] = {}
        self._sojourn_axes = {
            state: resolver.axes(stay.arguments or [stay.pmf]) for state, stay in definition.sojourn.items()
        }
        self._hazards: dict[Hashable, Any] = {}
        self._sparse: dict[int, Any] = {}
        self._distributions: set[tuple[tuple[int, int], ...]] = set()  # vectors known to sum to one
        between = resolver.axes(cells(definition.transition)).union(*self._sojourn_axes.values())
        if any(AGE in axes for axes in self._sojourn_axes.values()):
            between |= {OCCASION}
        within = resolver.axes(cells(definition.within or ()))
        observing = resolver.axes(cell for steps in definition.event for cell in cells(steps))
        self.axes = between | within | observing
        self._between = _cached(self._transition, between)
        self._within = _cached(self._within_period, within)
        self.table = _cached(self._table, observing)
        self.table_given_seen = _cached(self._table_given_seen, observing)

    def operator(self, entries: Iterable[tuple[int, int, int]]) -> int:
        key = tuple(sorted(entry for entry in entries if entry[2] != ZERO))
        if key not in self._numbers:
            self._numbers[key] = len(self.entries)
            self.entries.append(key)
        return self._numbers[key]

    def operators(self) -> Operators:
        flat = np.array([entry for entries in self.entries for entry in entries], np.int32).reshape(-1, 3)
        starts = np.cumsum([0, *map(len, self.entries)]).astype(np.int32)
        return Operators(starts, *(np.ascontiguousarray(column) for column in flat.T))

    def move(self, context: Context) -> int:
        """The transition from the context's occasion to the next."""
        if self.schedule.visit_of[context.occasion + 1] == 0:
            return self._between(context)
        return NONE if self.definition.within is None else self._within(context)

    def initial(self, first_event: int | None, context: Context) -> Vector:
        row = self._product(self.definition.initial[first_event], "initial", context)[0]
        vector = {self.phases[state][0]: slot for state, slot in row.items()}
        self._distributions.add(tuple(vector.items()))
        return vector

    def certain(self, event: int) -> Table:
        """An event that has been conditioned on."""
        ones = self._diagonal([ONE] * len(self.phases))
        row = tuple(ones if k == event else self.operator(()) for k in range(len(self.definition.events)))
        return (row,) * len(self.definition.event)

    def times(self, vector: Vector, operator: int) -> Vector:
        if operator == NONE:
            return vector
        tape = self.tape
        product: Vector = {}
        for row, column, slot in self.entries[operator]:
            if row in vector:
                product[column] = tape.add(product.get(column, ZERO), tape.multiply(vector[row], slot))
        return product

    def detection(
        self, vector: Vector, sampled: Sequence[tuple[Context, bool]], event: int | None = None
    ) -> int:
        """The chance of being seen on these successive occasions; with `event`, of being first seen so."""
        tape, total = self.tape, ZERO
        is_whole = tuple(vector.items()) in self._distributions or list(vector.values()) == [ONE]
        for place, (context, looked) in enumerate(sampled):
            if place:
                vector = self.times(vector, self.move(sampled[place - 1][0]))
            if looked:
                emissions = self.table(context)[self.definition.event_after[0]]
                for emission in emissions[1:] if event is None else [emissions[event]]:
                    total = tape.add(total, tape.sum(self.times(vector, emission).values()))
                vector = self.times(vector, emissions[0])
        if is_whole and event is None and tape.complement(total) is None:
            tape.set_complement(total, tape.sum(vector.values()), rational=False)
        return total

    def _product(self, steps: Steps, name: str, context: Context) -> list[Vector]:
        tape, slot_of, guards = self.tape, self.resolver.translator(context), self.resolver.guards
        if id(steps) not in self._sparse:
            self._sparse[id(steps)] = [
                [[(j, c) for j, c in enumerate(row) if c != 0] for row in s] for s in steps
            ]
        product: list[Vector] = []
        for number, step in enumerate(self._sparse[id(steps)]):
            matrix = [{column: slot for column, cell in row if (slot := slot_of(cell))} for row in step]
            if lenient := self.definition.may_be_negative:
                self.resolver.lenient |= {slot_of(cell) for row in step for _, cell in row if cell in lenient}
            for row, vector in enumerate(matrix):
                for column, slot in vector.items():
                    if slot not in guards:
                        place = name if len(steps) == 1 else f"{name}, step {number + 1}"
                        guards[slot] = f"{place}, row {row + 1}, column {column + 1}"
            product = [_row_times(tape, row, matrix) for row in product] if number else matrix
        return product

    def _transition(self, context: Context) -> int:
        tape, entries = self.tape, []
        for state, row in enumerate(self._product(self.definition.transition, "transition", context)):
            arrivals = [(self.phases[destination][0], slot) for destination, slot in row.items()]
            if state not in self.definition.sojourn:
                entries += [(self.phases[state][0], *arrival) for arrival in arrivals]
                continue
            for phase, (leave, stay) in zip(self.phases[state], self._chances(state, context), strict=False):
                entries += [(phase, column, tape.multiply(leave, slot)) for column, slot in arrivals]
                entries += [(phase, phase + 1, stay)] if phase + 1 in self.phases[state] else []
        return self.operator(entries)

    def _chances(self, state: int, context: Context) -> list[tuple[int, int]]:
        """Each phase has the distribution that held on the occasion when its stay began."""
        axes, schedule = self._sojourn_axes[state], self.schedule
        n = min(len(self.phases[state]), schedule.n_periods - 1)

        def begun_at(start: Context) -> list[tuple[int, int]]:
            key = (state, projection(axes)(start))
            if key not in self._hazards:
                sojourn = self.definition.sojourn[state]
                self._hazards[key] = hazards(self.tape, sojourn, self.resolver.translator(start), n)
                for chances in self._hazards[key]:
                    self.resolver.guards.setdefault(
                        chances[0], f"the sojourn in {self.definition.states[state]}"
                    )
            return self._hazards[key]

        if not axes & {OCCASION, AGE}:
            return begun_at(context)
        period = int(schedule.period_of[context.occasion])
        ends = (int(schedule.period_starts[period - lasted + 1]) - 1 for lasted in range(min(n, period + 1)))
        return [begun_at(self.resolver.variables.shifted(context, end))[k] for k, end in enumerate(ends)]

    def _within_period(self, context: Context) -> int:
        """A stay is counted in periods, so an animal that keeps its state keeps its phase."""
        rows = self._product(self.definition.within or (), "within", context)
        return self.operator(
            (phase, phase if destination == state else self.phases[destination][0], slot)
            for state, row in enumerate(rows)
            for destination, slot in row.items()
            for phase in self.phases[state]
        )

    def _diagonal(self, slots: Sequence[int]) -> int:
        return self.operator(
            (i, i, slot) for slot, phases in zip(slots, self.phases, strict=True) for i in phases
        )

    def _emissions(self, rows: list[Vector]) -> tuple[int, ...]:
        return tuple(
            self._diagonal([row.get(k, ZERO) for row in rows]) for k in range(len(self.definition.events))
        )

    def _table(self, context: Context) -> Table:
        return tuple(
            self._emissions(self._product(steps, "event", context)) for steps in self.definition.event
        )

    def _table_given_seen(self, context: Context) -> Table:
        slot_of = self.resolver.translator(context)
        rows = [{event: slot_of(cell) for event, cell in row} for row in _given_seen(self.definition)]
        return (self._emissions(rows),) * len(self.definition.event)


def _cached(build: Callable[[Context], Any], axes: Axes) -> Callable[[Context], Any]:
    project, built = projection(axes), {}

    def at(context: Context) -> Any:
        key = project(context)
        if key not in built:
            built[key] = build(context)
        return built[key]

    return at


def _row_times(tape: Any, row: Vector, matrix: list[Vector]) -> Vector:
    product: Vector = {}
    for middle, left in row.items():
        for column, right in matrix[middle].items():
            product[column] = tape.add(product.get(column, ZERO), tape.multiply(left, right))
    return product


@lru_cache(maxsize=64)
def _given_seen(definition: Definition) -> list[list[tuple[int, sp.Expr]]]:
    """P(event | state, seen), cancelled so that detection drops out even where it is fixed at zero."""
    steps = definition.event[definition.event_after[0]]
    product = sp.Matrix(steps[0])
    for step in steps[1:]:
        product *= sp.Matrix(step)
    rows = []
    for row in product.tolist():
        seen = [(event, cell) for event, cell in enumerate(row) if event and cell != 0]
        total = sp.Add(*(cell for _, cell in seen))
        if len(seen) > 1:
            total = sp.factor_terms(min(total, sp.expand_mul(total), key=sp.count_ops))
        rows.append(
            [(event, sp.factor_terms(cell) / total if cell != total else sp.S.One) for event, cell in seen]
        )
    return rows
