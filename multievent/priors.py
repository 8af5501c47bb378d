"""Prior distributions, for `model.sample(data, priors={"phi": me.priors.beta(8, 2)})`.

Spreads are standard deviations or scales, never variances or precisions. `lower` and `upper` truncate.
"""

from math import inf

from multievent.definition.priors import Prior

__all__ = [
    *("Prior", "beta", "dirichlet", "exponential", "gamma", "half_cauchy", "half_normal", "inverse_gamma"),
    *("log_normal", "log_uniform", "logistic", "normal", "student_t", "uniform"),
]


def normal(mean: float, sd: float, *, lower: float = -inf, upper: float = inf) -> Prior:
    """JAGS's dnorm(mean, precision) has sd = precision ** -0.5."""
    return Prior("normal", (mean, sd), lower, upper)


def half_normal(scale: float, *, upper: float = inf) -> Prior:
    """The positive half of normal(0, scale)."""
    return Prior("normal", (0, scale), 0, upper)


def uniform(lower: float = 0, upper: float = 1) -> Prior:
    """Flat between two finite bounds."""
    return Prior("uniform", (lower, upper))


def beta(a: float, b: float, *, lower: float = -inf, upper: float = inf) -> Prior:
    """On (0, 1), with mean a / (a + b)."""
    return Prior("beta", (a, b), lower, upper)


def dirichlet(concentration: float = 1, *, rest: float | None = None) -> Prior:
    """For probabilities that share a row. `rest` is the concentration of the complement, by default the same."""
    return Prior("dirichlet", (concentration, concentration if rest is None else rest))


def logistic(location: float = 0, scale: float = 1, *, lower: float = -inf, upper: float = inf) -> Prior:
    """logistic(0, 1) on a logit is uniform(0, 1) on the probability."""
    return Prior("logistic", (location, scale), lower, upper)


def student_t(df: float, location: float, scale: float, *, lower: float = -inf, upper: float = inf) -> Prior:
    """With df = 1, the Cauchy distribution."""
    return Prior("student_t", (df, location, scale), lower, upper)


def half_cauchy(scale: float, *, upper: float = inf) -> Prior:
    """The positive half of student_t(1, 0, scale). Its median is `scale`."""
    return Prior("student_t", (1, 0, scale), 0, upper)


def gamma(shape: float, rate: float, *, lower: float = -inf, upper: float = inf) -> Prior:
    """With mean shape / rate."""
    return Prior("gamma", (shape, rate), lower, upper)


def exponential(rate: float, *, lower: float = -inf, upper: float = inf) -> Prior:
    """With mean 1 / rate."""
    return Prior("gamma", (1, rate), lower, upper)


def inverse_gamma(shape: float, scale: float, *, lower: float = -inf, upper: float = inf) -> Prior:
    """The reciprocal is gamma(shape, rate=scale)."""
    return Prior("inverse_gamma", (shape, scale), lower, upper)


def log_normal(mean: float, sd: float, *, lower: float = -inf, upper: float = inf) -> Prior:
    """The logarithm is normal(mean, sd)."""
    return Prior("log_normal", (mean, sd), lower, upper)


def log_uniform(lower: float, upper: float) -> Prior:
    """A density proportional to 1 / x between two positive bounds."""
    return Prior("log_uniform", (lower, upper))
