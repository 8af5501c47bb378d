"""Sizes beyond which input is refused at once. All are above any real study."""

from multievent.errors import LimitError

ANIMALS = 10_000_000
OCCASIONS = 10_000
STATES = 1_000
COEFFICIENTS = 10_000
DESIGN_COLUMNS = 1_000_000
DESIGN_CELLS = 250_000_000
FILE_BYTES = 2**30
OPERATIONS = 10_000_000


def require_within(size: float, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise LimitError(f"{size:,.0f} {what} is past the limit of {limit:,}. {remedy}")
