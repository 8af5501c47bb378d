"""Swaps of state labels that some other parameter values undo, so that the likelihood has a mirror image."""

import itertools
from collections.abc import Iterator

import numpy as np

from multievent.compiler.problem import Problem
from multievent.compiler.queries import Cells, Evaluator
from multievent.compiler.source import Source
from multievent.compiler.tape import ZERO
from multievent.kernels.chains import NONE

MOST_COEFFICIENTS = 400
_MOST_CANDIDATES, _MOST_SOLVED = 300, 20
_TOLERANCE = 1e-8
Swap = tuple[tuple[str, str], ...]
Matrix = dict[tuple[int, int], int]


def label_swaps(problem: Problem) -> list[Swap] | None:
    """Each swap is some pairs of states, exchanged together. None if the model is too large to try."""
    found: list[Swap] = []
    matrices = {source: _matrices(source) for source in problem.sources}
    candidates = dict.fromkeys(
        swap
        for s in problem.sources
        for swap in itertools.islice(_candidates(s, matrices[s]), _MOST_CANDIDATES)
    )
    matched = [(swap, pairs) for swap in candidates if (pairs := _paired_slots(problem, matrices, swap))]
    if matched and problem.size > MOST_COEFFICIENTS:
        return None
    for swap, pairs in sorted(matched, key=lambda item: len(item[0]))[:_MOST_SOLVED]:
        follows = set(swap) <= {pair for earlier in found for pair in earlier}
        if not follows and _can_be_undone(problem, pairs):
            found.append(swap)
    return found


def _matrices(source: Source) -> list[Matrix]:
    """Row -1 stands for the start of a history. Individual random effects are set to zero."""
    timetable, (starts, *parts) = source.structure.timetable, source.structure.operators
    rows, columns, slots = (part.tolist() for part in parts)

    def matrix(number: int, opening: bool) -> Matrix:
        cells = range(starts[number], starts[number + 1])
        return {(-1 if opening else rows[i], columns[i]): slots[i] for i in cells}

    square = np.union1d(timetable.moves, timetable.emissions[1:])
    return [matrix(k, False) for k in square[square != NONE]] + [
        matrix(k, True) for k in np.unique(timetable.entry_opening)
    ]


def _candidates(source: Source, matrices: list[Matrix]) -> Iterator[Swap]:
    """Only states that stand equally often in each matrix can change places."""
    owner, states = source.structure.owner.tolist(), source.definition.states
    profiles: list[list[tuple[int, int]]] = [[] for _ in states]
    for number, matrix in enumerate(matrices):
        for side, state in (
            (side, state) for cell in matrix for side, state in enumerate(cell) if state >= 0
        ):
            profiles[owner[state]].append((number, side))
    kinds = [(owner.count(k), sorted(profile)) for k, profile in enumerate(profiles)]

    def pairings(left: list[int]) -> Iterator[Swap]:
        if not left:
            yield ()
            return
        first, *others = left
        for partner in (k for k in others if kinds[k] == kinds[first]):
            for rest in pairings([k for k in others if k != partner]):
                yield ((states[first], states[partner]), *rest)
        yield from pairings(others)

    alike = [k for k, kind in enumerate(kinds) if profiles[k] and kinds.count(kind) > 1]
    return (swap for swap in pairings(alike[:200]) if swap)


def _paired_slots(
    problem: Problem, matrices: dict[Source, list[Matrix]], swap: Swap
) -> dict[tuple[int, int], Source]:
    """Each cell's slot with that of its mirror image; empty if the zeros and fixed values are not symmetric."""
    constants, pairs = problem.tape.constants, {}
    for source, own in matrices.items():
        states, owner = source.definition.states, source.structure.owner
        image = np.append(np.arange(len(owner)), -1)
        for names in (names for names in swap if set(names) <= set(states)):
            one, other = (np.flatnonzero(owner == states.index(name)) for name in names)
            if len(one) != len(other):
                return {}
            image[one], image[other] = other, one
        mirror = image.tolist()
        for matrix in own:
            for (row, column), slot in matrix.items():
                twin = matrix.get((mirror[row], mirror[column]), ZERO)
                if not (problem.acts(slot) or problem.acts(twin)):
                    continue
                if slot != twin and (slot in constants or twin in constants):
                    return {}
                pairs[slot, twin] = source
    pairs |= {(slot, slot): problem.sources[0] for term in problem.terms for slot in term.slots.tolist()}
    return pairs if any(slot != twin for slot, twin in pairs) else {}


def _can_be_undone(problem: Problem, pairs: dict[tuple[int, int], Source]) -> bool:
    """Whether, from a point of no special kind, another gives each cell the value of its mirror image."""
    from scipy.optimize import least_squares

    own, mirrored = (Evaluator(problem, [_cells(p[side], s) for p, s in pairs.items()]) for side in range(2))
    centre = problem.free.centre
    start = centre + np.random.default_rng(0).uniform(-0.3, 0, problem.size)
    target = mirrored.values(start)
    if not np.isfinite(target).all() or np.abs(own.values(start) - target).max() < _TOLERANCE:
        return False
    result = least_squares(
        lambda free: own.values(free) - target,
        start,
        lambda free: (own.by_inputs(free)[1] @ own.inputs.matrix).toarray(),
        max_nfev=40,
        gtol=1e-13,
    )
    return bool(np.abs(result.fun).max() < _TOLERANCE)


def _cells(slot: int, source: Source) -> Cells:
    if not source.features.leaves and not source.features.nodes:
        return Cells(slot)
    return Cells(slot, _Imagined(), np.arange(3))  # type: ignore[arg-type]


class _Imagined:
    """The features of three animals, small so that no link saturates, whatever the covariate's units."""

    def column(self, slot: int) -> np.ndarray:
        return np.random.default_rng(slot).uniform(-0.01, 0.01, 3)
