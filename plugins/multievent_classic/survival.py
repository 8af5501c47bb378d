"""The Cormack-Jolly-Seber model."""

import multievent as me


def cjs() -> me.Model:
    """Apparent survival `phi`, per unit of time, and detection `p`, conditional on first capture."""
    phi, p = me.probability("phi"), me.probability("p")
    return me.Model(
        states=["alive", "dead"],
        events=["0", "1"],
        initial=[1, 0],
        transition=[[phi**me.INTERVAL, me.REST], [0, 1]],
        event=[[1 - p, p], [1, 0]],
    )
