"""Whole fits against templates written for each model in TMB, on the same data and cores."""

import os

import numpy as np
from threadpoolctl import threadpool_limits

from tests.benchmarks import measuring
from tests.benchmarks.measuring import ratio, seconds, shown, whole_fit
from tests.benchmarks.peers import tmb

CORES = sorted({1, os.cpu_count()})


def ours(model, data, cores):
    os.environ["MULTIEVENT_THREADS"] = str(cores)
    with threadpool_limits(cores):
        fit = whole_fit(model, data)
        return fit, seconds(lambda: whole_fit(model, data), 7)


def compare(title, model, data, peers, target, cores=CORES):
    print(f"{title}; target {target}")
    for n in cores:
        fit, times = ours(model, data, n)
        print(f"  {n} core(s): multievent {shown(times)}, -2 log L {fit.neg2loglik:.3f}, rank {fit.rank}")
        for name, run in peers.items() if tmb.available() else ():
            peer = run(n)
            assert abs(peer.neg2loglik - fit.neg2loglik) < 0.01, (peer.neg2loglik, fit.neg2loglik)
            print(
                f"    {name}: {shown(peer.seconds)} (Hessian {shown(peer.hessian_seconds)}), same optimum; "
                f"ratio {ratio(peer.seconds, times)}; compiled once in {peer.compile_seconds:.0f} s"
            )


def numbers(data):
    return np.array([int(code) for code in data.codes])[data.events]


def multistate_peers(data, states, repeats):
    def run(pooled):
        count = 5 if pooled else repeats
        return lambda cores: tmb.multistate(
            numbers(data), data.counts, states=states, cores=cores, repeats=count, pooled=pooled
        )

    return {"TMB over distinct histories": run(False), "TMB over the m-array": run(True)}


def main():
    if not tmb.available():
        print("TMB is absent: skipped")
    model, data = measuring.cjs_with_covariate(100_000, 20)
    peer = {"TMB": lambda cores: tmb.cjs(numbers(data), data.covariates.x, cores=cores, repeats=5)}
    compare("CJS, 100,000 x 20, survival by a covariate", model, data, peer, "2, aim for 5")
    if geese := measuring.geese():
        compare("The geese, 60 coefficients", *geese, multistate_peers(geese[1], 3, 7), "1")
    model, data = measuring.multistate_by_time(50_000, 20)
    compare("Five states, 50,000 x 20, 570 coefficients", model, data, multistate_peers(data, 5, 1), "50")


if __name__ == "__main__":
    main()
