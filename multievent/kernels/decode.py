"""The hidden states of one history at a time: their probabilities, sampled paths and the best path.

Given its history, an animal's states are a mixture of Markov chains, one for each set of parameter values and
each node of the quadrature. A backward pass in logs gives the chances of each chain; the rest reads them.
"""

import math
from typing import NamedTuple

import numpy as np

from multievent.kernels import scaled
from multievent.kernels.chains import NONE, Operators, Records, Timetable, chain
from multievent.kernels.forward import FAINT_CELL, FAINT_LOG, LARGEST_SAFE_TOTAL
from multievent.kernels.jit import kernel
from multievent.kernels.runs import entries_of
from multievent.kernels.tape import Tape, run

_TIE = 1e-9  # in logs: a path that cannot win by more than this is not tried


class Layout(NamedTuple):
    operators: Operators
    timetable: Timetable
    records: Records
    ends: np.ndarray  # [record]: the last occasion on which the animal has a state
    owner: np.ndarray  # the user's state of each expanded one
    one: int  # the slot that holds 1


class Batch(NamedTuple):
    """Some records, and all that gives the cells of their operators."""

    records: np.ndarray
    tape: Tape
    values: np.ndarray  # [draw, slot], with the shared slots filled in
    computed: np.ndarray  # the slots that differ between animals
    checked: np.ndarray  # those of them that must not be negative
    feature_slots: np.ndarray
    features: np.ndarray  # [record of the batch, feature]
    node_slots: np.ndarray
    nodes: np.ndarray  # [node, effect]
    node_weights: np.ndarray


class Trellis(NamedTuple):
    """The moves that a history allows. Step k, edges starts[k]:starts[k + 1], leads to occasion first + k."""

    first: np.int64
    starts: np.ndarray
    origin: np.ndarray
    target: np.ndarray
    move: np.ndarray  # slots
    emission: np.ndarray


