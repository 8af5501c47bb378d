"""Figures from R2ucare 1.0.2 under R 4.2.2, on the public data sets."""

import numpy as np
import pytest

from multievent.data.reading import read
from multievent.diagnostics.goodness import goodness_of_fit

GROUPS = {"dipper.inp": {"sex": ["male", "female"]}, "aa.inp": {"colony": ["poor", "good"]}}

# File, group, statistics and df of 3.SR, 3.Sm, 2.CT, 2.CL and their sum, its p, signed 3.SR and 2.CT.
SINGLE_STATE = [
    ("dipper.inp", "male", [6.778, 0, 4.284, 0, 11.062], [5, 2, 2, 0, 9], 0.271, [-1.53, -1.035]),
    ("dipper.inp", "female", [4.985, 2.041, 3.25, 0, 10.276], [5, 3, 4, 0, 12], 0.592, [1.428, -0.901]),
    ("dipper.inp", "all", [1.773, 2.873, 9.463, 0, 14.109], [5, 3, 4, 0, 12], 0.294, [-0.054, -1.538]),
    ("wolf.inp", "all", [65.414, 22.977, 64.451, 27.888, 180.73], [29, 25, 31, 30, 115], 0, [5.037, -5.641]),
    ("aa.inp", "poor", [2.966, 0, 1.872, 0, 4.838], [5, 1, 3, 0, 9], 0.848, [0.598, 0]),
    ("aa.inp", "good", [2.212, 2.975, 2.412, 1.872, 9.471], [6, 4, 5, 2, 17], 0.924, [-0.639, -0.921]),
    (
        "capsid.inp",
        "all",
        [15.863, 17.423, 12.219, 30.145, 75.65],
        [11, 26, 10, 29, 76],
        0.49,
        [1.246, -3.345],
    ),
]

# Statistics and df of every component, by occasion and then site.
GEESE = {
    "3G.SR": (
        [
            0.0039,
            0.0003,
            8.1298,
            11.3944,
            2.7077,
            33.4592,
            10.6085,
            0.3533,
            10.1678,
            11.0135,
            0.1292,
            29.7851,
        ],
        [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1],
    ),
    "3G.Sm": (
        [
            23.9134,
            24.81,
            11.2319,
            36.5215,
            21.3654,
            23.073,
            55.3389,
            17.172,
            45.0893,
            9.0615,
            5.9744,
            29.2178,
        ],
        [14, 16, 8, 14, 17, 10, 8, 11, 10, 3, 4, 4],
    ),
    "WBWA": (
        [
            19.5914,
            37.8677,
            4.4874,
            80.5903,
            98.7611,
            0.8071,
            27.7055,
            53.6936,
            25.2932,
            43.6547,
            50.9265,
            29.4764,
        ],
        [2, 2, 1, 1, 4, 1, 1, 2, 1, 1, 2, 2],
    ),
    "M.ITEC": ([14.2673, 30.8381, 23.1193], [9, 9, 9]),
    "M.LTEC": ([14.1034, 6.8677], [10, 9]),
}


@pytest.mark.parametrize(("file", "group", "statistics", "df", "p_value", "signed"), SINGLE_STATE)
def test_single_state_tests_match_r2ucare(reference_data, file, group, statistics, df, p_value, signed):
    data = read(reference_data / file, groups=GROUPS.get(file))
    result = goodness_of_fit(data, by=[] if group == "all" else None)
    table = result.groups.loc[group]
    parts = result.components[result.components["group"] == group]
    assert table["df"].tolist() == df
    # R2ucare rounds each component to three decimals before it sums them, or takes their roots.
    sizes = parts.groupby("test", sort=False).size()
    assert (abs(table["statistic"] - statistics) <= 0.0005 * np.array([*sizes, sizes.sum()])).all()
    assert table.at["overall", "p_value"] == pytest.approx(p_value, abs=0.001)
    for test, expected in zip(["3.SR", "2.CT"], signed, strict=True):
        roots = parts.loc[parts["test"] == test, "signed"]
        rounded = (np.sign(roots) * np.sqrt((roots**2).round(3))).round(3)
        assert rounded.sum() / np.sqrt(len(roots)) == pytest.approx(expected, abs=0.00051)
        assert table.at[test, "signed"] == pytest.approx(roots.sum() / np.sqrt(len(roots)))


def test_totals_are_summed_over_groups(reference_data):
    result = goodness_of_fit(read(reference_data / "dipper.inp", groups=GROUPS["dipper.inp"]))
    assert (result.by, result.df) == (("sex",), 9 + 12)
    assert result.statistic == pytest.approx(11.062 + 10.276, abs=0.002)
    assert result.c_hat == pytest.approx(result.statistic / 21)
    assert result.advice.empty


def test_multistate_tests_match_r2ucare(reference_data):
    result = goodness_of_fit(read(reference_data / "geese.inp"))
    for test, (statistics, df) in GEESE.items():
        parts = result.components[result.components["test"] == test]
        assert parts["df"].tolist() == df
        # R2ucare's mixture fits stop short of the maximum, and move in the second decimal with its seed.
        tolerance = 0.03 if test.startswith("M.") else 0.0001
        assert parts["statistic"].tolist() == pytest.approx(statistics, abs=tolerance)
    assert (result.df, result.statistic) == (197, pytest.approx(982.591, abs=0.06))
    assert result.advice["test"].tolist() == ["3G.SR", "3G.Sm", "WBWA", "M.ITEC"]
    assert result.tests["cautious_p_value"].isna().all()


def test_wolves_point_to_unequal_detection(reference_data):
    advice = goodness_of_fit(read(reference_data / "wolf.inp")).advice
    assert advice["test"].tolist() == ["3.SR", "2.CT", "3.SR and 2.CT"]
    assert "classes=2" in advice["model"].iloc[-1]
