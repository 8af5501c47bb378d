"""What shared random effects cost, beside the same model without them.

Run `python -m tests.benchmarks.bench_random_effects`.
"""

import time

import numpy as np

import multievent as me


def years():
    base = me.load_model("joint_live_dead")
    truth = dict(zip(["S", "F", "r", "p"], [0.8, 0.9, 0.2, 0.5], strict=True))
    model = base.constrain(**dict.fromkeys(truth, "~ (1 | time)"))
    truth |= {f"sd_{name}_time": 0.4 for name in truth}
    return base, model, model.simulate(me.Design(19, releases=[1000] * 18 + [0]), truth, seed=1)


def sites(formula, deviations, n_sites=400):
    base, generator = me.load_model("cjs"), np.random.default_rng(1)
    cohorts = generator.integers(0, 7, 40 * n_sites)
    site = [f"s{k}" for k in generator.integers(0, n_sites, len(cohorts))]
    blank = me.Histories(["0" * c + "1" + "0" * (7 - c) for c in cohorts], covariates={"site": site})
    model = base.constrain(phi=formula)
    return base, model, model.simulate(blank, {"phi": 0.7, "p": 0.5, **deviations}, seed=1)


def timed(model, data):
    began = time.process_time()
    return model.fit(data, workers=1), time.process_time() - began


def main():
    cases = {
        "4 x 18 years, 18,000 animals": years(),
        "400 sites, 16,000 animals": sites("~ (1 | site)", {"sd_phi_site": 0.5}),
        "400 sites and 7 years": sites("~ (1 | site) + (1 | time)", {"sd_phi_site": 0.5, "sd_phi_time": 0.4}),
    }
    for name, (base, model, data) in cases.items():
        timed(base, data)
        (_, plain), (fit, seconds) = timed(base, data), timed(model, data)
        deviations = [f"{fit.estimates(n)['estimate'][0]:.2f}" for n in fit.names if n.startswith("sd_")]
        print(
            f"{name}: {seconds:.2f} s, {seconds / plain:.0f} times the fit without effects; "
            f"converged: {fit.converged}; standard deviations {' '.join(deviations)}",
            flush=True,
        )


if __name__ == "__main__":
    main()
