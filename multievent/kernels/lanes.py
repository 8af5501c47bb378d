"""The forward and backward passes for animals that share no work, run side by side in vector lanes.

The lanes of one call have one entry and one track, so they meet the same operators, at their own
covariates. The part of the tape that reads covariates, link functions included, runs in the same pass.
"""

import math
from typing import NamedTuple

import numpy as np

from multievent.kernels import wide_tape
from multievent.kernels.chains import NONE, Forest, Operators, Records, Timetable, chain
from multievent.kernels.forward import LARGEST_SAFE_ADJOINT, RESCALE_BELOW, forward_backward_in_logs
from multievent.kernels.jit import kernel
from multievent.kernels.tape import reverse, run
from multievent.kernels.vectors import (
    WIDTH,
    add_to,
    all_between,
    everywhere,
    load,
    store,
    where_equal,
    zero_rows,
)

DONE, IMPOSSIBLE, NEEDS_LOGS = range(3)
_TOTAL, _LOG_SCALE, _WEIGHTS = range(3)


class Bundle(NamedTuple):
    """The lanes of one call, and the slots that they read."""

    entry: int
    track: int
    denominator: int
    records: np.ndarray  # [lane]
    shared: np.ndarray  # slots that are equal in all lanes
    feature_slots: np.ndarray
    features: np.ndarray  # [block, feature, lane]
    computed: np.ndarray  # slots that each lane works out, in order
    checked: np.ndarray  # those of them that must be probabilities
    variants: np.ndarray  # [block, step, lane]: observation model * events + event, or -1


def in_blocks(rows: np.ndarray) -> np.ndarray:
    """From [row, lane] to [block, row, lane]. Spare lanes repeat the last animal, and get no weight."""
    spare = -rows.shape[1] % WIDTH
    padded = np.hstack([rows, np.repeat(rows[:, -1:], spare, axis=1)])
    return np.ascontiguousarray(padded.reshape(len(rows), padded.shape[1] // WIDTH, WIDTH).transpose(1, 0, 2))


@kernel
def run_bundle(
    tape: wide_tape.Tape,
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
    with respect to the shared slots. Row t * n_states + s of a work array is state s after t steps.
    """
    starts, rows, columns, slots = operators
    _, _, _, records, shared, feature_slots, features, computed, checked, variants = bundle
    local, size = np.empty(len(values), np.int32), 0
    for part in (shared, feature_slots, computed):
        for slot in part:
            local[slot], size = size, size + 1
    value, bar = zero_rows(size), zero_rows(size)
    for k, slot in enumerate(shared):
        store(value, k, everywhere(values[slot]))
    n_blocks, n_steps, _ = variants.shape
    first, n = timetable.entry_occasion[bundle.entry], n_states
    moves, tables = (
        timetable.moves[bundle.track, first:].copy(),
        timetable.tables[bundle.track, first:].copy(),
    )
    moves[0], tables[0] = timetable.entry_opening[bundle.entry], timetable.entry_table[bundle.entry]
    emissions = timetable.emissions.reshape(len(timetable.emissions), -1)
    alpha, moved, emitted = zero_rows((n_steps + 1) * n), zero_rows(n_steps * n), zero_rows(n_steps * n)
    beta, onward, scale, work = zero_rows(n), zero_rows(n), zero_rows(n_steps), zero_rows(4)
    rescaled, zero, one = np.zeros(n_steps, np.bool_), everywhere(0.0), everywhere(1.0)
    denominator, total = local[bundle.denominator], one
    store(alpha, 0, one)
    for block in range(n_blocks):
        low, step = block * WIDTH, block * n_steps
        used = min(WIDTH, len(records) - low)
        for k, slot in enumerate(feature_slots):
            store(value, local[slot], load(features, block * len(feature_slots) + k))
        wide_tape.run(tape, computed, local, value)
        if not wide_tape.all_probabilities(checked, local, value):
            return IMPOSSIBLE
        store(work, _LOG_SCALE, zero)
        any_rescaled = False
        for t in range(n_steps):
            here, unsampled = t * n, where_equal(variants, step + t, -1, one)
            for s in range(here, here + n):
                store(moved, s, load(alpha, s) if moves[t] == NONE else zero)
                store(emitted, s, unsampled)
            if moves[t] != NONE:
                for i in range(starts[moves[t]], starts[moves[t] + 1]):
                    add_to(
                        moved, here + columns[i], load(alpha, here + rows[i]) * load(value, local[slots[i]])
                    )
            for which in range(emissions.shape[1]):
                emission = emissions[tables[t], which]
                for i in range(starts[emission], starts[emission + 1]):
                    add_to(
                        emitted,
                        here + rows[i],
                        where_equal(variants, step + t, which, load(value, local[slots[i]])),
                    )
            total = zero
            for s in range(here, here + n):
                mass = load(moved, s) * load(emitted, s)
                store(alpha, s + n, mass)
                total = total + mass
            rescaled[t] = not all_between(total, RESCALE_BELOW, np.inf)
            if rescaled[t]:
                if not all_between(total, 1 / LARGEST_SAFE_ADJOINT, np.inf):
                    return NEEDS_LOGS
                store(scale, t, one / total)
                for s in range(here + n, here + 2 * n):
                    store(alpha, s, load(alpha, s) * load(scale, t))
                for lane in range(WIDTH):
                    work[_LOG_SCALE, lane] -= math.log(scale[t, lane])
                total, any_rescaled = one, True
        store(work, _TOTAL, total)
        conditioned = not all_between(load(value, denominator), 1.0, 1.0)
        for lane in range(used):
            logs[0, low + lane] = math.log(work[_TOTAL, lane]) + work[_LOG_SCALE, lane]
            logs[1, low + lane] = np.log(value[denominator, lane]) if conditioned else 0.0
        # Only the backward pass shows whether an underflow mattered.
        if len(gradient) == 0 and not any_rescaled:
            continue
        for lane in range(WIDTH):
            for k in range(2):
                work[_WEIGHTS + k, lane] = weights[k, low + lane] if lane < used else 0.0
        add_to(bar, denominator, zero - load(work, _WEIGHTS + 1) / load(value, denominator))
        weight = load(work, _WEIGHTS) / total
        for s in range(n):
            store(beta, s, weight)
        for t in range(n_steps - 1, -1, -1):
            here = t * n
            for s in range(n if rescaled[t] else 0):
                store(beta, s, load(beta, s) * load(scale, t))
                if not all_between(load(beta, s), -np.inf, LARGEST_SAFE_ADJOINT):
                    return NEEDS_LOGS
            for which in range(emissions.shape[1]):
                emission = emissions[tables[t], which]
                for i in range(starts[emission], starts[emission + 1]):
                    through = load(moved, here + rows[i]) * load(beta, rows[i])
                    add_to(bar, local[slots[i]], where_equal(variants, step + t, which, through))
            for s in range(n):
                through = load(beta, s) * load(emitted, here + s)
                store(onward, s, through)
                store(beta, s, through if moves[t] == NONE else zero)
            if moves[t] != NONE:
                for i in range(starts[moves[t]], starts[moves[t] + 1]):
                    k, through = local[slots[i]], load(onward, columns[i])
                    add_to(bar, k, load(alpha, here + rows[i]) * through)
                    add_to(beta, rows[i], load(value, k) * through)
        wide_tape.reverse(tape, computed, local, value, bar)
    for k in range(len(gradient)):
        gradient[k] = bar[k].sum()
    return DONE


@kernel
def run_bundle_in_logs(
    tape: wide_tape.Tape,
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
            values[slot] = bundle.features[lane // WIDTH, k, lane % WIDTH]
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
