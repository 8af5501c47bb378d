"""The exact likelihood of models Mb2 and Mb3 (Augustine, Tredick and Bonner 2014).

The paper samples the latent counts of hair samples; here they are summed out (see `latent`).
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from autograd.extend import defvjp_argnums, primitive
from autograd.tracer import getval
from numba.extending import register_jitable
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlog1py, xlogy

import multievent as me
from multievent_hair_snare.abundance import abundance_given
from multievent_hair_snare.latent import (
    LOG_C,
    LOG_NOT_C,
    LOG_NOT_P,
    LOG_P,
    LOG_W,
    SUMMED_OUT,
    Tables,
    log_allocations,
)
from multievent_hair_snare.samples import Samples, by_occasion, probabilities
from multievent_hair_snare.summation import sum_latent

_NAMES = ("p", "c", "rate", "success")
# A probability or a rate below _TINY counts as 0, and a rate above _HUGE as infinite.
_TINY = 1e-30
_HUGE = 1e6
_EVERY_ABUNDANCE = np.array([SUMMED_OUT])
_ONE = np.ones(1)


class Likelihood:
    """The probability of `samples`, without the factorials of the numbers of equal histories.

    `p`, `c`, `rate` and `success` are each one value or one for each occasion; autograd gives first
    derivatives by all four. An impossible point gives minus infinity, and one so absurd that the sum cannot
    be verified (such as a rate of 400 for a handful of samples) gives NaN.

    With `retention`, the known chance
    that a sample is genotyped, the totals genotyped are random; without it, they are taken as given.
    """

    def __init__(self, samples: Samples, retention: ArrayLike | None = None) -> None:
        self.n_identified, self.n_occasions = samples.identified.shape
        if not self.n_identified:
            raise me.DataError("No sample was identified, so abundance cannot be estimated.")
        named = samples.identified.sum(axis=0)
        self._totals = np.array([samples.collected, named, samples.genotyped - named], dtype=float)
        self._tables = _tabulate(samples)
        self._constant = _constant(samples, retention)

    def by_abundance(self, abundances: ArrayLike, p: Any, c: Any, rate: Any, success: Any) -> Any:
        """The log-likelihood at each of the whole numbers `abundances`, in their shape."""
        sizes = np.asarray(abundances)
        if sizes.dtype.kind not in "iuf" or not np.all((sizes == np.floor(sizes)) & (abs(sizes) < 2**53)):
            raise me.ValuesError(f"Abundance must be a whole number, not {abundances!r}.")
        flat = sizes.ravel().astype(np.int64)
        order = np.argsort(flat)
        order = order[flat[order] >= self.n_identified]
        parameters = self._stack(p, c, rate, success)
        values, gradient = np.full(len(flat), -np.inf), np.zeros_like(parameters)
        if len(order):
            values[order], gradient, *_ = self._evaluate(parameters, flat[order], np.ones(len(order)))
        order = order[values[order] > -np.inf]

        def pull_back(weights: Any) -> np.ndarray:
            weights = np.ravel(weights).astype(float)
            used = order[weights[order] != 0]
            if not len(used):
                return np.zeros_like(parameters)
            if len(flat) == 1:
                return weights[0] * gradient
            return self._evaluate(parameters, flat[used], weights[used])[1]

        return _traced(p, c, rate, success, values.reshape(sizes.shape)[()], pull_back)

    def marginal(self, p: Any, c: Any, rate: Any, success: Any) -> Any:
        """The logarithm of the sum, over every N without bound, of the likelihood divided by N."""
        values, gradient, *_ = self._evaluate(self._stack(p, c, rate, success), _EVERY_ABUNDANCE, _ONE)
        return _traced(p, c, rate, success, values[0], partial(np.multiply, gradient))

    def conditional(self, p: Any, c: Any, rate: Any, success: Any) -> tuple[float, np.ndarray]:
        """`marginal`, and the probability of each N from the number identified upwards."""
        parameters = self._stack(p, c, rate, success)
        values, _, fewest, chances = self._evaluate(parameters, _EVERY_ABUNDANCE, _ONE)
        if not math.isfinite(values[0]):
            return values[0], np.zeros(0)
        return values[0], abundance_given(self.n_identified, fewest, chances, parameters[0])

    def require_failures_possible(self, success: np.ndarray) -> None:
        """Mb2 has no failures, and it is better to say so than to find no possible point."""
        for occasion in np.flatnonzero((success == 1) & (self._totals[2] > 0))[:1]:
            raise me.DataError(
                f"On occasion {occasion + 1}, {self._totals[2, occasion]:g} genotyped samples failed, "
                "which success = 1 "
                "(model Mb2) rules out. Leave success free (Mb3), or count them as not genotyped."
            )

    def _stack(self, *values: Any) -> np.ndarray:
        parameters = np.empty((len(_NAMES), self.n_occasions))
        for row, value in enumerate(values):
            parameters[row] = by_occasion(getval(value), _NAMES[row], self.n_occasions)
        return parameters

    def _evaluate(
        self, parameters: np.ndarray, abundances: np.ndarray, weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
        # A plain tuple, which numba recognises far sooner than a named one.
        values, gradient, fewest, chances = _evaluate(
            tuple(self._tables), self._totals, parameters, abundances, weights
        )
        return values + self._constant, gradient, fewest, chances


def _tabulate(samples: Samples) -> Tables:
    seen = samples.identified > 0
    present = seen.sum(axis=0)
    first = np.bincount(seen.argmax(axis=1), minlength=seen.shape[1])
    known = np.cumsum(first)
    anonymous = samples.collected - samples.identified.sum(axis=0)
    log_ways = np.full((len(first), anonymous.max() + 1), -np.inf)
    for occasion, count in enumerate(anonymous):
        log_ways[occasion, : count + 1] = log_allocations(count, present[occasion])
    log_factorial = gammaln(np.arange(known[-1] + anonymous.sum() + 1) + 1.0)
    return Tables(first, known - present, known, anonymous, log_ways, log_factorial)


def _constant(samples: Samples, retention: ArrayLike | None) -> float:
    collected, genotyped = samples.collected, samples.genotyped
    failed, stored = genotyped - samples.identified.sum(axis=0), collected - genotyped
    constant = -gammaln(samples.identified + 1).sum() - gammaln(failed + 1).sum()
    if retention is None:
        return float(constant + (gammaln(genotyped + 1) - gammaln(collected + 1)).sum())
    kept = probabilities(retention, "retention", len(collected))
    terms = xlogy(genotyped, kept) + xlog1py(stored, -kept) - gammaln(stored + 1)
    if np.isinf(terms).any():
        occasion = int(np.isinf(terms).argmax())
        raise me.DataError(
            f"On occasion {occasion + 1}, {genotyped[occasion]} of {collected[occasion]} samples were "
            f"genotyped, which a retention of {kept[occasion]:g} rules out. Correct it, or leave it out."
        )
    return float(constant + terms.sum())


@register_jitable
def _logarithms(parameters: np.ndarray, tiny: float) -> np.ndarray:
    logs = np.empty((5, parameters.shape[1]))
    for occasion in range(parameters.shape[1]):
        for row, yes, no in ((0, LOG_P, LOG_NOT_P), (1, LOG_C, LOG_NOT_C)):
            chance = max(parameters[row, occasion], tiny)
            logs[yes, occasion] = math.log(chance)
            logs[no, occasion] = math.log1p(-chance) if chance < 1 else math.log(tiny)
        rate = max(parameters[2, occasion], tiny)
        logs[LOG_W, occasion] = -rate - math.log(-math.expm1(-rate))
    return logs


@register_jitable
def _observed_terms(totals: np.ndarray, parameters: np.ndarray, tiny: float) -> float:
    """rate^collected x success^identified x (1 - success)^failed."""
    value = 0.0
    for occasion in range(parameters.shape[1]):
        rate, success = parameters[2, occasion], parameters[3, occasion]
        for row, base in enumerate((rate, success, 1 - success)):
            value += totals[row, occasion] * math.log(max(base, tiny))
    return value


@register_jitable
def _binomial_slope(yes: float, no: float, chance: float) -> float:
    return (yes / chance if chance >= _TINY else 0.0) - (no / (1 - chance) if chance < 1 else 0.0)


@me.kernel
def _evaluate(
    fields: tuple, totals: np.ndarray, parameters: np.ndarray, abundances: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    tables, gradient, total = Tables(*fields), np.zeros_like(parameters), weights.sum()
    on_boundary = False
    for row in range(4):
        for value in parameters[row]:
            if not 0 <= value <= (_HUGE if row == 2 else 1.0):
                return np.full(len(abundances), -np.inf), gradient, 0, np.zeros(0)
            on_boundary |= value < _TINY or (row < 2 and value == 1)
            on_boundary |= row == 3 and value == 1 and totals[2].any()
    values, counts, fewest, chances = sum_latent(tables, _logarithms(parameters, _TINY), abundances, weights)
    values += _observed_terms(totals, parameters, _TINY)
    if on_boundary:
        # Only data that need an event of probability 0 become less likely when its stand-in shrinks.
        parameters = parameters * (parameters >= _TINY)
        smaller = sum_latent(tables, _logarithms(parameters, _TINY / 100), abundances, weights)[0]
        smaller += _observed_terms(totals, parameters, _TINY / 100)
        for index in range(len(values)):
            if smaller[index] < values[index] - 1:
                values[index] = -np.inf
            elif math.isnan(smaller[index]):
                values[index] = np.nan
    if not np.isfinite(values).any():
        return values, gradient, fewest, chances
    for occasion in range(parameters.shape[1]):
        p, c, rate, success = parameters[:, occasion]
        expected, observed = counts[:, occasion], total * totals[:, occasion]
        gradient[0, occasion] = _binomial_slope(expected[LOG_P], expected[LOG_NOT_P], p)
        gradient[1, occasion] = _binomial_slope(expected[LOG_C], expected[LOG_NOT_C], c)
        if rate >= _TINY:
            gradient[2, occasion] = observed[0] / rate + expected[LOG_W] / math.expm1(-rate)
        gradient[3, occasion] = _binomial_slope(observed[1], observed[2], success)
    return values, gradient, fewest, chances


@primitive
def _traced(p: Any, c: Any, rate: Any, success: Any, value: Any, pull_back: Callable) -> Any:
    """Ties a value that is already computed to the parameters, for autograd."""
    return value


@primitive
def _first_derivatives_only(weights: Any, pull_back: Callable, *parameters: Any) -> np.ndarray:
    """Has no derivative, so that autograd refuses a Hessian rather than giving zeros."""
    return pull_back(weights)


def _adjoint(rows: tuple[int, ...], _: Any, arguments: tuple, __: dict) -> Callable:
    def pull_back(weights: Any) -> list:
        gradient = _first_derivatives_only(weights, arguments[-1], *arguments[:4])
        shapes = [np.shape(getval(arguments[row])) for row in rows]
        return [
            gradient[row] if shape == gradient.shape[1:] else gradient[row].sum().reshape(shape)
            for row, shape in zip(rows, shapes, strict=True)
        ]

    return pull_back


defvjp_argnums(_traced, _adjoint)
