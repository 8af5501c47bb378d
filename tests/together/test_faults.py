"""Each check can fail: it notices a fault that is planted in the package."""

import itertools
from functools import cache

import numpy as np
import pytest

import multievent as me
from multievent.compiler import groups
from multievent.data.reading.repeats import Spread
from multievent.kernels import draw
from multievent.simulation import expected
from multievent_classic import population
from tests.together.checks import CHECKS
from tests.together.features import recipe_of
from tests.together.trial import Trial

pytestmark = pytest.mark.filterwarnings("ignore::multievent.MultieventWarning")
drawn = cache(recipe_of)


def missed_after_a_loss(_):
    return lambda data: data


def effects_kept(draw_histories):
    return lambda *given: draw_histories(
        *(np.full_like(x, -1) if k == 13 else x for k, x in enumerate(given))
    )


def never_missed(histories):
    def listed(*given):
        events, chances = histories(*given)
        return events, chances / chances.sum()

    return listed


def in_tables(change):
    return lambda method: lambda *given, **options: change(method(*given, **options))


def rows_merged(table):
    return table.assign(estimate=table["estimate"].iloc[0])


def clamped(table):
    return table.assign(estimate=table["estimate"].clip(1e-4, 1 - 1e-4))


def symmetric(table):
    return table.assign(lower=table["estimate"] - 2 * table["se"], upper=table["estimate"] + 2 * table["se"])


def last_animals_dropped(fit):
    return lambda model, data, **options: fit(model, data.take(np.arange(data.n_records - 1)), **options)


def seen_twice(term):
    return lambda n_seen, **others: term(n_seen=2 * n_seen, **others)


def is_cheap(r):
    return r.n_live == 1 and len(r.batches) < 10 and not r.normals


def uneven_detection(r):
    return "p" in r.individual_effects


def loses_within_periods(r):
    return {"periods", "losses"} <= r.tags and "dots_after_losses" not in r.tags


def is_redundant(r):
    by_time = [name for name, family in r.families.items() if "time" in family.terms]
    return {"S", "p"} <= {*by_time} and not r.individual_effects


# For each check: what is broken and how, and which models can show it.
FAULTS = {
    "likelihood": (me.Histories, "end_at_losses", missed_after_a_loss, loses_within_periods),
    "simulation": (
        draw,
        "draw_histories",
        effects_kept,
        lambda r: "population" in r.tags and uneven_detection(r),
    ),
    "expected_data": (expected._Lister, "histories", never_missed, lambda r: "seen" in r.tags),
    "recovery": (me.Histories, "end_at_losses", missed_after_a_loss, loses_within_periods),
    "abundance": (
        *(groups, "objection", lambda _: lambda *given: None),
        lambda r: {"population", "periods"} <= r.tags and uneven_detection(r),
    ),
    "full_likelihood": (
        population,
        "_never_seen",
        seen_twice,
        lambda r: "seen" in r.tags and not r.uses("x", "w"),
    ),
    "tables": (me.Fit, "predict", in_tables(clamped), lambda r: r.uses("x")),
    "tables_of_few_animals": (me.Fit, "estimates", in_tables(rows_merged), lambda r: r.uses("sex")),
    "ranges": (me.Fit, "estimates", in_tables(symmetric), lambda r: r.uses("time")),
    "invariance": (me.Model, "fit", last_animals_dropped, lambda r: not r.uses("x", "w")),
    "ringing_table": (
        Spread,
        "events",
        in_tables(lambda events: np.vstack([events[1:2], events[1:]])),
        lambda r: max(r.periods) == 1,
    ),
    "saving": (me, "load", in_tables(lambda fit: fit.with_c_hat(1.01)), lambda r: True),
    "null_space": (
        me.Fit,
        "estimates",
        in_tables(lambda table: table.assign(status="estimable")),
        is_redundant,
    ),
}


def test_each_check_has_a_fault():
    assert set(FAULTS) == set(CHECKS)


def fails(check, recipe):
    try:
        CHECKS[check](Trial(recipe))
    except AssertionError:
        return True
    return False


@pytest.mark.slow
@pytest.mark.parametrize("check", CHECKS)
def test_a_planted_fault_is_noticed(check, monkeypatch):
    owner, name, broken, suits = FAULTS[check]
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, broken(getattr(owner, name)))
        recipes = itertools.islice(filter(suits, filter(is_cheap, map(drawn, range(1000)))), 8)
        recipe = next((recipe for recipe in recipes if fails(check, recipe)), None)
    assert recipe is not None and not fails(check, recipe)
