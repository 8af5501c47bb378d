"""The free numbers of a problem, and the linear map from them to the tape's inputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from multievent import limits
from multievent.compiler.basis import Basis, basis_of
from multievent.compiler.formulas.aliases import Aliases, aliases_of
from multievent.compiler.links import to_link
from multievent.compiler.predictors import Predictor, RandomEffect, Row, Specification
from multievent.errors import DataError, FormulaError, ValuesError, nearest

_NEUTRAL = {"probability": 0.5, "positive": 1.0, "real": 0.0}
_NEGLIGIBLE_SHARE, _ROUNDING = 1e-9, 1e-13


@dataclass(frozen=True, eq=False)
class Block:
    """A family's part of the free numbers."""

    specification: Specification
    span: slice
    basis: Basis
    parts: dict[int, np.ndarray]  # the context part of the design, by the first input of each acting row
    design: np.ndarray  # acting rows, at a few animals that span the features; all of the formula's columns

    @property
    def names(self) -> list[str]:
        return [self.specification.columns.names[column] for column in self.basis.kept]

    @cached_property
    def sizes(self) -> np.ndarray:
        """Of each column's context part."""
        return reduce(np.maximum, map(np.abs, self.parts.values()))

    @cached_property
    def aliases(self) -> Aliases:
        return aliases_of(self.specification.columns, self.basis)

    @property
    def centre(self) -> float:
        return neutral_input(self.specification)

    @property
    def bounds(self) -> tuple[float, float]:
        """Finite where a link can leave the family's range."""
        low, high = to_link(self.specification.link, np.array(self.specification.family.range))
        return float(low), float(high)

    def rows_for(self, parts: np.ndarray) -> np.ndarray:
        """From context parts, the design of each of their inputs in turn."""
        columns = self.specification.columns
        selector = columns.product_of == np.arange(len(columns.products))[:, None]
        return (parts[:, None, :] * selector).reshape(len(parts) * len(selector), parts.shape[1])


class EffectBlock(NamedTuple):
    """The standard normals of a shared random effect."""

    effect: RandomEffect
    span: slice
    levels: list[tuple[object, ...]]


class InputMap(NamedTuple):
    """inputs = offset + matrix @ free. An output with a slope along `undetermined` has no value."""

    offset: np.ndarray
    matrix: sparse.csr_array
    undetermined: sparse.csr_array


def neutral_input(specification: Specification) -> float:
    """Stands in where a parameter does not act."""
    value = _NEUTRAL[specification.family.domain]
    if specification.given is None:
        return float(to_link(specification.link, np.array(value)))
    return value


