import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from scipy import stats

import multievent as me

S = me.probability("S")
# One interval with known fates: the estimate is a binomial share.
FATES = me.Model(
    ["alive", "dead"],
    ["0", "1"],
    [1, 0],
    [[S, 1 - S], [0, 1]],
    [[0, 1], [1, 0]],
    derived={"odds": S / (1 - S)},
)
ONCE = me.Analysis(FATES, options={"starts": 1})


def cohort(n=50):
    return me.Design(2, [n, 0])


def run(**options):
    settings = {
        "scenarios": {"S": [0.3, 0.6]},
        "fits": ONCE,
        "quantities": "S",
        "replicates": 4,
        "workers": 1,
    }
    return me.study(options.pop("model", FATES), options.pop("design", cohort), **settings | options)


def test_measures_follow_their_definitions_and_the_binomial():
    study = run(scenarios={"S": [0.3]}, replicates=120, null={"S": 0.45}, level=0.9)
    row, each = study.table.iloc[0], study.estimates
    error, root = each["estimate"] - 0.3, 120**0.5
    covered, rejected = (
        (each["lower"] <= 0.3) & (each["upper"] >= 0.3),
        (each["upper"] < 0.45) | (each["lower"] > 0.45),
    )
    rmse, width = (error**2).mean() ** 0.5, each["upper"] - each["lower"]
    expected = {
        "bias": (error.mean(), error.std() / root),
        "rmse": (rmse, (error**2).std() / root / (2 * rmse)),
        "coverage": (covered.mean(), covered.std(ddof=0) / root),
        "power": (rejected.mean(), rejected.std(ddof=0) / root),
        "width": (width.mean(), width.std() / root),
    }
    for name, pair in expected.items():
        assert (row[name], row[f"{name}_mcse"]) == pytest.approx(pair)
    k = np.arange(1, 50)
    reach, chances = stats.norm.ppf(0.95) * np.sqrt(1 / k + 1 / (50 - k)), stats.binom.pmf(k, 50, 0.3)
    holds = {x: chances @ (abs(np.log(k / (50 - k) * (1 - x) / x)) <= reach) for x in (0.3, 0.45)}
    exact = {"bias": 0, "rmse": (0.21 / 50) ** 0.5, "coverage": holds[0.3], "power": 1 - holds[0.45]}
    for name, value in exact.items():
        assert abs(row[name] - value) < 3 * row[f"{name}_mcse"]


def test_a_replicate_depends_on_the_seed_its_scenario_and_its_number_alone():
    few, many = run(scenarios={"S": [0.6]}, replicates=2), run(fits={"other": FATES, "model": ONCE})
    same = many.estimates.query("S == 0.6 and replicate <= 2 and analysis == 'model'")
    assert same["estimate"].tolist() == few.estimates["estimate"].tolist()
    assert (
        run(scenarios={"S": [0.6]}, replicates=2, seed=1).estimates["estimate"].tolist()
        != same["estimate"].tolist()
    )
    assert many.rerun(2, "model", S=0.6).estimates("S")["estimate"].item() == same["estimate"].iloc[1]


def test_truths_by_time_by_group_derived_and_pooled():
    design, values = me.Design(3, 30, groups={"sex": ["f", "m"]}), {"S": {"f": [0.4, 0.5], "m": [0.6, 0.6]}}
    fits = {"both": FATES.constrain(S="~ sex * time"), "sex": FATES.constrain(S="~ sex")}
    table = me.study(fits["both"], design, values, fits=fits, replicates=1, workers=1).table.set_index(
        ["analysis", "quantity"]
    )
    table = table.sort_index(kind="stable")
    assert table.loc[("both", "S"), "truth"].tolist() == [0.4, 0.5, 0.6, 0.6]
    assert table.loc[("sex", "odds"), "truth"].tolist() == pytest.approx([np.nan, 1.5], nan_ok=True)


def test_stated_truths_may_read_the_data():
    def survivors(data):
        return (data.states[2] == "alive").mean()

    row = run(truths={"S": survivors}).table.iloc[0]
    assert row["rmse"] < 1e-5 < row["sd"]


