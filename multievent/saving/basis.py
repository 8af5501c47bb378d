"""What the free numbers of a saved result mean, and their conversion to those of this release."""

from typing import Any

import numpy as np
from scipy import sparse

from multievent.compiler.problem import Problem
from multievent.definition.constraints import level_key
from multievent.errors import ModelError
from multievent.inference.optimise import Optimum


def basis_fields(problem: Problem) -> dict[str, Any]:
    """A name for each coefficient and each level of a shared effect, and the matrix that gives them."""
    coefficients, matrix = problem.free.user_scale()
    levels = [
        [block.effect.family, list(block.effect.grouping), [level_key(part) for part in level]]
        for block in problem.free.effects
        for level in block.levels
    ]
    entries = matrix.tocoo()
    return {
        "coefficients": [list(name) for name in coefficients],
        "effects": levels,
        "first_reading": sorted(problem.constraints.first_reading),
        "rows": entries.row.astype(np.int64),
        "columns": entries.col.astype(np.int64),
        "entries": entries.data,
    }


class Conversion:
    """From the free numbers of a saved basis to a problem's. Where the two agree, no digit changes."""

    def __init__(self, saved: dict[str, Any], problem: Problem) -> None:
        (old_names, old), (names, new) = _square(saved), _square(basis_fields(problem))
        if sorted(old_names) != sorted(names):
            raise ModelError("the model now has other coefficients")
        self._size, self._maps = len(names), None
        if old_names != names or (old != new).nnz:
            place = {name: k for k, name in enumerate(old_names)}
            before, after = old.toarray()[[place[name] for name in names]], new.toarray()
            self._maps = _solved(after, before), _solved(before, after)

    def free(self, numbers: np.ndarray) -> np.ndarray:
        """For one point, or an array of them along its last axis."""
        if numbers.shape[-1:] != (self._size,):
            raise ModelError("the saved numbers do not fit the model")
        if self._maps is None:
            return np.array(numbers, float)
        return (self._maps[0] @ numbers.reshape(-1, self._size).T).T.reshape(numbers.shape)

    def optimum(self, saved: Optimum) -> Optimum:
        converted = saved._replace(free=self.free(saved.free))
        if self._maps is None:
            return converted
        forward, back = self._maps
        return converted._replace(hessian=back.T @ saved.hessian @ back, held=abs(forward) @ saved.held > 0)


def _square(fields: dict[str, Any]) -> tuple[list[str], sparse.csr_array]:
    n, entries = len(fields["coefficients"]), (fields["entries"], (fields["rows"], fields["columns"]))
    blocks = [sparse.coo_array(entries, shape=(n, n)), sparse.eye_array(len(fields["effects"]))]
    names = [repr(name) for name in (*fields["coefficients"], *fields["effects"])]
    return names, sparse.csr_array(sparse.block_diag(blocks))


def _solved(matrix: np.ndarray, right: np.ndarray) -> sparse.csr_array:
    """Without what is only rounding, so that a NaN of the Hessian spreads no further than it must."""
    scales = np.abs(matrix).max(axis=1, keepdims=True)
    solution = np.linalg.solve(matrix / scales, right / scales)
    return sparse.csr_array(np.where(np.abs(solution) > 1e-12, solution, 0))
