"""Finds the free numbers that share a multinomial logit."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from multievent.compiler.problem import Problem
from multievent.compiler.queries import Cells, Evaluator
from multievent.compiler.resolver import Resolver, Value
from multievent.definition.symbols import Parameter
from multievent.inference.bayes.designs import FamilyDesign


class Share(NamedTuple):
    """A free number's place in a row: value = room x odds / (1 + the row's sum of weight x odds)."""

    row: tuple[int, ...]  # the free numbers of its row
    weight: float
    room: float | None  # what fixed values leave; None if that varies


def find_shares(problem: Problem, designs: Mapping[str, FamilyDesign]) -> dict[int, Share | None]:
    """None for a number that meets different partners in different rows, or partners that follow a regression."""
    rows = _rows(problem)
    places: dict[int, set[tuple[tuple[int, float], ...]]] = defaultdict(set)
    rooms: dict[int, list[float]] = defaultdict(list)
    for row, room in zip(rows, _rooms(problem, rows), strict=True):
        weights: dict[int, float] = defaultdict(float)
        for family, value in row:
            weights[_number(designs.get(family), value)] += value.weight
        for number in weights:
            places[number].add(tuple(sorted(weights.items())))
            rooms[number] += room
    appearances = Counter({number: len(own) for number, own in places.items() if number >= 0})
    shares: dict[int, Share | None] = dict.fromkeys(appearances)
    for number in appearances:
        weights = dict(min(places[number]))
        if all(appearances[partner] == 1 for partner in weights):
            steady = np.ptp(rooms[number]) < 1e-9
            shares[number] = Share(
                tuple(weights), weights[number], round(rooms[number][0], 12) if steady else None
            )
    return shares


def _rows(problem: Problem) -> list[list[tuple[str, Value]]]:
    rows: dict[object, list[tuple[str, Value]]] = defaultdict(list)
    for source in problem.sources:
        resolver = source.resolver
        for member, values in resolver.values.items():
            owner = next((s for s in resolver.simplexes if member in dict(s.weights)), member)
            for value in values.values():
                if value.reference is not None and value.predictor and problem.acts(value.predictor.slot):
                    # Rows with equal values have one complement on the tape, yet each adds up to 1 by itself.
                    at = resolver.key(member, value.context)
                    if member.across:
                        at = _across(resolver, member, value)
                    rows[source.name, owner, value.reference, at].append((member.family, value))
    return list(rows.values())


def _across(resolver: Resolver, member: Parameter, value: Value) -> tuple[object, ...]:
    spanned = ("time", "Time", "visit") if member.across == "time" else ("visit",)
    strata = resolver.variables.strata[value.context.stratum]
    names = [n for n in resolver.names(member) if n not in spanned and (n in strata or n == "time")]
    return tuple(resolver.get(name, member, value.context) for name in names)


def _number(design: FamilyDesign | None, value: Value) -> int:
    if design is None or design.cell_of is None or value.predictor is None:
        return -1
    return design.block.span.start + design.cell_of[value.predictor.row.inputs[0]]


def _rooms(problem: Problem, rows: list[list[tuple[str, Value]]]) -> list[list[float]]:
    """What each row's members and complement add up to, at two random points."""
    if not rows:
        return []
    slots = [[int(row[0][1].reference or 0), *(value.slot for _, value in row)] for row in rows]
    weights = np.array([weight for row in rows for weight in (1, *(value.weight for _, value in row))])
    evaluator = Evaluator(problem, [Cells(slot) for row in slots for slot in row])
    starts, generator = np.cumsum([0, *map(len, slots)])[:-1], np.random.default_rng(0)
    points = problem.free.centre + generator.uniform(-0.2, 0.2, (2, problem.size))
    features = generator.uniform(0, 1e-3, len(evaluator.program.features))
    totals = [np.add.reduceat(weights * evaluator.for_animal(point, features), starts) for point in points]
    return np.transpose(totals).tolist()
