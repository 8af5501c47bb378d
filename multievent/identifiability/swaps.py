"""Swaps of state labels that some other parameter values undo, so that the likelihood has a mirror image."""

import itertools
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from multievent.compiler.problem import Problem
from multievent.compiler.queries import Cells, Evaluator
from multievent.compiler.source import Source
from multievent.compiler.tape import ZERO
from multievent.identifiability.matching import Animals, matched, some_of
from multievent.kernels.chains import NONE

MOST_COEFFICIENTS = 400
_MOST_CANDIDATES, _MOST_SOLVED = 300, 20
_TOLERANCE = 1e-8
Swap = tuple[tuple[str, str], ...]
Relabelling = Mapping[str, str]  # for each state that changes, the one whose values it takes
Matrix = dict[tuple[int, int], int]
Pairs = dict[tuple[int, int], Source]


class Image(NamedTuple):
    """Where it is not `exact`, the formulas or the fixed values do not allow it, and this comes nearest."""

    free: np.ndarray
    exact: bool


def label_swaps(problem: Problem) -> list[Swap] | None:
    """Each swap is some pairs of states, exchanged together. None if the model is too large to try."""
    found: list[Swap] = []
    possible = _possible_swaps(problem)
    if possible and problem.size > MOST_COEFFICIENTS:
        return None
    for swap, pairs in possible[:_MOST_SOLVED]:
        follows = set(swap) <= {pair for earlier in found for pair in earlier}
        if not follows and _can_be_undone(problem, pairs):
            found.append(swap)
    return found


def alike_states(problem: Problem) -> list[Relabelling]:
    """The swaps that the zeros and the fixed values allow, whatever the formulas do."""
    found: list[Swap] = []
    for swap, _ in _possible_swaps(problem):
        if not set(swap) <= {pair for earlier in found for pair in earlier}:
            found.append(swap)
    return [_relabelling(swap) for swap in found]


def mirror_image(
    problem: Problem, free: np.ndarray, relabellings: Mapping[tuple[Source, int], Relabelling]
) -> Image:
    """The point at which the states of each source and stratum have the values that others have at `free`."""
    pairs = _paired_slots(problem, [(s, _matrices(s, k), own) for (s, k), own in relabellings.items()])
    if not pairs:
        return Image(free, False)
    animals = {s: (Animals(s.features), some_of(np.arange(len(s.stratum)), 40)) for s in problem.sources}
    own, mirrored = (
        Evaluator(problem, [animals[s][0].cells(pair[side], animals[s][1]) for pair, s in pairs.items()])
        for side in range(2)
    )
    # A link has next to no slope at an estimate on its boundary, so the search starts from within.
    start, target = problem.free.centre, mirrored.values(free)
    for block in problem.free.blocks.values():
        if block.specification.family.domain != "probability":
            start[block.span] = free[block.span]
    image = matched(own, target, start, problem.size, floor=1e-9)
    return Image(image, not (np.abs(own.values(image) - target) > 1e-6 * np.maximum(np.abs(target), 1)).any())


def _relabelling(swap: Swap) -> Relabelling:
    return dict(swap) | {other: one for one, other in swap}


def _possible_swaps(problem: Problem) -> list[tuple[Swap, Pairs]]:
    """The smallest first."""
    matrices = {source: _matrices(source) for source in problem.sources}
    candidates = dict.fromkeys(
        swap
        for s in problem.sources
        for swap in itertools.islice(_candidates(s, matrices[s]), _MOST_CANDIDATES)
    )
    paired = (
        (swap, _paired_slots(problem, [(s, own, _relabelling(swap)) for s, own in matrices.items()]))
        for swap in candidates
    )
    return sorted((item for item in paired if item[1]), key=lambda item: len(item[0]))


def _matrices(source: Source, stratum: int | None = None) -> list[Matrix]:
    """Row -1 stands for the start of a history. Individual random effects are set to zero."""
    timetable, (starts, *parts) = source.structure.timetable, source.structure.operators
    rows, columns, slots = (part.tolist() for part in parts)

    def matrix(number: int, opening: bool) -> Matrix:
        cells = range(starts[number], starts[number + 1])
        return {(-1 if opening else rows[i], columns[i]): slots[i] for i in cells}

    tracks = [stratum in (None, own) for own in source.structure.track_stratum.tolist()]
    entries = [stratum in (None, entry.stratum) for entry in source.structure.entries]
    tables = np.union1d(timetable.tables[tracks], timetable.entry_table[entries])
    square = np.union1d(timetable.moves[tracks], timetable.emissions[tables[tables > 0]])
    return [matrix(k, False) for k in square[square != NONE]] + [
        matrix(k, True) for k in np.unique(timetable.entry_opening[entries])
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
    # Among many classes the pairings are too many to reach those of one pair, which give all the others.
    single = (((states[a], states[b]),) for a, b in itertools.combinations(alike, 2) if kinds[a] == kinds[b])
    several = (swap for swap in pairings(alike[:200]) if len(swap) > 1)
    return itertools.chain(itertools.islice(single, _MOST_CANDIDATES // 2), several)


def _paired_slots(problem: Problem, parts: list[tuple[Source, list[Matrix], Relabelling]]) -> Pairs:
    """Each cell's slot with that of its mirror image; empty if the zeros and fixed values are not symmetric."""
    constants, pairs = problem.tape.constants, {}
    for source, own, relabelling in parts:
        states, owner = source.definition.states, source.structure.owner
        image = np.append(np.arange(len(owner)), -1)
        for names in (names for names in relabelling.items() if set(names) <= set(states)):
            one, other = (np.flatnonzero(owner == states.index(name)) for name in names)
            if len(one) != len(other):
                return {}
            image[one] = other
        if len(set(mirror := image.tolist())) < len(mirror):
            return {}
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


def _can_be_undone(problem: Problem, pairs: Pairs) -> bool:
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
