import pytest

import multievent as me
from multievent_hair_snare.histories import identified

SAMPLES = """sample,occasion,animal
s1,1,F01
s2,1,F01
s3,1,failed
s4,2,M02
s5,2,Not genotyped
s6,4,F01
s7,4,not_genotyped
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "lab.csv").write_text(text)
        return me.read(tmp_path / "lab.csv", layout="hair_snare", **options)

    return read


def contents(data):
    return identified(data).tolist(), data.extras["collected"], data.extras["genotyped"]


def test_counts_and_totals_include_an_occasion_without_samples(read):
    data = read(SAMPLES)
    assert contents(data) == ([[2, 0, 0, 1], [0, 1, 0, 0]], [3, 2, 0, 2], [3, 1, 0, 1])
    assert (list(data.names), data.occasions) == (["F01", "M02"], (1, 2, 3, 4))


def test_occasions_as_spreadsheets_write_them(read):
    assert contents(read(SAMPLES.replace("s1,1", "s1,1.00E+00").replace("s4,2", "s4,2.0"))) == contents(
        read(SAMPLES)
    )


def test_a_column_of_statuses(read):
    data = read("Week;Bear ID;Status\n1;7;ok\n1;;FAILED\n2;NA;not sent\n2;7;\n")
    assert contents(data) == ([[1, 1]], [2, 2], [2, 1])


def test_the_laboratorys_own_words_and_columns(read):
    text = "round,who\nMay,A\nJune,Xbomb\nJune,\nJune,A\n"
    data = read(text, when="round", animal="who", failed="xbomb", not_genotyped="", occasions=["May", "June"])
    assert contents(data) == ([[1, 1]], [1, 3], [1, 2])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("failed", "", "Line 4 has nothing"),
        ("failed", "NA", "Line 4 has 'NA'"),
        ("failed", "unknown", "Line 4 has 'unknown'.*failed='unknown'"),
        ("failed", "?", "Line 4 has '\\?'"),
        ("failed", "faild", "Line 4 has 'faild'"),
        ("s2,1,F01", "s2,1,f01", "Line 3 has the animal 'f01', and another has 'F01'"),
        ("s2", "s1", "Line 3 repeats the sample 's1' of line 2"),
        ("s4,2", "s4,", "Line 5 has no occasion"),
        ("s4,2", "s4,June", "Line 5 has the occasion 'June'"),
        ("s4,2", "s4,2024", "from 1 to 2024"),
        ("occasion", "round", "No column can be the occasion. Name it with when="),
    ],
)
def test_nothing_is_guessed(read, old, new, message):
    with pytest.raises(me.DataError, match=f"lab.csv: .*{message}"):
        read(SAMPLES.replace(old, new))


def test_an_animal_on_a_failed_sample_is_refused(read):
    with pytest.raises(me.DataError, match="Line 3 has the animal 'A', but the status 'failed'"):
        read("occasion,animal,status\n1,A,ok\n2,A,failed\n")


def test_a_file_gives_the_likelihood_of_its_counts(read):
    values = {"abundance": 4, "p": 0.4, "c": 0.3, "rate": 1, "success": 0.7}
    by_hand = me.load_model("hair_snare", collected=[3, 2, 0, 2], genotyped=[3, 1, 0, 1])
    expected = by_hand.loglik(me.Histories(["2001", "0100"]), values)
    assert me.load_model("hair_snare").loglik(read(SAMPLES), values) == pytest.approx(expected)


def test_a_word_among_numbered_animals_is_questioned(read):
    with pytest.warns(me.MultieventWarning, match="'dud'"):
        read("occasion,animal\n1,dud\n" + "".join(f"2,B{number}\n" for number in range(5)))
