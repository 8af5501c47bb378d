"""Figures 2 to 4 of Fieberg and Conn 2014, from simulated deer, beside the model that ignores selection.

The winters, recruits and cohort sizes are the paper's Table 1. Its deer are not to be had, and it prints no
coefficients, so the true values below are made up to resemble its results.
"""

import argparse
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit, logit

import multievent as me

WINTERS = np.arange(1991, 2006)
WSI = np.array([86, 124, 126, 61, 195, 159, 50, 46, 45, 153, 45, 58, 42, 108, 45])
COHORT = [11, 16, 30, 31, 21, 31, 35, 17, 22, 16, 31, 32, 24, 17, 23]
RECRUITS = [11, 13, 16, 14, 4, 23, 19, 1, 12, 1, 24, 9, 2, 6, 13]
TRUE_PI = expit(np.linspace(logit(0.22), logit(0.02), len(WINTERS)))
LEVEL = 0.9
COLOURS = {"corrected": "C0", "naive": "C1"}


def simulated_deer(seed: int) -> me.Histories:
    """Collars drop out at random, so that each winter's cohort has the size in the table."""
    generator = np.random.default_rng(seed)
    caught = np.repeat(np.arange(len(WINTERS)), RECRUITS)
    gone = np.zeros((len(caught), len(WINTERS)), bool)
    for winter, (size, recruits) in enumerate(zip(COHORT, RECRUITS, strict=True)):
        earlier = np.flatnonzero((caught < winter) & ~gone[:, winter])
        gone[generator.permutation(earlier)[size - recruits :], winter:] = True
    design = me.Design(WINTERS.tolist(), RECRUITS, occasion_covariates={"wsi": WSI}, unsampled=gone)
    theta = expit(0.8 + 1.4 * (WSI - WSI.mean()) / WSI.std(ddof=1) + generator.normal(0, 0.7, len(WSI)))
    return me.load_model("mixed_migration").simulate(design, {"pi": TRUE_PI, "theta": theta}, seed=seed)


def summary(draws: np.ndarray) -> pd.DataFrame:
    lower, upper = np.quantile(draws, [0.5 - LEVEL / 2, 0.5 + LEVEL / 2], axis=0)
    return pd.DataFrame({"estimate": draws.mean(axis=0), "lower": lower, "upper": upper})


def shares(posterior: Any, followed: np.ndarray, n_draws: int) -> list[pd.DataFrame]:
    """pi, equation 5 and their difference. As in the paper, each draw gives every deer a strategy."""
    paths = posterior.sample_paths(draws=n_draws, seed=0)
    obligate = (paths == "obligate").to_numpy().reshape(n_draws, *followed.shape)
    cohort = (obligate & followed).sum(axis=1) / followed.sum(axis=0)
    pi = posterior.draws("population_share").reshape(-1, len(WINTERS))[paths.index.unique("draw")]
    return [summary(pi), summary(cohort), summary(cohort - pi)]


def band(axes: Any, x: Any, table: pd.DataFrame, name: str, style: str = "o-") -> None:
    axes.plot(x, table.estimate, style, color=COLOURS[name], markersize=4, label=name)
    axes.fill_between(x, table.lower, table.upper, color=COLOURS[name], alpha=0.15, linewidth=0)


def figure_2(posteriors: dict[str, Any], observed: np.ndarray) -> Any:
    figure, (left, right) = plt.subplots(1, 2, sharey=True, figsize=(11, 4.2), layout="constrained")
    grid = np.linspace(WSI.min(), WSI.max(), 40)
    for name, posterior in posteriors.items():
        migrating = posterior.estimates("migrating", level=LEVEL)
        band(left, grid, posterior.predict("theta", wsi=grid, level=LEVEL), name, "-")
        left.plot(WSI, migrating.estimate, "o", color=COLOURS[name], markerfacecolor="none")
        band(right, WINTERS, migrating, name)
    for axes, x in ((left, WSI), (right, WINTERS)):
        axes.plot(x, observed, "k.", label="observed, after the winter of capture")
    left.set(title="A. Conditional migrants (lines), all deer (circles)", xlabel="Winter severity index")
    left.set(ylabel="Probability of migrating", ylim=(0, 1.03))
    right.set(title="B. Expected share migrating", xlabel="Winter")
    left.legend(loc="lower right")
    return figure


