"""What looks wrong is named with its line, its remedy works, and sound files draw no warning."""

import ast
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import multievent as me
from multievent.data.reading import read
from multievent.errors import DataError, MultieventWarning
from tests.data.support import rows

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")


def histories(data):
    return [data.history(record) for record in range(data.n_records)]


def advised(message):
    """The first argument that a message spells out."""
    name, value = re.search(r"(\w+)=(\{.*?\}+|\[.*?\]|True|False)", message).groups()
    return {name: ast.literal_eval(value)}


def follow_advice(read_text, text, match, **options):
    """The data as they are first read, and as they are once the warning's advice is taken."""
    with pytest.warns(MultieventWarning, match=match) as caught:
        before = read_text(text, **options)
    message = next(str(w.message) for w in caught if re.search(match, str(w.message)))
    assert message in before.notes and message in str(before)
    return before, read_text(text, **options, **advised(message))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("CK501", "ck501"),
        ("CK501", "CK 501"),
        ("CK501", "CK-0501"),
        ("0077", "77"),
        ("5120", "5120.0"),
        ("1231-04567", "123104567"),
        ("7-02", "7-2"),
        ("ÉB12", "éb.12"),
    ],
)
def test_one_ring_in_two_spellings(read_text, one, other):
    text = f"ring,year\n{one},2001\nZ3,2001\n{other},2002\n{one},2003\n"
    before, after = follow_advice(read_text, text, f"{one}' .lines 2 and 5. and '{other}' .line 4")
    assert histories(before) == histories(read_text(text, tidy_names=False)) == ["101", "100", "010"]
    assert histories(after) == ["111", "100"] and after.names[0] == one


@pytest.mark.parametrize(
    "names",
    [
        ["1-12", "11-2", "2-1"],
        ["RB-G", "R-BG", "GB-R"],
        ["10", "100", "101"],
        ["0", "1", "2"],
        ["998", "999", "1000"],
        ["x", "y", "z"],
        ["1.1", "1.10", "1.2"],
        ["982000123456780", "982000123456781", "982000123400002"],
        ["3E5", "3E6", "4E5"],
    ],
)
def test_different_names_draw_no_warning(read_text, names):
    text = "ring,year\n" + "".join(f"{name},{year}\n" for name in names for year in (2001, 2002))
    assert read_text(text).names.tolist() == read_text(text, tidy_names=True).names.tolist() == names


def test_a_name_that_could_be_either_of_two_is_not_merged(read_text):
    with pytest.warns(MultieventWarning, match="relabel="):
        data = read_text("ring,year\n1-12,2001\n11-2,2001\n112,2002\n", tidy_names=True)
    assert len(data) == 3


@pytest.mark.parametrize(
    "tag",
    [
        "?",
        "-",
        "unringed",
        "No ring",
        "0",
        "9999",
        "XXX",
        "sin marca",
        "ei rengasta",
        "9.82E+14",
        "982000000000000",
    ],
)
def test_names_that_several_animals_share(read_text, tag):
    rings = "".join(f"K{number},2001\n" for number in range(300, 306))
    before, after = follow_advice(read_text, f"ring,year\n{tag},2001\n{tag},2002\n{rings}", "lines 2 and 3")
    assert (len(before), len(after)) == (7, 6)


def test_tags_cut_to_fifteen_digits(read_text):
    text = "tag,year\n" + "".join(f"98200012345678{k}000,2001\n" for k in (1, 2, 3, 3))
    with pytest.warns(MultieventWarning, match="rounded"):
        read_text(text)


@pytest.mark.parametrize(
    "text",
    [
        "ring,2001,2002,2003,sex\nK1,1,0,.,F\nK2,0,1,1,M\nK1,0,0,1,NA\n",
        "/* K1 */ 10. 1;\n/* K2 */ 011 1;\n/* K1 */ 001 1;\n/* K3 */ 011 1;\n",
    ],
)
def test_a_name_on_two_rows(read_text, text):
    before, after = follow_advice(read_text, text, "'K1' .lines . and .")
    assert histories(before)[:3] == ["10.", "011", "001"] and histories(after)[:2] == ["101", "011"]
    assert len(after) == len(before) - 1 == len(read_text(text, join_rows=False)) - 1
    assert not after.covariates.isna().any(axis=None)


