"""Unobservable and misclassified states: the models that Kendall (2004) reviews."""

from collections.abc import Callable

import multievent as me
from multievent_state_uncertainty.memory import memory
from multievent_state_uncertainty.misclassification import (
    misclassified_breeding,
    misclassified_state,
    unknown_sex,
)
from multievent_state_uncertainty.recruitment import recruitment
from multievent_state_uncertainty.resighting import from_barker_pairs, resighting
from multievent_state_uncertainty.robust import robust_design

__all__ = ["from_barker_pairs"]


@me.hookimpl
def multievent_models() -> dict[str, Callable[..., me.Model]]:
    builders = (
        robust_design,
        misclassified_breeding,
        misclassified_state,
        unknown_sex,
        memory,
        recruitment,
        resighting,
    )
    return {build.__name__: build for build in builders}
