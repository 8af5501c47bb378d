"""How a check fails."""

from collections.abc import Sequence

from multievent.errors import MultieventError

_MOST_FINDINGS = 10


class CheckFailure(MultieventError, AssertionError):
    """A model that fails one of the checks of `multievent.testing`."""


def fail_on(findings: Sequence[str], fault: str, remedy: str) -> None:
    if findings:
        more = [f"and {len(findings) - _MOST_FINDINGS} more"] * (len(findings) > _MOST_FINDINGS)
        lines = (f"  {finding}" for finding in (*findings[:_MOST_FINDINGS], *more))
        raise CheckFailure("\n".join([f"{fault}:", *lines, remedy]))
