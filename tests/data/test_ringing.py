"""Tables with a row for each encounter: seasons, years, repeats, and columns told by their content."""

import datetime

import numpy as np
import pandas as pd
import pytest

import multievent as me
from multievent.errors import DataError, LimitError, MultieventWarning
from tests.data.support import animals

pytestmark = pytest.mark.filterwarnings("error::multievent.errors.MultieventWarning")


def by_name(data):
    return {name: data.history(record) for record, name in enumerate(data.names)}


def notes(data):
    return " ".join(data.notes)


WINTERS = (
    "ring,date\nA1,2010-12-30\nA1,2011-01-02\nB2,2011-02-10\nB2,2011-11-05\nC3,2012-12-01\nA1,2013-01-20\n"
)


def test_a_season_runs_over_new_year(read_text):
    data = read_text(WINTERS, season_start="07-01")
    assert by_name(data) == {"A1": "101", "B2": "110", "C3": "001"}
    assert data.occasions == (2010, 2011, 2012)
    assert "years from 1 July" in notes(data) and "1 of 6 rows repeat" in notes(data)
    named = read_text(WINTERS, season_start="07-01", occasions=["2010/11", "2011/12", "2012/13", "2013/14"])
    assert by_name(named)["A1"] == "1010" and named.occasions[0] == "2010/11"
    assert "Nobody was seen on occasion 2013/14" in str(named)


def test_calendar_years_that_cut_a_season_are_questioned(read_text):
    with pytest.warns(MultieventWarning, match="5 November to 10 February.*season_start='11-01'"):
        cut = read_text(WINTERS, occasions=range(2010, 2014))
    assert by_name(read_text(WINTERS, season_start="01-01")) == by_name(cut)


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"season_start": "04-01", "season_end": "06-30"}, ["04-01", "06-30"]),
        ({"season_end": "02-29"}, ["01-01", "02-29"]),
        ({"season_start": "12-31", "season_end": "03-31"}, ["01-01", "02-29", "03-31", "12-31"]),
        ({"season_start": "07-01", "season_end": "07-01"}, ["07-01"]),
    ],
)
def test_both_ends_of_a_season_are_inside_it(read_text, options, kept):
    days = ["01-01", "02-29", "03-31", "04-01", "06-30", "07-01", "12-30", "12-31"]
    data = read_text("id,date\n" + "".join(f"d{day},2020-{day}\n" for day in days), **options)
    assert [name[1:] for name in data.names] == kept
    assert f"{len(days) - len(kept)} of 8 rows are set aside" in notes(data)
    assert data.lines.tolist() == [days.index(day) + 2 for day in kept]


