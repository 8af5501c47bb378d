"""Saves a fit or a posterior."""

import os
from typing import Any

import pandas as pd

import multievent
from multievent.data.histories import Histories
from multievent.errors import FitError, MultieventError, held_warnings, warn
from multievent.files import write_atomically
from multievent.fit import Fit
from multievent.saving import archive
from multievent.saving.basis import basis_fields
from multievent.saving.checks import loglik_at, values_at
from multievent.saving.expressions import Unsavable
from multievent.saving.formulas import objection
from multievent.saving.missing import FIGURES, QUASI
from multievent.saving.models import model_fields
from multievent.saving.studies import study_fields
from multievent.saving.values import Encoder

MOST_ROWS = {"fit": 10_000, "posterior": 1000}


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write the result, its model and its data to one file of plain data, which `me.load` opens."""
    kind, encode = "fit" if isinstance(result, Fit) else "posterior", Encoder()
    with held_warnings():  # remarks on the model and the data were made when they were fitted
        parts = {
            "tables": _tables(result, kind),
            "result": _fit(result) if kind == "fit" else _posterior(result),
            "basis": basis_fields(result._problem),
            "checks": _checks(result),
        }
    document: dict[str, Any] = {"kind": kind, "version": multievent.__version__}
    for name, part in {"model": model_fields(result.model), "data": _studies(result), **parts}.items():
        document[name] = _encoded(encode, name, part)
    document["expressions"] = encode.expressions.nodes
    write_atomically(path, archive.pack(document, encode.arrays))
    constraints, covariates = result._problem.constraints, result._problem.specifier.covariates
    for family, text in constraints.formulas.items():
        if reason := objection(family, text, covariates, family in constraints.first_reading):
            warn(
                f"me.load will not compile {family} {text}, since {reason}. It will need model= for more than tables."
            )


def _encoded(encode: Encoder, name: str, part: Any) -> Any:
    """A long fit is not lost for the sake of one odd value in its model or data."""
    n_arrays = len(encode.arrays)
    try:
        return encode(part)
    except Unsavable as error:
        if name not in ("model", "data"):
            raise FitError(
                f"The result cannot be saved: a label is {error}. Use text, numbers or dates as levels."
            ) from None
        del encode.arrays[n_arrays:]
        remedy = "unless it is given model=" if name == "model" else "so use text, numbers and dates in data"
        warn(f"The {name} cannot be saved, because of {error}. me.load will give only the tables, {remedy}.")
        return None


def _studies(result: Any) -> dict[str, Any]:
    studies = {}
    for source in result._problem.sources:
        given, prepared = result._problem.studies[source.name][1], source.roster.data
        changed = isinstance(given, Histories) and source.roster.observed and prepared is not given
        studies[source.name] = {
            "given": study_fields(given),
            "prepared": study_fields(prepared) if changed else None,
        }
    return studies


def _tables(result: Any, kind: str) -> dict[str, Any]:
    try:
        summary = str(result)
    except MultieventError as error:
        summary = f"{result.model.name}: there is no summary. {error}"
    return {
        **{name: getattr(result, name) for name in (*FIGURES[kind], *QUASI * (kind == "fit"))},
        "estimates": {name: _estimates(result, name, MOST_ROWS[kind]) for name in result.names},
        "summary": summary,
    }


def _estimates(result: Any, name: str, most: int) -> pd.DataFrame | None:
    ready_made = any(name in getattr(result, store, ()) for store in ("_tables", "_extra", "_saved"))
    try:
        return result.estimates(name) if ready_made or len(result._query(name)) <= most else None
    except MultieventError:
        return None


def _checks(result: Any) -> dict[str, Any]:
    problem = result._problem
    point = result._optimum.free if isinstance(result, Fit) else result._free_draws[0, 0]
    functions = [
        name for s in problem.sources for name, item in s.definition.derived.items() if item.is_function
    ]
    values = {name: values_at(problem, name, point) for name in functions}
    return {
        "point": point,
        "loglik": loglik_at(problem, point) - result._left_out,
        "derived": values | getattr(result, "_saved_values", {}),
    }


def _fit(fit: Fit) -> dict[str, Any]:
    kept = ("free", "loglik", "hessian", "held", "converged", "message")
    return {
        "nodes": fit._problem.n_nodes,
        "notes": list(fit._notes),
        "c_hat": fit.c_hat,
        "optima": [
            {**{name: getattr(x.optimum, name) for name in kept}, "starts": x.starts} for x in fit._as_fitted
        ],
        "tables": fit._tables,
    }


def _posterior(posterior: Any) -> dict[str, Any]:
    whole = getattr(posterior, "_distribution", None)
    return {
        "nodes": posterior._problem.n_nodes,
        "notes": list(posterior._notes),
        "draws": posterior._free_draws,
        "priors": posterior._prior.given,
        "statistics": posterior._statistics,
        "extra": posterior._extra,
        "distribution": None if whole is None else {"least": whole.least, "chances": whole.chances},
    }
