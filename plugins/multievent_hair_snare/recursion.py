"""The sum over latent counts: a forward pass over the number of hidden animals, and its adjoint.

Between steps the weights are logarithms. Within a step they are tilted, so that every factor peaks where
the mass is, and multiplied as plain numbers. The adjoint is the backward pass: it gives the expected latent
counts, which are the derivatives by `logs`, and the *leak*, the share of the sum that lies on the edge of
a window or could have been lost to underflow. A result stands only if its leak is negligible.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from multievent_hair_snare.latent import (
    CAPTURE_TILT,
    FRESH,
    HIDDEN,
    HIDE_TILT,
    LOG_C,
    LOG_NOT_C,
    LOG_NOT_P,
    LOG_P,
    LOG_W,
    REVEAL_TILT,
    STAYING,
    SUMMED_OUT,
    Tables,
    log_odds_never_caught,
)

# Factors below exp(_FLUSH) become 0, and _FLOOR, far more than they could sum to, is added in their place.
_FLUSH = -340.0
_FLOOR = 1e-140
# Lets sums use vector lanes, but keeps infinities.
_VECTOR = {"reassoc", "contract"}


class Plan(NamedTuple):
    """By occasion and windowed count: the window, and the largest value possible. Then the tilts."""

    low: np.ndarray
    high: np.ndarray
    most: np.ndarray
    tilts: np.ndarray


@register_jitable
def forward_backward(
    tables: Tables, logs: np.ndarray, plan: Plan, abundances: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The log-sum for each abundance; then, summed over abundances with `weights`, its derivatives by
    `logs`, the distribution of the final number hidden, and the leak."""
    occasions = len(tables.first)
    log_hidden, lowest = np.zeros(1), 0
    reveals, captures = [], []
    for occasion in range(occasions):
        log_staying, reveal = _reveal(tables, logs, plan, occasion, log_hidden, lowest)
        log_hidden, capture = _capture(tables, logs, plan, occasion, log_staying)
        lowest = plan.low[occasion, HIDDEN]
        reveals.append(reveal)
        captures.append(capture)
    values, final, mean_abundance = _finish(logs, log_hidden, tables.known[-1] + lowest, abundances, weights)

    total, leak, on_hidden = weights.sum(), 0.0, final
    counts = np.empty_like(logs)
    for occasion in range(occasions - 1, -1, -1):
        on_staying, on_fresh, again, lost = _capture_adjoint(plan, occasion, captures[occasion], on_hidden)
        hidden, hidden_edge = _mean_and_edge(plan, occasion, HIDDEN, on_hidden)
        staying, staying_edge = _mean_and_edge(plan, occasion, STAYING, on_staying)
        fresh, fresh_edge = _mean_and_edge(plan, occasion, FRESH, on_fresh)
        on_hidden, revealed, also_lost = _reveal_adjoint(reveals[occasion], on_staying)
        leak += lost + also_lost + hidden_edge + staying_edge + fresh_edge
        first, absent, known = tables.first[occasion], tables.absent[occasion], tables.known[occasion]
        counts[LOG_P, occasion] = total * first - revealed + fresh
        counts[LOG_NOT_P, occasion] = mean_abundance - total * known - hidden
        counts[LOG_C, occasion] = total * (known - first - absent) + revealed + again
        counts[LOG_NOT_C, occasion] = total * absent + staying - again
        counts[LOG_W, occasion] = total * (known - absent) + fresh + again
    return values, counts, final, leak


@register_jitable
def _exponentiate(values: np.ndarray) -> float:
    """Replace logarithms by numbers whose largest is 1, and return the logarithm of the scale."""
    scale = values.max() if len(values) else 0.0
    for index in range(len(values)):
        relative = values[index] - scale
        values[index] = math.exp(relative) if relative > _FLUSH else 0.0
    return scale


@register_jitable(fastmath=_VECTOR)
def _add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for index in range(len(target)):
        target[index] += factor * source[index]


@register_jitable
def _overlap(shift: int, length: int, other_length: int) -> tuple[int, int]:
    """The range of indices below `length` for which index + shift is below `other_length`."""
    start = min(max(0, -shift), length)
    return start, max(start, min(length, other_length - shift))


