"""Checks and summaries of an array of animals by occasions, in which 0 means not seen."""

import numpy as np


def checked(histories: np.ndarray, largest_code: int) -> np.ndarray:
    """The histories as integers, refused if a peer would misread them."""
    histories = np.asarray(histories)
    if histories.ndim != 2 or histories.shape[1] < 2:
        raise ValueError("Histories must be an array of animals by two or more occasions.")
    if not np.isin(histories, np.arange(largest_code + 1)).all():
        raise ValueError(f"Histories must hold only the whole numbers 0 to {largest_code}.")
    if not histories.any(axis=1).all():
        raise ValueError("Every animal must be seen at least once.")
    return histories.astype(np.int16)


def first_seen(histories: np.ndarray) -> np.ndarray:
    return (histories > 0).argmax(axis=1)


def last_seen(histories: np.ndarray) -> np.ndarray:
    return histories.shape[1] - 1 - first_seen(histories[:, ::-1])


def distinct(
    histories: np.ndarray, counts: np.ndarray | None, *, pooled: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct histories, the occasion at which each ends, and their counts.

    `pooled` first cuts each history at every encounter, which gives the cells of the m-array.
    """
    counts = np.ones(len(histories)) if counts is None else np.asarray(counts, dtype=float)
    if counts.shape != (len(histories),) or not (counts >= 0).all():
        raise ValueError("Give one count for each history, none negative: the peers know no losses.")
    final = histories.shape[1] - 1
    ends = np.full(len(histories), final)
    if pooled:
        animal, start = np.nonzero(histories)
        seen_again = np.append(animal[1:] == animal[:-1], False)
        ends = np.where(seen_again, np.roll(start, -1), final)
        occasion = np.arange(final + 1)
        histories = histories[animal] * ((occasion >= start[:, None]) & (occasion <= ends[:, None]))
        counts = counts[animal]
    rows, index, inverse = np.unique(histories, axis=0, return_index=True, return_inverse=True)
    informative = first_seen(rows) < final
    return rows[informative], ends[index][informative], np.bincount(inverse.ravel(), counts)[informative]
