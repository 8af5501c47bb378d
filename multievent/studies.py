"""Simulation studies, and the expected-value method."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from multievent import limits
from multievent.errors import FitError, ValuesError, nearest, warn
from multievent.files import csv_text, write_atomically
from multievent.inference.bayes.sampler import require_sampler
from multievent.inference.uncertainty import quantile
from multievent.parallel import Workers, map_tasks, run_tasks, task_seed
from multievent.report.study import expected_text, study_figure, study_text, trouble_lines
from multievent.simulation import large_sample, performance
from multievent.simulation.replicates import DONE, FAILED, Runner, checked_quantities
from multievent.simulation.scenarios import Analysis, Case, cases_of
from multievent.simulation.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Analysis", "ExpectedValues", "Study", "expected_values", "study"]
_MOST_REPLICATES = 10_000_000


class Study:
    """The result of `study`. `table` is its summary; `print` and `plot` show it."""

    def __init__(
        self, runner: Runner, results: performance.Results, null: Mapping[str, float], caution: str = ""
    ) -> None:
        """`caution` says that another release made the results."""
        self._runner, self._results, self._null, self._caution = runner, results, null, caution
        self.table = self.summary()

    def summary(self, *, unconverged: bool = False, null: Mapping[str, float] | None = None) -> pd.DataFrame:
        """A row for each scenario, analysis and value. `unconverged=True` uses those replicates too.

        `null` replaces the study's own, for power.
        """
        chosen = self._null if null is None else _checked_null(null)
        for name in null or ():
            if name not in (known := list(self.table["quantity"].unique())):
                raise ValuesError(
                    f"null= names {name!r}, which the study did not keep. {nearest(name, known)}"
                )
        return performance.summary_table(self._runner.cases, self._results, chosen, unconverged)

    @property
    def estimates(self) -> pd.DataFrame:
        """Every estimate of every replicate, with its truth."""
        return performance.estimates_table(self._runner.cases, self._results)

    @property
    def outcomes(self) -> pd.DataFrame:
        """How each analysis of each replicate ended, and its AIC."""
        return performance.outcomes_table(self._runner.cases, self._results)

    @property
    def failures(self) -> pd.DataFrame:
        """The analyses that failed or did not converge."""
        outcomes = self.outcomes
        return outcomes[outcomes["outcome"] != DONE].drop(columns="aic").reset_index(drop=True)

    def rerun(self, replicate: int, analysis: str | None = None, /, **scenario: Any) -> Any:
        """The `Fit` or `Posterior` of one replicate, or its error. Keywords pick the scenario."""
        cases = self._runner.cases
        if cases[0].model is None:
            raise FitError(
                "rerun needs the models, which a store does not hold. Call me.study as before, with this store=."
            )
        found = [k for k, case in enumerate(cases) if scenario.items() <= case.scenario.items()]
        if len(found) != 1 or (found[0], replicate) not in self._results:
            example = f", {cases[0]}" * bool(cases[0].scenario)
            raise FitError(f"Name one replicate of one scenario, as in rerun(1{example}).")
        names = list(cases[found[0]].analyses)
        if (name := names[0] if analysis is None and len(names) == 1 else analysis) not in names:
            raise FitError(f"Name one of the scenario's analyses. {nearest(analysis, names)}")
        data = self._runner.simulate(found[0], replicate)[0]
        result = self._runner.analyse(found[0], replicate, str(name), data)
        stored = self._results[found[0], replicate][str(name)]["aic"]
        if self._caution and not math.isclose(getattr(result, "aic", math.nan), stored, abs_tol=1e-4):
            warn(
                "Another release made the stored replicate. This one simulated and analysed it afresh, so its "
                "data and estimates need not be those of the table."
            )
        return result

    def plot(
        self,
        quantities: str | Sequence[str] | None = None,
        *,
        measures: Any = None,
        unconverged: bool = False,
    ) -> "Figure":
        """Each measure by scenario and analysis, with its Monte Carlo error."""
        return study_figure(self.summary(unconverged=unconverged), quantities, measures, self._runner.level)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, csv_text(self.table))

    def __str__(self) -> str:
        return study_text(self.table, self.outcomes, len(self._runner.cases), self._runner.level)

    __repr__ = __str__


class ExpectedValues:
    """The result of `expected_values`: `table` has a row for each scenario, analysis and value."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, csv_text(self.table))

    def __str__(self) -> str:
        return expected_text(self.table)

    __repr__ = __str__


