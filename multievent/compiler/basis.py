"""A family's coefficients: which columns are kept, and the scaled form in which they are estimated.

Inside, the free numbers are the linear predictor at as many rows of the design as there are columns,
chosen far apart. They do not depend on a covariate's units, and all have the size of a logit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

_ALIASED = 1e-10


@dataclass(frozen=True, eq=False)
class Basis:
    kept: np.ndarray  # of the formula's columns
    to_coefficients: np.ndarray  # [kept column, free number]
    pivots: np.ndarray  # the rows of the design whose predictors are the free numbers
    aliases: np.ndarray  # [kept column, column]: every column in terms of the kept ones
    scales: np.ndarray  # the size of each column


def basis_of(design: np.ndarray) -> Basis:
    """Drops empty columns, and those that repeat earlier ones, as R does."""
    scales = np.abs(design).max(axis=0, initial=0)
    if design.size == 0 or np.count_nonzero(design, axis=1).max() <= 1:
        kept = np.flatnonzero(scales)
        pivots = np.abs(design[:, kept]).argmax(axis=0) if len(kept) else kept
        aliases = np.zeros((len(kept), design.shape[1]))
        aliases[np.arange(len(kept)), kept] = 1
        return Basis(kept, np.diag(1 / design[pivots, kept]), pivots, aliases, scales)
    kept, orthonormal = _independent_columns(design)
    pivots = np.arange(len(kept)) if len(kept) == len(design) else spanning_rows(orthonormal.T)
    inverse = linalg.inv(design[np.ix_(pivots, kept)] / scales[kept]) / scales[kept, None]
    return Basis(kept, inverse, pivots, inverse @ design[pivots], scales)


def spanning_rows(matrix: np.ndarray) -> np.ndarray:
    """As many rows as the matrix has columns, or all, chosen to be far apart."""
    order = linalg.qr(matrix.T, mode="r", pivoting=True, check_finite=False)[1]
    return np.sort(order[: matrix.shape[1]])


def _independent_columns(design: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    orthonormal = np.empty((min(design.shape), len(design)))
    kept: list[int] = []
    for number, column in enumerate(np.ascontiguousarray(design.T)):
        size = np.linalg.norm(column)
        if size == 0 or len(kept) == len(design):
            continue
        rest, earlier = column / size, orthonormal[: len(kept)]
        for _ in range(2):  # once more restores the digits lost to cancellation
            rest = rest - (earlier @ rest) @ earlier
        if (size := np.linalg.norm(rest)) > _ALIASED:
            orthonormal[len(kept)] = rest / size
            kept.append(number)
    return np.array(kept, int), orthonormal[: len(kept)]
