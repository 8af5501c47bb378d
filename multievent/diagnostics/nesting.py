"""Shows, where it can, that one model is no special case of another.

The reduced model is put at a point of no special kind. If the general one has the same matrices and can take the same
values, they are nested. If not, it may still give every history the same probability by other means.
"""

import copy
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from multievent.compiler.passes import LanePass
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Cells, Evaluator
from multievent.compiler.source import Source, split
from multievent.compiler.structure import classes, context_at
from multievent.compiler.variables import Context
from multievent.definition.symbols import Parameter
from multievent.errors import MultieventError, held_warnings
from multievent.identifiability.matching import Animals, matched, nearest_root, some_of
from multievent.inference.random_effects import recompiled

_SAME_VALUE, _SAME_HISTORY, _OTHER_HISTORY = 1e-6, 1e-5, 1e-3
_MOST_KINDS, _ANIMALS_IN_A_CELL, _MOST_HISTORIES, _MOST_UNKNOWNS = 300, 30, 600, 150


class _Pair(NamedTuple):
    """Two problems with the same sources and records."""

    reduced: Problem
    general: Problem

    @property
    def sources(self) -> list[tuple[Source, Source]]:
        by_name = {source.name: source for source in self.general.sources}
        return [
            (source, by_name.get(source.name, self.general.sources[0])) for source in self.reduced.sources
        ]


def objection(reduced: Problem, general: Problem) -> str:
    """Why the first is no special case of the second; empty if it is one, or if that cannot be told."""
    if reason := _lacking_effect(reduced, general):
        return reason
    if (pair := _on_the_same_records(reduced, general)) is None or (point := _generic(pair.reduced)) is None:
        return ""
    nearest, unmatched = pair.general.free.centre, []
    for family in (name for name in pair.reduced.specifications if name in pair.general.specifications):
        nearest, is_matched = _match_family(pair, family, point, nearest)
        unmatched += [] if is_matched else [family]
    reasons = {
        family: f"{_described(reduced, family)} has values that {_described(general, family)} cannot give"
        for family in unmatched
    }
    shared = {block.effect.sd for block in reduced.free.effects}
    for family in unmatched:
        if family in shared or reduced.specifications[family].family.places == {"term"}:
            return reasons[family]  # single histories say nothing of these
    same_matrices = all(_matrices(ours) == _matrices(theirs) for ours, theirs in pair.sources)
    if same_matrices and not reasons:
        return ""
    if general.free.n_fixed_effects > _MOST_UNKNOWNS or any(
        s.definition.own_likelihood for s in general.sources
    ):
        return "; ".join(reasons.values()) * same_matrices
    miss = _miss_in_histories(pair, point, nearest, 1 if same_matrices else 4)
    if miss > (_SAME_HISTORY if same_matrices else _OTHER_HISTORY):
        return (
            "; ".join(reasons.values()) or "it gives the histories probabilities that the other model cannot"
        )
    return ""


def _lacking_effect(reduced: Problem, general: Problem) -> str:
    """Shared effects only. Two with as many levels may be one effect under two names."""
    for block in (block for block in reduced.free.effects if block.levels):
        family = block.effect.family
        alike = [
            other.effect.family for other in general.free.effects if len(other.levels) == len(block.levels)
        ]
        if not alike or (family in general.specifications and family not in alike):
            return f"{family} has a random effect of {':'.join(block.effect.grouping)} that the other model lacks"
        if family in alike and reduced.specifications[family].link != general.specifications[family].link:
            return f"the random effect on {family} acts through another link"
    return ""


def _described(problem: Problem, family: str) -> str:
    specification = problem.specifications[family]
    if specification.is_fixed:
        return " and ".join(map(str, specification.rules[::-1]))
    notes = "; ".join([f"{specification.link} link", *map(str, specification.rules[::-1])])
    return f"{family} {specification.columns.formula.text} ({notes})"


def _matrices(source: Source) -> tuple[object, ...]:
    d = source.definition
    return d.initial, d.transition, d.event, d.event_after, d.within, d.sojourn, d.initial_among, d.events


def _on_the_same_records(reduced: Problem, general: Problem) -> _Pair | None:
    """The same animals may have been given in another order, or pooled."""
    if len(reduced.sources) > 1 and reduced.studies.keys() != general.studies.keys():
        return None
    given = _Pair(reduced, general)
    if all(_same_records(*sources) for sources in given.sources):
        return given
    for moved in (1, 0):
        studies = {s[moved].name: (s[moved].definition, s[1 - moved].roster.data) for s in given.sources}
        try:
            with held_warnings():
                again = recompiled(given[moved], studies)
        except MultieventError:
            continue
        pair = _Pair(reduced, again) if moved else _Pair(again, general)
        if all(_same_records(*sources) for sources in pair.sources):
            return pair
    return None


def _same_records(one: Source, other: Source) -> bool:
    ours, theirs = one.roster.data, other.roster.data
    if not (np.array_equal(ours.events, theirs.events) and np.array_equal(ours.counts, theirs.counts)):
        return False
    shared = ours.covariates.columns.intersection(theirs.covariates.columns)
    return bool(ours.covariates[shared].equals(theirs.covariates[shared]))


