"""A model's frozen definition, and the checks that concern it as a whole."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from multievent import limits
from multievent.definition.extras import Derived, Term
from multievent.definition.matrices import (
    Simplex,
    Steps,
    cells,
    expression,
    pattern,
    read_steps,
    simplexes_of,
)
from multievent.definition.naming import StateNames, checked_names
from multievent.definition.sojourn import Sojourn, as_sojourn
from multievent.definition.symbols import INTERVAL, REST, SOJOURN, Parameter, next_occasion, remaining
from multievent.errors import ModelError, nearest

CONDITIONS = ("first_capture", "seen", "none")
_RANGES = {"probability": (0.0, 1.0), "positive": (0.0, math.inf), "real": (-math.inf, math.inf)}


@dataclass(frozen=True)
class Family:
    """The parameters of one name. `places` says where they stand: "event", "transition", ..."""

    name: str
    members: tuple[Parameter, ...]
    places: frozenset[str]
    states: tuple[str, ...] = ()
    state_names: StateNames = field(default=StateNames(), compare=False)

    @property
    def domain(self) -> str:
        return self.members[0].domain

    @property
    def range(self) -> tuple[float, float]:
        return _RANGES[self.domain]

    @cached_property
    def labels(self) -> tuple[str, ...]:
        return tuple(label for label, _ in self.members[0].labels)

    @property
    def by_interval(self) -> bool:
        return self.places <= {"transition", "sojourn"} or self.members[0].across == "time"

    def levels(self, label: str) -> list[Hashable]:
        """In the order of the model's states if they name states, and else as they first appear."""
        levels = list(dict.fromkeys(dict(member.labels)[label] for member in self.members))
        if all(str(level) in self.states for level in levels):
            levels.sort(key=lambda level: self.states.index(str(level)))
        return levels


@dataclass(frozen=True, eq=False)
class Definition:
    states: tuple[str, ...]
    events: tuple[str, ...]
    initial: Mapping[int | None, Steps]  # by first event; None stands for any
    transition: Steps
    event: tuple[Steps, ...]  # the distinct observation models
    event_after: tuple[int, ...]  # which of them follows each event
    within: Steps | None
    sojourn: Mapping[int, Sojourn]
    condition: str
    initial_among: str
    derived: Mapping[str, Derived]
    terms: tuple[Term, ...]
    prepare: Callable[[Any], Any] | None = None
    may_be_negative: tuple[sp.Expr, ...] = ()
    names: Mapping[str, str] = field(default_factory=dict)  # of states, by code
    own_likelihood: bool = False  # the terms are the whole likelihood
    simulator: Callable[..., Any] | None = None  # with it: (problem, shared slots, generator) -> histories
    # To open old saved results as they were fitted: a lost animal is missed until its period ends, what
    # cancels for each animal does not act, and counts are neither averaged over individual effects nor withheld.
    uncorrected: bool = False

    def expressions(self) -> Iterable[tuple[str, sp.Expr]]:
        """Every expression that the likelihood reads, with its place."""
        for place, steps in self._matrices():
            yield from ((place, cell) for cell in cells(steps))
        for distribution in self.sojourn.values():
            yield from (("sojourn", part) for part in distribution.arguments or (distribution.pmf,))
        for term in self.terms:
            given = () if callable(term.quantities) else term.quantities.values()
            yield from (("term", part) for part in (*term.parameters, *given) if isinstance(part, sp.Expr))

    @cached_property
    def families(self) -> Mapping[str, Family]:
        members: dict[str, dict[Parameter, None]] = {}
        places: dict[str, set[str]] = {}
        for place, cell in sorted(self.expressions(), key=lambda pair: _ORDER[pair[0]]):
            for symbol in parameters_of(cell):
                members.setdefault(symbol.family, {})[symbol] = None
                places.setdefault(symbol.family, set()).add(place)
        names = StateNames.of(self.names, self.states, (member for own in members.values() for member in own))
        return {
            name: Family(name, tuple(members[name]), frozenset(places[name]), self.states, names)
            for name in members
        }

    @property
    def shown_states(self) -> tuple[str, ...]:
        return tuple(self.names.get(state, state) for state in self.states)

    @cached_property
    def simplexes(self) -> tuple[Simplex, ...]:
        """The largest first, since a symbol takes its multinomial logit from the first that holds it."""
        rows = [row for _, steps in self._matrices() for step in steps for row in step]
        rows += [stay.arguments for stay in self.sojourn.values() if stay.name == "free"]
        found = {simplex.complement: simplex for row in rows for simplex in simplexes_of(row)}.values()
        return tuple(sorted(found, key=lambda s: (-len(s.weights), -sum(w for _, w in s.weights) / s.total)))

    def _matrices(self) -> Iterable[tuple[str, Steps]]:
        yield "transition", self.transition
        yield from [("within", self.within)] if self.within else []
        yield from (("event", steps) for steps in self.event)
        yield from (("initial", steps) for steps in self.initial.values())


