"""The forward and backward passes for animals that share no work, run side by side in vector lanes.

The lanes of one call have one entry and one track, so they meet the same operators, at their own
covariates. The part of the tape that reads covariates, link functions included, runs in the same pass.
"""

import math
from typing import NamedTuple

import numpy as np

from multievent.kernels.chains import NONE, Forest, Operators, Records, Timetable, chain
from multievent.kernels.forward import LARGEST_SAFE_ADJOINT, RESCALE_BELOW, forward_backward_in_logs
from multievent.kernels.jit import kernel
from multievent.kernels.tape import ADD, DIVIDE, MULTIPLY, SUBTRACT, apply, partials, reverse, run

WIDTH = 64
DONE, IMPOSSIBLE, NEEDS_LOGS = range(3)
_CHECK_SCALE_EVERY = 8


class Bundle(NamedTuple):
    """The lanes of one call, and the slots that they read."""

    entry: int
    track: int
    denominator: int
    records: np.ndarray  # [lane]
    shared: np.ndarray  # slots that are equal in all lanes
    feature_slots: np.ndarray
    features: np.ndarray  # [feature, lane]
    computed: np.ndarray  # slots that each lane works out, in order
    checked: np.ndarray  # those of them that must be probabilities
    variants: np.ndarray  # [occasion - first, lane]: observation model * events + event, or -1


@kernel
def _run_lanes(code: int, x: np.ndarray, y: np.ndarray, immediate: float, out: np.ndarray) -> None:
    if code == MULTIPLY:
        for lane in range(WIDTH):
            out[lane] = x[lane] * y[lane]
    elif code == ADD:
        for lane in range(WIDTH):
            out[lane] = x[lane] + y[lane]
    elif code == SUBTRACT:
        for lane in range(WIDTH):
            out[lane] = x[lane] - y[lane]
    elif code == DIVIDE:
        for lane in range(WIDTH):
            out[lane] = x[lane] / y[lane]
    else:
        for lane in range(WIDTH):
            out[lane] = apply(code, x[lane], y[lane], immediate)


@kernel
def _reverse_lanes(
    code: int, i: int, x: int, y: int, immediate: float, value: np.ndarray, bar: np.ndarray
) -> None:
    if code == MULTIPLY:
        for lane in range(WIDTH):
            bar[x, lane] += bar[i, lane] * value[y, lane]
        for lane in range(WIDTH):
            bar[y, lane] += bar[i, lane] * value[x, lane]
    elif code in (ADD, SUBTRACT):
        sign = 1.0 if code == ADD else -1.0
        for lane in range(WIDTH):
            bar[x, lane] += bar[i, lane]
        for lane in range(WIDTH):
            bar[y, lane] += sign * bar[i, lane]
    elif code == DIVIDE:
        for lane in range(WIDTH):
            share = bar[i, lane] / value[y, lane]
            bar[x, lane] += share
            bar[y, lane] -= share * value[i, lane]
    else:
        for lane in range(WIDTH):
            if bar[i, lane] != 0:
                by_x, by_y = partials(code, value[x, lane], value[y, lane], value[i, lane], immediate)
                bar[x, lane] += bar[i, lane] * by_x
                bar[y, lane] += bar[i, lane] * by_y
    for lane in range(WIDTH):
        bar[i, lane] = 0.0


