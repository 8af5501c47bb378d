"""The animals of a data set or a design, in a model's terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from multievent.data.design import Design
from multievent.data.histories import Histories
from multievent.definition.definition import Definition
from multievent.errors import DataError, warn

UNSAMPLED = -1


@dataclass(frozen=True, eq=False)
class Roster:
    """One row for each record that has animals. `index` gives its place in `data`."""

    data: Histories
    observed: bool  # False for a design, whose events are blank
    index: np.ndarray
    events: np.ndarray  # the model's events; UNSAMPLED also after a loss on capture
    counts: np.ndarray
    cohort: np.ndarray  # the period of first capture; the number of periods if never seen
    first_event: np.ndarray  # 0 if never seen, or left to the model
    last_occasion: np.ndarray  # where the history ends
    skipped: np.ndarray  # [record, occasion]: see `unsampled`

    @cached_property
    def last_period(self) -> np.ndarray:
        return self.data.schedule.period_of[self.last_occasion]

    @cached_property
    def missed_after_loss(self) -> float:
        """The number of animals that count as missed on later visits of the period in which they were lost."""
        lost = np.flatnonzero(self.data.lost[self.index] & (self.first_event > 0))
        return float(self.counts[lost] @ (self.events[lost, self.last_occasion[lost]] == 0))

    def describe(self, record: int) -> str:
        place = int(self.index[record])
        return self.data.describe(place) if self.observed else f"animal {place + 1} of the design"

    def unsampled(self, records: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Where each animal was not looked for, or would not have been had it not been lost before."""
        return self.skipped[records]


def roster_of(definition: Definition, study: Histories | Design, generator: np.random.Generator) -> Roster:
    if isinstance(study, Design):
        return _planned(definition, study, generator)
    if not isinstance(study, Histories):
        raise DataError(
            f"Expected me.Histories or me.Design, not {type(study).__name__}. Read a file with me.read(path)."
        )
    data = definition.prepare(study) if definition.prepare else study
    if not data.counts.any():
        return _planned(definition, Design.like(data.schedule), generator)
    schedule, index = data.schedule, np.flatnonzero(data.counts)
    events = _recoded(definition, data, index)
    seen = events > 0
    first = seen.argmax(axis=1)
    first_event = np.maximum(events[np.arange(len(index)), first], 0)
    cohort = np.where(first_event > 0, schedule.period_of[first], schedule.n_periods)
    last, skipped = np.full(len(index), schedule.n_occasions - 1), (data.events < 0)[index]
    lost = np.flatnonzero(data.lost[index])
    last[lost] -= seen[lost, ::-1].argmax(axis=1)
    # A 0 is a miss until the period of the loss ends. Only dots end a history sooner.
    recorded = (schedule.period_of == schedule.period_of[last[lost], None]) & ~skipped[lost]
    last[lost] = schedule.n_occasions - 1 - recorded[:, ::-1].argmax(axis=1)
    events[lost] = np.where(np.arange(schedule.n_occasions) > last[lost, None], UNSAMPLED, events[lost])
    roster = Roster(data, True, index, events, data.counts[index], cohort, first_event, last, skipped)
    _check_starts(definition, roster, first)
    if skipped[lost].any() and not definition.uncorrected:
        _remove_padding(roster, definition.condition != "first_capture")
    return roster


def _remove_padding(roster: Roster, from_start: bool) -> None:
    """Dots that only fill a history up after a loss must not lower the animal's chance of being seen at all.

    That chance spans the study or the period. The other animals show on which of its occasions there was a search.
    """
    schedule, skipped, last = roster.data.schedule, roster.skipped, roster.last_occasion[:, None]
    occasion = np.arange(schedule.n_occasions)
    padding = (occasion > last) & (schedule.period_of == roster.last_period[:, None])
    if from_start:
        padding |= (occasion > last) & (skipped | (occasion <= last)).all(axis=1, keepdims=True)
    followed = (occasion <= last) & (from_start | (schedule.period_of >= roster.cohort[:, None]))
    searched, passed_over = (followed & ~skipped).any(axis=0), (followed & skipped).any(axis=0)
    unclear = np.flatnonzero((padding & searched & passed_over).any(axis=1))
    for record in unclear[np.unique(last[unclear], return_index=True)[1]].tolist():
        if not (followed & skipped)[:, padding[record]].all(axis=1).any():
            warn(
                f"{_capital(roster.describe(record))} has only '.' after its loss on capture, where other animals "
                "were looked for and some were not. Its chance of being seen at all may be taken too low. Write 0 "
                "wherever it would have been looked for."
            )
            break
    skipped[padding & searched & ~passed_over] = False


def _recoded(definition: Definition, data: Histories, index: np.ndarray) -> np.ndarray:
    if definition.own_likelihood:  # its term reads the data, and its one state gives nothing but "not seen"
        return np.minimum(data.events[index], 0)
    unknown = -2
    known = {code: event for event, code in enumerate(definition.events)}
    events = np.array([*(known.get(code, unknown) for code in data.codes), UNSAMPLED], np.int16)[
        data.events if len(index) == data.n_records else data.events[index]
    ]
    if events.min() == unknown:
        record, occasion = np.argwhere(events == unknown)[0]
        raise DataError(
            f"The code {data.codes[data.events[index[record], occasion]]!r} at {data.schedule.describe(occasion)} "
            f"of {data.describe(int(index[record]))} is no event of the model, which allows "
            f"{', '.join(definition.events)}, and '.' for an unsampled occasion. Correct the data, or add "
            "the event to the model."
        )
    return events


def _check_starts(definition: Definition, roster: Roster, first: np.ndarray) -> None:
    never = roster.first_event == 0
    if definition.condition != "none" and never.any():
        raise DataError(
            f"{_capital(roster.describe(int(never.argmax())))} was never seen, but the model has "
            f"condition={definition.condition!r}. Remove such histories, or use condition='none' if they are data."
        )
    if (never & roster.data.lost[roster.index]).any() and not definition.own_likelihood:
        record = int((never & roster.data.lost[roster.index]).argmax())
        raise DataError(
            f"{_capital(roster.describe(record))} is lost on capture but never caught. Correct it."
        )
    if None not in definition.initial:
        strays = ~np.isin(roster.first_event, list(definition.initial))  # type: ignore[arg-type]
        if strays.any():
            record = int(strays.argmax())
            raise DataError(
                f"{_capital(roster.describe(record))} starts with {definition.events[roster.first_event[record]]!r} "
                f"at {roster.data.schedule.describe(int(first[record]))}, but the model's histories start with "
                f"{' or '.join(first_codes(definition))}. Correct the data, or add that event to initial."
            )


def first_codes(definition: Definition) -> list[str]:
    return [definition.events[event] for event in definition.initial if event is not None]


def _planned(definition: Definition, design: Design, generator: np.random.Generator) -> Roster:
    from_start = definition.condition != "first_capture"
    blanks, cohort, codes = design.plan(from_start, first_codes(definition), generator)
    n, n_periods = blanks.n_records, design.schedule.n_periods
    first_event = np.zeros(n, np.int16)
    for code in first_codes(definition):
        first_event[codes == code] = definition.events.index(code)
    cohort = np.full(n, n_periods) if from_start else cohort
    return Roster(
        blanks,
        False,
        np.arange(n),
        blanks.events,
        blanks.counts,
        cohort,
        first_event,
        np.full(n, design.n_occasions - 1),
        blanks.events < 0,
    )


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]
