"""Model Mb on the identified samples alone, as though no capture had been missed."""

import math
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import getval
from scipy.special import gammaln

import multievent as me
from multievent_hair_snare.abundance import abundance_given


class NaiveLikelihood:
    """The sufficient statistics of Mb, with the methods of the full likelihood. `c[0]` has no effect."""

    def __init__(self, identified: np.ndarray) -> None:
        seen = identified[identified.any(axis=1)] > 0
        self.n_identified, self.n_occasions = seen.shape
        if not self.n_identified:
            raise me.DataError("No sample was identified, so abundance cannot be estimated.")
        first = np.bincount(seen.argmax(axis=1), minlength=self.n_occasions)
        known, again = first.cumsum(), seen.sum(axis=0) - first
        counts = np.concatenate([first, self.n_identified - known, again, known - first - again])
        self._used = np.flatnonzero(counts)
        self._counts = counts[self._used].astype(float)

    def by_abundance(self, abundances: np.ndarray, p: Any, c: Any) -> Any:
        missed = abundances - self.n_identified
        if np.size(missed) == 1 and missed > 0 and (getval(p) == 1).any():
            return np.full(np.shape(missed), -np.inf)
        ways = gammaln(abundances + 1) - gammaln(missed + 1)
        return self._seen(p, c) + ways + missed * _log_never(p)

    def marginal(self, p: Any, c: Any) -> Any:
        n, xp = self.n_identified, _numpy_for(p, c)
        return self._seen(p, c) + math.lgamma(n) - n * xp.log(-xp.expm1(_log_never(p)))

    def conditional(self, p: np.ndarray, c: np.ndarray) -> tuple[float, np.ndarray]:
        n = self.n_identified
        return float(self.marginal(p, c)), abundance_given(n, n, np.ones(1), p)

    def _seen(self, p: Any, c: Any) -> Any:
        xp = _numpy_for(p, c)
        return xp.dot(self._counts, xp.log(xp.concatenate([p, 1 - p, c, 1 - c])[self._used]))


def _numpy_for(*arrays: Any) -> Any:
    """Plain numpy is several times quicker where no derivative is wanted."""
    return np if all(isinstance(array, np.ndarray) for array in arrays) else anp


def _log_never(p: Any) -> Any:
    """Finite even at p = 1, for the curve that a fit draws through several abundances."""
    return _numpy_for(p).log(1 - p + 1e-300).sum()
