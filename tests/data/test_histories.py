import pickle

import numpy as np
import pandas as pd
import pytest

from multievent.data.histories import Histories
from multievent.errors import DataError, LimitError
from tests.data.support import animals, rows

TABLE = [[0, 1, 2], [1, 0, 0]]


@pytest.mark.parametrize(
    "given",
    [
        ["012", "100"],
        ["0,1,2", "1, 0, 0"],
        ["0 1 2", "1 0 0"],
        [["0", "1", "2"], ("1", "0", "0")],
        TABLE,
        np.array(TABLE),
        np.array(TABLE, float),
        np.array(["012", "100"]),
        pd.Series(["012", "100"], index=[7, 3]),
        pd.DataFrame(TABLE),
        pd.DataFrame(TABLE, columns=["t1", "t2", "t3"]),
        pd.DataFrame(TABLE, columns=[1, 2, 3]),
        pd.DataFrame({"ch": ["012", "100"]}),
    ],
)
def test_every_form_gives_the_same_events(given):
    data = Histories(given)
    assert data.codes == ("0", "1", "2")
    assert data.events.tolist() == TABLE
    assert data.events.dtype == np.int16 and data.events.flags.c_contiguous
    assert data.occasions == (1, 2, 3)


def test_long_codes_and_unsampled_occasions():
    data = Histories(["++,.,0", "0,--,++"])
    assert data.codes == ("0", "++", "--")
    assert data.events.tolist() == [[1, -1, 0], [0, 2, 1]]


def test_a_loss_is_counted_but_never_pooled_with_a_release():
    data = Histories(["11", "11", "11", "10"], [3, -2, 4, -0.0])
    assert len(data) == 9
    assert rows(data.collapse()) == [("11", 7), ("11", -2), ("10", 0)]


def test_collapse_keeps_covariates_apart():
    covariates = {"sex": ["F", "M", "F", "F", "F"], "x": [np.nan] * 5, "w": [[1, 2]] * 4 + [[1, 3]]}
    data = Histories(["11"] * 5, covariates=covariates)
    assert data.collapse().counts.tolist() == [3, 1, 1]
    assert animals(data.collapse()) == animals(data)


def test_collapse_tells_long_histories_apart():
    events = np.random.default_rng(1).integers(0, 2, (3, 200)).repeat(2, axis=0)
    events[1, 0] ^= 1
    assert Histories(events).collapse().counts.tolist() == [1, 1, 2, 2]


def test_fingerprint_ignores_order_pooling_and_spelling():
    data = Histories(["120", "120", "011"], [1, 2, -1], {"sex": ["F", "M", "F"]})
    assert Histories(["0BB", "BA0", "CCC"], [-1, 3, 0]).fingerprint() == data.fingerprint()
    others = [
        Histories(["120", "011"], [3, 1]),
        Histories(["120", "011"], [2, -1]),
        Histories(["120", "022"], [3, -1]),
        Histories(["12.", "011"], [3, -1]),
        Histories(["120", "011"], [3, -1], intervals=[1, 2]),
        Histories(["120", "011"], [3, -1], periods=[2, 1]),
    ]
    assert len({each.fingerprint() for each in [data, *others]}) == 7


def test_covariates_by_occasion():
    data = Histories(
        ["110", "011"],
        covariates={"w": [[1, 2], [3, 4]], "a1": [5, 6], "a3": [7, 8], "b2002": [9, 10]},
        occasions=[2001, 2002, 2003],
    )
    nan = np.nan
    np.testing.assert_array_equal(data.by_occasion("w"), [[1, 2, nan], [3, 4, nan]])
    np.testing.assert_array_equal(data.by_occasion("a"), [[5, nan, 7], [6, nan, 8]])
    np.testing.assert_array_equal(data.by_occasion("b"), [[nan, 9, nan], [nan, 10, nan]])
    assert data.by_occasion("c") is None


