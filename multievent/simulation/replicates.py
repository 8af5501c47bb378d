"""One replicate of a study: simulate, analyse, and keep the estimates as plain data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler.conditions import without_conditions
from multievent.compiler.counts import withheld
from multievent.compiler.levels import with_state_codes
from multievent.compiler.predictions import individual_covariates
from multievent.errors import ModelError, held_warnings, nearest
from multievent.inference.bayes.sampler import SamplerError
from multievent.inference.uncertainty import quantile
from multievent.parallel import task_seed
from multievent.simulation.scenarios import Analysis, Case, call, describe
from multievent.simulation.truths import COEFFICIENTS, Truths, records

DONE, UNCONVERGED, FAILED = "converged", "not converged", "failed"
WITHHELD = "withheld"
FIGURES = ("truth", "estimate", "se", "lower", "upper")
ROW = ("quantity", "level", *FIGURES, "status")
MIXING = ("rhat", "ess", "divergences")
Outcome = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Runner:
    """Called with the numbers of a scenario and a replicate, it gives an outcome for each analysis."""

    cases: Sequence[Case]
    quantities: Sequence[str] | None
    level: float
    seed: int

    def __call__(self, task: tuple[int, int]) -> dict[str, Outcome]:
        case = self.cases[task[0]]
        with held_warnings():  # what they warn of is counted instead
            try:
                data, *generated = self.simulate(*task)
            except Exception as error:
                return dict.fromkeys(case.analyses, _failure(error))
            truths = Truths(case, data, *generated)
            return {name: self._outcome(task, name, data, truths) for name in case.analyses}

    def simulate(self, scenario: int, replicate: int) -> tuple[Any, ...]:
        case = self.cases[scenario]
        return case.model._realise(case.design, case.values, task_seed(self.seed, case.scenario, replicate))

    def analyse(self, scenario: int, replicate: int, name: str, data: Any) -> Any:
        case = self.cases[scenario]
        analysis, seed = case.analyses[name], task_seed(self.seed, case.scenario, replicate, name)
        data = transformed(case, analysis, data, task_seed(seed, "transform"))
        return getattr(analysis.model, analysis.method)(data, seed=seed, workers=1, **analysis.options)

    def _outcome(self, task: tuple[int, int], name: str, data: Any, truths: Truths) -> Outcome:
        analysis = self.cases[task[0]].analyses[name]
        try:
            result = self.analyse(*task, name, data)
            rows = rows_of(result, analysis, truths, self.quantities, self.level)
            aic = float(result.aic) if analysis.method == "fit" else math.nan
            mixing = {name: float(getattr(result, name)) for name in MIXING if analysis.method == "sample"}
            found = {"outcome": DONE if result.converged else UNCONVERGED, "aic": aic, "rows": rows, **mixing}
            reasons = _withheld(result, self.quantities).values()
            return found | ({"message": " ".join(reasons)} if reasons else {})
        except SamplerError:  # stored as a failure, the replicate would never be run again
            raise
        except Exception as error:  # one awkward data set must not end a night's work
            return _failure(error)


def _failure(error: Exception) -> Outcome:
    return {"outcome": FAILED, "message": f"{type(error).__name__}: {error}", "aic": math.nan, "rows": []}


def transformed(case: Case, analysis: Analysis, data: Any, seed: Any) -> Any:
    if analysis.transform is None:
        return data
    return call(analysis.transform, {**case.scenario, "rng": np.random.default_rng(seed)}, data)


def checked_quantities(cases: Sequence[Case], quantities: Any, **others: Any) -> list[str] | None:
    analyses = [analysis for case in cases for analysis in case.analyses.values()]
    known = [*dict.fromkeys(name for a in analyses for name in known_names(a.model)), COEFFICIENTS]
    chosen = None if quantities is None else [quantities] if isinstance(quantities, str) else list(quantities)
    stated = [name for analysis in analyses for name in analysis.truths]
    for argument, names in (("quantities", chosen or []), ("truths", stated), *others.items()):
        for name in names:
            if name not in known:
                raise ModelError(
                    f"{argument}= names {name!r}, which no fitted model has. {nearest(name, known)}"
                )
    return chosen


def known_names(model: Any) -> list[str]:
    definitions = model._definitions.values()
    counted = ["abundance" for definition in definitions if definition.condition == "seen"]
    return [*model.parameters, *(name for definition in definitions for name in definition.derived), *counted]


def rows_of(
    result: Any, analysis: Analysis, truths: Truths, quantities: Sequence[str] | None, level: float
) -> list[list[Any]]:
    """A list like `ROW` for each value that is estimated."""
    rows = []
    for name in _reported(result, truths, quantities):
        table = without_conditions(result._problem, _estimates(result, analysis, name, level))
        shown = table.iloc[:, : list(table.columns).index("estimate")]
        shown = shown.rename(columns={f"{figure}_": figure for figure in table})
        labels = records(shown)
        figures = table[list(FIGURES[1:])].to_numpy(float).tolist()
        statuses = table["status"] if "status" in table else ["estimable"] * len(table)
        true = truths.of(analysis, name, records(with_state_codes(shown, result._problem.state_names)))
        for place, truth, numbers, status in zip(labels, true, figures, statuses, strict=True):
            if status != "fixed":
                rows.append([name, level_text(name, place), truth, *numbers, str(status)])
    return rows + [[name, "", *[math.nan] * len(FIGURES), WITHHELD] for name in _withheld(result, quantities)]


def _withheld(result: Any, quantities: Sequence[str] | None) -> dict[str, str]:
    reasons = withheld(result._problem)
    return {name: reason for name, reason in reasons.items() if quantities is None or name in quantities}


def level_text(name: str, labels: Any) -> str:
    if name == COEFFICIENTS:
        return f"{labels['parameter']}: {labels['term']}"
    return describe({column: level for column, level in labels.items() if level is not None})


def _reported(result: Any, truths: Truths, quantities: Sequence[str] | None) -> list[str]:
    """A value for each animal cannot be compared between replicates: its coefficients stand in."""
    asked = result.names if quantities is None else [name for name in quantities if name in result.names]
    made = getattr(result, "_extra", None) or getattr(result, "_tables", {})
    shared = [name for name in asked if name in made or not individual_covariates(result._problem, name)]
    coefficients = truths.has_coefficients if quantities is None else COEFFICIENTS in quantities
    return shared + [COEFFICIENTS] * (coefficients or len(shared) < len(asked))


def _estimates(result: Any, analysis: Analysis, name: str, level: float) -> pd.DataFrame:
    if analysis.method == "sample":
        table = _posterior_table(result, name, level)
        ends = (
            {"lower": table["hpd_lower"], "upper": table["hpd_upper"]} if analysis.interval == "hpd" else {}
        )
        return table.assign(
            estimate=table["estimate" if analysis.point == "mean" else analysis.point], **ends
        )
    if name != COEFFICIENTS:
        return result.estimates(name, level=level)
    table = result.coefficients
    reach = quantile(level) * table["se"]
    return table.assign(lower=table["estimate"] - reach, upper=table["estimate"] + reach)


def _posterior_table(posterior: Any, name: str, level: float) -> pd.DataFrame:
    from multievent.inference.bayes.tables import summary_table

    if name != COEFFICIENTS:
        return posterior.estimates(name, level=level)
    table = posterior.coefficients
    figures = summary_table(posterior._coefficient_draws, table["status"].to_numpy(), level, None)
    return pd.concat([table[["parameter", "term"]], figures], axis=1)