@pytest.mark.parametrize(
    ("column", "cells", "options", "occasions"),
    [
        ("season", ["1999/00", "2000/01", "2001/02"], {}, ("1999/00", "2000/01", "2001/02")),
        ("hiver", ["1999-2000", "2000-2001", "2001-2002"], {}, ("1999-2000", "2000-2001", "2001-2002")),
        ("winter", ["98/99", "99/00", "00/01"], {}, ("98/99", "99/00", "00/01")),
        ("season", ["2001/02", "2002/03", "2003/04"], {"occasions": [2001, 2002, 2003]}, (2001, 2002, 2003)),
        ("year", ["99", "00", "01"], {}, (1999, 2000, 2001)),
        ("yr", ["99", "0", "1"], {}, (1999, 2000, 2001)),
        ("year", ["99", "00", "01"], {"occasions": [99, 0, 1]}, (99, 0, 1)),
        ("year", ["85", "86", "87"], {}, (85, 86, 87)),
        ("year", ["85", "86", "87"], {"occasions": [1985, 1986, 1987]}, (1985, 1986, 1987)),
        ("year", ["25", "26", "27"], {"century": 1900}, (1925, 1926, 1927)),
        ("yr", ["2001", "2002", "2003"], {}, (2001, 2002, 2003)),
        ("sortie", ["1", "2", "3"], {}, (1, 2, 3)),
        ("date", ["13/05/67", "13/05/68", "13/05/69"], {"season_start": "01-01"}, (1967, 1968, 1969)),
        ("Datum", ["13-May-67", "13 May 68", "May 13, 1969"], {"season_start": "01-01"}, (1967, 1968, 1969)),
        ("date", ["13/05/21", "13/05/22", "13/05/23"], {"occasions": [1921, 1922, 1923]}, (1921, 1922, 1923)),
        (
            "date",
            ["3. Mai 2001", "1er août 2002", "9 de enero de 2003"],
            {"season_start": "01-01"},
            (2001, 2002, 2003),
        ),
        (
            "date",
            ["21-05-14", "22-05-01", "23-05-30"],
            {"yearfirst": True, "season_start": "01-01"},
            (2021, 2022, 2023),
        ),
        ("date", ["15062015", "1062016", "20062017"], {"season_start": "01-01"}, (2015, 2016, 2017)),
        ("when", ["37256.99", "37257.01", "37622"], {"season_start": "01-01"}, (2001, 2002, 2003)),
        ("jour", ["37014,25", "37015,5", "37016,75"], {}, ("2001-05-03", "2001-05-04", "2001-05-05")),
    ],
)
def test_spellings_of_time(read_text, column, cells, options, occasions):
    first, second, third = cells
    data = read_text(f"ring;{column}\nb;{third}\na;{second}\nb;{first}\na;{third}\n", **options)
    assert by_name(data) == {"b": "101", "a": "011"} and data.occasions == occasions


def test_a_long_table_without_a_header(read_text):
    assert by_name(read_text("K1,2001\nK1,2002\nK2,2002\n", animal=0, layout="long")) == {
        "K1": "11",
        "K2": "01",
    }


def test_a_date_in_three_columns(read_text):
    text = "ring,year,month,day\na,1999,12,30\na,2000,1,2\nb,00,Feb,3\nb,00,11,05\n"
    data = read_text(text, when=["year", "month", "day"], season_start="07-01")
    assert by_name(data) == {"a": "10", "b": "11"}
    assert animals(read_text(text, when=["day", "month", "year"], season_start="07-01")) == animals(data)


@pytest.mark.parametrize(
    ("days", "message"),
    [
        (["21-05-14", "22-05-15", "22-06-13"], "yearfirst=True"),
        (["2002-01-11", "15/11/2002", "2002-02-11"], "line 3.*swapped day and month"),
    ],
)
def test_dates_that_may_be_in_another_order(read_text, days, message):
    with pytest.warns(MultieventWarning, match=message):
        read_text("ring,date\n" + "".join(f"a,{day}\n" for day in days), season_start="01-01")


def test_repeats_go_by_a_column_of_clock_times(read_text):
    text = "ring,date,time,w\na,2001-05-01,14:00,2.5\na,2001-05-01,9:00,1.5\nb,2002-05-01,10:00,4.5\n"
    assert read_text(text, season_start="01-01", repeats="first").covariates["w"].tolist() == [1.5, 4.5]


@pytest.mark.parametrize("clock", ["----", "715", "07:15"])
def test_a_time_of_day_and_a_mass_raise_no_question(read_text, clock):
    text = f"ring,date,time,mass\na,2001-05-01,{clock},18\na,2001-05-02,{clock},19\n"
    assert read_text(text).occasions == ("2001-05-01", "2001-05-02")


def test_a_column_that_differs_within_an_occasion_stops_no_reading(read_text):
    text = "ring,year,{}\na,2001,1\na,2001,2\na,2002,1\nb,2002,4\n"
    with pytest.warns(MultieventWarning, match="event='Netz'"):
        unknown = read_text(text.format("Netz"))
    for data in (unknown, read_text(text.format("observer")), read_text(text.format("Fett"), repeats="mean")):
        assert by_name(data) == {"a": "11", "b": "01"}


