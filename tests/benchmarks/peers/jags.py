"""The joint live-dead model in JAGS, with a latent state for each animal and occasion, as in the paper."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from . import rscript
from .histories import distinct, first_seen, last_seen
from .live_dead import GOOSE_BOUNDS, Bounds, checked_events, named_draws, prior_arrays
from .results import Posterior

NAME = "JAGS"
INSIDE, RECENTLY_DEAD = 1, 3


def available() -> bool:
    return rscript.package_version("rjags") is not None


def live_dead(
    histories: np.ndarray,
    *,
    sd_upper: float | Mapping[str, float],
    bounds: Bounds = GOOSE_BOUNDS,
    chains: int = 3,
    warmup: int = 1000,
    draws: int = 4000,
    cores: int = 1,
    seed: int = 0,
) -> Posterior:
    """Run `warmup` + `draws` unthinned iterations in each chain, `cores` chains at a time.

    States that the events reveal are data. Each chain starts near the time-constant model's optimum, with
    the other states drawn from their distribution given the events; finding that start is not timed.
    """
    histories = checked_events(histories)
    histories = histories[first_seen(histories) < histories.shape[1] - 1]
    priors = prior_arrays(bounds, sd_upper)
    first, known = first_seen(histories), _known_states(histories)
    end = np.where((histories == 2).any(axis=1), last_seen(histories), histories.shape[1] - 1)
    occasion = np.arange(histories.shape[1])
    latent = (known == 0) & (occasion > first[:, None]) & (occasion <= end[:, None])
    data = {"y": histories + 1, "z": known, "first": first + 1, "end": end + 1, **priors}
    centre = _constant_optimum(histories, priors)

    def chain(rng: np.random.Generator) -> dict[str, np.ndarray]:
        mean = _within_bounds(centre + rng.normal(0, 0.2, 4), priors)
        sd = np.minimum(priors["sd_upper"], 1) * rng.uniform(0.2, 0.6, 4)
        return rscript.run(
            "jags_chain.R",
            str(rscript.HERE / "live_dead.jags"),
            start_z=_draw_states(histories, mean, rng) * latent,
            start_mean=mean,
            start_sd=sd,
            start_linear=rng.normal(logit(mean)[:, None], sd[:, None], (4, histories.shape[1] - 1)),
            seed=rng.integers(1, 2**31),
            warmup=warmup,
            draws=draws,
            **data,
        )

    with ThreadPoolExecutor(cores) as pool:
        runs = list(pool.map(chain, np.random.default_rng(seed).spawn(chains)))
    mean, sd = (np.array([run[name].reshape(draws, 4) for run in runs]) for name in ("mean", "sd"))
    compiling, sampling, cpu = np.array([run["times"] for run in runs]).T
    return Posterior.from_draws(
        named_draws(mean, sd),
        compile_seconds=_busiest_core(compiling, cores),
        seconds=_busiest_core(sampling, cores),
        cpu_seconds=float(cpu.sum()),
    )


def _busiest_core(seconds: np.ndarray, cores: int) -> float:
    """The time that the chains take when each goes to the first free core."""
    busy = np.zeros(cores)
    for duration in seconds:
        busy[busy.argmin()] += duration
    return float(busy.max())


def _known_states(histories: np.ndarray) -> np.ndarray:
    """0 where unknown. Emigration is for good, so an animal is inside from its first sighting to its last."""
    alive = histories == 1
    occasion = np.arange(histories.shape[1])
    inside = (occasion >= first_seen(alive)[:, None]) & (occasion <= last_seen(alive)[:, None])
    return INSIDE * inside + RECENTLY_DEAD * (histories == 2)


def _within_bounds(free: np.ndarray, priors: dict[str, np.ndarray]) -> np.ndarray:
    return priors["lower"] + (priors["upper"] - priors["lower"]) * expit(free)


def _filter(histories: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Forward probabilities by occasion, animal and state at constant rates, and the transition matrix."""
    S, F, r, p = rates
    deaths = [(1 - S) * r, (1 - S) * (1 - r)]
    move = np.array([[S * F, S * (1 - F), *deaths], [0, S, *deaths], [0, 0, 0, 1], [0, 0, 0, 1]])
    by_event = np.array([[1 - p, 1, 0, 1], [p, 0, 0, 0], [0, 0, 1, 0]])
    first = first_seen(histories)
    forward = np.zeros((histories.shape[1], len(histories), 4))
    for t, events in enumerate(histories.T):
        if t:
            forward[t] = forward[t - 1] @ move * by_event[events]
        forward[t, first >= t] = [1, 0, 0, 0]
    return forward, move


def _constant_optimum(histories: np.ndarray, priors: dict[str, np.ndarray]) -> np.ndarray:
    rows, _, counts = distinct(histories, None, pooled=False)

    def objective(free: np.ndarray) -> float:
        return -counts @ np.log(_filter(rows, _within_bounds(free, priors))[0][-1].sum(axis=1))

    return minimize(objective, np.zeros(4), bounds=[logit([0.02, 0.98])] * 4).x


def _draw_states(histories: np.ndarray, rates: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """States numbered from 1, by backward sampling."""
    forward, move = _filter(histories, rates)
    states = np.zeros(histories.shape, dtype=int)
    onward = np.ones(4)
    for t in reversed(range(histories.shape[1])):
        cumulative = (forward[t] * onward).cumsum(axis=1)
        states[:, t] = (cumulative < rng.random((len(states), 1)) * cumulative[:, -1:]).sum(axis=1)
        onward = move.T[states[:, t]]
    return states + 1
