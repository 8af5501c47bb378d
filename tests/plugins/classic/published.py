"""Compares a fit with the estimates in fits.json, which lies beside the reference data."""

import json
import re
from functools import cache

import pytest

_SITES = {"A": "1", "B": "2", "C": "3"}
_FAMILIES = {"Phi": "phi", "pent": "entry"}


@cache
def _records(path):
    return {record["id"]: record for record in json.loads(path.read_text(encoding="utf-8"))["records"]}


def record(reference_data, name):
    path = reference_data.parent / "reference" / "fits.json"
    if not path.is_file():
        pytest.skip("-2 log L agrees, but the estimates to compare are absent: reference/fits.json")
    return _records(path)[name]


def assert_close(row, expected):
    assert row["estimate"] == pytest.approx(expected["estimate"], abs=1e-3), expected["name"]
    if expected.get("se") is not None:
        assert row["se"] == pytest.approx(expected["se"], rel=0.02), expected["name"]


def assert_estimates(fit, published, renamed=None):
    """`renamed` gives the family and the place for a name that is not of the form Phi[g=good,time=1]."""
    unflagged = [expected for expected in published["estimates"] if "flag" not in expected]
    assert unflagged
    for expected in unflagged:
        family, where = (renamed or {}).get(expected["name"]) or _place(expected["name"])
        table = fit.predict(family, **where) if where else fit.estimates(family)
        assert len(table) == 1, (expected["name"], table)
        assert_close(table.iloc[0], expected)


def assert_coefficients(fit, expected_by_term):
    table = fit.coefficients.set_index(["parameter", "term"])
    for term, expected in expected_by_term.items():
        assert_close(table.loc[term], expected)


def _place(name):
    if numbered := re.fullmatch(r"p(\d+)", name):
        return "p", {"time": int(numbered[1])}
    family, _, inside = name.removesuffix("]").partition("[")
    family, where = _FAMILIES.get(family, family), {}
    for part in filter(None, inside.split(",")):
        variable, _, level = part.partition("=")
        if level:
            where[variable] = int(level) if level.isdigit() else level
        elif part in _SITES or part[0] == part[-1]:
            family, where["state"] = family.replace("psi", "fidelity"), _SITES[part[0]]
        else:
            where |= {"origin": _SITES[part[0]], "destination": _SITES[part[-1]]}
    if "young" in where:
        where["Age"] = 1 - where.pop("young")
    if "td" in where:
        where["previous"] = ["missed", "seen"][where.pop("td")]
    if family == "entry" and "time" in where:
        where["time"] -= 1  # marked names an interval by its end
    return family, where
