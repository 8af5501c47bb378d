import math
import shlex
from pathlib import Path

import pandas as pd
import pytest

import multievent as me

FIT = "fit cjs birds.inp --starts 1"
MODEL_FILE = """
import multievent as me

def build(link="logit"):
    phi, p = me.probability("phi", link), me.probability("p")
    return me.Model(["alive", "dead"], ["0", "1"], [1, 0], [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]])

mine = build()
if __name__ == "__main__":
    raise SystemExit("the main block ran")
"""


def test_the_dipper_gives_marks_figure(run, reference_data):
    path = shlex.quote(str(reference_data / "dipper.inp"))
    result = run(f'fit cjs {path} --groups sex=male,female --formula "phi ~ time"')
    assert (result.code, result.err) == (0, "")
    assert "-2 log L 659.73" in result.out  # MARK: Phi(t) p(.)


@pytest.mark.parametrize(
    ("options", "change"),
    [
        ('--formula "phi ~ sex" --formula p~time', lambda m: m.constrain(phi="~ sex", p="~ time")),
        ("--fix p=0.9", lambda m: m.constrain(p=0.9)),
        ('--fix "p = 0.3 time=2..3,last sex=male"', lambda m: m.fix("p", 0.3, time=[2, 3, 5], sex="male")),
        ("--link phi=log --formula phi~Time", lambda m: m.with_links(phi="log").constrain(phi="~ Time")),
        ("--option trap_effect=true", lambda m: me.load_model("cjs", trap_effect=True)),
    ],
)
def test_options_mean_what_the_python_calls_mean(run, birds, options, change):
    expected = change(me.load_model("cjs")).fit(birds, starts=1)
    found = run(f"{FIT} {options} --json -").json
    assert found["neg2loglik"] == pytest.approx(expected.neg2loglik, abs=1e-7)
    assert found["neg2loglik"] != run(f"{FIT} --json -").json["neg2loglik"]


def test_files_hold_the_estimates_at_full_precision(run, birds):
    result = run(f"{FIT} --formula phi~time --c-hat 2 --csv table.csv --json all.json")
    expected = me.load_model("cjs").constrain(phi="~ time").fit(birds, starts=1).estimates("phi")
    table = pd.read_csv("table.csv", dtype={"time": str})
    assert "-2 log L" in result.out and Path("all.json").exists()
    figures = run(f"{FIT} --formula phi~time --c-hat 2 --json -").json
    assert figures["qaicc"] == pytest.approx(figures["aicc"] - figures["neg2loglik"] / 2)
    assert f"QAICc {figures['qaicc']:.2f}" in result.out
    assert table["parameter"].tolist() == ["phi"] * 4 + ["p"]
    assert table["time"][:4].tolist() == ["1", "2", "3", "4"]
    assert table["estimate"][:4].tolist() == pytest.approx(expected["estimate"].tolist(), abs=1e-7)
    assert table["se"][:4].tolist() == pytest.approx((expected["se"] * math.sqrt(2)).tolist(), rel=1e-4)


def test_a_missing_standard_error_is_null_in_json(run, birds):
    last = run(f"{FIT} --formula phi~time --formula p~time --json -").json["estimates"]["phi"][-1]
    assert (last["status"], last["se"]) == ("redundant", None)


def test_labels_stay_text(run):
    Path("a.inp").write_text("110 9 5;\n101 4 6;\n100 8 9;\n111 7 7;\n")
    result = run('fit cjs a.inp --starts 1 --groups "g=[bold]x[/red],=1+1" --formula phi~g --csv a.csv')
    assert "[bold]x[/red]" in result.out
    assert "phi,'=1+1," in Path("a.csv").read_text()


def test_an_unconverged_fit_is_printed_marked_and_fails(run, birds):
    result = run(f"{FIT} --formula phi~time*sex --max-iterations 1 --start phi=0.01 --csv table.csv")
    assert result.code == 3
    assert "NOT CONVERGED" in result.out and "--max-iterations" in result.out
    assert "did not converge" in result.err
    assert not pd.read_csv("table.csv")["converged"].any()