def figure_3(tables: dict[str, list[pd.DataFrame]], true_cohort: np.ndarray) -> Any:
    figure, panels = plt.subplots(3, sharex=True, figsize=(8, 8.5), layout="constrained")
    titles = ["A. In the population", "B. In the cohort", "C. Cohort minus population"]
    for k, truth in enumerate([TRUE_PI, true_cohort, true_cohort - TRUE_PI]):
        for name, parts in tables.items():
            band(panels[k], WINTERS, parts[k], name)
        panels[k].plot(WINTERS, truth, "k--", linewidth=1, label="truth")
        panels[k].set(title=titles[k], ylabel="Share of obligate migrants")
    panels[0].legend()
    panels[2].set_xlabel("Winter")
    panels[2].axhline(0, color="black", linewidth=0.5)
    severity = panels[2].twinx()
    severity.plot(WINTERS, WSI, color="grey", linewidth=1)
    severity.set_ylabel("Winter severity index (grey)")
    return figure


def figure_4(posteriors: dict[str, Any]) -> Any:
    figure, panels = plt.subplots(1, 2, sharey=True, figsize=(11, 4.2), layout="constrained")
    for axes, (name, posterior) in zip(panels, posteriors.items(), strict=True):
        at_capture = posterior.state_probabilities().groupby("animal").head(1).reset_index()
        points = at_capture.assign(wsi=WSI[at_capture.occasion - WINTERS[0]]).value_counts(
            ["wsi", "obligate"]
        )
        wsi, chance = (points.index.get_level_values(level) for level in range(2))
        axes.scatter(wsi, chance, s=18 * points, color=COLOURS[name], alpha=0.6)
        axes.set(
            title=f"{name.capitalize()} (area: number of deer)", xlabel="Severity of the winter of capture"
        )
    panels[0].set(ylabel="Probability of being obligate", ylim=(-0.06, 1))
    return figure


def main(quick: bool = False) -> None:
    deer = simulated_deer(seed=1)
    chains = {"chains": 2, "warmup": 60, "draws": 50, "workers": 1} if quick else {"draws": 2000}
    posteriors = {
        name: me.load_model("mixed_migration", selection=selection, preset="paper").sample(
            deer, target_accept=0.97, **chains
        )
        for name, selection in (("corrected", "yard"), ("naive", "ignored"))
    }
    followed = deer.states.notna().to_numpy() & (deer.events >= 0)
    # A deer is on the yard for certain in its winter of capture, so only its later winters count here.
    later = pd.DataFrame(deer.events > 0).where(followed & (followed.cumsum(axis=1) > 1))
    observed = later.astype(float).mean().to_numpy()
    true_cohort = ((deer.states == "obligate").to_numpy() & followed).sum(axis=0) / followed.sum(axis=0)
    tables = {
        name: shares(posterior, followed, 100 if quick else 4000) for name, posterior in posteriors.items()
    }
    print(f"The share of obligate migrants, from {len(deer)} simulated deer")
    columns = {"wsi": WSI, "true pi": TRUE_PI} | {
        name: parts[0].estimate.array for name, parts in tables.items()
    }
    columns |= {"true cohort": true_cohort, "cohort": tables["corrected"][1].estimate.array}
    print(pd.DataFrame(columns, WINTERS).round(3).to_string())
    print("Converged:", {name: posterior.converged for name, posterior in posteriors.items()})
    figures = {2: figure_2(posteriors, observed), 3: figure_3(tables, true_cohort), 4: figure_4(posteriors)}
    for number, figure in figures.items():
        figure.suptitle(f"Simulated deer: posterior means{f' and {LEVEL:.0%} intervals' * (number < 4)}")
        figure.savefig(f"deer_figure_{number}.png", dpi=60 if quick else 120)
        plt.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    main(parser.parse_args().quick)