class FreeNumbers:
    """The free numbers: each family's block, then the standard normals of shared random effects."""

    def __init__(
        self,
        specifications: Sequence[Specification],
        acts: Callable[[int], bool],
        spanning_features: Callable[[Predictor], np.ndarray],
        in_simplex: set[str],
    ) -> None:
        self._specifications, self._in_simplex = specifications, in_simplex
        self.blocks: dict[str, Block] = {}
        self._given: dict[int, float] = {}
        self.size = 0
        for specification in specifications:
            acting = [predictor for predictor in specification.predictors.values() if acts(predictor.slot)]
            if specification.given is not None:
                rows = list(specification.rows.values())
                needed = [acts(row.inputs[0]) for row in rows]
                values = specification.given.values([row.values for row in rows], needed)
                self._given |= {row.inputs[0]: x for row, x in zip(rows, values, strict=True) if x == x}
            elif acting:
                block = self.blocks[specification.family.name] = self._block(
                    specification, acting, spanning_features
                )
                self.size = block.span.stop
                limits.require_within(
                    self.size, limits.COEFFICIENTS, "coefficients", "Simplify the formulas."
                )
        self.n_fixed_effects = self.size
        self.effects: list[EffectBlock] = []
        self._normals: dict[int, int] = {}
        for effect in (
            e for specification in specifications for e in specification.effects if not e.individual
        ):
            levels = [level for level, slot in effect.levels.items() if acts(slot)]
            self._normals |= {effect.levels[level]: self.size + k for k, level in enumerate(levels)}
            self.effects.append(EffectBlock(effect, slice(self.size, self.size + len(levels)), levels))
            self.size += len(levels)

    @property
    def centre(self) -> np.ndarray:
        return self._by_block(lambda block: block.centre, 0.0)

    @property
    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self._by_block(lambda b: b.bounds[0], -np.inf), self._by_block(lambda b: b.bounds[1], np.inf)

    @property
    def absorbed(self) -> np.ndarray:
        """The coefficients that hold the effect of a dropped column too, and so mean nothing on their own."""
        blocks = (block for block in self.blocks.values() if block.span.stop > block.span.start)
        return np.concatenate(
            [np.zeros(0, bool), *(np.isin(b.basis.kept, b.aliases.absorbed) for b in blocks)]
        )

    def user_scale(self) -> tuple[list[tuple[str, str]], sparse.csr_array]:
        """The family and column of each coefficient, and the matrix that gives them from the free numbers."""
        blocks = [(name, block) for name, block in self.blocks.items() if block.span.stop > block.span.start]
        matrices = [sparse.csr_array(_tidied(block.basis.to_coefficients)) for _, block in blocks]
        matrix = sparse.block_diag(
            [*matrices, sparse.csr_array((0, self.size - self.n_fixed_effects))], "csr"
        )
        return [(name, column) for name, block in blocks for column in block.names], sparse.csr_array(matrix)

    def map(self, inputs: np.ndarray, extrapolate: bool) -> InputMap:
        """For these inputs of the tape. Rows where a family does not act are neutral, unless `extrapolate`."""
        place = {slot: k for k, slot in enumerate(inputs.tolist())}
        offset = np.zeros(len(place))
        linear, unknown = _Triplets(), _Triplets()
        for specification in self._specifications:
            rows = [row for row in specification.rows.values() if any(slot in place for slot in row.inputs)]
            block = self.blocks.get(specification.family.name)
            determined = {} if block is None else self._parts(block, rows, extrapolate)
            for row in rows:
                if (first := row.inputs[0]) in self._given:
                    offset[place[first]] = self._given[first]
                elif first not in determined:
                    small = specification.given is not None and specification.family.name in self._in_simplex
                    offset[place[first]] = _NEGLIGIBLE_SHARE if small else neutral_input(specification)
                    unknown.add(np.array([place[first]]), unknown.width, np.ones((1, 1)))
            if block is not None and determined:
                slots = [slot for row in rows if row.inputs[0] in determined for slot in row.inputs]
                places, design = (
                    np.array([place[s] for s in slots]),
                    block.rows_for(np.array([*determined.values()])),
                )
                self._map_block(block, places, design, offset, linear, unknown if extrapolate else None)
        for slot in place.keys() & self._normals.keys():
            linear.add(np.array([place[slot]]), self._normals[slot], np.ones((1, 1)))
        return InputMap(
            offset, linear.matrix(len(place), self.size), unknown.matrix(len(place), unknown.width)
        )

    def design(self, inputs: np.ndarray) -> tuple[np.ndarray, sparse.coo_array]:
        """These inputs as an offset plus a matrix times independent numbers: the formulas' own columns, and one more
        for each input that no formula gives."""
        place = {slot: k for k, slot in enumerate(inputs.tolist())}
        offset, matrix, done = np.zeros(len(place)), _Triplets(), place.keys() & self._given.keys()
        offset[[place[slot] for slot in done]] = [self._given[slot] for slot in done]
        for block in self.blocks.values():
            rows = [row for row in block.specification.rows.values() if row.inputs[0] in place]
            if parts := self._parts(block, rows, extrapolate=True):
                slots = [slot for row in rows if row.inputs[0] in parts for slot in row.inputs]
                places, design = (
                    np.array([place[s] for s in slots]),
                    block.rows_for(np.array([*parts.values()])),
                )
                if (given := block.specification.coefficients) is not None:
                    offset[places] = design @ given_coefficients(block, given)
                else:  # as cos(pi / 2) is 0
                    matrix.add(places, matrix.width, design * (np.abs(design) > _ROUNDING * block.sizes))
                done |= set(slots)
        for slot in sorted(place.keys() - done):
            matrix.add(np.array([place[slot]]), matrix.width, np.ones((1, 1)))
        return offset, matrix.matrix(len(place), matrix.width).tocoo()

    def _map_block(
        self,
        block: Block,
        places: np.ndarray,
        design: np.ndarray,
        offset: np.ndarray,
        linear: "_Triplets",
        unknown: "_Triplets | None",
    ) -> None:
        basis = block.basis
        if block.specification.coefficients is not None:
            offset[places] = design @ given_coefficients(block, block.specification.coefficients)
            return
        kept = sparse.csr_array(design[:, basis.kept]) if design.size > 10_000 else design[:, basis.kept]
        linear.add(places, block.span.start, _tidied(kept @ basis.to_coefficients))
        if unknown is not None and len(basis.kept) < design.shape[1]:
            dropped = np.setdiff1d(np.arange(design.shape[1]), basis.kept)
            excess = design[:, dropped] - kept @ basis.aliases[:, dropped]
            excess /= np.where(basis.scales[dropped] > 0, basis.scales[dropped], 1)
            unknown.add(places, unknown.width, np.where(np.abs(excess) > 1e-12, excess, 0))

    def _parts(self, block: Block, rows: list[Row], extrapolate: bool) -> dict[int, np.ndarray]:
        parts = block.parts
        if extrapolate and (new := [row for row in rows if row.inputs[0] not in parts]):
            extra = block.specification.columns.context_parts([row.values for row in new])
            parts = parts | {r.inputs[0]: x for r, x in zip(new, extra, strict=True) if np.isfinite(x).all()}
        return {row.inputs[0]: parts[row.inputs[0]] for row in rows if row.inputs[0] in parts}

    def _block(
        self,
        specification: Specification,
        acting: list[Predictor],
        spanning: Callable[[Predictor], np.ndarray],
    ) -> Block:
        columns, name = specification.columns, specification.family.name
        rows = list({predictor.row.inputs[0]: predictor.row for predictor in acting}.values())
        for row in rows:
            for variable in (variable for variable in columns.variables if row.values[variable] is None):
                raise DataError(
                    f"The covariate {variable!r} has a gap at an occasion where the formula for {name} needs it. "
                    "Give it a value at every occasion, or interval, where that parameter acts."
                )
        matrix = columns.learn([row.values for row in rows])
        if not np.isfinite(matrix).all():
            row, column = np.argwhere(~np.isfinite(matrix))[0]
            raise FormulaError(
                f"In the formula for {name}, {columns.names[column]} is not finite at {dict(rows[row].values)}. "
                "Shift or recode the variable."
            )
        parts = {row.inputs[0]: part for row, part in zip(rows, matrix, strict=True)}
        if len(columns.products) > 1:
            matrix = np.vstack([parts[p.row.inputs[0]] * spanning(p)[:, columns.product_of] for p in acting])
        basis = basis_of(matrix)
        size = 0 if specification.coefficients is not None else len(basis.kept)
        return Block(specification, slice(self.size, self.size + size), basis, parts, matrix)

    def _by_block(self, value: Callable[[Block], float], otherwise: float) -> np.ndarray:
        values = np.full(self.size, otherwise)
        for block in self.blocks.values():
            values[block.span] = value(block)
        return values


