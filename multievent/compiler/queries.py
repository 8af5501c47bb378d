"""Values that a user asks for, as functions of the free numbers."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from multievent.compiler.features import Features
from multievent.compiler.levels import with_state_names
from multievent.compiler.problem import Problem
from multievent.compiler.program import Program
from multievent.definition.naming import StateNames
from multievent.kernels import tape as ops

RANGES = {"logit": (0.0, 1.0), "log": (0.0, np.inf), "identity": (-np.inf, np.inf)}


class Bounds(NamedTuple):
    """What a value cannot pass. A share of a row is one of the `whole` that the fixed cells leave."""

    low: float = -np.inf
    high: float = np.inf
    whole: float = 1.0


class Cells(NamedTuple):
    """A slot of the tape: one value or, where it reads features, one for each of some records."""

    slot: int
    features: Features | None = None
    records: np.ndarray | None = None
    bounds: Bounds = Bounds()

    @property
    def size(self) -> int:
        return 1 if self.records is None else len(self.records)


class Linearised(NamedTuple):
    values: np.ndarray
    jacobian: sparse.csr_array  # [row, free number]
    undetermined: np.ndarray  # rows that read a parameter where the study gives it no value


class Evaluator:
    """Cells, in order, at any free numbers."""

    def __init__(self, problem: Problem, cells: list[Cells]) -> None:
        self.cells, slots = cells, [part.slot for part in cells]
        self.program = Program(problem.tape, slots)
        if not self.program.fits_lanes:
            self.program = Program(problem.tape, slots, lanes=False)
        program = self.program
        self._plans: dict[int, tuple[np.ndarray, ...]] = {}
        self.inputs = problem.free.map(program.origin[program.inputs], extrapolate=True)
        self.slots = program.index[np.array(slots, int)]
        self.starts = np.cumsum([0, *(part.size for part in cells)])
        reads = (program.code == ops.FEATURE, program.code == ops.INPUT)
        self.individual, self.varies = (ops.downstream(*program.tape[:3], leaf)[self.slots] for leaf in reads)

    def values(self, free: np.ndarray) -> np.ndarray:
        values = self._shared(free)[0]
        results = np.repeat(values[self.slots], np.diff(self.starts))
        for k in np.flatnonzero(self.individual).tolist():
            results[self.starts[k] : self.starts[k + 1]] = self._run(k, values, None)[0]
        return results

    def by_inputs(self, free: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The values, and their derivatives with respect to the program's inputs."""
        values, jacobians = self._shared(free)
        inputs, results, columns, entries, widths = self.program.inputs, [], [], [], []
        for k in range(len(self.slots)):
            result, gradients, watched = self._run(k, values, jacobians)
            results.append(result)
            entries.append(gradients.ravel())
            columns.append(np.tile(watched - inputs.start, len(result)))
            widths.append(np.full(len(result), len(watched)))
        starts = np.cumsum(np.concatenate([[0], *widths]))
        matrix = (np.concatenate([[], *entries]), np.concatenate([np.zeros(0, int), *columns]), starts)
        return np.concatenate([[], *results]), sparse.csr_array(
            matrix, (len(starts) - 1, inputs.stop - inputs.start)
        )

    def for_animal(self, free: np.ndarray, features: np.ndarray) -> np.ndarray:
        """One number for each slot, given a value for each of the program's features."""
        values = self._shared(free, features)[0]
        ops.run(*self.program.tape, self.program.individual, values)
        return values[self.slots]

    def _shared(
        self, free: np.ndarray, features: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        values = self.program.blank.copy()
        values[self.program.inputs] = self.inputs.offset + self.inputs.matrix @ free
        values[self.program.features] = features
        return values, self.program.run(values)

    def _plan(self, k: int) -> tuple[np.ndarray, ...]:
        if k not in self._plans:
            program, part = self.program, self.cells[k]
            slots = program.needed(self.slots[k : k + 1])
            code = program.code[slots]
            leaves = slots[code == ops.FEATURE]
            features = np.zeros((part.size, len(leaves)))
            if part.features is not None and part.records is not None:
                for column, origin in enumerate(program.origin[leaves].tolist()):
                    features[:, column] = part.features.column(origin)[part.records]
            self._plans[k] = slots[code > ops.FEATURE], leaves, features, slots[code == ops.INPUT]
        return self._plans[k]

    def _run(self, k: int, values: np.ndarray, jacobians: list[np.ndarray] | None) -> tuple[np.ndarray, ...]:
        program, slot = self.program, int(self.slots[k])
        computed, leaves, features, watched = self._plan(k)
        watched = watched[:0] if jacobians is None else watched
        if not program.calls:
            return *ops.run_cells(*program.tape, computed, values, leaves, features, slot, watched), watched
        results, gradients = np.empty(len(features)), np.empty((len(features), len(watched)))
        for row, own in enumerate(features):
            values[leaves], adjoints = own, np.zeros(len(values))
            slopes = program.run(values) if len(leaves) else jacobians
            ops.run(*program.tape, program.individual, values)
            adjoints[slot] = 1
            if jacobians is not None and slopes is not None:
                ops.reverse(*program.tape, program.individual, values, adjoints)
                program.reverse(values, slopes, adjoints)
            results[row], gradients[row] = values[slot], adjoints[watched]
        return results, gradients, watched


@dataclass(frozen=True, eq=False)
class Query:
    """The rows of one table. Each row is a weighted sum of cells: `weights` is [row, cell]."""

    name: str
    labels: pd.DataFrame
    evaluator: Evaluator
    weights: sparse.csr_array
    link: str  # intervals are made on this scale, of the value less its floor
    range: tuple[float, float]
    floor: np.ndarray | float = 0.0
    variances: Evaluator | None = None  # from the sampling of animals, cell by cell
    conditions: pd.DataFrame | None = None  # further columns, which only restate the labels
    state_names: StateNames = StateNames()
    extrapolates: bool = False  # its rows need not be the study's own

    def __len__(self) -> int:
        return self.weights.shape[0]

    @property
    def shown(self) -> pd.DataFrame:
        """The labels as a user reads them."""
        labels = with_state_names(self.labels, self.state_names)
        return labels if self.conditions is None else labels.join(self.conditions)

    @cached_property
    def limits(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row, the least and the most that it can be, and the whole of which its link takes a share."""
        cells, weights = self.evaluator.cells, self.weights
        own = np.tile(Bounds(), (len(self), 1))
        if (np.diff(weights.indptr) == 1).all() and (weights.data == 1).all() and len(self):
            own = np.repeat([part.bounds for part in cells], [part.size for part in cells], axis=0)[
                weights.indices
            ]
        low, high = (
            np.clip(own[:, k], self.floor + self.range[0], self.floor + self.range[1]) for k in (0, 1)
        )
        return (
            low,
            high,
            np.where((self.link in ("logit", "mlogit")) & (own[:, 2] > 0), np.minimum(own[:, 2], 1), 1),
        )

    @cached_property
    def fixed(self) -> np.ndarray:
        varies = np.repeat(self.evaluator.varies, np.diff(self.evaluator.starts))
        return (abs(self.weights) @ varies.astype(float) == 0) & (self.variances is None)

    def values(self, free: np.ndarray) -> np.ndarray:
        return self.weights @ self.evaluator.values(free)

    def sampling_variance(self, free: np.ndarray) -> np.ndarray:
        return np.zeros(len(self)) if self.variances is None else self.weights @ self.variances.values(free)

    def linearise(self, free: np.ndarray) -> Linearised:
        values, slopes = self.evaluator.by_inputs(free)
        slopes, inputs = self.weights @ slopes, self.evaluator.inputs
        undetermined = np.zeros(len(self), bool)
        if inputs.undetermined.nnz:
            stray = abs(slopes @ inputs.undetermined).sum(axis=1)
            undetermined = stray > 1e-8 * (abs(slopes) @ abs(inputs.undetermined)).sum(axis=1)
            undetermined &= stray > 1e-9 * abs(slopes @ inputs.matrix).sum(axis=1)
        return Linearised(self.weights @ values, sparse.csr_array(slopes @ inputs.matrix), undetermined)
