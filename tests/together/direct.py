"""A recipe's values and probabilities in numpy, with none of the engine.

Every history is listed, so a probability that is conditioned on is a plain sum. Arrays have two leading axes: one
for several sets of coefficients at once, and one for the nodes of the individual effects.
"""

import itertools
from collections import defaultdict
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special

from tests.together import matrices
from tests.together.recipe import column_at

# The inverse of each link, and the link.
LINKS = {
    "logit": (special.expit, special.logit),
    "probit": (special.ndtr, special.ndtri),
    "cloglog": (lambda x: -np.expm1(-np.exp(x)), lambda y: np.log(-np.log1p(-y))),
    "loglog": (lambda x: np.exp(-np.exp(-x)), lambda y: -np.log(-np.log(y))),
    "log": (np.exp, np.log),
    "identity": (lambda x: x, lambda y: y),
}


def link_of(family):
    return family.link or ("logit" if family.domain == "probability" else "log")


class Point(NamedTuple):
    coefficients: dict
    normals: dict


class Place(NamedTuple):
    """Where a batch meets a parameter. `t` is None for a quantity that spans the study."""

    family: str
    member: tuple
    batch: int
    t: int | None
    age: int = 0


def truth_of(r):
    return Point(r.truth, r.normals)


class Animal:
    """The parameters of one batch. With one node, those of its median animal."""

    def __init__(self, r, batch, point, nodes=1, nudged=()):
        self.r, self.batch, self.point, self.met = r, batch, point, {}
        z, weights = np.polynomial.hermite_e.hermegauss(nodes)
        grid = np.array(list(itertools.product(range(nodes), repeat=len(r.individual_effects))), int)
        self.z = dict(zip(r.individual_effects, z[grid].T, strict=True))
        self.weights = (weights / weights.sum())[grid].prod(axis=1)
        # Set k + 1 of the coefficients moves the places in nudged[k] a little.
        unit = np.eye(len(nudged) + 1)[1:, :, None]
        self._nudges = {place: unit[k] for k, places in enumerate(nudged) for place in places}

    def fixed(self, place):
        at = self.r.variables(*place[2:], place.member)
        for value, where in reversed(self.r.families[place.family].fixed):
            if all(at[name] == level for name, level in self.r.named(where).items()):
                return value
        return None

    def predictor(self, place):
        at, name = self.r.variables(*place[2:], place.member), place.family
        total = sum(
            x * c for column, x in self.point.coefficients[name].items() if (c := column_at(column, at))
        )
        for grouping in self.r.families[name].effects:
            own = grouping == "individual"
            normal = self.z[name] if own else self.point.normals.get((name, grouping, at[grouping]), 0.0)
            total = total + normal * self.value(place._replace(family=f"sd_{name}_{grouping}", member=()))
        return total + 0.1 * self._nudges.get(place, 0)

    def siblings(self, place):
        family = self.r.families[place.family]
        if family.across:
            return [place._replace(t=t) for t in self.r.last_visits[:-1]]
        return [place._replace(member=member) for member in family.rows.get(place.member, [place.member])]

    def limits(self, place):
        if (value := self.fixed(place)) is not None:
            return value, value
        if self.r.families[place.family].domain == "positive":
            return 0.0, np.inf
        return 0.0, 1 - sum(self.fixed(other) or 0.0 for other in self.siblings(place))

    def value(self, place):
        if place not in self.met:
            self.met[place] = self._value(place)
        return self.met[place]

    def _value(self, place):
        family = self.r.families.get(place.family) or self.r.derived[place.family]
        if place.family in self.r.derived:
            return family.value((lambda t: At(self, t, 0)) if family.spans else At(self, place.t, place.age))
        if (value := self.fixed(place)) is not None:
            return value + 0.01 * (0.4 - value) * self._nudges.get(place, 0)
        if not family.is_multinomial:
            return LINKS[link_of(family)][0](self.predictor(place))
        odds = (self.predictor(other) for other in self.siblings(place) if self.fixed(other) is None)
        return self.limits(place)[1] * np.exp(self.predictor(place) - reduce(np.logaddexp, odds, 0.0))


class At:
    """The `v` of the matrices: an animal's parameters on one occasion."""

    def __init__(self, animal, t, age):
        self._animal, self._t, self._age, r = animal, t, age, animal.r
        self.marked = float(age > 0)
        self.interval = r.intervals[r.period_of[t]] if r.intervals and t in r.last_visits[:-1] else 1.0

    def member(self, name, member):
        return self._animal.value(Place(name, member, self._animal.batch, self._t, self._age))

    def __call__(self, name, **labels):
        return self.member(name, tuple(labels.items()))

    positive = across = __call__

    def shares(self, name, members):
        return [self(name, **labels) for labels in members]

    def remaining(self, name):
        later = (t for t in self._animal.r.last_visits[:-1] if t >= self._t)
        return sum(At(self._animal, t, self._age)(name) for t in later)

    def rest(self, cells):
        return 1 - sum(cells)


