"""Draws from a posterior, and the tables that follow from them."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from multievent.compiler import predictions, quantities
from multievent.compiler.levels import with_figures
from multievent.compiler.likelihood import Likelihood
from multievent.compiler.problem import Problem
from multievent.compiler.queries import Query
from multievent.errors import FitError
from multievent.identifiability.verdict import verdict_of
from multievent.inference.bayes import statistics
from multievent.inference.bayes.cautions import NodeCheck, check_nodes, check_rounding, conflicts
from multievent.inference.bayes.prior import LogPrior
from multievent.inference.bayes.quantities import draws_of, in_parts
from multievent.inference.bayes.tables import summary_table
from multievent.inference.rounding import Noise
from multievent.kernels.tape import all_probabilities
from multievent.parallel import task_seed

MOST_RHAT = 1.01
LEAST_ESS = 400
PRIOR_DRAWS = 4000


class Draws:
    """The numbers of a posterior. `multievent.Posterior` adds its printing, checks and files."""

    _left_out = 0.0  # the constant of log L, where a result was saved before its model had one

    def __init__(
        self,
        problem: Problem,
        free_draws: np.ndarray,
        prior: LogPrior,
        sampler_statistics: Mapping[str, np.ndarray] | None = None,
        extra: Mapping[str, np.ndarray] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._problem, self._free_draws, self._prior = problem, np.asarray(free_draws, float), prior
        self._statistics = {name: np.asarray(x) for name, x in (sampler_statistics or {}).items()}
        self._extra = {name: np.asarray(x) for name, x in (extra or {}).items()}
        self._notes = tuple(notes)
        self._queries: dict[Any, Query] = {}
        shape = self._free_draws.shape
        if (
            len(shape) != 3
            or shape[2] != problem.size
            or any(x.shape != shape[:2] for x in self._extra.values())
        ):
            raise FitError(
                f"The draws do not fit the model, which needs chains x draws x {problem.size} numbers."
            )

    @property
    def names(self) -> list[str]:
        """What `estimates` can be asked for: the families, then the derived quantities."""
        return list(
            dict.fromkeys(
                [*self._problem.specifications, *quantities.derived_names(self._problem), *self._extra]
            )
        )

    @property
    def priors(self) -> pd.DataFrame:
        """Every prior that was used, the defaults included."""
        return self._prior.table

    @property
    def divergences(self) -> int:
        return int(np.sum(self._statistics.get("diverging", 0)))

    @property
    def rhat(self) -> float:
        """The largest over everything that was sampled."""
        return float(self._mixing["rhat"].max(skipna=False)) if len(self._mixing) else 1.0

    @property
    def ess(self) -> float:
        """The smallest effective sample size, in the bulk or a tail, over everything that was sampled."""
        sizes = self._mixing[["ess", "ess_tail"]].to_numpy()
        return float(sizes.min()) if sizes.size else float(np.prod(self._free_draws.shape[:2]))

    @property
    def converged(self) -> bool:
        """R-hat below 1.01, effective sizes of 400 or more, no divergence, and enough nodes for any quadrature."""
        return not self._faults

    @property
    def coefficients(self) -> pd.DataFrame:
        """On the link scale, in the units of the user's covariates."""
        names, matrix = self._problem.free.user_scale()
        estimable = verdict_of(self._problem).estimable_coefficients & ~self._problem.free.absorbed
        status = np.where(estimable, "estimable", "redundant")
        table = summary_table(self._coefficient_draws, status, 0.95, (matrix @ self._prior_draws.T).T)
        return pd.concat([pd.DataFrame(names, columns=["parameter", "term"]), table], axis=1)

    def estimates(
        self, name: str, *, level: float = 0.95, by: str | Sequence[str] = (), effects: bool = True
    ) -> pd.DataFrame:
        """One row for each distinct value of a family or a derived quantity.

        `estimate` and `se` are the posterior mean and standard deviation; `lower` and `upper` have equal tails.
        `by` splits a count such as abundance by covariates. `effects=False` sets random effects to zero.
        """
        if str(name) in self._extra:
            return summary_table(self.draws(name, by=by), np.array(["estimable"]), level, None)
        return self._table(self._query(name, by, effects), level)

    def predict(
        self, name: str, at: Any = None, /, *, level: float = 0.95, **covariates: Any
    ) -> pd.DataFrame:
        """A family or a derived expression at new covariate values, as in `predict("phi", mass=[90, 110])`."""
        frame = predictions.new_rows(at, covariates)
        return self._table(predictions.prediction(self._problem, str(name), frame), level)

    def draws(self, name: str, *, by: str | Sequence[str] = (), effects: bool = True) -> np.ndarray:
        """An array of chains x draws x the rows of `estimates(name)`."""
        if str(name) not in self._extra:
            return self._draws_of(self._query(name, by, effects))
        if by:
            raise FitError(f"{name} was sampled as one number, so it cannot be split with by=.")
        return self._extra[str(name)][:, :, None].copy()

    def _leave_out(self, constant: float) -> None:
        self._left_out = constant

    def _query(self, name: str, by: str | Sequence[str] = (), effects: bool = True) -> Query:
        key = (str(name), (by,) if isinstance(by, str) else tuple(by), effects)
        if key not in self._queries:
            self._queries[key] = quantities.query(self._problem, *key)
        return self._queries[key]

    def _generator(self, *keys: object) -> np.random.Generator:
        """Seeded by the draws, so that a question always gets the same answer."""
        return np.random.default_rng(task_seed(0, self._free_draws[:, 0], *keys))

    def _draws_of(self, query: Query) -> np.ndarray:
        return draws_of(query, self._free_draws, self._generator(query.name))

    def _table(self, query: Query, level: float = 0.95) -> pd.DataFrame:
        status = np.select(
            [query.fixed, verdict_of(self._problem).estimable(query)], ["fixed", "estimable"], "redundant"
        )
        tables, done = [], 0
        for part in in_parts(self._problem, query, max(math.prod(self._free_draws.shape[:2]), PRIOR_DRAWS)):
            before = draws_of(part, self._prior_draws, self._generator("prior"))
            tables.append(summary_table(self._draws_of(part), status[done : done + len(part)], level, before))
            done += len(part)
        return with_figures(query.shown.reset_index(drop=True), **pd.concat(tables, ignore_index=True))

    @cached_property
    def _node_check(self) -> NodeCheck | None:
        return check_nodes(self._problem, self._free_draws)

    @cached_property
    def _noise(self) -> Noise | None:
        return check_rounding(self._problem, self._free_draws)

    @cached_property
    def _conflicts(self) -> list[str]:
        found = conflicts(self._prior, self._free_draws) if self._problem.observed else []
        return [*found, str(self._noise)] if self._noise else found

    @property
    def _remarks(self) -> list[str]:
        """What a summary must say, beside the faults."""
        nodes, reason = self._node_check, verdict_of(self._problem).reason
        unchecked = [f"Redundancy is not checked, since {reason}: look at overlap."] * bool(reason)
        enough = [str(nodes)] if nodes and nodes.enough else []
        return [*self._conflicts, *self._prior.notes, *enough, *unchecked, *self._notes]

    @cached_property
    def _prior_draws(self) -> np.ndarray:
        """Without those at which a row is no distribution, which the sampler rules out too."""
        problem, draws = self._problem, self._prior.draw(PRIOR_DRAWS, np.random.default_rng(0))
        if not len(problem.checked):
            return draws
        nothing = Likelihood(problem.program, problem.inputs, problem.checked, [])
        shared = problem.checked[problem.checked < problem.program.n_shared]
        return draws[[all_probabilities(nothing.values(draw)[0], shared) for draw in draws]]

    @cached_property
    def _coefficient_draws(self) -> np.ndarray:
        return self._free_draws @ self._problem.free.user_scale()[1].toarray().T

    @cached_property
    def _mixing(self) -> pd.DataFrame:
        """R-hat and effective sizes of every free number and extra quantity."""
        free = self._problem.free
        names = [
            name for name, block in free.blocks.items() for _ in range(block.span.start, block.span.stop)
        ]
        names += [f"a random effect on {block.effect.family}" for block in free.effects for _ in block.levels]
        moving = {name: x for name, x in self._extra.items() if np.ptp(x) > 0}
        draws = np.dstack([self._free_draws, *moving.values()])
        figures = {"rhat": statistics.rhat, "ess": statistics.ess_bulk, "ess_tail": statistics.ess_tail}
        return pd.DataFrame({name: figure(draws) for name, figure in figures.items()}, [*names, *moving])

    @cached_property
    def _faults(self) -> list[str]:
        """Why the draws cannot be trusted, each with its remedy."""
        faults, mixing = [], self._mixing
        if not self.rhat < MOST_RHAT:
            faults.append(
                f"R-hat is {self.rhat:.3f} for {mixing['rhat'].fillna(np.inf).idxmax()}, not below {MOST_RHAT}. "
                "Take more draws= and warmup=; if it stays high, the chains are in different modes."
            )
        if not self.ess >= LEAST_ESS:
            worst = mixing[["ess", "ess_tail"]].fillna(0).min(axis=1).idxmin()
            faults.append(
                f"The effective sample size is {self.ess:.0f} for {worst}, below {LEAST_ESS}. Take more draws=."
            )
        if self._statistics and "diverging" not in self._statistics:
            faults.append("The sampler did not record which draws diverged. Sample again.")
        if self.divergences:
            faults.append(
                f"{self.divergences} of the draws diverged, so a part of the posterior may have been missed. Try "
                "target_accept=0.99, or narrower priors."
            )
        if self._node_check and not self._node_check.enough:
            faults.append(str(self._node_check))
        if self._noise and self._noise.is_serious:
            faults.append("Rounding error has shaped the likelihood at some draws.")
        return faults
