"""Draws states and events from the same operators that give the likelihood."""

import numpy as np

from multievent.kernels.chains import NONE, Operators, Timetable
from multievent.kernels.jit import kernel
from multievent.kernels.runs import entries_of
from multievent.kernels.tape import all_probabilities, run

DRAWN, NOT_PROBABILITIES, NEVER_CAUGHT = range(3)
_MOST_ATTEMPTS = 1_000_000
_ROUNDING = 1e-12


@kernel
def _pick(weights: np.ndarray, size: int, uniform: float) -> int:
    remaining, chosen = 0.0, -1
    for k in range(size):
        remaining += weights[k]
    remaining *= uniform
    for k in range(size):
        if weights[k] > 0 and remaining >= 0:
            chosen, remaining = k, remaining - weights[k]
    return chosen


@kernel
def _another_animal(
    tape: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    computed: np.ndarray,
    effects: np.ndarray,
    denominator: int,
    values: np.ndarray,
    generator: np.random.Generator,
) -> None:
    """Draws the individual effects again, since those that are caught are not a fair sample of them.

    Effects with the same chance of being caught are exchangeable, so the old ones are then kept: a seed gives
    the same histories however the model is written, as long as its effects do not bear on that chance.
    """
    code, left, right, immediate = tape
    chance, before = values[denominator], np.empty(len(effects))
    for k, slot in enumerate(effects):
        before[k], values[slot] = values[slot], generator.standard_normal()
    run(code, left, right, immediate, computed, values)
    if abs(values[denominator] - chance) < _ROUNDING * chance:
        for k, slot in enumerate(effects):
            values[slot] = before[k]
        run(code, left, right, immediate, computed, values)


@kernel
def draw_histories(
    tape: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    computed: np.ndarray,
    checked: np.ndarray,
    feature_slots: np.ndarray,
    features: np.ndarray,
    values: np.ndarray,
    operators: Operators,
    timetable: Timetable,
    tracks: np.ndarray,
    entry: np.ndarray,
    stratum: np.ndarray,
    deadline: np.ndarray,
    required: np.ndarray,
    denominator: np.ndarray,
    effects: np.ndarray,
    events: np.ndarray,
    states: np.ndarray,
    n_states: int,
    generator: np.random.Generator,
    effect_generator: np.random.Generator,
) -> tuple[int, int]:
    """Fills `events`, which holds -1 where an animal is not looked for, and `states`.

    `tracks[stratum, occasion]` is the track of an animal first seen then. An entry with a `deadline` is drawn
    again until the animal is seen by that occasion, with its `required` first event if that is not -1.
    So are the slots `effects`, unless the slot of the entry's `denominator` is -1: the same for all animals.
    """
    code, left, right, immediate = tape
    n_occasions, n_events = events.shape[1], timetable.emissions.shape[2]
    weights = np.empty(max(n_states, n_events))
    for animal in range(len(entry)):
        for k, slot in enumerate(feature_slots):
            values[slot] = features[animal, k]
        run(code, left, right, immediate, computed, values)
        if not all_probabilities(values, checked):
            return NOT_PROBABILITIES, animal
        way = entry[animal]
        first = timetable.entry_occasion[way]
        t, state, previous, seen, track, attempts = first, 0, 0, False, 0, 0
        while t < n_occasions:
            if not seen:
                track = tracks[stratum[animal], t]
            move = timetable.moves[track, t] if t > first else timetable.entry_opening[way]
            if move != NONE:
                low, high = entries_of(operators.starts, operators.rows, move, state)
                for i in range(low, high):
                    weights[i - low] = values[operators.slots[i]]
                choice = _pick(weights, high - low, generator.random())
                if choice < 0:
                    return NOT_PROBABILITIES, animal
                state = operators.columns[low + choice]
            states[animal, t] = state
            event = 0
            if events[animal, t] >= 0:
                table = timetable.tables[track, t] if t > first else timetable.entry_table[way]
                for k in range(n_events):
                    low, high = entries_of(
                        operators.starts,
                        operators.rows,
                        timetable.emissions[table, timetable.event_after[previous], k],
                        state,
                    )
                    weights[k] = values[operators.slots[low]] if high > low else 0.0
                event = events[animal, t] = max(_pick(weights, n_events, generator.random()), 0)
            wrong_event = not seen and event > 0 and required[way] >= 0 and event != required[way]
            previous, seen = event, seen or event > 0
            if wrong_event or (not seen and t == deadline[way]):
                t, state, previous, seen, attempts = first, 0, 0, False, attempts + 1
                if attempts > _MOST_ATTEMPTS:
                    return NEVER_CAUGHT, animal
                if len(effects) and denominator[way] >= 0:
                    _another_animal(tape, computed, effects, denominator[way], values, effect_generator)
                    if not all_probabilities(values, checked):
                        return NOT_PROBABILITIES, animal
            else:
                t += 1
    return DRAWN, -1