@register_jitable(fastmath=_VECTOR)
def _reveal(
    tables: Tables, logs: np.ndarray, plan: Plan, occasion: int, log_hidden: np.ndarray, lowest: int
) -> tuple:
    """Of u animals identified for the first time, a come from the m hidden: C(u, a) m! / (m - a)! ways."""
    factorial, first, tilt = tables.log_factorial, tables.first[occasion], plan.tilts[occasion, REVEAL_TILT]
    low, high = plan.low[occasion, STAYING], plan.high[occasion, STAYING]
    before = np.empty(len(log_hidden))
    for index in range(len(before)):
        before[index] = log_hidden[index] + factorial[lowest + index] - tilt * (lowest + index)
    fewest = max(0, lowest - high)
    ways = np.empty(max(0, min(first, lowest + len(before) - 1 - low) - fewest + 1))
    slope = logs[LOG_C, occasion] - logs[LOG_P, occasion] + tilt
    for index in range(len(ways)):
        revealed = fewest + index
        ways[index] = slope * revealed - factorial[revealed] - factorial[first - revealed]
    scale = _exponentiate(before) + _exponentiate(ways) + factorial[first] + first * logs[LOG_P, occasion]

    sums, offset = np.full(high - low + 1, _FLOOR), low + fewest - lowest
    for index in range(len(ways)):
        shift = offset + index
        start, stop = _overlap(shift, len(sums), len(before))
        _add_multiple(sums[start:stop], ways[index], before[start + shift : stop + shift])
    log_staying = np.empty(len(sums))
    for index in range(len(sums)):
        log_staying[index] = math.log(sums[index]) + scale + tilt * (low + index) - factorial[low + index]
    return log_staying, (before, ways, sums, offset, fewest)


@register_jitable(fastmath=_VECTOR)
def _reveal_adjoint(tape: tuple, on_staying: np.ndarray) -> tuple[np.ndarray, float, float]:
    before, ways, sums, offset, fewest = tape
    ratio, on_hidden, revealed = on_staying / sums, np.zeros(len(before)), 0.0
    for index in range(len(ways)):
        shift = offset + index
        start, stop = _overlap(shift, len(sums), len(before))
        source, target = ratio[start:stop], on_hidden[start + shift : stop + shift]
        partner, mass = before[start + shift : stop + shift], 0.0
        for cell in range(len(source)):
            term = ways[index] * partner[cell] * source[cell]
            target[cell] += term
            mass += term
        revealed += (fewest + index) * mass
    return on_hidden, revealed, _FLOOR * ratio.sum()


@register_jitable(fastmath=_VECTOR)
def _capture_table(
    factorial: np.ndarray, ways: np.ndarray, log_odds: float, pool: int, rows: int, columns: int
) -> np.ndarray:
    """table[i, h] = E ways[h + Binomial(pool + i, c)], each row from the last by Pascal's rule."""
    log_caught, log_missed = -np.logaddexp(0.0, -log_odds), -np.logaddexp(0.0, log_odds)
    table = np.zeros((rows, rows + columns))
    for again in range(min(pool + 1, len(ways))):
        log_chance = factorial[pool] - factorial[again] - factorial[pool - again]
        log_chance += again * log_caught + (pool - again) * log_missed
        if log_chance > _FLUSH:
            reach = min(rows + columns, len(ways) - again)
            _add_multiple(table[0, :reach], math.exp(log_chance), ways[again:])
    caught, missed = math.exp(log_caught), math.exp(log_missed)
    for row in range(1, rows):
        same, one_more, target = table[row - 1], table[row - 1, 1:], table[row]
        for column in range(min(rows + columns - row, len(ways))):
            target[column] = missed * same[column] + caught * one_more[column]
    return table


@register_jitable(fastmath=_VECTOR)
def _capture(tables: Tables, logs: np.ndarray, plan: Plan, occasion: int, log_staying: np.ndarray) -> tuple:
    """Captures without an identity: binomial among the experienced, p^h / h! for h naive animals."""
    factorial, low, high = tables.log_factorial, plan.low[occasion], plan.high[occasion]
    capture_tilt, tilt = plan.tilts[occasion, CAPTURE_TILT], plan.tilts[occasion, HIDE_TILT]
    log_c, log_not_c, log_w = logs[LOG_C, occasion], logs[LOG_NOT_C, occasion], logs[LOG_W, occasion]
    known, absent = tables.known[occasion], tables.absent[occasion]

    ways = tables.log_ways[occasion, low[FRESH] : tables.anonymous[occasion] + 1].copy()
    for index in range(len(ways)):
        ways[index] += (log_w - capture_tilt) * (low[FRESH] + index)
    pool, per_animal = absent + low[STAYING], np.logaddexp(log_not_c, log_c + capture_tilt)
    staying, fresh = np.empty(len(log_staying)), np.empty(high[FRESH] - low[FRESH] + 1)
    for index in range(len(staying)):
        staying[index] = log_staying[index] + per_animal * (pool + index) - tilt * (low[STAYING] + index)
    slope = logs[LOG_P, occasion] + capture_tilt - tilt
    for index in range(len(fresh)):
        fresh[index] = slope * (low[FRESH] + index) - factorial[low[FRESH] + index]
    scale = _exponentiate(ways) + _exponentiate(staying) + _exponentiate(fresh)
    scale += (known - absent) * log_w + (known - absent - tables.first[occasion]) * log_c

    spare = min(pool, 1)  # The adjoint needs the row of one animal fewer.
    log_odds = log_c + capture_tilt - log_not_c
    table = _capture_table(factorial, ways, log_odds, pool - spare, len(staying) + spare, len(fresh))
    sums = np.full(high[HIDDEN] - low[HIDDEN] + 1, _FLOOR)
    for index in range(len(staying)):
        shift = low[STAYING] + index + low[FRESH] - low[HIDDEN]
        start, stop = _overlap(shift, len(fresh), len(sums))
        target, row, naive = sums[start + shift : stop + shift], table[index + spare, start:], fresh[start:]
        for cell in range(stop - start):
            target[cell] += staying[index] * naive[cell] * row[cell]
    log_hidden = np.empty(len(sums))
    for index in range(len(sums)):
        hidden = low[HIDDEN] + index
        log_hidden[index] = math.log(sums[index]) + scale + tilt * hidden
        log_hidden[index] -= (known + hidden) * logs[LOG_NOT_P, occasion]
    return log_hidden, (staying, fresh, table, sums, pool, math.exp(log_c + capture_tilt - per_animal))


