"""The contingency tables of each test, one occasion at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from multievent.diagnostics.encounters import Encounters
from multievent.diagnostics.goodness.contingency import (
    Outcome,
    end_pooled,
    signed_independence,
    smallest_pooled,
    total,
)
from multievent.diagnostics.goodness.mixtures import mixture_test

SINGLE_STATE_TESTS = ("3.SR", "3.Sm", "2.CT", "2.CL")
MULTISTATE_TESTS = ("3G.SR", "3G.Sm", "WBWA", "M.ITEC", "M.LTEC")


class Component(NamedTuple):
    test: str
    occasion: int
    state: int | None
    outcome: Outcome


class _Tally(NamedTuple):
    """The animals around one occasion. A previous state of 0 is a first capture; states follow from 1."""

    occasion: int
    again: np.ndarray  # released now: state, previous state, occasions until next seen, next state
    never: np.ndarray  # released now and never seen again: state, previous state
    missed: np.ndarray  # seen before and after but not now: last state, occasions until next seen, next state


def single_state_components(encounters: Encounters) -> Iterator[Component]:
    for occasion, again, never, missed in _tallies(encounters):
        yield Component("3.SR", occasion, None, _transience(again[0], never[0]))
        yield Component("3.Sm", occasion, None, end_pooled(again[0, :, :, 0]))
        waits = np.array([missed[0, :, 0], again[0, :, :, 0].sum(axis=0)])
        if waits.shape[1] > 1:
            next_or_later = np.column_stack([waits[:, 0], waits[:, 1:].sum(axis=1)])
            yield Component("2.CT", occasion, None, signed_independence(next_or_later))
        if waits.shape[1] > 2:
            yield Component("2.CL", occasion, None, end_pooled(waits[:, 1:]))


def multistate_components(encounters: Encounters) -> Iterator[Component]:
    for occasion, again, never, missed in _tallies(encounters):
        for state in range(len(again)):
            yield Component("3G.SR", occasion, state, _transience_in_state(again[state], never[state]))
            yield Component("3G.Sm", occasion, state, _remainder_of_3g(again[state], never[state]))
            yield Component("WBWA", occasion, state, smallest_pooled(again[state, 1:].sum(axis=1)))
        rows = np.array([missed, again.sum(axis=1)])
        if rows.shape[2] > 1:
            next_or_later = np.concatenate([rows[:, :, 0], rows[:, :, 1:].sum(axis=2)], axis=2)
            yield Component("M.ITEC", occasion, None, mixture_test(*next_or_later))
        if rows.shape[2] > 2:
            later = rows[:, :, 1:].reshape(2, len(missed), -1)
            yield Component("M.LTEC", occasion, None, mixture_test(*later))


def _tallies(encounters: Encounters) -> Iterator[_Tally]:
    """Every occasion but the first and last. Only one occasion's counts are held at a time."""
    n_states, n_occasions = len(encounters.states), len(encounters.occasions)
    missed = np.zeros((n_states, n_occasions, n_states))
    for occasion in range(n_occasions - 1):
        releases = encounters.releases(occasion)
        again = releases[:, :, :-1].reshape(n_states, n_states + 1, -1, n_states)
        missed = missed[:, 1:]
        if occasion > 0:
            yield _Tally(occasion, again, releases[:, :, -1], missed)
        missed = missed + again.sum(axis=1)


def _transience(again: np.ndarray, never: np.ndarray) -> Outcome:
    table = np.array([[again[1:].sum(), never[1:].sum()], [again[0].sum(), never[0]]])
    return signed_independence(table)


def _transience_in_state(again: np.ndarray, never: np.ndarray) -> Outcome:
    """U-CARE gives 3G.SR a degree of freedom wherever an animal was released, testable or not."""
    outcome = _transience(again, never)
    if outcome.df == 0 and (again.any() or never.any()):
        return outcome._replace(df=1, hollow_df=1)
    return outcome


def _remainder_of_3g(again: np.ndarray, never: np.ndarray) -> Outcome:
    """What 3G.SR and WBWA leave of the independence of an animal's past and future."""
    new, old = again[0], again[1:]
    when_and_where = np.array([new.ravel(), old.sum(axis=0).ravel()])
    whether = np.column_stack([old.sum(axis=(1, 2)), never[1:]])
    when_by_destination = np.moveaxis(old, 2, 0)
    return total([smallest_pooled(table) for table in (when_and_where, whether, *when_by_destination)])