@kernel
def _trellis(layout: Layout, record: int) -> Trellis:
    operators, timetable, n_states = layout.operators, layout.timetable, len(layout.owner)
    first = np.int64(timetable.entry_occasion[layout.records.entry[record]])
    n_steps = layout.ends[record] + 1 - first
    steps = np.full(2 * n_steps, NONE, np.int32)
    # The likelihood stops at the last sampled occasion, but the animal moves on.
    for k in range(chain(timetable, layout.records, record, steps) // 2, n_steps):
        steps[2 * k] = timetable.moves[layout.records.track[record], first + k]
    room = 0
    for k in range(n_steps):
        step = steps[2 * k]
        room += n_states if step == NONE else operators.starts[step + 1] - operators.starts[step]
    edges, starts = np.empty((4, room), np.int32), np.zeros(n_steps + 1, np.int64)
    reached, emits = np.zeros((n_steps + 1, n_states), np.bool_), np.empty(n_states, np.int32)
    reached[0, 0], size = True, 0
    for k in range(n_steps):
        step, emission = steps[2 * k], steps[2 * k + 1]
        emits[:] = layout.one if emission == NONE else -1
        if emission != NONE:
            for i in range(operators.starts[emission], operators.starts[emission + 1]):
                emits[operators.rows[i]] = operators.slots[i]
        low = 0 if step == NONE else operators.starts[step]
        for i in range(low, n_states if step == NONE else operators.starts[step + 1]):
            origin = i if step == NONE else operators.rows[i]
            target = i if step == NONE else operators.columns[i]
            if reached[k, origin] and emits[target] >= 0:
                edges[0, size], edges[1, size], edges[3, size] = origin, target, emits[target]
                edges[2, size] = layout.one if step == NONE else operators.slots[i]
                reached[k + 1, target], size = True, size + 1
        starts[k + 1] = size
    return Trellis(first, starts, edges[0, :size], edges[1, :size], edges[2, :size], edges[3, :size])


@kernel
def _log(value: float) -> float:
    return math.log(value) if value > 0 else -np.inf


@kernel
def _log_sum(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@kernel
def _weigh(trellis: Trellis, tape: Tape, values: np.ndarray, logs: np.ndarray, beta: np.ndarray) -> float:
    """Log P(history). Fills `logs` with log P(edge | its origin, history)."""
    faint, huge = False, False
    for e in range(len(logs)):
        move, emission = values[trellis.move[e]], values[trellis.emission[e]]
        logs[e] = _log(move) + _log(emission)
        faint, huge = faint or min(move, emission) < FAINT_CELL, huge or move > LARGEST_SAFE_TOTAL
    total = _backward(trellis, logs, beta)
    if not (huge or (faint and total < FAINT_LOG)):
        return total
    numbers = scaled.evaluated(tape, np.concatenate((trellis.move, trellis.emission)), values)[0]
    for e in range(len(logs)):
        move, emission = numbers[trellis.move[e]], numbers[trellis.emission[e]]
        logs[e] = scaled.log(move) + scaled.log(emission) if min(move.real, emission.real) > 0 else -np.inf
    return _backward(trellis, logs, beta)


@kernel
def _backward(trellis: Trellis, logs: np.ndarray, beta: np.ndarray) -> float:
    """The same, where `logs` comes in with the log of each edge's cells."""
    n_steps = len(trellis.starts) - 1
    beta[n_steps % 2] = 0.0
    for k in range(n_steps - 1, -1, -1):
        now, later = k % 2, (k + 1) % 2
        for state in range(beta.shape[1]):
            beta[now, state] = -np.inf
        for e in range(trellis.starts[k], trellis.starts[k + 1]):
            logs[e] += beta[later, trellis.target[e]]
            if logs[e] > -np.inf:
                beta[now, trellis.origin[e]] = _log_sum(beta[now, trellis.origin[e]], logs[e])
        for e in range(trellis.starts[k], trellis.starts[k + 1]):
            if logs[e] > -np.inf:
                logs[e] -= beta[now, trellis.origin[e]]
    return beta[0, 0]


@kernel
def _condition(
    trellis: Trellis,
    batch: Batch,
    member: int,
    draw: int,
    logs: np.ndarray,
    shares: np.ndarray,
    beta: np.ndarray,
) -> bool:
    """Each node's chain and its log share, given the history. False if it is impossible, or a cell negative.

    The denominator of a conditional likelihood is the same for every path and node, so it cancels.
    """
    values, total = batch.values[draw], -np.inf
    code, left, right, immediate = batch.tape
    for k, slot in enumerate(batch.feature_slots):
        values[slot] = batch.features[member, k]
    for node in range(len(shares)):
        for k, slot in enumerate(batch.node_slots):
            values[slot] = batch.nodes[node, k]
        run(code, left, right, immediate, batch.computed, values)
        for slot in batch.checked:
            if not values[slot] >= -1e-9:
                return False
        shares[node] = math.log(batch.node_weights[node]) + _weigh(
            trellis, batch.tape, values, logs[node], beta
        )
        total = _log_sum(total, shares[node])
    for node in range(len(shares)):
        shares[node] -= total
    return total > -np.inf


@kernel
def smooth(layout: Layout, batch: Batch, rows: np.ndarray, probabilities: np.ndarray) -> int:
    """Adds to probabilities[rows[member], occasion, state]. Gives an impossible record, or -1."""
    n_draws, n_nodes = len(batch.values), len(batch.node_weights)
    shares, mass = np.empty(n_nodes), np.empty((2, len(layout.owner)))
    for member, record in enumerate(batch.records):
        trellis = _trellis(layout, record)
        logs = np.empty((n_nodes, len(trellis.origin)))
        for draw in range(n_draws):
            if not _condition(trellis, batch, member, draw, logs, shares, mass):
                return record
            for node in range(n_nodes):
                mass[0, 0] = math.exp(shares[node]) / n_draws
                for k in range(len(trellis.starts) - 1):
                    for state in range(mass.shape[1]):
                        mass[(k + 1) % 2, state] = 0.0
                    for e in range(trellis.starts[k], trellis.starts[k + 1]):
                        flow = mass[k % 2, trellis.origin[e]] * math.exp(logs[node, e])
                        mass[(k + 1) % 2, trellis.target[e]] += flow
                        probabilities[rows[member], trellis.first + k, layout.owner[trellis.target[e]]] += (
                            flow
                        )
    return -1


@kernel
def _choose(logs: np.ndarray, low: int, high: int, uniform: float) -> int:
    """Where rounding leaves something over, the last possible item."""
    chosen = -1
    for i in range(low, high):
        if logs[i] > -np.inf:
            chosen, uniform = i, uniform - math.exp(logs[i])
            if uniform < 0:
                break
    return chosen


@kernel
def sample(
    layout: Layout,
    batch: Batch,
    rows: np.ndarray,
    counts: np.ndarray,
    paths: np.ndarray,
    generator: np.random.Generator,
) -> int:
    """Fills paths[draw, repeat, rows[member] + animal, occasion]. Gives an impossible record, or -1."""
    shares, beta = np.empty(len(batch.node_weights)), np.empty((2, len(layout.owner)))
    for member, record in enumerate(batch.records):
        trellis = _trellis(layout, record)
        logs = np.empty((len(shares), len(trellis.origin)))
        for draw in range(len(batch.values)):
            if not _condition(trellis, batch, member, draw, logs, shares, beta):
                return record
            for repeat in range(paths.shape[1]):
                for row in range(rows[member], rows[member] + counts[member]):
                    chances, state = logs[_choose(shares, 0, len(shares), generator.random())], 0
                    for k in range(len(trellis.starts) - 1):
                        low, high = entries_of(trellis.starts, trellis.origin, k, state)
                        state = trellis.target[_choose(chances, low, high, generator.random())]
                        paths[draw, repeat, row, trellis.first + k] = layout.owner[state]
    return -1


@kernel
def _best_onward(trellis: Trellis, logs: np.ndarray, n_states: int) -> np.ndarray:
    """Viterbi's recursion: for each edge and chain, the log chance of the best way on that begins there."""
    onward, best = np.empty((logs.shape[1], len(logs))), np.empty((2, n_states))
    n_steps = len(trellis.starts) - 1
    for c in range(len(logs)):
        best[n_steps % 2] = 0.0
        for k in range(n_steps - 1, -1, -1):
            best[k % 2] = -np.inf
            for e in range(trellis.starts[k], trellis.starts[k + 1]):
                onward[e, c] = logs[c, e] + best[(k + 1) % 2, trellis.target[e]]
                best[k % 2, trellis.origin[e]] = max(best[k % 2, trellis.origin[e]], onward[e, c])
    return onward


@kernel
def _log_dot(a: np.ndarray, b: np.ndarray) -> float:
    top, total = -np.inf, 0.0
    for c in range(len(a)):
        top = max(top, a[c] + b[c])
    if top == -np.inf:
        return top
    for c in range(len(a)):
        total += math.exp(a[c] + b[c] - top)
    return top + math.log(total)


@kernel
def _search(
    trellis: Trellis, logs: np.ndarray, shares: np.ndarray, n_states: int, effort: int, path: np.ndarray
) -> tuple[float, bool]:
    """Branch and bound for the path that is best in the mixture. Gives its log chance, and if that is proven.

    No way on from an edge can beat each chain's own best, so their sum is a bound. For one chain the bound is
    exact, and the first descent is Viterbi's path.
    """
    onward, n_steps = _best_onward(trellis, logs, n_states), len(path)
    so_far, bound = np.empty((n_steps + 1, len(shares))), np.empty(len(trellis.origin))
    states = np.zeros(n_steps + 1, np.int64)
    for c in range(len(shares)):
        so_far[0, c] = shares[c]
    best, k, descending = -np.inf, 0, True
    while k >= 0:
        low, high = entries_of(trellis.starts, trellis.origin, k, states[k])
        if descending:
            if best > -np.inf:
                effort -= (high - low) * (len(shares) + 10)
                if effort < 0:
                    return best, False
            for e in range(low, high):
                bound[e] = _log_dot(so_far[k], onward[e])
        edge, highest = -1, best + _TIE
        for e in range(low, high):
            if bound[e] > highest:
                edge, highest = e, bound[e]
        descending = edge >= 0 and k + 1 < n_steps
        if edge >= 0:
            states[k + 1], bound[edge] = trellis.target[edge], -np.inf
        if descending:
            for c in range(len(shares)):
                so_far[k + 1, c] = so_far[k, c] + logs[c, edge]
        elif edge >= 0:
            best = highest
            for step in range(n_steps):
                path[step] = states[step + 1]
        k += 1 if descending else -1
    return best, True


@kernel
def best_paths(
    layout: Layout,
    batch: Batch,
    rows: np.ndarray,
    effort: int,
    paths: np.ndarray,
    chances: np.ndarray,
    proven: np.ndarray,
) -> int:
    """Fills row rows[member] of the last three arrays. Gives an impossible record, or -1.

    A path of the user's states fixes the phase of every stay, so the best expanded path is the best of theirs.
    """
    n_draws, n_nodes, n_states = len(batch.values), len(batch.node_weights), len(layout.owner)
    shares, beta = np.empty(n_draws * n_nodes), np.empty((2, n_states))
    for member, record in enumerate(batch.records):
        trellis, row = _trellis(layout, record), rows[member]
        logs = np.empty((len(shares), len(trellis.origin)))
        for draw in range(n_draws):
            low, high = draw * n_nodes, (draw + 1) * n_nodes
            if not _condition(trellis, batch, member, draw, logs[low:high], shares[low:high], beta):
                return record
        path = np.empty(len(trellis.starts) - 1, np.int64)
        best, proven[row] = _search(trellis, logs, shares, n_states, effort, path)
        chances[row] = min(math.exp(best) / n_draws, 1.0)
        for k, state in enumerate(path):
            paths[row, trellis.first + k] = layout.owner[state]
    return -1


@kernel
def most_edges(layout: Layout, records: np.ndarray) -> int:
    most = 0
    for record in records:
        most = max(most, len(_trellis(layout, record).origin))
    return most
