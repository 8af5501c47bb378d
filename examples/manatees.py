"""The manatee model of Kendall (2004), beside the naive model that trusts the observed state.

A cow whose calf is missed looks like a non-breeder. The data are simulated: two surveys in each winter.
"""

import argparse

import pandas as pd

import multievent as me

TRUTH = {
    "S": {"breeder": 0.93, "nonbreeder": 0.96},
    "psi": {("breeder", "nonbreeder"): 0.95, ("nonbreeder", "breeder"): 0.45},
    "p": {"breeder": 0.5, "nonbreeder": 0.4},
    "delta": 0.6,
    "a": 0.32,
}


def trusting(surveys: me.Histories) -> me.Histories:
    """One code for each winter: C if her calf was ever seen, and N if she was seen only alone."""
    histories = []
    for record in range(surveys.n_records):
        seen = surveys.history(record)
        winters = (seen[first : first + 2] for first in range(0, len(seen), 2))
        histories.append("".join("C" if "C" in pair else "N" if "N" in pair else "0" for pair in winters))
    return me.Histories(histories, surveys.counts)


def cell(fit: me.Fit, name: str, **labels: str) -> str:
    table = fit.estimates(name)
    for label, level in labels.items():
        table = table[table[label] == level]
    row = table.iloc[0]
    return f"{row.estimate:.3f} ({row.lower:.3f}-{row.upper:.3f})"


def main(quick: bool = False) -> None:
    model, starts = me.load_model("misclassified_breeding"), 1 if quick else None
    surveys = model.simulate(me.Design(periods=[2] * 8, releases=[600] + [150] * 7), TRUTH, seed=1)
    adjusted = model.fit(surveys, starts=starts)
    naive = me.load_model("multistate", states=["C", "N"]).fit(trusting(surveys), starts=starts)
    rows = {
        "a non-breeder breeds next year": (
            TRUTH["psi"]["nonbreeder", "breeder"],
            cell(adjusted, "psi", origin="nonbreeder"),
            cell(naive, "psi", origin="N"),
        ),
        "a breeder survives": (
            TRUTH["S"]["breeder"],
            cell(adjusted, "S", state="breeder"),
            cell(naive, "S", state="C"),
        ),
        "a non-breeder survives": (
            TRUTH["S"]["nonbreeder"],
            cell(adjusted, "S", state="nonbreeder"),
            cell(naive, "S", state="N"),
        ),
        "a calf is seen with its mother": (TRUTH["delta"], cell(adjusted, "delta"), "taken as 1"),
        "the share of breeders": (TRUTH["a"], cell(adjusted, "a"), "not estimated"),
    }
    print(f"{len(surveys)} simulated cows. Estimates with 95% intervals:\n")
    print(pd.DataFrame(rows, index=["truth", "with misclassification", "naive"]).T.to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fit from one start")
    main(parser.parse_args().quick)