_ORDER = {"transition": 0, "sojourn": 1, "within": 2, "event": 3, "initial": 4, "term": 5}


def parameters_of(cell: sp.Expr) -> list[Parameter]:
    return sorted((s for s in cell.free_symbols if isinstance(s, Parameter)), key=lambda s: s.name)


def define(
    *,
    states: Iterable[Any],
    events: Sequence[Any],
    initial: Any,
    transition: Any,
    event: Any,
    sojourn: Mapping[Any, Any] | None = None,
    within: Any = None,
    condition: str = "first_capture",
    initial_among: str = "caught",
    derived: Mapping[str, Any] | None = None,
    terms: Sequence[Term] = (),
    prepare: Callable[[Any], Any] | None = None,
    may_be_negative: Sequence[Any] = (),
    state_names: Mapping[Any, str] | None = None,
) -> Definition:
    if state_names is None:
        state_names = states if isinstance(states, Mapping) else {}
    states, events = _names(states, "states", 1), _names(events, "events", 2)
    if "." in events:
        raise ModelError("'.' marks an unsampled occasion and cannot be an event. Choose another code.")
    if condition not in CONDITIONS:
        raise ModelError(f"condition={condition!r} is unknown. {nearest(condition, CONDITIONS)}")
    if initial_among not in (among := ("caught", "population")):
        raise ModelError(f"initial_among={initial_among!r} is unknown. {nearest(initial_among, among)}")
    observation = _observation_models(event, states, events)
    distinct = tuple(dict.fromkeys(observation))
    definition = Definition(
        states=states,
        events=events,
        initial=_initial(initial, states, events, condition),
        transition=read_steps(transition, "transition", states, states),
        event=distinct,
        event_after=tuple(distinct.index(steps) for steps in observation),
        within=None if within is None else read_steps(within, "within", states, states),
        sojourn={
            _index(state, states, "sojourn", "state"): as_sojourn(stay, f"The sojourn in state {state}")
            for state, stay in (sojourn or {}).items()
        },
        condition=condition,
        initial_among=initial_among,
        derived={},
        terms=tuple(checked_term(term) for term in terms),
        prepare=prepare,
        may_be_negative=tuple(expression(cell, "may_be_negative") for cell in may_be_negative),
    )
    if state_names != {}:
        members = (member for family in definition.families.values() for member in family.members)
        levels = [str(level) for member in members for _, level in member.labels]
        definition = replace(definition, names=checked_names(state_names, dict.fromkeys([*states, *levels])))
    _check_markers(definition)
    check_families(definition.families.values())
    _check_states(definition)
    return with_derived(definition, derived or {})


def with_derived(definition: Definition, given: Mapping[str, Any]) -> Definition:
    derived = dict(definition.derived)
    known = {member for family in definition.families.values() for member in family.members}
    for name, item in given.items():
        if name in definition.families:
            raise ModelError(f"The derived quantity {name!r} has the name of a parameter. Rename it.")
        quantity, place = (
            item if isinstance(item, Derived) else Derived(item),
            f"The derived quantity {name!r}",
        )
        if isinstance(quantity.value, Mapping):
            quantity = replace(
                quantity, value={k: in_terms_of(known, x, place) for k, x in quantity.value.items()}
            )
            quantity.expressions()
        elif not quantity.is_function:
            quantity = replace(quantity, value=in_terms_of(known, quantity.value, place))
        derived[name] = quantity
    extended = replace(definition, derived=derived)
    vars(extended)["families"] = definition.families
    return extended


def in_terms_of(known: Iterable[Parameter], given: Any, place: str) -> sp.Expr:
    """An expression whose symbols are matched, by name and labels, to a model's parameters."""
    by_name, value = {member.name: member for member in known}, expression(given, place)
    for symbol in value.free_symbols - {INTERVAL}:
        if symbol.name not in by_name:
            raise ModelError(
                f"{place} uses {symbol}, no parameter of the model. {nearest(symbol, sorted(by_name))}"
            )
    by_labels = {(m.family, *sorted((k, str(x)) for k, x in m.labels)): m for m in by_name.values()}
    return value.xreplace(
        {
            s: by_labels.get((s.family, *sorted((k, str(x)) for k, x in s.labels)), by_name[s.name])
            for s in parameters_of(value)
        }
    )


def can_be_seen_again(definition: Definition) -> np.ndarray:
    """For each event. A dead recovery is no release."""
    emits = np.any([pattern(steps) for steps in definition.event], axis=0)
    moves = pattern(definition.transition) | (pattern(definition.within) if definition.within else False)
    hopeful = moves @ emits[:, 1:].any(axis=1)
    for state in definition.sojourn:
        hopeful[state] |= emits[state, 1:].any()
    for _ in definition.states:
        hopeful |= moves @ hopeful
    again = hopeful @ emits
    again[0] = False
    return again


