"""Information criteria, and tests between nested models."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from multievent.compiler.problem import Problem
from multievent.compiler.source import Source
from multievent.diagnostics.nesting import objection
from multievent.errors import FitError, warn
from multievent.inference.estimate import Estimate, quasi

_ROUNDING = 0.02  # in -2 log L


class LikelihoodRatio(NamedTuple):
    """`statistic` is the fall in -2 log L, over c-hat."""

    statistic: float
    df: int
    p_value: float


class AnalysisOfDeviance(NamedTuple):
    """`statistic` is F. `r_squared` is the share of the variation that the covariate explains."""

    statistic: float
    df: int
    residual_df: int
    p_value: float
    r_squared: float


def require_comparable(fits: Mapping[str, Estimate]) -> None:
    """Likelihoods can be compared only if they are probabilities of the same thing."""
    (first, reference), *others = ((name, _basis(fit)) for name, fit in fits.items())
    for name, basis in others:
        pair = f"{first!r} and {name!r}"
        if [data for data, *_ in basis] != [data for data, *_ in reference]:
            raise FitError(
                f"{pair} were fitted to different data, so their likelihoods cannot be compared. Fit both to "
                "the same histories, with the same losses, intervals and periods."
            )
        for (_, ours, our_terms), (_, theirs, their_terms) in zip(reference, basis, strict=True):
            if ours != theirs:
                raise FitError(
                    f"{pair} differ in their conditioning: one is {ours}, the other {theirs}. Their likelihoods "
                    "cannot be compared. Give both the same condition= and the same form of initial."
                )
            if our_terms != their_terms:
                raise FitError(
                    f"{pair} differ in the terms of their likelihoods ({_listed(our_terms)} against "
                    f"{_listed(their_terms)}), as a full and a conditional likelihood do. Compare each kind apart."
                )
        if _grouping(fits[name]) != _grouping(fits[first]):
            raise FitError(
                f"{pair} split the animals into different groups, and a full likelihood has a term for each group, "
                "so they cannot be compared. Give every model the same groups: "
                f"model.with_groups({_listed(group_names(fit._problem for fit in fits.values()))}) keeps them where "
                "no formula names them, and fit_grid does that for you."
            )


def group_names(problems: Iterable[Problem]) -> list[str]:
    """The covariates by which any of these splits a term that it has for each group."""
    split = (s for p in problems for s in p.sources if any(term.each_group for term in s.definition.terms))
    return list(dict.fromkeys(name for source in split for name in source.variables.strata[0]))


def shifts(fits: Mapping[str, Estimate]) -> dict[str, float]:
    """What to add to each -2 log L, so that all have one constant: the largest that any of them has."""
    common = max((fit._constant for fit in fits.values()), key=abs)
    differences = {name: 2 * (fit._constant - common) for name, fit in fits.items()}
    return {name: x if abs(x) > 1e-9 * abs(common) else 0.0 for name, x in differences.items()}


def _grouping(fit: Estimate) -> list[str]:
    sources = (s for s in fit._problem.sources if not s.definition.own_likelihood)
    split = (source for source in sources if any(term.each_group for term in source.definition.terms))
    return sorted(group.data.fingerprint() for source in split for group, _ in source.groups())


def _listed(terms: list[str]) -> str:
    return ", ".join(map(repr, terms)) or "none"


def _basis(fit: Estimate) -> list[tuple[str, str, list[str]]]:
    return sorted(
        (
            source.roster.data.fingerprint(),
            _conditioning(source)
            + ", with losses as saved before a correction"
            * (source.definition.uncorrected and _has_dots_after_losses(source)),
            sorted(t.name for t in source.definition.terms),
        )
        for source in fit._problem.sources
        if source.roster.observed
    )


def _has_dots_after_losses(source: Source) -> bool:
    data = source.roster.data
    return bool((data.events[data.lost] < 0).any())


def _conditioning(source: Source) -> str:
    definition = source.definition
    if definition.condition != "first_capture":
        return "conditional on being seen" if definition.condition == "seen" else "unconditional"
    given = None not in definition.initial and len(np.unique(source.roster.first_event)) > 1
    return "conditional on first capture" + " and on the event then" * given


def model_table(fits: Mapping[str, Estimate], criterion: str, c_hat: float) -> pd.DataFrame:
    """The best first. A fit that has not converged comes last, with no weight."""
    columns = ("rank", "neg2loglik", "aic", "aicc")
    table = pd.DataFrame({column: [getattr(fit, column) for fit in fits.values()] for column in columns})
    table.index = pd.Index(list(fits), name="model")
    for column in columns[1:]:
        table[column] += list(shifts(fits).values())
    for name in ("aic", "aicc") if c_hat != 1 or criterion.startswith("q") else ():
        table[f"q{name}"] = [
            quasi(*pair, c_hat) for pair in zip(table[name], table["neg2loglik"], strict=True)
        ]
    converged = np.array([fit.converged for fit in fits.values()])
    score = table[criterion].where(converged)
    if converged.any() and not np.isfinite(score).any():
        raise FitError(
            f"Every model has too many parameters for {criterion} on so few data. Use criterion='aic'."
        )
    table["delta"] = score - score.min()
    table["weight"] = np.exp(-table["delta"] / 2) / np.exp(-table["delta"] / 2).sum()
    return table.assign(converged=converged).sort_values("delta", kind="stable")


def likelihood_ratio(
    fits: Mapping[str, Estimate], reduced: str, general: str, c_hat: float
) -> LikelihoodRatio:
    fall, df = _step(fits, reduced, general)
    p_value = float(special.chdtrc(df, fall / c_hat))
    if df == 1 and len(_deviations(fits[general]) - _deviations(fits[reduced])) == 1 and fall > 1e-6:
        p_value /= 2  # under the null, the estimate of a standard deviation is zero half of the time
    return LikelihoodRatio(fall / c_hat, df, p_value)


def analysis_of_deviance(
    fits: Mapping[str, Estimate], constant: str, covariate: str, general: str
) -> AnalysisOfDeviance:
    explained, df = _step(fits, constant, covariate)
    left, residual_df = _step(fits, covariate, general)
    if left < 1e-8:
        raise FitError(
            f"{general!r} fits no better than {covariate!r}, so F is undefined. Use likelihood_ratio()."
        )
    statistic = explained / df / (left / residual_df)
    p_value = float(special.fdtrc(df, residual_df, statistic))
    return AnalysisOfDeviance(statistic, df, residual_df, p_value, explained / (explained + left))


def _deviations(fit: Estimate) -> set[str]:
    """The standard deviations of the random effects, but for any fixed at zero."""
    specifications = fit._problem.specifications
    own = {effect.sd: specifications[effect.sd] for s in specifications.values() for effect in s.effects}
    return {name for name, s in own.items() if not (s.is_fixed and s.rules[-1].value == 0)}


def _step(fits: Mapping[str, Estimate], reduced: str, general: str) -> tuple[float, int]:
    for name in (reduced, general):
        if not fits[name].converged:
            raise FitError(
                f"{name!r} has not converged, so it cannot be tested. Fit it again with more starts=."
            )
    shift, df = shifts(fits), fits[general].rank - fits[reduced].rank
    fall = fits[reduced].neg2loglik + shift[reduced] - fits[general].neg2loglik - shift[general]
    if df < 1:
        raise FitError(
            f"{general!r} has rank {fits[general].rank} and {reduced!r} has rank {fits[reduced].rank}. Give the "
            "simpler model first; it must be a special case of the other."
        )
    if fall < -_ROUNDING:
        raise FitError(
            f"{reduced!r} fits better than {general!r}, so either it is no special case of that model, or that fit "
            "is a local optimum. Compare them by AICc, or fit again with more starts=."
        )
    if reason := objection(fits[reduced]._problem, fits[general]._problem):
        warn(
            f"{reduced!r} is not nested in {general!r}: {reason}. The p-value does not hold, so compare them by AICc."
        )
    return max(fall, 0.0), df
