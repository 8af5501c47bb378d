"""Hair-snare data as `me.Histories`: the codes count identified samples, and `extras` holds the totals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import multievent as me
from multievent_hair_snare import simulation
from multievent_hair_snare.samples import Samples

TOTALS = ("collected", "genotyped")


def identified(data: me.Histories) -> np.ndarray:
    """The paper's R: samples by animal and occasion, with a row for each animal."""
    if max(data.periods) > 1:
        raise me.DataError("The hair-snare model is for one closed period. Read the data without periods=.")
    numbers = np.array(
        [*(int(c) if c.isascii() and c.isdecimal() and len(c) < 10 else -1 for c in data.codes), -1]
    )
    present = np.flatnonzero(data.counts)
    matrix = numbers[data.events[present]]
    for row, occasion in np.argwhere(matrix < 0)[:1]:
        raise me.DataError(
            f"On occasion {data.occasions[occasion]}, {data.describe(present[row])} has no number of identified "
            "samples. Give 0, 1, 2, ..., and leave out an occasion without fieldwork."
        )
    for record in np.flatnonzero(data.lost | (data.counts % 1 > 0))[:1]:
        raise me.DataError(
            f"The count of {data.describe(record)} is negative or fractional. The hair-snare model needs whole "
            "animals, none of them removed."
        )
    return np.repeat(matrix, data.counts[present].astype(int), axis=0)


def samples_of(data: me.Histories, given: Mapping[str, Any]) -> Samples:
    """Totals that are `given` must agree with those of the data, unless these were simulated or subsampled."""
    totals: dict[str, Any] = {}
    for name in TOTALS:
        own, stated = data.extras.get(name), given.get(name)
        if own is None and stated is None:
            raise me.DataError(
                f"The number of samples {name} on each occasion is not known. Give collected= and genotyped=, or "
                "read the laboratory's file with me.read(path, layout='hair_snare')."
            )
        if not (own is None or stated is None or data.extras.get("simulated") or np.array_equal(own, stated)):
            raise me.DataError(
                f"{name}={stated!r} differs from the data's own totals, {own}. Leave {name}= out."
            )
        totals[name] = stated if own is None else own
    return Samples(identified(data), **totals, occasions=data.occasions)


def histories_of(samples: Samples, schedule: Any, **fields: Any) -> me.Histories:
    """`fields` are further arguments of `Histories.from_arrays`."""
    numbers, events = np.unique(np.append(0, samples.identified), return_inverse=True)
    size = len(samples.identified)
    extras = {name: getattr(samples, name).tolist() for name in TOTALS} | fields.pop("extras", {})
    return me.Histories.from_arrays(
        events[1:].reshape(samples.identified.shape),
        [str(number) for number in numbers],
        *(np.ones(size), np.zeros(size, bool), None, schedule),
        extras=extras,
        **fields,
    )


def subsample(
    data: me.Histories,
    retention: ArrayLike,
    *,
    seed: Any = None,
    collected: ArrayLike | None = None,
    genotyped: ArrayLike | None = None,
) -> me.Histories:
    """The data had each genotyped sample gone to the laboratory only with probability `retention`.

    As in the paper's Table 3, samples that failed are thinned too, and the totals collected stay. `seed` is a
    number or a numpy generator. `collected` and `genotyped` are for data that do not carry their totals.
    """
    samples = samples_of(data, {"collected": collected, "genotyped": genotyped})
    fewer = simulation.subsample(np.random.default_rng(seed), samples, retention)
    return histories_of(fewer, data.schedule, extras={"simulated": True})


def presence(data: me.Histories) -> me.Histories:
    """Ordinary histories, with 1 where an animal was identified at all, for models such as `closed`."""
    seen = identified(data) > 0
    seen = seen[seen.any(axis=1)]
    return me.Histories.from_arrays(
        seen.astype(np.int16), ["0", "1"], np.ones(len(seen)), np.zeros(len(seen), bool), None, data.schedule
    )
