"""Predictions that separation leaves open.

If all animals below some mass die and all above another live, the slope runs off to infinity, and the step may
lie anywhere between the two. A prediction is then at a limit only if the study's own rows force it there: if its
row of the design is a sum of theirs, each pointing outwards (Farkas' lemma).
"""

from collections.abc import Callable

import numpy as np

from multievent.compiler.links import from_link
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Query
from multievent.inference.uncertainty import Uncertainty

_SATURATED, _OUTSIDE = 1e-3, 1e-6


def left_open(
    problem: Problem,
    free: np.ndarray,
    uncertainty: Uncertainty,
    query: Query,
    edge: np.ndarray,
    in_study: Callable[[str], Query],
) -> np.ndarray:
    """Among the rows that seem to be at the `edge` of their range. `in_study` gives a family's own table."""
    if not query.extrapolates and not any(
        x.specification.feature_variables for x in problem.free.blocks.values()
    ):
        return np.zeros(len(query), bool)
    (predicted, jacobian, _), program = query.linearise(free), query.evaluator.program
    least, most, _ = query.limits
    # A value that is on its way to a limit shows only where the optimiser stopped.
    midway = (
        (predicted > least + _SATURATED) & (predicted < most - _SATURATED) & (abs(predicted) < 1 / _SATURATED)
    )
    is_open, read = np.zeros(len(query), bool), set(program.origin[program.inputs].tolist())
    for name, block in problem.free.blocks.items():
        link, span = block.specification.link, block.span
        new = (row for row in block.specification.rows.values() if row.inputs[0] not in block.parts)
        if not block.specification.feature_variables and not any(row.inputs[0] in read for row in new):
            continue
        own = jacobian.copy()
        own.data[(own.indices < span.start) | (own.indices >= span.stop)] = 0
        candidates = np.flatnonzero(edge & uncertainty.is_flat(own, held=False))
        if link == "identity" or not len(candidates):
            continue
        steep = abs(own[candidates]).max(axis=1).toarray().ravel() > _SATURATED
        if not block.specification.feature_variables:  # a row that is the study's own keeps its status
            study = in_study(name).linearise(free)[0]
            steep &= ~np.isclose(predicted[candidates, None], study, rtol=1e-12, atol=0).any(axis=1)
        is_open[candidates] |= midway[candidates] & steep
        if not query.extrapolates:  # the study's own rows are among those that force a limit
            continue
        from scipy.optimize import nnls

        values, slopes, _ = in_study(name).linearise(free)
        low, high = from_link(link, np.array([-np.inf, np.inf]))
        at_limit = (values < low + _SATURATED) | (values > min(high - _SATURATED, 1 / _SATURATED))
        at_limit &= uncertainty.is_flat(slopes, held=False)
        rows = _outwards(slopes[:, span].toarray(), free[span])
        _, sizes, firm = np.linalg.svd(np.linalg.qr(rows[~at_limit], mode="r"), full_matrices=False)
        firm = firm[sizes > _OUTSIDE]
        generators = np.vstack([np.unique(rows[at_limit].round(12), axis=0), firm, -firm]).T
        for k, row in zip(candidates, _outwards(own[candidates][:, span].toarray(), free[span]), strict=True):
            is_open[k] |= generators.size > 0 and nnls(generators, row)[1] > _OUTSIDE
    return is_open


def _outwards(slopes: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Each row at length 1, pointing to where its predictor has gone."""
    slopes = np.where(
        np.isfinite(slopes).all(axis=1, keepdims=True), slopes, 0.0
    )  # overflow shows no direction
    slopes = slopes / np.maximum(np.abs(slopes).max(axis=1, keepdims=True), 1e-300)
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    return np.where(slopes @ free < 0, -1.0, 1.0)[:, None] * slopes / np.maximum(lengths, 1e-300)
