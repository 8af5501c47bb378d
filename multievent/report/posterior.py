"""The summary of a posterior that an ecologist reads."""

import textwrap
from collections.abc import Iterator

import numpy as np
import pandas as pd

from multievent.inference.bayes.draws import Draws
from multievent.report.summary import data_lines, formula_lines, typical_covariates
from multievent.report.text import counted, grid, table_text

_MOST_ROWS = 40
_HIDDEN = ["mode", "hpd_lower", "hpd_upper", "ess_tail", "mcse"]
_REDUNDANT = (
    "redundant: the data cannot tell this value from others that fit equally well, so its posterior rests on the "
    "priors, or on the distribution of a random effect, however narrow it is."
)
_FOOTNOTE = (
    "estimate and se are the posterior mean and standard deviation. Intervals are 95%, with equal tails. overlap is "
    "the area that prior and posterior share: near 1, the data have said little."
)


def posterior_tables(posterior: Draws) -> Iterator[tuple[str, pd.DataFrame]]:
    """A title and a table for each quantity. One that differs between animals is shown for a typical one."""
    problem = posterior._problem
    random = {block.effect.family for block in problem.free.effects}
    for name in posterior.names:
        if name not in posterior._extra and (typical := typical_covariates(problem, name)):
            yield f"{name}, at the mean {' and '.join(typical)}", posterior.predict(name, typical)
            continue
        if name in random:
            yield f"{name}, with its random effects at zero", posterior.estimates(name, effects=False)
        yield name, posterior.estimates(name)
    if slopes := [
        name for name, block in problem.free.blocks.items() if not np.isin(block.design, (0, 1)).all()
    ]:
        coefficients = posterior.coefficients
        yield "coefficients, on the link scale", coefficients[coefficients["parameter"].isin(slopes)]


def convergence_lines(posterior: Draws) -> list[str]:
    chains, draws, _ = posterior._free_draws.shape
    figures = (
        f"{counted(chains, 'chain')} of {draws:,} draws: largest R-hat {posterior.rhat:.3f}, smallest effective "
        f"size {posterior.ess:,.0f}, {counted(posterior.divergences, 'divergence')}."
    )
    verdict = "Converged." if posterior.converged else "NOT CONVERGED: do not report these figures."
    return [figures, " ".join([verdict, *posterior._faults]), *posterior._remarks]


def posterior_text(posterior: Draws, name: str) -> str:
    problem = posterior._problem
    title = f"{name}, posterior" if problem.observed else f"{name}, prior (there are no data)"
    parts = ["\n".join([title, *data_lines(problem), grid(formula_lines(problem))])]
    if len(priors := posterior.priors):
        parts.append(f"priors\n{grid(priors.to_numpy().tolist())}")
    parts.append("\n".join(map(_wrapped, convergence_lines(posterior))))
    redundant = False
    for title, table in posterior_tables(posterior):
        parts.append(
            f"{title}\n{_table_text(table)}" if len(table) else f"{title} does not act in this study."
        )
        redundant |= "redundant" in set(table["status"])
    return "\n\n".join([*parts, "\n".join(map(_wrapped, [_FOOTNOTE, *[_REDUNDANT] * redundant]))])


def _table_text(table: pd.DataFrame) -> str:
    shown = table.drop(columns=_HIDDEN)
    for column, form in (("rhat", ".3f"), ("ess", "5.0f"), ("overlap", ".2f")):
        shown[column] = ["-" if x != x else format(x, form) for x in table[column]]
    return table_text(shown, _MOST_ROWS)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, 100)
