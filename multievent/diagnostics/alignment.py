"""Relabels the hidden classes of several fits, so that a label means the same class in all of them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from multievent.compiler.queries import Evaluator, Query
from multievent.compiler.source import Source
from multievent.identifiability.matching import Animals, some_of
from multievent.identifiability.swaps import Relabelling, alike_states, mirror_image
from multievent.inference.estimate import Estimate
from multievent.inference.maximum import Maximum
from multievent.inference.optimise import evaluate, polish
from multievent.inference.random_effects import Marginal
from multievent.inference.search import Found
from multievent.kernels.chains import NONE

NEGLIGIBLE_WEIGHT = 1e-3
_MOST_ORDERS, _MOST_TRIED, _MOST_ANCHORS, _MOST_REFERENCES = 720, 6, 4, 8
_ALIKE = 1e-3  # two classes whose probabilities are this close are one class
# Two fits agree on a pair of classes if their contrasts are not at odds, and not about different things.
_LEAST_AGREEMENT, _LEAST_OVERLAP = 0.5, 0.2
Order = tuple[int, ...]  # for each state, the one whose values it takes


class _Traits(NamedTuple):
    """What the states of one stratum are like, whatever the formulas. Their shares are no trait."""

    source: str
    levels: Mapping[str, Any]
    moves: np.ndarray  # [occasion, state, state]
    events: np.ndarray  # [occasion, state, event]

    def ordered(self, order: Order) -> "_Traits":
        states = list(order)
        return self._replace(moves=self.moves[:, states][:, :, states], events=self.events[:, states])

    @property
    def flat(self) -> np.ndarray:
        return np.append(self.moves, self.events)

    def among(self, others: Sequence["_Traits"]) -> "_Traits":
        """The mean traits of the same animals under other models."""
        same = [
            other
            for other in others
            if other.source == self.source
            and all(other.levels.get(n, x) == x for n, x in self.levels.items())
        ]
        moves = sum((other.moves for other in same), 0 * self.moves) / max(len(same), 1)
        events = sum((other.events for other in same), 0 * self.events) / max(len(same), 1)
        return self._replace(moves=moves, events=events)


@dataclass(frozen=True)
class Alignment:
    """`doubts` says, for each fit whose classes could not be matched with the others', why not."""

    fits: Mapping[str, Estimate]
    doubts: Mapping[str, str]


def align(fits: Mapping[str, Estimate], weights: Mapping[str, float]) -> Alignment:
    """`fits` has the best first. Its labels are kept, unless only another's suit all the models."""
    swaps = {name: alike_states(fit._problem) if len(fits) > 1 else [] for name, fit in fits.items()}
    classes = {state for own in swaps.values() for swap in own for state in swap}
    kinds: dict[frozenset[str], list[str]] = {}
    for name, fit in fits.items():
        if kind := frozenset(classes.intersection(_states(fit))):
            kinds.setdefault(kind, []).append(name)
    aligned = dict(fits)
    doubts: dict[str, str] = {}
    for number, names in enumerate(
        sorted(kinds.values(), key=lambda own: -sum(map(weights.__getitem__, own)))
    ):
        own = _aligned_kind(
            {name: fits[name] for name in names}, [x for n in names for x in swaps[n]], weights
        )
        aligned |= own.fits
        doubts |= dict.fromkeys(names, "they differ in number or in name") if number else own.doubts
    return Alignment(aligned, doubts)


def depends_on_labels(fit: Estimate, query: Query) -> np.ndarray:
    """Which rows would change if classes were swapped, as far as the model's formulas let them be."""
    problem, free = fit._problem, fit._optimum.free
    values, changed = query.values(free), np.zeros(len(query), bool)
    for swap in alike_states(problem):
        image = mirror_image(problem, free, dict.fromkeys(_strata(fit), swap))
        changed |= ~np.isclose(query.values(image.free), values, 1e-4, 1e-6)
    return changed


def _strata(fit: Estimate) -> list[tuple[Source, int]]:
    return [(source, k) for source in fit._problem.sources for k in range(len(source.variables.strata))]


