"""From unconstrained numbers to free numbers, with the log prior and its gradient.

Each number is squeezed into its prior's support, which gives x, and then put on the link scale. `table` has a row
for each number. `places` and `weights` list the entries of two sparse matrices, applied before and after that.
"""

import math

import numpy as np

from multievent.kernels.jit import kernel

KINDS = (
    *("uniform", "normal", "beta", "logistic", "student_t", "gamma", "inverse_gamma", "log_normal"),
    *("log_uniform", "dirichlet"),
)
UNIFORM, NORMAL, BETA, LOGISTIC, STUDENT_T, GAMMA, INVERSE_GAMMA, LOG_NORMAL, LOG_UNIFORM, DIRICHLET = range(
    10
)
LINKS = ("identity", "log", "logit", "cloglog", "loglog", "probit")
IDENTITY, LOG, LOGIT, CLOGLOG, LOGLOG, PROBIT = range(6)
# The columns of `table`. A number in a multinomial logit has the first number of its ROW, and a log weight as SHIFT.
KIND, FIRST, SECOND, THIRD, LOW, HIGH, LINK, UNIT, KNEE, SHIFT, ROW = range(11)
_KNEE_WIDTH = 0.4
# The rows of `work`.
INNER, ANCHOR, SLOPE, SCORE, TOTAL, COUNT = range(6)


@kernel
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@kernel
def _bend(u: float, knee: float) -> tuple[float, float, float]:
    """A hyperbola through the knee, five times as steep below it as above: its value, slope and curvature.

    It shortens the long tail that a standard deviation near zero has on the log scale, where NUTS mixes slowly.
    """
    radius = math.sqrt(u * u + _KNEE_WIDTH**2)
    return knee + 3 * u - 2 * (radius - _KNEE_WIDTH), 3 - 2 * u / radius, -2 * _KNEE_WIDTH**2 / radius**3


def unbend(w: float, knee: float) -> float:
    rise = w - knee - 2 * _KNEE_WIDTH
    return (3 * rise + 2 * math.sqrt(rise**2 + 5 * _KNEE_WIDTH**2)) / 5 if knee == knee else w


@kernel
def _squeeze(u: float, low: float, high: float) -> tuple[float, float, float, float, float]:
    """x, high - x, dx/du, and the logarithm of dx/du with its derivative."""
    if low == -np.inf and high == np.inf:
        return u, np.inf, 1.0, 0.0, 0.0
    if high == np.inf:
        return low + math.exp(u), np.inf, math.exp(u), u, 1.0
    if low == -np.inf:
        return high - math.exp(-u), math.exp(-u), math.exp(-u), -u, -1.0
    small = math.exp(-abs(u))
    up, down = (1.0, small) if u > 0 else (small, 1.0)
    up, down, width = up / (1 + small), down / (1 + small), high - low
    return low + width * up, width * down, width * up * down, -abs(u) - 2 * math.log1p(small), down - up


@kernel
def _log_density(kind: int, x: float, rest: float, a: float, b: float, c: float) -> tuple[float, float]:
    """Up to a constant, with its derivative. `rest` is 1 - x, to full precision."""
    if kind == NORMAL:
        return -0.5 * ((x - a) / b) ** 2, (a - x) / b**2
    if kind == BETA:
        return (a - 1) * np.log(x) + (b - 1) * np.log(rest), (a - 1) / x - (b - 1) / rest
    if kind == LOGISTIC:
        z = (x - a) / b
        return z - 2 * _softplus(z), -math.tanh(z / 2) / b
    if kind == STUDENT_T:
        z = (x - b) / c
        return -(a + 1) / 2 * math.log1p(z * z / a), -(a + 1) * z / (c * (a + z * z))
    if kind == GAMMA:
        return (a - 1) * np.log(x) - b * x, (a - 1) / x - b
    if kind == INVERSE_GAMMA:
        return -(a + 1) * np.log(x) - b / x, (b / x - a - 1) / x
    if kind == LOG_NORMAL:
        z = (np.log(x) - a) / b
        return -0.5 * z * z - np.log(x), -(z / b + 1) / x
    if kind == LOG_UNIFORM:
        return -np.log(x), -1 / x
    return 0.0, 0.0


