"""What the peers hand back. Times are wall-clock seconds, without process start-up and data transfer."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Optimum:
    """A maximum-likelihood fit. Coefficients are on the link scale; each time has one value per repeat."""

    neg2loglik: float
    estimates: dict[str, np.ndarray]
    se: dict[str, np.ndarray]
    converged: bool
    largest_gradient: float
    evaluations: int
    compile_seconds: float
    tape_seconds: np.ndarray
    fit_seconds: np.ndarray
    hessian_seconds: np.ndarray
    gradient_seconds: np.ndarray
    cpu_seconds: np.ndarray

    @property
    def seconds(self) -> np.ndarray:
        """Tape, fit and Hessian together."""
        return self.tape_seconds + self.fit_seconds + self.hessian_seconds


@dataclass(frozen=True)
class Posterior:
    """A summary of draws by quantity. `seconds` covers warm-up and sampling of all chains."""

    mean: dict[str, float]
    sd: dict[str, float]
    mcse: dict[str, float]
    ess: dict[str, float]
    largest_rhat: float
    divergences: int
    compile_seconds: float
    seconds: float
    cpu_seconds: float

    @property
    def smallest_ess(self) -> float:
        return float(np.min(list(self.ess.values())))

    @property
    def ess_per_second(self) -> float:
        return self.smallest_ess / self.seconds

    @classmethod
    def from_draws(cls, draws: dict[str, np.ndarray], *, divergences: int = 0, **times: float) -> "Posterior":
        """Summarise arrays of chains by draws, with bulk effective sizes and rank-normalised R-hat."""
        import arviz

        return cls(
            mean={name: float(x.mean()) for name, x in draws.items()},
            sd={name: float(x.std(ddof=1)) for name, x in draws.items()},
            mcse={name: np.asarray(arviz.mcse(x, method="mean")).item() for name, x in draws.items()},
            ess={name: float(arviz.ess(x, method="bulk")) for name, x in draws.items()},
            largest_rhat=float(np.max([arviz.rhat(x) for x in draws.values()])),
            divergences=divergences,
            **times,
        )