def test_rows_that_disagree_are_joined_only_by_a_rule(read_text):
    text = "ring,a,b,mass\nK1,1,0,3\nk1,2,1,5\n"
    with pytest.raises(DataError, match="line 2 and line 3.*repeats="):
        read_text(text, join_rows=True, tidy_names=True)
    rules = {"event": "last", "mass": "mean"}
    assert rows(read_text(text, join_rows=True, tidy_names=True, repeats=rules)) == [("21", 1, 4)]
    with pytest.raises(DataError, match="lost on capture, but seen later"):
        read_text("ring,a,b,freq\nK1,1,0,-1\nK1,0,1,1\n", join_rows=True)


def test_comments_that_are_no_names_are_not_checked(read_text):
    assert len(read_text("/* adults */ 110 25;\n/* adults */ 101 1;\n/* young */ 011 12;")) == 38


@pytest.mark.parametrize(
    "text",
    [
        "ring,2001,2002,2003,count\nA1,1,1,1,3\nA2,0,1,0,1\nA3,1,1,0,2\n",
        "ring,2001,2002,2003,frequency\nA1,1,1,1,150020\nA2,0,1,0,151230\nA3,1,1,0,150880\n",
        "ch,frequency\n" + "".join(f"{ch},{148 + k}\n" for k, ch in enumerate(["111", "010", "110"] * 2)),
        "bird,year,freq\nA1,2001,150\nA1,2002,150\nA2,2002,151\nA3,2001,152\n",
    ],
)
def test_a_count_by_name_alone_is_asked_about(read_text, text):
    with pytest.raises(DataError, match="count=False") as caught:
        read_text(text)
    data = read_text(text, **advised(str(caught.value)))
    assert len(data) == data.n_records


def test_counts_of_named_animals(read_text):
    before, after = follow_advice(
        read_text, "ring,ch,freq\nA1,110,1\nA2,011,11\n", "A2 has a count of 11.*line 3"
    )
    assert (len(before), len(after)) == (12, 2)
    assert len(read_text("id,ch,freq\n1,110,7\n2,011,11\n")) == 18
    even = "".join(f"{k:03b},{120 + k}\n" for k in range(1, 8))
    assert len(read_text("ch,freq\n" + even)) == 868


def test_counts_under_an_unknown_name_are_told_by_the_pooling(read_text):
    pooled = [f"{k:04b},{3 + k * k % 37},wild" for k in range(1, 16)]
    with pytest.raises(DataError, match="'cantidad' looks like numbers of animals"):
        read_text("\n".join(["ch,cantidad,origen", *pooled]))
    assert len(read_text("\n".join(["ch,cantidad,origen", *pooled, *pooled[:3]]))) == 18


BODY = "K1,1,0,1,20.5\nK2,0,1,1,19\nK3,1,1,0,22\nK4,1,0,0,18\n"


@pytest.mark.parametrize(
    ("above", "below"),
    [
        ("", "Gesamt,3,2,2,\n"),
        ("", "yhteensä,3,2,2,79.5\n"),
        ("", "mean,0.75,0.5,0.5,19.9\n"),
        ("", "Subtotal north,3,2,2,\n"),
        ("alle,3,2,2,\n", ""),
        ("no.,-,-,-,g\n", ""),
        ("text,0/1,0/1,0/1,gram\n", ""),
    ],
)
def test_rows_that_are_no_animals(read_text, above, below):
    text = f"ring,2001,2002,2003,mass\n{above}{BODY}{below}"
    line = 2 if above else 6
    with pytest.warns(MultieventWarning) as caught:
        try:
            read_text(text)
        except DataError as error:
            assert "mean" in below or "0/1" in above, error
    assert f"skip_lines=[{line}]" in str(caught[0].message)
    data = read_text(text, skip_lines=[line])
    assert histories(data) == ["101", "011", "110", "100"] and f"line {line}." in data.notes[0]
    assert data.covariates["mass"].sum() == 79.5


@pytest.mark.parametrize(
    ("usual", "rare"),
    [("Female", "female"), ("Female", "Femal"), ("male", "mael"), ("North marsh", "North_marsh"),
     ("Camargue", "Camarque"), ("forêt", "foret"), ("juvenile", "juv"), ("Female", "F")],
)  # fmt: skip
def test_misspelt_levels(read_text, usual, rare):
    text = f"ch,kind\n11,{usual}\n10,{rare}\n01,{usual}\n11,other\n"
    before, after = follow_advice(read_text, text, f"'{rare}' .line 3. beside '{usual}'")
    assert (before.covariates["kind"].nunique(), after.covariates["kind"].tolist().count(usual)) == (3, 3)
    assert read_text(text, relabel={"kind": {rare: rare}}).covariates["kind"].nunique() == 3


