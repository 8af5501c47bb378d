"""Table 2 of Augustine, Tredick and Bonner (2014), on simulated data: what subsampling hair does to Mb.

250 animals on 6 occasions, in 24 scenarios of 100 replicates. Each data set is analysed by the right model and,
in scenarios 1 to 18, by the naive Mb. Estimates are posterior modes with 95% HPD intervals. A stopped run resumes.
"""

import argparse
import math

import pandas as pd

import multievent as me

CAPTURE = [(0.3, 0.5), (0.5, 0.7), (0.3, 0.7), (0.5, 0.3), (0.7, 0.5), (0.7, 0.3)]  # p and c
SAMPLING = [(1, 0.5), (3, 0.5), (3, 1.0)]  # rate and retention
FIGURES = ["bias", "coverage", "width", "response"]  # both biases are percentages
# The paper's figures: for the right model, then for Mb.
PAPER = {
    "1": [(0, 0.99, 74.40, 1), (14, 0.93, 228.73, -27)],
    "2": [(-1, 0.94, 54.61, -2), (4, 0.92, 80.55, -16)],
    "3": [(0, 0.96, 42.97, -1), (0, 0.94, 43.97, 0)],
    "4": [(0, 0.96, 20.73, 1), (4, 0.94, 39.44, -39)],
    "5": [(0, 0.98, 12.78, -2), (1, 0.95, 17.49, -23)],
    "6": [(0, 0.94, 8.34, 1), (0, 0.94, 8.35, -4)],
    "7": [(0, 0.92, 69.18, 1), (18, 0.80, 215.22, -32)],
    "8": [(0, 0.95, 55.55, 1), (6, 0.90, 82.77, -17)],
    "9": [(0, 0.93, 43.42, 0), (-1, 0.92, 43.96, -8)],
    "10": [(0, 1.00, 36.67, -1), (-10, 0.27, 32.87, -29)],
    "11": [(0, 0.96, 19.98, 0), (-4, 0.63, 17.60, -18)],
    "12": [(0, 0.95, 9.00, -1), (0, 0.98, 8.39, -1)],
    "13": [(0, 0.97, 18.66, 3), (-4, 0.41, 15.17, -41)],
    "14": [(0, 0.97, 8.25, 2), (-2, 0.59, 5.02, -25)],
    "15": [(0, 1.00, 1.11, 3), (0, 0.99, 1.11, -1)],
    "16": [(0, 0.95, 44.84, 0), (-13, 0.01, 12.79, -36)],
    "17": [(0, 0.94, 12.55, 1), (-5, 0.01, 4.66, -20)],
    "18": [(0, 1.00, 1.21, -1), (0, 0.96, 1.10, 1)],
    "1b": [(-1, 0.97, 70.21, 3)],
    "4b": [(0, 0.98, 20.56, 1)],
    "7b": [(-2, 0.96, 63.06, 3)],
    "10b": [(-1, 0.95, 35.88, 3)],
    "13b": [(0, 0.95, 18.52, 1)],
    "16b": [(-1, 0.95, 35.76, 2)],
}


def scenarios():
    """In the b scenarios as many samples are identified, but half of the loss is in the laboratory."""
    rows = [(p, c, rate, retention, 1.0) for p, c in CAPTURE for rate, retention in SAMPLING]
    rows += [(p, c, 1, math.sqrt(0.5), math.sqrt(0.5)) for p, c in CAPTURE]
    listed = [(name, *row) for name, row in zip(PAPER, rows, strict=True)]
    return pd.DataFrame(listed, columns=["scenario", "p", "c", "rate", "retention", "success"])


def generating_model(retention):
    return me.load_model("hair_snare", retention=retention)


def right_model(success):
    """Mb2 where every genotyped sample is identified, and Mb3 elsewhere."""
    model = me.load_model("hair_snare")
    return model.fix("success", 1) if success == 1 else model


def naive_model(success):
    return me.load_model("hair_snare", naive=True) if success == 1 else None


def run(table, replicates, **options):
    summary = {
        "method": "sample",
        "point": "mode",
        "interval": "hpd",
        "options": {"chains": 1, "draws": 1024},
    }
    return me.study(
        generating_model,
        me.Design(6, releases=250),
        scenarios=table,
        fits={"right": me.Analysis(right_model, **summary), "naive": me.Analysis(naive_model, **summary)},
        quantities=["abundance", "response"],
        replicates=replicates,
        seed=2014,
        **options,
    )


def beside_the_paper(study):
    """Like the paper, this keeps every replicate; `unconverged` counts those whose draws were doubtful."""
    table = study.summary(unconverged=True).set_index(["analysis", "scenario"])
    size, response = (table[table["quantity"] == name] for name in ("abundance", "response"))
    ours = pd.DataFrame(
        {
            "bias": 100 * size["relative_bias"],
            "bias_mcse": 100 * size["relative_bias_mcse"],
            **{name: size[name] for name in ("coverage", "width", "width_mcse")},
            "response": 100 * response["bias"] / response["truth"],
            "response_mcse": 100 * response["relative_bias_mcse"],
            **{name: size[name] for name in ("sd", "failed", "unconverged")},
        }
    )
    paper = [PAPER[scenario][analysis == "naive"] for analysis, scenario in ours.index]
    return ours.join(pd.DataFrame(paper, ours.index, FIGURES).add_prefix("paper_"))


def main(quick: bool = False, store: str | None = None, workers: int | None = None):
    if quick:
        study = run(scenarios().query("scenario in ['16', '16b']"), 2, store=store, workers=1)
    else:
        study = run(scenarios(), 100, store=store or "augustine_table2", workers=workers)
    comparison = beside_the_paper(study)
    for analysis, rows in comparison.groupby("analysis", sort=False):
        print(f"\nThe {analysis} model\n{rows.droplevel('analysis').round(2).to_string()}")
    comparison.to_csv("augustine_table2.csv")
    figure = study.plot("abundance", measures=["relative_bias", "coverage", "width"], unconverged=True)
    figure.savefig("augustine_table2.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="two scenarios, with two replicates each")
    parser.add_argument("--store", help="the folder for finished replicates")
    parser.add_argument("--workers", type=int, help="processes; by default, one for each core")
    main(**vars(parser.parse_args()))
