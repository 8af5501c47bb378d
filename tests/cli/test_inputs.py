from dataclasses import fields
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import multievent as me
from multievent.cli import parsing
from multievent.cli.wording import DATA_FLAGS, in_command_words
from multievent.data.reading.options import Options


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("3", 3),
        ("1e-3", 0.001),
        ("01", "01"),
        ("nan", "nan"),
        ("False", False),
        ("none", None),
        ("1, B,0.5", [1, "B", 0.5]),
        ("A,", ["A"]),
        ("2..4", [2, 3, 4]),
        ("[A,B]", ["A", "B"]),
        ("'1'", "1"),
        ("{'1': {'2': 4}}", {"1": {"2": 4}}),
        ('{"a": true}', {"a": True}),
        ("print(1)", "print(1)"),
    ],
)
def test_values(text, expected):
    assert repr(parsing.value(text)) == repr(expected)


@given(st.text("[]{}()'\",.=: -01eap*", max_size=14))
def test_any_text_gives_a_value_or_a_usage_error(text):
    for read in (parsing.value, lambda t: parsing.setting(t, "--fix"), lambda t: parsing.call(t, "--x", "")):
        try:
            found = read(text)
        except parsing.UsageError as error:
            assert "as in" in str(error) or "such as" in str(error) or "range" in str(error)
        else:
            assert not callable(found)


@pytest.mark.parametrize(
    "line",
    [
        "fit cjs birds.inp --option classes=\"[open('ran', 'w')]\"",
        "fit cjs birds.inp --option classes=\"open('ran','w')\"",
        "fit cjs birds.inp --fix p=\"open('ran','w')\"",
        "fit cjs birds.inp --fix p=\"~I(open('ran','w'))\"",
        "fit cjs birds.inp --start p=\"open('ran','w')\"",
        "fit cjs birds.inp --bayes --prior p=\"beta(open('ran','w'),1)\"",
        "simulate cjs --occasions 3 --covariates x=\"normal(open('ran','w'),1)\"",
        "models stopover --option sojourn=\"open('ran'+'',chr(119)).close() or 1\"",
    ],
)
def test_no_option_value_is_run_as_code(run, birds, line):
    assert run(line).code == 1
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ('Give groups={"sex": ["M", "F"]}.', "Give --groups sex=M,F."),
        ("Give count=, or count=False.", "Give --count, or --count none."),
        ("Use header=False or dayfirst=True", "Use --no-header or --dayfirst"),
        ("missing='.' or occasion_covariates=", "--missing . or --occasion-covariates"),
        ("the file a_count=1.csv, phi[event=3] and x=2", "the file a_count=1.csv, phi[event=3] and x=2"),
    ],
)
def test_remedies_are_put_in_the_commands_words(python, command):
    assert in_command_words(python, DATA_FLAGS) == command


@pytest.mark.parametrize("command", ["fit", "simulate", "check", "gof"])
def test_every_option_of_read_is_on_the_command_line(run, command):
    shown = run(f"{command} --help").out
    assert [f.name for f in fields(Options) if f"--{f.name.replace('_', '-')} " not in shown] == []


@pytest.mark.parametrize(
    ("options", "arguments"),
    [
        ("--groups sex=M,F --groups age=1,1", {"groups": {"sex": ["M", "F"], "age": ["1", "1"]}}),
        ("--groups site --covariates mass,wing", {"groups": ["site"], "covariates": ["mass", "wing"]}),
        ("--count -1 --animal none --sheet \"'2001'\"", {"count": -1, "animal": False, "sheet": "2001"}),
        ("--history y1,y2 --when date --event 2", {"history": ["y1", "y2"], "when": "date", "event": 2}),
        (
            "--occasions 2001..2003 --intervals 1,0.5",
            {"occasions": [2001, 2002, 2003], "intervals": [1, 0.5]},
        ),
        (
            "--periods 2,3 --occasion-covariates f=0,1",
            {"periods": [2, 3], "occasion_covariates": {"f": [0, 1]}},
        ),
        ("--no-header --dayfirst --history ch", {"header": False, "dayfirst": True, "history": "ch"}),
        ("--missing 0 --decimal , --encoding cp1252", {"missing": "0", "decimal": ",", "encoding": "cp1252"}),
        ("--layout mine --read-option sizes=1,2", {"layout": "mine", "sizes": [1, 2]}),
    ],
)
def test_options_reach_read(run, birds, monkeypatch, options, arguments):
    calls = []
    monkeypatch.setattr(me, "read", lambda path, **given: calls.append(given) or birds)
    assert run(f"gof birds.inp {options}").code == 0
    assert calls == [arguments]


def test_remedies_add_up_and_the_notes_can_be_shown(run):
    rows = ["A1,2001", "?,2001", ",2002", "a1,2002", "A2,2002", "A2,2003", "junk", "more junk"]
    Path("r.csv").write_text("\n".join(["ring,year", *rows]), encoding="utf-8")
    done = run(
        "check cjs r.csv --skip ring=NA --skip ring=? --skip-lines 8 --skip-lines 9 --tidy-names --notes"
    )
    assert done.code == 0 and "Histories of 2 animals" in done.err and "'a1' as 'A1'" in done.err
