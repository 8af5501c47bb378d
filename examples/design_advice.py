"""Kendall's (2004) advice on design, as exact verdicts: what makes an unobservable state estimable?

No data are needed. Each cell says whether a study of that design could estimate every parameter.
"""

import argparse
from typing import Any

import pandas as pd

import multievent as me

YEARS, VISITS = 6, 3
BY_TIME = {"S": "~ time", "leave": "~ time", "stay_away": "~ time", "p": "~ time"}
QUESTIONS = {
    "all constant": (False, {}),
    "S and p by time": (False, {"S": "~ time", "p": "~ time"}),
    "all by time": (False, BY_TIME),
    "own S when away": (True, {}),
    "own S when away, all by time": (True, BY_TIME | {"S": "~ state:time"}),
}


def radio_tracking(survival_by_state: bool) -> me.Model:
    """Animals whose detection is 1 in every live state."""
    labels = [{"state": state} if survival_by_state else {} for state in ("available", "away")]
    survive = [[me.probability("S", **labels[0]), 0, me.REST], [0, me.probability("S", **labels[1]), me.REST]]
    move = [[me.REST, me.probability("leave"), 0], [me.REST, me.probability("stay_away"), 0]]
    return me.Model(
        states=["available", "away", "dead"],
        events=["0", "I", "O"],
        initial=[1, 0, 0],
        transition=[[*survive, [0, 0, 1]], [*move, [0, 0, 1]]],
        event=[[0, 1, 0], [0, 0, 1], [1, 0, 0]],
    )


def studies(survival_by_state: bool) -> dict[str, tuple[Any, Any]]:
    captures = me.load_model("robust_design", survival_by_state=survival_by_state)
    # F = 1: the question is about temporary emigration alone.
    recoveries = me.load_model("robust_design", survival_by_state=survival_by_state, recoveries=True)
    recoveries = recoveries.constrain(F=1)
    once, robust = me.Design(YEARS), me.Design(periods=[VISITS] * YEARS)
    tracked = me.Joint(captures=captures, radios=radio_tracking(survival_by_state))
    return {
        "nothing added": (captures, once),
        "robust design": (captures, robust),
        "telemetry": (tracked, {"captures": once, "radios": once}),
        "recoveries": (recoveries, once),
        "robust design and recoveries": (recoveries, robust),
    }


def verdict(model: Any, design: Any) -> str:
    report = model.identifiability(design)
    return "yes" if report.deficiency == 0 else f"no: rank {report.rank} of {report.n_parameters}"


def verdicts(questions: list[str]) -> pd.DataFrame:
    table = {}
    for question in questions:
        survival_by_state, formulas = QUESTIONS[question]
        table[question] = {
            name: verdict(model.constrain(**formulas), design)
            for name, (model, design) in studies(survival_by_state).items()
        }
    return pd.DataFrame(table).T


def main(quick: bool = False) -> None:
    print(f"Can every parameter be estimated? {YEARS} years; a robust design has {VISITS} visits in each.")
    print("Emigration is Markovian, and the recovery probability constant.\n")
    print(verdicts(list(QUESTIONS)[2:4] if quick else list(QUESTIONS)).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="ask two of the questions")
    main(parser.parse_args().quick)
