import json
from functools import cache

import numpy as np
import pytest
import sympy as sp

from tests.identifiability.cases import CASES, plain_name


@cache
def report_of(name):
    model, study = CASES[name].build()
    return model.identifiability(study)


def names_with(status, name):
    report, case = report_of(name), CASES[name]
    if case.coefficients is None:
        return set(map(plain_name, getattr(report, status)))
    table = report.coefficients
    return {
        case.coefficients[f"{row.parameter} {row.term}"] for row in table.itertuples() if row.status == status
    }


@pytest.mark.parametrize("name", CASES)
def test_count_rank_and_redundant_values(name):
    report, case = report_of(name), CASES[name]
    assert (report.n_parameters, report.rank) == (case.n_parameters, case.rank)
    assert names_with("redundant", name) == set(case.redundant.split())
    assert len(names_with("estimable", name)) == case.n_parameters - len(case.redundant.split())
    assert report.method == "modular arithmetic"
    assert report.label_swaps == ([case.swap] if case.swap else [])
    assert len(report.could_fix) == report.deficiency


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.redundant])
def test_the_report_says_whether_its_combinations_are_complete(name):
    assert report_of(name).combinations_complete == CASES[name].complete
    assert ("incomplete" in str(report_of(name))) != CASES[name].complete


@pytest.fixture(scope="module")
def references(reference_data):
    path = reference_data.parent / "reference" / "identifiability.json"
    if not path.is_file():
        pytest.skip("the symbolic results are not beside the reference data")
    return {case["id"]: case for case in json.loads(path.read_text())["cases"]}


def history_probabilities(model, point):
    """From the reference's own matrices, with none of the engine."""

    def matrix(name, width):
        cells = np.zeros((model["n_states"], width), complex)
        for place, text in model["matrices"][name].items():
            cells[tuple(map(int, place.split(",")))] = eval(text, {"__builtins__": {}}, point)
        return cells

    results = []
    for stratum in model["strata"]:
        masses = {"": np.eye(model["n_states"])[0]}
        for move, observe in stratum["steps"]:
            moves, events = matrix(move, model["n_states"]), matrix(observe, model["n_events"])
            masses = {
                h + str(k): mass @ moves * e for h, mass in masses.items() for k, e in enumerate(events.T)
            }
        chances = {history: mass.sum() for history, mass in masses.items()}
        if stratum["condition"] == "seen":
            never = chances.pop("0" * len(stratum["steps"]))
            chances = {history: chance / (1 - never) for history, chance in chances.items()}
        for wanted in model.get("histories", {}).get(stratum["name"], ()):
            results.append(sum(x for h, x in chances.items() if h.startswith(wanted.rstrip("."))))
        results += [] if "histories" in model else chances.values()
    return np.array(results)


def rank(*blocks):
    rows = np.vstack(blocks)
    rows = rows[np.abs(rows).max(axis=1) > 1e-14]
    return np.linalg.matrix_rank(rows / np.linalg.norm(rows, axis=1, keepdims=True), tol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_combinations_span_what_the_reference_does(name, references):
    reference, report, case = references[name], report_of(name), CASES[name]
    assert (report.n_parameters, report.rank) == (reference["n_parameters"], reference["rank"])
    assert {n.replace("b_", "b") for n in names_with("estimable", name)} == set(reference["estimable"])
    if not report.deficiency:
        return
    symbols = {text: sp.Symbol(text) for text in reference["model"]["parameters"]}
    point = np.random.default_rng(1).uniform(0.1, 0.3, len(symbols))

    def jacobian(function):
        steps = point + 1e-30j * np.eye(len(point))
        return np.array([np.imag(function(step)) * 1e30 for step in steps]).T.reshape(-1, len(point))

    def gradients(expressions):
        return jacobian(sp.lambdify([list(symbols.values())], list(expressions)))

    rename = case.values or (lambda text: sp.Symbol(plain_name(text)))
    ours = [*report.combinations, *map(sp.Symbol, report.estimable)]
    ours = gradients(one.xreplace({s: rename(s.name) for s in one.free_symbols}) for one in ours)
    theirs = gradients(
        sp.sympify(text, symbols) for text in reference["combinations"] + reference["estimable"]
    )
    truth = jacobian(
        lambda step: history_probabilities(reference["model"], dict(zip(symbols, step, strict=True)))
    )
    assert rank(truth) == rank(truth, ours) == report.rank
    assert (rank(ours) == report.rank) == report.combinations_complete
    assert rank(ours, theirs) == rank(ours)