def _states(fit: Estimate) -> list[str]:
    return [state for source in fit._problem.sources for state in source.definition.states]


def _aligned_kind(
    fits: Mapping[str, Estimate], swaps: list[Relabelling], weights: Mapping[str, float]
) -> Alignment:
    if len(fits) == 1:
        return Alignment(fits, {})
    states = sorted(set.intersection(*(set(_states(fit)) for fit in fits.values())))
    events = sorted(
        {code for fit in fits.values() for s in fit._problem.sources for code in s.definition.events}
    )
    steps = list(dict.fromkeys(tuple(states.index(swap.get(s, s)) for s in states) for swap in swaps))
    members = {name: _Member(fit, states, events, steps) for name, fit in fits.items()}

    def doubt(alignment: Alignment) -> float:
        return sum(weights[name] for name in alignment.doubts)

    best = _anchored(members, next(iter(members)))
    # A model whose formulas fix the labels, or that tells the classes apart in more ways, is a better anchor.
    for anchor in list(dict.fromkeys([*best.doubts, *list(members)[1:]]))[:_MOST_ANCHORS]:
        if doubt(best) > NEGLIGIBLE_WEIGHT:
            best = min(best, _anchored(members, anchor), key=doubt)
    return best


def _anchored(members: Mapping[str, "_Member"], anchor: str) -> Alignment:
    fits = {name: member.fit for name, member in members.items()}
    doubts, references = {}, [members[anchor].traits]
    for name, member in members.items():
        if name != anchor:
            known = list(itertools.chain(*references[:_MOST_REFERENCES]))
            wanted = [own.among(known) for own in member.traits]
            fits[name], traits = member.nearest(wanted)
            references.append(traits)
            if reason := _disagreement(traits, wanted, member.steps):
                doubts[name] = reason
    return Alignment(fits, doubts)


def _disagreement(ours: list[_Traits], theirs: list[_Traits], steps: list[Order]) -> str:
    for step in steps:
        one, other = (
            np.concatenate([t.flat - t.ordered(step).flat for t in side]) for side in (ours, theirs)
        )
        if min(np.abs(one).max(), np.abs(other).max()) < _ALIKE:
            continue
        overlap = np.abs(one) @ np.abs(other)
        if overlap < _LEAST_OVERLAP * np.linalg.norm(one) * np.linalg.norm(other):
            return "the models tell them apart by different parameters"
        if one @ other < _LEAST_AGREEMENT * overlap:
            return "no order of them that its formulas allow agrees with the other models"
    return ""


class _Member:
    """A fit, and its mirror images. `steps` are the swaps from which every order of the states is made."""

    def __init__(self, fit: Estimate, states: list[str], events: list[str], steps: list[Order]) -> None:
        self.fit, self.steps, self._states = fit, steps, states
        self.traits = [t for source in fit._problem.sources for t in _traits(fit, source, states, events)]
        self._same = tuple(range(len(states)))
        self._images: dict[tuple[Order, ...], Estimate | None] = {(self._same,) * len(self.traits): fit}

    def nearest(self, wanted: list[_Traits]) -> tuple[Estimate, list[_Traits]]:
        """A formula such as `~ mixture * sex` lets the classes of each stratum be swapped on their own."""
        pairs = list(zip(self.traits, wanted, strict=True))
        apart = tuple(self._best_orders([pair])[0] for pair in pairs)
        together = ((order,) * len(pairs) for order in self._best_orders(pairs)[:_MOST_TRIED])
        for orders in (apart, *together):
            if (image := self._image(orders)) is not None:
                return image, [own.ordered(order) for own, order in zip(self.traits, orders, strict=True)]
        return self.fit, self.traits

    def _best_orders(self, pairs: list[tuple[_Traits, _Traits]]) -> list[Order]:
        """The best first. With too many orders to list, the search goes on from the best so far."""
        gains: dict[Order, float] = {}
        best, before = self._same, None
        while best != before:
            for order in (tuple(best[k] for k in step) for step in self._orders):
                if order not in gains:
                    gains[order] = round(sum(own.ordered(order).flat @ to.flat for own, to in pairs), 9)
            best, before = max(gains, key=gains.__getitem__), best
        return sorted(gains, key=lambda order: -gains[order])

    @cached_property
    def _orders(self) -> list[Order]:
        orders, known = [self._same], {self._same}
        for order in orders:
            new = {tuple(order[k] for k in step) for step in self.steps} - known
            orders += sorted(new) if len(orders) < _MOST_ORDERS else []
            known |= new
        return orders

    def _image(self, orders: tuple[Order, ...]) -> Estimate | None:
        if orders not in self._images:
            names = self._states
            relabellings = {
                place: {names[k]: names[j] for k, j in enumerate(order) if k != j}
                for place, order in zip(_strata(self.fit), orders, strict=True)
            }
            image = mirror_image(self.fit._problem, self.fit._optimum.free, relabellings)
            self._images[orders] = _estimate_at(self.fit, image.free) if image.exact else None
        return self._images[orders]


