"""What the functions of `Derived` and `Term` are given to work with."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from multievent.compiler.counts import Assumption, Reliance, Withheld, objection
from multievent.compiler.differences import signed_sum
from multievent.compiler.expressions import Translator
from multievent.compiler.hazards import hazards
from multievent.compiler.matrices import Matrices, Vector
from multievent.compiler.predictors import Effects
from multievent.compiler.structure import context_at
from multievent.compiler.tape import ONE, ZERO, Tape
from multievent.compiler.variables import Context
from multievent.data.histories import Histories
from multievent.definition.definition import parameters_of
from multievent.definition.matrices import expression
from multievent.errors import ModelError, nearest

if TYPE_CHECKING:
    from multievent.compiler.source import Source


class Quantity:
    """A function of the parameters. Combine with + - * / ** and `apply`; the engine differentiates it."""

    __array_priority__ = 1000

    def __init__(self, tape: Tape, slot: int) -> None:
        self._tape, self._slot = tape, slot
        # Where `slot` is the median animal's value: the value at each node of the individual effects.
        self._by_node: Sequence[int] = ()
        self._relies_on: frozenset[Reliance] = frozenset()

    @property
    def is_zero(self) -> bool:
        """Whether it is zero whatever the parameters, as detection is on an unsampled occasion."""
        return self._slot == ZERO

    def apply(self, function: Any) -> "Quantity":
        """A sympy function of this quantity, as in `x.apply(sympy.log)`."""
        x = sp.Dummy()
        applied = function(x)
        return _lifted(self._tape, lambda slot: Translator(self._tape, {x: slot}.get)(applied), self)

    def _combine(self, operation: str, left: Any, right: Any) -> "Quantity":
        return _lifted(self._tape, getattr(self._tape, operation), left, right)

    def _difference(self, left: Any, right: Any) -> "Quantity":
        return _lifted(self._tape, lambda x, y: signed_sum(self._tape, [x], [y]), left, right)

    def __add__(self, other: Any) -> "Quantity":
        return _lifted(self._tape, lambda *slots: signed_sum(self._tape, slots, []), self, other)

    def __sub__(self, other: Any) -> "Quantity":
        return self._difference(self, other)

    def __mul__(self, other: Any) -> "Quantity":
        return self._combine("multiply", self, other)

    def __truediv__(self, other: Any) -> "Quantity":
        return self._combine("divide", self, other)

    def __pow__(self, other: Any) -> "Quantity":
        return self._combine("power", self, other)

    def __rsub__(self, other: Any) -> "Quantity":
        return self._difference(other, self)

    def __rtruediv__(self, other: Any) -> "Quantity":
        return self._combine("divide", other, self)

    def __rpow__(self, other: Any) -> "Quantity":
        return self._combine("power", other, self)

    def __neg__(self) -> "Quantity":
        return self._combine("subtract", 0, self)

    def __bool__(self) -> bool:
        raise ModelError("A quantity has no value yet, so it cannot steer an if. Use sympy.Piecewise.")

    __radd__, __rmul__ = __add__, __mul__


def slot_of(tape: Tape, item: Any) -> int:
    if isinstance(item, Quantity):
        return item._slot
    if not isinstance(item, Real) or not np.isfinite(float(item)):
        raise ModelError(
            f"{item!r} is no quantity and no finite number. For a symbol, use group.value(symbol)."
        )
    return tape.constant(Fraction(int(item)) if isinstance(item, Integral) else float(item))


def _lifted(tape: Tape, operation: Callable[..., int], *items: Any) -> Quantity:
    """An operation on slots, applied to quantities and numbers."""
    parts = [item if isinstance(item, Quantity) else Quantity(tape, slot_of(tape, item)) for item in items]
    result = Quantity(tape, operation(*(part._slot for part in parts)))
    n_nodes = max(len(part._by_node) for part in parts)
    result._by_node = list(map(operation, *(part._by_node or [part._slot] * n_nodes for part in parts)))
    result._relies_on = result._relies_on.union(*(part._relies_on for part in parts))
    return result


@dataclass(frozen=True)
class Count:
    """A number of animals, which is summed over groups. `Group.horvitz_thompson` and `headcount` make it."""

    value: int
    variance: int  # from the sampling of animals, beside that of the estimates
    floor: float  # the interval never falls below it
    per_animal: bool
    period: int | None = None
    events: tuple[int, ...] | None = None


class Group:
    """The animals that the model's formulas do not tell apart. Periods and visits are counted from 0.

    Without a robust design, each occasion is a period.
    """

    def __init__(
        self,
        source: "Source",
        records: np.ndarray,
        cohort: int | None,
        effects: Effects = True,
        stratum: int | None = None,
    ) -> None:
        self._source, self._records, self._cohort, self._effects = source, records, cohort, effects
        self._tape, self._schedule = source.resolver.tape, source.schedule
        self._stratum = int(source.stratum[records[0]]) if stratum is None else stratum
        self._occupancy: dict[Matrices, list[Vector]] = {}
        self.read_detection = False
        self.in_likelihood = (
            False  # what a term reads is listed in tables, and what a derived quantity reads is not
        )

    @property
    def times(self) -> tuple[Hashable, ...]:
        """The name of each period."""
        return self._schedule.times

    @property
    def periods(self) -> tuple[int, ...]:
        """The number of visits in each period."""
        return self._schedule.periods

    @property
    def intervals(self) -> tuple[float, ...]:
        return self._schedule.intervals

    @property
    def data(self) -> Histories:
        """The group's histories. For a design they are blank."""
        roster = self._source.roster
        return (
            roster.data
            if len(self._records) == roster.data.n_records
            else roster.data.take(roster.index[self._records])
        )

    @property
    def n_seen(self) -> float:
        roster = self._source.roster
        seen = (
            (roster.first_event[self._records] > 0)
            | (not roster.observed)
            | self._source.definition.own_likelihood
        )
        return float(roster.counts[self._records] @ seen)

    def varies(self, value: sp.Expr) -> list[str]:
        """The variables on which an expression depends, such as "time"."""
        symbols = expression(value, "The expression").free_symbols
        resolver = self._source.variant(self._effects).resolver
        return list(dict.fromkeys(n for s in symbols if hasattr(s, "family") for n in resolver.names(s)))

    def differs(self, value: Any) -> bool:
        """Whether an expression differs between the group's animals, by a covariate or an individual effect."""
        source, symbols = self._source, parameters_of(expression(value, "The expression"))
        effects = (e for symbol in symbols for e in source.resolver.specifications[symbol.family].effects)
        return any(e.individual for e in effects) or any(
            n in source.features.covariates for n in self.varies(value)
        )

    def value(self, value: Any, period: int = 0, visit: int = 0, *, age: int | None = None) -> Quantity:
        """A sympy expression at an occasion or, for a transition, over the interval that starts there."""
        context = self._context(period, visit)
        if age is not None:
            context = context._replace(age=age, cohort=max(period - age, 0))
        cell, resolver = expression(value, "The expression"), self._source.resolver
        for symbol in parameters_of(cell) if self.in_likelihood else ():
            own = resolver.specifications.get(symbol.family)
            if own and not any(effect.individual for effect in own.effects):
                resolver.translator(context)(
                    symbol
                )  # which lists it, even where the model has individual effects
        return self._of_the_median(lambda matrices: matrices.resolver.translator(context)(cell))

    def seen(self) -> Quantity:
        """The probability of being seen at least once in the study."""
        return self._detection(None, range(self._schedule.n_occasions), 0)

    def seen_in(self, period: int, start: str | Mapping[str, Any] | None = None) -> Quantity:
        """The probability of being seen in a period, from a state or a mix of states; by default, `initial`."""
        first = self._context(period, 0).occasion
        return self._detection(start, range(first, first + self.periods[period]), period)

    def occupancy(self, state: str, period: int, visit: int = 0) -> Quantity:
        """The probability of being in a state, for an animal that starts by `initial` at the first occasion."""
        occasion = self._context(period, visit).occasion

        def inside(matrices: Matrices) -> int:
            path = self._occupancy.setdefault(matrices, [])
            while len(path) <= occasion:
                before = context_at(self._schedule, max(len(path) - 1, 0), len(self.times), self._stratum)
                path.append(
                    matrices.times(path[-1], matrices.move(before))
                    if path
                    else self._start(matrices, None, 0)
                )
            return self._tape.sum(
                path[occasion].get(phase, 0) for phase in matrices.phases[self._state(state)]
            )

        return self._mean(self._of_the_median(inside))

    def horvitz_thompson(
        self,
        detection: Quantity,
        share: Any = None,
        *,
        period: int | None = None,
        events: Sequence[str] | None = None,
    ) -> Count:
        """The sum of share / detection over the animals seen, in the study or in one period.

        With `events`, only these count as being seen. Both values are averaged over individual effects. Where
        the animals seen cannot be scaled up so, the derived quantity is withheld, with the reason.
        """
        known = self._source.definition.events
        for code in set(map(str, events or ())) - set(known):
            raise ModelError(f"The model has no event {code!r}. {nearest(code, known)}")
        detection = self._counted(detection)
        each = self._counted(1 if share is None else share) / detection
        if not self._source.definition.uncorrected and (
            why := objection(self._source, each._relies_on, period)
        ):
            raise Withheld(why)
        variance = each * each * (1 - detection)
        counted = None if events is None else tuple(known.index(str(code)) for code in events)
        return Count(each._slot, variance._slot, float(share is None), True, period, counted)

    def stays(self, state: str, period: int = 0) -> list[Quantity]:
        """P(stay = 1), P(stay = 2), ... as far as the study reaches, for a sojourn that begins in a period."""
        sojourn = self._source.definition.sojourn.get(self._state(state))
        if sojourn is None:
            raise ModelError(f"State {state} has no sojourn. Name one that has.")
        longest = min(sojourn.longest or len(self.times), len(self.times) - 1)
        tape, context = self._tape, self._context(period, 0)

        @cache
        def shares(matrices: Matrices) -> list[int]:
            reached, slots = ONE, []
            for leave, stay in hazards(tape, sojourn, matrices.resolver.translator(context), longest):
                slots.append(tape.multiply(reached, leave))
                reached = tape.multiply(reached, stay)
            return slots

        return [self._of_the_median(lambda matrices, k=k: shares(matrices)[k]) for k in range(longest)]

    def sampled_visits(self, period: int) -> list[int]:
        """The visits on which some animal of the group was looked for."""
        first = self._context(period, 0).occasion
        return [visit for visit in range(self.periods[period]) if self._sampled[first + visit]]

    def headcount(self, value: Any, *, at_least: float = 0) -> Count:
        """A number of animals in this group, averaged over individual effects."""
        return Count(self._counted(value)._slot, 0, float(at_least), False)

    @property
    def _median(self) -> Matrices:
        return self._source.variant(self._effects, None if self.in_likelihood else {})

    @cached_property
    def _quadrature(self) -> list[tuple[Matrices, float]]:
        return self._source.quadrature(self._effects)

    def _of_the_median(self, slot_in: Callable[..., int]) -> Quantity:
        """The value for an animal whose individual effects are 0, which also knows it for all others."""
        variant, names = self._source.variant, map(str, self._source.features.nodes)
        result = Quantity(self._tape, slot_in(self._median))
        result._relies_on = frozenset(
            n for n in names if slot_in(variant(self._effects, {n: 1.0})) != result._slot
        )
        if result._relies_on:
            result._by_node = [slot_in(matrices) for matrices, _ in self._quadrature]
        return result

    def _counted(self, item: Any) -> Quantity:
        return self._mean(item, weigh=not self._source.definition.uncorrected)

    def _mean(self, item: Any, weigh: bool = True) -> Quantity:
        tape, mean = self._tape, Quantity(self._tape, slot_of(self._tape, item))
        if isinstance(item, Quantity):
            mean._relies_on = item._relies_on
            if item._by_node and weigh:
                weights = [tape.constant(weight) for _, weight in self._quadrature]
                mean._slot = tape.sum(map(tape.multiply, weights, item._by_node))
                rests = [rest for rest in map(tape.complement, item._by_node) if rest is not None]
                if len(rests) == len(weights):  # so that 1 - seen() keeps its digits
                    tape.set_complement(mean._slot, tape.sum(map(tape.multiply, weights, rests)), False)
        return mean

    @cached_property
    def _sampled(self) -> np.ndarray:
        return np.logical_not(self._source.roster.unsampled(self._records).all(axis=0))

    def _context(self, period: int, visit: int) -> Context:
        if not (0 <= period < len(self.periods) and 0 <= visit < self.periods[period]):
            raise ModelError(
                f"The study has no period {period} with a visit {visit}. Both are counted from 0."
            )
        cohort = len(self.times) if self._cohort is None else self._cohort
        return context_at(
            self._schedule, int(self._schedule.period_starts[period]) + visit, cohort, self._stratum
        )

    def _state(self, name: str) -> int:
        states = self._source.definition.states
        if str(name) not in states:
            raise ModelError(f"The model has no state {name!r}. {nearest(name, states)}")
        return states.index(str(name))

    def _start(self, matrices: Matrices, start: str | Mapping[str, Any] | None, period: int) -> Vector:
        if start is None:
            if None not in self._source.definition.initial:
                raise ModelError("initial depends on the first event, so name the state to start from.")
            return matrices.initial(None, self._context(period, 0))
        if not isinstance(start, Mapping):
            return {matrices.phases[self._state(start)][0]: ONE}
        return {matrices.phases[self._state(state)][0]: slot_of(self._tape, x) for state, x in start.items()}

    def _detection(self, start: str | Mapping[str, Any] | None, occasions: range, period: int) -> Quantity:
        self.read_detection = True
        whole_study = len(occasions) == self._schedule.n_occasions
        cohort = len(self.times) if self._cohort is None or whole_study else self._cohort
        way = [(context_at(self._schedule, t, cohort, self._stratum), self._sampled[t]) for t in occasions]
        chance = self._mean(
            self._of_the_median(lambda own: own.detection(self._start(own, start, period), way))
        )
        definition, matrices = self._source.definition, self._median
        if period and len({emissions[0] for emissions in matrices.table(way[0][0])}) > 1:
            chance._relies_on |= {Assumption.NOT_JUST_SEEN}
        of_the_caught = (definition.condition, definition.initial_among) == ("first_capture", "caught")
        if start is None and of_the_caught:
            by_state = {
                matrices.detection({state: ONE}, way) for state in self._start(matrices, None, period)
            }
            chance._relies_on |= {Assumption.MIX_OF_THE_CAUGHT} if len(by_state) > 1 else set()
        return chance
