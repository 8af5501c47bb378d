"""Weegman's model with year effects: the smallest effective size per second, against JAGS and NumPyro."""

import os
import time

import numpy as np

import multievent as me
from tests.benchmarks.measuring import ratio
from tests.benchmarks.peers import jags, nuts
from tests.benchmarks.peers.live_dead import FAMILIES, GOOSE_BOUNDS, SIMULATION_BOUNDS
from tests.benchmarks.peers.results import Posterior

CORES, SD_UPPER, SEEDS = os.cpu_count(), 2.0, range(3)
# Weegman et al. 2020, Table 1.
GOOSE_RELEASES = [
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


def ours(model, data, seed):
    began = time.perf_counter()
    posterior = model.sample(data, seed=seed, workers=CORES)
    spent = time.perf_counter() - began
    draws = {f"mean_{name}": posterior.draws(name, effects=False)[:, :, 0] for name in FAMILIES}
    draws |= {f"sd_{name}": posterior.draws(f"sd_{name}_time")[:, :, 0] for name in FAMILIES}
    return Posterior.from_draws(
        draws, divergences=posterior.divergences, compile_seconds=0, seconds=spent, cpu_seconds=np.nan
    )


def report(name, runs, reference=None):
    rates = np.array([run.ess_per_second for run in runs])
    line = (
        f"  {name}: {np.median(rates):.3g} a second ({rates.min():.3g} to {rates.max():.3g}), "
        f"{np.median([run.seconds for run in runs]):.1f} s, ESS {min(run.smallest_ess for run in runs):.0f}, "
        f"R-hat {max(run.largest_rhat for run in runs):.3f}, compiling {runs[0].compile_seconds:.0f} s"
    )
    if reference is not None:
        mine, theirs = reference[0], runs[0]
        gap = max(
            abs(mine.mean[k] - theirs.mean[k]) / np.hypot(mine.mcse[k], theirs.mcse[k]) for k in mine.mean
        )
        assert gap < 5 or theirs.largest_rhat > 1.05, f"{name} has another posterior"
        with_compiling = np.array([run.smallest_ess / (run.seconds + run.compile_seconds) for run in runs])
        own = np.array([run.ess_per_second for run in reference])
        line += f"\n    ratio {ratio(own, rates)}, with its compilation {ratio(own, with_compiling)}; "
        line += f"means differ by at most {gap:.1f} Monte Carlo errors"
    print(line, flush=True)


def compare(releases, p, bounds, with_jags):
    priors = {name: me.priors.uniform(*bounds[name]) for name in FAMILIES}
    priors |= {f"sd_{name}_time": me.priors.uniform(0, SD_UPPER) for name in FAMILIES}
    model = me.load_model("joint_live_dead", preset="simulations").with_priors(priors)
    values = {"S": 0.89, "F": 0.91, "r": 0.17, "p": p} | {f"sd_{name}_time": 0.3 for name in FAMILIES}
    data = model.simulate(me.Design(len(releases), releases), values, seed=1)
    print(f"{len(data):,} animals x {data.n_occasions}, on {CORES} cores")
    ours(model, data, 99)  # starts the workers, which are kept
    mine = [ours(model, data, seed) for seed in SEEDS]
    report("multievent", mine)
    events, shared = np.asarray(data.events), {"sd_upper": SD_UPPER, "bounds": bounds, "cores": CORES}
    if nuts.available():
        report("NumPyro; target 3", [nuts.live_dead(events, seed=seed, **shared) for seed in SEEDS[:2]], mine)
        report("NumPyro over the m-array", [nuts.live_dead(events, pooled=True, **shared)], mine)
    else:
        print("  NumPyro is absent: skipped")
    if with_jags and jags.available():
        report(
            "JAGS; target 100", [jags.live_dead(events, chains=2, warmup=1000, draws=4000, **shared)], mine
        )
    elif with_jags:
        print("  JAGS is absent: skipped")


def main():
    compare([100] * 9 + [0], 0.2, SIMULATION_BOUNDS, with_jags=True)
    compare(GOOSE_RELEASES, 0.02, GOOSE_BOUNDS, with_jags=False)


if __name__ == "__main__":
    main()