def test_truths_of_coefficients_random_effects_and_abundance():
    model = FATES.constrain(S="~ Time")
    options = {"quantities": "coefficients", "replicates": 1, "workers": 1}
    assert me.study(model, me.Design(3), {"S": [0.5, 0.75]}, **options).table[
        "truth"
    ].tolist() == pytest.approx([0, np.log(3)])
    assert me.study(model, me.Design(4), {"S": [0.5, 0.75, 0.5]}, **options).table["truth"].isna().all()
    varying, values = FATES.constrain(S="~ (1 | time)"), {"S": me.Coefficients(Intercept=0), "sd_S_time": 1}
    each = me.study(
        varying,
        me.Design(3, 5000),
        values,
        fits=FATES.constrain(S="~ time"),
        quantities="S",
        replicates=3,
        workers=1,
    ).estimates
    assert (each["estimate"] - each["truth"]).abs().max() < 0.03 < each["truth"].std()
    closed = me.study(
        me.load_model("closed"), me.Design(3, 80), {"p": 0.4}, quantities="abundance", replicates=1, workers=1
    )
    assert closed.table["truth"].item() == 80


def test_sampling_with_a_chosen_summary():
    options = {"chains": 1, "draws": 300, "warmup": 50}
    study = run(
        fits=me.Analysis(FATES, method="sample", point="median", interval="hpd", options=options),
        scenarios={"S": [0.3]},
        replicates=1,
    )
    expected = study.rerun(1).estimates("S")[["median", "hpd_lower", "hpd_upper"]]
    assert study.estimates[["estimate", "lower", "upper"]].values.tolist() == expected.values.tolist()


def test_trouble_is_counted_and_shown():
    def fragile(data, rng):
        if rng.random() < 0.5:
            raise RuntimeError("lost the notebook")
        return data

    cjs = me.load_model("cjs")
    fits = {
        "fragile": me.Analysis(FATES, transform=fragile),
        "hopeless": FATES.fix("S", 1),
        "hasty": me.Analysis(FATES, options={"max_iterations": 1, "starts": 1, "start": {"S": 0.999}}),
        "redundant": me.Analysis(cjs, options={"starts": 1}),
    }
    with pytest.warns(me.MultieventWarning, match="lost the notebook"):
        study = run(fits=fits, scenarios={"S": [0.4]}, quantities=["S", "phi"], replicates=6)
    table = study.table.set_index("analysis")
    assert (table[["used", "failed", "unconverged", "unestimated"]].sum(axis=1) == 6).all()
    assert 0 < table.loc["fragile", "failed"] < 6
    assert [table.failed["hopeless"], table.unconverged["hasty"], table.unestimated["redundant"]] == [6, 6, 6]
    assert study.summary(unconverged=True).set_index("analysis").used["hasty"] == 6
    assert len(study.failures) == 12 + table.loc["fragile", "failed"]
    assert "RuntimeError: lost the notebook" in str(study)
    assert any(text.get_text() == "0 of 6 used" for text in study.plot().axes[-1].texts)


def test_boundary_estimates_count_for_bias_but_have_no_interval():
    row = run(scenarios={"S": [0.9], "n": [8]}, replicates=10).table.iloc[0]
    assert row["used"] == 10 > row["no_interval"] > 0


def test_the_plot_shows_the_table():
    study = run(fits={"$a": ONCE})
    (panel,) = study.plot(measures="bias").axes
    assert panel.lines[0].get_xdata().tolist() == study.table["bias"].tolist()
    panel.figure.canvas.draw()


def interrupted_once(marker, action):
    """A transform that, while `marker` exists, acts at the first data set with an even number of survivors."""

    def transform(data, S):
        if S == 0.6 and (data.states[2] == "alive").sum() % 2 == 0:
            try:
                marker.unlink()
            except FileNotFoundError:
                return data
            action()
        return data

    return me.Analysis(FATES, transform=transform, options={"starts": 1})


def press_ctrl_c():
    raise KeyboardInterrupt


