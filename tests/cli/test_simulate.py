import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import multievent as me

CJS = "simulate cjs --value phi=0.8 --value p=0.5 --seed 3"
VALUES = {"phi": 0.8, "p": 0.5}


def same(path, expected):
    return me.read(path).to_frame()["ch"].tolist() == expected.to_frame()["ch"].tolist()


@pytest.mark.parametrize(
    ("options", "design"),
    [
        ("--occasions 4 --releases 5,6,7", {"occasions": 4, "releases": [5, 6, 7]}),
        ("--occasions 2001..2004 --unsampled 2003", {"occasions": range(2001, 2005), "unsampled": [2003]}),
        ("--periods 2,2 --intervals 3", {"periods": [2, 2], "intervals": [3]}),
        ("--occasions 3 --groups sex=M,F", {"occasions": 3, "groups": {"sex": ["M", "F"]}}),
    ],
)
def test_the_design_is_that_of_python(run, options, design):
    assert run(f"{CJS} {options} -o a.csv").code == 0
    assert same("a.csv", me.load_model("cjs").simulate(me.Design(**design), VALUES, seed=3))


@pytest.mark.parametrize(
    ("options", "p"),
    [
        ("--value p=0.9,0.1,0.5", [0.9, 0.1, 0.5]),
        ('--value "p=0.1 time=3" --value p=0.9', {2: 0.9, 3: 0.1, 4: 0.9}),
        ('--value "p=0.2 sex=M" --value "p=0.7 sex=F"', {"M": 0.2, "F": 0.7}),
        ("--value \"p={'M': 0.2, 'F': 0.7}\"", {"M": 0.2, "F": 0.7}),
        (
            '--value "p=1 sex=M time=2,4" --value "p=0.2 sex=M" --value p=0.6',
            lambda sex, time: 0.6 if sex == "F" else 0.2 if time == 3 else 1,
        ),
    ],
)
def test_values_by_time_and_label(run, options, p):
    result = run(f"simulate cjs --occasions 4 --groups sex=M,F --value phi=0.8 {options} --seed 3 -o a.csv")
    assert result.code == 0, result.err
    design = me.Design(4, groups={"sex": ["M", "F"]})
    assert same("a.csv", me.load_model("cjs").simulate(design, {"phi": 0.8, "p": p}, seed=3))


def test_states_releases_and_the_truth(run):
    run(
        "simulate multistate --option states=A,B --occasions 3 --releases A=4,0 --releases B=2,0 --value S=1 "
        '--value p=1 --value psi=0 --value "psi=1 origin=A destination=B" -o a.csv --true-states true.csv'
    )
    assert me.read("a.csv").to_frame()["ch"].tolist() == ["ABB"] * 4 + ["BBB"] * 2
    assert pd.read_csv("true.csv").sum(axis=1).tolist() == ["ABB"] * 4 + ["BBB"] * 2


def test_a_drawn_covariate_and_its_coefficient_come_back(run):
    run(
        'simulate cjs --occasions 4 --releases 500 --covariates "mass=normal(2,0.5)" --formula phi~mass --seed 1 '
        "--value \"phi={'Intercept': -2, 'mass': 1.5}\" --value p=0.9 -o a.csv"
    )
    mass = me.read("a.csv").covariates["mass"]
    assert np.allclose([mass.mean(), mass.std()], [2, 0.5], atol=0.05)
    slope = run("fit cjs a.csv --formula phi~mass --starts 1 --json -").json["coefficients"][1]
    assert slope["term"] == "mass" and abs(slope["estimate"] - 1.5) < 4 * slope["se"] < 0.6


def test_a_run_without_a_seed_says_how_to_repeat_it(run):
    line = "simulate cjs --occasions 5 --value phi=0.8 --value p=0.5"
    first = run(line)
    assert first.out.startswith("ch,freq\n") and first.out != run(line).out
    assert first.out == run(f"{line} {re.search(r'--seed [0-9]+', first.err)[0]}").out


def test_data_serve_as_the_design(run, birds):
    Path("again.inp").write_text(run(f"{CJS} birds.inp --format inp").out)
    again = me.read("again.inp")
    assert (len(again), set(again.covariates["sex"])) == (len(birds), {"male", "female"})
