"""How the folder 0.1.0 was made, by release 0.1.0. It refuses to write over that folder."""

import json
import shutil
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd

import multievent as me
from tests.release import figures, interface, recipes
from tests.release.recipes import FROZEN, cjs

PLAN = """import multievent as me

model = me.load_model("cjs").constrain(phi="~ rain", p="~ sex")
design = me.Design(4, 40, groups={"sex": ["f", "m"]}, occasion_covariates={"rain": [1.0, 3.0, 2.0]})
scenarios = {"slope": [0, -0.4]}
fits = {"rain": model, "constant": model.constrain(phi="~ 1")}


def values(slope):
    return {"phi": me.Coefficients(Intercept=1.6, rain=slope), "p": {"f": 0.7, "m": 0.5}}
"""
SEXES = {"sex": ["female", "male"]}


def birds():
    design = me.Design(
        5,
        30,
        groups=SEXES,
        covariates={
            "mass": lambda random, n: random.normal(50, 5, n).round(),
            "chick": lambda random, n: random.integers(0, 2, n),
            "at_marking": lambda random, n: random.integers(0, 3, n),
        },
        occasion_covariates={"rain": [3.0, 1.0, 4.5, 2.0]},
    )
    values = {"phi": [0.85, 0.55, 0.8, 0.6], "p": {"female": 0.7, "male": 0.55}}
    return cjs().simulate(design, values, seed=1).replace(states=None)


def results():
    """Each result, with a quantity to predict and where."""
    data, random = birds(), np.random.default_rng(2)

    def fitted(model, study, values=None):
        given = study if values is None else model.simulate(study, values, seed=3)
        return model.fit(given, starts=2, workers=1)

    def numbered(name, numbers):
        columns = {f"{name}{k}": random.integers(0, 4, data.n_records) for k in numbers}
        return me.Histories.from_frame(data.to_frame()[["ch", "freq"]].assign(**columns))

    heavy, wet, anywhere = ("phi", {"mass": [45, 58]}), ("phi", {"rain": [0.5, 3]}), ("p", {})
    covariates = cjs(phi="~ scale(mass) + poly(rain, 2)", p="~ sex + ns(mass, df=2)")
    yield "cjs_covariates", fitted(covariates, data), ("phi", {"mass": [45, 58], "rain": [2.5]})
    fixed = cjs(phi="~ time", p="~ sex").fix("p", 0.6, time=me.LAST).with_links(phi="cloglog")
    yield "cjs_fixed", fitted(fixed, data), anywhere
    yield "cjs_redundant", fitted(cjs(phi="~ time", p="~ time"), data), anywhere
    uneven = cjs().simulate(me.Design(5, 40, intervals=[1, 2, 1, 0.5]), {"phi": 0.8, "p": 0.6}, seed=3)
    yield "cjs_losses", fitted(cjs(), uneven.replace(lost=random.random(uneven.n_records) < 0.1)), anywhere
    yield "c_hat", fitted(cjs(phi="~ rain"), data).with_c_hat(1.7), wet
    yield "shared_effect", fitted(cjs(phi="~ (1 | time)", p="~ sex"), data), anywhere
    values = {"phi": 0.8, "p": 0.5, "sd_p_individual": 1.2}
    yield "individual_effect", fitted(cjs(p="~ (1 | individual)"), me.Design(7, 50), values), ("phi", {})
    yield "own_term", fitted(recipes.with_a_trial(), data), wet

    sites = me.load_model("multistate", states=["A", "B", "C"])
    values = {"S": {"A": 0.8, "B": 0.7, "C": 0.6}, "psi": 0.2, "p": 0.6}
    yield "multistate", fitted(sites, me.Design(5, 90), values), ("S", {})
    values = {"S": 0.8, "leave": 0.3, "stay_away": 0.5, "p": 0.5}
    robust = me.Design(periods=[3, 2, 3, 2], releases=120)
    yield "robust_design", fitted(me.load_model("robust_design"), robust, values), anywhere
    closed = me.load_model("closed", likelihood="full").constrain(p="~ sex", f0="~ sex")
    caught = me.load_model("closed").simulate(me.Design(5, 120, groups=SEXES), {"p": 0.3}, seed=3)
    yield "closed_full", fitted(closed, caught), anywhere
    values = {"phi": 0.8, "p": 0.5, "entry": 0.12}
    entered = me.load_model("jolly_seber").simulate(me.Design(5, 150, groups=SEXES), values, seed=3)
    popan = me.load_model("jolly_seber", likelihood="full")
    yield "popan", fitted(popan, entered), anywhere
    yield "popan_groups", fitted(popan.constrain(p="~ sex", f0="~ sex"), entered), anywhere
    stopover, values = me.load_model("stopover", sojourn="poisson"), {"arrival": 0.3, "p": 0.5, "extra": 2}
    yield "sojourn", fitted(stopover, me.Design(7, 200), values), anywhere
    rings = me.load_model("multistate", states=["A"], unobservable=["U"])
    both = me.Joint(rings=rings, radios=me.load_model("multistate", states=["A", "U"]).constrain(p=1))
    designs = {"rings": me.Design(5, 50), "radios": me.Design(5, {"A": 15})}
    yield "joint", fitted(both.constrain(S="~ state"), designs, {"S": 0.8, "psi": 0.3, "p": 0.5}), ("S", {})
    pairs, values = me.Design(6, 80, layout="ldld"), {"S": 0.75, "F": 0.85, "r": 0.3, "p": 0.5}
    yield "live_dead", fitted(me.load_model("joint_live_dead"), pairs, values), ("S", {})
    snare = me.load_model("hair_snare", retention=0.7)
    hairs = snare.simulate(me.Design(4, 60), {"p": 0.5, "c": 0.3, "rate": 1, "success": 0.85}, seed=1)
    yield "hair_snare", snare.fit(hairs, starts=1), anywhere

    chains = {"chains": 2, "draws": 100, "warmup": 150, "workers": 1}
    yield "hair_snare_posterior", snare.sample(hairs, **chains), anywhere
    priors = {"p": me.priors.beta(3, 2)}
    yield "posterior", cjs(phi="~ scale(mass)").sample(data, priors=priors, **chains), heavy
    yield "posterior_effect", cjs(phi="~ (1 | time)", p="~ sex").sample(data, **chains), anywhere

    yield "and", fitted(cjs(phi="~ I(Age == 0 & chick)"), data), ("phi", {"chick": [0, 1]})
    eleven = me.load_model("multistate", states=list(range(1, 12))).constrain(psi="~ 1", p="~ 1")
    values = {"S": lambda state: 0.5 if int(state) <= 3 else 0.8, "p": 0.6, "psi": 0.03}
    moved = eleven.simulate(me.Design(4, 110), values, seed=3)
    yield "states_ordered", fitted(eleven.constrain(S="~ C(state <= '3')"), moved), ("S", {})
    yield "states_isin", fitted(eleven.constrain(S="~ state.isin([1, 2])"), moved), ("S", {})
    yield "age_columns", fitted(cjs(phi="~ age"), numbered("age", range(1, 5))), ("phi", {})
    yield "columns_from_0", fitted(cjs(phi="~ w"), numbered("w", range(5))), ("phi", {"w": [0, 2.5]})
    yield "cumsum", fitted(recipes.OWN_MODELS["cumsum"](), data), anywhere
    yield "ptp", fitted(recipes.OWN_MODELS["ptp"](), data), anywhere
    yield "rain_and_time", fitted(cjs(phi="~ rain + time"), data), anywhere
    ages = cjs(phi="~ poly(Age + at_marking, 2)")
    yield "poly_of_a_sum", fitted(ages, data), ("phi", {"at_marking": [0, 2]})


