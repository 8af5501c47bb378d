import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import typer

COMMAND = [sys.executable, "-m", "multievent.cli"]
SIMULATE = "simulate cjs --occasions 4 --value phi=0.8"
FILES = {
    "states.inp": "1A2 3;\n120 4;\n",
    "ragged.inp": "110 3;\n10 4;\n",
    "columns.inp": "110 3 2 1.5;\n101 4 1 2.5;\n",
    "typo.py": "import multievent as me\nmodel = me.load_modle('cjs')\n",
    "syntax.py": "\n\nmodel = (\n",
    "row.py": "import multievent as me\n\nmodel = me.Model(['a'], ['0', '1'], [1], [[0.5]], [[0.5, 0.5]])\n",
    "wide.py": "m\0o\0d\0",
    "two.py": "import multievent as me\na = b = me.load_model('cjs')\nc = 3\n",
}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit cjz birds.inp", "Did you mean 'cjs'"),
        ("fit birds.inp cjs", "The model comes first"),
        ("fit cjs absent.inp", "absent.inp"),
        ("fit cjs ragged.inp", "line 2"),
        ("fit cjs columns.inp", "--groups"),
        ("fit cjs states.inp", "'A'"),
        ("fit cjs birds.inp --formula phi ~ time", "in quotes"),
        ("fit cjs birds.inp --formula ~time", "must name a parameter"),
        ("fit cjs birds.inp --formula phy~time", "Did you mean 'phi'"),
        ("fit cjs birds.inp --formula phi~sexx", "sex"),
        ("fit cjs birds.inp --formula p~time --formula p~sex", "names p twice"),
        ("fit cjs birds.inp --formula p~time --fix p=1", "both --formula and --fix"),
        ("fit cjs birds.inp --fix p", "a name and a value"),
        ("fit cjs birds.inp --fix p=2", "[0, 1]"),
        ('fit cjs birds.inp --fix "p=0.5 time=9"', "9"),
        ('fit cjs birds.inp --start p=0.5 --start "p=0.2 time=9"', "no free value at time=9"),
        ("fit cjs birds.inp --option clases=2", "Did you mean 'classes'"),
        ("fit cjs birds.inp --option classes=0", "--option classes=0 must be"),
        ("fit cjs birds.inp --starts 0", "--starts 0"),
        ("fit cjs birds.inp --seed -1", "seed"),
        ("fit cjs birds.inp --workers 0", "--workers"),
        ("fit cjs birds.inp --c-hat 0.5 --starts 1", "--c-hat 0.5 must be"),
        ("fit cjs birds.inp --chains 2", "needs --bayes"),
        ("fit cjs birds.inp --bayes --starts 2", "does not apply with --bayes"),
        ("fit cjs birds.inp --bayes --prior p=betta(1,1)", "Did you mean 'beta'"),
        ("fit cjs birds.inp --bayes --prior p=beta(1)", "missing 1 required"),
        ("fit cjs birds.inp --csv birds.inp", "is also an input"),
        ("fit cjs birds.inp --csv a --json a", "is also that of --csv"),
        ("fit cjs birds.inp --csv absent/a.csv", "a folder that exists"),
        ("fit multistate states.inp", "If these are the states, add --option states=1,2,A"),
        ("fit uncertain_state states.inp --option unknown=A", "add --option states=1,2"),
        ("fit uncertain_state states.inp", "the data hold the codes 1, 2, A"),
        ("fit absent.py birds.inp", "Cannot read absent.py"),
        ("fit typo.py birds.inp", "typo.py, line 2: AttributeError"),
        ("fit syntax.py birds.inp", "syntax.py, line 3: SyntaxError"),
        ("fit wide.py birds.inp", "Save it again as UTF-8"),
        ("fit row.py birds.inp", "row.py, line 3: "),
        ("fit two.py birds.inp", "several models (a, b)"),
        ("fit two.py:c birds.inp", "not a model"),
        ("fit two.py:d birds.inp", "defines no 'd'"),
        ("simulate cjs --value phi=0.8", "--occasions 7"),
        (SIMULATE, "--value p=0.5"),
        (f'{SIMULATE} --value "p=0.5 time=2"', "time = 3 has no value"),
        (f'{SIMULATE} --value p=0.5 --groups sex=M,F --value "p=0.1 sex=M,W"', "no free value at sex=W"),
        (f"{SIMULATE} --value phi=0.7", "repeats"),
        (f"{SIMULATE} --value p=0.5 -o a.xyz", "--format"),
        (f"{SIMULATE} --value p=0.5 --covariates x=normal(0,-1)", "cannot be drawn"),
        (f"{SIMULATE} --value p=0.5 --count n", "--count describes a data file"),
        (f"{SIMULATE} --value p=0.5 --releases 1,2", "releases has 2 numbers"),
        ("check cjs birds.inp --releases 10", "--releases describes a study without data"),
        ("check cjs --occasions many", "--occasions many"),
        ("gof birds.inp --occasions 5", "Their number comes from the file"),
        ("gof birds.inp --read-option a=1", "Name that with --layout"),
        (f"{SIMULATE} --value p=true", "--value p needs a number"),
        ("gof birds.inp --by age", "age"),
        ("study two.py", "defines no model and no design"),
        ("new-plugin ../up", "cannot name a package"),
        ("new-plugin cjs", "is taken"),
        ("new-plugin lambda", "is taken"),
    ],
)
def test_bad_input_gets_one_short_message(run, birds, line, words):
    for name, text in FILES.items():
        Path(name).write_text(text)
    result = run(line)
    assert (result.code, result.out) == (1, "")
    assert result.err.startswith("Error: ") and result.err.count("\n") == 1 and words in result.err


def test_an_unknown_option_is_a_usage_error(run):
    result = run("fit cjs birds.inp --formulae x")
    assert result.code == 2 and "--formula" in result.err


def test_a_warning_is_one_plain_line(run):
    Path("a.csv").write_text("2001,2002,2005\n1,1,0\n1,0,1\n1,1,1\n1,0,0\n")
    result = run("fit cjs a.csv --starts 1")
    assert result.code == 0
    assert result.err.startswith("Warning: ") and result.err.count("\n") == 1 and "--intervals" in result.err


def test_help_imports_no_heavy_library():
    probe = "import sys\nfrom multievent.cli import main\ntry: main(['fit', '--help'])\nfinally: print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout
    assert "--formula" in loaded
    heavy = {"numpy", "pandas", "sympy", "numba", "rich"}
    if typer.__version__.startswith("0.16."):  # which imports rich itself
        heavy.remove("rich")
    assert not heavy & set(loaded.splitlines()[-1].split())


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet_and_the_files_are_written(birds):
    reader, writer = os.pipe()
    os.close(reader)
    line = [*COMMAND, "gof", "birds.inp", "--csv", "a.csv"]
    done = subprocess.run(line, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, "")
    assert Path("a.csv").exists()


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_ends_with_one_word(tmp_path):
    (tmp_path / "slow.py").write_text(
        "import signal, time\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "print('ready', flush=True)\ntime.sleep(60)\n"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "study", "slow.py"], cwd=tmp_path, **pipes) as process:
        assert process.stdout.readline() == "ready\n"
        process.send_signal(signal.SIGINT)
        assert (process.communicate(timeout=30)[1], process.returncode) == ("Interrupted.\n", 130)
