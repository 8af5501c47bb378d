"""What a summary of a result says, whether as text or as HTML, and that summary for a fit."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multievent.compiler.predictions import individual_covariates
from multievent.compiler.problem import Problem
from multievent.compiler.source import Source
from multievent.diagnostics.empty_occasions import empty_occasion_lines
from multievent.inference.estimate import Estimate
from multievent.report.model import conditioning, group_lines, parameter_lines
from multievent.report.text import counted, grid, table_text

MOST_ROWS = 40
_MEANINGS = {
    "redundant": "redundant: the data cannot tell this value from others that fit equally well. Do not report it.",
    "boundary": "boundary: the estimate is at the end of its range, where the Hessian gives no standard error. "
    "Use profile() for an interval. The other standard errors take this value as known.",
}


Tables = Sequence[tuple[str, pd.DataFrame]]


class Summary(NamedTuple):
    """`figures` is one line of statistics. Each of `tables` has a title."""

    title: str
    data: Sequence[str]
    formulas: Sequence[Sequence[str]]
    figures: str
    identifiability: Sequence[str]
    convergence: Sequence[str]
    tables: Tables
    footnotes: Sequence[str]
    priors: pd.DataFrame | None = None
    cautions: Sequence[str] = ()

    def __str__(self) -> str:
        parts = ["\n".join([self.title, *self.data, grid(self.formulas)])]
        parts += [_paragraph([caution]) for caution in self.cautions]
        if self.priors is not None and len(self.priors):
            parts.append(f"priors\n{grid(self.priors.to_numpy().tolist())}")
        parts.append(_paragraph([self.figures, *self.identifiability, *self.convergence]))
        parts += [
            f"{title}\n{table_text(table, MOST_ROWS)}" if len(table) else idle(title)
            for title, table in self.tables
        ]
        return "\n\n".join([*parts, _paragraph(self.footnotes)])


def idle(title: str) -> str:
    return f"{title} does not act in this study."


def data_lines(problem: Problem) -> list[str]:
    lines = []
    for source in problem.sources:
        schedule = source.schedule
        name = f"{source.name}: " if len(problem.sources) > 1 else ""
        periods = f" in {schedule.n_periods} periods" if schedule.robust else ""
        condition = "" if source.definition.own_likelihood else f", {conditioning(source.definition)}"
        animals = f"{len(source.roster.data):,}" if source.roster.observed else "no"
        lines.append(f"{name}{animals} animals on {schedule.n_occasions} occasions{periods}{condition}")
    lines += group_lines(problem.constraints)
    return lines


def formula_lines(problem: Problem) -> list[tuple[str, str, str]]:
    definitions = [source.definition for source in problem.sources]
    return parameter_lines(definitions, problem.specifier.families, problem.constraints)


def typical_value(source: Source, covariate: str) -> float | str:
    """The mean over the animals, or the commonest level."""
    values = source.features.covariates[covariate].reshape(source.features.n, -1)
    known = ~pd.isna(values)
    weights = np.broadcast_to(source.roster.counts[:, None], values.shape)[known]
    if values.dtype.kind in "biuf":
        return float(np.average(values[known], weights=weights))
    return pd.Series(weights).groupby(values[known]).sum().idxmax()


def typical_covariates(problem: Problem, name: str) -> dict[str, float | str]:
    return {
        covariate: typical_value(
            next(s for s in problem.sources if covariate in s.features.covariates), covariate
        )
        for covariate in individual_covariates(problem, name)
    }


def typical_animal(result: Any, name: str) -> dict[str, float | str]:
    """The typical value of each individual covariate on which a quantity of a fit or a posterior depends."""
    ready_made = result._tables if isinstance(result, Estimate) else result._extra
    is_ready = name in ready_made or name in getattr(result, "_saved", ())
    return {} if is_ready else typical_covariates(result._problem, name)


def summary_tables(result: Any, without_effects: Iterable[str] = ()) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each quantity, for a typical animal if animals differ; then the coefficients of formulas with a slope."""
    for name in result.names:
        if typical := typical_animal(result, name):
            yield f"{name}, at the mean {' and '.join(typical)}", result.predict(name, typical)
            continue
        if name in without_effects:
            yield f"{name}, with its random effects at zero", result.estimates(name, effects=False)
        yield name, result.estimates(name)
    blocks = result._problem.free.blocks
    if slopes := [family for family, block in blocks.items() if not np.isin(block.design, (0, 1)).all()]:
        coefficients = result.coefficients
        yield "coefficients, on the link scale", coefficients[coefficients["parameter"].isin(slopes)]