def _generic(problem: Problem) -> np.ndarray | None:
    """Spread widely, so that two links differ plainly. Shared random effects are zero."""
    generator, step = np.random.default_rng(0), np.zeros(problem.size)
    for block in problem.free.blocks.values():
        size = block.span.stop - block.span.start
        step[block.span] = generator.permutation(np.linspace(-1, 0.8, size)) + generator.uniform(0, 0.3, size)
    centre, (low, high) = problem.free.centre, problem.free.bounds
    step *= np.minimum(1, 0.7 * np.minimum(centre - low, high - centre))
    for point in (centre + step, centre + step / 3, centre - np.abs(step) / 3):
        if problem.likelihood.value_and_gradient(point)[0] > -np.inf:
            return point
    return None


def _match_family(pair: _Pair, family: str, point: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, bool]:
    cells = [both for sources in pair.sources for both in _cells(pair, family, *sources)]
    if not cells:
        return start, True
    ours, theirs = (Evaluator(problem, [both[k] for both in cells]) for k, problem in enumerate(pair))
    target = np.where(np.isfinite(theirs.values(start)), ours.values(point), np.nan)
    found = matched(theirs, target, start, pair.general.free.n_fixed_effects)
    return found, not (
        np.abs(theirs.values(found) - target) > _SAME_VALUE * np.maximum(np.abs(target), 1)
    ).any()


def _cells(pair: _Pair, family: str, ours: Source, theirs: Source) -> Iterator[tuple[Cells, Cells]]:
    """The family's values in both models, at the same places and for the same animals."""
    schedule, animals = ours.schedule, [Animals(source.features) for source in (ours, theirs)]
    differ = any(own.leaves or own.nodes for own in animals)
    members = pair.reduced.specifications[family].family.members
    members = tuple(m for m in members if m in ours.resolver.values and m in theirs.resolver.values)
    kinds, done = split(classes(ours.stratum, theirs.stratum, ours.roster.cohort)[0]), set()
    for records in (kinds[k] for k in some_of(np.arange(len(kinds)), _MOST_KINDS)):
        cohort, strata = (
            int(ours.roster.cohort[records[0]]),
            [int(s.stratum[records[0]]) for s in (ours, theirs)],
        )
        first = schedule.period_starts[cohort] if ours.definition.condition == "first_capture" else 0
        chosen = some_of(records, _ANIMALS_IN_A_CELL if differ else 1)
        for occasion in range(first, schedule.n_occasions):
            here, there = (context_at(schedule, occasion, cohort, stratum) for stratum in strata)
            for member in members:
                slots = _slot(pair.reduced, ours, member, here), _slot(pair.general, theirs, member, there)
                if min(slots) >= 0 and (key := (*slots, differ and records[0])) not in done:
                    done.add(key)
                    yield Cells(slots[0], animals[0], chosen), Cells(slots[1], animals[1], chosen)


def _slot(problem: Problem, source: Source, member: Parameter, context: Context) -> int:
    """-1 where the parameter does not act."""
    value = source.resolver.values[member].get(source.resolver.key(member, context))
    return value.slot if value and (value.predictor is None or problem.acts(value.predictor.slot)) else -1


def _miss_in_histories(pair: _Pair, point: np.ndarray, start: np.ndarray, n_starts: int) -> float:
    """How near the general model comes to the log probabilities that the reduced one gives some histories."""
    ours, theirs = zip(*(_some_histories(pair, *sources) for sources in pair.sources), strict=True)

    def logs(
        problem: Problem, passes: tuple[tuple[LanePass, np.ndarray], ...], free: np.ndarray
    ) -> np.ndarray:
        values = problem.likelihood.values(free)[0]
        return np.concatenate([lanes.by_unit(values)[units] for lanes, units in passes])

    target, n = logs(pair.reduced, ours, point), pair.general.free.n_fixed_effects

    def miss(free: np.ndarray) -> np.ndarray:
        return np.nan_to_num(logs(pair.general, theirs, free) - target, nan=1e3, posinf=1e3, neginf=-1e3)

    def slopes(free: np.ndarray) -> np.ndarray:
        here = miss(free)
        return np.column_stack([(miss(free + step) - here) / -1e-6 for step in -1e-6 * np.eye(n, len(free))])

    generator, centre, least = np.random.default_rng(0), pair.general.free.centre, np.inf
    for number in range(n_starts):
        # Drawn in from any boundary, and off the points at which classes coincide.
        first = np.clip(start, centre - 3, centre + 3) if number % 2 == 0 else centre.copy()
        first[:n] -= generator.uniform(0, 0.01 + 0.2 * number, n)
        least = min(least, float(np.abs(miss(nearest_root(miss, slopes, first) if n else first)).max()))
        if least < _SAME_HISTORY:
            break
    return least


def _some_histories(pair: _Pair, *sources: Source) -> list[tuple[LanePass, np.ndarray]]:
    """For each model, a pass over only the chosen records, and their units in it."""
    units = [problem.lane_pass(source).unit_of for problem, source in zip(pair, sources, strict=True)]
    records, passes = some_of(classes(*units)[1], _MOST_HISTORIES), []
    for problem, source, unit_of in zip(pair, sources, units, strict=True):
        wanted, part = np.isin(unit_of, unit_of[records]), copy.copy(source)
        part.flocks = [
            flock._replace(records=flock.records[wanted[flock.records]]) for flock in source.flocks
        ]
        passes.append((problem.lane_pass(part), unit_of[records]))
    return passes
