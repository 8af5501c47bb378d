"""What the command advises can be typed, in sh, cmd.exe and PowerShell."""

import ast
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from dataclasses import fields
from functools import cache
from pathlib import Path

import pytest

import multievent as me
from multievent import cli
from multievent.cli import parsing, shells, spelling, wording
from multievent.cli.options import FileOptions, StudyOptions, spread
from multievent.cli.wording import DATA_FLAGS, RUN_FLAGS, in_command_words

ROOT = Path(__file__).parents[2]
READ = {field.name for group in (StudyOptions, FileOptions) for field in fields(group)} - {"read_option"}
AWKWARD = [
    *("wing length", "mass, g", "a&b", "x|y", "<5", "2^3", "50%", "%PATH%", "US$", "$x", "`n", "#DIV/0!"),
    *('5"', "O'Brien", "'t Zand", "a=b", "(a)", "a;b", "@a", "~", "?", "*", "Łeba", "a\\", "a\\\\b", " a"),
    *("2001", "01", "1.50", "none", "true", "[a]", "a\nb", "“a”", "-a.b", "1..3"),
]


def in_windows_shells(line):
    """The arguments, provided that neither cmd.exe nor PowerShell gives any sign in the line a meaning."""
    assert not re.search(r'[$`%“”]|\\"', line), line
    found = re.findall(r'"[^"]*"(?!\S)|\S+', line)
    for word in found:
        assert word[0] == '"' or not re.search(r"""['"&|<>^(){};@#]|^,|,$|(^|,)0\d.*,""", word), line
    return [word.strip('"') for word in found]


def in_sh(line):
    shown = subprocess.run(["sh", "-c", f"printf '%s\\0' {line}"], capture_output=True, check=True).stdout
    return shown.decode().split("\0")[:-1]


def worded(message, command="fit"):
    with wording.of_command(spread(cli._COMMANDS[command])):
        return in_command_words(message, DATA_FLAGS | RUN_FLAGS)


@pytest.fixture
def received(monkeypatch, capsys):
    """What `me.read` gets from these arguments."""

    def refuse(path, **given):
        calls.append(given)
        raise me.DataError("Far enough.")

    def arguments_of_read(arguments):
        with pytest.raises(SystemExit):
            cli.main(["gof", "birds.csv", *arguments])
        assert calls, capsys.readouterr().err
        return calls.pop()

    calls = []
    monkeypatch.setattr(me, "read", refuse)
    return arguments_of_read


