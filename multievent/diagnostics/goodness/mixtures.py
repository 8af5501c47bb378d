"""The test that some multinomial rows are mixtures of others (Pradel, Wintrebert and Gimenez 2003)."""

import numpy as np
from scipy import special

from multievent.diagnostics.goodness.contingency import Outcome
from multievent.diagnostics.goodness.pooling import pool_mixtures

_STARTS = 192
_ROUNDS = ((25, 48), (75, 12), (200, 3))  # steps of EM, and the starts kept after them
_NEGLIGIBLE = 0.01  # U-CARE leaves smaller expected counts out of the statistic
_TINY, _NO_WEIGHT = 1e-300, 1e-3


def mixture_test(mixtures: np.ndarray, bases: np.ndarray) -> Outcome:
    """Pearson's test, after pooling, that each row of `mixtures` is a mixture of the rows of `bases`."""
    n_bases = len(bases)
    if not (bases.any(axis=1).all() and mixtures.any()):
        return Outcome()
    table = pool_mixtures(np.vstack([mixtures, bases]), n_bases)
    table = table[table.any(axis=1)]
    n_mixtures = len(table) - n_bases
    expected = expected_counts(table, n_bases)
    kept = (table > 0) & (expected >= _NEGLIGIBLE)
    statistic = float((table[kept] * (table[kept] / expected[kept] - 1)).sum())
    spare_columns = table.shape[1] - n_bases
    hollow_columns = min(int((~table.any(axis=0)).sum()), spare_columns)
    return Outcome(
        max(statistic, 0.0),
        n_mixtures * spare_columns,
        "mixture",
        hollow_df=n_mixtures * hollow_columns,
        zero_weights=_zero_weights(expected, n_bases),
    )


def _zero_weights(expected: np.ndarray, n_bases: int) -> int:
    from scipy.optimize import nnls

    mixed, bases = np.split(_normalised(expected), [-n_bases])
    return sum(int((nnls(bases.T, row, maxiter=100 * n_bases)[0] < _NO_WEIGHT).sum()) for row in mixed)


def expected_counts(table: np.ndarray, n_bases: int) -> np.ndarray:
    """The maximum-likelihood fit in which the last rows are free and the others are their mixtures.

    The likelihood can have several maxima. EM from fixed starts sorts them, and a quasi-Newton search
    finishes the best, because EM crawls where the bases are alike.
    """
    weights, bases = _starts(table, n_bases)
    for steps, survivors in _ROUNDS:
        weights, bases = _run_em(table, weights, bases, steps)
        best = np.argsort(_half_deviance(table, _probabilities(weights, bases)), kind="stable")[:survivors]
        weights, bases = weights[best], bases[best]
    fits = np.array([_polish(table, *start) for start in zip(weights, bases, strict=True)])
    return fits[_half_deviance(table, fits).argmin()] * table.sum(axis=1, keepdims=True)


def _normalised(values: np.ndarray) -> np.ndarray:
    return values / values.sum(axis=-1, keepdims=True)


def _probabilities(weights: np.ndarray, bases: np.ndarray) -> np.ndarray:
    return np.maximum(np.concatenate([weights @ bases, bases], axis=-2), _TINY)


def _half_deviance(table: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    return special.kl_div(table, probabilities * table.sum(axis=1, keepdims=True)).sum(axis=(-2, -1))


def _starts(table: np.ndarray, n_bases: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights (start, mixture, base) and probabilities (start, base, column).

    Maxima differ in which thin base bends to fit which cells of a mixture, so the starts deal the
    mixtures' counts out to the bases, by row or by cell, and from evenly to very unevenly.
    """
    mixed, pure = table[:-n_bases], table[-n_bases:]
    rng = np.random.default_rng(0)
    unevenness = np.linspace(0, 12, _STARTS)[:, None, None]
    weights = _normalised(rng.random((_STARTS, len(mixed), n_bases)) ** unevenness + 1e-4)
    bases = pure + 0.1 + weights.transpose(0, 2, 1) @ mixed
    bases[::3] = pure + 0.5
    bases[1::3] *= rng.random(bases[1::3].shape) ** 3 + 1e-4
    return weights, _normalised(bases)


def _run_em(
    table: np.ndarray, weights: np.ndarray, bases: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    mixed, pure = np.split(table, [weights.shape[1]])
    for _ in range(steps):
        ratio = mixed / np.maximum(weights @ bases, _TINY)
        weights, bases = (
            _normalised(weights * (ratio @ bases.transpose(0, 2, 1))),
            _normalised(pure + bases * (weights.transpose(0, 2, 1) @ ratio)),
        )
    return weights, bases


def _polish(table: np.ndarray, weights: np.ndarray, bases: np.ndarray) -> np.ndarray:
    """Search over the square roots of expected counts, where zero is an ordinary point and scales agree."""
    from scipy.optimize import minimize

    n_mixtures, totals = len(weights), table.sum(axis=1, keepdims=True)

    def split(point: np.ndarray) -> list[np.ndarray]:
        return [point[: weights.size].reshape(weights.shape), point[weights.size :].reshape(bases.shape)]

    def objective(point: np.ndarray) -> tuple[float, np.ndarray]:
        roots = split(point)
        shares, rows = (_normalised(root**2) for root in roots)
        probabilities = _probabilities(shares, rows)
        slope = totals - table / probabilities
        slopes = slope[:n_mixtures] @ rows.T, shares.T @ slope[:n_mixtures] + slope[n_mixtures:]
        gradient = np.concatenate([_through_roots(*pair).ravel() for pair in zip(roots, slopes, strict=True)])
        return float(_half_deviance(table, probabilities)), gradient

    # The offset frees values that EM has driven to zero, where the gradient in the roots vanishes.
    counts = np.concatenate([(weights * totals[:n_mixtures]).ravel(), (bases * totals[n_mixtures:]).ravel()])
    options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 5000, "maxcor": 30}
    best = minimize(objective, np.sqrt(counts + 1e-3), jac=True, method="L-BFGS-B", options=options)
    return _probabilities(*(_normalised(root**2) for root in split(best.x)))


def _through_roots(roots: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """The gradient in `roots`, from the one in their squares scaled to sum to one in each row."""
    norms = (roots**2).sum(axis=1, keepdims=True)
    return 2 * roots / norms * (slope - (slope * roots**2).sum(axis=1, keepdims=True) / norms)
