"""All the histories that a study could give, as one network; and which parameters act on them."""

import numpy as np

from multievent.compiler.program import Program
from multievent.compiler.structure import Structure
from multievent.data.schedule import Schedule
from multievent.kernels import modular
from multievent.kernels import tape as ops
from multievent.kernels.chains import NONE, Operators
from multievent.kernels.modular import PRIME, Network

START, SINK = 0, 1


def all_histories(structure: Structure, schedule: Schedule, unseen_are_data: bool) -> Network:
    """Each path is one history of one entry, with its probability, denominator included.

    With a random weight on each edge, the network's result is a generic combination of them all.
    """
    timetable = structure.timetable
    moves, tables, emissions = (
        timetable.moves.tolist(),
        timetable.tables.tolist(),
        timetable.emissions.tolist(),
    )
    after, edges = timetable.event_after.tolist(), []
    n_vectors = 2
    # For each track and occasion: the animals seen so far, by the observation model that applies next.
    seen: dict[tuple[int, int], dict[int, int]] = {}

    def step(source: int, operator: int, target: int | None = None) -> int:
        nonlocal n_vectors
        if target is None:
            target, n_vectors = n_vectors, n_vectors + 1
        edges.append((source, target, operator))
        return target

    def arrive(source: int, operator: int, track: int, occasion: int, event: int) -> None:
        vectors = seen.setdefault((track, occasion), {})
        vectors[after[event]] = step(source, operator, vectors.get(after[event]))

    for number, entry in enumerate(structure.entries):
        unseen = step(step(START, entry.reciprocal), int(timetable.entry_opening[number]))
        for t, looked in enumerate(entry.sampled.tolist(), start=entry.occasion):
            track = int(structure.tracks[entry.stratum, schedule.period_of[t]])
            if t > entry.occasion:
                unseen = step(unseen, moves[track][t])
            if looked:
                by_event = emissions[
                    tables[track][t] if t > entry.occasion else timetable.entry_table[number]
                ][after[0]]
                for event in range(1, len(by_event)) if entry.first_event is None else [entry.first_event]:
                    arrive(unseen, by_event[event], track, t, event)
                unseen = step(unseen, by_event[0])
        if unseen_are_data:
            step(unseen, NONE, SINK)
    for track, contexts in enumerate(structure.contexts):
        sampled = structure.sampled[structure.track_stratum[track]].tolist()
        for t in range(contexts[0].occasion + 1, schedule.n_occasions):
            for model, vector in seen.get((track, t - 1), {}).items():
                moved = step(vector, moves[track][t])
                for event, emission in enumerate(
                    emissions[tables[track][t]][model] if sampled[t] else [NONE]
                ):
                    arrive(moved, emission, track, t, event)
        for vector in seen.get((track, schedule.n_occasions - 1), {}).values():
            step(vector, NONE, SINK)
    source, target, operator = (np.ascontiguousarray(column) for column in np.array(edges, np.int32).T)
    return Network(source, target, operator, n_vectors)


def residue(number: object) -> int:
    return number.numerator * pow(number.denominator, -1, PRIME) % PRIME  # type: ignore[attr-defined]


def acting_slots(
    program: Program, passes: list[tuple[Operators, Network, int]], read: np.ndarray
) -> np.ndarray:
    """Which slots change the probability of some history, or a slot in `read`.

    The test is exact arithmetic at a random point, so it sees through cancellations such as F + (1 - F).
    Functions that are not rational count as unrelated to one another, which can only keep a slot in.
    """
    generator = np.random.default_rng(0)
    values = generator.integers(1, PRIME, len(program.code))
    partials = generator.integers(1, PRIME, (len(program.code), 2))
    values[: len(program.constants)] = [residue(constant) for constant in program.constants]
    modular.run(program.code, program.left, program.right, values, partials)
    adjoints = np.zeros(len(values), np.int64)
    adjoints[read] = generator.integers(1, PRIME, len(read))
    for operators, network, n_states in passes:
        weights = generator.integers(1, PRIME, len(network.source))
        modular.forward_backward(operators, network, weights, values, adjoints, n_states)
    modular.reverse(program.code, program.left, program.right, partials, adjoints)
    return adjoints != 0


def selecting_slots(program: Program, denominators: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """Which slots bear on how the chance of being caught differs by the individual effects at `nodes`.

    They decide which effects the animals in the data have, so they act even where they cancel for each animal.
    """
    generator, size = np.random.default_rng(0), len(program.code)
    own = ops.downstream(program.code, program.left, program.right, np.isin(np.arange(size), nodes))
    denominators = np.unique(denominators[own[denominators]]).tolist()
    shares, slopes = generator.integers(1, PRIME, len(denominators)).tolist(), []
    values, partials = generator.integers(1, PRIME, size), generator.integers(1, PRIME, (size, 2))
    values[: len(program.constants)] = [residue(constant) for constant in program.constants]
    for _ in range(
        2
    ):  # the gradient of the log denominators, for two animals that differ only in their effects
        values[own], partials[own] = (generator.integers(1, PRIME, x[own].shape) for x in (values, partials))
        modular.run(program.code, program.left, program.right, values, partials)
        adjoints = np.zeros(size, np.int64)
        for slot, share in zip(denominators, shares, strict=True):
            adjoints[slot] = share * pow(int(values[slot]), PRIME - 2, PRIME) % PRIME
        modular.reverse(program.code, program.left, program.right, partials, adjoints)
        slopes.append(adjoints)
    return slopes[0] != slopes[1]