@cache
def messages():
    """Every sentence in the source of the engine and the plugins. A field stands as a name, or as 7."""

    def text(node):
        if isinstance(node, ast.Constant):
            return node.value
        if isinstance(node, ast.JoinedStr):
            return "".join(map(text, node.values))
        return "'‹x›'" if node.conversion == ord("r") else "7"

    found = set()
    for path in [*(ROOT / "multievent").rglob("*.py"), *(ROOT / "plugins").rglob("*.py")]:
        if "cli" in path.relative_to(ROOT).parts:
            continue
        nodes = list(ast.walk(ast.parse(path.read_bytes())))
        apart = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        apart |= {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in nodes:
            if isinstance(node, ast.Constant | ast.JoinedStr) and id(node) not in apart:
                found.add(text(node))
    return sorted(
        x
        for x in found
        if isinstance(x, str) and re.search(r"[a-z]{2} [a-z]|load_model", x) and re.search("[=(.]", x[:-1])
    )


def examples():
    """Each argument of read that a message gives with a value."""
    for message in messages():
        for found in re.finditer(rf"(?<![^\s(])({'|'.join(READ)})=(?=\S)", message):
            rest = message[found.end() :]
            for end in range(len(rest), 0, -1):
                with suppress(SyntaxError, ValueError):
                    value = ast.literal_eval(rest[:end])
                    if not isinstance(value, tuple | float) and not re.search(r"\.\.\.|7|^'‹", rest[:end]):
                        yield found[1], value
                    break


@pytest.mark.parametrize("command", ["fit", "simulate", "check", "gof", "study"])
def test_no_message_names_an_option_that_the_command_lacks(run, command):
    offered = set(re.findall(r"--[a-z-]+", run(f"{command} --help").out))
    named = set()
    for message in messages():
        said = worded(message, command)
        assert "Ellipsis" not in said
        new = set(re.findall(r"(?<!\S)--[a-z-]+", said)) - set(re.findall(r"--[a-z-]+", message))
        # These belong to another command, or are said only by one.
        if not re.search(r"load_model|Add (each|it)|\.failures", message):
            assert new <= offered, said
            named |= new
    assert len(named) > 2


def test_no_message_leaves_an_option_in_python_syntax():
    for message in messages():
        prose = re.sub(r"""(?<!\w)('[^']*'|"[^"]*")|\w\([^()]*\)""", "", worded(message))
        assert not re.search(rf"(?<![^\s(])({'|'.join(READ)})=(?![a-zA-Z])", prose), message


def test_the_values_that_messages_give_reach_read(received, monkeypatch):
    monkeypatch.setattr(shells, "WINDOWS", True)
    found = {repr(example): example for example in examples()}
    assert len(found) > 10
    for name, value in found.values():
        assert received(in_windows_shells(worded(f"{name}={value!r}"))) == {name: value}


@pytest.mark.parametrize("windows", [True, False])
def test_awkward_names_reach_read(received, monkeypatch, windows):
    if not windows and not shutil.which("sh"):
        pytest.skip("needs sh")
    monkeypatch.setattr(shells, "WINDOWS", windows)
    for name in AWKWARD:
        given = {"event": name, "history": [name, "b"], "covariates": [name], "groups": {name: ["a", name]}}
        line = worded(" ".join(f"{key}={value!r}" for key, value in given.items()))
        assert received(in_windows_shells(line) if windows else in_sh(line)) == given, line


@pytest.mark.skipif(not shutil.which("pwsh"), reason="needs PowerShell")
@pytest.mark.parametrize("passing", ["Standard", "Legacy"])
def test_powershell_itself_passes_the_advice_on(tmp_path, monkeypatch, passing):
    monkeypatch.setattr(shells, "WINDOWS", True)
    line = " ".join(worded(f"event={name!r} covariates={[name, '2']!r}") for name in AWKWARD)
    (tmp_path / "echo.py").write_bytes(b"import json, sys; print(json.dumps(sys.argv[1:]))")
    script = f"$PSNativeCommandArgumentPassing = '{passing}'\n& '{sys.executable}' echo.py {line}"
    (tmp_path / "a.ps1").write_text(script, "utf-8-sig")
    done = subprocess.run(["pwsh", "-NoProfile", "-File", "a.ps1"], cwd=tmp_path, capture_output=True)
    assert json.loads(done.stdout) == in_windows_shells(line)


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("with history=[...], or covariates=[...].", "with --history, or --covariates."),
        ("Give history=['a', 'b', ...].", "Give --history a,b and so on."),
        ("groups={'sex': ['M'], ...}", "--groups sex=M and so on"),
        (
            "occasions= lists names, such as range(2001, 2008).",
            "--occasions lists names, such as --occasions 2001..2007.",
        ),
        ("periods= lists visits, such as [2, 2, 4].", "--periods lists visits, such as --periods 2,2,4."),
        ("decimal=',' or missing='0'", '--decimal "," or --missing 0'),
        ("event='2001'", "--event \"'2001'\""),
        ("as in .fix('p', 0, time=4, visit=2).", 'as in --fix "p=0 time=4 visit=2".'),
        ("Use sample(), or model.fix().", "Use --bayes, or --fix."),
        ("Use profile() or effects=False.", "Use profile() (in Python) or effects=False (in Python)."),
        ("Merge with recode=.", "Merge with recode= (in Python)."),
        ("such as me.priors.beta(2, 2).", 'such as "beta(2, 2)".'),
        ("me.load('my store') gives", '`multievent study "my store"` gives'),
        ("p[sex=F, count=3], 'a seed=3', chick=True, cut(x), data.csv, me.csv", None),
    ],
)
def test_python_in_the_words_of_fit(python, command):
    assert worded(python) == (command or python)