def given_coefficients(block: Block, given: dict[str, float]) -> np.ndarray:
    """One number for each of the formula's columns, from a user's mapping."""
    columns, family = block.specification.columns, block.specification.family.name
    for name in given:
        if name not in columns.names:
            raise ValuesError(
                f"{family} {columns.formula.text} has no coefficient {name!r}. {nearest(name, block.names)}"
            )
    if missing := [name for name in block.names if name not in given]:
        raise ValuesError(
            f"{family} {columns.formula.text} also needs the coefficients {', '.join(missing[:20])}."
        )
    try:
        return np.asarray_chkfinite([given.get(name, 0.0) for name in columns.names], float)
    except (TypeError, ValueError):
        raise ValuesError(f"The coefficients of {family} must be finite numbers.") from None


def _tidied(matrix: np.ndarray) -> np.ndarray:
    """Zero for what is only rounding, so that the map stays sparse."""
    size = np.abs(matrix)
    return np.where(size > _ROUNDING * size.max(axis=1, keepdims=True, initial=0), matrix, 0.0)


class _Triplets:
    def __init__(self) -> None:
        self._parts = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        self.width = 0

    def add(self, rows: np.ndarray, first_column: int, matrix: np.ndarray) -> None:
        i, j = np.nonzero(matrix)
        self._parts.append((rows[i], first_column + j, matrix[i, j]))
        self.width = max(self.width, first_column + matrix.shape[1])

    def matrix(self, height: int, width: int) -> sparse.csr_array:
        rows, columns, entries = (np.concatenate(part) for part in zip(*self._parts, strict=True))
        return sparse.csr_array((entries, (rows, columns)), shape=(height, width))