def test_two_columns_that_could_be_the_event(read_text):
    with pytest.warns(MultieventWarning, match="'status' could be it too"):
        read_text("ring,year,code,status\na,2001,N,B\na,2002,R,NB\nb,2001,N,NB\nb,2002,R,B\n")


REPEATS = """ring,date,state,mass,observer,sex
a,2001-06-03 17:00,B,12,Kim,F
a,2001-06-03 08:00,A,11,Lee,F
a,2001-05-03,C,7,Kim,
a,2002-05-03,A,20,Kim,F
b,2002-05-03,0,NA,Lee,M
b,2002-05-09,B,30,Lee,M
"""


@pytest.mark.parametrize(
    ("repeats", "history", "mass"),
    [("first", "CA", 7), ("last", "BA", 12), ({"event": "last", "mass": "mean"}, "BA", 10)],
)
def test_repeats_go_by_the_date_and_the_time_of_day(read_text, repeats, history, mass):
    data = read_text(REPEATS, season_start="01-01", repeats=repeats)
    assert by_name(data) == {"a": history, "b": "0B"}
    np.testing.assert_array_equal(data.by_occasion("mass"), [[mass, 20], [np.nan, 30]])
    assert data.covariates["sex"].tolist() == ["F", "M"]


def test_repeats_by_year_go_by_the_dates_beside_it(read_text):
    text = "ring,year,date,w\na,2001,2001-06-01,2.5\na,2001,2001-05-01,1.5\nb,2002,2002-05-01,4.5\n"
    assert read_text(text, when="year", repeats="first").covariates["w"].tolist() == [1.5, 4.5]
    assert read_text(text, when="year", repeats="first", drop="date").covariates["w"].tolist() == [2.5, 4.5]


def test_a_clash_is_an_error_only_for_a_model_that_reads_it(read_text, tmp_path):
    data = read_text(REPEATS, season_start="01-01", repeats={"state": "first"}, drop=["observer"])
    assert "observer" not in data.varying_covariates and "No model can use 'mass'" in notes(data)
    data = data.replace(events=np.minimum(data.events, 1), codes=("0", "1"))
    cjs, values = me.load_model("cjs"), {"phi": 0.5, "p": 0.5}
    assert cjs.loglik(data, values) == pytest.approx(np.log(0.25))
    with pytest.raises(DataError, match="two values of 'mass' on occasion 2001 .line 2 and line 3.*repeats="):
        cjs.constrain(phi="~ mass").fit(data)
    mended = data.with_covariates(mass=[1.0, 2.0])
    assert not mended.unsettled and "mass" in data.take([0]).unsettled


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (REPEATS, {"season_start": "01-01"}, "two values of 'state'.*repeats="),
        (REPEATS, {"season_start": "01-01", "repeats": "mean"}, "two values of 'state'"),
        (REPEATS, {"repeats": {"state": "last", "observer": "mean"}}, "no mean"),
        (REPEATS, {"repeats": {"mas": "mean"}}, "Did you mean 'mass'"),
        (REPEATS, {"repeats": "max"}, "'first', 'last' or 'mean'"),
        (REPEATS, {"drop": ["observor"]}, "Did you mean 'observer'"),
        (WINTERS, {"season_start": "31-10"}, "a month, then a day"),
        (WINTERS, {"season_start": "05-01", "season_end": "06-01"}, "No date lies between"),
        (WINTERS, {"season_start": "07-01", "occasions": [2011, 2012]}, "line 2.*begins in 2010"),
        (WINTERS, {"occasions": ["2010/11", "2011/12", "2012/13"]}, "season_start="),
        ("ring,year\na,2001\na,2002", {"season_start": "07-01"}, "pool dates"),
        ("ring,2001,2002\na,1,0", {"season_start": "07-01"}, "seems to be a whole history"),
        ("110 1;", {"drop": ["x"]}, "drop= does not apply"),
        ("ring,year\na,2001\n,2002\nNA,2002", {}, r"lines 3 and 4.*skip={'ring': 'NA'}"),
        ("ring,year\na,2001\nb,?\nc,\na,2002", {}, r"lines 3 and 4.*skip={'year': \['\?', 'NA'\]}"),
        ("ring,year\na,2001\nb,\na,2002", {}, r"line 3.*skip={'year': 'NA'}"),
        ("ring,year\na,2001\nb,2002\nb,2003\na,2030", {}, "2003 and 2030 .see line 5"),
        ("bague;date;etat\nK1;13/05/2001;A\nK1;03/05/2002;B\nK2;03/05/2002;A", {}, "animal= and when="),
        ("ring,year,visit\na,2001,1\na,2001,2\na,2002,1", {"when": "visit"}, "numbered anew each year"),
        ("ring,a,b,c\nx,5,1,2001\nx,5,8,2002", {"when": ["a", "b", "c"]}, "the year first"),
        ("id,yr\na,2001\nb,2002\nc,2003", {}, "animal= and when="),
        ("1001,2001\n1002,2002\n1001,2002", {}, "when=1"),
        ("ring,month,yr\na,9,2001\na,5,2002\nb,9,2001\nb,6,2002", {}, "'month' and 'yr' .* when="),
        ("ring,date,p1,p2\na,2001-05-01,0,1\na,2002-05-01,1,1", {}, "layout='long'"),
    ],
)
def test_questions(read_text, text, options, message):
    with pytest.raises(DataError, match=f"(?s){message}"):
        read_text(text, **options)