@kernel
def run_bundle(
    tape: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    operators: Operators,
    timetable: Timetable,
    bundle: Bundle,
    n_states: int,
    values: np.ndarray,
    weights: np.ndarray,
    logs: np.ndarray,
    gradient: np.ndarray,
) -> int:
    """Writes each lane's log numerator and log denominator to `logs[0]` and `logs[1]`.

    If `gradient` has room, it gets the derivatives of the sum of weights[0] * logs[0] - weights[1] * logs[1]
    with respect to the shared slots.
    """
    code, left, right, immediate = tape
    starts, rows, columns, slots = operators
    local, size = np.empty(len(code), np.int32), 0
    for part in (bundle.shared, bundle.feature_slots, bundle.computed):
        for slot in part:
            local[slot], size = size, size + 1
    value, bar = np.empty((size, WIDTH)), np.zeros((size, WIDTH))
    for k, slot in enumerate(bundle.shared):
        value[k] = values[slot]
    n_steps, n_lanes = bundle.variants.shape
    first = timetable.entry_occasion[bundle.entry]
    moves, tables = (
        timetable.moves[bundle.track, first:].copy(),
        timetable.tables[bundle.track, first:].copy(),
    )
    moves[0], tables[0] = timetable.entry_opening[bundle.entry], timetable.entry_table[bundle.entry]
    emissions = timetable.emissions.reshape(len(timetable.emissions), -1)
    alpha = np.zeros((n_steps + 1, n_states, WIDTH))
    alpha[0, 0] = 1.0
    moved, emitted = np.empty((n_steps, n_states, WIDTH)), np.empty((n_steps, n_states, WIDTH))
    beta, onward = np.empty((n_states, WIDTH)), np.empty((n_states, WIDTH))
    variant, scale = np.empty((n_steps, WIDTH), np.int64), np.empty((n_steps, WIDTH))
    rescaled, total, log_scale = np.zeros(n_steps, np.bool_), np.empty(WIDTH), np.empty(WIDTH)
    denominator = local[bundle.denominator]
    for low in range(0, n_lanes, WIDTH):
        used = min(WIDTH, n_lanes - low)
        # Spare lanes repeat the last animal, with no weight.
        for k, slot in enumerate(bundle.feature_slots):
            for lane in range(WIDTH):
                value[local[slot], lane] = bundle.features[k, low + min(lane, used - 1)]
        for i in bundle.computed:
            _run_lanes(code[i], value[local[left[i]]], value[local[right[i]]], immediate[i], value[local[i]])
        invalid = 0
        for i in bundle.checked:
            cell = value[local[i]]
            for lane in range(WIDTH):
                invalid += not cell[lane] >= -1e-12
        if invalid:
            return IMPOSSIBLE
        log_scale[:] = 0.0
        for t in range(n_steps):
            source = bundle.variants[t, low : low + used]
            for lane in range(used):
                variant[t, lane] = source[lane]
            for lane in range(used, WIDTH):
                variant[t, lane] = -1
            for s in range(n_states):
                for lane in range(WIDTH):
                    moved[t, s, lane] = alpha[t, s, lane] if moves[t] == NONE else 0.0
                    emitted[t, s, lane] = 1.0 if variant[t, lane] < 0 else 0.0
            if moves[t] != NONE:
                for i in range(starts[moves[t]], starts[moves[t] + 1]):
                    row, column, k = rows[i], columns[i], local[slots[i]]
                    for lane in range(WIDTH):
                        moved[t, column, lane] += alpha[t, row, lane] * value[k, lane]
            for which, emission in enumerate(emissions[tables[t]]):
                for i in range(starts[emission], starts[emission + 1]):
                    row, k = rows[i], local[slots[i]]
                    for lane in range(WIDTH):
                        emitted[t, row, lane] += value[k, lane] * (variant[t, lane] == which)
            for s in range(n_states):
                for lane in range(WIDTH):
                    alpha[t + 1, s, lane] = moved[t, s, lane] * emitted[t, s, lane]
            rescaled[t] = False
            if (n_steps - 1 - t) % _CHECK_SCALE_EVERY == 0:
                total[:] = 0.0
                for s in range(n_states):
                    for lane in range(WIDTH):
                        total[lane] += alpha[t + 1, s, lane]
                small = 0
                for lane in range(WIDTH):
                    small += not total[lane] >= RESCALE_BELOW
                if small:
                    rescaled[t] = True
                    for lane in range(WIDTH):
                        if not total[lane] * LARGEST_SAFE_ADJOINT >= 1:
                            return NEEDS_LOGS
                        scale[t, lane] = 1 / total[lane]
                        log_scale[lane] += math.log(total[lane])
                        total[lane] = 1.0
                        for s in range(n_states):
                            alpha[t + 1, s, lane] *= scale[t, lane]
        for lane in range(used):
            logs[0, low + lane] = math.log(total[lane]) + log_scale[lane]
            divisor = value[denominator, lane]
            logs[1, low + lane] = np.log(divisor) if divisor != 1 else 0.0
        # Only the backward pass shows whether an underflow mattered.
        if len(gradient) == 0 and not rescaled.any():
            continue
        for lane in range(WIDTH):
            weight = 0.0
            if lane < used:
                weight = weights[0, low + lane] / total[lane]
                bar[denominator, lane] -= weights[1, low + lane] / value[denominator, lane]
            for s in range(n_states):
                beta[s, lane] = weight
        for t in range(n_steps - 1, -1, -1):
            if rescaled[t]:
                for s in range(n_states):
                    for lane in range(WIDTH):
                        beta[s, lane] *= scale[t, lane]
                        if beta[s, lane] > LARGEST_SAFE_ADJOINT:
                            return NEEDS_LOGS
            for which, emission in enumerate(emissions[tables[t]]):
                for i in range(starts[emission], starts[emission + 1]):
                    row, k = rows[i], local[slots[i]]
                    for lane in range(WIDTH):
                        bar[k, lane] += moved[t, row, lane] * beta[row, lane] * (variant[t, lane] == which)
            for s in range(n_states):
                for lane in range(WIDTH):
                    onward[s, lane] = beta[s, lane] * emitted[t, s, lane]
                    beta[s, lane] = onward[s, lane] if moves[t] == NONE else 0.0
            if moves[t] != NONE:
                for i in range(starts[moves[t]], starts[moves[t] + 1]):
                    row, column, k = rows[i], columns[i], local[slots[i]]
                    for lane in range(WIDTH):
                        bar[k, lane] += alpha[t, row, lane] * onward[column, lane]
                        beta[row, lane] += value[k, lane] * onward[column, lane]
        for place in range(len(bundle.computed) - 1, -1, -1):
            i = bundle.computed[place]
            _reverse_lanes(code[i], local[i], local[left[i]], local[right[i]], immediate[i], value, bar)
    for k in range(len(gradient)):
        gradient[k] = bar[k].sum()
    return DONE