def _estimate_at(fit: Estimate, free: np.ndarray) -> Estimate | None:
    """The same maximum at its mirror image, with the Hessian there; None if the likelihood is not the same."""
    marginal = Marginal(fit._problem)
    point = evaluate(marginal.surface, np.clip(free, *fit._problem.free.bounds)[: marginal.size])
    if point.loglik == -np.inf:
        return None
    optimum = marginal.completed(polish(marginal.surface, point, 50))
    if abs(optimum.loglik - fit._optimum.loglik) > 1e-3 or not np.isfinite(optimum.hessian.diagonal()).any():
        return None
    found = Found(optimum._replace(converged=fit.converged), 1)
    return Estimate(Maximum(fit._problem, [found]), fit._tables).with_c_hat(fit.c_hat)


def _traits(fit: Estimate, source: Source, states: list[str], events: list[str]) -> Iterator[_Traits]:
    structure, definition = source.structure, source.definition
    timetable, matrices = structure.timetable, _mean_matrices(fit, source, states)
    columns = [events.index(code) for code in definition.events]
    emissions = matrices.diagonal(axis1=1, axis2=2)[timetable.emissions].mean(axis=1)  # [table, event, state]
    for stratum, levels in enumerate(source.variables.strata):
        moves, tables = (x[structure.track_stratum == stratum] for x in (timetable.moves, timetable.tables))
        seen = np.zeros((tables.shape[1], len(states), len(events)))
        seen[:, :, columns] = _mean(emissions[tables], tables > 0).transpose(0, 2, 1)
        yield _Traits(source.name, levels, _mean(matrices[moves], moves != NONE), seen)


def _mean(by_track: np.ndarray, present: np.ndarray) -> np.ndarray:
    return np.einsum("kt,ktij->tij", present / np.maximum(present.sum(axis=0), 1), by_track)


def _mean_matrices(fit: Estimate, source: Source, states: list[str]) -> np.ndarray:
    """[operator, state, state], over some animals and over the phases of a stay."""
    operators, owner = source.structure.operators, source.structure.owner
    slots, place = np.unique(operators.slots, return_inverse=True)
    animals, records = Animals(source.features), some_of(np.arange(len(source.stratum)), 40)
    evaluator = Evaluator(fit._problem, [animals.cells(slot, records) for slot in slots.tolist()])
    values = np.nan_to_num(evaluator.values(fit._optimum.free)).reshape(len(slots), -1).mean(axis=1)
    index = np.array([states.index(s) if s in states else -1 for s in source.definition.states])[owner]
    number = np.repeat(np.arange(len(operators.starts) - 1), np.diff(operators.starts))
    matrices = np.zeros((len(operators.starts), len(states) + 1, len(states) + 1))
    shares = values[place] / np.bincount(owner)[owner[operators.rows]]
    np.add.at(matrices, (number, index[operators.rows], index[operators.columns]), shares)
    return matrices[:, :-1, :-1]
