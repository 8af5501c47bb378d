"""What a fit adds to the verdict on identifiability: boundaries, flat directions, and a numerical rank."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from multievent.compiler.queries import Query
from multievent.identifiability import advice
from multievent.identifiability.report import Findings
from multievent.identifiability.values import Values
from multievent.identifiability.verdict import Verdict
from multievent.inference.optimise import Optimum
from multievent.inference.starts import surface_of
from multievent.inference.uncertainty import Uncertainty

if TYPE_CHECKING:
    from multievent.inference.estimate import Estimate

# A number this far out on its link, with so little curvature, is on its way to a boundary.
_FAR_OUT, _SLACK = 4.0, 1e-2
_UNINFORMED = (0.01, 0.99)
_MOST_COMBINATIONS = 12


class NumericalVerdict(Verdict):
    """Counts the flat directions of the Hessian that remain once boundary estimates are taken as known."""

    def __init__(self, known: Verdict, optimum: Optimum) -> None:
        effects = (
            "the variance of a random effect has no exact test; the verdict on the other parameters is exact"
        )
        super().__init__(known.problem, known.reason or effects)
        self._known, self._free, self.exact = known, optimum.free, known.exact
        surface, free = surface_of(self.problem), optimum.free
        self._flat = Uncertainty.unavailable(len(free))
        if optimum.converged:
            saturated = (np.abs(free) > _FAR_OUT) & (np.diag(optimum.hessian) < _SLACK) & ~surface.linear
            self._flat = Uncertainty.from_hessian(
                optimum.hessian, optimum.held | saturated, surface.units(free)
            )
        if not self._flat.available:
            self.reason += ". There is no Hessian at a maximum here, so the rank may be too high"
        self.deficiency = max(known.deficiency, self._flat.n_unheld)

    @property
    def estimable_coefficients(self) -> np.ndarray:
        flat = self._flat.is_flat(self.problem.free.user_scale()[1], held=False)
        return self._known.estimable_coefficients & ~flat

    def unchanged(self, query: Query) -> np.ndarray:
        return self._known.unchanged(query) & ~self._flat.is_flat(
            query.linearise(self._free).jacobian, held=False
        )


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
