"""The extra terms' share of a rank: what they tell along the directions that the histories leave open.

They tell no more than their cores. That they tell as much is proved for each independent set of cores that is
- one function of the parameters, on which the terms do depend; or
- made of functions at which their own pieces have a maximum, as a count has, and the cells of multinomials.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from multievent.compiler.likelihood import Likelihood
from multievent.compiler.terms import BoundTerm
from multievent.identifiability.nullspace import echelon
from multievent.identifiability.point import Point
from multievent.identifiability.probes import Probe, Shares
from multievent.identifiability.sparse import connected_columns
from multievent.identifiability.tracing import Anatomy, Core, Piece, bare_cores, residue_slopes
from multievent.kernels.modular import PRIME

_N_RANDOM_DIRECTIONS = 3
_NEAR, _SPREADS = 4, np.concatenate([np.full(4, 0.3), np.geomspace(0.1, 12, 120), np.geomspace(12, 1e6, 40)])
_MARGIN = 1e-7


class _Part(NamedTuple):
    """A piece of a term, with those of its cores that the histories leave open. A declared one has no piece."""

    name: str
    moving: list[Core]
    piece: Piece | None


def shares_of(point: Point, open_directions: np.ndarray) -> Shares:
    with np.errstate(all="ignore"):
        return _Examiner(point, open_directions).shares()


class _Examiner:
    def __init__(self, point: Point, open_directions: np.ndarray) -> None:
        self._problem, run = point.problem, point.likelihood
        self._terms = [term.renumbered(self._problem.program.index) for term in self._problem.terms]
        slots = np.unique(np.concatenate([term.slots for term in self._terms]))
        anywhere = point.generator.integers(1, PRIME, (_N_RANDOM_DIRECTIONS, point.size))
        rows = []
        for direction in (*anywhere, *open_directions):
            run.push(direction)
            rows.append(run.state.tangents[slots])
        self._residues = run.state.values
        self._by_slot = dict(zip(slots.tolist(), np.array(rows).T.astype(object), strict=True))
        self._by_core: dict[Core, np.ndarray] = {}
        self._samples: dict[int, np.ndarray] = {}

    def shares(self) -> Shares:
        parts, idle, doubted, declared = list[_Part](), list[Core](), list[str](), list[str]()
        for term in self._terms:
            if not any(self._by_slot[slot][_N_RANDOM_DIRECTIONS:].any() for slot in term.slots.tolist()):
                continue
            anatomy, name = (
                Anatomy(term, self._problem.program, [*map(self._sample, range(_NEAR))]),
                term.term.name,
            )
            own = [_Part(name, [*filter(self._moves, piece.cores)], piece) for piece in anatomy.pieces]
            unread = [] if anatomy.is_traced else self._unread(own[0])
            own = [part._replace(moving=[core for core in part.moving if core not in unread]) for part in own]
            cores, informed = [core for part in own for core in part.moving], bare_cores(term.informed)
            if self._rank([*informed, *cores]) > self._rank(informed):
                kept = [*self._within(cores, informed), *self._within(informed, cores)]
                parts += [_Part(name, [core], None) for core in kept if self._moves(core)]
                declared.append(_declaration(term))
                doubted += [name] * (self._rank(kept) > 1)
                continue
            parts += [part for part in own if part.moving]
            if self._rank([*cores, *unread]) > self._rank(cores):  # only trials suggest that they are unread
                idle += unread
                doubted.append(name)
        for members in self._independent_sets(parts):
            doubted += [] if self._is_proved(members) else [part.name for part in members]
        probes = [
            Probe(None, core=core) for core in (*(core for part in parts for core in part.moving), *idle)
        ]
        return Shares(tuple(probes), tuple(dict.fromkeys(doubted)), tuple(dict.fromkeys(declared)))

    def _tangent(self, core: Core) -> np.ndarray:
        """Along some random directions, and then along the open ones."""
        if core not in self._by_core:
            slopes = residue_slopes(core, self._residues)
            total = sum((slope * self._by_slot[slot] for slot, slope in slopes.items()), self._no_tangent)
            self._by_core[core] = (total % PRIME).astype(np.int64)
        return self._by_core[core]

    @cached_property
    def _no_tangent(self) -> np.ndarray:
        return 0 * next(iter(self._by_slot.values()))

    def _open(self, cores: Iterable[Core]) -> np.ndarray:
        """[core, open direction]"""
        rows = np.array([self._tangent(core) for core in cores], np.int64).reshape(-1, len(self._no_tangent))
        return rows[:, _N_RANDOM_DIRECTIONS:]

    def _moves(self, core: Core) -> bool:
        return bool(self._open([core]).any())

    def _rank(self, cores: Sequence[Core]) -> int:
        return len(echelon(self._open(cores))) if cores else 0

    def _within(self, cores: Sequence[Core], others: Sequence[Core]) -> list[Core]:
        rank = self._rank(others)
        return [core for core in cores if self._rank([*others, core]) == rank]

    def _function(self, core: Core) -> tuple[int, ...]:
        """Equal for cores that are functions of one another."""
        first, *others = self._tangent(core)[:_N_RANDOM_DIRECTIONS].tolist()
        return tuple(other * pow(first, -1, PRIME) % PRIME for other in others)

    def _independent_sets(self, parts: list[_Part]) -> list[list[_Part]]:
        owners = np.array([k for k, part in enumerate(parts) for _ in part.moving], int)
        number = np.arange(len(parts))
        cores = [core for part in parts for core in part.moving]
        for columns in connected_columns(self._open(cores).T) if cores else ():
            number[np.isin(number, number[owners[columns]])] = number[owners[columns[0]]]
        return [[parts[k] for k in np.flatnonzero(number == own)] for own in np.unique(number)]

    def _is_proved(self, parts: list[_Part]) -> bool:
        by_function: dict[tuple[int, ...], list[tuple[Core, Piece]]] = {}
        for _, moving, piece in parts:
            if piece is not None:
                if len(set(map(self._function, moving))) > 1:
                    return False
                by_function.setdefault(self._function(moving[0]), []).append((moving[0], piece))
        if len(by_function) == 1 and all(part.piece is not None for part in parts):
            return self._varies(parts)
        sloping = [piece for same in by_function.values() if not self._peaks(same) for _, piece in same]
        cells = [piece.cell for piece in sloping if piece.cell is not None]
        return len(cells) == len(sloping) and not (self._open(cells).astype(object).sum(axis=0) % PRIME).any()

    def _sample(self, number: int) -> np.ndarray:
        """The program's values at a real point: near the centre at first, then ever further out."""
        if number not in self._samples:
            problem, generator = self._problem, np.random.default_rng(number)
            centre, (low, high) = problem.free.centre, problem.free.bounds
            shift = generator.normal(0, _SPREADS[number], problem.size)
            room = np.where(shift > 0, high - centre, centre - low)
            free = centre + np.where(np.isfinite(room), np.tanh(shift / 2) * room, shift)
            self._samples[number] = Likelihood(problem.program, problem.inputs, problem.checked, []).values(
                free
            )[0]
        return self._samples[number]

    def _moved(self, slots: Iterable[int], number: int) -> np.ndarray:
        """The first sample, with some slots from another."""
        values, chosen = self._sample(0).copy(), list(slots)
        values[chosen] = self._sample(number)[chosen]
        return values

    def _unread(self, part: _Part) -> list[Core]:
        assert part.piece is not None
        height = part.piece.height
        before = height(self._sample(0))
        return [
            core
            for core in part.moving
            if np.isfinite(before)
            and all(height(self._moved(core.quantities, k)) == before for k in range(1, _NEAR))
        ]

    def _varies(self, parts: list[_Part]) -> bool:
        """Whether the pieces' sum changes with their moving cores, while the others keep still."""
        pieces = [part.piece for part in parts if part.piece is not None]
        slots = {slot for part in parts for core in part.moving for slot in core.quantities}
        if any(core.quantities & slots for piece in pieces for core in piece.cores if not self._moves(core)):
            return False
        heights = np.array([[piece.height(self._moved(slots, k)) for piece in pieces] for k in range(_NEAR)])
        heights = heights[np.isfinite(heights).all(axis=1)]
        return bool(len(heights) and np.ptp(heights.sum(axis=1)) > _MARGIN * np.abs(heights).max())

    def _peaks(self, same: list[tuple[Core, Piece]]) -> bool:
        """Whether the pieces in one function of the parameters are higher at some value of it than on either side."""
        if any(
            not self._moves(core) and self._tangent(core).any() for _, piece in same for core in piece.cores
        ):
            return False
        points = []
        for values in map(self._sample, range(len(_SPREADS))):
            level = same[0][0].at(values.__getitem__, np.float64)[0]
            points.append((level, sum(piece.height(values) for _, piece in same)))
        heights = [height for _, height in sorted(point for point in points if np.isfinite(point).all())]
        return bool(heights) and max(heights) - max(heights[0], heights[-1]) > _MARGIN * (
            1 + abs(max(heights))
        )


def _declaration(term: BoundTerm) -> str:
    told = " and ".join(term.term.informs or ())
    return f"The term {term.term.name!r} is taken to tell {f'only {told}' if told else 'nothing'}, as it declares."