def test_rows_without_a_name_or_a_date_are_set_aside_and_counted(read_text):
    data = read_text("ring,year\na,2001\n,2002\nb,NA\na,2002\nb,2002", skip={"ring": "NA", "year": "NA"})
    assert by_name(data) == {"a": "11", "b": "01"} and data.locate(1) == "line 6"
    assert "column 'ring': line 3" in notes(data) and "column 'year': line 4" in notes(data)


def test_daily_occasions_of_decades_are_refused_with_the_remedy(read_text):
    start = datetime.date(1990, 1, 1)
    rows = (f"a{k},{start + datetime.timedelta(k % 9000)}\n" for k in range(12_000))
    with pytest.raises(LimitError, match="season_start="):
        read_text("id,date\na0,1991-01-01\n" + "".join(rows))


def field_book(seed):
    """A simulated ringing table, and the histories that were drawn before it was written."""
    rng = np.random.default_rng(seed)
    seen = rng.random((60, 6)) < 0.4
    seen[np.arange(60), np.arange(60) % 6] = True
    rings = [f"{rng.choice(['AX', 'BT'])}{number}" for number in rng.choice(90_000, 60, False) + 10_000]
    sex = rng.choice(["female", "male"], 60)
    rows = [
        {
            "ring": rings[animal],
            "day": datetime.date(1997 + year, 10, 1) + datetime.timedelta(int(rng.integers(170))),
            "sex": sex[animal],
            "mass": round(rng.normal(20, 2), 1),
            "wing": rng.integers(60, 80),
            "clock": f"{rng.integers(5, 20):02d}:{rng.integers(60):02d}",
            "fat": rng.integers(3),
        }
        for animal, year in zip(*np.nonzero(seen), strict=True)
        for _ in range(rng.integers(1, 4))
    ]
    truth = {ring: "".join(map(str, row.astype(int))) for ring, row in zip(rings, seen, strict=True)}
    return pd.DataFrame(rows).sample(frac=1, random_state=seed), truth