def study(
    model: Any,
    design: Any,
    values: Any = None,
    *,
    scenarios: Any = None,
    fits: Any = None,
    replicates: int = 100,
    quantities: str | Sequence[str] | None = None,
    truths: Mapping[str, Any] | None = None,
    null: Mapping[str, float] | None = None,
    level: float = 0.95,
    seed: int | None = 0,
    store: str | os.PathLike[str] | None = None,
    workers: Workers = None,
) -> Study:
    """Simulate from `model`, analyse each data set, and measure bias, RMSE, coverage, width and power.

    `scenarios` is a mapping of lists, which are crossed, or a table. A column that names a parameter gives its
    value; `model`, `design` and `values` may be functions of any columns. `fits` maps names to models or to
    `Analysis`, and is by default the generating model. `truths` gives true values that the generating model
    lacks. Power is the share of intervals that leave out `null[quantity]`. `store` is a folder from which a
    stopped study resumes; another release's gives the replicates that it has, and takes no more. `workers` is
    a number of processes, a Dask client or a scheduler's address.
    """
    _require_whole("replicates", replicates)
    cases, chosen, null = _checked(model, design, values, scenarios, fits, truths, quantities, null, level)
    limits.require_within(len(cases) * replicates, _MOST_REPLICATES, "replicates", "Ask for fewer.")
    kept = None if store is None else Store(store)
    header = None if kept is None else kept.header()
    # A store may be complete, and need no sampler. If it is not, its first replicate stops the study.
    if header is None and any(x.method == "sample" for case in cases for x in case.analyses.values()):
        require_sampler()
    if seed is None and header:
        seed = header.settings["seed"]
    runner = Runner(cases, chosen, float(level), _whole_seed(seed))
    finished, caution = ({}, "") if kept is None else kept.open(runner, replicates, null)
    if caution:
        warn(caution)
    # Replicate by replicate, so that a study that is stopped has some of every scenario.
    tasks = [(scenario, number) for number in range(1, replicates + 1) for scenario in range(len(cases))]
    waiting = [task for task in tasks if task not in finished]
    with closing(run_tasks(runner, waiting, workers=workers, progress="Replicates")) as results:
        for index, outcomes in results:
            finished[waiting[index]] = outcomes
            if kept is not None:
                kept.add(waiting[index], outcomes)
    result = Study(runner, {task: finished[task] for task in tasks}, null, caution)
    if ((ends := result.outcomes)["outcome"] == FAILED).any():
        warn("\n".join(trouble_lines(ends)))
    return result


def stored_study(folder: str | os.PathLike[str]) -> Study:
    """The finished replicates of a store, for `me.load`."""
    runner, (finished, caution), null = Store(folder).read()
    if caution:
        warn(caution)
    return Study(runner, finished, null, caution)


def expected_values(
    model: Any,
    design: Any,
    values: Any = None,
    *,
    scenarios: Any = None,
    fits: Any = None,
    quantities: str | Sequence[str] | None = None,
    truths: Mapping[str, Any] | None = None,
    null: Mapping[str, float] | None = None,
    level: float = 0.95,
    se: float | Mapping[str, float] | None = None,
    cv: float | Mapping[str, float] | None = None,
    animals: int = 200_000,
    seed: int | None = 0,
    workers: Workers = 1,
) -> ExpectedValues:
    """Fit to the expected counts of histories: large-sample bias, standard errors and power, in one fit.

    The arguments are those of `study`. `se` or `cv` is a target, for all quantities or by name, and the table
    gives the releases that reach it. Where histories cannot be listed, one simulated data set of `animals`
    stands in for them, and the column `method` says so.
    """
    _require_whole("animals", animals)
    cases, chosen, null = _checked(model, design, values, scenarios, fits, truths, quantities, null, level)
    for name, given in (("se", se), ("cv", cv)):
        targets = given if isinstance(given, Mapping) else {}
        checked_quantities(cases, None, **{name: targets})
        for target in targets.values() or [given] * (given is not None):
            if not (isinstance(target, Real) and float(target) > 0):
                raise ValuesError(f"{name}={given!r} must be a number above 0, or map quantities to such.")
    planner = large_sample.Planner(chosen, null, float(level), se, cv, animals, _whole_seed(seed))
    found = map_tasks(planner, cases, workers=workers, progress="Scenarios")
    rows = [(case, row) for case, own in zip(cases, found, strict=True) for row in own]
    return ExpectedValues(performance.frame(cases, rows, large_sample.COLUMNS))


def _checked(
    model: Any,
    design: Any,
    values: Any,
    scenarios: Any,
    fits: Any,
    truths: Any,
    quantities: Any,
    null: Any,
    level: float,
) -> tuple[list[Case], list[str] | None, Mapping[str, float]]:
    quantile(level)
    null = _checked_null({} if null is None else null)
    cases = cases_of(model, design, values, scenarios, fits, truths)
    taken = {*performance.SUMMARY, *performance.ESTIMATES, *performance.OUTCOMES, *large_sample.COLUMNS}
    for name in taken & set(cases[0].scenario):
        raise ValuesError(
            f"A column of scenarios= cannot be called {name!r}, which the results use. Rename it."
        )
    return cases, checked_quantities(cases, quantities, null=null), null


def _checked_null(null: object) -> dict[str, float]:
    if not isinstance(null, Mapping) or not all(isinstance(value, Real) for value in null.values()):
        raise ValuesError("null= must map quantities to numbers, as in {'response': 0}.")
    return {name: float(value) for name, value in null.items()}


def _require_whole(name: str, number: Any) -> None:
    if isinstance(number, bool) or not isinstance(number, Integral) or number < 1:
        raise ValuesError(f"{name}={number!r} must be a whole number, 1 or more.")


def _whole_seed(seed: Any) -> int:
    """A number that a store can keep."""
    if not (seed is None or isinstance(seed, Integral)):
        raise ValuesError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    return int(task_seed(seed).entropy)  # type: ignore[arg-type]