@pytest.mark.parametrize(
    "levels",
    [
        "male female unknown", "north south east west", "siteA siteB siteC", "plot1 plot11 plot12", "HY AHY SY ASY",
        "A+ A- B+", "breeder nonbreeder prebreeder", "low mid high", "I II III IV", "1-2 12 2-3", "adult subadult",
        "wet dry", "yes no", "RGBY RGYB RYGB GRBY GRYB BRGY YRGB", "marsh marsh_edge",
    ],
)  # fmt: skip
def test_different_levels_draw_no_warning(read_text, levels):
    first, *others = levels.split()
    data = read_text("ch,kind\n" + "".join(f"110,{level}\n" for level in [first] * 4 + others))
    assert data.covariates["kind"].nunique() == len(others) + 1


def test_columns_that_only_their_codes_make_occasions(read_text):
    text = "id,spring,summer,autumn,sick\na,1,1,0,1\nb,0,1,1,0\nc,1,0,1,0\n"
    before, after = follow_advice(read_text, text, "covariates=..sick")
    assert (before.n_occasions, after.occasions) == (4, ("spring", "summer", "autumn"))
    assert "occasions: spring, summer, autumn" in str(after)


def test_histories_and_rings_under_unknown_names(read_text):
    text = "Ringnr,Gewicht,Fänge,Ort\nB11,20,0110,Ost\nB12,21,1001,Ost\nb12,19,1100,West\nB14,22,0011,West\n"
    with pytest.warns(MultieventWarning, match="'B12' .line 3. and 'b12'"):
        data = read_text(text)
    assert histories(data) == ["0110", "1001", "1100", "0011"] and "Ringnr" in data.covariates


def workbook(path, cells):
    book = openpyxl.Workbook()
    book.active.append(["Ringed in May"])
    sheet = book.create_sheet("birds")
    for row in cells:
        sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#NAME?", "=B2*1"])
def test_error_cells(tmp_path, error):
    shown = "#UNCALCULATED!" if error[0] == "=" else error
    cells = [["ring", 2001, 2002, "mass"], ["a", 1, None, 2.5], ["b", 1, error, 3.5], ["c", 0, 1, error]]
    path = workbook(tmp_path / "book.xlsx", cells)
    with pytest.raises(DataError, match=f"line 3, column '2002'.*{re.escape(shown)}"):
        read(path, missing="0")
    with pytest.warns(MultieventWarning, match=f"line 4, column 'mass'.*{re.escape(shown)}"):
        data = read(path, missing="0", relabel={"2002": {shown: "."}})
    assert histories(data) == ["10", "1.", "01"] and np.isnan(data.covariates["mass"][2])


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_workbook_s_numbers_have_no_decimal_mark(tmp_path, options):
    cells = [["ch", "mass"], ["110", "1,25"], ["011", 1.375], ["010", 1.12]]
    assert read(workbook(tmp_path / "b.xlsx", cells), **options).covariates["mass"].tolist() == [
        1.25,
        1.375,
        1.12,
    ]


@pytest.mark.parametrize("masses", [["1,25", "1.375", "1,41"], ["980", "1.250", "1.100"]])
def test_thousands_out_of_proportion(read_text, masses):
    with pytest.warns(MultieventWarning, match="line 3.*decimal="):
        read_text("ch;mass\n" + "".join(f"110;{mass}\n" for mass in masses))


@pytest.mark.parametrize("slip", ["1?", "(1)", "O", "about 1"])
def test_a_slip_among_the_codes(read_text, slip):
    text = f"ring,2001,2002,2003,mass\n{BODY}K5,1,{slip},0,20\n"
    with pytest.warns(MultieventWarning, match="line 6.*rare codes"):
        read_text(text)
    assert read_text(text, relabel={"2002": {slip: 1}}).history(4) == "110"


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("ring,dam1,dam2,estuary", ["0,0,1"] * 6 + ["1,0,0", "1,1,0"] * 4),
        ("ring,tagging,r1,r2", ["1,1,0", "1,0,1"] * 3),
    ],
)
def test_an_occasion_outside_the_numbered_series(read_text, header, cells):
    text = "\n".join([header, *(f"K{k},{row}" for k, row in enumerate(cells))])
    before, after = follow_advice(read_text, text, "looks like the (first|last) occasion")
    assert (before.n_occasions, read_text(text, history=[1, 2, 3]).n_occasions, after.n_occasions) == (
        2,
        3,
        2,
    )


