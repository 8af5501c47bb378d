"""Draws a recipe. Each feature is a function that adds to it, in the order of this file.

Each has a random stream of its own, so a new feature leaves the others' choices for a seed as they were.
"""

import itertools
import math
import zlib

import numpy as np

from tests.together import direct
from tests.together.engine import Symbols, arguments
from tests.together.matrices import SOJOURNS
from tests.together.recipe import Batch, Derived, Family, Recipe

FEATURES = []
ANIMALS = 100_000
_MOST_OCCASIONS = {2: 6, 3: 5, 4: 4}  # by the number of events, so that all histories can be listed
_LANES = 26  # a covariate with this many values is run animal by animal


def recipe_of(seed):
    recipe = Recipe(seed)
    for add, chance in FEATURES:
        random = np.random.default_rng([seed, zlib.crc32(add.__name__.encode())])
        if random.random() < chance and add(recipe, random) is not False and chance < 1:
            recipe.tags.add(add.__name__)
    return recipe


def feature(chance=1.0):
    """The function returns False where it does not apply. Otherwise its name becomes a tag of the recipe."""
    return lambda add: FEATURES.append((add, chance))


def pick(random, choices):
    return choices[random.integers(len(choices))]


def free_families(r, *places):
    chosen = (f for f in r.families.values() if f.place in places or (not places and f.place != "effect"))
    return [family for family in chosen if not family.is_fixed]


def add_terms(r, random, choices, *places):
    if not (families := free_families(r, *places)):
        return False
    for family in {id(f): f for f in (pick(random, families), pick(random, families))}.values():
        family.terms = list(dict.fromkeys([*family.terms, *pick(random, choices)]))
    return True


def add_effect(r, random, grouping):
    # The engine refuses an individual effect in a sojourn that is written as an expression.
    families = [f for f in free_families(r) if (f.place, r.sojourn) != ("sojourn", "expression")]
    families = [f for f in families + free_families(r, "event") * 2 if grouping not in f.effects]
    if not families:
        return False
    family = pick(random, families)
    family.effects.append(grouping)
    name = f"sd_{family.name}_{grouping}"
    r.families[name] = Family(name, "positive", "effect", [()])
    if random.random() < (0.3 if grouping == "individual" else 0.7):
        r.families[name].fixed.append((0.7, {}))
    return True


def add_covariate(r, name, levels):
    r.batches = [
        Batch(
            r.batches[k % len(r.batches)].covariates | {name: levels[k % len(levels)]}, r.batches[0].unsampled
        )
        for k in range(max(len(r.batches), len(levels)))
    ]


# The matrices and the study


@feature()
def states(r, random):
    r.n_live = pick(random, [1, 1, 2, 2, 3])
    r.observation = pick(random, {1: ["hidden"], 2: ["hidden", "exact", "uncertain"], 3: ["exact"]}[r.n_live])
    r.states = ["A", "B", "C"][: r.n_live]
    r.periods = [1] * int(random.integers(3, _MOST_OCCASIONS[r.n_events] + 1))
    r.tags.add(f"{r.observation} states")


@feature()
def conditioning(r, random):
    kind = pick(random, ["caught", "population", "population", "seen", "seen", "none"])
    r.condition, r.initial_among = (kind, "caught") if kind in ("seen", "none") else ("first_capture", kind)
    r.tags.add(kind)


@feature(0.5)
def first_events(r, random):
    return not r.from_start


@feature(0.4)
def periods(r, random):
    n = _MOST_OCCASIONS[r.n_events]
    cuts = random.choice(np.arange(1, n), int(random.integers(1, min(n - 1, 4))), replace=False)
    r.periods = np.diff([0, *sorted(cuts), n]).tolist()


@feature(0.85)
def deaths(r, random):
    r.states.append("dead")


@feature(0.3)
def entries(r, random):
    if not r.from_start:
        return False
    r.states.append("to come")
    return True


@feature(0.3)
def sojourns(r, random):
    if r.n_live == 1 and "deaths" not in r.tags:
        return False
    r.sojourn = pick(random, list(SOJOURNS))
    return True


@feature(0.5)
def moves_within_periods(r, random):
    return "periods" in r.tags and r.n_live > 1


@feature(0.25)
def first_order_events(r, random):
    pass


@feature(0.12)
def marked(r, random):
    pass


@feature(0.6)
def steps(r, random):
    pass


@feature(0.35)
def intervals(r, random):
    r.intervals = random.choice([0.5, 1.0, 1.5, 2.0], len(r.periods) - 1).tolist()


