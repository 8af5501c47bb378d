"""What a family's design matrix offers a prior: its distinct values, its intercepts, and unit-free contrasts."""

import re
from collections import Counter
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from multievent.compiler.basis import basis_of
from multievent.compiler.coefficients import Block
from multievent.compiler.predictors import Predictor
from multievent.compiler.problem import Problem

_ROUNDING = 1e-9


class Contrast(NamedTuple):
    """`weights` apply to the coefficients. `size` is the number of contrasts of its term."""

    term: str
    weights: np.ndarray
    size: int


class FamilyDesign:
    def __init__(self, problem: Problem, block: Block) -> None:
        self.block, self.names, self._problem = block, block.names, problem
        self.specification = block.specification
        self.terms = [re.sub(r"\[[^\]]*\]", "", name) for name in self.names]

    @cached_property
    def cell_of(self) -> dict[int, int] | None:
        """For a formula with as many coefficients as values: which value each row gives, by its first input.

        The family's free numbers are then those values, on the link scale.
        """
        if len(self.specification.columns.products) > 1:
            return None
        weights = self.block.design[:, self.block.basis.kept] @ self.block.basis.to_coefficients
        cells = weights.argmax(axis=1)
        weights[np.arange(len(cells)), cells] -= 1
        return (
            None if np.abs(weights).max() > 1e-7 else dict(zip(self.block.parts, cells.tolist(), strict=True))
        )

    @cached_property
    def intercepts(self) -> list[int]:
        """The intercept, or the columns that stand for it in a formula such as `~ 0 + site`."""
        one, matrix = self._rows
        for term in dict.fromkeys(self.terms):
            columns = [k for k, own in enumerate(self.terms) if own == term]
            if np.abs(matrix[:, columns].sum(axis=1) - one).max() < _ROUNDING * np.abs(one).max():
                return columns
        return []

    @cached_property
    def shares_a_row(self) -> bool:
        """Whether the family is in a multinomial logit that is more than a plain logit."""
        members = set(self.specification.family.members)
        rows = (row for source in self._problem.sources for row in source.definition.simplexes)
        return any(member.across for member in members) or (
            self.specification.shares_logit
            and any(
                members & dict(row.weights).keys() and [row.total, *dict(row.weights).values()] != [1, 1]
                for row in rows
            )
        )

    @property
    def n_animals(self) -> float:
        return float(sum(source.roster.counts.sum() for source in self._problem.sources))

    @property
    def mean_row(self) -> np.ndarray:
        one, matrix = self._rows
        return one @ matrix

    def contrasts(self, columns: list[int]) -> list[Contrast]:
        """Each column less what the mean and the earlier ones explain, in units of its own spread.

        Where the columns hold all the intercepts there is one contrast fewer, which leaves room for the mean.
        """
        one, matrix = self._rows
        centred = bool(self.intercepts)
        spare = self.intercepts[:1] if set(self.intercepts) <= set(columns) else []
        used = [k for k in columns if k not in spare]
        if not used:
            return []
        stacked = np.column_stack([one] * centred + [matrix[:, used]])
        directions = linalg.qr(stacked, mode="economic")[0][:, int(centred) :]
        weights = np.zeros((len(used), matrix.shape[1]))
        weights[:, columns] = directions.T @ matrix[:, columns]
        sizes = Counter(self.terms[k] for k in used)
        return [
            Contrast(self.terms[k], row, sizes[self.terms[k]]) for k, row in zip(used, weights, strict=True)
        ]

    def well_scaled(self, to_coefficients: np.ndarray) -> np.ndarray:
        """Some combinations of the coefficients, from as many numbers that each have the size of a logit."""
        basis = basis_of(self.block.design[:, self.block.basis.kept] @ to_coefficients)
        size = to_coefficients.shape[1]
        return basis.to_coefficients if len(basis.kept) == size else np.eye(size)

    @cached_property
    def _rows(self) -> tuple[np.ndarray, np.ndarray]:
        """A constant of length 1, and a design with the mean squares and products of the whole study's."""
        columns, matrix = self.specification.columns, self.block.design
        one = np.ones(len(matrix))
        if len(columns.products) > 1:
            acting = [p for p in self.specification.predictors.values() if self._problem.acts(p.slot)]
            roots = [self._root_of_moments(predictor) for predictor in acting]
            one = np.concatenate([root[:, 0] for root in roots])
            parts = (self.block.parts[predictor.row.inputs[0]] for predictor in acting)
            matrix = np.vstack(
                [p * root[:, columns.product_of] for p, root in zip(parts, roots, strict=True)]
            )
        length = np.linalg.norm(one)
        return one / length, matrix[:, self.block.basis.kept] / length

    def _root_of_moments(self, predictor: Predictor) -> np.ndarray:
        source, records = self._problem.records_reading(predictor.slot)
        features = [source.features.column(slot)[records] for slot in predictor.features]
        matrix = np.column_stack([np.ones(len(records)), *features])
        known = np.isfinite(matrix).all(axis=1)
        counts = source.roster.counts[records][known]
        if not counts.sum():
            return matrix[:0]
        weighted = matrix[known] * np.sqrt(counts / counts.sum())[:, None]
        return np.asarray(np.linalg.qr(weighted, mode="r"))
