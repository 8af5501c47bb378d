"""Percentile intervals from refitting a model to replicates of its study."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.levels import with_figures
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Query
from multievent.errors import DataError, FitError, ValuesError, nearest, warn
from multievent.inference.estimate import Estimate
from multievent.inference.profile import profile_limits
from multievent.inference.random_effects import Marginal
from multievent.inference.targets import Request, query_of_coefficients
from multievent.inference.uncertainty import Uncertainty
from multievent.parallel import map_tasks, task_seed
from multievent.simulation.histories import require_covariates
from multievent.simulation.resampling import (
    check_replicates,
    reweighted,
    simulated_problem,
    start_in,
    transfer,
)

METHODS = ("animals", "parametric")
_FAILURES_WORTH_A_WARNING = 0.05


def bootstrap(
    fit: Estimate,
    name: str,
    *,
    method: str = "animals",
    replicates: int = 1000,
    level: float = 0.95,
    seed: int | None = 0,
    by: str | Sequence[str] = (),
    effects: bool = True,
    at: Any = None,
    workers: Any = None,
) -> pd.DataFrame:
    """The table of `estimates`, with the standard deviation and the percentiles of refitted values.

    `method="animals"` draws animals with replacement; `"parametric"` simulates from the fit. `failed` counts
    the replicates that gave a row no value. A value on a boundary gets its profile limits, as `interval` says.
    """
    request = Request(name, by, effects, at)
    query = query_of_coefficients(fit, request, "bootstrap interval")
    table = fit._table(query, level)
    _check(fit._problem, method, replicates)
    task = _Replicate(fit._problem, fit._optimum.free, request, method, fit.c_hat, task_seed(seed))
    draws = np.array(map_tasks(task, range(replicates), workers=workers, progress="Bootstrap"))
    failed, estimable = np.isnan(draws).sum(axis=0), (table["status"] == "estimable").to_numpy()
    enough = estimable & (failed <= replicates / 2)
    table[["se", "lower", "upper"]] = np.nan
    if enough.any():
        table.loc[enough, "se"] = np.nanstd(draws[:, enough], axis=0, ddof=1)
        tails = [(1 - level) / 2, (1 + level) / 2]
        table.loc[enough, ["lower", "upper"]] = np.nanquantile(draws[:, enough], tails, 0, method="weibull").T
    # Replicates of an estimate on a boundary stay on it, so their percentiles would claim certainty.
    edge = (table["status"] == "boundary").to_numpy() & (query.variances is None)
    if edge.any():
        limits = profile_limits(fit, query, table, np.flatnonzero(edge).tolist(), level)
        table.loc[edge, ["lower", "upper"]] = limits
    _warn(name, int(failed[estimable].max(initial=0)), replicates, level)
    interval = np.select([enough, edge], ["percentile", "profile"], "none")
    return with_figures(table, interval=interval, failed=np.where(estimable, failed, 0))


def _check(problem: Problem, method: str, replicates: int) -> None:
    if method not in METHODS:
        raise FitError(f"method={method!r} is unknown. {nearest(method, METHODS)}")
    check_replicates(problem, replicates)
    if method == "parametric":
        require_covariates(problem)
    if problem.terms:
        raise FitError(
            f"The likelihood has the term {problem.terms[0].term.name!r}, whose data cannot be drawn again, so a "
            "bootstrap interval would be too narrow. Use profile()."
        )
    if method == "animals" and problem.size > problem.free.n_fixed_effects:
        raise FitError(
            "Animals that share a random effect are not independent, so they cannot be drawn one by one. "
            "Use method='parametric'."
        )


def _warn(name: str, failed: int, replicates: int, level: float) -> None:
    if failed > _FAILURES_WORTH_A_WARNING * replicates:
        message = (
            f"Up to {failed} of {replicates} replicates did not converge or could not estimate {name}, so its "
            "intervals may be too narrow; there is none where most failed. Use profile(), or a simpler model."
        )
    elif (replicates - failed + 1) * (1 - level) / 2 < 1 - 1e-9:
        message = (
            f"{replicates} replicates are too few for level={level}: the interval is too narrow. Use more."
        )
    else:
        return
    warn(message)


def _at_end(query: Query, values: np.ndarray) -> np.ndarray:
    above, (low, high) = values - query.floor, query.range
    return (above < low + 1e-6) | (above > high - 1e-6)


@dataclass(eq=False)
class _Replicate:
    """Gives the values of one replicate, always for the rows and the animals of the real study."""

    problem: Problem
    free: np.ndarray
    request: Request
    method: str
    c_hat: float
    seed: np.random.SeedSequence

    @cached_property
    def _query(self) -> Query:
        return self.request.query(self.problem)

    def __call__(self, number: int) -> np.ndarray:
        generator, query = np.random.default_rng(task_seed(self.seed, number)), self._query
        try:
            estimate = self._refit(generator)
        except (DataError, FitError, ValuesError):
            estimate = None
        if estimate is None:
            return np.full(len(query), np.nan)
        free, uncertainty = estimate
        values, jacobian, _ = query.linearise(free)
        values[uncertainty.is_flat(jacobian, held=False) & ~_at_end(query, values)] = np.nan
        if query.variances is None:
            return values
        # The number seen is fixed in a replicate. Its own variance is independent of the estimates'.
        unseen = np.maximum(values - query.floor, 1e-100)
        spread = np.log1p(self.c_hat * query.sampling_variance(free) / unseen**2)
        return query.floor + unseen * np.exp(generator.normal(-spread / 2, np.sqrt(spread)))

    def _refit(self, generator: np.random.Generator) -> tuple[np.ndarray, Uncertainty] | None:
        real = problem = self.problem
        start, back = self.free, np.eye(real.free.n_fixed_effects)
        if self.method == "parametric":
            problem = simulated_problem(real, self.free, generator)
            if (matrix := transfer(problem, real)) is None:
                return None
            start, back = start_in(problem, real, self.free), matrix
        if self.method == "parametric" and self.c_hat == 1:
            marginal = Marginal(problem)
        else:
            counts = [self._counts(source.roster.counts, generator) for source in problem.sources]
            marginal = Marginal(problem, reweighted(problem, counts))
        optimum = marginal.refit(start)
        if optimum is None or not optimum.converged:
            return None
        held = optimum.held | marginal.saturated(optimum.free)  # a value on a boundary is still a value
        own = Uncertainty.from_hessian(optimum.hessian, held, marginal.whole.units(optimum.free))
        embed = np.zeros((real.size, problem.size))
        embed[: len(back), : len(back)] = back
        free = embed @ optimum.free
        units = np.append(own.units[: len(back)], np.ones(real.size - len(back)))
        return free, replace(own, root=embed @ own.root, flat=embed @ own.flat, units=units)

    def _counts(self, counts: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Overdispersed data hold as much information as 1 / c-hat as many independent animals."""
        size = max(round(counts.sum() / self.c_hat), 1)
        if self.method == "animals":
            return generator.multinomial(size, counts / counts.sum())
        return generator.multivariate_hypergeometric(counts.astype(int), size)
