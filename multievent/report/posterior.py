"""The summary of a posterior that an ecologist reads."""

from multievent.diagnostics.empty_occasions import empty_occasion_lines
from multievent.inference.bayes.draws import Draws
from multievent.report.summary import Summary, data_lines, formula_lines, statuses, summary_tables
from multievent.report.text import counted

_HIDDEN = ["mode", "hpd_lower", "hpd_upper", "ess_tail", "mcse"]
_REDUNDANT = (
    "redundant: the data cannot tell this value from others that fit equally well, so its posterior rests on the "
    "priors, or on the distribution of a random effect, however narrow it is."
)
_FOOTNOTE = (
    "estimate and se are the posterior mean and standard deviation. Intervals are 95%, with equal tails. overlap is "
    "the area that prior and posterior share: near 1, the data have said little."
)


def posterior_summary(posterior: Draws, name: str) -> Summary:
    problem, (chains, draws, _) = posterior._problem, posterior._free_draws.shape
    random = {block.effect.family for block in problem.free.effects}
    tables = [(title, table.drop(columns=_HIDDEN)) for title, table in summary_tables(posterior, random)]
    verdict = "Converged." if posterior.converged else "NOT CONVERGED: do not report these figures."
    return Summary(
        title=f"{name}, posterior" if problem.observed else f"{name}, prior (there are no data)",
        data=data_lines(problem),
        formulas=formula_lines(problem),
        figures=f"{counted(chains, 'chain')} of {draws:,} draws: largest R-hat {posterior.rhat:.3f}, smallest "
        f"effective size {posterior.ess:,.0f}, {counted(posterior.divergences, 'divergence')}.",
        identifiability=problem.notes,
        convergence=[" ".join([verdict, *posterior._faults]), *posterior._remarks],
        tables=tables,
        footnotes=[_FOOTNOTE, *[_REDUNDANT] * ("redundant" in statuses(tables))],
        priors=posterior.priors,
        cautions=list(
            empty_occasion_lines(problem, posterior._free_draws.reshape(chains * draws, problem.size))
        ),
    )


def posterior_text(posterior: Draws, name: str) -> str:
    return str(posterior_summary(posterior, name))
