"""Capture histories from a few lines of numpy, so that the tests are checked apart from the engine."""

import numpy as np

from multievent.data.histories import Histories
from multievent.data.schedule import Schedule


def simulate(
    seed, animals, occasions=7, *, states=1, stay=0.5, transients=0.0, after_capture=None, memory=0.0, p=0.5
):
    """Survival varies by time and detection by state. The three keywords after `stay` each break an assumption."""
    rng = np.random.default_rng(seed)
    first = rng.integers(occasions - 1, size=animals)
    resident = rng.random(animals) >= transients
    state = before = rng.integers(states, size=animals)
    alive, events = np.ones(animals, bool), np.zeros((animals, occasions), np.int16)
    for now in range(occasions):
        marked = first < now
        alive &= ~marked | (resident & (rng.random(animals) < 0.75 + 0.1 * (now % 2)))
        moved = np.where(rng.random(animals) < stay, state, rng.integers(states, size=animals))
        before, state = state, np.where(rng.random(animals) < memory, before, moved)
        detection = np.where(events[:, now - 1] > 0, after_capture or p, p) + 0.1 * (state % 2)
        seen = (first == now) | (marked & alive & (rng.random(animals) < detection))
        events[:, now] = seen * (state + 1)
    codes = [str(code) for code in range(states + 1)]
    return Histories.from_arrays(
        events, codes, np.ones(animals), np.zeros(animals, bool), None, Schedule.build(occasions)
    )
