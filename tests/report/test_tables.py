import csv
import re

import numpy as np
import pandas as pd
import pytest

import multievent as me
from multievent.report.model import latex_text
from multievent.report.text import cells_of, table_text
from tests.report.cases import HOSTILE, cjs, data, hostile


def column(name, **table):
    header, rows, _ = cells_of(pd.DataFrame(table))
    return [row[header.index(name)] for row in rows]


@pytest.mark.parametrize(
    ("estimate", "se", "expected"),
    [
        ([0.5, 0.0005, 0.000156], [0.1, 0.0002, 0.00004], ["0.500000", "0.000500", "0.000156"]),
        ([0.56024, -0.00001], [0.025, 0.1], ["0.5602", "0.0000"]),
        ([1234.567, 12.0], [30.0, 2.0], ["1234.57", "12.00"]),
        ([0.5, 3e-9], [0.1, 1e-9], ["5.000e-01", "3.000e-09"]),
        ([np.nan, 0.5], [np.nan, np.nan], ["-", "0.5000"]),
    ],
)
def test_the_numbers_of_a_column_have_one_form(estimate, se, expected):
    assert column("estimate", estimate=estimate, se=se) == expected


def test_a_boundary_asks_for_no_more_digits_and_a_huge_limit_stays_short():
    table = {
        "estimate": [0.5, 1e-12],
        "se": [0.1, np.nan],
        "upper": [1e30, np.inf],
        "status": ["estimable", "boundary"],
    }
    assert column("estimate", **table) == ["0.5000", "0.0000"]
    assert column("upper", **table) == ["1.00e+30", "inf"]


def test_rows_that_are_left_out_are_counted():
    table = pd.DataFrame({"time": range(5), "estimate": 0.5})
    assert table_text(table, 2).splitlines()[-1] == "  ... and 3 more rows"
    assert len(table_text(table, 5).split("\n")) == 6


def test_csv_keeps_labels_as_text_and_numbers_whole(tmp_path):
    table = hostile().estimates("phi")
    me.to_csv(table, tmp_path / "phi.csv")
    with open(tmp_path / "phi.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["site"] for row in rows} == {"<b>&", "'=1+1", "$\\oops$", "_50%"}
    assert [float(row["estimate"]) for row in rows] == table["estimate"].tolist()


def test_a_named_index_is_written(tmp_path):
    me.to_csv(me.summarise(data(), by="sex"), tmp_path / "counts.csv")
    assert (tmp_path / "counts.csv").read_text().startswith("group,occasion,seen,")
    assert "release & released & 2 & 3" in me.to_latex(me.m_array(data(), by=[]))


def test_a_latex_table():
    table = pd.DataFrame(
        {"a_b": ["<b>&", "[=1+1]", "\\x{$}%"], "estimate": [0.25, -1.5, np.nan], "upper": [1, np.inf, 2e12]}
    )
    assert me.to_latex(table, decimals=2).splitlines() == [
        r"\begin{tabular}{lrr}",
        r"\hline",
        r"a\_b & estimate & upper \\",
        r"\hline",
        r"\textless{}b\textgreater{}\& & $0.25$ & $1.00 \times 10^{0}$ \\",
        r"{[}=1+1{]} & $-1.50$ & $\infty$ \\",
        r"\textbackslash{}x\{\$\}\% & -- & $2.00 \times 10^{12}$ \\",
        r"\hline",
        r"\end{tabular}",
    ]


def test_labels_stay_text_in_the_latex_of_a_model():
    assert latex_text("<b>&") == r"{{<}\text{b}{>}\&}"
    assert latex_text("=1+1") == r"\text{=1+1}"
    latex = cjs(HOSTILE[2:])._repr_latex_()
    assert "\\oops" not in latex and not re.search(r"(?<!\\)[$%]", latex[2:-2])
    assert not re.search(r"\\text\{[^}]*\\", latex)  # MathJax would print that backslash


def test_bad_requests(tmp_path):
    with pytest.raises(me.ValuesError, match="Expected a table"):
        me.to_csv(hostile(), tmp_path / "fit.csv")
    with pytest.raises(me.ValuesError, match="decimals=-1"):
        me.to_latex(pd.DataFrame({"a": [1.0]}), decimals=-1)