def test_a_stopped_study_resumes_without_repeating_itself(tmp_path):
    store, marker = tmp_path / "store", tmp_path / "marker"
    options, lines = (
        {"fits": interrupted_once(marker, press_ctrl_c), "replicates": 6},
        store / "replicates.jsonl",
    )
    marker.touch()
    with pytest.raises(KeyboardInterrupt):
        run(store=store, **options)
    assert 0 < len(lines.read_text().splitlines()) < 12
    lines.write_text(lines.read_text() + '{"scenario": 1, "repl')
    pd.testing.assert_frame_equal(run(store=store, **options).table, run(**options).table, check_exact=True)
    assert len([json.loads(line) for line in lines.read_text().splitlines()]) == 12
    assert run(store=store, **options | {"replicates": 7}).table["used"].tolist() == [7, 7]
    lines.write_text("{}\n" + lines.read_text())
    with pytest.raises(me.DataError, match="Line 1 of .* is damaged"):
        run(store=store, **options)


def kept_share(share):
    return me.Analysis(FATES, transform=lambda data, rng: data.take(rng.random(data.n_records) < share))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed"),
        ({"level": 0.9}, "level"),
        ({"scenarios": {"S": [0.3, 0.7]}}, "scenarios"),
        ({"design": cohort(51)}, "design"),
        ({"model": FATES.derive(loss=1 - S)}, "generating model"),
        ({"fits": kept_share(0.8)}, "fits"),
        ({"fits": me.Analysis(FATES.with_links(S="cloglog"), transform=kept_share(0.5).transform)}, "fits"),
        ({"truths": {"S": 0.1}}, "truths"),
    ],
)
def test_other_settings_are_refused(tmp_path, change, named):
    options = {"store": tmp_path, "fits": kept_share(0.5), "replicates": 1}
    run(**options)
    with pytest.raises(me.DataError, match=f"other settings: .*{named}"):
        run(**options | change)


@pytest.mark.slow
def test_another_process_resumes(tmp_path):
    script = (
        "import multievent as me; m = me.load_model('cjs').constrain(p='~ time');"
        "me.study(m, me.Design(3), {'phi': 0.8, 'p': lambda time: 0.1 * time}, replicates=1, store='s', workers=1)"
    )
    for hash_seed in "12":
        subprocess.run(
            [sys.executable, "-c", script],
            cwd=tmp_path,
            check=True,
            env=os.environ | {"PYTHONHASHSEED": hash_seed},
        )
    assert len((tmp_path / "s" / "replicates.jsonl").read_text().splitlines()) == 1


def test_a_cluster_gives_the_serial_table_when_a_worker_is_killed_and_when_it_is_resumed(tmp_path):
    distributed = pytest.importorskip("distributed")
    marker, serial = tmp_path / "marker", run(replicates=6).table
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}

    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **loopback
    ) as cluster:

        def check(**options):
            table = run(replicates=6, workers=cluster.scheduler_address, **options).table
            pd.testing.assert_frame_equal(table, serial, check_exact=True)

        check()
        options = {"fits": interrupted_once(marker, press_ctrl_c), "store": tmp_path / "store"}
        marker.touch()
        with pytest.raises(KeyboardInterrupt):
            run(replicates=6, **options)
        check(**options)
        marker.touch()
        check(fits=interrupted_once(marker, lambda: os._exit(1)))
        assert not marker.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": {"s": [0.3, 0.6]}, "values": {"S": 0.5}}, "differ only in 's'.*Did you mean 'S'"),
        ({"scenarios": {"S": [0.3, 0.3]}}, "listed twice"),
        ({"scenarios": {"S": [0.3, 1.2]}}, "In the scenario S=1.2"),
        ({"scenarios": {"S": []}}, "at least one scenario"),
        ({"scenarios": {"S": [0.3], "bias": [1]}}, "cannot be called 'bias'"),
        ({"design": lambda size: cohort(size)}, "asks for 'size'"),
        ({"quantities": "ods"}, "Did you mean 'odds'"),
        ({"truths": {"phi": 1}}, "truths= names 'phi'"),
        ({"fits": me.Analysis(FATES, options={"strats": 1})}, "Did you mean 'starts'"),
        ({"fits": [FATES, FATES]}, "one name"),
        ({"fits": FATES.constrain(S="~ sx")}, "sx"),
        ({"replicates": 0}, "replicates=0"),
        ({"level": 95}, "level=95"),
    ],
)
def test_mistakes_stop_the_study_before_it_starts(options, message):
    with pytest.raises(me.MultieventError, match=message):
        run(**options)


