"""Models Mb2 and Mb3 of Augustine, Tredick and Bonner (2014)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import multievent as me
from multievent_hair_snare.histories import TOTALS, histories_of, identified, samples_of
from multievent_hair_snare.samples import Samples, probabilities
from multievent_hair_snare.simulation import simulate_samples

_CITATION = "Augustine, Tredick and Bonner 2014"
_LARGEST_RATE = 1000


def hair_snare(
    collected: ArrayLike | None = None,
    genotyped: ArrayLike | None = None,
    retention: ArrayLike | None = None,
    *,
    naive: bool = False,
) -> "me.CustomModel":
    """Abundance from hair snares, with a response to first capture, where some samples are never identified.

    Codes: the number of samples identified as that animal on that occasion (0, 1, 2, ...).

    Parameters:
      abundance  the size of the closed population, a whole number
      p          the chance of a first capture
      c          the chance of capture on every occasion after the first capture
      rate       lambda: an animal that is caught leaves a zero-truncated Poisson(rate) number of samples
      success    alpha: the chance that a genotyped sample is identified. Fix it at 1 for Mb2.

    Derived: response, which is c - p.

    Options:
      collected  the samples collected on each occasion. Data read with layout="hair_snare" carry their own.
      genotyped  the samples sent to the laboratory on each occasion, failures included
      retention  delta: the known chance that a sample is sent. Needed only to simulate.
      naive      True gives Mb on the identified samples alone, for comparison. It has no rate and no success.
    """
    if not isinstance(naive, bool | np.bool_):
        raise me.ModelError(f"naive={naive!r} must be True or False.")
    p, c = me.probability("p"), me.probability("c")
    study = _Study({"collected": collected, "genotyped": genotyped}, retention, naive)
    study.check()
    parameters = [p, c] if naive else [p, c, me.positive("rate"), me.probability("success")]
    model = me.CustomModel(
        parameters,
        _by_abundance,
        simulate=study.simulate,
        prepare=study.likelihood,
        check=None if naive else _check,
        by_occasion={symbol.name: slice(1 if symbol is c else 0, None) for symbol in parameters},
        whole=me.WholeNumber("abundance", _n_identified, summed=_marginal, conditional=_conditional),
        derived={"response": me.Derived(c - p, scale="identity")},
        name=study.name,
        citation=_CITATION,
    )
    return model if naive else model.with_priors({"rate": me.priors.uniform(0, _LARGEST_RATE)})


@dataclass(frozen=True)
class _Study:
    totals: dict[str, Any]
    retention: ArrayLike | None
    naive: bool

    @property
    def name(self) -> str:
        """Likelihoods of different things must not be compared, so each has its own name."""
        if self.naive or self.retention is None:
            return "hair_snare, naive" if self.naive else "hair_snare"
        return f"hair_snare, retention {' '.join(f'{share:g}' for share in np.ravel(self.retention))}"

    def check(self) -> None:
        given = [totals is not None for totals in self.totals.values()]
        if any(given) != all(given):
            raise me.ModelError("Give both collected= and genotyped=, or neither.")
        if all(given):
            Samples(np.zeros((0, max(np.size(self.totals["collected"]), 1))), **self.totals)
        if self.retention is not None:
            probabilities(self.retention, "retention", np.size(self.retention))

    def likelihood(self, data: me.Histories) -> Any:
        from multievent_hair_snare.likelihood import Likelihood
        from multievent_hair_snare.naive import NaiveLikelihood

        if self.naive:
            return NaiveLikelihood(identified(data))
        return Likelihood(samples_of(data, self.totals), self.retention)

    def simulate(
        self,
        rng: np.random.Generator,
        design: me.Histories,
        *,
        c: np.ndarray,
        rate: Any = 1e-12,
        **values: Any,
    ) -> me.Histories:
        """Without a `rate`, as in Mb, every capture leaves one sample."""
        if max(design.periods) > 1 or (design.events < 0).any():
            raise me.DataError(
                "The hair-snare model samples one closed period throughout. Leave out periods and gaps."
            )
        retention = 1.0 if self.naive else self._retention(design)
        samples = simulate_samples(
            rng, occasions=design.n_occasions, c=_from_first(c), rate=rate, retention=retention, **values
        )
        return histories_of(samples, design.schedule, extras={"simulated": True})

    def _retention(self, design: me.Histories) -> ArrayLike:
        """If it is not stated: the share genotyped on each occasion or, without totals, every sample."""
        if self.retention is not None:
            return self.retention
        collected, genotyped = (design.extras.get(name, self.totals[name]) for name in TOTALS)
        if collected is None:
            return 1.0
        if len(collected) != design.n_occasions:
            raise me.DataError(
                f"There are totals for {len(collected)} occasions, not {design.n_occasions}. Give retention=."
            )
        overall = np.sum(genotyped) / max(np.sum(collected), 1)
        return np.where(np.greater(collected, 0), np.divide(genotyped, np.maximum(collected, 1)), overall)


def _n_identified(data: me.Histories) -> int:
    return int(identified(data).any(axis=1).sum())


def _from_first(c: Any) -> Any:
    """Nobody can be recaptured on the first occasion, so any value serves there."""
    if isinstance(c, np.ndarray):
        return np.concatenate([[0.5], c])
    import autograd.numpy as anp

    return anp.concatenate([np.array([0.5]), c])


def _check(likelihood: Any, *, success: np.ndarray, **others: Any) -> None:
    likelihood.require_failures_possible(success)


def _by_abundance(likelihood: Any, *, abundance: np.ndarray, c: Any, **values: Any) -> Any:
    return likelihood.by_abundance(abundance, c=_from_first(c), **values)


def _marginal(likelihood: Any, *, c: Any, **values: Any) -> Any:
    return likelihood.marginal(c=_from_first(c), **values)


def _conditional(likelihood: Any, *, c: np.ndarray, **values: Any) -> tuple[float, np.ndarray]:
    return likelihood.conditional(c=_from_first(c), **values)
