"""The summary of a fit that an ecologist reads."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from multievent.compiler.predictions import individual_covariates
from multievent.compiler.problem import Problem
from multievent.inference.estimate import Estimate
from multievent.report.model import conditioning, parameter_lines
from multievent.report.text import counted, grid, table_text

_MOST_ROWS = 40
_MEANINGS = {
    "redundant": "redundant: the data cannot tell this value from others that fit equally well. Do not report it.",
    "boundary": "boundary: the estimate is at the end of its range, where the Hessian gives no standard error. "
    "Use profile() for an interval. The other standard errors take this value as known.",
}


def data_lines(problem: Problem) -> list[str]:
    lines = []
    for source in problem.sources:
        schedule = source.schedule
        name = f"{source.name}: " if len(problem.sources) > 1 else ""
        periods = f" in {schedule.n_periods} periods" if schedule.robust else ""
        condition = "" if source.definition.own_likelihood else f", {conditioning(source.definition)}"
        animals = f"{len(source.roster.data):,}" if source.roster.observed else "no"
        lines.append(f"{name}{animals} animals on {schedule.n_occasions} occasions{periods}{condition}")
    return lines


def formula_lines(problem: Problem) -> list[tuple[str, str, str]]:
    definitions = [source.definition for source in problem.sources]
    return parameter_lines(definitions, problem.specifier.families, problem.constraints)


def typical_covariates(problem: Problem, name: str) -> dict[str, float | str]:
    """The mean, or the commonest level, of each individual covariate on which a quantity depends."""
    typical: dict[str, float | str] = {}
    for covariate in individual_covariates(problem, name):
        source = next(source for source in problem.sources if covariate in source.features.covariates)
        values = source.features.covariates[covariate].reshape(source.features.n, -1)
        known = ~pd.isna(values)
        weights = np.broadcast_to(source.roster.counts[:, None], values.shape)[known]
        if values.dtype.kind in "biuf":
            typical[covariate] = float(np.average(values[known], weights=weights))
        else:
            typical[covariate] = pd.Series(weights).groupby(values[known]).sum().idxmax()
    return typical


def summary_tables(fit: Estimate) -> Iterator[tuple[str, pd.DataFrame]]:
    """A title and a table for each quantity. One that differs between animals is shown for a typical one."""
    for name in fit.names:
        typical = {} if name in fit._tables else typical_covariates(fit._problem, name)
        if typical:
            yield f"{name}, at the mean {' and '.join(typical)}", fit.predict(name, typical)
        else:
            yield name, fit.estimates(name)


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


def fit_text(fit: Estimate, name: str) -> str:
    problem = fit._problem
    figures = f"-2 log L {fit.neg2loglik:.2f}   AIC {fit.aic:.2f}   AICc {fit.aicc:.2f}"
    widened = [f"Variances are multiplied by c-hat = {fit.c_hat:g}."] * (fit.c_hat != 1)
    remarks = [
        f"{counted(fit.n_parameters, 'parameter')}, rank {fit.rank}",
        *fit._remarks(),
        *convergence_lines(fit),
        *fit._notes,
        *widened,
    ]
    parts = [
        "\n".join([f"{name}, by maximum likelihood", *data_lines(problem), grid(formula_lines(problem))]),
        "\n".join([figures, *map(_wrapped, remarks)]),
    ]
    statuses: set[str] = set()
    for title, table in summary_tables(fit):
        parts.append(
            f"{title}\n{table_text(table, _MOST_ROWS)}"
            if len(table)
            else f"{title} does not act in this study."
        )
        statuses |= set(table["status"])
    if slopes := [
        family for family, block in problem.free.blocks.items() if not np.isin(block.design, (0, 1)).all()
    ]:
        coefficients = fit.coefficients
        parts.append(
            f"coefficients, on the link scale\n{table_text(coefficients[coefficients.parameter.isin(slopes)], _MOST_ROWS)}"
        )
    footnotes = [
        "Intervals are 95%.",
        *(meaning for status, meaning in _MEANINGS.items() if status in statuses),
    ]
    return "\n\n".join([*parts, "\n".join(map(_wrapped, footnotes))])


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100)
