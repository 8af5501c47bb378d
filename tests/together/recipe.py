"""A small model and its study, as plain data. The engine and the direct evaluation both start from here."""

import re
from dataclasses import dataclass, field
from functools import cache

import numpy as np

STATE_LABELS = ("state", "origin", "destination")
FIRST_YEAR = 2001

# The terms of formulas that are no plain variable, and what each means.
EXPRESSIONS = {
    "I(Age == 0)": lambda at: float(at["Age"] == 0),
    "I(Time > 1)": lambda at: float(at["Time"] > 1),
    "I(Time > 0 & Age == 0)": lambda at: float(at["Time"] > 0 and at["Age"] == 0),
    "I(time %in% c(2002, 2004))": lambda at: float(at["time"] in (2002, 2004)),
    "pmin(Age, 2)": lambda at: min(at["Age"], 2),
    "ifelse(sex == 'male', Time, 0)": lambda at: at["Time"] * (at["sex"] == "male"),
    "elapsed(Time)": lambda at: at["elapsed(Time)"],
    "I(x ** 2)": lambda at: at["x"] ** 2,
}


@dataclass
class Family:
    """A member is a tuple of (label, level) pairs, in which a state is its number."""

    name: str
    domain: str
    place: str
    members: list = field(default_factory=list)
    rows: dict = field(default_factory=dict)  # member -> all those that share its multinomial logit
    across: str | None = None
    link: str | None = None
    terms: list = field(default_factory=list)
    effects: list = field(default_factory=list)  # groupings: "individual", "time", "site"
    fixed: list = field(default_factory=list)  # (value, where); a later rule wins

    @property
    def labels(self):
        return [label for label, _ in self.members[0]]

    @property
    def is_multinomial(self):
        return bool(self.across) or any(len(row) > 1 for row in self.rows.values())

    @property
    def is_fixed(self):
        return any(not where for _, where in self.fixed)

    @property
    def formula(self):
        return "~ " + " + ".join([*self.terms, *(f"(1 | {grouping})" for grouping in self.effects)] or ["1"])

    @property
    def variables(self):
        named = re.findall(r"[A-Za-z_]\w*", self.formula)
        return {*named, *(name for _, where in self.fixed for name in where), *["time"] * bool(self.across)}


@dataclass
class Batch:
    """Animals that are alike. `cohort` and `first_event` are None where the model decides."""

    covariates: dict
    unsampled: np.ndarray
    cohort: int | None = None
    first_event: int | None = None
    size: int = 0


@dataclass
class Derived:
    """`value` takes the parameters at an occasion, or with `spans` a function from an occasion to them."""

    value: object
    reads: list  # (family, member)
    spans: bool = False


@dataclass
class Recipe:
    seed: int
    tags: set = field(default_factory=set)  # the features that it has
    n_live: int = 1
    observation: str = "hidden"
    states: list = field(default_factory=list)
    periods: list = field(default_factory=list)
    intervals: list | None = None
    condition: str = "first_capture"
    initial_among: str = "caught"
    sojourn: str | None = None
    families: dict = field(default_factory=dict)
    occasion_covariates: dict = field(default_factory=dict)
    batches: list = field(default_factory=list)
    loss: float = 0.0
    derived: dict = field(default_factory=dict)
    counts: list = field(default_factory=list)  # the names of counts of animals
    truth: dict = field(default_factory=dict)  # family -> column -> coefficient
    normals: dict = field(default_factory=dict)  # (family, grouping, level) -> the shared effect, over its sd

    @property
    def n_events(self):
        return {"hidden": 2, "exact": self.n_live + 1, "uncertain": self.n_live + 2}[self.observation]

    @property
    def period_of(self):
        return [period for period, visits in enumerate(self.periods) for _ in range(visits)]

    @property
    def last_visits(self):
        return (np.cumsum(self.periods) - 1).tolist()

    @property
    def times(self):
        return [FIRST_YEAR + period for period in range(len(self.periods))]

    @property
    def from_start(self):
        return self.condition != "first_capture"

    @property
    def individual_effects(self):
        return [name for name, family in self.families.items() if "individual" in family.effects]

    def uses(self, *variables):
        return any(family.variables & set(variables) for family in self.families.values())

    def named(self, labels):
        return {label: self.states[x] if label in STATE_LABELS else x for label, x in dict(labels).items()}

    def variables(self, batch, t=None, age=0, member=()):
        """All that a formula can read, or a table can show. Without `t`, what holds for the whole study."""
        known = {name: x for name, x in self.batches[batch].covariates.items() if np.ndim(x) == 0}
        series = {name: x for name, x in self.batches[batch].covariates.items() if np.ndim(x)}
        known |= {f"{name}{k + 1}": x for name, own in series.items() for k, x in enumerate(own)}
        if t is None:
            return known | {name: frozenset(own) for name, own in series.items()}  # a table may show any one
        period = self.period_of[t]
        for name, own in (series | self.occasion_covariates).items():
            known[name] = own[period if len(own) == len(self.periods) else t]
        return known | {
            **self.named(member),
            "time": FIRST_YEAR + period,
            "Time": period,
            "age": age,
            "Age": age,
            "cohort": FIRST_YEAR + period - age,
            "Cohort": period - age,
            "elapsed(Time)": sum((self.intervals or [1.0] * period)[:period]),
            "visit": t - sum(self.periods[:period]) + 1,
        }

    def __str__(self):
        lines = [
            f"seed {self.seed}: {', '.join(sorted(self.tags))}",
            f"periods {self.periods}, {self.states}",
        ]
        for name, family in self.families.items():
            lines.append(f"{name} {family.formula}  {family.link or ''}  {family.fixed or ''}".rstrip())
        return "\n".join(lines)


@cache
def _factors(column):
    parts = [] if column == "Intercept" else column.split(":")
    return [
        match.groups() if (match := re.fullmatch(r"(.+)\[(?:T\.)?(.+)\]", part)) else (part, None)
        for part in parts
    ]


def column_at(column, at):
    """A column of a design matrix, from its name, such as "sex[T.male]:x"."""
    product = 1.0
    for factor, level in _factors(column):
        value = EXPRESSIONS[factor](at) if factor in EXPRESSIONS else at[factor]
        product *= value if level is None else str(value) == level
    return product
