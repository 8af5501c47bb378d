import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from multievent.data.histories import Histories
from multievent.data.reading import read
from multievent.errors import DataError, MultieventError
from multievent.files import csv_text, write_atomically
from tests.data.support import animals, rows

FORMATS = ["inp", "headed", "csv"]
AWKWARD = ["=1+1", "<b>&", "007", "NA", "a b", 'say "x"', "it's", "'", "-", "@x", "é;,", "True", "1,5", "#1"]


@st.composite
def studies(draw, labels, codes="0012AB."):
    width, n = draw(st.integers(2, 6)), draw(st.integers(1, 6))

    def several(strategy, size=n):
        return st.lists(strategy, min_size=size, max_size=size)

    numbers = st.floats(allow_nan=False, allow_infinity=False)
    columns = {
        "sex": several(labels),
        "count": several(st.integers(-5, 5)),
        "body mass": several(numbers),
        "w": several(several(numbers, width - 1)),
    }
    study = {
        "names": several(st.sampled_from(["a", "007", "ring 5", "=x", ""])),
        "occasions": st.sampled_from([range(1990, 1990 + width), "uvwxyz"[:width]]).map(list),
        "intervals": several(st.floats(0.1, 9), width - 1),
        "occasion_covariates": st.fixed_dictionaries({"rain": several(st.floats(0, 1), width - 1)}),
    }
    return Histories(
        draw(several(several(st.sampled_from(codes), width))),
        draw(several(st.integers(-9, 9).filter(bool))),
        draw(st.fixed_dictionaries({}, optional=columns)),
        **draw(st.fixed_dictionaries({}, optional=study)),
    )


def assert_same(back, data):
    assert animals(back) == animals(data)
    assert (back.occasions, back.periods, back.intervals) == (data.occasions, data.periods, data.intervals)
    assert (back.schedule.ldld, back.extras) == (data.schedule.ldld, data.extras)
    np.testing.assert_equal(back.schedule.occasion_covariates, data.schedule.occasion_covariates)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("written") / "study"


@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=40)
@given(data=studies(st.sampled_from(AWKWARD)))
def test_what_is_written_is_read_back(path, format, data):
    data.write(path, format)
    assert_same(read(path), data)


@pytest.mark.filterwarnings("ignore::multievent.errors.MultieventWarning")
@pytest.mark.parametrize("format", FORMATS)
@settings(max_examples=25)
@given(data=studies(st.text(max_size=4), codes=["0", "++", "-", "=", "'", "#", ";"]))
def test_any_text_is_kept_or_refused(path, format, data):
    path.write_text("old")
    try:
        data.write(path, format)
    except DataError:
        assert path.read_text() == "old"
    else:
        assert_same(read(path), data)


@settings(max_examples=40)
@given(data=studies(st.text(max_size=4), codes=["0", "1", "++", "--", "."]))
def test_frames_go_both_ways(data):
    assert_same(Histories.from_frame(data.to_frame()), data)


@pytest.mark.parametrize("suffix", [".inp", ".txt", ".CSV"])
@pytest.mark.parametrize(
    "data",
    [
        Histories(["1011", "0010"], [2, -1], layout="ldld", occasions=[2001, 2002]),
        Histories(["1021", "2000"], layout="ldld"),
        Histories(["1011", "0010"], periods=[2, 2], intervals=[3]).replace(extras={"samples": [4, 5]}),
        Histories(["1", "0"]),
    ],
)
def test_the_study_travels_with_the_file(tmp_path, suffix, data):
    data.write(tmp_path / f"study{suffix}")
    assert_same(read(tmp_path / f"study{suffix}"), data)


def test_the_files_are_those_of_the_other_programs(path):
    data = Histories(["110", "011"], [5, -2], {"sex": ["M", "F"], "mass": [2.5, 3.0]})
    expected = {
        "inp": ["110 5 0 2.5;", "011 0 -2 3.0;"],
        "headed": ["H: H: H: S: $COV:sex COV:mass", "1 1 0 5 M 2.5", "0 1 1 -2 F 3.0"],
        "csv": ["ch,freq,sex,mass", "110,5,M,2.5", "011,-2,F,3.0"],
    }
    for format, lines in expected.items():
        data.write(path, format)
        assert [line for line in path.read_text().splitlines() if not line.startswith("/*")] == lines
    Histories(["1011"], layout="ldld").write(path, "inp")
    assert path.read_text().endswith("\n1011 1;\n")
    assert rows(read(path, layout="ldld")) == [("112", 1)]


def test_groups_in_the_wrong_order_are_not_swapped(path):
    Histories(["11", "10"], covariates={"sex": ["F", "M"]}).write(path, "inp")
    with pytest.raises(DataError, match="Leave out groups="):
        read(path, groups={"sex": ["M", "F"]})


def test_no_animals(path):
    Histories(np.zeros((0, 3))).write(path, "csv")
    assert (len(read(path)), read(path).n_occasions) == (0, 3)


@pytest.mark.parametrize(
    ("data", "format", "message"),
    [
        (Histories(["++,0"]), "inp", r"cannot hold '\+\+'"),
        (Histories(["11"], covariates={"w": [np.nan]}), "inp", "gap in 'w'"),
        (Histories(["11"], [0.5]), "csv", "not whole"),
        (Histories(["11"], covariates={"site": ["a "]}), "csv", "site = 'a '"),
        (Histories(["11"], covariates={"freq": [3]}), "csv", "Rename"),
        (Histories(["11"], names=["a */ b"]), "inp", "cannot hold"),
        (Histories(["11"]), None, "format="),
    ],
)
def test_refusals(tmp_path, data, format, message):
    with pytest.raises(DataError, match=message):
        data.write(tmp_path / "study", format)
    assert not list(tmp_path.iterdir())


def test_no_cell_of_a_csv_is_a_formula(path):
    Histories(["++,0"], covariates={"=a": ["=1+1"], "b": ["@x"]}, names=["-x"]).write(path, "csv")
    assert list(csv.reader(io.StringIO(path.read_text()))) == [
        ["ch", "freq", "animal", "'=a", "b"],
        ["'++,0", "1", "'-x", "'=1+1", "'@x"],
    ]
    frame = pd.DataFrame({"+a": ["=1", None, "x\r=2"], "b": [-1.5, np.nan, 2.0]})
    cells = list(csv.reader(io.StringIO(csv_text(frame), newline="")))
    assert cells == [["'+a", "b"], ["'=1", "-1.5"], ["", ""], ["x\r=2", "2.0"]]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "result", "old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(MultieventError, match="No space left"):
        write_atomically(tmp_path / "result", "new")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
