"""Gradients of a pooled likelihood at many points at once, one point to a lane: what a Hessian needs."""

import numpy as np

from multievent.kernels import wide_tape
from multievent.kernels.chains import Forest, Operators
from multievent.kernels.forward import LARGEST_SAFE_ADJOINT, LARGEST_SAFE_TOTAL
from multievent.kernels.jit import kernel
from multievent.kernels.operations import LARGE, Tape
from multievent.kernels.vectors import WIDTH, add_to, all_between, everywhere, load, store, zero_rows

# There is no rescaling here, so a smaller probability goes to the pass that has it.
_SMALLEST = 1 / LARGEST_SAFE_ADJOINT


@kernel
def gradients(
    tape: Tape,
    computed: np.ndarray,
    checked: np.ndarray,
    blank: np.ndarray,
    first_input: int,
    inputs: np.ndarray,
    operators: Operators,
    forest: Forest,
    denominators: np.ndarray,
    entered: np.ndarray,
    n_states: int,
    height: int,
) -> np.ndarray:
    """For inputs [input, point], the derivatives with respect to them; NaN for points that it cannot do."""
    n_inputs, n_points = inputs.shape
    result = np.full(inputs.shape, np.nan)
    local = np.arange(len(blank)).astype(np.int32)
    value, bar = zero_rows(len(blank)), zero_rows(len(blank))
    alpha, beta = zero_rows((height + 2) * n_states), zero_rows((height + 2) * n_states)
    for slot in range(first_input):
        store(value, slot, everywhere(blank[slot]))
    for low in range(0, n_points, WIDTH):
        valid = True
        for k in range(n_inputs):
            for lane in range(WIDTH):
                value[first_input + k, lane] = inputs[k, min(low + lane, n_points - 1)]
            valid &= all_between(load(value, first_input + k), -LARGE, LARGE)
        valid = valid and wide_tape.run(tape, computed, local, value)
        valid = valid and wide_tape.all_probabilities(checked, local, value)
        valid = valid and _walk(operators, forest, value, bar, alpha, beta, n_states)
        for k, slot in enumerate(denominators):
            valid &= all_between(load(value, slot), _SMALLEST, np.inf)
            add_to(bar, slot, everywhere(-entered[k]) / load(value, slot))
        wide_tape.reverse(tape, computed, local, value, bar)
        for k in range(n_inputs):
            for lane in range(min(WIDTH, n_points - low) * valid):
                result[k, low + lane] = bar[first_input + k, lane]
            store(bar, first_input + k, everywhere(0.0))
    return result


@kernel
def _walk(
    operators: Operators,
    forest: Forest,
    value: np.ndarray,
    bar: np.ndarray,
    alpha: np.ndarray,
    beta: np.ndarray,
    n: int,
) -> bool:
    """As `forward.forward_backward`, with row level * n + state for each state at each level of the path."""
    starts, rows, columns, slots = operators
    depths, applied, origins, counts = forest
    path, zero, level = np.zeros(len(alpha) // n, np.int32), everywhere(0.0), 0
    for node in range(len(depths) + 1):
        depth = depths[node] if node < len(depths) else 0
        while level > depth:
            here = level * n
            for i in range(starts[path[level]], starts[path[level] + 1]):
                onward = load(beta, here + columns[i])
                add_to(bar, slots[i], load(alpha, here - n + rows[i]) * onward)
                add_to(beta, here - n + rows[i], load(value, slots[i]) * onward)
            level -= 1
        if node == len(depths):
            break
        if depth == 0:
            for s in range(n):
                store(alpha, s, everywhere(1.0 if s == origins[node] else 0.0))
        level += 1
        here, path[level], total = level * n, applied[node], zero
        for s in range(n):
            store(alpha, here + s, zero)
        for i in range(starts[path[level]], starts[path[level] + 1]):
            mass = load(alpha, here - n + rows[i]) * load(value, slots[i])
            add_to(alpha, here + columns[i], mass)
            total = total + mass
        if not all_between(total, _SMALLEST, LARGEST_SAFE_TOTAL):
            return False
        weight = everywhere(counts[node]) / total if counts[node] else zero
        for s in range(n):
            store(beta, here + s, weight)
    return True