@kernel
def run_bundle_in_logs(
    tape: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    operators: Operators,
    timetable: Timetable,
    records: Records,
    bundle: Bundle,
    n_states: int,
    values: np.ndarray,
    weights: np.ndarray,
    logs: np.ndarray,
    gradient: np.ndarray,
) -> int:
    """The same, one animal at a time and safe from underflow."""
    code, left, right, immediate = tape
    values, adjoints = values.copy(), np.zeros(len(values))
    steps = np.empty(2 * records.events.shape[1], np.int32)
    gradient[:] = 0.0
    for lane, record in enumerate(bundle.records):
        for k, slot in enumerate(bundle.feature_slots):
            values[slot] = bundle.features[k, lane]
        run(code, left, right, immediate, bundle.computed, values)
        for i in bundle.checked:
            if not values[i] >= -1e-12:
                return IMPOSSIBLE
        path = steps[: chain(timetable, records, record, steps)]
        path = path[path != NONE]
        depth, count = np.arange(len(path)).astype(np.int32), np.zeros(len(path))
        count[-1] = 1.0
        forest = Forest(depth, path, np.zeros(len(path), np.int32), count)
        logs[0, lane] = forward_backward_in_logs(operators, forest, values, adjoints, n_states, len(path))
        logs[1, lane] = np.log(values[bundle.denominator])
        for part in (bundle.shared, bundle.computed):
            for slot in part:
                adjoints[slot] *= weights[0, lane]
        adjoints[bundle.denominator] -= weights[1, lane] / values[bundle.denominator]
        reverse(code, left, right, immediate, bundle.computed, values, adjoints)
        for k, slot in enumerate(bundle.shared):
            if k < len(gradient):
                gradient[k] += adjoints[slot]
            adjoints[slot] = 0.0
    return DONE
