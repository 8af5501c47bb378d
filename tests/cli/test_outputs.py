"""No work is lost to an output that fails, and what is redirected is whole."""

import errno
import io
import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import multievent as me
from multievent.cli import main

FIT = "fit cjs birds.inp --starts 1"
TOO_LONG = "e" * 300
LABELS = (
    "simulate cjs --occasions 3 --releases 9 --groups site=Łeba,北 --value phi=0.8 --value p=0.5 --seed 1"
)
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX limits and signals")


class Device(io.BytesIO):
    """Behind a stream: a file or a terminal, which may refuse what it is given."""

    def __init__(self, refusal=None, terminal=False):
        super().__init__()
        self.refusal, self.terminal, self.files_at_first_write = refusal, terminal, None

    def write(self, content):
        self.files_at_first_write = self.files_at_first_write or os.listdir()
        if self.refusal:
            raise OSError(self.refusal, os.strerror(self.refusal))
        return super().write(content)

    def isatty(self):
        return self.terminal


def through(line, **devices):
    """The exit code, with these streams as Windows sets them up."""
    streams = {name: x and io.TextIOWrapper(x, "cp1252", newline="\r\n") for name, x in devices.items()}
    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit) as stop:
        for name, stream in streams.items():
            patch.setattr(sys, name, stream)
        main(line.split() if isinstance(line, str) else line)
    for stream in filter(None, streams.values()):
        stream.detach()
    return stop.value.code


