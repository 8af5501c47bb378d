"""The size of a population, from the conditional likelihood or from the full one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp

import multievent as me

F0 = me.positive("f0")
_STEEP = math.log(2.0**-53)  # stands for log(0), so that a fit finds f0 = 0


@dataclass(frozen=True)
class Population:
    """`parameters` are those on which the chance of being seen depends. `constant` is the full likelihood's."""

    full: bool
    parameters: tuple[Any, ...]
    constant: Callable[[me.Group], float] | None = None

    @property
    def terms(self) -> list[me.Term]:
        """What turns the likelihood conditional on being seen into the full one."""
        term = me.Term(
            _never_seen,
            self._quantities,
            name="animals never seen",
            each_group=True,
            informs=["expected"],
            parameters=[F0],
            constant=self.constant,
        )
        return [term] if self.full else []

    def abundance(self, group: me.Group) -> Any:
        """M + f0, or the sum of 1 / P(seen) over the M animals seen."""
        if self.full:
            return group.headcount(group.n_seen + group.value(F0), at_least=group.n_seen)
        return group.horvitz_thompson(group.seen())

    def count(self, group: me.Group, share: Any, less: Any = 0) -> Any:
        """A share of the population, less a number of animals."""
        if self.full:
            return group.headcount((group.n_seen + group.value(F0)) * share - less)
        seen = group.seen()
        return group.horvitz_thompson(seen, share - less * seen / group.n_seen)

    def _quantities(self, group: me.Group) -> dict[str, Any]:
        self._check(group)
        f0, seen, n_seen = group.value(F0), group.seen(), group.n_seen
        missed = 1 - seen
        if missed.is_zero and not f0.is_zero:
            me.warn(
                "The fixed values let no animal be missed, so f0 can only be 0, and the likelihood at any other "
                "f0 means nothing. Fix f0 at 0, or use likelihood='conditional'."
            )
        log_missed = _STEEP if missed.is_zero else missed.apply(sp.log)
        expected = (n_seen + f0) * seen
        return {"f0": f0, "seen": seen, "log_missed": log_missed, "n_seen": n_seen, "expected": expected}

    def _check(self, group: me.Group) -> None:
        data, of_f0 = group.data, group.varies(F0)
        covariates = data.covariates
        for name in of_f0:
            if name not in covariates:
                raise me.FormulaError(
                    f"f0 counts the animals never seen in the whole study, so it cannot vary by {name}. "
                    "Give it groups only, as in f0 ~ sex."
                )
        used = dict.fromkeys([*of_f0, *(name for symbol in self.parameters for name in group.varies(symbol))])
        for name in used:
            grouping = name in covariates and covariates[name].nunique() == 1
            if not grouping and (name in covariates or data.by_occasion(name) is not None):
                raise me.FormulaError(
                    f"The full likelihood cannot use the individual covariate {name!r}, which is unknown for "
                    "the animals never seen. Use likelihood='conditional'."
                )
            if grouping and name not in of_f0:
                me.warn(
                    f"The formulas tell animals apart by {name}, but that of f0 does not, so each group is "
                    f"given the same number never seen. Constrain f0 ~ C({name}), or use "
                    "likelihood='conditional'."
                )


def _never_seen(f0: Any, seen: Any, log_missed: Any, n_seen: float, expected: Any) -> Any:
    """log of (M + f0)! / f0! x P(seen)^M x P(missed)^f0."""
    from autograd.numpy import log, log1p

    log_missed = log1p(-seen) if seen < 0.5 else log_missed
    missed = 0.0 if f0 == 0 and log_missed == -math.inf else f0 * log_missed
    return _log_rising(f0 + 1, n_seen) + n_seen * log(seen) + missed


def _log_rising(start: Any, count: float) -> Any:
    """log of gamma(start + count) / gamma(start). Far out the two cancel, so Stirling's series takes over."""
    from autograd.numpy import log, log1p
    from autograd.scipy.special import gammaln

    if start < 1e4:
        return gammaln(start + count) - gammaln(start)
    end = start + count
    return count * log(start) + (end - 0.5) * log1p(count / start) - count + (1 / end - 1 / start) / 12
