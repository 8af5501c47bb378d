"""What a profile or a bootstrap interval is asked for, and the scale on which it is sought."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from multievent.compiler import predictions, quantities
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Evaluator, Query
from multievent.errors import FitError
from multievent.inference.estimate import Estimate

_SOFTENING = 1e-9


class Request(NamedTuple):
    """Plain data, from which a worker makes the query again."""

    name: str
    by: str | Sequence[str] = ()
    effects: bool = True
    at: Any = None

    def query(self, problem: Problem) -> Query:
        if self.at is None:
            by = (self.by,) if isinstance(self.by, str) else tuple(self.by)
            return quantities.query(problem, str(self.name), by, self.effects)
        if self.by or not hasattr(self.at, "items"):
            raise FitError("at= takes a table of covariates, as in at={'mass': [90, 110]}, and no by=.")
        return predictions.prediction(problem, str(self.name), predictions.new_rows(self.at, {}))


def require_converged(fit: Estimate, purpose: str) -> None:
    if not fit.converged:
        raise FitError(f"The fit has not converged, so it has no {purpose}. Fit again with more starts=.")


def query_of_coefficients(fit: Estimate, request: Request, purpose: str) -> Query:
    """A query that is a function of the coefficients alone."""
    require_converged(fit, purpose)
    if str(request.name) in fit._tables:
        raise FitError(f"{request.name} is no function of the parameters, so it has no {purpose}.")
    query = request.query(fit._problem)
    if query.evaluator.inputs.matrix[:, fit.n_parameters :].nnz:
        raise FitError(
            f"{request.name} includes shared random effects, which are no parameters and have no {purpose}. "
            "Give effects=False for its value without them, or use estimates() or sample()."
        )
    return query


def one_row(problem: Problem, query: Query, row: int) -> Query:
    """The same query, with only the cells that one row reads."""
    weights, starts = sparse.csr_array(query.weights[[row]]).sorted_indices(), query.evaluator.starts
    owner = np.searchsorted(starts, weights.indices, side="right") - 1
    cells = []
    for k in np.unique(owner):
        part, own = query.evaluator.cells[k], weights.indices[owner == k] - starts[k]
        cells.append(part if part.records is None else part._replace(records=part.records[own]))
    return replace(
        query,
        labels=query.labels.iloc[[row]],
        evaluator=Evaluator(problem, cells),
        weights=sparse.csr_array(weights.data[None]),
        floor=float(np.broadcast_to(query.floor, len(query))[row]),
        variances=None,
    )


class Scale(NamedTuple):
    """A logit, a log or the identity, softened so that the ends of the range are finite."""

    link: str
    low: float
    high: float

    @classmethod
    def of(cls, query: Query) -> "Scale":
        """For a query of one row."""
        link = query.link if query.link in ("log", "identity") else "logit"
        return cls(link, *(float(end[0]) for end in query.limits[:2]))

    def forward(self, value: float) -> tuple[float, float]:
        """The position of a value, and its derivative."""
        if self.link == "identity":
            return value, 1.0
        above, below = max(value - self.low, 0) + _SOFTENING, max(self.high - value, 0) + _SOFTENING
        if self.link == "log":
            return float(np.log(above)), 1 / above
        return float(np.log(above / below)), 1 / above + 1 / below

    def back(self, position: float) -> float:
        if self.link == "log":
            position = self.low + float(np.exp(position)) - _SOFTENING
        elif self.link == "logit":
            share = float(special.expit(position))
            position = self.low - _SOFTENING + share * (self.high - self.low + 2 * _SOFTENING)
        return min(max(position, self.low), self.high)

    def is_end(self, position: float, side: int) -> bool:
        """Whether a position is as good as the end of the range on that side."""
        if self.link == "identity":
            return position >= self.high if side > 0 else position <= self.low
        return side * position > (30 if self.link == "log" and side > 0 else 18)