@pytest.mark.parametrize("seed", range(12))
def test_field_books_in_any_language_give_the_histories_that_were_drawn(read_text, seed):
    book, truth = field_book(seed)
    form = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%d-%b-%y"][seed % 4]
    book["day"] = [day.strftime(form) for day in book["day"]]
    names = [
        ["ring", "date", "sex", "mass", "wing", "time", "fat"],
        ["Ringnr", "Fang", "G", "m", "F", "Uhr", "Fett"],
    ]
    book.columns = names[seed % 3 > 0]
    book = book.iloc[:, np.random.default_rng(seed).permutation(7)]
    text = book.to_csv(index=False, sep=";\t,"[seed % 3], decimal=",.."[seed % 3])
    options = {"season_start": "08-15", "event": False}
    try:
        data = read_text(text, **options)
    except DataError as error:  # wing lengths could be the names of fewer birds
        assert seed % 3 > 0 and "animal=" in str(error)
        data = read_text(text, animal="Ringnr", **options)
    assert by_name(data) == truth and data.occasions == tuple(range(1997, 2003))
    frame = me.Histories.from_frame(book, animal=names[seed % 3 > 0][0], **options)
    assert animals(frame) == animals(data)


@pytest.mark.parametrize("misleading", ["id", "name"])
def test_a_usual_name_does_not_outweigh_the_cells(read_text, misleading):
    book, _ = field_book(1)
    book = book[["ring", "day"]].set_axis(["bague", "date"], axis="columns")
    book[misleading] = range(len(book)) if misleading == "id" else "Parus major"
    with pytest.raises(DataError, match=f"'{misleading}' and 'bague' could each be the animal"):
        read_text(book.to_csv(index=False), season_start="08-01", event=False)


def test_a_code_for_new_and_retrapped_birds_is_questioned(read_text):
    book, _ = field_book(2)
    book = book.assign(year=[day.year - (day.month < 8) for day in book["day"]])[["ring", "year"]]
    book = book.drop_duplicates().sort_values("year")
    book["code"] = np.where(book["ring"].duplicated(), "R", "N")
    with pytest.warns(MultieventWarning, match="first captures from recaptures.*event=False"):
        read_text(book.to_csv(index=False))


VISITS = "site,det991,det992,det001,det002,day002,day001,day991,day992\nx,1,0,NA,1,44,NA,11,22\ny,0,0,1,0,48,37,15,26\n"


@pytest.mark.parametrize("options", [{}, {"history": "det"}, {"periods": [2, 2]}])
def test_covariates_of_visits_follow_the_detections(read_text, tmp_path, options):
    data = read_text(VISITS, missing=".", **options)
    assert [data.history(0), data.history(1)] == ["10.1", "0010"]
    assert data.occasions[0] == (1999 if "periods" in options else "1999.1")
    data.write(tmp_path / "again.csv")
    for same in (data, me.read(tmp_path / "again.csv"), data.take([0, 1])):
        np.testing.assert_array_equal(same.by_occasion("day"), [[11, 22, np.nan, 44], [15, 26, 37, 48]])


def test_a_model_reads_the_covariate_of_each_visit(read_text, tmp_path):
    data = read_text(VISITS, missing=".")
    model = me.load_model("cjs").constrain(p="~ day").fix("phi", 1)
    p = {day: 1 / (1 + np.exp(1 - 0.05 * day)) for day in (22, 44, 48)}
    loglik = model.loglik(data, {"p": lambda day: 1 / (1 + np.exp(1 - 0.05 * day))})
    assert loglik == pytest.approx(np.log((1 - p[22]) * p[44] * (1 - p[48])))


@pytest.mark.parametrize(
    ("header", "occasions"),
    [("y00,y01,y99", (1999, 2000, 2001)), ("2000/01,2001/02,1999/00", ("1999/00", "2000/01", "2001/02"))],
)
def test_a_header_of_years_is_put_in_order(read_text, header, occasions):
    data = read_text(f"ring,{header}\na,0,0,1\nb,1,0,0\n")
    assert by_name(data) == {"a": "100", "b": "010"} and data.occasions == occasions
