"""The Cormack-Jolly-Seber model, with a trap effect and with hidden classes."""

from typing import Any

import multievent as me
from multievent_classic import options
from multievent_classic.mixture import Mixture, diagonal

_CJS = "Cormack 1964; Jolly 1965; Seber 1965; Lebreton, Burnham, Clobert and Anderson 1992"
_TRAP_EFFECT = "; Pradel 1993"
_MIXTURE = "; Pledger, Pollock and Norris 2003"


def cjs(*, trap_effect: bool = False, classes: int = 1) -> me.Model:
    """Cormack-Jolly-Seber: apparent survival and detection, conditional on first capture.

    Codes: 0 not seen, 1 seen.

    Parameters:
      phi  the chance of staying alive and in the study area, per unit of time
      p    the chance that a living animal is seen
      pi   with classes: the share of newly marked animals in each class but the last

    Options:
      trap_effect  True gives p the label `previous`: "seen" or "missed" on the occasion before.
                   p ~ time + previous makes the effect additive.
      classes      the number of hidden classes, which phi, p and pi know by the label `mixture`.
                   They differ in detection; phi ~ mixture lets survival differ too.
    """
    trap_effect, mixture = options.switch("trap_effect", trap_effect), Mixture(options.n_classes(classes))

    def detection(**labels: str) -> list[list[Any]]:
        return [*([1 - p, p] for p in mixture.family("p", **labels)), [1, 0]]

    survival = diagonal([phi**me.INTERVAL for phi in mixture.family("phi")])
    model = me.Model(
        states=[*mixture.states("alive"), "dead"],
        events=["0", "1"],
        initial=[*mixture.shares, 0],
        transition=[*([*row, me.REST] for row in survival), [*[0] * mixture.size, 1]],
        event={"0": detection(previous="missed"), "1": detection(previous="seen")}
        if trap_effect
        else detection(),
        derived=mixture.derived,
        citation=_CJS + _TRAP_EFFECT * trap_effect + _MIXTURE * (mixture.size > 1),
    )
    return model.constrain(phi="~ 1") if mixture.size > 1 else model
