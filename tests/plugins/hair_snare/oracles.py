"""Slow, plain versions of the hair-snare likelihood."""

import itertools
import math

import numpy as np
from scipy.special import gammaln, logsumexp


def shares(total, parts):
    """Every way to split `total` into `parts` counts."""
    for bars in itertools.combinations(range(total + parts - 1), parts - 1):
        yield np.diff([-1, *bars, total + parts - 1]) - 1


def enumerated(samples, abundance, p, c, rate, success, retention):
    """The paper's complete-data likelihood, summed over every S and U that fit the totals."""
    seen, occasions = samples.identified.shape
    p, c, rate, success = (np.broadcast_to(value, occasions) for value in (p, c, rate, success))
    identified = np.vstack([samples.identified, np.zeros((abundance - seen, occasions), int)])

    def binomial(k, n, chance):
        return math.comb(n, k) * chance**k * (1 - chance) ** (n - k)

    by_captures = []
    for j, named in enumerate(identified.T):
        by_captures.append({})
        for failed in shares(samples.genotyped[j] - named.sum(), abundance):
            for stored in shares(samples.collected[j] - samples.genotyped[j], abundance):
                left, chance = named + failed + stored, 1.0
                for r, u, s in zip(named, named + failed, left, strict=True):
                    if s:
                        chance *= rate[j] ** s / math.factorial(s) / math.expm1(rate[j])
                        chance *= binomial(u, s, retention) * binomial(r, u, success[j])
                by_captures[j][tuple(left > 0)] = by_captures[j].get(tuple(left > 0), 0) + chance
    total = 0.0
    for choice in itertools.product(*(options.items() for options in by_captures)):
        experienced, chance = np.zeros(abundance, bool), 1.0
        for j, (caught, weight) in enumerate(choice):
            q = np.where(experienced, c[j], p[j])
            chance *= weight * np.where(caught, q, 1 - q).prod()
            experienced |= caught
        total += chance
    return math.log(total * math.perm(abundance, seen)) if total else -math.inf


def in_logarithms(samples, abundances, p, c, rate):
    """The recursion without windows or tilts, up to a term free of N, p, c and the rate."""
    seen = samples.identified > 0
    p, c, rate = (np.broadcast_to(value, seen.shape[1]) for value in (p, c, rate))
    weights = np.zeros(1)
    for j, anonymous in enumerate(samples.collected - samples.identified.sum(axis=0)):
        known, present = seen[:, : j + 1].any(axis=1).sum(), seen[:, j].sum()
        first = known - seen[:, :j].any(axis=1).sum()
        m, h = np.arange(len(weights)), np.arange(anonymous + 1)
        staying = np.full(len(m), -np.inf)
        for a in range(min(first, m[-1]) + 1):
            term = weights[a:] + gammaln(m[a:] + 1) - gammaln(m[a:] - a + 1) - gammaln(a + 1)
            term += (first - a) * np.log(p[j]) + (present - first + a) * np.log(c[j]) - gammaln(first - a + 1)
            staying[: len(term)] = np.logaddexp(staying[: len(term)], term)
        row = np.where(h == 0, 0.0, -np.inf)
        with np.errstate(divide="ignore"):
            for _ in range(anonymous):
                row = np.logaddexp(np.log(present + h) + row, np.log(h) + np.roll(row, 1))
        row += samples.collected[j] * np.log(rate[j]) - (present + h) * np.log(np.expm1(rate[j]))
        weights = np.full(len(m) + anonymous, -np.inf)
        for count in range(present - known, len(m)):
            if count >= 0:
                term = staying[count] + row + h * np.log(p[j]) - gammaln(h + 1)
                weights[count + h] = np.logaddexp(weights[count + h], term)
            row = np.logaddexp(np.log1p(-c[j]) + row, np.log(c[j]) + np.append(row[1:], -np.inf))
        weights -= (known + np.arange(len(weights))) * np.log1p(-p[j])
    sizes = np.asarray(abundances)[:, None]
    never = np.maximum(sizes - known - np.arange(len(weights)), -1)
    return logsumexp(weights + gammaln(sizes + 1) - gammaln(never + 1) + sizes * np.log1p(-p).sum(), axis=1)
