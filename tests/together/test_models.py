"""Every check on every model. `python -m tests.together SEED` shows one model, and runs it alone."""

import os
from collections import Counter
from functools import lru_cache

import pytest

from tests.together.checks import CHECKS
from tests.together.features import FEATURES, recipe_of
from tests.together.trial import Trial

pytestmark = pytest.mark.filterwarnings("ignore::multievent.MultieventWarning")
# Cheap seeds, which between them have most pairs of features.
QUICK = [6, 7, 13, 14, 24, 26, 44, 50, 58, 75, 89, 93, 109, 124, 128, 134, 135, 139, 155, 194]
QUICK += [49, 100, 199, 212, 220, 248, 288]
SLOW = range(int(os.environ.get("MULTIEVENT_MODELS", 2000)))


@lru_cache(maxsize=1)
def trial_of(seed):
    return Trial(recipe_of(seed))


@pytest.mark.parametrize(("seed", "check"), [(seed, check) for seed in QUICK for check in CHECKS])
def test_a_few_dozen_models(seed, check):
    CHECKS[check](trial_of(seed))


@pytest.mark.parametrize("seed", [47, 466, 1347])
def test_values_on_their_way_to_a_limit_have_one_status(seed):
    CHECKS["tables_of_few_animals"](trial_of(seed))


def test_the_quick_models_have_every_feature_twice():
    """If a new feature fails this, add seeds that have it."""
    met = Counter(tag for seed in QUICK for tag in recipe_of(seed).tags)
    wanted = [add.__name__ for add, chance in FEATURES if chance < 1]
    wanted += ["caught", "population", "seen", "none", "multinomial rows", "count of number"]
    assert [tag for tag in wanted if met[tag] < 2] == []


@pytest.mark.slow
@pytest.mark.parametrize("seed", SLOW)
def test_thousands_of_models(seed):
    for check in CHECKS.values():
        check(trial_of(seed))
