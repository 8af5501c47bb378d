"""A maximum likelihood estimate, and the tables that follow from it."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from multievent.compiler import predictions, quantities
from multievent.compiler.queries import Query
from multievent.errors import FitError
from multievent.identifiability.verdict import Verdict, verdict_of
from multievent.inference.corners import at_a_corner
from multievent.inference.maximum import Maximum
from multievent.inference.sample_size import effective_size
from multievent.inference.starts import surface_of
from multievent.inference.uncertainty import Uncertainty, estimates_table, far_out, loose_numbers, quantile

if TYPE_CHECKING:
    from multievent.identifiability.combinations import Combination
    from multievent.identifiability.report import Identifiability


def quasi(criterion: float, neg2loglik: float, c_hat: float) -> float:
    """AIC or AICc, with -2 log L over c-hat."""
    return criterion - neg2loglik * (1 - 1 / c_hat)


class Estimate:
    """The numbers of a fit. `multievent.Fit` adds its printing, plots and files."""

    _left_out = 0.0  # the constant of log L, where a result was saved before its model had one

    def __init__(self, maximum: Maximum, tables: Mapping[str, pd.DataFrame] | None = None) -> None:
        """`tables` are further quantities, ready made."""
        self._problem, self._found, self._notes = maximum
        self._optimum, self._as_fitted = self._found[0].optimum, self._found
        self._tables = dict(tables or {})
        self._queries: dict[Any, Query] = {}
        self.c_hat = 1.0

    @property
    def neg2loglik(self) -> float:
        """-2 log L, without the multinomial coefficient of the histories."""
        return 0.0 - 2 * self._as_fitted[0].optimum.loglik

    @property
    def converged(self) -> bool:
        return self._optimum.converged

    @property
    def n_parameters(self) -> int:
        return self._problem.free.n_fixed_effects

    @property
    def rank(self) -> int:
        """The number of parameters that the data can estimate. An estimate on a boundary counts."""
        return self._verdict.rank

    @cached_property
    def identifiability(self) -> "Identifiability":
        """The verdict for these data and, apart from it, what holds only at the estimate."""
        from multievent.identifiability.report import Identifiability
        from multievent.inference.findings import findings_at

        return Identifiability(self._verdict, lambda values: findings_at(self, values))

    @property
    def combinations(self) -> pd.DataFrame:
        """The functions of redundant values that can be estimated, such as the last survival times detection."""
        return self._combinations_table(self.identifiability._search.found)

    @cached_property
    def sample_size(self) -> float:
        """The n of AICc, as MARK counts it."""
        return sum(effective_size(source) for source in self._problem.sources if source.roster.observed)

    @property
    def aic(self) -> float:
        return self.neg2loglik + 2 * self.rank

    @property
    def aicc(self) -> float:
        room = self.sample_size - self.rank - 1
        return self.aic + (
            2 * self.rank * (self.rank + 1) / room if room > 0 else np.inf if self.rank else 0.0
        )

    @property
    def qaic(self) -> float:
        """AIC with -2 log L divided by c-hat, which is not counted as a parameter."""
        return quasi(self.aic, self.neg2loglik, self.c_hat)

    @property
    def qaicc(self) -> float:
        return quasi(self.aicc, self.neg2loglik, self.c_hat)

    @property
    def optima(self) -> pd.DataFrame:
        """Each distinct optimum, the best first, and how many starts ended there."""
        rows = [
            (0.0 - 2 * item.optimum.loglik, item.starts, item.optimum.converged) for item in self._as_fitted
        ]
        return pd.DataFrame(rows, columns=["neg2loglik", "starts", "converged"])

    @property
    def names(self) -> list[str]:
        """What `estimates` can be asked for: the families, then the derived quantities."""
        return list(
            dict.fromkeys(
                [*self._problem.specifications, *quantities.derived_names(self._problem), *self._tables]
            )
        )

    @property
    def coefficients(self) -> pd.DataFrame:
        """On the link scale, in the units of the user's covariates."""
        names, matrix = self._problem.free.user_scale()
        free, uncertainty = self._optimum.free, self._uncertainty
        estimate, flat = matrix @ free, uncertainty.is_flat(matrix)
        outside = far_out(self._problem, free) | self._optimum.held
        status = np.select(
            [
                ~self._verdict.estimable_coefficients | self._problem.free.absorbed,
                flat & (abs(matrix) @ outside > 0),
                flat,
            ],
            ["redundant", "boundary", "redundant"],
            "estimable",
        )
        se = np.where(status == "estimable", np.sqrt(self.c_hat * uncertainty.variance(matrix)), np.nan)
        reach = quantile(0.95) * se
        table = pd.DataFrame(names, columns=["parameter", "term"])
        return table.assign(
            estimate=estimate, se=se, lower=estimate - reach, upper=estimate + reach, status=status
        )

    @property
    def covariance(self) -> pd.DataFrame:
        """Of the coefficients. Rows and columns of those without a standard error are NaN."""
        names, matrix = self._problem.free.user_scale()
        root = matrix @ self._uncertainty.root
        known = np.where(self.coefficients["se"].notna(), 1.0, np.nan)
        index = pd.MultiIndex.from_tuples(names, names=["parameter", "term"])
        return pd.DataFrame(self.c_hat * (root @ root.T) * np.outer(known, known), index, index)

    def estimates(
        self, name: str, *, level: float = 0.95, by: str | Sequence[str] = (), effects: bool = True
    ) -> pd.DataFrame:
        """One row for each distinct value of a family or a derived quantity.

        `by` splits a count such as abundance by covariates. `effects=False` sets random effects to zero.
        """
        if str(name) in self._tables:
            return self._tables[str(name)].copy()
        return self._table(self._query(name, by, effects), level)

    def predict(
        self, name: str, at: Any = None, /, *, level: float = 0.95, **covariates: Any
    ) -> pd.DataFrame:
        """A family or a derived expression at new covariate values, as in `predict("phi", mass=[90, 110])`.

        `at` is a table with a row for each case. Keywords are crossed with it and with one another.
        """
        frame = predictions.new_rows(at, covariates)
        return self._table(predictions.prediction(self._problem, str(name), frame), level)

    def with_c_hat(self, c_hat: float) -> Self:
        """The same fit, with variances multiplied by an estimate of overdispersion."""
        if not (isinstance(c_hat, int | float | np.floating) and 1 <= c_hat < np.inf):
            raise FitError(f"c_hat={c_hat!r} must be 1 or more. Where an estimate falls below 1, use 1.")
        widened = copy.copy(self)
        widened.c_hat = float(c_hat)
        return widened

    @property
    def _constant(self) -> float:
        """The part of log L, as reported, that is there by convention alone."""
        return sum(term.constant for term in self._problem.terms) - self._left_out

    def _leave_out(self, constant: float) -> None:
        """The optima were found without it. They are reported so, but a profile needs the problem's own value."""
        self._found = [
            item._replace(optimum=item.optimum._replace(loglik=item.optimum.loglik + constant))
            for item in self._as_fitted
        ]
        self._optimum, self._left_out = self._found[0].optimum, constant

    def _query(self, name: str, by: str | Sequence[str] = (), effects: bool = True) -> Query:
        key = (str(name), (by,) if isinstance(by, str) else tuple(by), effects)
        if key not in self._queries:
            self._queries[key] = quantities.query(self._problem, *key)
        return self._queries[key]

    def _table(self, query: Query, level: float = 0.95) -> pd.DataFrame:
        identified = self._exact_part.unchanged(query)
        free, uncertainty = self._optimum.free, self._uncertainty
        table = estimates_table(query, free, uncertainty, level, self.c_hat, identified)
        if (edge := (table["status"] == "boundary").to_numpy()).any():
            from multievent.inference.separation import left_open

            table.loc[left_open(self._problem, free, uncertainty, query, edge, self._query), "status"] = (
                "redundant"
            )
        return table

    def _combinations_table(self, found: Sequence["Combination"]) -> pd.DataFrame:
        tables = [self._table(combination.query(self._problem)) for combination in found]
        columns = ["combination", "estimate", "se", "lower", "upper", "status"]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=columns)

    def _remarks(self) -> list[str]:
        """What a summary should say about identifiability."""
        from multievent.inference.findings import remarks

        return remarks(self)

    def __getstate__(self) -> dict[str, Any]:
        """A verdict belongs to one compiled problem, and a problem is compiled anew when it is unpickled."""
        return {
            name: x
            for name, x in vars(self).items()
            if name not in ("_verdict", "_exact_part", "identifiability")
        }

    @cached_property
    def _verdict(self) -> Verdict:
        exact = self._exact_part
        if not exact.needs_hessian and self._corner is None:
            return exact
        from multievent.inference.findings import NumericalVerdict

        return NumericalVerdict(exact, self._optimum.free, self._uncertainty, self._corner is not None)

    @cached_property
    def _corner(self) -> Uncertainty | None:
        return at_a_corner(verdict_of(self._problem), self._optimum) if self.converged else None

    @cached_property
    def _exact_part(self) -> Verdict:
        """At a corner only the design's verdict holds, and the Hessian judges what the data add to it."""
        exact = verdict_of(self._problem)
        return exact if self._corner is None or exact.exact is None else exact.exact.structural

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        """Away from a maximum the Hessian says nothing about the sampling variance."""
        optimum = self._optimum
        if not optimum.converged:
            return Uncertainty.unavailable(len(optimum.free))
        units = surface_of(self._problem).units(optimum.free)
        deficiency = verdict_of(self._problem).deficiency
        uncertainty = self._corner or Uncertainty.at(
            optimum, units, far_out(self._problem, optimum.free), deficiency
        )
        return (
            replace(uncertainty, loose=loose_numbers(self._problem, optimum))
            if uncertainty.flat.size
            else uncertainty
        )