def test_a_start_picks_between_mirror_images(run):
    Path("a.py").write_text(
        "import multievent as me\nx = me.probability('x')\nq = 4 * x * (1 - x)\n"
        "model = me.Model(['a'], ['0', '1'], [1], [[1]], [[1 - q, q]], condition='none')\n"
    )
    Path("a.inp").write_text("11 9;\n10 3;\n01 3;\n00 1;\n")  # q = 3/4, so x is 1/4 or 3/4
    for start, optimum in [("x=0.1", 0.25), ("x=0.9", 0.75)]:
        found = run(f"fit a.py a.inp --starts 1 --start {start} --json -").json
        assert found["estimates"]["x"][0]["estimate"] == pytest.approx(optimum, abs=1e-5)


@pytest.mark.parametrize("name", ["mine.py", "mine.py:mine", "mine.py:build --option link=probit"])
def test_a_model_from_a_python_file(run, birds, name):
    Path("mine.py").write_text(MODEL_FILE)
    found = run(f"fit {name} birds.inp --starts 1 --json -").json
    assert found["neg2loglik"] == pytest.approx(run(f"{FIT} --json -").json["neg2loglik"], abs=1e-6)


def test_a_model_from_a_pattern(run, birds):
    Path("cjs.pat").write_text("3\n1\n1 1\n*\n1\n2 2\ns *\n- *\n1\n2 2\n* p\n* -\n")
    found = run("fit cjs.pat birds.inp --starts 1 --option states=alive,dead --json -").json
    assert found["neg2loglik"] == pytest.approx(run(f"{FIT} --json -").json["neg2loglik"], abs=1e-6)
    assert found["estimates"]["s"][0]["origin"] == "alive"


def test_a_joint_model_takes_a_file_for_each_source(run, birds):
    Path("two.py").write_text(
        "import multievent as me\nmodel = me.Joint(a=me.load_model('cjs'), b=me.load_model('cjs'))\n"
    )
    found = run("fit two.py a=birds.inp b=birds.inp --starts 1 --json -").json
    assert found["neg2loglik"] == pytest.approx(2 * run(f"{FIT} --json -").json["neg2loglik"])


def test_bayes_gives_the_beta_posterior_of_known_fates(run):
    Path("a.inp").write_text("11 14;\n10 6;\n")
    line = 'fit cjs a.inp --fix p=1 --bayes --prior "phi=beta(6, b=14)" --chains 2 --draws 2000 --workers 1'
    found = run(f"{line} --json -").json["estimates"]["phi"][0]
    assert found["estimate"] == pytest.approx(0.5, abs=0.01)  # beta(20, 20)
    assert found["se"] == pytest.approx(math.sqrt(0.25 / 41), rel=0.1)


def test_chains_that_are_too_short_fail_after_printing(run, birds):
    result = run("fit cjs birds.inp --bayes --chains 2 --draws 20 --warmup 50 --workers 1 --csv a.csv")
    assert result.code == 3 and "phi" in result.out and "did not converge" in result.err
    assert "rhat" in pd.read_csv("a.csv")


METHODS = ["--starts 1", "--bayes --chains 2 --draws 200 --warmup 200 --workers 1"]


@pytest.mark.parametrize("method", METHODS, ids=["fit", "posterior"])
def test_a_report(run, birds, method):
    run(f"fit cjs birds.inp --formula phi~sex {method} --report a.html --csv a.csv")
    page = Path("a.html").read_text("utf-8")
    assert "<html" in page and f"{pd.read_csv('a.csv')['estimate'][0]:.4f}" in page


@pytest.mark.parametrize("method", METHODS, ids=["fit", "posterior"])
def test_a_saved_result(run, birds, method):
    run(f"fit cjs birds.inp --formula phi~sex {method} --save result --csv a.csv")
    estimates = me.load("result").estimates("phi")["estimate"].tolist()
    assert estimates == pytest.approx(pd.read_csv("a.csv")["estimate"][:2].tolist())
