"""The log posterior of a pooled likelihood in one call, where many small calls would cost more than the work."""

import numpy as np

from multievent.kernels import effects, forward, priors
from multievent.kernels import tape as ops
from multievent.kernels.chains import Forest, Operators
from multievent.kernels.jit import kernel


@kernel
def pooled_density(point: np.ndarray, gradient: np.ndarray, *arrays: np.ndarray) -> float:
    """Fills in `gradient`. NaN means that the point needs the general route, which cannot underflow."""
    table, places, weights, work = arrays[:4]
    guide, operators, forest = arrays[4:9], Operators(*arrays[9:13]), Forest(*arrays[13:17])
    denominators, entered, starts, columns, entries = arrays[17:22]
    code, left, right, immediate, computed, blank, checked, sizes = arrays[22:]
    first_input, n_states, height = sizes[0], sizes[1], sizes[2]
    numbers, free, slopes, more_work = work[-6], work[-5], work[-4], work[-3:]
    total = priors.forward(table, places, weights, point, numbers, work)
    total += effects.forward(guide, numbers, free, more_work)
    values, adjoints, slopes[:] = blank.copy(), np.zeros(len(blank)), 0.0
    ops.multiply(starts, columns, entries, free, values[first_input:])
    ops.run(code, left, right, immediate, computed, values)
    if not (total > -np.inf and ops.all_probabilities(values, checked)):
        return np.nan
    total += forward.forward_backward(operators, forest, values, adjoints, n_states, height)
    total += forward.divide_by(denominators, entered, values, adjoints)
    ops.reverse(code, left, right, immediate, computed, values, adjoints)
    for row in range(len(starts) - 1):
        for k in range(starts[row], starts[row + 1]):
            slopes[columns[k]] += entries[k] * adjoints[first_input + row]
    effects.backward(guide, numbers, free, more_work, slopes)
    gradient[:] = priors.backward(places, weights, work, slopes)
    return total if np.isfinite(total + gradient.sum()) else np.nan


@kernel
def outputs_at(
    tape: tuple,
    computed: np.ndarray,
    blank: np.ndarray,
    first_input: int,
    inputs: np.ndarray,
    slots: np.ndarray,
) -> np.ndarray:
    """Some slots of a tape, for each row of `inputs`."""
    values, results = blank.copy(), np.empty((len(inputs), len(slots)))
    for row in range(len(inputs)):
        for k in range(inputs.shape[1]):
            values[first_input + k] = inputs[row, k]
        ops.run(tape[0], tape[1], tape[2], tape[3], computed, values)
        for k in range(len(slots)):
            results[row, k] = values[slots[k]]
    return results