@feature()
def families(r, random):
    arguments(r, Symbols(r, r.families))
    r.batches = [Batch({}, np.zeros(sum(r.periods), bool))]
    told_apart = ["p"] * (r.observation == "hidden")
    for family in r.families.values():
        if len(family.members) > 1 and (random.random() < 0.7 or family.name in ("stay", *told_apart)):
            family.terms.append(":".join(family.labels))
    r.tags |= {"multinomial rows" for family in r.families.values() if family.is_multinomial}


# Formulas


@feature(0.5)
def time(r, random):
    return add_terms(r, random, [["time"], ["time"], ["Time"], ["I(Time > 1)"]])


@feature(0.3)
def age(r, random):
    choices = [["Age"], ["I(Age == 0)"], ["age"], *[["Cohort"], ["cohort"]] * (not r.from_start)]
    families = [f for f in free_families(r, "transition", "event", "sojourn", "within") if not f.across]
    pick(random, families).terms.extend(pick(random, choices))


@feature(0.4)
def visits(r, random):
    return "periods" in r.tags and add_terms(r, random, [["visit"]], "event", "within")


@feature(0.35)
def groups(r, random):
    add_covariate(r, "sex", ["female", "male"])
    add_terms(r, random, [["sex"], ["sex"], ["sex", "Time", "sex:Time"]])


@feature(0.35)
def animal_covariates(r, random):
    add_covariate(r, "x", random.uniform(-1.5, 1.5, pick(random, [3, 5, _LANES])).round(3).tolist())
    add_terms(r, random, [["x"], ["x", "I(x ** 2)"], *[["sex", "x", "sex:x"]] * ("groups" in r.tags)])


@feature(0.3)
def occasion_covariates(r, random):
    size = pick(random, [len(r.periods), sum(r.periods)])
    r.occasion_covariates["rain"] = random.uniform(-1.5, 1.5, size).round(3).tolist()
    add_terms(r, random, [["rain"]])


@feature(0.2)
def covariates_of_both(r, random):
    size = (max(len(r.batches), 3), pick(random, [len(r.periods), sum(r.periods)]))
    add_covariate(r, "w", random.uniform(-1.5, 1.5, size).round(3).tolist())
    add_terms(r, random, [["w"]])


@feature(0.3)
def code_in_terms(r, random):
    choices = ["I(time %in% c(2002, 2004))", "elapsed(Time)", "I(Time > 0 & Age == 0)", "pmin(Age, 2)"]
    term = pick(random, choices + ["ifelse(sex == 'male', Time, 0)"] * 2 * ("groups" in r.tags))
    families = [family for family in free_families(r, "transition", "event") if not family.across]
    pick(random, families).terms.append(term)


@feature(0.3)
def individual_effects(r, random):
    return add_effect(r, random, "individual")


@feature(0.3)
def several_individual_effects(r, random):
    return "individual_effects" in r.tags and len(r.batches) < _LANES and add_effect(r, random, "individual")


@feature(0.2)
def shared_effects(r, random):
    if r.individual_effects and (len(r.batches) >= _LANES or "several_individual_effects" in r.tags):
        return False  # such a model takes minutes
    grouping = pick(random, ["time", "site"])
    if grouping == "site":
        add_covariate(r, "site", ["north", "south", "west"])
    return add_effect(r, random, grouping)


@feature(0.3)
def deviations_by_group(r, random):
    deviations = [
        family for family in r.families.values() if family.place == "effect" and not family.is_fixed
    ]
    if not deviations or "shared_effects" in r.tags or len(r.batches) >= _LANES:
        return False  # a shared effect has too few levels here for two deviations
    if "groups" not in r.tags:
        add_covariate(r, "sex", ["female", "male"])
    pick(random, deviations).terms.append("sex")
    return True


@feature(0.4)
def links(r, random):
    family = pick(random, [f for f in free_families(r) if f.domain == "probability" and not f.is_multinomial])
    # These two leave the range at a covariate's extremes.
    bounded = not family.effects and family.variables <= {*family.labels, "time", "sex", "visit"}
    family.link = pick(random, ["logit", "probit", "cloglog", "loglog", *["log", "identity"] * 2 * bounded])


@feature(0.45)
def fixed_values(r, random):
    for _ in range(2):
        family = pick(random, free_families(r))
        selectors = [{"time": pick(random, r.times[1:])}, dict(pick(random, family.members))]
        where = pick(random, selectors + [{"sex": "male"}] * ("groups" in r.tags))
        ends = {"S": [1.0], "p": [0.0] * ("time" in where), "psi": [0.0]}.get(family.name, [])
        if where or (len(free_families(r)) > 1 and not family.effects and not family.across):
            value = pick(random, [0.15 if family.is_multinomial else 0.6, *ends])
            # Unless two periods are searched, nobody can be seen again.
            searched = len(r.times) - sum(fixed == 0 for fixed, _ in family.fixed)
            family.fixed.append((0.6 if family.name == "p" and searched <= 2 else value, where))


