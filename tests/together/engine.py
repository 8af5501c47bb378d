"""A recipe in the package's terms: its model, its data, its design and its values."""

import inspect
from functools import partial

import numpy as np
import sympy as sp

import multievent as me
from tests.together import matrices
from tests.together.direct import Animal, Place
from tests.together.recipe import FIRST_YEAR, Family


class Symbols:
    """The `v` of the matrices, for the engine. It lists each family that it meets in `families`."""

    interval, marked = me.INTERVAL, me.MARKED

    def __init__(self, r, families=None):
        self._r, self._families, self.place = r, {} if families is None else families, ""

    def member(self, name, member, domain="probability", **options):
        family = self._families.setdefault(name, Family(name, domain, self.place, **options))
        family.members += [member] * (member not in family.members)
        return getattr(me, domain)(name, **options, **self._r.named(member))

    def __call__(self, name, **labels):
        return self.member(name, tuple(labels.items()))

    def positive(self, name):
        return self.member(name, (), "positive")

    def across(self, name):
        return self.member(name, (), across="time")

    def remaining(self, name):
        return me.remaining(self.across(name))

    def shares(self, name, members):
        symbols, row = [self(name, **labels) for labels in members], [tuple(m.items()) for m in members]
        for member in row:
            self._families[name].rows[member] = row
        return symbols

    def rest(self, cells):
        return me.REST if cells and "steps" in self._r.tags else 1 - sum(cells)


def arguments(r, v):
    """Those of `me.Model`."""

    def written(place, steps_of, *given):
        v.place = place
        steps = [sp.Matrix(step) for step in steps_of(r, v, *given)]
        return steps if "steps" in r.tags else sp.prod(steps[1:], steps[0]).tolist()

    codes = [str(event) for event in range(r.n_events)]
    given = {"states": r.states, "events": codes, "condition": r.condition, "initial_among": r.initial_among}
    given["transition"] = written("transition", matrices.transition)
    if "first_events" in r.tags:
        given["initial"] = {code: written("initial", matrices.initial, int(code)) for code in codes[1:]}
    else:
        given["initial"] = written("initial", matrices.initial, None)
    if "first_order_events" in r.tags:
        given["event"] = {code: written("event", matrices.event, code != "0") for code in codes}
    else:
        given["event"] = written("event", matrices.event, False)
    if "moves_within_periods" in r.tags:
        given["within"] = written("within", matrices.within)
    if r.sojourn:
        v.place, (parameters, distribution, _) = "sojourn", matrices.SOJOURNS[r.sojourn]
        given["sojourn"] = {r.states[0]: distribution(*parameters(v))}
    return given


class _InGroup:
    def __init__(self, r, group, t):
        self._symbols, self._value = Symbols(r), group.value
        self._when = r.period_of[t], t - sum(r.periods[: r.period_of[t]])
        self.interval = group.value(me.INTERVAL, *self._when)

    def member(self, name, member):
        return self._value(self._symbols.member(name, member), *self._when)


def _spanning(r, derived, group):
    return derived.value(partial(_InGroup, r, group))


def _present(state, group):
    return {
        time: group.horvitz_thompson(group.seen(), group.occupancy(state, k))
        for k, time in enumerate(group.times)
    }


def _number(state, group):
    chances = [group.seen_in(k, state) for k in range(len(group.times))]
    return {
        group.times[k]: group.horvitz_thompson(x, period=k) for k, x in enumerate(chances) if not x.is_zero
    }


def model_of(r):
    derived = {
        name: partial(_spanning, r, own) if own.spans else own.value(Symbols(r))
        for name, own in r.derived.items()
    }
    for name, count in {"present": _present, "number": _number}.items():
        if name in r.counts:
            derived[name] = me.Derived(partial(count, r.states[0]), "time")
    model = me.Model(**arguments(r, Symbols(r)), derived=derived)
    for name, family in r.families.items():
        model = model.constrain(**{name: family.formula})
        model = model.with_links(**{name: family.link}) if family.link else model
        for value, where in family.fixed:
            model = model.fix(name, value, **r.named(where))
    return model


def _study(r, batches):
    columns = {
        name: np.array([own.covariates[name] for own in r.batches])[batches]
        for name in r.batches[0].covariates
    }
    return {
        "covariates": columns | {"batch": np.array([f"b{k}" for k in range(len(r.batches))])[batches]},
        "occasions": r.times,
        "periods": r.periods if "periods" in r.tags else None,
        "intervals": r.intervals,
        "occasion_covariates": r.occasion_covariates,
    }


def batches_of(data):
    return np.array([int(name[1:]) for name in data.covariates["batch"].tolist()])


def data_of(r, records):
    def text(record):
        history = "".join("." if event < 0 else str(event) for event in record.events)
        padded = record.lost and "dots_after_losses" in r.tags
        return history.rstrip("0.").ljust(len(history), ".") if padded else history

    counts = [-record.count if record.lost else record.count for record in records]
    study = _study(r, [record.batch for record in records])
    return me.Histories(list(map(text, records)), counts, **study).end_at_losses()


def design_of(r, sizes):
    batches, releases = np.repeat(np.arange(len(r.batches)), sizes), {}
    for batch, size in zip(r.batches, sizes, strict=True):
        releases.setdefault(batch.first_event, [0] * len(r.periods))[batch.cohort or 0] += size
    by_period = releases.get(None) or {str(event): releases[event] for event in sorted(releases)}
    return me.Design(
        releases=len(batches) if r.from_start else by_period,
        unsampled=np.array([batch.unsampled for batch in r.batches])[batches],
        **_study(r, batches),
    )


def as_functions(r, point):
    """Each family's values as a function of its variables, which is the route that passes the formulas by."""
    animals = [Animal(r, batch, point._replace(normals={})) for batch in range(len(r.batches))]

    def value(family, batch="b0", time=None, visit=None, age=0, **labels):
        period = len(r.periods) - 1 if time is None else time - FIRST_YEAR
        t = r.last_visits[period] if visit is None else sum(r.periods[:period]) + visit - 1
        member = next(member for member in family.members if r.named(member) == labels)
        return np.ravel(animals[int(batch[1:])].value(Place(family.name, member, int(batch[1:]), t, age)))[0]

    functions = {}
    for name, family in r.families.items():
        needs = {
            "batch": {"sex", "x", "w"},
            "time": {"time", "Time", "visit", "rain", "w", "cohort", "Cohort"},
            "visit": set() if family.across else {"visit", "rain", "w"},
            "age": {"age", "Age", "cohort", "Cohort"},
        }
        names = [*family.labels, *(own for own, reasons in needs.items() if reasons & family.variables)]
        if not family.is_fixed:
            functions[name] = partial(value, family)
            parameters = [inspect.Parameter(own, inspect.Parameter.KEYWORD_ONLY) for own in names]
            functions[name].__signature__ = inspect.Signature(parameters)
    return functions


def columns_of(model, study):
    """The columns that the engine keeps of each formula."""
    columns = {}
    for family, column in model._compile(study).free.user_scale()[0]:
        columns.setdefault(family, []).append(column)
    return columns


def normals_in(problem, free):
    """The standard normals of the shared effects."""
    return {
        (block.effect.family, *block.effect.grouping, *level): x
        for block in problem.free.effects
        for level, x in zip(block.levels, free[block.span], strict=True)
    }
