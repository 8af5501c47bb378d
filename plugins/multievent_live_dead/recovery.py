"""Dead recoveries alone, in Seber's form and in Brownie's."""

from functools import partial
from typing import Any

import numpy as np

import multievent as me
from multievent_live_dead.paper import CITATION, recovery_preset


def dead_recovery(
    form: str = "seber", *, dead: Any = "2", ignore_recaptures: bool = False, preset: str | None = None
) -> me.Model:
    """Survival `S`, per unit of time, from the reports of dead animals.

    An animal released at i is recovered in interval j with probability S_i ... S_(j-1) f_j. With
    `form="brownie"` the recovery rate `f` is a parameter. With `form="seber"` it is (1 - S) `r`, where `r`
    is the probability that a death is reported.

    The events are 0, 1 (released) and `dead`. `ignore_recaptures` sets aside later live encounters.
    `preset="geese"` is the paper's analysis: `S` and `r` by year, with its priors.
    """
    if form not in ("seber", "brownie"):
        raise me.ModelError(f"form={form!r} is unknown. Choose 'seber' (S and r) or 'brownie' (S and f).")
    # S and f share a row, but each has a formula of its own: no multinomial logit.
    S, r, f = (me.probability(name, link="logit") for name in ("S", "r", "f"))
    lives = S**me.INTERVAL
    if form == "seber":
        fates, derived = [lives, (1 - lives) * r, (1 - lives) * (1 - r)], {"f": (1 - lives) * r}
    else:
        fates, derived = [lives, f, 1 - lives - f], {"r": f / (1 - lives)}
    model = me.Model(
        states=["alive", "recovered", "dead"],
        events=["0", "1", dead],
        initial={"1": [1, 0, 0]},
        transition=[fates, [0, 0, 1], [0, 0, 1]],
        event=[[1, 0, 0], [0, 0, 1], [1, 0, 0]],
        derived=derived,
        prepare=partial(_releases_and_reports, ignore_recaptures=ignore_recaptures),
        # As in MARK, the likelihood asks only that a cohort's recoveries have a total chance below 1.
        may_be_negative=fates[2:] if form == "brownie" else (),
        citation=CITATION,
    )
    return model if preset is None else recovery_preset(model, preset, form)


def _releases_and_reports(data: me.Histories, *, ignore_recaptures: bool) -> me.Histories:
    alive = np.array([*data.codes, "."])[data.events] == "1"
    again = alive & (alive.cumsum(axis=1) > 1)
    recaptured = again.any(axis=1) & (data.counts > 0)
    if not recaptured.any():
        return data
    if not ignore_recaptures:
        raise me.DataError(
            f"dead_recovery has no live recaptures, but {data.describe(int(recaptured.argmax()))} has one. "
            "Use joint_live_dead, or set the recaptures aside with ignore_recaptures=True."
        )
    if (removed := recaptured & data.lost).any():
        raise me.DataError(
            f"Recaptures cannot be ignored, since {data.describe(int(removed.argmax()))} was lost on one: it "
            "could no longer be recovered, for a reason that this model does not know. Use joint_live_dead."
        )
    codes = data.codes if "0" in data.codes else (*data.codes, "0")
    return data.replace(events=np.where(again, codes.index("0"), data.events), codes=codes)
