"""The test of independence in one table of counts."""

from typing import NamedTuple

import numpy as np
from scipy import special

from multievent.diagnostics.goodness.pooling import is_low, pool_ends, pool_smallest


class Outcome(NamedTuple):
    """A chi-square statistic. The default is a table that allows no test."""

    statistic: float = 0.0
    df: int = 0
    method: str = "none"
    signed: float = np.nan
    hollow_df: int = 0  # the part of df that U-CARE counts for empty rows and columns
    zero_weights: int = 0  # the mixing weights that df counts as estimated, but that stop at zero


def total(outcomes: list[Outcome]) -> Outcome:
    methods = {outcome.method for outcome in outcomes} - {"none"}
    return Outcome(
        sum(outcome.statistic for outcome in outcomes),
        sum(outcome.df for outcome in outcomes),
        " and ".join(sorted(methods)) or "none",
    )


def independence(table: np.ndarray) -> Outcome:
    """Pearson's test, or Fisher's where an expected count is low. A sparse table must be pooled first."""
    if not _is_testable(table):
        return Outcome()
    table = table[np.ix_(table.any(axis=1), table.any(axis=0))]
    rows, columns = table.sum(axis=1), table.sum(axis=0)
    if is_low(rows.min(), columns.min(), rows.sum()):
        return Outcome(_fisher_statistic(table), 1, "Fisher")
    expected = np.outer(rows, columns) / rows.sum()
    df = (len(rows) - 1) * (len(columns) - 1)
    return Outcome(float(((table - expected) ** 2 / expected).sum()), df, "Pearson")


def signed_independence(table: np.ndarray) -> Outcome:
    """The test of a 2 x 2 table, with its root signed as the excess in the top left cell."""
    outcome = independence(table)
    excess = table[0, 0] * table[1, 1] - table[0, 1] * table[1, 0]
    return outcome._replace(signed=float(np.sign(excess) * np.sqrt(outcome.statistic)) + 0.0)


def end_pooled(table: np.ndarray) -> Outcome:
    return independence(pool_ends(table)) if _is_testable(table) else Outcome()


def smallest_pooled(table: np.ndarray) -> Outcome:
    return independence(pool_smallest(table)) if _is_testable(table) else Outcome()


def _is_testable(table: np.ndarray) -> bool:
    return bool(table.any(axis=1).sum() > 1 and table.any(axis=0).sum() > 1)


def _fisher_statistic(table: np.ndarray) -> float:
    """The chi-square on one degree of freedom with the two-sided exact p-value of a 2 x 2 table.

    It is found in logs, so that a p-value below the smallest float still gives a finite statistic.
    """
    (top, bottom), left = table.sum(axis=1), table[:, 0].sum()
    corner = np.arange(max(0, left - bottom), min(top, left) + 1)
    cells = np.array([corner, top - corner, left - corner, bottom - left + corner])
    log_weights = -special.gammaln(cells + 1).sum(axis=0)
    as_extreme = log_weights <= log_weights[int(table[0, 0] - corner[0])] + 1e-7  # ties, despite rounding
    if as_extreme.all():
        return 0.0
    log_p = np.logaddexp.reduce(log_weights[as_extreme]) - np.logaddexp.reduce(log_weights)
    return float(special.ndtri_exp(log_p - np.log(2)) ** 2)
