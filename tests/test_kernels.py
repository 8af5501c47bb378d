"""`me.kernel` never runs stale code, and needs no cache. Each run is a new process, as a user's is."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import multievent as me
import multievent_hair_snare
from multievent.kernels.fingerprint import fingerprint

PLUGIN = {
    "seal/__init__.py": "",
    "seal/parts/__init__.py": "",
    "seal/parts/helper.py": (
        "from numba.extending import register_jitable\n@register_jitable\ndef helper(): return 1\n"
    ),
    "seal/stub.py": "def stub(): ...\n",
    "seal/parts/overloads.py": (
        "from numba.extending import overload\nfrom seal.stub import stub\n"
        "@overload(stub)\ndef _(): return lambda: 10\n"
    ),
    "constants.py": "RATE = 100\n",
    "other/__init__.py": "import multievent as me\n@me.kernel\ndef theirs(): return 1000\n",
    "seal/total.py": """
import multievent as me, other, seal.parts.overloads
from constants import RATE
from seal.parts.helper import helper
from seal.stub import stub
@me.kernel
def total(): return later() + stub() + RATE + other.theirs()
@me.kernel
def later(): return helper()
""",
}
TOTAL = "from seal.total import total; print(total(), 'kept' if total.stats.cache_hits else 'compiled')"


def run(folder, script, **variables):
    """The folder comes first on the path. No bytecode is kept, since Python misses an edit within a second."""
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=folder,
        env=inherited | variables,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert text.count(old) == 1
    path.write_text(text.replace(old, new), encoding="utf-8")


def copy(package, folder):
    source = Path(package.__file__).parent
    return shutil.copytree(source, folder / source.name, ignore=shutil.ignore_patterns("__pycache__"))


def without_a_cache(folder):
    """Permissions do not stop root, so a file takes the place of each folder that numba would write to."""
    for package in folder.rglob("__init__.py"):
        (package.parent / "__pycache__").touch()
    (folder / "home").touch()
    return dict.fromkeys(["HOME", "XDG_CACHE_HOME"], str(folder / "home"))


@pytest.fixture
def plugin(tmp_path):
    for name, text in PLUGIN.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def test_code_is_kept_until_another_file_changes(plugin):
    assert [run(plugin, TOTAL), run(plugin, TOTAL)] == ["1111 compiled", "1111 kept"]
    edit(plugin / "seal/parts/overloads.py", "10", "20")
    assert run(plugin, TOTAL) == "1121 compiled"
    assert len(list(plugin.rglob("total.total-*"))) == 2  # an index and its code: the old ones are gone


@pytest.mark.slow
def test_every_source_is_watched(plugin):
    engine = copy(me, plugin)
    assert run(plugin, TOTAL) == "1111 compiled"
    for path, old, new, expected in [
        (plugin / "seal/parts/helper.py", "return 1", "return 2", "1112 compiled"),
        (plugin / "constants.py", "100", "200", "1212 compiled"),
        (plugin / "other/__init__.py", "1000", "2000", "2212 compiled"),
        (engine / "kernels/jit.py", "nogil=True", "nogil=False", "2212 compiled"),
        (engine / "fit.py", "class Fit", "\nclass Fit", "2212 kept"),
    ]:
        edit(path, old, new)
        assert run(plugin, TOTAL) == expected, path


@pytest.mark.slow
def test_an_edit_between_the_import_and_the_first_call_is_not_lost(plugin):
    change = "import seal.total, pathlib; pathlib.Path('other/__init__.py').write_text({!r}); "
    script = change.format(PLUGIN["other/__init__.py"].replace("1000", "2000")) + TOTAL
    assert [run(plugin, script), run(plugin, TOTAL)] == ["1111 compiled", "2111 compiled"]


@pytest.mark.skipif(os.name != "posix", reason="the user's cache is not found through HOME")
def test_no_writable_folder_is_needed(plugin):
    assert run(plugin, TOTAL + "; print(total.stats.cache_path)", **without_a_cache(plugin)).split() == [
        *("1111", "compiled", "None")
    ]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="limits the size of files")
def test_a_write_that_fails_halfway_leaves_no_stale_code(plugin):
    room_for_the_index_alone = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2500, 2500)); "
    assert run(plugin, TOTAL) == "1111 compiled"
    edit(plugin / "constants.py", "100", "200")
    assert run(plugin, room_for_the_index_alone + TOTAL) == "1211 compiled"
    assert run(plugin, TOTAL) == "1211 compiled"


@pytest.mark.parametrize(
    ("source", "old", "new"),
    [
        ("TABLE = np.zeros(5000); TABLE[2500] = 1\ndef f(): return TABLE.sum()", "= 1", "= 2"),
        ("PAIR = (1, (2.5, 'a'))\ndef f(): return PAIR[1][0]", "2.5", "3.5"),
        ("def make(k): return lambda: k\nf = make(1)", "make(1)", "make(2)"),
        ("@numba.njit\ndef g(x=1): return x\ndef f(): return g()", "x=1", "x=2"),
        ("@numba.vectorize\ndef g(x): return x + 1\ndef f(): return g(1)", "x + 1", "x - 1"),
        ("K = 1\ndef f(x): return (lambda: K)() + f(x)", "K = 1", "K = 2"),
        ("def f(x): return x[1:3]", "1:3", "1:4"),
        ("from numpy import sin as g\ndef f(x): return g(x)", "sin", "cos"),
    ],
)
def test_what_is_in_no_file_counts_too(source, old, new):
    def of(text):
        exec(text, namespace := {"np": np, "numba": numba, "__name__": "notebook"})
        return fingerprint(namespace["f"])

    assert of(source) == of(source) != of(source.replace(old, new))


def test_division_by_zero_is_no_error():
    exec("def ratio(a, b): return a / b", namespace := {})  # with no file to keep code beside
    assert me.kernel(namespace["ratio"])(1.0, 0.0) == np.inf


HAIR_SNARE = """
import multievent as me
model, values = me.load_model("hair_snare"), {"p": 0.5, "c": 0.3, "rate": 1.0, "success": 0.85}
print(float(model.loglik(model.simulate(me.Design(5, 40), values, seed=1), values | {"abundance": 40})))
"""


@pytest.mark.slow
def test_the_hair_snare_likelihood_follows_an_edit_in_another_of_its_files(tmp_path):
    copied = copy(multievent_hair_snare, tmp_path)
    before = float(run(tmp_path, HAIR_SNARE))
    assert list(copied.rglob("likelihood._evaluate-*.nbc"))
    edit(copied / "summation.py", "= sums[index]", "= sums[index] + 1")
    assert float(run(tmp_path, HAIR_SNARE)) == pytest.approx(before + 1)


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the user's cache is not found through HOME")
def test_the_hair_snare_likelihood_needs_no_writable_folder(tmp_path, capsys):
    copy(multievent_hair_snare, tmp_path)
    exec(HAIR_SNARE, {})
    expected = float(capsys.readouterr().out)
    assert float(run(tmp_path, HAIR_SNARE, **without_a_cache(tmp_path))) == pytest.approx(expected)
    assert not list(tmp_path.rglob("*.nb[ic]"))
