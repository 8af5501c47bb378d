"""What a stopover duration loses by ignoring the trap effect, or the time since arrival.

The birds are simulated. They stay six days on average whenever they arrive, and baited traps draw them back on
the day after a capture. Each study is fitted by the four cases of Choquet et al. 2013. Only the last is true.
"""

import argparse

import pandas as pd

import multievent as me

DAYS, BIRDS, MEAN_STAY = 20, 1500, 6
TRUTH = {"arrival": me.Coefficients(Intercept=-2.5, Time=0.25), "extra": MEAN_STAY - 1, "p": 0.2, "c": 0.55}
CASES = {
    "1 neither": {},
    "2 trap effect": {"trap_effect": True},
    "3 time since arrival": {"sojourn": "poisson"},
    "4 both": {"sojourn": "poisson", "trap_effect": True},
}


def outcome(fit: me.Fit) -> dict[str, float]:
    duration = fit.estimates("duration").iloc[0]
    return {
        "duration": duration["estimate"],
        "bias, %": 100 * (duration["estimate"] / MEAN_STAY - 1),
        "coverage, %": 100.0 * (duration["lower"] <= MEAN_STAY <= duration["upper"]),
        "naive": fit.estimates("naive_duration")["estimate"].item(),
        "birds": fit.estimates("abundance")["estimate"].item(),
        "bird-days": fit.estimates("animal_days")["estimate"].item(),
        "AIC": fit.aic,
    }


def main(quick: bool = False) -> None:
    studies = 2 if quick else 40
    models = {
        name: me.load_model("stopover", **case).constrain(arrival="~ Time") for name, case in CASES.items()
    }
    rows = []
    for seed in range(studies):
        data = models["4 both"].simulate(me.Design(DAYS, BIRDS), TRUTH, seed=seed)
        rows += [{"case": name, **outcome(model.fit(data, starts=1))} for name, model in models.items()]
    means = pd.DataFrame(rows).groupby("case").mean()
    means["AIC"] -= means["AIC"].min()
    print(
        f"Means of {studies} simulated studies: {BIRDS} birds on {DAYS} days, with a mean stay of {MEAN_STAY}."
    )
    print("Coverage is that of the 95% interval for the duration. Naive is from first to last capture.\n")
    print(means.rename(columns={"AIC": "delta AIC"}).round(2).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="simulate 2 studies, not 40")
    main(parser.parse_args().quick)