def _array(rows):
    cells = np.broadcast_arrays(np.zeros((1, 1)), *(cell for row in rows for cell in row))[1:]
    return np.stack(cells, axis=-1).reshape(*cells[0].shape, len(rows), -1)


def _product(steps):
    return reduce(np.matmul, map(_array, steps))


class Process:
    """The hidden chain of one animal. A semi-Markov state is told apart by the period in which its stay began."""

    def __init__(self, animal):
        self.animal, self.r = animal, animal.r
        self.batch = self.r.batches[animal.batch]
        self.first = self.batch.cohort or 0
        begins = range(self.first, len(self.r.periods)) if self.r.sojourn else [None]
        self.pairs = [(0, begun) for begun in begins] + [(s, None) for s in range(1, len(self.r.states))]
        self.owner = [state for state, _ in self.pairs]
        self.start = sum(self.r.periods[: self.first])

    def at(self, t, cohort):
        return At(self.animal, t, 0 if cohort is None else max(self.r.period_of[t] - cohort, 0))

    def entering(self, state, period):
        return self.pairs.index((state, period if state == 0 and self.r.sojourn else None))

    def initial(self):
        return _product(matrices.initial(self.r, self.at(self.start, None), self.batch.first_event))[
            ..., 0, :
        ]

    def emission(self, t, cohort, just_seen):
        just_seen = just_seen and "first_order_events" in self.r.tags
        return _product(matrices.event(self.r, self.at(t, cohort), just_seen))[..., self.owner, :]

    def move(self, t, cohort):
        r, period, between = self.r, self.r.period_of[t], t in self.r.last_visits
        if not between and "moves_within_periods" not in r.tags:
            return np.eye(len(self.pairs))[None, None]
        plain = _product((matrices.transition if between else matrices.within)(r, self.at(t, cohort)))
        rows = [[0.0] * len(self.pairs) for _ in self.pairs]
        for k, (state, begun) in enumerate(self.pairs):
            if begun is not None and begun > period:
                continue
            leaves = self._leaves(begun, period, cohort) if between and begun is not None else 1.0
            rows[k][k] = 1 - leaves
            for other in range(len(r.states)):
                target = k if other == state else self.entering(other, period + between)
                rows[k][target] = rows[k][target] + leaves * plain[..., state, other]
        return _array(rows)

    def _leaves(self, begun, period, cohort):
        arguments, _, chance = matrices.SOJOURNS[self.r.sojourn]
        given = arguments(self.at(self.r.last_visits[begun], cohort))
        *before, now = (chance(u, *given) for u in range(1, period - begun + 2))
        return np.minimum(now / np.maximum(1 - sum(before), 1e-14), 1)

    def occupancy(self, state, t):
        """From the start, for an animal that is never seen."""
        row = self.initial() @ self._openings()
        for before in range(t):
            row = (row[..., None, :] @ self.move(before, None))[..., 0, :]
        return row[..., np.equal(self.owner, state)].sum(axis=-1)

    def _openings(self):
        return np.eye(len(self.pairs))[[self.entering(s, self.first) for s in range(len(self.r.states))]]

    def histories(self):
        """Every history that the conditioning admits, and its chance from each state: [., ., state, history]."""
        r, wanted = self.r, self.batch.first_event
        grown = {None: (-1 * self.batch.unsampled[None], self._openings()[None, None, :, None, :])}
        for t in range(self.start, sum(r.periods)):
            parts = defaultdict(list)
            for cohort, (events, weights) in grown.items():
                if t > self.start:
                    weights = weights @ self.move(t - 1, cohort)[:, :, None]
                if self.batch.unsampled[t]:
                    parts[cohort].append((events, weights))
                    continue
                just_seen = (events[:, t - 1] > 0) & (t > 0)
                tables = [
                    self.emission(t, cohort, flag)[:, :, None, None] for flag in (False, just_seen.any())
                ]
                for event in range(r.n_events):
                    if cohort is None and event and wanted not in (None, event):
                        continue
                    longer = np.where(np.arange(sum(r.periods)) == t, event, events)
                    chance = np.where(just_seen[:, None], tables[1][..., event], tables[0][..., event])
                    parts[r.period_of[t] if cohort is None and event else cohort].append(
                        (longer, weights * chance)
                    )
            if t == r.last_visits[-1 if r.from_start else self.first] and r.condition != "none":
                parts.pop(None, None)
            grown = {cohort: _joined(own) for cohort, own in parts.items()}
        events, weights = _joined(list(grown.values()))
        return events, weights.sum(axis=-1)


def _joined(parts):
    leading = np.broadcast_shapes(*(weights.shape[:2] for _, weights in parts))
    weights = [np.broadcast_to(own, (*leading, *own.shape[2:])) for _, own in parts]
    return np.concatenate([events for events, _ in parts]), np.concatenate(weights, axis=3)


