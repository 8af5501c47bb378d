"""Plugins in packages of their own, found through their entry points."""

import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import multievent as me
from multievent import hooks
from multievent.cli import main
from multievent.registry import registry

OFFERS = """
import multievent as me

def tally(path, *, seen="x"):
    lines = open(path).read().split()
    return me.Histories(["".join("1" if mark == seen else "0" for mark in line) for line in lines])

def shifted(ratio=None):
    ratio = me.probability("ratio") if ratio is None else ratio
    return (1 - ratio) * ratio ** (me.SOJOURN - 1)

@me.hookimpl
def multievent_models():
    return {"outside": lambda: me.load_model("cjs").constrain(p=1)}

@me.hookimpl
def multievent_readers():
    return {"tally": tally}

@me.hookimpl
def multievent_sojourns():
    return {"shifted": shifted}
"""
HOOK = "import multievent as me\n@me.hookimpl\n"


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Puts a module and its entry point where the interpreter finds installed packages."""
    names = []

    def add(name, source):
        (tmp_path / f"{name}.py").write_text(source)
        (record := tmp_path / f"{name}-1.0.dist-info").mkdir()
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (record / "entry_points.txt").write_text(f"[multievent]\n{name} = {name}\n")
        monkeypatch.syspath_prepend(tmp_path)
        names.append(name)
        registry.cache_clear()

    yield add
    registry.cache_clear()
    for name in names:
        sys.modules.pop(name, None)


def command(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    return stop.value.code or 0


def test_a_new_plugin_installs_is_listed_is_fitted_and_passes_its_own_tests(tmp_path):
    assert command("new-plugin", "grey-seal", "--into", tmp_path) == 0
    project, site = tmp_path / "grey-seal", tmp_path / "site"

    def python(*arguments):
        paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
        options = {
            "cwd": project,
            "env": os.environ | {"PYTHONPATH": paths},
            "capture_output": True,
            "text": True,
        }
        done = subprocess.run([sys.executable, *map(str, arguments)], **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python(
        "-m", "pip", "install", "--no-build-isolation", "--no-deps", "--no-index", "--target", site, project
    )
    assert "3 passed" in python("-m", "pytest", "-q", "-p", "no:cacheprovider")
    lines = re.findall(r"^multievent (.*)$", (project / "README.md").read_text(), re.MULTILINE)
    script = (
        "import contextlib, shlex, sys\nfrom multievent.cli import main\n"
        "for line in sys.argv[1:]:\n    with contextlib.suppress(SystemExit): main(shlex.split(line))"
    )
    shown = python("-c", script, "models", *lines)
    assert "plugin grey_seal\n  grey_seal " in shown
    assert "grey_seal, by maximum likelihood" in shown and "Converged." in shown


def test_a_new_plugin_does_not_overwrite_a_folder(tmp_path, capsys):
    (tmp_path / "seal").mkdir()
    assert command("new-plugin", "seal", "--into", tmp_path) == 1
    assert "Cannot make" in capsys.readouterr().err and not list((tmp_path / "seal").iterdir())


def test_the_model_and_reader_hooks(plug, tmp_path, capsys):
    plug("offers", OFFERS)
    (path := tmp_path / "tally.txt").write_text("yy\nyy\nyy\ny-\n")
    fit = me.load_model("outside").fit(me.read(path, layout="tally", seen="y"), starts=1)
    assert fit.estimates("phi")["estimate"].item() == pytest.approx(0.75, abs=1e-4)
    assert command("fit", "outside", path, "--layout", "tally", "--read-option", "seen=y", "--starts", 1) == 0
    assert "0.7500" in capsys.readouterr().out
    assert command("fit", "outside", path, "--layout", "tally", "--read-option", "sean=y") == 1
    assert "Did you mean 'seen'" in capsys.readouterr().err


def test_the_sojourn_hook(plug):
    plug("offers", OFFERS)
    data, p = me.Histories(["1101", "1000", "0110"]), me.probability("p")
    expected = me.load_model("cjs").loglik(data, {"phi": 0.7, "p": 0.4})
    for stay in (me.sojourn.shifted(), me.sojourn.named("shifted")):
        model = me.Model(
            ["in", "out"], ["0", "1"], [1, 0], [[0, 1], [0, 1]], [[1 - p, p], [1, 0]], sojourn={"in": stay}
        )
        assert model.loglik(data, {"ratio": 0.7, "p": 0.4}) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("raise ImportError('no such library')", "ImportError: no such library"),
        ("raise SystemExit(2)", "SystemExit"),
        (HOOK + "def multievent_models(): return 1 / 0", "ZeroDivisionError"),
        (HOOK + "def multievent_models(): return {'a': 3}", "mapping from names to functions"),
        (HOOK + "def multievent_modles(): return {}", "multievent_modles"),
        (HOOK + "def multievent_models(): return {'cjs': print}", "'classic' already has"),
    ],
)
def test_a_broken_plugin_is_named_and_the_others_load(plug, source, words):
    plug("broken", source)
    plug("offers", OFFERS)
    with pytest.warns(me.MultieventWarning, match=f"'broken'.*{words}"):
        assert {"cjs", "outside"} <= set(me.list_models())
    assert me.load_model("cjs").parameters == ["phi", "p"]
    with pytest.raises(me.PluginError, match="'broken'"):
        me.load_model("its_model")


def test_the_command_names_a_broken_plugin_in_one_line(plug, capsys):
    plug("broken", "raise RuntimeError('first line\\nsecond line')")
    with warnings.catch_warnings():
        warnings.simplefilter("always", me.MultieventWarning)
        assert command("models") == 0
    out, err = capsys.readouterr()
    assert "cjs" in out and err.startswith("Warning: The plugin 'broken'") and err.count("\n") == 1


def test_every_hook_is_documented_and_tested():
    page = (Path(__file__).parents[1] / "docs" / "writing-a-plugin.md").read_text("utf-8")
    specified = {name: hook for name, hook in vars(hooks).items() if hasattr(hook, "multievent_spec")}
    assert specified
    for name, hook in specified.items():
        assert hook.__doc__ and f"| `{name}` |" in page, f"{name} has no documentation"
        assert f"def {name}(" in OFFERS, f"{name} has no test"
