"""Hair-snare studies in which only some samples are genotyped (Augustine, Tredick and Bonner 2014)."""

from collections.abc import Callable
from typing import Any

import multievent as me
from multievent_hair_snare.histories import presence, subsample
from multievent_hair_snare.laboratory import read_samples
from multievent_hair_snare.model import hair_snare

__all__ = ["hair_snare", "presence", "read_samples", "subsample"]


@me.hookimpl
def multievent_models() -> dict[str, Callable[..., Any]]:
    return {"hair_snare": hair_snare}


@me.hookimpl
def multievent_readers() -> dict[str, Callable[..., Any]]:
    return {"hair_snare": read_samples}
