"""What a fit adds to the verdict on identifiability: boundaries, flat directions, and a numerical rank."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from multievent.compiler.problem import Problem
from multievent.compiler.queries import Query
from multievent.identifiability import advice
from multievent.identifiability.report import Findings, Identifiability
from multievent.identifiability.values import Values
from multievent.identifiability.verdict import Verdict
from multievent.inference.uncertainty import Uncertainty

if TYPE_CHECKING:
    from multievent.inference.estimate import Estimate

_UNINFORMED = (0.01, 0.99)
_MOST_COMBINATIONS = 12


class NumericalVerdict(Verdict):
    """Counts the flat directions of the Hessian that remain once boundary estimates are taken as known."""

    def __init__(self, known: Verdict, free: np.ndarray, uncertainty: Uncertainty) -> None:
        effects = (
            "the variance of a random effect has no exact test (the other parameters were tested exactly)"
        )
        super().__init__(known.problem, known.reason or effects)
        self._known, self._free, self._uncertainty, self.exact = known, free, uncertainty, known.exact
        if not uncertainty.available:
            self.reason += ". This fit has no Hessian at a maximum, so the rank may be too high"
        self.deficiency = max(known.deficiency, uncertainty.adrift.shape[1])

    @property
    def estimable_coefficients(self) -> np.ndarray:
        return self._known.estimable_coefficients & ~self._uncertainty.is_adrift(
            self.problem.free.user_scale()[1]
        )

    def unchanged(self, query: Query) -> np.ndarray:
        return self._known.unchanged(query) & ~self._uncertainty.is_adrift(
            query.linearise(self._free).jacobian
        )


def verdict_along(problem: Problem, free: np.ndarray, flat: np.ndarray, reason: str) -> Identifiability:
    """For orthonormal directions [free number, direction] that some other method found flat at `free`."""
    uncertainty = Uncertainty(flat[:, :0], flat, np.ones(len(free)), flat)
    return Identifiability(NumericalVerdict(Verdict(problem, reason), free, uncertainty))


def findings_at(fit: "Estimate", all_values: Sequence[Values]) -> Findings:
    findings = Findings([], [])
    for values in (values for values in all_values if not values.is_derived):
        table, estimable = fit._table(values.query), values.all(fit._verdict.estimable(values.query))
        weak = (table["status"] == "redundant").to_numpy()
        if values.query.range == (0, 1):
            weak = weak | ((table["lower"] < _UNINFORMED[0]) & (table["upper"] > _UNINFORMED[1])).to_numpy()
        for names, rows in zip(findings, ((table["status"] == "boundary").to_numpy(), weak), strict=True):
            names += [values.names[k] for k in np.flatnonzero(estimable & values.all(rows))]
    return findings


def remarks(fit: "Estimate") -> list[str]:
    report = fit.identifiability
    if report.n_parameters == 0:
        return []
    lines = [advice.method_sentence(report)]
    if report.deficiency:
        lines.append(f"Redundant: {advice.listed(report.redundant, 12)}. {advice.cause(report)}".strip())
        lines += _combination_lines(fit)
    if report.nearly_redundant:
        lines.append(advice.near_sentence(report))
    if report.label_swaps:
        lines.append(advice.swap_sentence(report))
    return lines


def _combination_lines(fit: "Estimate") -> list[str]:
    found, complete = fit.identifiability._seek(thorough=False)
    lines = []
    for row in fit._combinations_table(found[:_MOST_COMBINATIONS]).itertuples():
        error = f"SE {row.se:.4f}" if np.isfinite(row.se) else "no SE"
        lines.append(f"Estimable: {row.combination} = {row.estimate:.4f} ({error})")
    if not complete or len(found) > _MOST_COMBINATIONS:
        lines.append("For more on what can be estimated, see fit.combinations and fit.identifiability.")
    return lines
