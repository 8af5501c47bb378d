"""Each format, and each question that an ambiguous file must raise."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from multievent import limits
from multievent.data.histories import Histories
from multievent.data.reading import read, read_table
from multievent.errors import DataError, LimitError, MultieventWarning
from tests.data.support import rows

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")

SEX = {"groups": {"sex": ["M", "F"]}}
COUNTED = [("110", 5), ("011", -2)]
SEXED = [("110", 5, "M"), ("011", -2, "F")]
SINGLE = [("110", 1), ("011", 1)]


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("110 5;\n011 -2;\n101 0;\n100 -0;", {}, COUNTED),
        ("110\n 5; 011 /* a; \n b */ -2\n;;", {}, COUNTED),
        ("Dippers of the Alps\n110 5;\n011 -2;", {}, COUNTED),
        ("DIPPERS 1981\nAlps; 3 years\n110 5;\n011 -2;", {}, COUNTED),
        ("AAB\n5; A0B 2;", {}, [("AAB", 5), ("A0B", 2)]),
        ("110,5;\n011,-2;", {}, COUNTED),
        ("1 1 0 5;\n0 1 1 -2;", {"count": -1}, COUNTED),
        ("y1,y2,y3\nTRUE,TRUE,FALSE\nFALSE,TRUE,TRUE", {}, SINGLE),
        ("2001.1,2001.2,2002.1\n1,1,0\n0,1,1", {"periods": [2, 1]}, SINGLE),
        ("id,year,a,b\nx,2001,1,0\ny,2002,0,1", {}, [("10", 1, 2001), ("01", 1, 2002)]),
        ("1,1,2\n0,1,0", {}, [("112", 1), ("010", 1)]),
        ("110 5 0;\n011 0 -2;", SEX, SEXED),
        ("110 5 0;\n011 0 -2;", {}, [("110", 5, "1"), ("011", -2, "2")]),
        ("110 5 -1;", SEX, [("110", 5, "M"), ("110", -1, "F")]),
        ("110 5 0;", SEX, [("110", 5, "M")]),
        ("1.0 1 2,5;", {"covariates": ["mass"]}, [("1.0", 1, 2.5)]),
        (
            "aB0 0 3 7;",
            {"groups": {"s": ["M", "F"], "a": [1, 2]}, "covariates": "w"},
            [("aB0", 3, "F", "2", 7)],
        ),
        ("1011 4;", {"layout": "ldld"}, [("112", 4)]),
        ("H: S: $COV:sex\n/* a; b */\n110 5 M /* c */\n011 -2 F", {}, SEXED),
        ("h: H: H: s: RC:\n1 1 0 5 0\n0 1 1 2 -1", {}, COUNTED),
        ("H: S:M S:F\n110 5 0\n011 0 -2", {}, SEXED),
        ("H: COV:w $COV:site\n110 2.5 1", {}, [("110", 1, 2.5, "1")]),
        ("2 4\n$\n$\n1 1 0 5\n0 1 1 -2", {}, COUNTED),
        ("2 5\n$\n$\n1 1 0 5 0\n0 1 1 0 -2", SEX, SEXED),
        ("ch,freq,sex\n110,5,M\n011,-2,F", {}, SEXED),
        ("sex\tFreq\tCH\nM\t5\t110\nF\t-2\t011", {}, SEXED),
        ('"","ch","freq"\n"1","110",5\n"2","011",-2', {}, COUNTED),
        ('"ch" "freq"\n"1" "110" 5\n"2" "011" -2', {}, COUNTED),
        ("ch\n110\n011", {}, SINGLE),
        ('ch\n\'110\n="011"', {}, SINGLE),
        ("ch,site\n110,1", {"groups": ["site"]}, [("110", 1, "1")]),
        ("ch,F,M\n110,0,5\n011,-2,0", SEX, SEXED),
        ("ch freq\n++,0,-- 5\n0,++,0 2", {}, [("++,0,--", 5), ("0,++,0", 2)]),
        ("ch\n++,0,--\n0,++,0", {}, [("++,0,--", 1), ("0,++,0", 1)]),
        ("110\n011", {}, SINGLE),
        ("110 5\n011 -2", {}, COUNTED),
        ("110;5\n011;-2\n", {}, COUNTED),
        ("110;5;\n011;-2;\n", {}, COUNTED),
        ("1 1 0\n0 1 1", {}, SINGLE),
        ("1\t1 0\t\n0  1\t\t1", {}, SINGLE),
        ("1.0e+00 1.0e+00 0.0e+00\n0.0e+00 1.0e+00 1.0e+00", {}, SINGLE),
        ("1,1,0,5\n0,1,1,-2", {"count": -1}, COUNTED),
        ("5,1,1,0\n-2,0,1,1", {"count": 0}, COUNTED),
        ("1,1,0,5,M\n0,1,1,-2,F", {"count": 3, "covariates": ["sex"]}, SEXED),
        ("1,1,0,5,0\n0,1,1,0,-2", SEX, SEXED),
        ("1,1,2\n0,1,1", {"count": False}, [("112", 1), ("011", 1)]),
        ("A,0,B\n0,A,B\nB,0,0", {}, [("A0B", 1), ("0AB", 1), ("B00", 1)]),
        ("A,B,A\n0,A,B", {}, [("ABA", 1), ("0AB", 1)]),
        ("1,,0\n0,1,NA", {"missing": "."}, [("1.0", 1), ("01.", 1)]),
        ("a,b,c,Count\n1,1,0,5\n0,1,1,-2", {}, COUNTED),
        ("id,1,2,3\nx,1,1,0\ny,0,1,1", {}, SINGLE),
        ("y1,y2,y3,sex\n1,1,0,0\n0,1,1,1", {}, [("110", 1, 0), ("011", 1, 1)]),
        ("y1,y2,w1,w2\n1,0,2.5,3.5", {}, [("10", 1, 2.5, 3.5)]),
        ("2003,2001,2002\n0,1,1\n1,0,1", {}, SINGLE),
        ("y1,y2,z1,z2\n1,0,0,1", {"history": ["z1", "z2"]}, [("01", 1, 1, 0)]),
        ("L1,D1,L2,D2\n1,0,1,1", {"layout": "ldld"}, [("112", 1)]),
        ("ring,year\na,2001\nb,2003\na,2002\nb,2002\nb,2002", {}, SINGLE),
        ("id,occasion,state,sex\na,1,A,M\na,2,B,\nb,2,A,F", {}, [("AB", 1, "M"), ("0A", 1, "F")]),
        ("id,year\na,2001\na,2004\nb,2002", {"occasions": range(2001, 2005)}, [("1001", 1), ("0100", 1)]),
        (
            "id,date\na,2001-05-02\na,2001-06-09\na,2003-05-01",
            {"occasions": [2001, 2002, 2003]},
            [("101", 1)],
        ),
        (
            "who,t,x\na,fall,2",
            {"animal": "who", "when": "t", "event": "x", "occasions": ["spring", "fall"]},
            [("02", 1)],
        ),
        (
            "recovery matrix group=1;\n3 1;\n2;\n10 5;",
            {},
            [("120", 3), ("102", 1), ("100", 6), ("012", 2), ("010", 3)],
        ),
        (
            "recovery matrix group=2;\n1 0;\n1;\nrecovery matrix group=1;\n0 2;\n2;",
            SEX,
            [("120", 1, "F"), ("102", 2, "M")],
        ),
    ],
)
def test_formats(read_text, text, options, expected):
    assert rows(read_text(text, **options)) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("110 1;\n101 1\n011 1;\n111 1;", {}, "line 2 .* ';' is missing"),
        ("/* a\nb */\n110 1\n101 1;", {}, "line 3 .* ';' is missing"),
        ("110 1\n101 1;\n011 1;", {}, "line 1 .* ';' is missing"),
        ("110 1\n101 1\n011 1;", {}, "line 1 .* ';' is missing"),
        ("AAB 1\nA0B 1;\n0AB 1;", {}, "line 1 .* ';' is missing"),
        ("id,period,visit,event\na,1,1,1\na,1,2,1", {}, "when="),
        ("ch,male,female\n110,5,0\n011,0,2", {}, "groups="),
        ("110 1;\n101 1", {}, "line 2 does not end with ';'"),
        ("110 1;\n/* open\n101 1;", {}, "line 2 is never closed"),
        ("110 1; /* open\n101 1;\n/* b */ 011 1;", {}, "line 1 is never closed"),
        ("110 1;\n1010 1;\n011 1;", {}, "line 2 .* 4 occasions"),
        ("110 1;\n101 1;\n011 x;", {}, "line 3.* 'x' is not a number"),
        ("110 1.5;", {}, "not a whole number"),
        ("110 1 25;\n011 1 31;", {}, "groups=.* covariates="),
        ("110 1 0 3;", SEX, "3 values .* 2 counts and 0 covariates"),
        ("110 1;", {"groups": {"a": [1], "b": [1, 2]}}, "same length"),
        ("110 1;", {"group": ["a"]}, "Did you mean 'groups'"),
        ("110 1;", {"layout": "ldl"}, "Did you mean 'ldld'"),
        ("recovery matrix group=1;\n3 1;\n2 1;\n10 5;", {}, "line 3 has 2 values"),
        ("recovery matrix group=1;\n3 1;\n2;\n3 5;", {}, "4 recoveries of only 3"),
        ("H: S: RC:\n110 1 0\n011 1 2", {}, "line 3.* censoring"),
        ("H: S: LC:\n110 1 0", {}, "'LC:' is not known"),
        ("3 4\n$\n$\n1 1 0 5\n0 1 1 2", {}, "announces 3 rows"),
        ("2 5\n$\n$\n1 1 0 5 0\n0 1 1 0 2", {}, "groups="),
        ("ch,freq\n1011,1\n11,2\n110,1", {}, "line 3.* spreadsheet"),
        ("ch,freq\n1.1E+15,1\n1.01E+15,2", {}, "line 2.* spreadsheet"),
        ("1011 1;\n11 2;\n110 1;", {}, "spreadsheet"),
        ("ch,freq\n110,1\n011,", {}, "line 3, column 'freq'"),
        ("ch;freq\n110;1.000", {}, "decimal="),
        ("ch,n\n110,5\n011,2", {}, "count="),
        ("ch,freq,count\n110,5,1", {}, "count="),
        ("ch,sex,sex\n110,M,F", {}, "repeats the name"),
        ("ch,sex\n110,M\n011\n101,F", {}, "Line 3 has 1 cells"),
        ('ch,sex\n110,"M\n011,F\n101,F"\n111,M', {}, "Line 2 opens a quotation"),
        ("ch,freq\n110,5\nTotal,5", {}, "totals"),
        ("ch,mass\n110,5", {"covariates": ["mas"]}, "Did you mean 'mass'"),
        ("ch,freq\n", {}, "no histories"),
        ("1,1,0,5\n0,1,1,12", {}, "count=-1"),
        ("1,1,0,1\n0,1,1,-1", {}, "count=-1"),
        ("1,1,0,1\n0,1,1,1\n0,1,1,1\n1,0,0,1", {}, "count=-1"),
        ("V1,V2,V3,V4\n1,1,0,5\n0,1,1,12", {}, "count="),
        ("1,1,0,M\n0,1,1,F\n0,1,0,F", {}, "covariates="),
        ("1,1,0,2.5\n0,1,1,3.5", {}, "covariates="),
        ("17,1,0,1\n18,0,1,1\n19,0,1,0", {}, "animal="),
        ("1,1,0\n0,,1", {}, "line 2, occasion 2 .* missing="),
        ("a,b,c\n1,1,0\n0,1,NA", {}, "line 3, occasion 3 .* missing="),
        ("1,2,3\n1,0,3\n2,0,1", {}, "header="),
        ("y1,y2,z1,z2\n1,0,0,1", {}, "history="),
        ("m11,m12,m1\n1,0,1", {}, "numerical order"),
        ("id,year\na,2001\na,2002\nb,2004", {}, "between 2002 and 2004.* occasions="),
        ("id,date\na,01/02/2020\na,01/03/2020", {}, "line 2.* dayfirst="),
        ("id,season\na,spring\na,fall", {}, "occasions="),
        ("id,year,event\na,2001,1\na,2001,2", {}, "Animal a .*line 2 and line 3"),
        ("id,year,event\na,2001,1\na,2002,", {}, "line 3, column 'event'"),
        ("id,year,site\na,2001,A\na,2002,B", {}, "event='site'"),
        ("%%%% VERSION 2.0 %%%%\n3", {}, "GEPAT"),
        (" \n", {}, "empty"),
        (b"\x1f\x8b\x08\x00\x01", {}, "not plain text"),
        (b"PK\x03\x04 cut short", {}, "not a spreadsheet"),
        ("ch,site\n110,Sé\n011,Sö\n".encode() + b"101,S\xe9", {}, "UTF-8 except at line 4"),
    ],
)
def test_faults_and_questions(read_text, text, options, message):
    with pytest.raises(DataError, match=f"(?s){message}"):
        read_text(text, **options)


def test_records_know_their_names_and_lines(read_text):
    data = read_text(
        "/* Rabbits;\n 2 groups */\n\n/* 557 */ 1101 1 2;\n0110 0 1; /* late */\n0011 1 0;", **SEX
    )
    assert [data.describe(record) for record in (1, 2, 3)] == [
        "animal 557 (line 4, history 1101)",
        "animal 3 (line 5, history 0110)",
        "animal 4 (line 6, history 0011)",
    ]


def test_a_gap_in_a_covariate_is_kept_with_its_line(read_text):
    data = read_text("Title\n\nch,mass,sex\n110,2.5,M\n\n011,NA,\n")
    assert data.covariates.isna().values.tolist() == [[False, False], [True, True]]
    assert data.covariates.mass.dtype == float and data.locate(1) == "line 6"


@pytest.mark.parametrize(
    ("header", "labels"),
    [
        ("2001,2002,2003", (2001, 2002, 2003)),
        ("X2001,X2002,X2003", (2001, 2002, 2003)),
        ("o1,o2,o3", (1, 2, 3)),
        ("May,June,July", ("May", "June", "July")),
        ("H:2001,H:2002,H:2003", (2001, 2002, 2003)),
        ("H:A1984,H:,H:A1986", ("A1984", "A1985", "A1986")),
        ("13/05/2020,14/05/2020,15/05/2020", ("2020-05-13", "2020-05-14", "2020-05-15")),
    ],
)
def test_the_header_names_the_occasions(read_text, header, labels):
    data = read_text(f"{header}\n1,1,0\n0,1,1")
    assert data.occasions == labels and rows(data) == SINGLE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("2001,2002,2005\n1,1,0", "intervals="),
        ("ch,w\n11,1\n10,2\n01,3\n11,4 g", "line 5.* '4 g' is not a number"),
        ("id,occasion\na,2\na,3", "occasions="),
        ("ch,sex\n11,Male\n10,male", "letter case"),
        ("id,year,event,sex\na,1,1,M\na,2,1,F", "'sex' changes"),
    ],
)
def test_doubts_are_announced(read_text, text, message):
    with pytest.warns(MultieventWarning, match=message):
        read_text(text)


def test_a_group_taken_for_a_covariate_is_questioned(read_text):
    with pytest.warns(MultieventWarning, match="groups="):
        read_text("110 5 0;\n011 0 2;", covariates=["sex"])


def test_a_long_table_gives_covariates_by_occasion(read_text):
    data = read_text("id,year,w\na,1,2.5\na,3,3.5\nb,2,4", event=False, covariates=["w"])
    np.testing.assert_array_equal(data.by_occasion("w"), [[2.5, np.nan, 3.5], [np.nan, 4, np.nan]])


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(path)
    return path


def test_excel(tmp_path):
    wide = [
        ["Dippers"],
        [],
        [None, 2001, 2002, 2003, "sex", "freq"],
        [None, 1, 1, 0, "M", 5],
        [None, 0, 1, 1, "F", -2],
    ]
    data = read(save_workbook(tmp_path / "a.xlsx", notes=[["Ringed in May"]], data=wide))
    assert rows(data) == SEXED and data.occasions == (2001, 2002, 2003) and data.locate(0) == "line 4"
    two = save_workbook(tmp_path / "b.xlsx", one=wide, two=[["110 5;"], ["011 -2;"]])
    assert rows(read(two, sheet="Two")) == COUNTED
    with pytest.raises(DataError, match="sheet="):
        read(two)
    for numbers in ([[1011], [11]], [[1.101e17], [1.111e17]]):
        with pytest.raises(DataError, match="spreadsheet"):
            read(save_workbook(tmp_path / "c.xlsx", data=[["ch"], *numbers]))


def test_a_plugin_reader_gets_its_options_and_a_tidy_table(tmp_path):
    path = tmp_path / "lab.csv"
    path.write_text("Lab export\n\nsample; genotype\n007; AB \n", encoding="utf-16")

    def lab(path, *, copies):
        table = read_table(path)
        assert table.to_dict("index") == {4: {"sample": "007", "genotype": "AB"}}
        return Histories(table.genotype, copies)

    assert rows(read(path, layout="lab", readers={"lab": lab}, copies=3)) == [("AB", 3)]


def test_a_long_frame():
    frame = pd.DataFrame(
        {"id": [7, 7, 8], "date": pd.to_datetime(["2020-05-01", "2020-05-02", "2020-05-02"])}
    )
    assert rows(Histories.from_frame(frame)) == [("11", 1), ("01", 1)]


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(DataError, match="absent.inp"):
        read(tmp_path / "absent.inp")


@pytest.mark.parametrize(
    "text",
    [
        lambda: "11 10000001;",
        lambda: "11 6000000 0;\n10 0 6000000;",
        lambda: "1" * 10_001 + " 1;",
        lambda: "x" * 500_000 + " 1;\n",
        lambda: "1,0," * 5001 + "1",
        lambda: "1,0," * 100_000 + "1",
        lambda: "1 1;" * (limits.ANIMALS + 1),
        lambda: "1\n" * (limits.ANIMALS + 3),
    ],
)
def test_limits(read_text, text):
    with pytest.raises(LimitError):
        read_text(text())


def test_a_huge_file_is_refused_unread(tmp_path):
    path = tmp_path / "huge.inp"
    with path.open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(LimitError, match="bytes"):
        read(path)
