"""The hair-snare likelihood, fit and posterior on simulated data, in processor time on one core."""

import time
import timeit
import tracemalloc
from functools import partial

import multievent as me
from multievent_hair_snare.histories import samples_of
from multievent_hair_snare.likelihood import Likelihood
from tests.plugins.hair_snare.oracles import in_logarithms

SCENARIOS = {
    1: {"p": 0.3, "c": 0.5, "rate": 1},
    16: {"p": 0.7, "c": 0.3, "rate": 1},
}  # of the paper's Table 2


def best_seconds(function, repeat):
    return min(timeit.repeat(function, number=1, repeat=repeat, timer=time.process_time))


def abundance(model, data, **options):
    return model.sample(data, workers=1, **options).estimates("abundance").iloc[0]


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    model = me.load_model("hair_snare", retention=0.5).fix("success", 1)
    for size in (250, 2500):
        for scenario, values in SCENARIOS.items():
            data = model.simulate(me.Design(6, size), values, seed=1)
            samples, posterior = samples_of(data, {}), partial(abundance, model, data)
            found = posterior()
            kernel = best_seconds(partial(Likelihood(samples).marginal, *values.values(), 1.0), 30)
            plain = best_seconds(partial(in_logarithms, samples, [size], *values.values()), 1)
            whole, short = best_seconds(posterior, 2), best_seconds(partial(posterior, chains=1), 2)
            fit = best_seconds(lambda data=data: model.fit(data, workers=1).estimates("abundance"), 1)
            print(
                f"N {size}, scenario {scenario}: mode {found['mode']:.0f}, HPD {found.hpd_lower:.0f} to "
                f"{found.hpd_upper:.0f}\n  posterior {whole:.2f} s for 4,000 draws (effective size {found.ess:.0f}, "
                f"peak allocation {peak_megabytes(posterior):.1f} MB), {short:.2f} s for 1,000\n  fit with its "
                f"profile interval {fit:.2f} s\n  value and gradient {kernel * 1e6:.0f} us, {plain / kernel:.0f} "
                "times faster than the plain recursion's value"
            )
            if size == 250:
                nuts = best_seconds(partial(posterior, chains=1, method="nuts"), 1)
                print(f"  NUTS takes {nuts / short:.0f} times as long for 1,000 draws")


if __name__ == "__main__":
    main()
