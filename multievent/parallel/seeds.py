"""Random streams that do not depend on where, or in which order, tasks run."""

import hashlib
import json
from collections.abc import Mapping
from numbers import Integral, Real

import numpy as np

from multievent.errors import ValuesError


def task_seed(
    seed: int | np.random.SeedSequence | np.random.Generator | None, *keys: object
) -> np.random.SeedSequence:
    """A stream that depends only on `seed` and `keys`, in any process and on any run.

    Keys are numbers, text, None, and sequences or mappings of these. A `seed` of None draws a fresh one.
    """
    if isinstance(seed, np.random.Generator):
        seed = int(seed.integers(2**63))
    if not isinstance(seed, np.random.SeedSequence):
        if seed is not None and not (is_whole(seed) and seed >= 0):
            raise ValuesError(f"seed must be a whole number, 0 or more, not {seed!r}.")
        seed = np.random.SeedSequence(None if seed is None else int(seed))
    digest = hashlib.sha256(json.dumps(_canonical(keys), sort_keys=True).encode()).digest()
    return np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, int.from_bytes(digest, "little")))


def _canonical(key: object) -> object:
    if isinstance(key, np.ndarray | np.generic):
        key = key.tolist()
    if key is None or isinstance(key, str | int):
        return key
    if isinstance(key, Real):
        return int(float(key)) if float(key).is_integer() else float(key)
    if isinstance(key, Mapping):
        return {json.dumps(_canonical(name)): _canonical(value) for name, value in key.items()}
    if isinstance(key, list | tuple):
        return [_canonical(item) for item in key]
    raise ValuesError(f"A seed cannot depend on a {type(key).__name__}. Use numbers or text.")


def is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)
