"""`Posterior`: draws by NUTS, with the ways to print, examine and keep them."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from multievent.compiler.counts import warn_of_withheld
from multievent.compiler.problem import Problem
from multievent.errors import ValuesError, warn
from multievent.inference.bayes.chains import Plan
from multievent.inference.bayes.draws import Draws
from multievent.inference.bayes.prior import LogPrior
from multievent.inference.bayes.sampling import draw_posterior
from multievent.inference.quadrature import affordable
from multievent.methods import LazyMethod
from multievent.report.posterior import posterior_text

# The quadrature for individual effects starts small, and the chains are run again if it proves too coarse.
_FIRST_NODES, _MOST_RUNS = 31, 3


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

    def __str__(self) -> str:
        return posterior_text(self, self.model.name)

    __repr__ = __str__
    to_arviz = LazyMethod("inference.bayes.export", "to_arviz")
    predictive_check = LazyMethod("diagnostics.predictive", "predictive_check")
    state_probabilities = LazyMethod("diagnostics.decoding", "state_probabilities")
    decode = LazyMethod("diagnostics.decoding", "decode")
    sample_paths = LazyMethod("diagnostics.decoding", "sample_paths")
    plot = LazyMethod("report.plots.estimates", "plot")
    plot_stays = LazyMethod("report.plots.stays", "plot_stays")
    plot_histories = LazyMethod("report.plots.histories", "plot_histories")
    plot_trace = LazyMethod("report.plots.traces", "plot_trace")
    report = LazyMethod("report.html.document", "report")
    _repr_html_ = LazyMethod("report.html.document", "notebook_html")
    save = LazyMethod("saving.writing", "save")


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
    if nodes is not None and not (isinstance(nodes, Integral) and 2 <= nodes <= 5000):
        raise ValuesError(
            f"nodes={nodes!r} must be a whole number from 2 to 5,000, or None to let sample() choose."
        )
    problem = model._compile(data, nodes=nodes or _FIRST_NODES)
    problem = problem if nodes else affordable(problem)
    prior, notes = LogPrior(problem, priors, model.priors), warn_of_withheld(problem)
    for _ in range(1 if nodes else _MOST_RUNS):
        free, statistics = draw_posterior(problem, prior, start, plan, model._first_start(None))
        posterior = Posterior(model, problem, free, prior, statistics, notes=notes)
        if posterior._node_check is None or posterior._node_check.enough:
            break
        problem = posterior._node_check.finer
    for conflict in posterior._conflicts:
        warn(conflict)
    return posterior
