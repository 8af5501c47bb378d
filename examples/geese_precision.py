"""What rare recaptures add to recoveries: the two goose models of Weegman et al. 2020, on simulated geese.

The releases are the paper's Table 1, and the rates its reported means. The paper's two models differ in their
data and also in their year effects, so a third model, of recoveries alone with year effects, tells these apart.
"""

import argparse

import matplotlib.pyplot as plt
import pandas as pd

import multievent as me

RELEASES = [
    384,
    808,
    383,
    522,
    576,
    502,
    1373,
    1773,
    1410,
    555,
    1323,
    1134,
    1252,
    1692,
    1255,
    1077,
    1081,
    1309,
]
MEANS = {"S": 0.89, "F": 0.91, "r": 0.17, "p": 0.02}
# The paper reports no variation between years: these standard deviations, in logits, are made up.
DEVIATIONS = {f"sd_{name}_time": 0.2 for name in MEANS}


def models() -> dict[str, me.Model]:
    recoveries = me.load_model("dead_recovery", preset="geese", ignore_recaptures=True)
    joint = me.load_model("joint_live_dead", preset="geese")
    shared = {name: joint.priors[name] for name in ("S", "r", "sd_S_time", "sd_r_time")}
    shrunk = recoveries.constrain(S="~ 1 + (1 | time)", r="~ 1 + (1 | time)").with_priors(shared)
    return {"joint": joint, "recoveries, year effects": shrunk, "recoveries, free years": recoveries}


def main(quick: bool = False) -> None:
    releases = RELEASES[:5] if quick else RELEASES
    chains = {"chains": 2, "warmup": 60, "draws": 60, "workers": 1} if quick else {"draws": 2000}
    design = me.Design(range(1997, 1997 + len(releases)), releases)
    geese = models()["joint"].simulate(design, MEANS | DEVIATIONS, seed=1)
    print(f"{len(geese):,} simulated geese. The coefficient of variation (CV) is of the yearly estimates.")
    figure, panels = plt.subplots(2, sharex=True, figsize=(9, 6.5), layout="constrained")
    rows = []
    for place, (name, model) in enumerate(models().items()):
        posterior = model.sample(geese, target_accept=0.95, **chains)
        for family, axes in zip(("S", "r"), panels, strict=True):
            years = posterior.estimates(family)
            cv = years.se / years.estimate
            rows.append([family, name, years.estimate.mean(), cv.median(), cv.max(), posterior.converged])
            reach = [years.estimate - years.lower, years.upper - years.estimate]
            axes.errorbar(years.time + 0.2 * (place - 1), years.estimate, reach, fmt="o", ms=4, label=name)
    table = pd.DataFrame(rows, columns=["parameter", "model", "mean", "median CV", "largest CV", "converged"])
    print(table.sort_values("parameter", kind="stable").round(3).to_string(index=False))
    for axes, family, label in zip(panels, ("S", "r"), ("Survival S", "Reporting r"), strict=True):
        axes.axhline(MEANS[family], color="grey", linewidth=0.8, zorder=0, label="true mean")
        axes.set(ylabel=label, xticks=design.schedule.times[:-1:2])
    panels[0].set_title("Simulated geese: posterior means and 95% intervals")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig("geese_precision.png", dpi=120)
    plt.close(figure)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    main(parser.parse_args().quick)
