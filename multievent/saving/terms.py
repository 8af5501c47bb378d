"""Results of release 0.1.0, which took an extra term to pin down every quantity that it informs."""

from contextlib import suppress

from multievent.compiler.problem import Problem
from multievent.errors import LimitError
from multievent.identifiability.verdict import adopt, assumed_verdict, has_own_likelihood, verdict_of
from multievent.inference.estimate import Estimate

NOTE = (
    "Release 0.1.0 counted more parameters for an extra term than its function tells, so the rank, the AIC and "
    "some statuses are wrong. They are shown as they were saved: fit again to correct them."
)


def count_as_fitted(problem: Problem, result: object) -> bool:
    """Whether that made a difference; if so, the problem gets the old verdict."""
    if has_own_likelihood(problem):
        return False
    with suppress(LimitError):
        assumed, now = assumed_verdict(problem), verdict_of(problem)
        is_lower = bool(now.reason) and isinstance(result, Estimate) and result.rank < now.rank
        if assumed.rank > now.rank or is_lower:
            adopt(assumed)
            return True
    return False