@register_jitable(fastmath=_VECTOR)
def _capture_adjoint(
    plan: Plan, occasion: int, tape: tuple, on_hidden: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Uses E[k f(k)] = n c E[f(k' + 1)], for k binomial of n and k' of n - 1."""
    staying, fresh, table, sums, pool, caught = tape
    low, spare, ratio = plan.low[occasion], min(pool, 1), on_hidden / sums
    on_staying, on_fresh, again = np.zeros(len(staying)), np.zeros(len(fresh)), 0.0
    for index in range(len(staying)):
        shift = low[STAYING] + index + low[FRESH] - low[HIDDEN]
        start, stop = _overlap(shift, len(fresh), len(sums))
        source, target, naive = ratio[start + shift : stop + shift], on_fresh[start:], fresh[start:]
        row, one_caught = table[index + spare, start:], table[max(index + spare - 1, 0), start + 1 :]
        mass, mass_one_caught = 0.0, 0.0
        for cell in range(stop - start):
            outer = source[cell] * staying[index] * naive[cell]
            target[cell] += outer * row[cell]
            mass += outer * row[cell]
            mass_one_caught += outer * one_caught[cell]
        on_staying[index] = mass
        again += (pool + index) * caught * mass_one_caught
    return on_staying, on_fresh, again, _FLOOR * ratio.sum()


@register_jitable
def _finish(
    logs: np.ndarray, log_hidden: np.ndarray, fewest: int, abundances: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """With k ever caught and Q = P(never caught), N enters as N! / (N - k)! Q^N.

    Its sum over all N with the weight 1 / N is (k - 1)! (Q / (1 - Q))^k, so that no tail is cut.
    """
    never, odds = logs[LOG_NOT_P].sum(), log_odds_never_caught(logs)
    values, final, mean_abundance = np.empty(len(abundances)), np.zeros(len(log_hidden)), 0.0
    caught = fewest + np.arange(len(log_hidden))
    for position, abundance in enumerate(abundances):
        terms = np.full(len(log_hidden), -np.inf)
        if abundance == SUMMED_OUT:
            common = math.lgamma(fewest) + fewest * odds
        else:
            common = math.lgamma(abundance + 1) - math.lgamma(abundance - fewest + 1) + abundance * never
        factor = 0.0
        for index in range(len(terms)):
            terms[index] = log_hidden[index] + factor
            if abundance == caught[index]:
                break
            summed = abundance == SUMMED_OUT
            factor += math.log(caught[index]) + odds if summed else math.log(abundance - caught[index])
        scale = _exponentiate(terms)
        total = terms.sum()
        values[position] = common + scale + math.log(total)
        _add_multiple(final, weights[position] / total, terms)
        mean = (terms * caught).sum() / total / -math.expm1(never) if abundance == SUMMED_OUT else abundance
        mean_abundance += weights[position] * mean
    return values, final, mean_abundance


@register_jitable
def _mean_and_edge(plan: Plan, occasion: int, count: int, mass: np.ndarray) -> tuple[float, float]:
    low, mean = plan.low[occasion, count], 0.0
    for index in range(len(mass)):
        mean += (low + index) * mass[index]
    below = mass[0] if low > 0 else 0.0
    above = mass[-1] if plan.high[occasion, count] < plan.most[occasion, count] else 0.0
    return mean, below + above