@pytest.mark.parametrize(
    "given",
    [
        {"season_start": "07-01", "season_end": "10-31", "century": 1900, "repeats": "first"},
        {"drop": ["observer", "2001", "a, b"], "repeats": {"body mass": "mean", "sex": "last"}},
        {"skip_lines": [3, 7], "tidy_names": True, "join_rows": False, "when": ["year", "month", "day"]},
        {"skip": {"ring": ["?", "no ring"], "2001": [""], "mass": ["#DIV/0!"], "a": ["50%"]}},
        {"relabel": {"sex": {"f": "F", "m ": "M", "?": ""}, "ring no": {"007": "7", "a=b": "$"}}},
    ],
)
def test_the_remedies_for_ringing_tables_reach_read(received, monkeypatch, given):
    monkeypatch.setattr(shells, "WINDOWS", True)
    line = worded(" ".join(f"{name}={value!r}" for name, value in given.items()))
    assert received(in_windows_shells(line)) == given, line


def test_mappings_and_switches():
    nested = {"sex": {"f": "F", "m ": "M"}, "age": {"a=b": "1"}}
    line = spelling.Flag("--relabel").typed(nested)
    assert line == "--relabel sex:f=F --relabel \"sex:'m '=M\" --relabel \"age:'a=b'=1\""
    read = parsing.pairs(shlex.split(line)[1::2], "--relabel", "", str)
    assert read == {"sex:f": "F", "sex:m ": "M", "age:a=b": "1"}
    assert [spelling.Flag("--tidy", None).typed(value) for value in (True, False)] == ["--tidy", "no --tidy"]


def test_a_prior_may_select_values():
    assert parsing.pair("p[time=3]=beta(2, 2)", "--prior", "") == ("p[time=3]", "beta(2, 2)")


def test_the_model_that_gof_suggests_can_be_fitted(run):
    data = me.load_model("cjs").constrain(phi="~ I(Age > 0)")
    data.simulate(me.Design(5, 200), {"phi": lambda Age: 0.9 if Age else 0.3, "p": 0.7}, seed=1).write(
        "a.inp"
    )
    advice = re.search(r"Try: (.*)", run("gof a.inp").out)[1]
    assert advice == 'cjs --formula "phi ~ time + I(Age > 0)"'
    assert run(f"fit {advice} a.inp --starts 1").code == 0


def test_a_warning_names_the_option_of_the_model(run):
    with wording.of_options(["likelihood", "states"], "--option"):
        said = in_command_words("Use likelihood='full', or states=['A'].")
    assert said == 'Use --option likelihood=full, or --option "states=A,".'


def test_the_help_and_the_manual_can_be_typed(run):
    page = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    texts = [page, run("--help").out, *(run(f"{name} --help").out for name in cli._COMMANDS)]
    lines = [line for text in texts for line in re.findall(r"^ *(multievent [a-z].*)", text, re.MULTILINE)]
    lines += re.findall(r"`(--[^`]*)`", page)
    assert len(lines) > 30
    for line in lines:
        assert in_windows_shells(line) == shlex.split(line)


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("--groups 'sex=M,F' --missing '0'", {"groups": {"sex": ["M", "F"]}, "missing": "0"}),
        ("--groups sex='M,F' --decimal=','", {"groups": {"sex": ["M", "F"]}, "decimal": ","}),
        (
            "--covariates 'a,b' --event 'e' --count '2'",
            {"covariates": ["a", "b"], "event": "e", "count": "2"},
        ),
        ("--history '2001','2002' --covariates 't", {"history": ["2001", "2002"], "covariates": ["'t"]}),
    ],
)
def test_single_quotes_that_cmd_leaves_are_read_as_meant(received, arguments, expected):
    assert received(arguments.split()) == expected


@pytest.mark.parametrize(
    ("arguments", "meant"),
    [
        ("--formula 'p ~ sex'", "p ~ sex"),
        ("--fix 'p=0 time=4'", "p=0 time=4"),
        ("--formula 'p ~ I(Age", "phi ~"),
    ],
)
def test_an_argument_that_cmd_has_split_is_refused(run, arguments, meant):
    result = run(shlex.join(["fit", "cjs", "a.inp", *arguments.split()]))
    assert result.code == 1 and "cmd.exe" in result.err and f'as in "{meant}' in result.err


def test_files_in_single_quotes_are_the_files(run, birds):
    assert run("gof \"'birds.inp'\" --csv \"'a.csv'\"").code == 0
    assert sorted(os.listdir()) == ["a.csv", "birds.inp"]
