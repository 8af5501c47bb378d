"""Random small models, and their likelihoods written out with none of the engine's machinery."""

import itertools
import math
from dataclasses import dataclass

import autograd.numpy as anp
import numpy as np
import sympy as sp
from autograd.scipy.special import gammaln

import multievent as me

CONDITIONINGS = ["caught", "population", "mapping", "seen", "none"]
SOJOURNS = ["geometric", "poisson", "negative_binomial", "binomial", "weibull", "free", "expression"]


def stay_probability(kind, u, a, b):
    """P(stay = u), from two linear predictors."""
    first, second, chance = anp.exp(a), anp.exp(b), 1 / (1 + anp.exp(-a))
    if kind == "geometric":
        return chance ** (u - 1) * (1 - chance)
    if kind in ("poisson", "expression"):
        return anp.exp(-first) * first ** (u - 1) / math.factorial(u - 1)
    if kind == "negative_binomial":
        ways = anp.exp(gammaln(u - 1 + second) - gammaln(second)) / math.factorial(u - 1)
        return ways * (second / (first + second)) ** second * (first / (first + second)) ** (u - 1)
    if kind == "binomial":
        return math.comb(2, u - 1) * chance ** (u - 1) * (1 - chance) ** (3 - u) if u <= 3 else 0.0
    if kind == "weibull":
        return (anp.exp(-(((u - 1) / first) ** second)) if u > 1 else 1) - anp.exp(-((u / first) ** second))
    return [first, second, 1.0, 0.0][min(u, 4) - 1] / (1 + first + second)


def engine_sojourn(kind, a, b):
    if kind == "expression":
        mean = me.positive(a)
        return sp.exp(-mean) * mean ** (me.SOJOURN - 1) / sp.factorial(me.SOJOURN - 1)
    if kind == "free":
        return me.sojourn.free(3, name=a)
    arguments = {"binomial": (2, a), "negative_binomial": (a, b), "weibull": (a, b)}.get(kind, (a,))
    return getattr(me.sojourn, kind)(*arguments)


@dataclass
class Animal:
    events: tuple  # None for an unsampled occasion
    x: float = 0.0
    lost: bool = False