class Table(NamedTuple):
    events: np.ndarray  # [history, occasion], with -1 for "."
    by_node: np.ndarray  # [., node, history]: the joint chance of both, given the condition
    admitted: np.ndarray  # [.]: the chance of the condition

    @property
    def chances(self):
        return self.by_node.sum(axis=1)


def table_of(animal):
    process, r = Process(animal), animal.r
    (events, given_state), initial = process.histories(), process.initial()
    if not r.from_start and r.initial_among == "caught":
        initial = initial / np.maximum(given_state.sum(axis=-1), 1e-300)
    joint = (initial[..., None] * given_state).sum(axis=2) * animal.weights[:, None]
    admitted = joint.sum(axis=(1, 2))
    return Table(events, joint / admitted[:, None, None], admitted)


def can_be_caught(r, batch):
    own, process = r.batches[batch], Process(Animal(r, batch, truth_of(r)))
    if own.unsampled[process.start : r.last_visits[own.cohort] + 1].all():
        return False
    chances = process.histories()[1][0, 0].sum(axis=-1)
    return bool(chances[matrices.starting_states(r, own.first_event)].min() > 0)


def acting_places(r):
    """Those where a nudge changes the probability of some history: alone, and with those tied to them."""

    def acting(batch, nudged):
        chances = table_of(Animal(r, batch, truth_of(r), 2, nudged)).chances
        moved = np.abs(chances[1:] - chances[0]).max(axis=1) > 1e-11
        return [place for own, acts in zip(nudged, moved, strict=True) if acts for place in own]

    places = []
    for batch in range(len(r.batches)):
        table_of(animal := Animal(r, batch, truth_of(r)))
        met = [place for place in animal.met if r.families[place.family].place != "effect"]
        tied = defaultdict(list)
        for place in met:
            at, read = r.variables(*place[2:], place.member), r.families[place.family].variables
            tied[place.family, *(x for name, x in at.items() if name in read)].append(place)
        together = set(acting(batch, list(tied.values())))
        places += [place for place in acting(batch, [[place] for place in met]) if place in together]
    return places


class Record(NamedTuple):
    batch: int
    events: tuple
    lost: bool
    count: float  # expected
    chance: float  # its likelihood, which has no term for the losses


def records_of(r, point, nodes, loss=0.0):
    records = []
    for number, batch in enumerate(r.batches):
        table = table_of(Animal(r, number, point, nodes))
        size = batch.size * (table.admitted[0] if r.condition == "seen" else 1)
        chances, kept = defaultdict(float), {}
        for events, chance in zip(table.events, table.chances[0], strict=True):
            captures = np.flatnonzero(events > 0)
            endings = {(tuple(events.tolist()), False): (1 - loss) ** len(captures)}
            for k, t in enumerate(captures if loss else ()):
                cut = np.where(np.arange(len(events)) > t, np.minimum(events, 0), events)
                endings[tuple(cut.tolist()), True] = (1 - loss) ** k * loss
            for key, share in endings.items() if chance > 1e-15 else ():
                chances[key] += chance
                kept[key] = share
        records += [Record(number, *key, size * x * kept[key], x) for key, x in chances.items()]
    return records


def true_counts(r, name, nodes):
    """The expected number of animals by time, or by None for the whole study."""
    totals = defaultdict(float)
    for number, batch in enumerate(r.batches):
        process = Process(animal := Animal(r, number, truth_of(r), nodes))
        if name == "abundance":
            totals[None] += batch.size
            continue
        table = table_of(animal)
        for period, time in enumerate(r.times):
            if name == "present":
                totals[time] += (
                    batch.size * (process.occupancy(0, sum(r.periods[:period])) * animal.weights).sum()
                )
            else:
                size = batch.size * (table.admitted[0] if r.condition == "seen" else 1)
                totals[time] += size * _alive(process, table, period)
    return totals


def _alive(process, table, period):
    """Each animal caught in the period stands for as many as its own chance says, by its effects and its past."""
    r, total, missed = process.r, 0.0, {}
    visits = [t for t, own in enumerate(r.period_of) if own == period and not process.batch.unsampled[t]]
    for events, joint in zip(table.events, table.by_node[0].T, strict=True):
        if (events[visits] > 0).any() and joint.any():
            first = sum(r.periods[:period])
            key = cohort, just_seen = r.period_of[(events > 0).argmax()], first > 0 and events[first - 1] > 0
            if key not in missed:
                tables = (process.emission(t, cohort, just_seen and t == first) for t in visits)
                missed[key] = reduce(np.multiply, (own[0, :, 0, 0] for own in tables))
            caught = np.where(missed[key] < 1, 1 - missed[key], np.inf)  # rounding, at a node of no weight
            total += (joint / caught).sum() * (1 - r.loss) ** (events[:first] > 0).sum()
    return total
