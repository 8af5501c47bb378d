"""What the two samplers of the joint live-dead model (Weegman et al. 2020, PeerJ 8:e9382) share.

Events are 0, 1 seen alive, and 2 reported dead since the last occasion. Each of survival S, fidelity F,
reporting r and recapture p has logit(value[t]) = logit(mean) + sd * e[t], with e[t] standard normal and
uniform priors on `mean` and `sd`. The samplers report `mean_S`, ..., `sd_p`.
"""

from collections.abc import Mapping

import numpy as np

from .histories import checked, first_seen, last_seen

FAMILIES = ("S", "F", "r", "p")
GOOSE_BOUNDS = {"S": (0.5, 1.0), "F": (0.5, 1.0), "r": (0.0, 0.5), "p": (0.0, 0.3)}
SIMULATION_BOUNDS = dict.fromkeys(FAMILIES, (0.0, 1.0))

Bounds = Mapping[str, tuple[float, float]]


def checked_events(histories: np.ndarray) -> np.ndarray:
    histories = checked(histories, 2)
    animal, occasion = np.nonzero(histories == 2)
    if (occasion == first_seen(histories)[animal]).any() or (occasion != last_seen(histories)[animal]).any():
        raise ValueError("A recovery must follow a release and end its history.")
    return histories


def prior_arrays(bounds: Bounds, sd_upper: float | Mapping[str, float]) -> dict[str, np.ndarray]:
    """The priors' limits in the order of `FAMILIES`."""
    lower, upper = np.array([bounds[name] for name in FAMILIES], dtype=float).T
    widest = np.array([sd_upper[name] if isinstance(sd_upper, Mapping) else sd_upper for name in FAMILIES])
    if not ((lower >= 0) & (lower < upper) & (upper <= 1) & (widest > 0)).all():
        raise ValueError("The priors need 0 <= lower < upper <= 1 and sd_upper > 0.")
    return {"lower": lower, "upper": upper, "sd_upper": widest.astype(float)}


def named_draws(mean: np.ndarray, sd: np.ndarray) -> dict[str, np.ndarray]:
    """Split arrays of chains by draws by families."""
    return {
        f"{kind}_{name}": draws[..., index]
        for kind, draws in (("mean", mean), ("sd", sd))
        for index, name in enumerate(FAMILIES)
    }
