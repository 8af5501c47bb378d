"""The simulations of Weegman et al. 2020, with replicates, and the eight that did not converge for them.

Each scenario releases 100 animals a year, and estimates survival, fidelity and reporting by year with the
paper's model and priors. The full run keeps its replicates in a folder, from which it resumes if stopped.
"""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import multievent as me

SURVIVAL = [0.93, 0.88, 0.91, 0.74, 0.90, 0.86, 0.95, 0.90, 0.82]
FIDELITY = [0.84, 0.93, 0.65, 0.83, 0.72, 0.99, 0.90, 0.74, 0.89]
REPORTING = {
    0.10: [0.10, 0.06, 0.13, 0.09, 0.12, 0.13, 0.11, 0.08, 0.10],
    0.19: [0.22, 0.24, 0.17, 0.17, 0.20, 0.22, 0.20, 0.19, 0.14],
}
RECAPTURE = {
    0.01: [0.03, 0.01, 0.01, 0.01, 0.01, 0.01, 0.01, 0.02, 0.01],
    0.20: [0.31, 0.08, 0.13, 0.17, 0.36, 0.16, 0.21, 0.31, 0.20],
    0.50: [0.64, 0.37, 0.27, 0.57, 0.63, 0.54, 0.64, 0.33, 0.59],
    0.90: [0.91, 0.94, 0.85, 0.84, 0.93, 0.92, 0.88, 0.92, 0.93],
}
SCENARIOS = {"reporting": [0.02, 0.05, 0.10, 0.19], "recapture": list(RECAPTURE)}
PAPERS_RHAT = 1.05  # the paper kept a posterior below this


def yearly_values(reporting: float, recapture: float) -> dict[str, list[float]]:
    """The paper lists no years for reporting of 0.02 and 0.05: these shift the logits of its list for 0.10."""
    shifted = expit(logit(REPORTING[0.10]) + logit(reporting) - logit(0.10)).round(4).tolist()
    return {"S": SURVIVAL, "F": FIDELITY, "r": REPORTING.get(reporting, shifted), "p": RECAPTURE[recapture]}


def convergence(study: Any) -> pd.DataFrame:
    """How many replicates pass the paper's check, and how many the stricter one of `Posterior.converged`."""
    ends = study.outcomes
    ends = ends.assign(paper=ends.rhat < PAPERS_RHAT, strict=ends.outcome == "converged")
    return ends.groupby(list(SCENARIOS)).agg(
        replicates=("outcome", "size"),
        pass_paper=("paper", "sum"),
        pass_strict=("strict", "sum"),
        largest_rhat=("rhat", "max"),
        median_ess=("ess", "median"),
        divergences=("divergences", "sum"),
    )


def performance(study: Any) -> pd.DataFrame:
    """Means over the years and all replicates. `paper_rmse` is sqrt(posterior variance + error^2)."""
    rows = study.estimates
    error = rows.estimate - rows.truth
    rows = rows.assign(
        bias=error,
        squared=error**2,
        paper_rmse=np.hypot(rows.se, error),
        coverage=(rows.lower <= rows.truth) & (rows.truth <= rows.upper),
    )
    keys = ["quantity", *SCENARIOS]
    # The years of one replicate are not independent, so the Monte Carlo error is that of their mean.
    replicates = rows.groupby([*keys, "replicate"])[["bias", "squared", "paper_rmse", "coverage"]].mean()
    grouped = replicates.groupby(keys)
    table = grouped.mean().assign(bias_mcse=grouped.bias.sem(), rmse=np.sqrt(grouped.squared.mean()))
    return table[["bias", "bias_mcse", "rmse", "paper_rmse", "coverage"]]


def main(
    quick: bool = False,
    *,
    replicates: int = 20,
    draws: int = 600,
    store: str = "weegman_store",
    workers: int | None = None,
) -> None:
    chains = {"chains": 4, "warmup": max(draws // 4, 200), "draws": draws, "target_accept": 0.95}
    chains |= {"chains": 1, "warmup": 60, "draws": 60} if quick else {}
    fitted = me.load_model("joint_live_dead", preset="simulations")
    study = me.study(
        me.load_model("joint_live_dead"),
        me.Design(10, [100] * 9),
        yearly_values,
        scenarios={"reporting": [0.02], "recapture": [0.20]} if quick else SCENARIOS,
        fits={"joint": me.Analysis(fitted, method="sample", options=chains)},
        replicates=2 if quick else replicates,
        quantities=["S", "F", "r"],
        store=None if quick else store,
        workers=1 if quick else workers,
    )
    print("Simulated data." + " The quick chains are far too short to trust." * quick)
    print(convergence(study).round(3).to_string(), performance(study).round(3).to_string(), sep="\n\n")
    study.summary(unconverged=True).to_csv("weegman_by_year.csv", index=False)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--draws", type=int, default=600, help="for each of four chains")
    parser.add_argument("--store", default="weegman_store")
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
