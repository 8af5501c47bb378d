"""The forward and backward passes for animals that share no work, run side by side in vector lanes.

The lanes of one call have one entry and one track, so they meet the same operators, at their own
covariates. The part of the tape that reads covariates, link functions included, runs in the same pass.
"""

import math
from typing import NamedTuple

import numpy as np

from multievent.kernels import wide_tape
from multievent.kernels.chains import NONE, Operators, Timetable
from multievent.kernels.forward import (
    FAINT_CELL,
    FAINT_LOG,
    LARGEST_SAFE_ADJOINT,
    LARGEST_SAFE_TOTAL,
    RESCALE_BELOW,
)
from multievent.kernels.jit import kernel
from multievent.kernels.operations import CONSTANT, LARGE, ONE, Tape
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

DONE, IMPOSSIBLE, UNFINISHED = range(3)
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
def _by_state(
    operators: Operators, timetable: Timetable, entry: int, track: int, n_states: int, local: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Lists the work by the state that it leads to, so that each sum stays in registers.

    For state s after step t, with k = 2 * (t * n_states + s), terms[starts[k]:starts[k + 1]] are the moves
    into it, as (state left, row of the value), and the next run its emissions, as (variant, row of the value).
    """
    first = timetable.entry_occasion[entry]
    n_steps = timetable.moves.shape[1] - first
    emissions = timetable.emissions.reshape(len(timetable.emissions), -1)
    starts, terms = np.zeros(2 * n_steps * n_states + 2, np.int64), np.empty((0, 2), np.int64)
    for filling in range(2):  # a counting sort: count, then fill
        for t in range(n_steps):
            table = timetable.tables[track, first + t] if t else timetable.entry_table[entry]
            move = timetable.moves[track, first + t] if t else timetable.entry_opening[entry]
            for variant in range(-1, emissions.shape[1]):
                operator = move if variant < 0 else emissions[table, variant]
                stays = operator == NONE
                low = 0 if stays else operators.starts[operator]
                for i in range(low, n_states if stays else operators.starts[operator + 1]):
                    k = (
                        2 * (t * n_states + (i if stays else operators.columns[i]))
                        + (variant >= 0)
                        + 2
                        - filling
                    )
                    if filling:
                        terms[starts[k], 0] = i if stays else operators.rows[i] if variant < 0 else variant
                        terms[starts[k], 1] = local[ONE if stays else operators.slots[i]]
                    starts[k] += 1
        if not filling:
            for k in range(1, len(starts)):
                starts[k] += starts[k - 1]
            terms = np.empty((starts[-1], 2), np.int64)
    return starts, terms


@kernel
def run_bundle(
    tape: Tape,
    operators: Operators,
    timetable: Timetable,
    bundle: Bundle,
    n_states: int,
    values: np.ndarray,
    weights: np.ndarray,
    logs: np.ndarray,
    gradient: np.ndarray,
    left_out: np.ndarray,
) -> int:
    """Writes each lane's log numerator and log denominator to `logs[0]` and `logs[1]`.

    If `gradient` has room, it gets the derivatives of the sum of weights[0] * logs[0] - weights[1] * logs[1]
    with respect to the shared slots. `left_out` marks the blocks that need `careful.lanes` instead.
    Row t * n_states + s of a work array is state s after t steps.
    """
    _, _, _, records, shared, feature_slots, features, computed, checked, variants = bundle
    local, size = np.empty(len(values), np.int32), 0
    for part in (shared, feature_slots, computed):
        for slot in part:
            local[slot], size = size, size + 1
    value, bar = zero_rows(size), zero_rows(size)
    left_out[:] = True
    for k, slot in enumerate(shared):
        if not abs(values[slot]) <= LARGE:
            return UNFINISHED
        store(value, k, everywhere(values[slot]))
    n_blocks, n_steps, _ = variants.shape
    n, n_constants = n_states, np.sum(tape[0][shared] == CONSTANT)
    starts, terms = _by_state(operators, timetable, bundle.entry, bundle.track, n, local)
    alpha, moved = zero_rows((n_steps + 1) * n), zero_rows(n_steps * n)
    beta, scale, work = zero_rows(2 * n), zero_rows(n_steps), zero_rows(4)
    rescaled, zero, one = np.zeros(n_steps, np.bool_), everywhere(0.0), everywhere(1.0)
    denominator, total = local[bundle.denominator], one
    store(alpha, 0, one)
    for block in range(n_blocks):
        low, step = block * WIDTH, block * n_steps
        used = min(WIDTH, len(records) - low)
        for k, slot in enumerate(feature_slots):
            store(value, local[slot], load(features, block * len(feature_slots) + k))
        if not wide_tape.run(tape, computed, local, value):
            continue
        if not wide_tape.all_probabilities(checked, local, value):
            return IMPOSSIBLE
        store(work, _LOG_SCALE, zero)
        any_rescaled, safe = False, all_between(load(value, denominator), 1 / LARGEST_SAFE_ADJOINT, np.inf)
        for t in range(n_steps):
            here, total = t * n, zero
            for s in range(here, here + n):
                mass, emitted = zero, where_equal(variants, step + t, -1, one)
                for i in range(starts[2 * s], starts[2 * s + 1]):
                    mass = mass + load(alpha, here + terms[i, 0]) * load(value, terms[i, 1])
                for i in range(starts[2 * s + 1], starts[2 * s + 2]):
                    emitted = emitted + where_equal(variants, step + t, terms[i, 0], load(value, terms[i, 1]))
                store(moved, s, mass)
                store(alpha, s + n, mass * emitted)
                total = total + mass * emitted
            rescaled[t] = not all_between(total, RESCALE_BELOW, LARGEST_SAFE_TOTAL)
            if rescaled[t]:
                safe &= all_between(total, 1 / LARGEST_SAFE_ADJOINT, LARGEST_SAFE_TOTAL)
                store(scale, t, one / total)
                for s in range(here + n, here + 2 * n):
                    store(alpha, s, load(alpha, s) * load(scale, t))
                for lane in range(WIDTH):
                    work[_LOG_SCALE, lane] -= math.log(scale[t, lane])
                total, any_rescaled = one, True
        if any_rescaled and not all_between(load(work, _LOG_SCALE), FAINT_LOG, np.inf):
            for i in range(len(terms)):
                safe &= all_between(load(value, terms[i, 1]), FAINT_CELL, np.inf)
        if not safe:
            continue
        left_out[block] = False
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
        after, before = 0, n  # the two halves of beta take turns
        for s in range(n):
            store(beta, s, weight)
        for t in range(n_steps - 1, -1, -1):
            here = t * n
            for s in range(n):
                store(beta, before + s, zero)
            for s in range(here, here + n):
                onward, emitted = load(beta, after + s - here), where_equal(variants, step + t, -1, one)
                if rescaled[t]:
                    onward = onward * load(scale, t)
                    if not all_between(onward, -np.inf, LARGEST_SAFE_ADJOINT):
                        left_out[:] = True
                        return UNFINISHED
                for i in range(starts[2 * s + 1], starts[2 * s + 2]):
                    variant, k = terms[i, 0], terms[i, 1]
                    emitted = emitted + where_equal(variants, step + t, variant, load(value, k))
                    if k >= n_constants:
                        add_to(bar, k, where_equal(variants, step + t, variant, load(moved, s) * onward))
                onward = onward * emitted
                for i in range(starts[2 * s], starts[2 * s + 1]):
                    state, k = terms[i, 0], terms[i, 1]
                    add_to(beta, before + state, load(value, k) * onward)
                    if k >= n_constants:
                        add_to(bar, k, load(alpha, here + state) * onward)
            after, before = before, after
        wide_tape.reverse(tape, computed, local, value, bar)
    for k in range(len(gradient)):
        gradient[k] = bar[k].sum()
    return UNFINISHED if left_out.any() else DONE
