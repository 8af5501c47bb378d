"""The chance of never being seen again, from each state and occasion, and its adjoint."""

import numpy as np

from multievent.kernels.chains import NONE, Operators
from multievent.kernels.jit import kernel


@kernel
def fill(operators: Operators, steps: np.ndarray, values: np.ndarray, tails: np.ndarray) -> None:
    """`tails` is [track, step, state]: the product of a track's `steps` from that one on, times ones."""
    starts, rows, columns, slots = operators
    for track in range(steps.shape[0]):
        tails[track, -1] = 1.0
        for k in range(steps.shape[1] - 1, -1, -1):
            here, later, step = tails[track, k], tails[track, k + 1], steps[track, k]
            for state in range(len(here)):
                here[state] = later[state] if step == NONE else 0.0
            if step != NONE:
                for i in range(starts[step], starts[step + 1]):
                    here[rows[i]] += values[slots[i]] * later[columns[i]]


@kernel
def pull_back(
    operators: Operators,
    steps: np.ndarray,
    values: np.ndarray,
    tails: np.ndarray,
    tail_adjoints: np.ndarray,
    adjoints: np.ndarray,
) -> None:
    starts, rows, columns, slots = operators
    for track in range(steps.shape[0]):
        for k in range(steps.shape[1]):
            here, later, step = tail_adjoints[track, k], tail_adjoints[track, k + 1], steps[track, k]
            if step == NONE:
                for state in range(len(here)):
                    later[state] += here[state]
                continue
            for i in range(starts[step], starts[step + 1]):
                adjoints[slots[i]] += here[rows[i]] * tails[track, k + 1, columns[i]]
                later[columns[i]] += here[rows[i]] * values[slots[i]]