def test_take_and_with_covariates_leave_the_original_alone():
    data = Histories(["10", "11", "01"], covariates={"x": [1, 2, 3]}, names=["a", "b", "c"])
    more = data.take([2, 0]).with_covariates(x=[0.5, 1.5], y="k", occasion_covariates={"rain": [3, 4]})
    assert rows(more) == [("01", 1, 0.5, "k"), ("10", 1, 1.5, "k")]
    assert more.schedule.occasion_covariates["rain"].tolist() == [3, 4]
    assert more.describe(0) == "animal c (record 1, history 01)"
    assert rows(data.take(data.covariates.x > 1)) == [("11", 1, 2), ("01", 1, 3)]
    assert not data.schedule.occasion_covariates


def test_histories_cannot_be_changed_but_can_be_sent_to_a_worker():
    data = Histories(["10"], covariates={"x": [1]}).replace(extras={"total": [3]})
    with pytest.raises(AttributeError):
        data.counts = np.ones(1)
    with pytest.raises(ValueError, match="read-only"):
        data.events[0, 0] = 0
    table = data.covariates
    table["y"] = 2
    copy = pickle.loads(pickle.dumps(data))
    assert rows(copy) == [("10", 1, 1)] and copy.extras == {"total": [3]}


@pytest.mark.parametrize("data", [Histories(np.zeros((0, 5))), Histories([], occasions=range(5))])
def test_no_animals(data):
    assert (len(data), data.collapse().n_records, data.n_occasions) == (0, 0, 5)
    assert "0 animals" in repr(data)


def test_a_frame_may_hold_counts_and_covariates():
    frame = pd.DataFrame({"2001": [1, 0], "2002": [1, 1], "sex": ["F", "M"], "n": [4, -2]})
    expected = [("11", 4, "F"), ("01", -2, "M")]
    assert rows(Histories(frame, "n")) == expected
    assert rows(Histories(frame.iloc[:, :2], frame.n, frame[["sex"]])) == expected
    assert Histories(frame.rename(columns={"n": "freq"})).occasions == (2001, 2002)


@pytest.mark.parametrize(
    ("pairs", "events"),
    [
        (["100011", "110000", "001001", "000010"], ["1012", "1200", "0102", "0010"]),
        (["A0B1", "00A0"], ["AB2", "0A0"]),
        (["1021", "2000"], ["12D", "200"]),
        (["1..010", "..1000"], ["1.10", ".100"]),
    ],
)
def test_live_dead_pairs(pairs, events):
    data = Histories(pairs, layout="ldld", occasions=range(2001, 2001 + len(pairs[0]) // 2))
    assert [row[0] for row in rows(data)] == events
    assert data.schedule.ldld and data.occasions[-1] == 2000 + len(events[0])


@pytest.mark.parametrize(
    ("histories", "options", "message"),
    [
        (["0110", "011", "1100"], {}, "record 2 .* 3 occasions"),
        ([110, 11], {}, "0011 becomes 11"),
        (pd.DataFrame({"ch": [110, 101]}), {}, "0011 becomes 11"),
        (np.array([[1, np.nan]]), {}, "record 1, occasion 2 is empty"),
        (["11"], {"counts": [1, 2]}, "1 histories but 2 counts"),
        (["11"], {"counts": [np.nan]}, "record 1"),
        (["11"], {"covariates": {"x": [1, 2]}}, "'x' has 2 values"),
        (["11"], {"covariates": {"x": [[1, 2, 3]]}}, "'x' has 3 columns"),
        (["11"], {"covariates": {"x": [1]}, "occasion_covariates": {"x": [1, 2]}}, "Rename"),
        (["11"], {"layout": "ldl"}, "Did you mean 'ldld'"),
        (["101"], {"layout": "ldld"}, "odd"),
        (["1110"], {"layout": "ldld"}, "pair 2 comes after"),
        (["0100"], {"layout": "ldld"}, "before any release"),
        (["1100", "1002"], {"layout": "ldld"}, "more than one way"),
        (["10.010"], {"layout": "ldld"}, "fix the detection"),
        ([], {}, "occasions="),
    ],
)
def test_faults_are_named(histories, options, message):
    with pytest.raises(DataError, match=message):
        Histories(histories, **options)


@pytest.mark.parametrize("arguments", [(["1" * 10_001],), (["11"], [10_000_001])])
def test_limits(arguments):
    with pytest.raises(LimitError):
        Histories(*arguments)