def test_expected_values_equal_the_binomial():
    row = me.expected_values(
        FATES, cohort, {"S": 0.3}, quantities="S", se=0.011, null={"S": 0.45}
    ).table.iloc[0]
    se = (0.21 / 50) ** 0.5
    assert (row.bias, row.se, row.method) == (
        pytest.approx(0, abs=1e-7),
        pytest.approx(se),
        "expected counts",
    )
    assert row.releases_needed == np.ceil(0.21 / 0.011**2)
    assert row.power == pytest.approx(stats.ncx2.sf(stats.chi2.ppf(0.95, 1), 1, (0.15 / se) ** 2))


def test_large_sample_bias_of_a_wrong_model():
    """Two equal cohorts, of which the first is at risk twice."""
    table = me.expected_values(
        FATES, me.Design(3), {"S": [0.4, 0.8]}, quantities="S", truths={"S": 0.6}
    ).table
    assert table["bias"].item() == pytest.approx((0.4 + 1.4 * 0.8) / 2.4 - 0.6, abs=1e-7)


def awkward_models():
    phi, p, c, pi = sp.symbols("phi p c pi")
    survival, seen, again = [[phi, 1 - phi], [0, 1]], [[1 - p, p], [1, 0]], [[1 - c, c], [1, 0]]
    cjs, values = me.load_model("cjs"), {"phi": 0.7, "p": 0.4}
    yield (
        cjs.constrain(phi="~ I(Age > 0)"),
        me.Design(5, unsampled=[3]),
        {"phi": lambda Age: 0.7 if Age else 0.5, "p": 0.4},
    )
    yield (
        cjs.constrain(p="~ g"),
        me.Design(periods=[2, 2, 3], groups={"g": ["a", "b"]}),
        values | {"p": {"a": 0.3, "b": 0.5}},
    )
    yield (
        me.Model(["alive", "dead"], ["0", "1"], [1, 0], survival, {"0": seen, "1": again}),
        me.Design(5),
        values | {"c": 0.6},
    )
    yield (
        me.Model(["a", "b"], ["0", "1"], [pi, 1 - pi], [[1, 0], [0, 1]], seen, condition="none"),
        me.Design(3),
        {"pi": 0.6, "p": 0.4},
    )
    yield me.load_model("closed", behaviour=True), me.Design(4, 300), {"p": 0.3, "c": 0.5}


@pytest.mark.parametrize(("model", "design", "values"), list(awkward_models()))
def test_expected_counts_return_the_truth(model, design, values):
    table = me.expected_values(model, design, values, fits=me.Analysis(model, options={"starts": 1})).table
    assert set(table["method"]) == {"expected counts"}
    assert table["estimate"].tolist() == pytest.approx(table["truth"].tolist(), rel=1e-5)


def test_a_large_simulation_stands_in_and_says_so():
    design = me.Design(2, [200, 0], covariates={"mass": lambda rng, n: rng.normal(size=n)})
    result = me.expected_values(
        FATES.constrain(S="~ mass"), design, {"S": me.Coefficients(Intercept=0, mass=0)}, animals=20_000
    )
    assert "one simulation of 20,000 animals" in str(result)
    assert result.table["se"].tolist() == pytest.approx([(4 / 200) ** 0.5] * 2, rel=0.02)
    assert (result.table["bias"].abs() < 3 * result.table["bias_mcse"]).all()
    long = me.expected_values(me.load_model("cjs"), me.Design(22, 10), {"phi": 0.8, "p": 0.5}, animals=2000)
    assert long.table["method"][0].startswith("one simulation")