@contextmanager
def files_of_at_most(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_every_output_is_tried_and_every_failure_named(run, birds, monkeypatch):
    monkeypatch.setattr(me.Fit, "report", lambda fit, path: Path(path).touch())
    result = run(f"{FIT} --csv {TOO_LONG}.csv --json a.json --report {TOO_LONG}.html --save a.mev")
    assert result.code == 1 and "log L" in result.out
    assert "--csv: Cannot write" in result.err and "--report: " in result.err
    assert result.err.endswith("Written: a.mev (--save), a.json (--json).\n")
    assert sorted(os.listdir()) == ["a.json", "a.mev", "birds.inp"]
    assert me.load("a.mev").converged


def test_a_result_that_cannot_be_saved_goes_to_a_named_place(run, birds):
    result = run(f"{FIT} --save {TOO_LONG}.mev")
    (rescued,) = Path.cwd().glob("*.mev")
    assert result.code == 1 and f"Written: {rescued} (--save)" in result.err
    assert f"{me.load(rescued).neg2loglik:.2f}"[:-1] in result.out


def test_so_does_the_table_of_a_fit_that_is_not_saved(run, birds):
    assert run(f"{FIT} --csv {TOO_LONG}").code == 1
    (rescued,) = Path.cwd().glob("*.csv")
    assert pd.read_csv(rescued)["parameter"].tolist() == ["phi", "p"]


def test_a_bug_in_the_summary_costs_no_file(run, birds, monkeypatch):
    monkeypatch.setattr(me.Fit, "__str__", lambda fit: 1 / 0)
    result = run(f"{FIT} --csv a.csv")
    assert result.code == 1 and "ZeroDivisionError" in result.err and Path("a.csv").exists()


def test_a_start_that_selects_nothing_costs_no_file(run, birds):
    result = run(f'{FIT} --start p=0.5 --start "p=0.2 time=9" --csv a.csv')
    assert result.code == 1 and "time=9" in result.err and Path("a.csv").exists()


def test_ctrl_c_among_the_outputs_says_what_was_written(run, birds, monkeypatch):
    monkeypatch.setattr(me.Fit, "report", lambda fit, path: signal.default_int_handler(0, None))
    result = run(f"{FIT} --report a.html --save a.mev")
    assert (result.code, result.err) == (130, "Written: a.mev (--save).\nInterrupted.\n")


@pytest.mark.parametrize(("refusal", "code"), [(errno.ENOSPC, 1), (errno.EPIPE, 141)])
def test_the_result_is_saved_before_printing_fails(birds, refusal, code):
    out, err = Device(refusal), Device()
    assert through(f"{FIT} --csv a.csv --save a.mev", stdout=out, stderr=err) == code
    assert "a.mev" in out.files_at_first_write and Path("a.csv").exists()
    assert err.getvalue().count(b"standard output") == (code == 1)


@pytest.mark.parametrize("line", ["--version", "--help", "fit --help", "models", "new-plugin seal", LABELS])
@pytest.mark.parametrize("closed", [False, True])
def test_whatever_cannot_be_printed_is_one_error(run, line, closed):
    err = Device()
    assert through(line, stdout=None if closed else Device(errno.ENOSPC), stderr=err) == 1
    assert err.getvalue().startswith(b"Error: ") and err.getvalue().count(b"\n") == 1


@pytest.mark.parametrize("refusal", [None, errno.EPIPE, errno.ENOSPC])
def test_the_work_goes_on_without_standard_error(run, refusal):
    out = Device()
    assert through(LABELS, stdout=out, stderr=refusal and Device(refusal)) == 0
    assert out.getvalue().decode() == run(LABELS).out


@pytest.mark.parametrize(
    "line",
    [
        f"{LABELS} -o",
        "gof a.csv --components --csv",
        "fit cjs a.csv --formula p~site --starts 1 --csv",
        "check cjs a.csv --formula p~site --json",
    ],
)
def test_redirected_output_is_the_file_whatever_the_code_page(run, line):
    run(f"{LABELS} -o a.csv")
    out = Device()
    assert through(f"{line} -", stdout=out) == through(f"{line} b.csv") == 0
    assert out.getvalue() == Path("b.csv").read_bytes()
    assert "Łeba".encode() in out.getvalue() or rb"\u0141eba" in out.getvalue() and "json" in line


def test_redirected_histories_are_read_back(run):
    out = Device()
    through(LABELS, stdout=out)
    Path("a.csv").write_bytes(out.getvalue())
    assert set(me.read("a.csv").covariates["site"]) == {"Łeba", "北"}


def test_a_terminal_shows_the_code_of_a_sign_that_it_lacks(run):
    out = Device(terminal=True)
    assert through(LABELS.replace("北", "Hël"), stdout=out) == 0
    assert rb"\u0141eba" in out.getvalue() and "Hël".encode("cp1252") in out.getvalue()


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (MemoryError(), "not enough memory"),
        (me.PluginError("The plugin 'a' failed to load: MemoryError"), "not enough memory"),
        (UnicodeEncodeError("utf-8", "\udcff", 0, 1, "surrogates not allowed"), "shell's encoding"),
        (ImportError("libx.so: failed to map segment from shared object"), "not enough memory"),
        (OSError(errno.ENOSPC, "No space left on device", "/tmp/x"), "No space left on device (/tmp/x)"),
    ],
)
def test_the_machines_limits_are_messages(run, monkeypatch, error, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(me, "read", fail)
    result = run("gof a.csv")
    assert result.code == 1 and words in result.err and result.err.count("\n") == 1


@pytest.mark.parametrize(
    "script",
    [
        "try: signal.raise_signal(signal.SIGINT)\nexcept KeyboardInterrupt: raise ImportError",
        "import threading\nt = threading.Thread(target=lambda: 1 / 0)\n"
        "try: signal.raise_signal(signal.SIGINT)\nfinally: t.start(); t.join()",
        "class A:\n    def __del__(self): signal.raise_signal(signal.SIGINT)\nA()\n"
        "time.sleep(30)\nprint('went on')",
    ],
)
def test_ctrl_c_that_a_library_hides_still_ends_the_command(run, script, monkeypatch):
    monkeypatch.setattr(threading, "excepthook", threading.__excepthook__)
    Path("a.py").write_text(f"import signal, time\n{script}", "utf-8")
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("study a.py") == (130, "", "Interrupted.\n")
    finally:
        signal.signal(signal.SIGINT, before)


@posix
def test_a_process_whose_output_is_cut_short_says_so(tmp_path):
    """Without a buffer, Python itself passes over a write that is only partly taken."""
    line = ["sh", "-c", 'ulimit -f 1; exec "$0" -u -m multievent.cli fit --help > a.txt', sys.executable]
    done = subprocess.run(
        line, cwd=tmp_path, capture_output=True, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    )
    assert done.returncode == 1 and done.stderr.startswith(b"Error: Cannot write to standard output")


@pytest.fixture(scope="module")
def writers(_simulated_birds):
    cjs = me.load_model("cjs")
    fit = cjs.fit(_simulated_birds, starts=1)

    def study(store=None, replicates=1):
        plan = (cjs, me.Design(4, 30), {"phi": 0.8, "p": 0.6})
        analysis = me.Analysis(cjs, options={"starts": 1})
        return me.study(*plan, fits=analysis, replicates=replicates, store=store, workers=1)

    table = study()
    return {"save": fit.save, "write": _simulated_birds.write, "to_csv": table.to_csv, "store": study}


@pytest.mark.parametrize("call", ["save", "write", "to_csv", "store"])
@pytest.mark.parametrize(
    ("path", "remedy"),
    [
        (f"{TOO_LONG}.csv", "shorter name"),
        ("file/a.csv", "folder that exists"),
        ("a\0.csv", "path of a file"),
    ],
)
@posix
def test_python_calls_name_the_file_and_the_remedy(run, writers, call, path, remedy):
    Path("file").touch()
    with pytest.raises(me.MultieventError, match=rf"Cannot write .*\.csv.*{remedy}"):
        writers[call](path)
    assert os.listdir() == ["file"]


@pytest.mark.parametrize("call", ["save", "write", "to_csv"])
@posix
def test_a_full_disk_leaves_the_old_file_and_no_other(run, writers, call):
    Path("a.csv").write_bytes(b"old")
    with pytest.raises(me.MultieventError, match=r"a\.csv.*Make room"), files_of_at_most(50):
        writers[call]("a.csv")
    assert os.listdir() == ["a.csv"] and Path("a.csv").read_bytes() == b"old"
    Path("b.csv").mkdir()
    with pytest.raises(me.MultieventError, match=r"b\.csv.*A folder has that name"):
        writers[call]("b.csv")


@posix
def test_a_store_on_a_full_disk_keeps_whole_replicates(run, writers):
    writers["store"]("kept", 1)
    before = (lines := Path("kept", "replicates.jsonl")).read_bytes()
    with pytest.raises(me.MultieventError, match=r"jsonl.*Make room"), files_of_at_most(len(before) + 20):
        writers["store"]("kept", 2)
    assert lines.read_bytes() == before
    assert len(writers["store"]("kept", 2).outcomes) == 2