def data_sets():
    yield "plain", me.Histories(["1101", "0110", "0011"], [12, 7, -1])
    covariates = {
        "sex": ["female", "female", "male", "male"],
        "colony": ["01", "north cliff", "01", "Île"],
        "mass": [51.25, 48, 60.5, 55],
        "fat": [[1, 2, 3, 4], [0, 0.5, 1, 1], [2, 2, 2, 3], [4, 3, 2, 1]],
    }
    study = {"occasions": [2001, 2002, 2004, 2005], "intervals": [1, 2, 1]}
    rain, names = {"rain": [3.5, 1, 4]}, ["Ada", "007", "Bo b", "Cy"]
    histories = ["AB0A", "0B.B", "A000", "00BA"]
    yield (
        "full",
        me.Histories(histories, [1, 1, -1, 1], covariates, occasion_covariates=rain, names=names, **study),
    )
    yield "robust", me.Histories(["10011", "01100", "00101"], [4, 2, 3], periods=[2, 3], intervals=[1.5])
    yield "live_dead", me.Histories(["101100", "100001", "001010"], [3, 2, 5], layout="ldld")
    values = {"p": 0.5, "c": 0.3, "rate": 1, "success": 0.85}
    yield "hair_snare", me.load_model("hair_snare", retention=0.7).simulate(me.Design(3, 8), values, seed=1)


def dump(name, content):
    """A line for each item at the top, or for each of a few large ones' parts."""

    def text(item, depth):
        if not isinstance(item, dict) or not depth:
            return json.dumps(item, allow_nan=False)
        return "{\n" + ",\n".join(f"{json.dumps(k)}: {text(x, depth - 1)}" for k, x in item.items()) + "\n}"

    (FROZEN / name).write_text(text(content, 1 if name == "interface.json" else 2) + "\n", encoding="utf-8")


def freeze():
    for folder in ("results", "data", "stores"):
        (FROZEN / folder).mkdir(parents=True)
    found = {}
    for name, result, prediction in results():
        found[name] = {"predict": prediction} | figures.of_result(result, prediction)
        result.save(FROZEN / "results" / f"{name}.mev")
    dump("results.json", found)

    found = {}
    for name, data in data_sets():
        for suffix in ("inp", "txt", "csv"):
            data.write(path := FROZEN / "data" / f"{name}.{suffix}")
            found[path.name] = figures.of_data(me.read(path))
    dump("data.json", found)

    stores, found = FROZEN / "stores", {}
    for name, arguments in recipes.STUDIES.items():
        found[name] = figures.of_study(me.study(**arguments(), store=stores / name, workers=1))
    (stores / "plan.py.txt").write_text(PLAN)
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(stores / "plan.py.txt", f"{folder}/plan.py")
        line = "study plan.py --replicates 3 --seed 13 --workers 1 --csv table.csv --estimates estimates.csv"
        command = [sys.executable, "-m", "multievent.cli", *line.split(), "--store", stores / "command"]
        subprocess.run(command, cwd=folder, check=True)
        tables = {name: pd.read_csv(f"{folder}/{name}.csv") for name in ("table", "estimates")}
    found["command"] = {name: figures.of_table(table) for name, table in tables.items()}
    dump("stores.json", found)
    dump("interface.json", interface.current())


if __name__ == "__main__":
    freeze()
