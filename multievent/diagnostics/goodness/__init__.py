"""U-CARE's goodness-of-fit tests, for single-state and multistate data."""

from multievent.diagnostics.goodness.result import GoodnessOfFit
from multievent.diagnostics.goodness.testing import goodness_of_fit

__all__ = ["GoodnessOfFit", "goodness_of_fit"]
