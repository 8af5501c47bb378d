"""The density that the sampler sees: prior, guide and likelihood together."""

from dataclasses import dataclass

import numpy as np

from multievent.compiler.likelihood import Likelihood
from multievent.compiler.passes import PooledPass
from multievent.inference.bayes.guide import Guide
from multievent.inference.bayes.prior import Density, LogPrior
from multievent.kernels import effects, priors
from multievent.kernels.posterior import pooled_density


@dataclass(frozen=True)
class Target:
    prior: LogPrior
    guide: Guide
    likelihood: Likelihood

    def density(self) -> Density:
        """Has scratch space of its own, so each chain needs one."""
        parts, general = self.likelihood.parts, self.general_density()
        if len(parts) != 1 or not isinstance(parts[0], PooledPass) or not self.likelihood.is_wide:
            return general
        arrays, size, empty = self._arrays(parts[0]), self.prior.size, np.empty

        def density(point: np.ndarray) -> tuple[float, np.ndarray]:
            gradient = empty(size)
            value = pooled_density(point, gradient, *arrays)
            return (value, gradient) if value == value else general(point)

        return density

    def general_density(self) -> Density:
        if not len(self.guide.spans):
            return self.prior.with_likelihood(self.likelihood.value_and_gradient)
        guide, free, work = tuple(self.guide), np.empty(self.prior.size), np.empty((3, self.prior.size))

        def guided(numbers: np.ndarray) -> tuple[float, np.ndarray]:
            change = effects.forward(guide, numbers, free, work)
            loglik, slopes = self.likelihood.value_and_gradient(free)
            effects.backward(guide, numbers, free, work, slopes)
            return (loglik + change, slopes) if loglik + change > -np.inf else (-np.inf, np.zeros(len(free)))

        return self.prior.with_likelihood(guided)

    def to_free(self, points: np.ndarray) -> np.ndarray:
        free, guide, work = self.prior.to_free(points), tuple(self.guide), np.empty((3, self.prior.size))
        for index in np.ndindex(free.shape[:-1]) if len(self.guide.spans) else ():
            effects.forward(guide, free[index].copy(), free[index], work)
        return free

    def _arrays(self, part: PooledPass) -> tuple[np.ndarray, ...]:
        likelihood, program = self.likelihood, self.likelihood.program
        return (
            *(*self.prior.arrays, np.empty((priors.COUNT + 7, self.prior.size))),
            *(
                *self.guide,
                *part.operators,
                *part.forest,
                part.denominators,
                part.entered,
                *likelihood._forward,
            ),
            *(*program.tape, program.shared, likelihood._blank, likelihood._checked),
            np.array([program.inputs.start, part.n_states, part.height]),
        )
