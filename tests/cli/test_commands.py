import re
from pathlib import Path

import pandas as pd
import pytest

import multievent as me

STUDY = """
import multievent as me

model = me.load_model("cjs")
values = {"phi": 0.8}
scenarios = {"p": [0.4, 0.8]}
fits = me.Analysis(model, options={"starts": 1})
replicates = 50

def design():
    return me.Design(4, 50)

other = {"model": model, "design": design, "values": {"phi": 0.5, "p": 0.9}, "replicates": 2}
"""


def test_version(run):
    assert run("--version") == (0, f"multievent {me.__version__}\n", "")


def test_every_model_is_listed_and_described(run):
    listing = run("models").out
    for name in me.list_models():
        assert f"\n  {name} " in listing
        result = run(f"models {name}")
        assert (result.code, result.err) == (0, ""), name
        assert "Citation: " in result.out and "parameters" in result.out, name


def test_a_required_option_gets_an_example_that_says_so(run):
    shown = run("models multistate").out
    assert "--option states=...  (required)" in shown and "As an example, with --option states=A,B" in shown
    shown = run('models multistate --option states=N,S --formula "p ~ time"').out
    assert "psi[N,S]" in shown and "~ time" in shown and "As an example" not in shown


def test_check_for_a_design(run):
    line = "check cjs --occasions 7 --formula phi~time --formula p~time"
    found = run(f"{line} --json -").json
    assert (found["n_parameters"], found["rank"]) == (12, 11)  # Lebreton et al. 1992
    assert sorted(found["redundant"]) == ["p[time=7]", "phi[time=6]"]
    assert "phi[time=6]" in run(line).out


def test_check_for_data(run):
    line = "check cjs --formula phi~time --fix p=0.5 --json -"
    assert run(f"{line} --occasions 3").json["deficiency"] == 0
    Path("a.inp").write_text("010 20;\n011 5;\n")
    assert run(f"{line} a.inp").json["estimable"] == ["phi[time=2]"]


@pytest.mark.parametrize(("option", "by"), [("", None), ("--by none", [])])
def test_gof(run, birds, option, by):
    expected = me.goodness_of_fit(birds, by=by)
    found = run(f"gof birds.inp {option} --json -").json
    assert (found["statistic"], found["df"]) == (pytest.approx(expected.statistic), expected.df)
    assert run(f"gof birds.inp {option} --components --csv a.csv").out.startswith(str(expected))
    assert len(pd.read_csv("a.csv")) == len(expected.components)


def test_a_study_equals_that_of_python_and_resumes(run):
    Path("plan.py").write_text(STUDY)
    line = "study plan.py --workers 1 --store kept --seed 4"
    first = run(f"{line} --replicates 2")
    assert first.code == 0 and "scenarios" in first.err and "coverage" in first.out
    assert run(f"{line} --replicates 3 --csv a.csv --estimates each.csv --plot a.png").code == 0
    expected = me.study(
        *(cjs := me.load_model("cjs"), me.Design(4, 50), {"phi": 0.8}),
        scenarios={"p": [0.4, 0.8]},
        replicates=3,
        seed=4,
        workers=1,
        fits=me.Analysis(cjs, options={"starts": 1}),
    )
    assert pd.read_csv("a.csv")["bias"].tolist() == pytest.approx(expected.table["bias"].tolist())
    assert len(pd.read_csv("each.csv")) == 12 and Path("a.png").read_bytes().startswith(b"\x89PNG")
    refused = run(f"{line} --replicates 3 --seed 5")
    assert refused.code == 1 and "seed" in refused.err.splitlines()[-1]


def test_a_named_study_and_expected_values(run):
    Path("plan.py").write_text(STUDY)
    assert [row["truth"] for row in run("study plan.py:other --workers 1 --json -").json["table"]] == [
        0.5,
        0.9,
    ]
    table = run("study plan.py --expected --json -").json["table"]
    assert [row["bias"] for row in table] == pytest.approx([0] * 4, abs=1e-5)


@pytest.mark.slow
def test_workers_get_the_functions_of_the_file(run):
    Path("plan.py").write_text(STUDY + "fits = me.Analysis(model, transform=lambda data: data.collapse())\n")
    line = "study plan.py --replicates 4 --json -"
    assert run(f"{line} --workers 2").json == run(f"{line} --workers 1").json


@pytest.mark.slow
def test_a_cluster_address_gives_the_same_study(run):
    distributed = pytest.importorskip("distributed")
    Path("plan.py").write_text(STUDY)
    line = "study plan.py --replicates 2 --json -"
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert run(f"{line} --workers {cluster.scheduler_address}").json == run(f"{line} --workers 1").json


def test_the_commands_in_the_manual_run(run):
    page = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text("utf-8")
    blocks = re.findall(r"```(sh|python)\n(.*?)```", page, re.DOTALL)
    assert len(blocks) > 3
    namespace = {}
    for language, block in blocks:
        if language == "python":
            exec(block, namespace)
            continue
        for line in block.splitlines():
            result = run(line.removeprefix("multievent "))
            assert result.code == 0, f"{line}\n{result.err}"
