"""What a fit adds to the verdict on identifiability: boundaries, flat directions, and a numerical rank."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from multievent.compiler.queries import Query
from multievent.identifiability import advice
from multievent.identifiability.report import Findings
from multievent.identifiability.values import Values
from multievent.identifiability.verdict import Verdict
from multievent.inference.starts import surface_of
from multievent.inference.uncertainty import Uncertainty, estimates_table, far_out

if TYPE_CHECKING:
    from multievent.inference.estimate import Estimate

_UNINFORMED, _UPHILL = 0.01, -0.01
_MOST_COMBINATIONS = 12


class NumericalVerdict(Verdict):
    """Counts the flat directions of the Hessian that remain once boundary estimates are taken as known."""

    def __init__(
        self, known: Verdict, free: np.ndarray, uncertainty: Uncertainty, at_corner: bool = False
    ) -> None:
        effects = (
            "the variance of a random effect has no exact test (the other parameters were tested exactly)"
        )
        corner = "the histories give only products of some values, which a boundary nevertheless pins down"
        super().__init__(known.problem, corner if at_corner else known.reason or effects)
        self.blames_data = at_corner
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


def findings_at(fit: "Estimate", families: Sequence[Values]) -> Findings:
    findings, uncertainty = Findings([], []), _curvature(fit)
    for values in families:
        table = estimates_table(values.query, fit._optimum.free, uncertainty, 0.95, 1.0)
        status, lower, upper = (table[column].to_numpy() for column in ("status", "lower", "upper"))
        weak = status == "redundant"
        if values.query.range == (0, 1):
            weak |= (lower < _UNINFORMED) & (upper > 1 - _UNINFORMED)
        elif values.query.link == "log":
            weak |= lower < _UNINFORMED**2 * upper
        estimable = values.all(fit._verdict.estimable(values.query))
        for names, rows in zip(findings, (status == "boundary", weak), strict=True):
            names += [values.names[k] for k in np.flatnonzero(estimable & values.all(rows))]
    return findings


def _curvature(fit: "Estimate") -> Uncertainty:
    """A nearly flat ridge is a common reason not to converge, so a Hessian that could be a maximum's still counts."""
    optimum, problem = fit._optimum, fit._problem
    if optimum.converged or not np.isfinite(optimum.hessian).all():
        return fit._uncertainty
    if np.linalg.eigvalsh(optimum.hessian).min(initial=0) < _UPHILL:
        return fit._uncertainty
    units = surface_of(problem).units(optimum.free)
    return Uncertainty.at(optimum, units, far_out(problem, optimum.free), fit._verdict.deficiency)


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
