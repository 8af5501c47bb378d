"""What a `CustomModel` gives: a fit and a posterior that know its whole number."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from multievent.compiler.problem import Problem
from multievent.compiler.queries import Query
from multievent.data.design import Design
from multievent.errors import DataError, FitError, warn
from multievent.fit import Fit
from multievent.identifiability.report import Identifiability
from multievent.identifiability.verdict import Verdict
from multievent.inference.bayes.draws import PRIOR_DRAWS
from multievent.inference.bayes.prior import LogPrior
from multievent.inference.custom.maximum import Profile
from multievent.inference.custom.sampling import Sample
from multievent.inference.custom.whole import Distribution
from multievent.inference.uncertainty import estimates_table, quantile
from multievent.parallel import map_tasks, task_seed
from multievent.posterior import Posterior
from multievent.report.identifiability import identifiability_of
from multievent.simulation.histories import simulate_at
from multievent.simulation.resampling import check_replicates
from multievent.simulation.scores import ScoreVerdict, score_verdict

_NOTABLE_TAIL = 1e-3
_FAR_OUT = 4.0  # on the link scale


class CustomFit(Fit):
    @property
    def names(self) -> list[str]:
        hidden = self.model.whole and self.model.whole.excess
        return [name for name in super().names if name != hidden]

    def estimates(
        self, name: str, *, level: float = 0.95, by: str | Sequence[str] = (), effects: bool = True
    ) -> pd.DataFrame:
        table = super().estimates(name, level=level, by=by, effects=effects)
        if self._is_estimated and name == self.model.whole.name:
            table["estimate"] = table["estimate"].round()
            if self.converged and table["status"].iloc[0] != "redundant":
                ends = self._profile.interval(self._optimum, self.c_hat * quantile(level) ** 2 / 2)
                table["lower"], table["upper"] = ends
        return table

    def profile(self, name: str, **options: Any) -> pd.DataFrame:  # type: ignore[override]
        """The table of `estimates`, with intervals from the profile likelihood."""
        if self._is_estimated and name == self.model.whole.name and set(options) <= {"level", "workers"}:
            return self.estimates(name, level=options.get("level", 0.95))
        return super().profile(name, **options)

    def bootstrap(  # type: ignore[override]
        self,
        name: str,
        *,
        method: str = "parametric",
        replicates: int = 1000,
        level: float = 0.95,
        seed: int | None = 0,
        workers: Any = None,
    ) -> pd.DataFrame:
        """The table of `estimates`, with the spread and the percentiles of fits to data simulated from this one.

        `failed` counts the replicates without a value. A row that is not "estimable" keeps its own interval.
        """
        if method != "parametric" or self.c_hat != 1 or self._problem.free.effects or not self.converged:
            raise FitError(
                "A model with its own likelihood has only method='parametric', for a fit that has converged, "
                "without c-hat or random effects. Otherwise use profile()."
            )
        check_replicates(self._problem, replicates)
        table, refit = self.estimates(name, level=level), partial(self._refitted, name, task_seed(seed))
        draws = np.array(map_tasks(refit, range(replicates), workers=workers, progress="Bootstrap"))
        failed, estimable = np.isnan(draws).sum(axis=0), (table["status"] == "estimable").to_numpy()
        table.loc[estimable, ["se", "lower", "upper"]] = np.nan
        if (enough := estimable & (failed <= replicates / 2)).any():
            tails = np.nanquantile(draws[:, enough], [(1 - level) / 2, (1 + level) / 2], 0, method="weibull")
            spread = np.nanstd(draws[:, enough], axis=0, ddof=1)
            table.loc[enough, ["se", "lower", "upper"]] = np.column_stack([spread, *tails])
        if (most := failed[estimable].max(initial=0)) > replicates * (1 - level) / 2:
            message = f"{most} of {replicates} replicates gave no value for {name}, so its interval may be too narrow."
            warn(message)
        interval = np.select([enough, table["lower"].notna()], ["percentile", "profile"], "none")
        return table.assign(interval=interval, failed=np.where(estimable, failed, 0))

    def _refitted(self, name: str, seed: Any, number: int) -> np.ndarray:
        generator, size = np.random.default_rng(task_seed(seed, number)), len(self._query(name))
        (data,) = simulate_at(self._problem, self._optimum.free, generator)
        with suppress(DataError, FitError):
            fit = self.model.fit(data, starts=1, workers=1)
            if fit.converged and len(query := fit._query(name)) == size:
                return query.values(fit._optimum.free)
        return np.full(size, np.nan)

    def _table(self, query: Query, level: float = 0.95) -> pd.DataFrame:
        if not isinstance(self._verdict, ScoreVerdict):
            return super()._table(query, level)
        identified = self._verdict.unchanged(query)
        return estimates_table(query, self._optimum.free, self._uncertainty, level, self.c_hat, identified)

    @property
    def _is_estimated(self) -> bool:
        return self.model.whole is not None and self.model.whole.excess in self._problem.free.blocks

    @cached_property
    def _profile(self) -> Profile:
        return Profile(self._problem, self.model.whole)

    @cached_property
    def _verdict(self) -> Verdict:
        """A redundant whole number slides down its ridge until values meet their boundaries, which hides the
        ridge from the Hessian. So a fit that ends like that is checked by simulation."""
        verdict, free = Fit._verdict.func(self), self._problem.free  # type: ignore[attr-defined]
        if (
            not self._is_estimated
            or self.model._recipe.simulate is None
            or free.effects
            or verdict.deficiency
        ):
            return verdict
        stuck = (np.abs(self._optimum.free) > _FAR_OUT) | (not self.converged)
        stuck |= stuck[free.blocks[self.model.whole.excess].span].all()
        if not any(len(own := stuck[block.span]) > 1 and own.any() for block in free.blocks.values()):
            return verdict
        return score_verdict(self._problem, self.model.whole)


class CustomPosterior(Posterior):
    _distribution: Distribution | None = None

    @classmethod
    def of(cls, model: Any, problem: Problem, prior: LogPrior, found: Sample) -> Self:
        extra, notes = {}, list(found.notes)
        if found.numbers is not None and found.distribution is not None:
            name, distribution = model.whole.name, found.distribution
            extra[name] = found.numbers
            low, high = distribution.densest(0.95)
            notes.append(
                f"The mode of {name} is {distribution.mode:,.0f}, with the 95% HPD interval {low:,.0f} to {high:,.0f}."
                + " Under the prior 1 / N it may have no mean." * (name not in model.priors)
            )
            if (
                distribution.beyond > _NOTABLE_TAIL
                or distribution.chances[-1] * distribution.least > _NOTABLE_TAIL
            ):
                end = distribution.least + len(distribution.chances) - 1
                notes.append(
                    f"The posterior of {name} has not died away at {end:,}, where its draws are cut off."
                )
        posterior = cls(model, problem, found.free, prior, found.statistics, extra, notes)
        posterior._distribution = found.distribution
        return posterior

    @property
    def priors(self) -> pd.DataFrame:
        table = super().priors
        for name in self._extra:
            given = self.model.priors.get(name)
            row = [name, "value", *(["1 / N", "default"] if given is None else [str(given), "given"])]
            table = pd.concat([table, pd.DataFrame([row], columns=table.columns)], ignore_index=True)
        return table

    def estimates(
        self, name: str, *, level: float = 0.95, by: str | Sequence[str] = (), effects: bool = True
    ) -> pd.DataFrame:
        table, exact = super().estimates(name, level=level, by=by, effects=effects), self._distribution
        if exact is None or name not in self._extra:
            return table
        shares = {"lower": (1 - level) / 2, "median": 0.5, "upper": (1 + level) / 2}
        low, high = exact.densest(level)
        quantiles = {column: exact.quantile(share) for column, share in shares.items()}
        return table.assign(**quantiles, mode=exact.mode, hpd_lower=low, hpd_upper=high)

    @cached_property
    def _prior_draws(self) -> np.ndarray:
        """There are no rows that could fail to be distributions."""
        return self._prior.draw(PRIOR_DRAWS, np.random.default_rng(0))

    def distribution(self) -> pd.DataFrame:
        """The posterior probability of each value of the whole number."""
        if (exact := self._distribution) is None:
            raise FitError("This posterior has no whole number that was summed out.")
        numbers = exact.least + np.arange(len(exact.chances))
        return pd.DataFrame({self.model.whole.name: numbers, "probability": exact.chances})


def examine(model: Any, study: Any) -> Identifiability:
    if model._recipe.simulate is None and isinstance(study, Design):
        raise FitError("A verdict for a design needs the model's simulate=. Give data instead.")
    problem = model._compile(study)
    if model._recipe.simulate is None or problem.free.effects:
        return identifiability_of(model, study)
    return Identifiability(score_verdict(problem, model.whole), of_design=True)
