"""Turns histories into chains of sparse operators, and pools the chains in a forest of shared prefixes."""

from typing import NamedTuple

import numpy as np

from multievent.kernels.jit import kernel

NONE = -1  # no operator: the identity


class Operators(NamedTuple):
    """Sparse matrices whose cells are slots of a tape. Operator k is entries starts[k]:starts[k + 1], by row."""

    starts: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    slots: np.ndarray


class Timetable(NamedTuple):
    """Which operator applies when. A track is a class of animals that meet the same matrices.

    An entry is a way to start a history. Its opening operator has one row, the initial weights.
    """

    moves: np.ndarray  # [track, occasion]: the transition into that occasion
    tables: np.ndarray  # [track, occasion]: a row of `emissions`
    emissions: np.ndarray  # [table, observation model, event]: a diagonal operator
    event_after: np.ndarray  # [previous event]: the observation model
    entry_occasion: np.ndarray
    entry_opening: np.ndarray
    entry_table: np.ndarray  # stands in for `tables` on the entry's first occasion


class Records(NamedTuple):
    events: np.ndarray  # [record, occasion]: the model's event, or -1 where unsampled or after a loss
    entry: np.ndarray
    track: np.ndarray


class Forest(NamedTuple):
    """Nodes in depth-first order. Each applies one operator to the vector of its parent."""

    depth: np.ndarray
    operator: np.ndarray
    origin: np.ndarray  # for a node of depth 0, the state that it starts from
    counts: np.ndarray  # the animals whose fragment ends here


@kernel
def chain(timetable: Timetable, records: Records, record: int, operators: np.ndarray) -> int:
    """Fills in two operators for each occasion, the move and then the emission, and gives their number."""
    events, entry, track = records.events[record], records.entry[record], records.track[record]
    first = timetable.entry_occasion[entry]
    last = len(events) - 1
    while last > first and events[last] < 0:
        last -= 1
    model = timetable.event_after[0]
    for t in range(first, last + 1):
        k = 2 * (t - first)
        operators[k] = timetable.moves[track, t] if t > first else timetable.entry_opening[entry]
        table = timetable.tables[track, t] if t > first else timetable.entry_table[entry]
        operators[k + 1] = timetable.emissions[table, model, events[t]] if events[t] >= 0 else NONE
        model = timetable.event_after[max(events[t], 0)]
    return 2 * (last + 1 - first)


@kernel
def _grown(array: np.ndarray) -> np.ndarray:
    larger = np.empty(2 * len(array), array.dtype)
    for i in range(len(array)):
        larger[i] = array[i]
    return larger


@kernel
def grow_forest(timetable: Timetable, records: Records, counts: np.ndarray, revealed: np.ndarray) -> Forest:
    """`revealed[operator]` is the only state that it leaves possible, or -1: there a history is cut."""
    operator, origin = np.empty(1024, np.int32), np.empty(1024, np.int32)
    child, sibling, count = np.empty(1024, np.int32), np.empty(1024, np.int32), np.empty(1024)
    # Roots are listed by operator, so that no list of siblings grows long.
    roots = np.full(len(revealed), -1, np.int32)
    steps = np.empty(2 * records.events.shape[1], np.int32)
    size = 0
    for record in range(len(counts)):
        node, state = -1, 0
        if size + len(steps) > len(operator):
            while size + len(steps) > len(operator):
                operator, origin, child = _grown(operator), _grown(origin), _grown(child)
                sibling, count = _grown(sibling), _grown(count)
        for k in range(chain(timetable, records, record, steps)):
            step = steps[k]
            if step == NONE:
                continue
            head = roots[step] if node < 0 else child[node]
            found = head
            while found >= 0 and (operator[found] != step or origin[found] != state):
                found = sibling[found]
            if found < 0:
                found, size = size, size + 1
                operator[found], origin[found], child[found], sibling[found] = step, state, -1, head
                count[found] = 0.0
                if node < 0:
                    roots[step] = found
                else:
                    child[node] = found
            node = found
            if revealed[step] >= 0:
                count[node] += counts[record]
                node, state = -1, revealed[step]
        if node >= 0:
            count[node] += counts[record]
    forest = Forest(
        np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size)
    )
    path = np.empty(len(steps) + 1, np.int32)
    written = 0
    for root in roots:
        node, depth = int(root), 0
        while node >= 0 or depth > 0:
            if node < 0:
                depth -= 1
                node = sibling[path[depth]]
                continue
            forest.depth[written], forest.operator[written] = depth, operator[node]
            forest.origin[written], forest.counts[written] = origin[node], count[node]
            written += 1
            path[depth] = node
            node, depth = child[node], depth + 1
    return forest


@kernel
def first_impossible(
    operators: Operators, timetable: Timetable, records: Records, n_states: int
) -> tuple[int, int]:
    """The first record that no path of states can give, and the occasion; or -1."""
    steps = np.empty(2 * records.events.shape[1], np.int32)
    reached = np.full((2, n_states), -1, np.int64)  # stamped, so that nothing needs clearing
    stamp = 0
    for record in range(len(records.entry)):
        stamp += 1
        reached[stamp % 2, 0] = stamp
        for k in range(chain(timetable, records, record, steps)):
            if steps[k] == NONE:
                continue
            possible = False
            for i in range(operators.starts[steps[k]], operators.starts[steps[k] + 1]):
                if reached[stamp % 2, operators.rows[i]] == stamp:
                    reached[(stamp + 1) % 2, operators.columns[i]] = stamp + 1
                    possible = True
            stamp += 1
            if not possible:
                return record, timetable.entry_occasion[records.entry[record]] + k // 2
        stamp += 1
    return -1, -1
