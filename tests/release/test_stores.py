"""A store that another release made gives its table, is never changed, and answers for no other study."""

import json
import shutil
import sys
import warnings
from dataclasses import replace

import pandas as pd
import pytest

import multievent as me
from multievent.cli import main
from multievent.simulation import fingerprints, store
from multievent.simulation.replicates import Runner
from tests.release import figures, recipes
from tests.release.recipes import FROZEN, cjs

pytestmark = [
    pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning"),
    pytest.mark.filterwarnings("ignore:Of .* analyses, 1 failed"),
]
TABLES = figures.frozen("stores.json")
ANALYSE = Runner.analyse


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def later(monkeypatch):
    """Moves on to a release whose models have other fingerprints, and in which nothing may be fitted."""

    parts = fingerprints._parts

    def move_on():
        monkeypatch.setattr(store, "__version__", "99.0")
        monkeypatch.setattr(
            fingerprints, "_parts", lambda x: [parts(x)] if isinstance(x, me.Model) else parts(x)
        )
        monkeypatch.setattr(Runner, "analyse", lambda *_: pytest.fail("A replicate was run."))

    return move_on


@pytest.fixture
def stores(tmp_path, later):
    later()
    shutil.copytree(FROZEN / "stores", folder := tmp_path / "stores")
    before = contents(folder)
    yield folder
    assert contents(folder) == before


def again(stores, name, **changes):
    return me.study(**recipes.STUDIES[name]() | changes, store=stores / name, workers=1)


def released():
    return pytest.warns(me.MultieventWarning, match=r"made by multievent 0\.1\.0.*may have been corrected")


def changes(name, study):
    return list(figures.differences(TABLES[name], figures.of_study(study), 1e-12))


@pytest.mark.parametrize("name", recipes.STUDIES)
def test_the_same_call_gives_the_same_tables(stores, name):
    with released() as said:
        study = again(stores, name)
    assert changes(name, study) == []
    assert "compared in full between releases: generating model, fits or truths." in str(said[0].message)


def test_fewer_replicates_another_null_and_no_seed_are_allowed(stores):
    with released():
        study = again(stores, "grid", replicates=2, null={"p": 0.0}, seed=None)
    assert set(study.table["replicates"]) == {2}
    assert study.table.groupby("quantity")["power"].mean().fillna(-1).to_dict() == {"p": 1, "phi": -1}


@pytest.mark.parametrize("name", recipes.STUDIES)
def test_the_folder_alone_gives_the_same_tables(stores, name):
    with released() as said:
        study = me.load(stores / name)
    assert "did not keep null=" in str(said[0].message)
    assert study.table["power"].isna().all()
    study.table = study.summary(null=recipes.STUDIES[name]().get("null"))
    assert changes(name, study) == []
    assert study.plot("phi").axes
    with pytest.raises(me.FitError, match="rerun needs the models"):
        study.rerun(1)
    with pytest.raises(me.ValuesError, match="Did you mean 'phi'"):
        study.summary(null={"phii": 0.7})


def command(capsys, *words):
    with pytest.raises(SystemExit) as stop, warnings.catch_warnings():
        warnings.simplefilter("always")
        main(["study", *map(str, words)])
    return stop.value.code or 0, capsys.readouterr().err


