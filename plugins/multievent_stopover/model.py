"""An animal arrives once, stays for a while, and leaves for good. Only those that are caught are known."""

from functools import partial
from numbers import Integral
from typing import Any

import multievent as me
from multievent_stopover.first_occasion import empty_at_first
from multievent_stopover.residence import ARRIVAL, PRESENT, STAYS_ON, Residence

_CITATION = (
    "Choquet, Guédon, Besnard, Guillemain and Pradel 2013. Estimating stop over duration in the presence of "
    "trap-effects. Ecological Modelling. doi:10.1016/j.ecolmodel.2012.11.002"
)


def stopover(
    sojourn: Any = None,
    trap_effect: bool = False,
    *,
    longest: int | None = None,
    add_empty_occasion: bool = False,
) -> me.Model:
    """How long animals stay at a site, allowing for the time before the first capture and after the last.

    Nobody is present on occasion 1. Codes: 0 not caught, 1 caught.

    Parameters:
      arrival  the chance that an animal not yet there arrives by the next occasion. By time; the last is 1.
      stay     without a sojourn: the chance that an animal present stays on, per unit of time
      p        the chance that an animal present is caught
      c        with a trap effect: that chance just after a capture
      A sojourn brings its own, such as extra for "poisson".

    Derived: duration (the mean stay, in occasions), naive_duration (first to last capture),
    stay_distribution, abundance, present (the number on each occasion) and animal_days.

    Options:
      sojourn             lets departure depend on the time since arrival: "geometric", "poisson",
                          "negative_binomial", "weibull", "binomial", "free", a plugin's name, a
                          distribution from me.sojourn, or an expression in me.SOJOURN
      trap_effect         True lets a capture change detection on the next occasion
      longest             the longest stay in occasions, which "binomial" and "free" need
      add_empty_occasion  True puts an empty occasion before data that have captures on their first
    """
    for option, value in {"trap_effect": trap_effect, "add_empty_occasion": add_empty_occasion}.items():
        if isinstance(value, str) or value not in (True, False):
            raise me.ModelError(f"{option}={value!r} must be True or False.")
    stay = _distribution(sojourn, longest)
    p, c = me.probability("p"), me.probability("c")
    model = me.Model(
        states=["not arrived", PRESENT, "departed"],
        events=["0", "1"],
        initial=[1, 0, 0],
        transition=[
            [1 - ARRIVAL, ARRIVAL, 0],
            [0, STAYS_ON, me.REST] if stay is None else [0, 0, 1],
            [0, 0, 1],
        ],
        event={"0": _detection(p), "1": _detection(c)} if trap_effect else _detection(p),
        sojourn=None if stay is None else {PRESENT: stay},
        condition="seen",
        derived=Residence(stay).derived,
        prepare=partial(empty_at_first, add=add_empty_occasion),
        citation=_CITATION,
    )
    return model.constrain(arrival="~ time").fix("arrival", 1, time=me.LAST)


def _detection(chance: Any) -> list[list[Any]]:
    return [[1, 0], [1 - chance, chance], [1, 0]]


def _distribution(sojourn: Any, longest: Any) -> "me.sojourn.Sojourn | None":
    if isinstance(sojourn, str) and sojourn in ("binomial", "free"):
        if not isinstance(longest, Integral) or int(longest) < 2:
            raise me.ModelError(
                f"sojourn={sojourn!r} needs longest=, the longest possible stay: a whole number of occasions, "
                "2 or more."
            )
        return me.sojourn.free(int(longest)) if sojourn == "free" else me.sojourn.binomial(int(longest) - 1)
    if longest is not None:
        raise me.ModelError("longest= goes only with sojourn='binomial' or 'free'. Leave it out.")
    if sojourn is None:
        return None
    stay = me.sojourn.named(sojourn)
    for symbol in stay.pmf.free_symbols:
        if getattr(symbol, "family", None) in ("arrival", "p", "c"):
            raise me.ModelError(
                f"The sojourn has a parameter called {symbol.family}, a name that the stopover model uses for "
                "arrival or detection. Rename it."
            )
    return stay
