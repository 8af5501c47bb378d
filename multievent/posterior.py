"""`Posterior`: draws by NUTS, with the ways to print, examine and keep them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from multievent.compiler.problem import Problem
from multievent.fit import _Method
from multievent.inference.bayes.chains import Plan
from multievent.inference.bayes.draws import Draws
from multievent.inference.bayes.prior import LogPrior
from multievent.inference.bayes.sampling import draw_posterior


class Posterior(Draws):
    """What `model.sample` gives. `print(posterior)` gives a summary."""

    def __init__(
        self,
        model: Any,
        problem: Problem,
        free_draws: np.ndarray,
        priors: LogPrior | Mapping[str, Any] | None = None,
        statistics: Mapping[str, np.ndarray] | None = None,
        extra: Mapping[str, np.ndarray] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        prior = priors if isinstance(priors, LogPrior) else LogPrior(problem, priors, model.priors)
        super().__init__(problem, free_draws, prior, statistics, extra, notes)
        self.model = model

    @property
    def data(self) -> Any:
        return self.model._unpack([study for _, study in self._problem.studies.values()])

    state_probabilities = _Method("diagnostics.decoding", "state_probabilities")
    decode = _Method("diagnostics.decoding", "decode")
    sample_paths = _Method("diagnostics.decoding", "sample_paths")


def sample(
    model: Any,
    data: Any,
    *,
    priors: Mapping[str, Any] | None = None,
    chains: int = Plan.chains,
    draws: int = Plan.draws,
    warmup: int = Plan.warmup,
    seed: Any = 0,
    start: Mapping[str, Any] | None = None,
    target_accept: float = Plan.target_accept,
    nodes: int | None = None,
    workers: Any = None,
) -> Posterior:
    """`draws` are kept from each chain, after `warmup` more. A design in place of data gives the prior."""
    plan = Plan(chains, draws, warmup, seed, target_accept, workers)
    problem = model._compile(data, nodes=nodes)
    prior = LogPrior(problem, priors, model.priors)
    free, statistics = draw_posterior(problem, prior, start, plan)
    return Posterior(model, problem, free, prior, statistics)
