from collections import Counter

import numpy as np
import pytest

from multievent.data.histories import Histories
from multievent.data.reading import read
from multievent.diagnostics.summaries import m_array, summarise
from multievent.errors import DataError
from tests.diagnostics.goodness_simulation import simulate


def test_the_dippers_m_array_is_the_published_one(reference_data):
    # Lebreton, Burnham, Clobert and Anderson 1992, both sexes.
    data = read(reference_data / "dipper.inp", groups={"sex": ["male", "female"]})
    table = m_array(data, by=[])
    assert table["released"].tolist() == [22, 60, 78, 80, 88, 98]
    assert np.diag(table[[2, 3, 4, 5, 6, 7]]).tolist() == [11, 24, 34, 45, 51, 52]
    assert table["never"].tolist() == [9, 35, 42, 32, 37, 46]
    assert m_array(data).groupby("release").sum().equals(table)


@pytest.mark.filterwarnings("error")
def test_a_multistate_m_array_equals_a_count_animal_by_animal():
    data = simulate(1, 300, 5, states=3)
    data = data.replace(lost=np.arange(300) % 7 == 0, counts=1.0 + np.arange(300) % 3)
    expected = Counter()
    for record in range(300):
        met = [(at, code) for at, code in enumerate(data.history(record), 1) if code != "0"]
        fates = met[1:] + [("never", "")] * (not data.lost[record])
        for release, fate in zip(met, fates, strict=False):
            expected[release, fate] += data.counts[record]
            expected[release, ("released", "")] += data.counts[record]
    table = m_array(data)
    assert table.shape == (12, 14)
    assert all(table.at[row, column] == expected[row, column] for row in table.index for column in table)
    assert table["released"].loc[2].sum() == summarise(data).at[2, "released"]


def test_tables_keep_named_occasions_and_fractional_counts():
    data = Histories(["110", "1.1"], counts=[1.5, 2], occasions=["May", "June", "July"])
    assert m_array(data).loc["May"].to_dict() == {"released": 3.5, "June": 1.5, "July": 2, "never": 0}
    assert summarise(data)["seen"].to_dict() == {"May": 3.5, "June": 1.5, "July": 2}


def test_a_robust_design_has_an_m_array_by_period_and_a_summary_by_visit():
    data = Histories(["110001", "010100", "000011"], periods=[2, 2, 2])
    assert m_array(data).to_numpy().tolist() == [[2, 1, 1, 0], [1, 0, 0, 1]]
    assert summarise(data).loc[(1, 2), ["seen", "new"]].tolist() == [2, 1]


def test_a_recovery_is_a_fate_and_never_a_release():
    data = Histories(["110000", "101001", "001000"], counts=[2, 3, 4], layout="ldld")
    table = m_array(data)
    assert table.index.tolist() == [(1, "1"), (2, "1"), (3, "1")]
    assert table.loc[(1, "1"), [(2, "1"), (2, "2")]].tolist() == [3, 2]
    assert table.loc[(2, "1"), [(4, "2"), ("never", "")]].tolist() == [3, 4]
    assert summarise(data).loc[2, ["seen", "removed", "released"]].tolist() == [9, 2, 7]


def test_the_summary_by_hand():
    data = Histories(["1021", "0110", "1.20", "0000"], counts=[2, -3, 1, 5])
    assert summarise(data).to_dict("list") == {
        "seen": [3, 3, 6, 2],
        "new": [3, 3, 0, 0],
        "seen_before": [0, 0, 6, 2],
        "removed": [0, 0, 3, 0],
        "released": [3, 3, 3, 2],
        "seen_again": [3, 3, 2, 0],
        "missed": [0, 2, 0, 0],
        "unsampled": [0, 1, 0, 0],
        "code 1": [3, 3, 3, 2],
        "code 2": [0, 0, 3, 0],
    }


def test_groups_lead_the_index_and_empty_ones_are_left_out():
    data = Histories(["110", "011", "101", "000"], [1, 2, 0, 1], {"sex": ["m", "f", "x", "u"]})
    assert summarise(data).groupby("group")["new"].sum().to_dict() == {"f": 2, "m": 1, "u": 0}
    assert m_array(data).loc["f"].to_numpy().tolist() == [[0, 0, 0, 0], [2, 0, 2, 0]]


@pytest.mark.parametrize("rows", [["1"], ["000"]])
def test_an_m_array_needs_a_release(rows):
    with pytest.raises(DataError, match="m-array needs"):
        m_array(Histories(rows))