def statuses(tables: Tables) -> set[str]:
    return {status for _, table in tables for status in table["status"]}


def convergence_lines(fit: Estimate) -> list[str]:
    optima = fit.optima
    if not fit.converged:
        return [
            f"NOT CONVERGED: {fit._optimum.message}. These are not maximum likelihood estimates, and they have no "
            "standard errors. Try more starts=, a start= of your own, a higher max_iterations=, or a simpler model."
        ]
    if fit.n_parameters == 0:
        return ["Every value is fixed: this is an evaluation of the likelihood."]
    reached, total = int(optima["starts"].iloc[0]), int(optima["starts"].sum())
    lines = [f"Converged. {reached} of {total} start{'s' * (total > 1)} reached this optimum."]
    if others := [f"{row.neg2loglik:.2f} ({row.starts})" for row in optima[1:].itertuples() if row.converged]:
        lines.append(
            f"Local optima, by -2 log L (and starts): {', '.join(others[:8])}{', ...' * (len(others) > 8)}."
        )
        lines += ["The best was found only once, so a better one may exist: try more starts=."] * int(
            reached == 1
        )
    return lines


def constant_note(left_out: float, is_fit: bool = True) -> str:
    """For a result that was saved before its model's likelihood had a constant."""
    change = f"{abs(2 * left_out):.4f} {'higher' if left_out < 0 else 'lower'}"
    kept = (
        "It keeps its -2 log L and AIC as fitted, and compare() aligns it with new fits. No estimate differs."
        if is_fit
        else "The draws do not depend on it."
    )
    return (
        f"This result was saved without a constant of its likelihood, with which -2 log L is {change}. {kept}"
    )


def quasi_figures(qaic: float, qaicc: float) -> str:
    return f"QAIC {qaic:.2f}   QAICc {qaicc:.2f}"


def fit_summary(fit: Estimate, name: str) -> Summary:
    tables = list(summary_tables(fit))
    widened = [f"Variances are multiplied by c-hat = {fit.c_hat:g}."] * (fit.c_hat != 1)
    older = [constant_note(fit._left_out)] if fit._left_out else []
    return Summary(
        title=f"{name}, by maximum likelihood",
        data=data_lines(fit._problem),
        formulas=formula_lines(fit._problem),
        figures=f"-2 log L {fit.neg2loglik:.2f}   AIC {fit.aic:.2f}   AICc {fit.aicc:.2f}"
        + f"   {quasi_figures(fit.qaic, fit.qaicc)}" * (fit.c_hat != 1),
        identifiability=[
            f"{counted(fit.n_parameters, 'parameter')}, rank {fit.rank}",
            *fit._remarks(),
            *fit._problem.notes,
        ],
        convergence=[*convergence_lines(fit), *fit._notes, *older, *widened],
        tables=tables,
        footnotes=[
            "Intervals are 95%.",
            *(text for status, text in _MEANINGS.items() if status in statuses(tables)),
        ],
        cautions=list(empty_occasion_lines(fit._problem, fit._optimum.free[None])),
    )


def fit_text(fit: Estimate, name: str) -> str:
    return str(fit_summary(fit, name))


def _paragraph(lines: Iterable[str]) -> str:
    return "\n".join(textwrap.fill(line, 100) for line in lines)