def test_a_number_that_stands_for_a_gap(read_text):
    before, after = follow_advice(read_text, "ch,mass\n11,11.5\n10,-999\n01,12\n", "line 3.*-999")
    assert (before.covariates["mass"].min(), after.covariates["mass"].min()) == (-999, 11.5)
    assert read_text("ch,depth\n11,-800\n10,-999\n").covariates["depth"].min() == -999


def test_the_sum_of_two_animals(read_text):
    with pytest.warns(MultieventWarning, match=r"skip_lines=\[4\]"):
        read_text("ring,2001,2002,2003\nK1,1,0,1\nK2,0,1,1\nSumme,1,1,2\n")


def test_a_row_of_efforts(read_text):
    with pytest.warns(MultieventWarning, match=r"skip_lines=\[2\]"):
        read_text(
            "ring,2001,2002,2003\neffort,3,2,4\n"
            + "".join(f"K{k},{k % 2},{k % 3 % 2},{k // 10}\n" for k in range(20))
        )


@pytest.mark.parametrize("error", ["#WERT!", "#¡REF!", "Err:502", "#NV"])
def test_error_cells_of_other_languages(read_text, error):
    with pytest.raises(DataError, match="line 3.*spreadsheet's error"):
        read_text(f"ring;y1;y2\na;1;0\nb;1;{error}\n")


def test_a_line_break_in_a_cell(read_text):
    text = 'ring,y1,y2,site\na,1,0,"Long reach\nby the old mill"\n' + "".join(
        f"b{k},0,1,Short reach\n" for k in range(9)
    )
    data = read_text(text)
    assert (
        len(data) == 10 and data.covariates["site"][0] == "Long reach\nby the old mill" and data.lines[1] == 4
    )


def test_a_frame_is_checked_and_mended_as_a_file_is():
    frame = pd.DataFrame({"ring": ["a1", "A1", None, "b"], "year": [2001, 2002, 2002, 2001], "w": [1.5] * 4})
    with pytest.warns(MultieventWarning, match="record 1. and 'A1' .record 2"):
        me.Histories.from_frame(frame, skip={"ring": "NA"})
    data = me.Histories.from_frame(frame, skip_lines=[3], tidy_names=True)
    assert rows(data) == [("11", 1, 1.5), ("10", 1, 1.5)]


def test_notes_go_with_the_data_but_not_with_simulations(read_text, tmp_path):
    data = read_text("Dippers of the Alps\nch,freq,sex\n1100,9,F\n1101,4,F\n1001,0,F\n0101,6,F\n0100,7,F\n")
    for decision in ("title: line 1", "'ch' holds", "column 'freq'", "count of 0: line 5", "on occasion 3"):
        assert decision in str(data)
    fit = me.load_model("cjs").fit(data, starts=1)
    fit.save(tmp_path / "fit.mev")
    fit.report(tmp_path / "fit.html")
    assert me.load(tmp_path / "fit.mev").data.notes == data.notes
    assert "Set aside for a count of 0" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert not any("line" in text for text in fit.model.simulate(data, {"phi": 0.7, "p": 0.5}, seed=1).notes)


@pytest.mark.parametrize("seed", range(40))
def test_sound_tables_draw_no_warning(read_text, seed):
    rng = np.random.default_rng(seed)
    size, width, states = rng.choice([5, 12, 40, 300]), rng.integers(3, 9), rng.integers(1, 4)
    events = rng.integers(1, states + 1, (size, width)) * (rng.random((size, width)) < 0.5)
    events[np.arange(size), rng.integers(width, size=size)] = 1
    table = pd.DataFrame(events, columns=[f"{['y', '', 'occ_'][seed % 3]}{2001 + k}" for k in range(width)])
    numbers = rng.choice(5 * size, size, replace=False)
    table.insert(
        0, "ring", [["{}", "K{:05d}", "1231-{:05d}", "982000{:09d}"][seed % 4].format(k + 1) for k in numbers]
    )
    table["sex"] = rng.choice(["male", "female", "unknown"], size)
    table["mass"] = rng.normal(50, 5, size).round(seed % 2)
    table["hatched"] = rng.integers(1995, 2001, size)
    data = read_text(table.to_csv(index=False))
    assert histories(data) == ["".join(map(str, row)) for row in events]
    assert list(data.covariates) == ["sex", "mass", "hatched"]
