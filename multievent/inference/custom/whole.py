"""A parameter that is a whole number: interpolated for the optimiser, and summed out for the sampler."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from multievent.data.histories import Histories
from multievent.definition.priors import Prior, untruncated
from multievent.errors import ModelError, ValuesError

_NEGLIGIBLE = 30.0  # in logarithms
_FIRST_WINDOW = 64
_LONGEST_SUM = 1_000_000
# Catmull-Rom: the weights of four neighbours are [1, t, t^2, t^3] times this.
_SPLINE = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2
_EXTRAPOLATED = np.array([[3.0, -3, 1], [1, 0, 0], [0, 1, 0], [0, 0, 1]])


@dataclass(frozen=True)
class WholeNumber:
    """A parameter such as the size of a population. `least(histories)` is its smallest possible value.

    The log-likelihood gets it as an array of whole numbers, and returns a value for each. Its default prior
    is 1 / N. Where the sum under that prior has a closed form, two functions of the data and the other
    parameters make sampling faster: `summed` gives the logarithm of the sum (with `autograd.numpy`), and
    `conditional` gives that logarithm and the probabilities of least, least + 1, ...
    """

    name: str
    least: Callable[[Histories], int] = len
    _: KW_ONLY
    summed: Callable[..., Any] | None = None
    conditional: Callable[..., tuple[float, np.ndarray]] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.isidentifier() and callable(self.least)):
            raise ModelError("Give a name and a function of the data, as in WholeNumber('abundance', len).")
        if (self.summed is None) != (self.conditional is None):
            raise ModelError(f"Give {self.name} both summed= and conditional=, or neither.")

    @property
    def excess(self) -> str:
        """The family that the optimiser moves: how far the number lies above its least value."""
        return f"{self.name}_excess"


def largest_excess(least: int) -> int:
    return max(100 * least, 10_000)


def interpolated(loglik: Callable[[np.ndarray], Any], least: int, excess: Any) -> Any:
    """A smooth curve through the log-likelihoods of the whole numbers, at least + excess."""
    from autograd import numpy as anp
    from autograd.tracer import getval

    if not 0 <= getval(excess) < 2**52:
        return -np.inf * excess
    below = int(getval(excess))
    weights = anp.dot((excess - below) ** np.arange(4), _SPLINE)
    logs = loglik(least + np.arange(max(below - 1, 0), below + 3))
    if below and np.isfinite(getval(logs)[0]):
        return anp.dot(weights, logs)
    return anp.dot(anp.dot(weights, _EXTRAPOLATED), logs[-3:])


class Summation:
    """Sums a whole number out of one data set's likelihood. A `prior` of None is 1 / N."""

    def __init__(
        self, whole: WholeNumber, loglik: Callable[..., Any], data: Any, least: int, prior: Prior | None
    ) -> None:
        self._whole, self._loglik, self._data, self._prior = whole, loglik, data, prior
        self._closed_form = prior is None and whole.summed is not None
        low, high = (1, math.inf) if prior is None else prior.support
        self.least = least if self._closed_form else math.ceil(max(least, low))
        bounded = high - self.least < _LONGEST_SUM
        self.most = math.floor(high) if bounded else self.least + largest_excess(self.least)
        if self.most < self.least:
            raise ValuesError(
                f"The data need {whole.name} to be {least} or more, which {prior} rules out. Widen it."
            )

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """The logarithm of the sum, for autograd."""
        from autograd import numpy as anp
        from autograd.tracer import getval

        if self._closed_form and self._whole.summed:
            return self._whole.summed(self._data, **values)
        total, chances = self.distribution({name: getval(value) for name, value in values.items()})
        if not np.isfinite(total):
            return -np.inf
        kept = np.flatnonzero(chances > math.exp(-_NEGLIGIBLE))
        return total + anp.log(anp.sum(anp.exp(self._terms(kept, values) - total)))

    def distribution(self, values: Mapping[str, Any]) -> tuple[float, np.ndarray]:
        """The logarithm of the sum, and the probabilities of `least`, `least` + 1, ..."""
        if self._closed_form and self._whole.conditional:
            return self._whole.conditional(self._data, **values)
        logs, length = np.zeros(0), len(self._log_prior)
        while len(logs) < length and not (len(logs) and logs[-1] < logs.max() - _NEGLIGIBLE):
            further = np.arange(len(logs), min(max(2 * len(logs), _FIRST_WINDOW), length))
            logs = np.append(logs, self._terms(further, values))
            if np.isnan(logs).any():
                return -np.inf, np.zeros(0)
        if not np.isfinite(top := logs.max()):
            return -np.inf, np.zeros(0)
        shares = np.exp(logs - top)
        return float(top + np.log(shares.sum())), shares / shares.sum()

    def _terms(self, places: np.ndarray, values: Mapping[str, Any]) -> Any:
        numbers = {self._whole.name: self.least + places}
        return self._loglik(self._data, **values, **numbers) + self._log_prior[places]

    @cached_property
    def _log_prior(self) -> np.ndarray:
        numbers = np.arange(self.least, self.most + 1)
        return -np.log(numbers) if self._prior is None else untruncated(self._prior).logpdf(numbers)


@dataclass(frozen=True, eq=False)
class Distribution:
    """The probabilities of `least`, `least` + 1, ... What they lack of 1 lies beyond the last."""

    least: int
    chances: np.ndarray

    @property
    def beyond(self) -> float:
        return max(0.0, 1 - float(self.chances.sum()))

    @property
    def mode(self) -> float:
        return float(self.least + self.chances.argmax())

    def quantile(self, share: float) -> float:
        place = int(np.searchsorted(self.chances.cumsum(), share))
        return float(self.least + place) if place < len(self.chances) else math.inf

    def densest(self, level: float) -> tuple[float, float]:
        """The ends of the most probable values that together hold `level`."""
        order = np.argsort(-self.chances, kind="stable")
        needed = int(np.searchsorted(self.chances[order].cumsum(), level)) + 1
        low, high = self.least + order[:needed].min(), self.least + order[:needed].max()
        return float(low), float(high) if needed <= len(order) else math.inf
