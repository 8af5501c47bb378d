"""Whether a column is the number of animals, judged by what it holds."""

from collections.abc import Sequence

import numpy as np

from multievent.data.codes import code_text, row_numbers
from multievent.data.reading import vocabulary
from multievent.data.reading.notes import warn
from multievent.data.reading.occasions import are_whole, codes_in
from multievent.data.reading.options import plain
from multievent.data.reading.times import are_times
from multievent.data.reading.values import Column
from multievent.errors import DataError

_MOST_GROUPS = 10


def question_count(
    count: Column,
    animal: Column | None,
    events: np.ndarray,
    beside: Sequence[Column],
    rows: np.ndarray | None = None,
) -> None:
    """A column that only its name makes the count. `rows` has one row of the table for each history."""
    count = count if rows is None else count.take(rows)
    if set(count.values) <= {"1", "0", "-1"}:
        return
    try:
        numbers = np.abs(count.numbers())
    except DataError:
        return
    if not (numbers > 1).any() or np.isnan(numbers).any():
        return
    # Transmitters share a band. Counts are as even only among histories that are all different.
    even = numbers.min() >= 100 and numbers.max() <= 1.25 * numbers.min() and len(count.values) > 1
    if len(numbers) >= (3 if animal else 8) and (numbers == (events > 0).sum(axis=1)).all():
        raise _ask(count, "the number of sightings in each history")
    if even and (animal or (len(numbers) >= 5 and not _is_pooled(events, beside))):
        raise _ask(count, f"numbers such as {count.values[0]}, which may be the frequencies of transmitters")
    if animal and not (rows is None and _numbers_the_rows(animal) and _is_pooled(events, beside)):
        warn_of_herds(animal if rows is None else animal.take(rows), numbers)


def _ask(count: Column, what: str) -> DataError:
    return DataError(
        f"Column {count.name} holds {what}. If each row is one animal, give count=False; if the column does "
        f"count animals, give count={count.name}."
    )


def _numbers_the_rows(animal: Column) -> bool:
    return animal.values == [str(number + 1) for number in range(len(animal.index))]


def warn_of_herds(animal: Column, counts: np.ndarray) -> None:
    unnamed = np.array([not value for value in animal.values], bool)[animal.index]
    if len(rows := np.flatnonzero((counts > 1) & ~unnamed)):
        warn(
            f"The animal {animal.values[animal.index[rows[0]]]} has a count of {counts[rows[0]]:,.0f}, and is read "
            f"as so many animals (such counts are at {animal.places(rows)}). If each name is one animal, correct "
            "the count, or give count=False. If the names are not those of animals, give animal=False."
        )


def _is_pooled(events: np.ndarray, beside: Sequence[Column]) -> bool:
    """Whether no history stands twice in one group."""
    groups = [column.index for column in beside if len(column.values) <= _MOST_GROUPS]
    return row_numbers([*events.T, *groups], len(events)).max(initial=-1) + 1 == len(events)


def may_be_counts(
    column: Column, name: str, events: np.ndarray, others: Sequence[Column], last: bool
) -> bool:
    """Whether a column that is not the count by name might be it all the same."""
    if plain(name) in vocabulary.TRAIT or len(column.values) > 10_000:
        return False
    fractions = any("." in (code_text(value) or "")[1:] for value in column.values[:5])
    if fractions or not are_whole(own := codes_in(column)):
        return False
    if plain(name) in vocabulary.MAYBE_COUNT or (
        last and plain(name) in vocabulary.LEVELS and own - {"0", "1"}
    ):
        return True
    if len(own) <= 3 or are_times(own) or len(events) < 6:
        return False
    if last and "1" in own and len(events) >= 10 and _is_pooled(events, []):
        return True
    groups = [other for other in others if other is not column and len(other.values) <= _MOST_GROUPS]
    if len(events) > 100_000 or "0" in own or not _is_pooled(events, groups):
        return False
    # Rows of single animals would repeat: these pairs of them, if occasions and groups were independent.
    parts = [*(events.T + 1), *(group.index for group in groups)]
    chance = np.prod([((np.bincount(part) / len(part)) ** 2).sum() for part in parts])
    numbers = np.abs(column.numbers(counting=True))
    return bool(chance * len(events) * (len(events) - 1) / 2 >= 2.5 and numbers.max() >= 4 * numbers.min())
