"""Linear algebra modulo the prime."""

from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from multievent.kernels import residues, sieve
from multievent.kernels.modular import PRIME

_LARGEST_TERM = 10**5


class NullSpace:
    """The directions that no row so far can see. It starts as all that keep to the `covered` columns."""

    def __init__(self, covered: np.ndarray, generator: np.random.Generator) -> None:
        self._columns, self._generator = np.flatnonzero(covered), generator
        self._vectors = np.zeros((len(self._columns) + 1, len(covered)), np.int64)
        self._vectors[1 + np.arange(len(self._columns)), self._columns] = 1
        self._vectors[0, self._columns] = generator.integers(1, PRIME, len(self._columns))

    @property
    def dimension(self) -> int:
        return len(self._vectors) - 1

    @property
    def basis(self) -> np.ndarray:
        return self._vectors[1:]

    @property
    def direction(self) -> np.ndarray:
        """A random member. Whatever is orthogonal to it is so to all, but for a chance of one in the prime."""
        return self._vectors[0]

    def add(self, row: np.ndarray) -> bool:
        """Whether the row was independent of those before."""
        if narrowed := sieve.narrow(self._vectors, row):
            self._vectors = self._vectors[:-1]
        return narrowed

    def start_with(self, rows: np.ndarray) -> None:
        """Many dense rows at once, in place of any before."""
        kernel = null_vectors(rows[:, self._columns])
        self._vectors = np.zeros((len(kernel) + 1, rows.shape[1]), np.int64)
        self._vectors[1:, self._columns] = kernel
        i, j = np.nonzero(self.basis)
        weights = self._generator.integers(1, PRIME, len(kernel))
        residues.multiply(j.copy(), i.copy(), self.basis[i, j], weights, self._vectors[0])

    def compact(self) -> None:
        self._vectors = self._vectors.copy()


def _in_flint(matrix: np.ndarray) -> Any:
    from flint import nmod_mat

    return nmod_mat(len(matrix), matrix.shape[1], matrix.ravel().tolist(), PRIME)


def null_vectors(matrix: np.ndarray) -> np.ndarray:
    """As rows. Each writes one column in terms of the independent columns before it."""
    kernel, nullity = _in_flint(matrix).nullspace()
    width = matrix.shape[1]
    vectors = [[int(kernel[j, k]) for j in range(width)] for k in range(nullity)]
    return np.array(vectors, np.int64).reshape(nullity, width)


def echelon(matrix: np.ndarray) -> np.ndarray:
    """The rows of the reduced form that are not zero."""
    reduced, rank = _in_flint(matrix).rref()
    entries = reduced.entries()[: rank * matrix.shape[1]]
    return np.array(list(map(int, entries)), np.int64).reshape(rank, matrix.shape[1])


@lru_cache(maxsize=4096)
def small_fraction(residue: int) -> Fraction | None:
    """The fraction that has this residue, if one is too small to be a coincidence."""
    previous, remainder, before, divisor = PRIME, residue, 0, 1
    while remainder > _LARGEST_TERM:
        quotient = previous // remainder
        previous, remainder = remainder, previous - quotient * remainder
        before, divisor = divisor, before - quotient * divisor
    return Fraction(remainder, divisor) if abs(divisor) <= _LARGEST_TERM else None
