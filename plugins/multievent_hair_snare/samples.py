"""What a hair-snare study observes."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

import multievent as me

MOST_SAMPLES = 50_000


@dataclass(frozen=True, init=False, eq=False)
class Samples:
    """The paper's R (`identified`, animals by occasions), S (`collected`) and U (`genotyped`).

    Rows of animals that were never identified are no data, and are left out.
    """

    identified: np.ndarray
    collected: np.ndarray
    genotyped: np.ndarray

    def __init__(
        self,
        identified: ArrayLike,
        collected: ArrayLike,
        genotyped: ArrayLike,
        occasions: Sequence[Hashable] = (),
    ) -> None:
        """`occasions` names them in messages."""
        matrix = _counts(identified, "identified", axes=("animal", "occasion"))
        object.__setattr__(self, "identified", matrix[matrix.any(axis=1)])
        object.__setattr__(self, "collected", _counts(collected, "collected", axes=("occasion",)))
        object.__setattr__(self, "genotyped", _counts(genotyped, "genotyped", axes=("occasion",)))
        _check_totals(matrix.sum(axis=0), self.genotyped, self.collected, occasions)


def _counts(values: ArrayLike, name: str, axes: tuple[str, ...]) -> np.ndarray:
    expected = f"`{name}` must hold a number of samples for each {' and '.join(axes)}"
    try:
        counts = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise me.DataError(f"{expected}.") from error
    if counts.ndim != len(axes) or counts.shape[-1] == 0:
        raise me.DataError(f"{expected}, but has the shape {counts.shape}.")
    bad = ~(counts >= 0) | (counts != np.floor(counts)) | (counts > MOST_SAMPLES)
    if bad.any():
        index = tuple(np.argwhere(bad)[0])
        place = ", ".join(f"{axis} {position + 1}" for axis, position in zip(axes, index, strict=True))
        found = f"`{name}` is {counts[index]:g} at {place}."
        if counts[index] > MOST_SAMPLES:
            raise me.LimitError(f"{found} The limit is {MOST_SAMPLES:,} samples on one occasion.")
        raise me.DataError(f"{found} Give a whole number, 0 or more.")
    return counts.astype(np.int64)


def _check_totals(
    identified: np.ndarray, genotyped: np.ndarray, collected: np.ndarray, names: Sequence[Hashable]
) -> None:
    for name, totals in (("collected", collected), ("genotyped", genotyped)):
        if len(totals) != len(identified):
            raise me.DataError(
                f"`{name}` has {len(totals)} totals for {len(identified)} occasions. Give one for each."
            )
    occasions = names or range(1, len(identified) + 1)
    for occasion, named, sent, found in zip(occasions, identified, genotyped, collected, strict=True):
        if sent > found:
            raise me.DataError(
                f"On occasion {occasion}, {sent} samples were genotyped but only {found} collected. "
                "`collected` counts every sample, whether or not it went to the laboratory."
            )
        if named > sent:
            raise me.DataError(
                f"On occasion {occasion}, {named} samples were identified but only {sent} genotyped. "
                "`genotyped` counts every sample that went to the laboratory, whether or not it failed."
            )


def by_occasion(value: ArrayLike, name: str, occasions: int) -> np.ndarray:
    try:
        return np.full(occasions, value, dtype=float)
    except (TypeError, ValueError) as error:
        raise me.ValuesError(
            f"`{name}` must be a number, or one for each of {occasions} occasions."
        ) from error


def probabilities(value: ArrayLike, name: str, occasions: int) -> np.ndarray:
    values = by_occasion(value, name, occasions)
    if not np.all((values >= 0) & (values <= 1)):
        raise me.ValuesError(f"`{name}` must lie between 0 and 1, not {value!r}.")
    return values