def test_the_command_gives_the_same_tables(stores, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    plan, folder = shutil.copy(stores / "plan.py.txt", tmp_path / "plan.py"), stores / "command"
    call = [plan, "--seed", 13, "--store", folder, "--replicates"]
    for words in ([*call, 3], [folder]):
        code, said = command(
            capsys, *words, "--csv", tmp_path / "table", "--estimates", tmp_path / "estimates"
        )
        assert (code, "made by multievent 0.1.0" in said) == (0, True)
        now = {name: figures.of_table(pd.read_csv(tmp_path / name)) for name in ("table", "estimates")}
        assert list(figures.differences(TABLES["command"], now, 1e-12)) == []
    code, said = command(capsys, *call, 4)
    assert (code, f"`multievent study {folder}`" in said, "--replicates 3" in said) == (1, True, True)
    code, said = command(capsys, folder, "--replicates", 2)
    assert (code, "--replicates does not apply" in said) == (1, True)


def test_more_replicates_are_refused_with_the_way_to_the_table(stores):
    with pytest.raises(me.DataError, match=r"12 finished .* me\.load\(.*grid'\) gives .* replicates=3"):
        again(stores, "grid", replicates=4)


def test_a_store_that_was_stopped_partway(stores, tmp_path):
    shutil.copytree(stores / "grid", folder := tmp_path / "grid")
    lines = (folder / "replicates.jsonl").read_bytes().splitlines(keepends=True)
    (folder / "replicates.jsonl").write_bytes(b"".join([*lines[:5], lines[8], lines[9][:40]]))
    before = contents(folder)
    with pytest.raises(me.DataError, match=r"6 finished .* me\.load.* replicates=1 "):
        again(tmp_path, "grid")
    with released():
        study, whole, first = me.load(folder), me.load(stores / "grid"), again(tmp_path, "grid", replicates=1)
    assert "4 scenarios x 1 to 3 replicates" in str(study)
    kept = whole.estimates.query("replicate == 1 or (p == 0.4 and releases == 30)")
    pd.testing.assert_frame_equal(study.estimates, kept.reset_index(drop=True))
    pd.testing.assert_frame_equal(first.estimates, kept.query("replicate == 1").reset_index(drop=True))
    assert contents(folder) == before


def whole(model, **options):
    return {"fits": recipes.grid_study()["fits"] | {"whole": me.Analysis(model, **options)}}


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("grid", {"seed": 0}, "seed"),
        ("grid", {"level": 0.9}, "level"),
        ("grid", {"quantities": "phi"}, "quantities"),
        ("grid", {"scenarios": {"p": [0.7, 0.4], "releases": [30, 60]}}, "scenarios"),
        ("grid", {"values": {"phi": 0.81}}, "values"),
        ("grid", {"values": {"phi": lambda time: 0.7}}, "values"),
        ("grid", {"values": {recipes.phi: 0.81}}, "truth of phi was 0.8, not 0.81"),
        ("grid", {"design": lambda releases: me.Design(4, releases + 1)}, "design"),
        ("grid", {"design": lambda releases: me.Design(4, releases, unsampled=[2])}, "design"),
        ("grid", {"fits": {"whole": cjs(p="~ time")}}, r"analyses are \['whole', 'half'\]"),
        ("grid", {"truths": {"phi": 0.75}}, "truth of phi was 0.8, not 0.75"),
        ("grid", whole(cjs()), "'whole' of p=0.4, releases=30, it has p by time"),
        ("grid", whole(cjs(p="~ time", phi="~ age")), "it lacks phi by age"),
        ("grid", whole(cjs(p="~ time", phi=0.8)), "phi was estimated"),
        (
            "grid",
            whole(me.load_model("cjs", classes=2).constrain(p="~ time + mixture")),
            "lacks estimates of pi",
        ),
        ("grid", whole(cjs(p="~ time"), method="sample"), "method was not 'sample'"),
        ("mixed", {"design": recipes.mixed_study()["design"].take([0, 1, 2, 3, 5])}, "design"),
        ("mixed", {"truths": {"phi": 0.7}}, "truth of phi"),
    ],
)
def test_another_study_is_refused(stores, name, change, reason):
    with pytest.raises(me.DataError, match=rf"other settings: .*{reason}.* me\.load"):
        again(stores, name, **change)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (
            lambda model: {"fits": {"rain": model.constrain(phi="~ I(rain**2)"), "constant": model}},
            "coefficient",
        ),
        (lambda model: {"model": model.with_links(phi="cloglog")}, r"truth of phi \(rain=1\)"),
    ],
)
def test_coefficients_and_truths_betray_another_model(stores, change, reason):
    exec((stores / "plan.py.txt").read_text(), plan := {})
    arguments = {name: plan[name] for name in ("model", "design", "values", "scenarios", "fits")}
    with pytest.raises(me.DataError, match=reason):
        me.study(**arguments | change(plan["model"]), replicates=3, seed=13, store=stores / "command")


