"""Closed populations: M0, Mt, Mb, Mh and their combinations, with or without covariates."""

import multievent as me
from multievent_classic import options
from multievent_classic.mixture import Mixture, diagonal
from multievent_classic.population import Population

_FULL = "Otis, Burnham, White and Anderson 1978"
_CONDITIONAL = "Huggins 1989"
_MIXTURE = "; Pledger 2000"


def closed(*, behaviour: bool = False, classes: int = 1, likelihood: str = "conditional") -> me.Model:
    """Abundance of a closed population: no animal arrives, leaves or dies during the study.

    The default is M0. p ~ time gives Mt, behaviour gives Mb, and classes or p ~ (1 | individual) gives Mh.
    Codes: 0 not caught, 1 caught.

    Parameters:
      p   the chance of capture; with behaviour, of a first capture
      c   with behaviour: the chance of capture on every occasion after the first capture
      pi  with classes: the share of the population in each class but the last
      f0  with the full likelihood: the number never caught

    Derived: abundance.

    Options:
      behaviour   True lets the first capture change an animal's chance for good.
      classes     the number of hidden classes, which p, c and pi know by the label `mixture`
      likelihood  "conditional" on being caught (Huggins), which allows individual covariates, or "full"
    """
    behaviour, mixture = options.switch("behaviour", behaviour), Mixture(options.n_classes(classes))
    first = mixture.family("p")
    later = mixture.family("c") if behaviour else []
    population = Population(options.is_full(likelihood), (*first, *later, *mixture.shares[:-1]))
    capture = [[1 - p, p] for p in first]
    if behaviour:
        naive = 1 - me.MARKED
        capture = [
            [naive * (1 - p) + me.MARKED * (1 - c), naive * p + me.MARKED * c]
            for p, c in zip(first, later, strict=True)
        ]
    return me.Model(
        states=mixture.states("present"),
        events=["0", "1"],
        initial=mixture.shares,
        transition=diagonal([1] * mixture.size),
        event=capture,
        condition="seen",
        derived={**mixture.derived, "abundance": population.abundance},
        terms=population.terms,
        prepare=_one_period if behaviour else None,
        citation=(_FULL if population.full else _CONDITIONAL) + _MIXTURE * (mixture.size > 1),
    )


def _one_period(data: me.Histories) -> me.Histories:
    """An animal counts as marked from the period after its first capture, so each visit must be a period."""
    if max(data.periods) > 1:
        raise me.DataError(
            "closed(behaviour=True) takes plain occasions, but these data have visits within periods. Read them "
            "without periods=, or use the model 'robust_design'."
        )
    return data
