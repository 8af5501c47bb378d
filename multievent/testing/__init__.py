"""Checks that any model should pass, for the tests of a plugin or of a model of your own.

Each takes the arguments of `model.simulate`, and raises `CheckFailure`, an `AssertionError`, with what it found.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from multievent.testing.estimation import check_identifiability, check_recovery
from multievent.testing.failure import CheckFailure
from multievent.testing.gradients import check_gradient
from multievent.testing.totals import check_sums_to_one, has_histories

__all__ = [
    "CheckFailure",
    "check_gradient",
    "check_identifiability",
    "check_model",
    "check_recovery",
    "check_sums_to_one",
]


def check_model(
    model: Any, design: Any, values: Mapping[str, Any], *, deficiency: int = 0, seed: int = 0
) -> None:
    """Runs every check, and reports all that fail.

    `deficiency` is the number of parameters that the model is known not to estimate. A model with its own
    likelihood has no histories to add up, so it gets the other three checks.
    """
    checks = [partial(check_sums_to_one, model, design, values)] * has_histories(model) + [
        partial(check_gradient, model, design, values, seed=seed),
        partial(check_identifiability, model, design, deficiency=deficiency),
        partial(check_recovery, model, design, values, seed=seed),
    ]
    failures = []
    for check in checks:
        try:
            check()
        except CheckFailure as failure:
            failures.append(f"{check.func.__name__}: {failure}")
    if failures:
        raise CheckFailure(
            "\n\n".join([f"{model.name} fails {len(failures)} of {len(checks)} checks.", *failures])
        )