@kernel
def _lower_quantile(tail: float) -> float:
    """Of the standard normal, for a tail up to 1/2: Newton's method on the log of its distribution function."""
    z = -math.sqrt(-2 * np.log(tail))
    for _ in range(8):
        mass = 0.5 * math.erfc(-z / math.sqrt(2))
        z -= np.log(mass / tail) * mass * math.sqrt(2 * math.pi) * math.exp(z * z / 2)
    return z


@kernel
def _to_link(link: int, x: float, rest: float) -> tuple[float, float]:
    if link == IDENTITY:
        return x, 1.0
    if link == LOG:
        return np.log(x), 1 / x
    if link == LOGIT:
        return np.log(x / rest), 1 / (x * rest)
    if link == CLOGLOG:
        hazard = -math.log1p(-x) if x < 0.5 else -np.log(rest)
        return np.log(hazard), 1 / (hazard * rest)
    if link == LOGLOG:
        hazard = -np.log(x) if x < 0.5 else -math.log1p(-rest)
        return -np.log(hazard), 1 / (hazard * x)
    z = _lower_quantile(x) if x < 0.5 else -_lower_quantile(rest)
    return z, math.sqrt(2 * math.pi) * math.exp(z * z / 2)


@kernel
def _dirichlet(table: np.ndarray, work: np.ndarray) -> float:
    """On log-odds, the density is the product of every share of the row to the power of its concentration."""
    total = 0.0
    for k in range(len(table)):
        if table[k, KIND] == DIRICHLET:
            row = int(table[k, ROW])
            if row == k:
                work[TOTAL, row], work[COUNT, row] = 1.0, table[k, SECOND]
            work[TOTAL, row] += math.exp(work[INNER, k])
            work[COUNT, row] += table[k, FIRST]
    for k in range(len(table)):
        if table[k, KIND] == DIRICHLET:
            row = int(table[k, ROW])
            total += table[k, FIRST] * work[INNER, k] - (row == k) * work[COUNT, row] * np.log(
                work[TOTAL, row]
            )
            work[SCORE, k] += table[k, FIRST] - work[COUNT, row] * math.exp(work[INNER, k]) / work[TOTAL, row]
    return total


@kernel
def forward(
    table: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    point: np.ndarray,
    free: np.ndarray,
    work: np.ndarray,
) -> float:
    """The log prior, up to a constant. Fills in `free`, and `work` for `backward`."""
    work[INNER], free[:], total = 0.0, 0.0, 0.0
    for e in range(len(places)):
        if places[e, 2] == 0:
            work[INNER, places[e, 0]] += weights[e] * point[places[e, 1]]
    for k in range(len(table)):
        high, unit = table[k, HIGH], table[k, UNIT]
        u, steepness, curvature = work[INNER, k], 1.0, 0.0
        if not np.isnan(table[k, KNEE]):
            u, steepness, curvature = _bend(u, table[k, KNEE])
            total += np.log(steepness)
        x, gap, stretch, log_stretch, bend = _squeeze(u, table[k, LOW], high)
        stretch, bend = stretch * steepness, bend * steepness + curvature / steepness
        rest, room = (1 - high + gap, unit - high + gap) if high < np.inf else (1 - x, unit - x)
        density, score = _log_density(
            int(table[k, KIND]), x, rest, table[k, FIRST], table[k, SECOND], table[k, THIRD]
        )
        anchor, slope = _to_link(int(table[k, LINK]), x / unit, room / unit)
        work[ANCHOR, k], work[SLOPE, k] = anchor - table[k, SHIFT], slope * stretch / unit
        work[SCORE, k] = score * stretch + bend
        total += density + log_stretch
    total += _dirichlet(table, work)
    for e in range(len(places)):
        if places[e, 2] == 1:
            free[places[e, 0]] += weights[e] * work[ANCHOR, places[e, 1]]
    return (
        total if np.isfinite(total + work[ANCHOR].sum() + work[SCORE].sum() + work[SLOPE].sum()) else -np.inf
    )


@kernel
def backward(places: np.ndarray, weights: np.ndarray, work: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The gradient of the log prior plus a function with these `slopes` in the free numbers."""
    inner, gradient = work[SCORE].copy(), np.zeros(len(slopes))
    for e in range(len(places)):
        if places[e, 2] == 1:
            inner[places[e, 1]] += weights[e] * slopes[places[e, 0]] * work[SLOPE, places[e, 1]]
    for e in range(len(places)):
        if places[e, 2] == 0:
            gradient[places[e, 1]] += weights[e] * inner[places[e, 0]]
    return gradient
