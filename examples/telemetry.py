"""Telemetry beside captures: two sources of data in one fit, sharing parameters by name.

Captures cannot tell how well animals survive while they are away. A few radios can. The data are simulated.
"""

import argparse

import pandas as pd

import multievent as me

TRUTH = {"S": {"available": 0.85, "away": 0.7}, "leave": 0.3, "stay_away": 0.5, "p": 0.35}


def radio_tracking() -> me.Model:
    """Detection is 1 in every live state. A radio that fails is coded '.' from then on."""
    here, there = (me.probability("S", state=state) ** me.INTERVAL for state in ("available", "away"))
    leave, stay_away = me.probability("leave"), me.probability("stay_away")
    return me.Model(
        states=["available", "away", "dead"],
        events=["0", "I", "O"],  # dead, inside the study area, outside it
        initial=[1, 0, 0],
        transition=[
            [here * (1 - leave), here * leave, 1 - here],
            [there * (1 - stay_away), there * stay_away, 1 - there],
            [0, 0, 1],
        ],
        event=[[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    )


def summary(fit: me.Fit) -> list[str]:
    rows = pd.concat([fit.estimates(name) for name in TRUTH])
    return [
        f"{row.estimate:.3f} (se {row.se:.3f})" if row.status == "estimable" else row.status
        for row in rows.itertuples()
    ]


def main(quick: bool = False) -> None:
    captures, starts = me.load_model("robust_design", survival_by_state=True), 1 if quick else None
    both = me.Joint(captures=captures, radios=radio_tracking())
    designs = {"captures": me.Design(periods=[4] * 6, releases=200), "radios": me.Design(6, 25)}
    data = both.simulate(designs, TRUTH, seed=1)
    one_survival = summary(captures.constrain(S="~ 1").fit(data["captures"], starts=starts))
    table = {
        "truth": [*TRUTH["S"].values(), TRUTH["leave"], TRUTH["stay_away"], TRUTH["p"]],
        "captures": summary(captures.fit(data["captures"], starts=starts)),
        "captures, one S": one_survival[:1] + one_survival,
        "captures and radios": summary(both.fit(data, starts=starts)),
    }
    print(f"{len(data['captures'])} marked animals and {len(data['radios'])} with radios, all simulated.\n")
    print(pd.DataFrame(table, index=["S available", "S away", "leave", "stay_away", "p"]).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fit from one start")
    main(parser.parse_args().quick)
