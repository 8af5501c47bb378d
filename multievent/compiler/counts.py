"""When the sum of 1 / detection over the animals seen is no estimate of their number."""

from collections.abc import Collection, Mapping
from enum import Enum
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from multievent.compiler.roster import Roster
from multievent.compiler.variables import AGE
from multievent.definition.extras import Derived
from multievent.definition.matrices import cells, pattern
from multievent.errors import FitError, held_warnings, warn

if TYPE_CHECKING:
    from multievent.compiler.problem import Problem
    from multievent.compiler.source import Source


class Withheld(FitError):
    """A count that the model cannot give."""


class Assumption(Enum):
    """What a chance of being seen takes for granted. The value says why a count cannot."""

    NOT_JUST_SEEN = (
        "detection depends on the previous event, so the animals of a period do not share one chance of being "
        "seen in it. Count over the whole study with condition='seen', or keep the memory in states."
    )
    MIX_OF_THE_CAUGHT = (
        "initial describes the animals caught, among which those that are easy to catch are too common. Use "
        "initial_among='population', or count each state from its own events."
    )


Reliance = Assumption | str  # or the name of an individual effect, whose distribution is taken for granted

_OF_THE_CAUGHT = (
    "its individual effect is normal among the animals caught, which says nothing of those missed. Use "
    "initial_among='population' on one period, or condition='seen'."
)
_MISSED_BEFORE = (
    "an individual effect on the chance of being caught lasts for life. Animals first caught in a later period "
    "may have been missed before, and so are the hard ones, but a likelihood that is conditional on first capture "
    "takes each period's new animals for a fresh sample. That biases detection too. Explain the differences by "
    "covariates, fit each period alone, or use a model with condition='seen'."
)
_SELECTED = (
    "the animals left in a later period are no fair sample of the individual effect, since it also bears on who "
    "has died, moved or been lost on capture. Count over the whole study, with seen() and occupancy()."
)
_SORTED = (
    "detection depends on when an animal was first caught, and those caught early have the higher individual "
    "effects. Count over the whole study, with seen() and occupancy()."
)


def missed_after_loss(roster: Roster) -> str:
    return (
        f"{roster.missed_after_loss:,.0f} of the animals lost on capture have a 0 on a later visit of that period. "
        "These count as misses, so detection is too low. Write '.' there, as data.end_at_losses() does."
    )


def objection(source: "Source", relied_on: Collection[Reliance], period: int | None) -> str | None:
    """Why the animals seen, in a period or in the study, cannot be scaled up by a value that relies on these."""
    definition, roster = source.definition, source.roster
    if roster.missed_after_loss:
        return missed_after_loss(roster)
    if effects := {name for name in relied_on if isinstance(name, str)}:
        if definition.condition == "first_capture":
            if definition.initial_among == "caught":
                return _OF_THE_CAUGHT
            if source.schedule.n_periods > 1:
                return _MISSED_BEFORE
        elif period:
            selective = any(
                effect.sd in effects and specification.family.places != {"event"}
                for specification in source.resolver.specifications.values()
                for effect in specification.effects
            )
            if selective or (roster.last_period < period).any():
                return _SELECTED
            detecting = (
                cell for steps in (*definition.event, definition.within or ()) for cell in cells(steps)
            )
            if AGE in source.resolver.axes(detecting):
                return _SORTED
    return next((assumption.value for assumption in Assumption if assumption in relied_on), None)


_FOUND: "WeakKeyDictionary[Source, dict[str, str]]" = WeakKeyDictionary()


def withheld(problem: "Problem") -> dict[str, str]:
    """The derived quantities that are not reported, each with a sentence that says why."""
    for source in problem.sources:
        if source not in _FOUND:
            derived = source.definition.derived if _may_object(source) else {}
            reasons = {name: _reason(source, item) for name, item in derived.items() if item.is_function}
            _FOUND[source] = {name: f"{name} is withheld: {why}" for name, why in reasons.items() if why}
    return {name: reason for source in problem.sources for name, reason in _FOUND[source].items()}


def warn_of_withheld(problem: "Problem") -> tuple[str, ...]:
    """Gives the reasons, for the summary of a result."""
    reasons = tuple(withheld(problem).values())
    for reason in reasons:
        warn(reason)
    return reasons


def _may_object(source: "Source") -> bool:
    definition = source.definition
    mixed = None in definition.initial and pattern(definition.initial[None]).sum() > 1
    of_the_caught = (definition.condition, definition.initial_among) == ("first_capture", "caught")
    return bool(
        source.features.nodes
        or source.roster.missed_after_loss
        or len(definition.event) > 1
        or (mixed and of_the_caught)
    )


def _reason(source: "Source", derived: Derived) -> str | None:
    """The function runs on a copy, which leaves no trace in tables. Its other faults show when it is asked for."""
    features = source.features
    other = source.elsewhere(source.variables.strata, features.covariates, features.n, True)
    try:
        with held_warnings():
            for finest in (False, True):
                results = [derived.value(group) for group, _ in other.groups(finest)]
                items = (x for own in results for x in (own.values() if isinstance(own, Mapping) else [own]))
                if not any(getattr(item, "per_animal", False) for item in items):
                    break
    except Exception as error:
        return str(error) if isinstance(error, Withheld) else None
    return None
