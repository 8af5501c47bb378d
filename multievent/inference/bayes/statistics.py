"""Summaries of draws [chain, draw, quantity], for all quantities at once.

R-hat and the effective sizes are the rank-normalised ones of Vehtari et al. (2021, Bayesian Analysis 16:667).
"""

import numpy as np
from scipy import fft, ndimage, special

_BINS = 256


def pooled(draws: np.ndarray) -> np.ndarray:
    """As [draw, quantity]."""
    return draws.reshape(draws.shape[0] * draws.shape[1], draws.shape[2])


def rhat(draws: np.ndarray) -> np.ndarray:
    """The larger of the split R-hat of the ranks and that of the distances from the median."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(pooled(halves.transpose(1, 2, 0)), axis=0)[:, None, None])
    return np.fmax(_rhat(_normal_scores(halves)), _rhat(_normal_scores(folded)))


def ess_bulk(draws: np.ndarray) -> np.ndarray:
    return _ess(_normal_scores(_split(draws)))


def ess_tail(draws: np.ndarray) -> np.ndarray:
    """The smaller of the effective sizes of the 5% and 95% quantiles."""
    low, high = np.quantile(pooled(draws), [0.05, 0.95], axis=0)
    return np.fmin(_ess(_split(draws <= low)), _ess(_split(draws <= high)))


def mcse(draws: np.ndarray) -> np.ndarray:
    """The Monte Carlo standard error of the mean."""
    return draws.std(axis=(0, 1), ddof=1) / np.sqrt(_ess(_split(draws)))


def shortest_interval(ordered: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """From sorted draws [draw, quantity]. It is the HPD interval if the density has one peak."""
    span = min(int(level * len(ordered)), len(ordered) - 1)
    first, each = (
        (ordered[span:] - ordered[: len(ordered) - span]).argmin(axis=0),
        np.arange(ordered.shape[1]),
    )
    return ordered[first, each], ordered[first + span, each]


def mode(ordered: np.ndarray) -> float:
    """The peak of a kernel density of one quantity's sorted draws, reflected at their ends."""
    if not np.isfinite(ordered).all():
        return np.nan
    first, third = ordered[len(ordered) // 4], ordered[3 * len(ordered) // 4]
    if first == third:
        return float(first)
    low, high = max(ordered[0], first - 4 * (third - first)), min(ordered[-1], third + 4 * (third - first))
    # A mode depends on the density's slope, whose best bandwidth shrinks as n ** (-1/7).
    width = 0.8 * min(ordered.std(), (third - first) / 1.34) * len(ordered) ** (-1 / 7)
    whole = bool((ordered % 1 == 0).all()) and high - low < 10_000
    edges = np.arange(low // 1 - 0.5, high + 1) if whole else np.linspace(low, high, _BINS + 1)
    counts = np.histogram(ordered, edges)[0].astype(float)
    peak = ndimage.gaussian_filter1d(counts, width / (edges[1] - edges[0]), mode="reflect").argmax()
    centre = (edges[peak] + edges[peak + 1]) / 2
    return float(np.round(centre) if (ordered % 1 == 0).all() else centre)


def overlap(posterior: np.ndarray, prior: np.ndarray) -> float:
    """The area under the lower of the two densities, from draws of one quantity. It is the same on any scale."""
    posterior, prior = np.sort(posterior[~np.isnan(posterior)]), np.sort(prior[~np.isnan(prior)])
    if not (len(posterior) and len(prior)):
        return np.nan
    shares = np.linspace(0, 1, 11)[1:-1]
    edges = [
        *np.quantile(prior, shares, method="lower"),
        *np.quantile(posterior, [0.002, *shares, 0.998], method="lower"),
    ]
    masses = [
        np.diff(np.searchsorted(x, np.unique(edges)), prepend=0, append=len(x)) / len(x)
        for x in (posterior, prior)
    ]
    return float(np.minimum(*masses).sum())


def _split(draws: np.ndarray) -> np.ndarray:
    """As [quantity, half chain, draw]."""
    half = draws.shape[1] // 2
    return np.ascontiguousarray(np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1), float)


def _normal_scores(halves: np.ndarray) -> np.ndarray:
    size = halves.shape[1] * halves.shape[2]
    by_twice_the_rank = special.ndtri((np.arange(2 * size + 1) / 2 + 1 / 8) / (size + 1 / 4))
    scores = np.empty((len(halves), size))
    for own, values in zip(scores, halves.reshape(len(halves), size), strict=True):
        _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
        own[:] = by_twice_the_rank[2 * np.cumsum(counts) - counts][place]
    return scores.reshape(halves.shape)


def _rhat(halves: np.ndarray) -> np.ndarray:
    n, within = halves.shape[2], halves.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(all="ignore"):
        return np.sqrt((n - 1) / n + halves.mean(axis=2).var(axis=1, ddof=1) / within)


def _ess(halves: np.ndarray) -> np.ndarray:
    """Geyer's initial monotone sequence, on the autocorrelations of all chains together."""
    _, m, n = halves.shape
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(halves - halves.mean(axis=2, keepdims=True), length)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :n] / n
    total = covariance[:, :1] + halves.mean(axis=2).var(axis=1, ddof=1)[:, None]
    with np.errstate(all="ignore"):
        correlation = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / total
    correlation[:, 0] = 1
    n_pairs = max((n - 1) // 2, 1)
    pairs = correlation[:, : 2 * n_pairs].reshape(len(halves), n_pairs, 2).sum(axis=2)
    kept = np.logical_and.accumulate(pairs > 0, axis=1) & (np.arange(n_pairs) < n_pairs - 1)
    next_even = correlation[np.arange(len(halves)), 2 * kept.sum(axis=1)]
    time = (
        2 * np.where(kept, np.minimum.accumulate(pairs, axis=1), 0).sum(axis=1) - 1 + np.maximum(next_even, 0)
    )
    return np.where(total[:, 0] > 0, m * n / np.maximum(time, 1 / np.log10(m * n)), np.nan)