def check_families(families: Iterable[Family]) -> None:
    for family in families:
        first = family.members[0]
        for other in family.members[1:]:
            if set(dict(other.labels)) != set(family.labels):
                raise ModelError(f"{first} and {other} are one family, so they need the same label names.")
            if (other.domain, other.link, other.across) != (first.domain, first.link, first.across):
                raise ModelError(
                    f"{family.name} is declared in two ways: as {first.domain} (link {first.link or 'default'}) "
                    f"and as {other.domain} (link {other.link or 'default'}). A plain sympy symbol is a "
                    "probability. Make the symbol once and use it everywhere."
                )


def _names(given: Iterable[Any], what: str, least: int) -> tuple[str, ...]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ModelError(f"{what} must be a list of names, not {given!r}.")
    names = tuple(str(name) for name in given)
    limits.require_within(len(names), limits.STATES, what, "Pool some, or use sojourn= for time in a state.")
    if len(names) < least or len(set(names)) < len(names) or "" in names:
        raise ModelError(f"{what} is {list(names)}. Give at least {least}, each with a name of its own.")
    return names


def _index(name: Any, names: tuple[str, ...], argument: str, what: str) -> int:
    if str(name) not in names:
        raise ModelError(
            f"{argument} names {name!r}, which is no {what} of the model. {nearest(name, names)}"
        )
    return names.index(str(name))


def _initial(
    given: Any, states: tuple[str, ...], events: tuple[str, ...], condition: str
) -> dict[int | None, Steps]:
    if not isinstance(given, Mapping):
        return {None: read_steps(given, "initial", None, states)}
    if condition != "first_capture":
        raise ModelError(
            f"With condition={condition!r}, initial is one row, not a mapping from first events."
        )
    rows: dict[int | None, Steps] = {
        _index(code, events, "initial", "event"): read_steps(row, f"initial[{code!r}]", None, states)
        for code, row in given.items()
    }
    if not rows or 0 in rows:
        raise ModelError(f"initial must map first events to rows, and {events[0]!r} (not seen) is never one.")
    return rows


def _observation_models(given: Any, states: tuple[str, ...], events: tuple[str, ...]) -> list[Steps]:
    if not isinstance(given, Mapping):
        return [read_steps(given, "event", states, events)] * len(events)
    by_event = {
        _index(code, events, "event", "event"): read_steps(steps, f"event after {code!r}", states, events)
        for code, steps in given.items()
    }
    if missing := [code for index, code in enumerate(events) if index not in by_event]:
        raise ModelError(f"event has no matrix for the previous event {missing[0]!r}. Give one for each.")
    return [by_event[index] for index in range(len(events))]


def checked_term(term: Term) -> Term:
    if not isinstance(term, Term):
        raise ModelError(f"terms= takes a list of me.Term, not {term!r}.")
    place = f"A quantity of the term {term.name!r}"
    term = replace(term, parameters=tuple(expression(symbol, place) for symbol in term.parameters))
    if callable(term.quantities):
        return term
    given = term.quantities.items()
    return replace(
        term, quantities={k: expression(v, place) if isinstance(v, sp.Expr) else v for k, v in given}
    )


def _check_markers(definition: Definition) -> None:
    for cell in set(definition.may_be_negative) - {cell for _, cell in definition.expressions()}:
        raise ModelError(
            f"may_be_negative lists {cell}, which is no cell. Write it as print(model) shows it."
        )
    for place, cell in definition.expressions():
        if cell.is_Atom and isinstance(cell, Parameter):
            continue
        symbols, moves = cell.free_symbols, place in ("transition", "within")
        if REST in symbols or (SOJOURN in symbols and place != "sojourn"):
            raise ModelError(f"{place} holds {cell}: me.REST belongs in a matrix, me.SOJOURN in a sojourn.")
        if not moves and (INTERVAL in symbols or cell.has(next_occasion)):
            raise ModelError(f"{place} holds {cell}, but only transition and within span an interval.")
        for call in cell.atoms(remaining):
            if not getattr(call.args[0], "across", None):
                raise ModelError(f"{call} needs a parameter made by me.probability(..., across='time').")


def _check_states(definition: Definition) -> None:
    moves = pattern(definition.transition)
    for state in definition.sojourn:
        if moves[state, state]:
            raise ModelError(
                f"State {definition.states[state]} has a sojourn, so its row of transition says where the "
                "animal goes when it leaves. Put 0 on the diagonal there."
            )
    if definition.within:
        moves = moves | pattern(definition.within)
    reached = np.any([pattern(steps)[0] for steps in definition.initial.values()], axis=0)
    while (further := reached | moves[reached].any(axis=0)).sum() > reached.sum():
        reached = further
    if not reached.all():
        raise ModelError(
            f"State {definition.states[int(np.argmin(reached))]} is unreachable: no animal starts in it and no "
            "transition leads to it. Remove it, or check that the rows of transition are the state left."
        )