# The animals


@feature(0.3)
def gaps(r, random):
    """On one occasion nobody was looked for, and on another perhaps only some."""
    everywhere, somewhere = random.choice(sum(r.periods), 2, replace=False)
    occasions = np.arange(sum(r.periods))
    add_covariate(r, "plot", ["near", "far"][: pick(random, [1, 2])])
    for batch in r.batches:
        batch.unsampled = occasions == (somewhere if batch.covariates["plot"] == "far" else everywhere)


@feature(0.35)
def losses(r, random):
    """Within a period dots mark a loss, which can be told from a gap only if all animals have the same gaps."""
    loss = pick(random, [0.1, 0.3])
    if "periods" in r.tags and len({batch.unsampled.tobytes() for batch in r.batches}) > 1:
        return False
    r.loss = loss
    return True


@feature(0.4)
def dots_after_losses(r, random):
    return bool(r.loss) and len({batch.unsampled.tobytes() for batch in r.batches}) == 1


@feature()
def truth(r, random):
    """A coefficient for every level of every term, whichever of them the engine keeps."""
    n = len(r.periods)
    levels = {"time": r.times, "cohort": r.times, "age": range(n), "visit": range(1, max(r.periods) + 1)}
    levels |= {"sex": ["female", "male"], "site": ["north", "south", "west"]}
    for name, family in r.families.items():
        own = levels | {label: {r.named(m)[label]: 0 for m in family.members} for label in family.labels}
        centre = (
            0.7 if name == "S" or family.place == "effect" else 1.3 if family.domain == "positive" else 0.4
        )
        spread = 0.06 if family.link in ("log", "identity") else 0.3
        intercept = direct.LINKS[direct.link_of(family)][1](centre) + random.uniform(-spread, spread)
        r.truth[name] = {"Intercept": intercept}
        for term in family.terms:
            parts = [[f"{f}[{level}]" for level in own[f]] if f in own else [f] for f in term.split(":")]
            scale = spread / math.sqrt(len(family.terms)) * (1 if "[" in parts[-1][0] else 0.8)
            for column in itertools.product(*parts):
                r.truth[name][":".join(column)] = pick(random, [-1, 1]) * random.uniform(0.3, 1.3) * scale
        if (
            name == "p" and "state" in family.terms and spread > 0.1
        ):  # or the data could hardly tell them apart
            r.truth[name]["state[B]"] += 1.2
        for grouping in sorted(set(family.effects) - {"individual"}):
            r.normals |= {(name, grouping, level): random.normal() for level in levels[grouping]}


@feature()
def releases(r, random):
    if not r.from_start:
        events = range(1, r.n_events) if "first_events" in r.tags else [None]
        starts = list(itertools.product(range(len(r.periods) - ("periods" not in r.tags)), events))
        each = len(starts) if len(r.batches) * len(starts) <= 16 else max(16 // len(r.batches), 1)
        kinds, r.batches = r.batches, []
        for k, kind in enumerate(kinds):
            own = (starts[(k * each + j) % len(starts)] for j in range(each))
            r.batches += [Batch(kind.covariates, kind.unsampled, *start) for start in own]
        r.batches = [batch for k, batch in enumerate(r.batches) if direct.can_be_caught(r, k)]
        r.batches.sort(key=lambda batch: (batch.cohort, batch.first_event or 0))
    for batch in r.batches:
        batch.size = int(ANIMALS * (50 if r.normals else 1) / len(r.batches) * random.uniform(0.5, 1.5))


# What is reported


@feature(0.6)
def derived_quantities(r, random):
    families = [f for f in r.families.values() if f.domain == "probability" and not f.across]
    a, b = ((family.name, family.members[0]) for family in (pick(random, families), pick(random, families)))
    r.derived["product"] = Derived(lambda v: v.member(*a) * v.member(*b), [a, b])
    r.derived["odds"] = Derived(lambda v: v.member(*a) / (1.25 - v.member(*a)), [a])
    if "S" in r.families:
        s, ends = ("S", r.families["S"].members[0]), r.last_visits[:-1]
        r.derived["lasts"] = Derived(
            lambda at: math.prod(at(t).member(*s) ** at(t).interval for t in ends), [s], spans=True
        )


@feature()
def counts(r, random):
    if r.condition == "seen":
        moving = [f for f in r.families.values() if f.place != "event"]
        r.counts += ["abundance", *["present"] * (not any(f.variables & {"age", "Age"} for f in moving))]
    if r.n_live == 1:
        r.counts.append("number")
    r.tags |= {f"count of {name}" for name in r.counts}