class RandomModel:
    """Each row is a multinomial logit over a random set of columns, the first being the reference."""

    def __init__(
        self, seed, conditioning=None, sojourn=False, robust=None, formulas=("~ 1", "~ Time", "~ Age")
    ):
        self.random = random = np.random.default_rng(seed)
        self.n_states, self.n_events = int(random.integers(2, 4)), int(random.integers(2, 4))
        self.conditioning = conditioning or random.choice(CONDITIONINGS)
        robust = random.random() < 0.3 if robust is None else robust
        self.periods = [2, 1, 2] if robust else [1] * int(random.integers(2, 5))
        self.period_of = np.repeat(np.arange(len(self.periods)), self.periods)
        states, events = range(self.n_states), range(self.n_events)
        staying = [s for s in states if sojourn and (s == 0 or random.random() < 0.4)]
        self.sojourn = {s: str(random.choice(SOJOURNS)) for s in staying}
        self.first_order = random.random() < 0.5
        self.rows = {"initial": [list(states)]}
        # A cycle through the states keeps them all reachable.
        self.rows["transition"] = [
            self._columns([d for d in states if d != s or s not in staying], (s + 1) % self.n_states)
            for s in states
        ]
        if robust and not sojourn and random.random() < 0.5:
            self.rows["within"] = [self._columns(states, s) for s in states]
        for name in ["event", "after"][: 1 + self.first_order]:
            self.rows[name] = [self._columns(events, 0, 1 + s % (self.n_events - 1)) for s in states]
        if self.conditioning == "mapping":
            self.rows["initial"] = [[s for s in states if e in self.rows["event"][s]] for e in events[1:]]
        self.model = self._build(formulas)

    def _columns(self, choices, *required):
        return sorted({*required, *(c for c in choices if self.random.random() < 0.6)})

    def _build(self, formulas):
        def matrix(name, width):
            return [
                [
                    me.REST if c == row[0] else sp.Symbol(f"{name}{r}_{c}") if c in row else 0
                    for c in range(width)
                ]
                for r, row in enumerate(self.rows[name])
            ]

        initial, event = matrix("initial", self.n_states), matrix("event", self.n_events)
        if self.first_order:
            event = {e: matrix("after", self.n_events) if e else event for e in range(self.n_events)}
        model = me.Model(
            states=range(self.n_states),
            events=range(self.n_events),
            initial=dict(enumerate(initial, start=1)) if self.conditioning == "mapping" else initial[0],
            transition=matrix("transition", self.n_states),
            event=event,
            within=matrix("within", self.n_states) if "within" in self.rows else None,
            sojourn={s: engine_sojourn(kind, f"a{s}", f"b{s}") for s, kind in self.sojourn.items()},
            condition=self.conditioning if self.conditioning in ("seen", "none") else "first_capture",
            initial_among="population" if self.conditioning == "population" else "caught",
        )
        free = {f"a{s}" for s, kind in self.sojourn.items() if kind == "free"}
        return model.constrain(
            **{n: str(self.random.choice(formulas)) for n in model.parameters if n not in free}
        )

    def histories(self, animals, counts=None):
        strings = ["".join("." if e is None else str(e) for e in animal.events) for animal in animals]
        counts = np.ones(len(animals)) if counts is None else np.asarray(counts)
        signed = counts * np.where([animal.lost for animal in animals], -1, 1)
        return me.Histories(strings, signed, {"x": [animal.x for animal in animals]}, periods=self.periods)

    def all_animals(self):
        every = itertools.product(range(self.n_events), repeat=len(self.period_of))
        return [Animal(events) for events in every if any(events) or self.conditioning == "none"]

    def random_animals(self, n, coefficients, probability):
        """Possible histories, some with unsampled occasions and losses on capture."""
        animals, choices = [], self.all_animals()
        while len(animals) < n:
            events = choices[self.random.integers(len(choices))].events
            events = tuple(None if not e and self.random.random() < 0.2 else e for e in events)
            if all(e is None for e in events):
                continue
            animal = Animal(events, self.random.normal(), any(events) and self.random.random() < 0.2)
            if animal.lost:  # dots after a loss may be read as padding
                last = max(t for t, e in enumerate(events) if e)
                animal.events = events[: last + 1] + (0,) * (len(events) - last - 1)
            if probability(animal, coefficients) > 0:
                animals.append(animal)
        return animals

    # The definitions, from here on. `coefficients` maps (family, term) to a number.

    def predictor(self, name, t, animal, coefficients):
        period, first = self.period_of[t], self.first_period(animal)
        terms = {"Intercept": 1, "Time": period, "Age": max(period - first, 0), "x": animal.x}
        return sum(coefficients.get((name, term), 0.0) * value for term, value in terms.items())

    def first_period(self, animal):
        return next((self.period_of[t] for t, e in enumerate(animal.events) if e), len(self.periods))

    def matrix(self, name, t, animal, coefficients):
        rows, width = [], self.n_events if name in ("event", "after") else self.n_states
        for r, row in enumerate(self.rows[name]):
            odds = {c: anp.exp(self.predictor(f"{name}{r}_{c}", t, animal, coefficients)) for c in row[1:]}
            total = 1 + sum(odds.values())
            rows.append([(1 if c == row[0] else odds.get(c, 0)) / total for c in range(width)])
        return anp.array(rows)

    def emission(self, t, events, animal, coefficients):
        if events[t] is None:
            return anp.ones(self.n_states)
        name = "after" if self.first_order and t and events[t - 1] else "event"
        return self.matrix(name, t, animal, coefficients)[:, events[t]]

    def move(self, t, animal, coefficients):
        if self.period_of[t + 1] != self.period_of[t]:
            return self.matrix("transition", t, animal, coefficients)
        return (
            self.matrix("within", t, animal, coefficients)
            if "within" in self.rows
            else anp.eye(self.n_states)
        )

    def forward(self, events, start, end, animal, coefficients):
        """P(events[start:end] | state at start), by the textbook recursion."""
        alpha = anp.diag(self.emission(start, events, animal, coefficients))
        for t in range(start + 1, end):
            alpha = (
                alpha
                @ self.move(t - 1, animal, coefficients)
                * self.emission(t, events, animal, coefficients)
            )
        return anp.sum(alpha, axis=1)

    def paths(self, events, start, end, animal, coefficients):
        """The same, summed over every path of states, with whole stays and no hazards."""
        periods = list(range(self.period_of[start], self.period_of[end - 1] + 1))
        last_visit = np.cumsum(self.periods) - 1
        emissions = {t: self.emission(t, events, animal, coefficients) for t in range(start, end)}
        moves = {k: self.matrix("transition", last_visit[k], animal, coefficients) for k in periods[:-1]}
        totals = [0.0] * self.n_states
        for path in itertools.product(range(self.n_states), repeat=len(periods)):
            chance, begun = 1.0, periods[0]
            for t in emissions:
                chance = chance * emissions[t][path[self.period_of[t] - periods[0]]]
            for state, run in itertools.groupby(path):
                length = len(list(run))
                last = begun + length - 1
                if state in self.sojourn:
                    a, b = self._sojourn_predictors(state, last_visit[begun], animal, coefficients)
                    mass = [stay_probability(self.sojourn[state], u, a, b) for u in range(1, length + 1)]
                    chance = chance * (1 - sum(mass[:-1]) if last == periods[-1] else mass[-1])
                else:
                    for k in range(begun, last):
                        chance = chance * moves[k][state, state]
                if last < periods[-1]:
                    chance = chance * moves[last][state, path[last + 1 - periods[0]]]
                begun = last + 1
            totals[path[0]] = totals[path[0]] + chance
        return anp.array(totals)

    def _sojourn_predictors(self, state, t, animal, coefficients):
        if self.sojourn[state] == "free":
            return (coefficients.get((f"a{state}", f"length[{u}]"), 0.0) for u in (1, 2))
        return (self.predictor(f"{letter}{state}", t, animal, coefficients) for letter in "ab")

    def probability(self, animal, coefficients, given_state=None):
        given_state = given_state or (self.paths if self.sojourn else self.forward)
        events, n = animal.events, len(animal.events)
        from_start = self.conditioning in ("seen", "none")
        entry = np.flatnonzero(self.period_of == self.first_period(animal))
        start, deadline = (0, n) if from_start else (entry[0], entry[-1] + 1)
        last_period = max((self.period_of[t] for t, e in enumerate(events) if e), default=0)
        end = int(np.sum(self.period_of <= last_period)) if animal.lost else n
        first_event = next((e for e in events if e), 0)
        row = self.matrix("initial", start, animal, coefficients)[
            (first_event - 1) * (self.conditioning == "mapping")
        ]
        whole = given_state(events, start, end, animal, coefficients)
        if self.conditioning == "none":
            return row @ whole
        blank = tuple(None if e is None else 0 for e in events)
        if self.conditioning == "mapping":
            starts = [t for t in range(start, deadline) if events[t] is not None]
            caught = sum(
                given_state((*blank[:t], first_event), start, t + 1, animal, coefficients) for t in starts
            )
        else:
            # While it is not seen, an animal does not age.
            unseen = Animal(blank, animal.x) if from_start else animal
            caught = 1 - given_state(blank, start, deadline, unseen, coefficients)
        if self.conditioning in ("caught", "mapping"):
            return sum(row[s] * whole[s] / caught[s] for s in range(self.n_states) if row[s] > 0)
        return row @ whole / (row @ caught)


def compiled(model, data):
    """The engine's problem, the names of its coefficients, and the matrix that gives them."""
    problem = model._compile(data)
    names, matrix = problem.free.user_scale()
    return problem, names, matrix.toarray()
