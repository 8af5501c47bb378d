"""A goodness-of-fit test for any model, by the parametric bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.problem import Problem
from multievent.compiler.source import Source
from multievent.diagnostics.forecasts import Cells, Pasts
from multievent.errors import DataError, FitError, ValuesError, nearest, warn
from multievent.inference.estimate import Estimate
from multievent.inference.random_effects import Marginal
from multievent.inference.targets import require_converged
from multievent.parallel import map_tasks, task_seed
from multievent.simulation.histories import draw_source, require_covariates
from multievent.simulation.resampling import check_replicates, recounted, simulated_problem, start_in

# Expected counts come from simulating each animal several times.
_ANIMALS_WANTED, _FEWEST_COPIES, _MOST_COPIES = 20_000, 10, 40
_ANIMALS_AT_ONCE = 200_000
_RESIDUALS_SHOWN = 5


@dataclass(frozen=True, eq=False, repr=False)
class BootstrapTest:
    """`simulated` has the statistic of each replicate that could be refitted; `failed` counts the others.

    `table` sets the events observed after each kind of past against those expected, over all occasions.
    """

    statistic: float
    p_value: float
    c_hat: float
    simulated: np.ndarray
    failed: int
    table: pd.DataFrame

    def __str__(self) -> str:
        worst = self.table.sort_values("residual", key=abs, ascending=False).head(_RESIDUALS_SHOWN)
        return "\n".join(
            [
                f"Parametric bootstrap test: {len(self.simulated)} replicates, and {self.failed} that failed",
                f"Pearson statistic {self.statistic:.2f}, against a mean of {self.simulated.mean():.2f}",
                f"p = {self.p_value:.3g}   c-hat {self.c_hat:.2f}",
                "",
                "Largest residuals",
                worst.to_string(index=False, float_format="{:.1f}".format),
            ]
        )

    __repr__ = __str__


def goodness_of_fit(
    fit: Estimate,
    *,
    replicates: int = 200,
    by: str | Sequence[str] = (),
    seed: int | None = 0,
    workers: Any = None,
) -> BootstrapTest:
    """Whether the model foretells each occasion's events from an animal's past as well as it should.

    Each replicate is simulated from the fit and refitted. `by` names covariates whose groups are tallied apart.
    """
    require_converged(fit, "goodness-of-fit test")
    problem, names = fit._problem, (by,) if isinstance(by, str) else tuple(by)
    check_replicates(problem, replicates)
    require_covariates(problem)
    if any(source.definition.own_likelihood for source in problem.sources):
        raise FitError(
            "This model has a likelihood of its own, and no histories of states to test. Simulate from it, "
            "and compare a statistic that suits its data."
        )
    animals = sum(source.roster.counts.sum() for source in problem.sources)
    copies = int(np.clip(_ANIMALS_WANTED // animals, _FEWEST_COPIES, _MOST_COPIES))
    task = _Replicate(problem, fit._optimum.free, names, copies, task_seed(seed))
    cells = task.cells(problem, fit._optimum.free, np.random.default_rng(task_seed(task.seed, "observed")))
    statistic = sum(part.pearson() for part in cells.values())
    drawn = np.array(map_tasks(task, range(replicates), workers=workers, progress="Bootstrap test"))
    simulated = drawn[np.isfinite(drawn)]
    _check(simulated, replicates)
    # The noise in the expected counts adds 1 / copies to the dispersion, of the data and of replicates alike.
    c_hat = max(statistic / simulated.mean() * (1 + 1 / copies) - 1 / copies, 0.0)
    p_value = (1 + (simulated >= statistic).sum()) / (1 + len(simulated))
    table = _table(problem, cells, names)
    return BootstrapTest(
        statistic, float(p_value), float(c_hat), simulated, replicates - len(simulated), table
    )


def _check(simulated: np.ndarray, replicates: int) -> None:
    failure = f"{replicates - len(simulated)} of {replicates} replicates could not be refitted"
    if len(simulated) < replicates / 2:
        raise FitError(f"{failure}. Test a simpler model.")
    if simulated.mean() < 1:
        message = "The model is nearly saturated, or the data are few: c-hat means little. Use 1."
    elif len(simulated) < 0.95 * replicates:
        message = f"{failure}, so the p-value is rough. Test a simpler model."
    else:
        return
    if not simulated.any():
        raise FitError("The model leaves nothing to chance in these data, so there is nothing to test.")
    warn(message)


@dataclass(frozen=True, eq=False)
class _Replicate:
    problem: Problem
    free: np.ndarray
    by: tuple[str, ...]
    copies: int
    seed: np.random.SeedSequence

    def __call__(self, number: int) -> float:
        generator = np.random.default_rng(task_seed(self.seed, number))
        try:
            problem = simulated_problem(self.problem, self.free, generator)
            optimum = Marginal(problem).refit(start_in(problem, self.problem, self.free))
            if optimum is None or not optimum.converged:
                return np.nan
            return sum(part.pearson() for part in self.cells(problem, optimum.free, generator).values())
        except (DataError, FitError, ValuesError):
            return np.nan

    def cells(
        self, problem: Problem, free: np.ndarray, generator: np.random.Generator
    ) -> dict[Source, Cells]:
        """Shared random effects stay at their modes."""
        values, cells = problem.require_values(free), {}
        for source in problem.sources:
            roster, pasts, group = source.roster, _pasts(source), _groups(source, self.by)[0]
            batch, tallies = max(int(_ANIMALS_AT_ONCE // roster.counts.sum()), 1), []
            for done in range(0, self.copies, batch):
                counts = roster.counts * min(batch, self.copies - done)
                drawn = draw_source(problem, recounted(source, counts), values, generator)
                tallies.append(pasts.tally(drawn.events, drawn.counts, np.repeat(group, counts.astype(int))))
            cells[source] = pasts.cells(pasts.tally(roster.events, roster.counts, group), tallies)
        return cells


def _pasts(source: Source) -> Pasts:
    return Pasts(source.schedule, source.definition.events, source.definition.condition == "first_capture")


def _groups(source: Source, by: Sequence[str]) -> tuple[np.ndarray, list[dict[str, Any]]]:
    for name in by:
        if (column := source.covariates.get(name)) is None or column.ndim > 1:
            raise FitError(
                f"by={name!r} is no covariate of animals. {nearest(name, source.covariates.names())}"
            )
    return source.covariates.strata(by)


def _table(problem: Problem, cells: dict[Source, Cells], by: Sequence[str]) -> pd.DataFrame:
    tables = []
    for source, own in cells.items():
        table, levels = _pasts(source).table(own), _groups(source, by)[1]
        labels = pd.DataFrame([levels[group] for group in table.pop("group")], table.index)
        if len(problem.sources) > 1:
            labels.insert(0, "source", source.name)
        tables.append(pd.concat([labels, table], axis=1))
    return pd.concat(tables, ignore_index=True)