def test_a_field_that_a_design_gains_counts_only_where_it_is_set(stores):
    def design(value):
        def with_a_new_field(releases):
            vars(made := me.Design(4, releases)).update(later=value)
            return made

        return with_a_new_field

    with released():
        again(stores, "grid", design=design(None))
    with pytest.raises(me.DataError, match="other settings: design"):
        again(stores, "grid", design=design([1, 2]))


def small(folder, **changes):
    arguments = {"model": cjs(), "fits": me.Analysis(cjs(), options={"starts": 1}), "null": {"phi": 0.5}}
    given = {"design": me.Design(4, 40), "values": {"phi": 0.8, "p": 0.6}, "replicates": 2, "workers": 1}
    return me.study(**given | arguments | changes, store=folder)


def test_a_store_of_this_release_opens_in_silence_with_its_last_null(tmp_path):
    small(tmp_path, null={"p": 0.1})
    study = small(tmp_path)
    pd.testing.assert_frame_equal(me.load(tmp_path).table, study.table, check_exact=True)
    assert str(me.load(tmp_path)) == str(study)


def test_a_store_of_this_release_tells_later_ones_more(tmp_path, later):
    table, analysis = small(tmp_path).table, me.Analysis(cjs(), options={"starts": 1})
    later()
    with pytest.warns(me.MultieventWarning, match="even in a matrix"):
        pd.testing.assert_frame_equal(small(tmp_path).table, table, check_exact=True)
    for reason, change in {
        "generating model": {"model": cjs().with_links(p="cloglog")},
        "fitted models": {"fits": replace(analysis, model=cjs().with_links(p="cloglog"))},
        "options of the analyses": {"fits": replace(analysis, options={"starts": 2})},
        "transforms": {"fits": replace(analysis, transform=recipes.half_or_lost)},
    }.items():
        with pytest.raises(me.DataError, match=rf"other settings: {reason}\."):
            small(tmp_path, **change)


def test_fields_that_a_model_gains_leave_it_comparable(tmp_path, monkeypatch):
    small(tmp_path)
    monkeypatch.setattr(store, "__version__", "99.0")
    vars(model := cjs()).update(_later=())
    with pytest.warns(me.MultieventWarning, match=r"Nothing was run\.$"):
        small(tmp_path, model=model)
    vars(model).update(_later=("set",))
    with pytest.warns(me.MultieventWarning, match=r"in full between releases: generating model\."):
        small(tmp_path, model=model)


def test_rerun_warns_unless_it_gives_the_stored_fit(tmp_path, later, monkeypatch):
    small(tmp_path)
    lines = [json.loads(line) for line in (tmp_path / "replicates.jsonl").read_text().splitlines()]
    lines[1]["analyses"]["cjs"]["aic"] += 0.5
    (tmp_path / "replicates.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    later()
    with pytest.warns(me.MultieventWarning, match="Nothing was run"):
        study = small(tmp_path)
    monkeypatch.setattr(Runner, "analyse", ANALYSE)
    assert study.rerun(1).aic == pytest.approx(study.outcomes["aic"][0])
    with pytest.warns(me.MultieventWarning, match="need not be those of the table"):
        study.rerun(2)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.json", '"version": 1', '"version": 2', "not a study that this version reads"),
        ("study.json", '"scenarios"', '"scenes"', "damaged"),
        ("study.json", '"level": 0.95', '"level": "high"', "damaged"),
        ("replicates.jsonl", '"scenario": 1', '"scenario": 4', "Line 2 of .* damaged"),
        (
            "replicates.jsonl",
            '"replicate": 2, "analyses": {"whole"',
            '"replicate": 2, "analyses": {"x"',
            "Line 5 ",
        ),
        ("replicates.jsonl", "\n", "", "no finished replicate"),
    ],
)
def test_a_damaged_store_is_refused(tmp_path, file, old, new, message):
    shutil.copytree(FROZEN / "stores" / "grid", folder := tmp_path / "grid")
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    with pytest.raises(me.DataError, match=message):
        me.load(folder)


def test_other_folders_and_a_model_are_refused(stores):
    with pytest.raises(me.DataError, match="no study.json"):
        me.load(stores)
    with pytest.raises(me.ModelError, match="model= is for a saved fit"):
        me.load(stores / "grid", model=cjs())
