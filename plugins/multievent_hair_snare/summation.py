"""Chooses windows for the sum over latent counts, and widens them until nothing leaks."""

import math

import numpy as np
from numba.extending import register_jitable

from multievent_hair_snare.latent import FRESH, HIDDEN, STAYING, SUMMED_OUT, Tables
from multievent_hair_snare.recursion import Plan, forward_backward
from multievent_hair_snare.saddle import locate

LEAK_TOLERANCE = 1e-10
# A window reaches this many standard deviations below the mode, plus as many animals for small counts.
_REACH = 7.0
# Upper tails are the heavier ones.
_SKEW = 1.35
# One set of tilts holds counts this many standard deviations from its mode without underflow.
_TILT_RANGE = 12.0


@register_jitable
def _plan(tables: Tables, logs: np.ndarray, abundances: np.ndarray, reach: float) -> tuple[Plan, bool]:
    """Windows that cover the first and last abundance, and whether one set of tilts can serve both."""
    modes, variances, tilts = locate(tables, logs, abundances[len(abundances) // 2])
    ends = [(modes, variances)]
    if len(abundances) > 1:
        ends = [locate(tables, logs, abundances[end])[:2] for end in (0, -1)]
    low, high, most = np.empty((3, len(tilts), 3), np.int64)
    hidden, compact = 0, True
    for occasion in range(len(tilts)):
        anonymous = tables.anonymous[occasion]
        room = hidden + anonymous if abundances[0] == SUMMED_OUT else abundances[-1] - tables.known[occasion]
        most[occasion, STAYING], most[occasion, FRESH] = min(hidden, room), min(anonymous, room)
        hidden = most[occasion, HIDDEN] = min(hidden + anonymous, room)
        for count in range(3):
            lower, upper = np.inf, -np.inf
            for end_modes, end_variances in ends:
                mode, unit = end_modes[occasion, count], math.sqrt(abs(end_variances[occasion, count])) + 1
                lower, upper = min(lower, mode - reach * unit), max(upper, mode + _SKEW * reach * unit + 1)
                compact &= abs(mode - modes[occasion, count]) <= _TILT_RANGE * unit
            low[occasion, count] = _within(lower, 0, most[occasion, count])
            high[occasion, count] = _within(upper, low[occasion, count], most[occasion, count])
    if abundances[0] != SUMMED_OUT:
        low[-1, HIDDEN] = min(low[-1, HIDDEN], abundances[0] - tables.known[-1])
    return Plan(low, high, most, tilts), compact


@register_jitable
def _within(value: float, least: int, most: int) -> int:
    return least if math.isnan(value) else int(min(max(value, least), most))


@register_jitable
def sum_latent(
    tables: Tables, logs: np.ndarray, abundances: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """The log-sum for each of the ascending `abundances`, or NaN where it could not be verified, and the
    derivatives by `logs` of their total under `weights`.

    One pass serves as many abundances as its tilts can hold; a range that leaks is halved. For a single
    abundance, also the fewest animals ever caught and the distribution of that number from there up.
    """
    values, counts = np.full(len(abundances), np.nan), np.zeros_like(logs)
    fewest, final = 0, np.zeros(0)
    pending = [(0, len(abundances), _REACH)]
    while pending:
        start, stop, reach = pending.pop()
        part, ones = abundances[start:stop], np.ones(stop - start)
        plan, compact = _plan(tables, logs, part, reach)
        if compact or len(part) == 1:
            sums, derivatives, final, leak = forward_backward(tables, logs, plan, part, ones)
            if leak < LEAK_TOLERANCE:
                if (weights[start:stop] != 1).any():
                    derivatives = forward_backward(tables, logs, plan, part, weights[start:stop])[1]
                for index in range(len(part)):
                    values[start + index] = sums[index]
                counts += derivatives
                fewest = tables.known[-1] + plan.low[-1, HIDDEN]
                continue
        if len(part) > 1 and (reach > _REACH or not compact):
            pending.append((start, (start + stop) // 2, _REACH))
            pending.append(((start + stop) // 2, stop, _REACH))
        elif reach < len(tables.log_factorial) + _REACH:
            pending.append((start, stop, 1.5 * reach))
    return values, counts, fewest, final
