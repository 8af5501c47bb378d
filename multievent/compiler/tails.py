"""A pooled pass that also shares the ends of histories.

No sighting reveals how long a stay has lasted, so a semi-Markov history is never cut, and most of its steps
come after its last sighting. Here those are one step, whose weights serve every history.
"""

import numpy as np

from multievent.compiler.passes import Pass, PooledPass, revealed_by
from multievent.compiler.program import Program
from multievent.compiler.source import Source
from multievent.kernels import chains, forward, tails
from multievent.kernels.chains import NONE, Operators, Records, Timetable

_FEWEST_OCCASIONS, _RECORDS_FOR_A_TRACK, _MOST_WEIGHTS = 32, 4, 5_000_000


def has_long_tails(source: Source) -> bool:
    structure = source.structure
    n_tracks, n_occasions = structure.timetable.moves.shape
    return (
        bool(source.definition.sojourn)
        and n_occasions >= _FEWEST_OCCASIONS
        and n_tracks * _RECORDS_FOR_A_TRACK <= len(structure.records.entry)
        and n_tracks * n_occasions * structure.n_states <= _MOST_WEIGHTS
    )


class TailedPass(Pass):
    """The weights of the tails follow the program's values, as if they were further slots."""

    def __init__(self, source: Source, program: Program) -> None:
        structure, counts = source.structure, source.roster.counts
        timetable, self.tape, self._whole = structure.timetable, program.tape, PooledPass(source, program)
        self._steps = _steps_unseen(timetable)
        self._shape = (len(self._steps), self._steps.shape[1] + 1, structure.n_states)
        places = len(program.blank) + np.arange(np.prod(self._shape)).reshape(self._shape)
        plain = self._whole.operators
        self._operators = _with_endings(plain, places[:, :-1:2].reshape(-1, structure.n_states))
        self.forest = chains.grow_forest(
            _with_ending_event(timetable, len(plain.starts) - 1),
            _ended(structure.records, len(timetable.event_after)),
            np.array(counts),
            revealed_by(self._operators),
        )
        self._height = int(self.forest.depth.max()) + 1

    def add(self, values: np.ndarray, adjoints: np.ndarray) -> float:
        """The log-likelihood. Adds its gradient to `adjoints`."""
        size = len(values)
        extended, slopes = np.zeros((2, size + int(np.prod(self._shape))))
        extended[:size], weights = values, extended[size:].reshape(self._shape)
        tails.fill(self._operators, self._steps, extended, weights)
        loglik = forward.forward_backward(
            self._operators, self.forest, extended, slopes, self._shape[2], self._height
        )
        loglik += forward.divide_by(self._whole.denominators, self._whole.entered, values, slopes)
        if loglik != loglik:  # tails are not rescaled, so they may have underflowed
            return self._whole.on(self.tape).add(values, adjoints)
        tails.pull_back(
            self._operators, self._steps, extended, weights, slopes[size:].reshape(self._shape), slopes
        )
        adjoints += slopes[:size]
        return float(loglik)


def _steps_unseen(timetable: Timetable) -> np.ndarray:
    """[track, step]: on each occasion the emission "not seen", then the move to the next."""
    steps = np.full((*timetable.moves.shape, 2), NONE, np.int32)
    steps[:, :, 0] = timetable.emissions[timetable.tables, timetable.event_after[0], 0]
    steps[:, :-1, 1] = timetable.moves[:, 1:]
    return steps.reshape(len(steps), -1)


def _with_endings(operators: Operators, slots: np.ndarray) -> Operators:
    """One more operator for each row of `slots`: a single column, with a slot for each state."""
    n_endings, n_states = slots.shape
    starts = operators.starts[-1] + n_states * np.arange(1, n_endings + 1)
    added = (starts, np.tile(np.arange(n_states), n_endings), np.zeros(slots.size), slots.ravel())
    return Operators(
        *(np.append(old, new).astype(np.int32) for old, new in zip(operators, added, strict=True))
    )


def _with_ending_event(timetable: Timetable, first_ending: int) -> Timetable:
    """One more event, "not seen now or later", which needs a table for each track and occasion."""
    n_tables, used = len(timetable.emissions), timetable.tables.ravel()
    emissions = np.concatenate([timetable.emissions, timetable.emissions[used]])
    emissions = np.pad(emissions, [(0, 0), (0, 0), (0, 1)], constant_values=NONE)
    emissions[n_tables:, :, -1] = first_ending + np.arange(len(used))[:, None]
    return timetable._replace(
        tables=n_tables + np.arange(len(used), dtype=np.int32).reshape(timetable.tables.shape),
        emissions=emissions,
        event_after=np.append(timetable.event_after, timetable.event_after[:1]),
    )


def _ended(records: Records, ending: int) -> Records:
    """The ending replaces the closing zeros from the second on, since the first may follow a sighting."""
    events, n_occasions = records.events.copy(), records.events.shape[1]
    end = n_occasions + 1 - (events[:, ::-1] != 0).argmax(axis=1)[:, None]
    events[np.arange(n_occasions) == end] = ending
    events[np.arange(n_occasions) > end] = -1
    return records._replace(events=events)
