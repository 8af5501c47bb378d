"""`Identifiability`: the verdict as a user meets it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import sympy as sp

from multievent.compiler.problem import Problem
from multievent.identifiability import advice
from multievent.identifiability.combinations import Search, fixable, search
from multievent.identifiability.swaps import Swap, label_swaps
from multievent.identifiability.values import Values, idle_values, values_of
from multievent.identifiability.verdict import ExactVerdict, Verdict, exact_verdict


class Findings(NamedTuple):
    """What holds only at an estimate."""

    boundary: list[str]
    nearly_redundant: list[str]


class _Row(NamedTuple):
    name: str
    parameter: str
    derived: bool
    status: str
    cause: str


class Identifiability:
    """Which values a study can estimate. `print` gives the same as advice.

    `rank` is the number of independent quantities that can be estimated from the `n_parameters`
    coefficients, and `deficiency` is the difference. `method` says how they were found.
    """

    def __init__(
        self,
        verdict: Verdict,
        findings: Callable[[Sequence[Values]], Findings] | None = None,
        *,
        of_design: bool = False,
    ) -> None:
        self._of_data = verdict.problem.observed and not of_design
        self._verdict, self._problem, self._find = verdict, verdict.problem, findings
        self.n_parameters, self.rank, self.deficiency = verdict.n_parameters, verdict.rank, verdict.deficiency
        self.method = verdict.method

    @property
    def model_deficiency(self) -> int | None:
        """The part that would remain had every possible history been observed. None if that is unknown."""
        exact = self._verdict.exact
        if exact is None:
            return None if self.deficiency else 0
        beyond = 0 if self._verdict.blames_data else self.deficiency - exact.deficiency
        return exact.structural.deficiency + beyond

    @property
    def data_deficiency(self) -> int | None:
        """The part that these data cause, by the histories that they lack."""
        return None if self.model_deficiency is None else self.deficiency - self.model_deficiency

    @property
    def estimable(self) -> list[str]:
        """The parameters' values that can be estimated, by names such as `phi[time=3]`."""
        return self._names("estimable")

    @property
    def redundant(self) -> list[str]:
        return self._names("redundant")

    @property
    def table(self) -> pd.DataFrame:
        """Every value of every parameter and derived quantity: its status and, if redundant, the cause."""
        return pd.DataFrame([*self._rows, *self._derived_rows], columns=list(_Row._fields))

    @property
    def coefficients(self) -> pd.DataFrame:
        """The status of each coefficient on the link scale."""
        table = pd.DataFrame(self._problem.free.user_scale()[0], columns=["parameter", "term"])
        estimable = self._verdict.estimable_coefficients & ~self._problem.free.absorbed
        return table.assign(status=np.where(estimable, "estimable", "redundant"))

    @property
    def combinations(self) -> list[sp.Expr]:
        """Estimable functions of the redundant values, in symbols that bear their names."""
        return [combination.expression for combination in self._search.found]

    @property
    def combinations_complete(self) -> bool:
        """Whether the estimable values and the combinations account for all that can be estimated."""
        return self._search.complete

    @cached_property
    def could_fix(self) -> list[str]:
        """One choice of values that, once fixed, leave no redundancy. Empty if none is needed, or known."""
        return [] if self._exact is None else fixable(self._exact, self._values)

    @cached_property
    def idle(self) -> list[str]:
        """Parameters that bear on no history. They are not counted among `n_parameters`."""
        return idle_values(self._problem)

    @property
    def label_swaps(self) -> list[Swap]:
        """Each is some pairs of states whose labels can be exchanged without changing the likelihood."""
        return list(self._swaps or ())

    @property
    def boundary(self) -> list[str]:
        """In a fit, the estimable values whose estimate is at the end of their range."""
        return list(self._findings.boundary)

    @property
    def nearly_redundant(self) -> list[str]:
        """In a fit, the estimable values along which the likelihood is all but flat at the estimate."""
        return list(self._findings.nearly_redundant)

    def __str__(self) -> str:
        return advice.as_text(advice.paragraphs(self))

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return advice.as_html(advice.paragraphs(self))

    @property
    def _exact(self) -> ExactVerdict | None:
        """None unless it accounts for the whole deficiency."""
        exact = self._verdict.exact
        return exact if exact is not None and exact.deficiency == self.deficiency else None

    @cached_property
    def _values(self) -> list[Values]:
        return values_of(self._problem, derived=False)

    @cached_property
    def _swaps(self) -> list[Swap] | None:
        return label_swaps(self._problem)

    @cached_property
    def _findings(self) -> Findings:
        return Findings([], []) if self._find is None else self._find(self._values)

    @cached_property
    def _search(self) -> Search:
        return self._seek(thorough=True)

    def _seek(self, thorough: bool) -> Search:
        if self._exact is None:
            return Search([], self.deficiency == 0)
        return search(self._exact, self._values, thorough)

    @cached_property
    def _rows(self) -> list[_Row]:
        return [row for values in self._values for row in self._judged(values)]

    @cached_property
    def _derived_rows(self) -> list[_Row]:
        return [row for values in values_of(self._problem, derived=True) for row in self._judged(values)]

    def _judged(self, values: Values) -> list[_Row]:
        query, exact = values.query, self._verdict.exact
        fixed, estimable = values.all(query.fixed), values.all(self._verdict.estimable(query))
        cause = np.where(estimable, "", "model" if exact else "unknown").astype(object)
        if exact is not None and self.data_deficiency:
            by_data = estimable if self._verdict.blames_data else values.all(exact.estimable(query))
            cause[values.all(exact.structural.estimable(query)) & ~by_data] = "data"
        status = np.select([fixed, estimable], ["fixed", "estimable"], "redundant").tolist()
        return [
            _Row(name, values.parameter, values.is_derived, *own)
            for name, *own in zip(values.names, status, cause, strict=True)
        ]

    def _names(self, status: str, derived: bool = False, cause: str | None = None) -> list[str]:
        rows = self._derived_rows if derived else self._rows
        return [row.name for row in rows if row.status == status and cause in (None, row.cause)]


def examine(problem: Problem) -> ExactVerdict:
    """The exact verdict. A deficiency may be bad luck, at odds near 1e-14, so it is tried at a second point."""
    problem.require_possible()
    verdict = exact_verdict(problem)
    if verdict.deficiency and verdict.balls is None:
        verdict = min(verdict, exact_verdict(problem, seed=1), key=lambda one: one.deficiency)
    return verdict
