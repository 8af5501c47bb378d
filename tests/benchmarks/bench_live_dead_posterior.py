"""NUTS on the joint live-dead model with year effects on all four parameters, at the paper's two sizes.

The target: four chains reach R-hat under 1.01, and an effective size of 400 for every mean, in about a minute.
Run from the project's root: python -m tests.benchmarks.bench_live_dead_posterior
"""

import argparse
import time

import multievent as me
from examples.geese_precision import DEVIATIONS, MEANS, RELEASES
from examples.weegman_scenarios import yearly_values


def cases():
    """A model, its data, and the draws of a chain. With few animals S and r lie on a ridge, which needs more."""
    small = me.load_model("joint_live_dead").simulate(
        me.Design(10, [100] * 9), yearly_values(0.19, 0.20), seed=1
    )
    yield me.load_model("joint_live_dead", preset="simulations"), small, 2500
    geese = me.load_model("joint_live_dead", preset="geese")
    yield geese, geese.simulate(me.Design(len(RELEASES), RELEASES), MEANS | DEVIATIONS, seed=1), 1000


def main(workers=None):
    print("animals x occasions  seconds  R-hat  smallest ESS of a mean  per second  divergences  converged")
    for model, data, draws in cases():
        model.sample(data, chains=1, warmup=20, draws=4, workers=1)  # so that no kernel compiles on the clock
        started = time.perf_counter()
        posterior = model.sample(data, chains=4, draws=draws, target_accept=0.95, workers=workers)
        seconds = time.perf_counter() - started
        smallest = min(posterior.estimates(name, effects=False).ess.min() for name in MEANS)
        print(
            f"{len(data):>7,} x {data.n_occasions:<9}  {seconds:7.1f}  {posterior.rhat:5.3f}  {smallest:22.0f}  "
            f"{smallest / seconds:10.1f}  {posterior.divergences:11}  {posterior.converged}"
        )
    print("R-hat is the largest over all that was sampled. Times include warm-up and starting the workers.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int)
    main(**vars(parser.parse_args()))
