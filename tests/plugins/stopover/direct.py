"""The stopover model as a sum over the occasion of arrival and the length of stay, with no hidden chain."""

import numpy as np

LENGTHS = np.arange(1, 1501)


def arriving(arrival):
    """The share first present on each occasion after the first."""
    arrival = np.asarray(arrival, float)
    return arrival * np.cumprod([1, *(1 - arrival[:-1])])


def markov_stays(staying, n_occasions):
    """[occasion of arrival after the first, length], from the chances of staying on from occasion 2, 3, ..."""
    rows = []
    for first in range(n_occasions - 1):
        ahead = np.asarray(staying)[np.minimum(first + LENGTHS - 1, len(staying) - 1)]
        rows.append(np.cumprod([1, *ahead[:-1]]) * (1 - ahead))
    return np.array(rows)


def probability(history, arrival, stays, p, c):
    total = 0
    for first, share in enumerate(arriving(arrival), start=1):
        room = len(history) - first
        for length in range(1, room + 1):
            if "1" in history[:first] + history[first + length :]:
                continue
            chance = stays[first - 1][length - 1] if length < room else 1 - stays[first - 1][: room - 1].sum()
            for t in range(first, first + length):
                seen = c if history[t - 1] == "1" else p
                chance *= {"1": seen, "0": 1 - seen, ".": 1}[history[t]]
            total += share * chance
    return total


def derived(n_seen, arrival, stays, p, intervals=None):
    shares, n_occasions = arriving(arrival), len(arrival) + 1
    abundance = n_seen / (1 - probability("0" * n_occasions, arrival, stays, p, p))
    present = abundance * np.array(
        [sum(shares[k] * stays[k][t - k :].sum() for k in range(t + 1)) for t in range(n_occasions - 1)]
    )
    lengths = np.ones(n_occasions - 1) if intervals is None else [*intervals[1:], intervals[-1]]
    return {
        "duration": np.array([shares @ stays @ LENGTHS]),
        "stay_distribution": (shares @ stays)[: n_occasions - 1],
        "abundance": np.array([abundance]),
        "present": present,
        "animal_days": np.array([present @ lengths]),
    }
