"""Opens a saved result, and rebuilds as much of it as can be shown to be the same."""

import os
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from multievent.compiler.problem import Problem
from multievent.custom import CustomModel
from multievent.custom_results import CustomFit, CustomPosterior
from multievent.errors import (
    DataError,
    FormulaError,
    ModelError,
    MultieventError,
    held_warnings,
    warn,
)
from multievent.fit import Fit
from multievent.fittable import Fittable
from multievent.inference.bayes.prior import LogPrior
from multievent.inference.custom.whole import Distribution
from multievent.inference.maximum import Maximum
from multievent.inference.optimise import Optimum
from multievent.inference.search import Found
from multievent.model import load_model
from multievent.posterior import Posterior
from multievent.report.summary import constant_note
from multievent.saving import missing, terms, uncorrected
from multievent.saving.archive import Archive, require
from multievent.saving.basis import Conversion
from multievent.saving.checks import constant_left_out, same_values, values_at
from multievent.saving.formulas import objection
from multievent.saving.models import built_model, needs_functions
from multievent.saving.studies import built_study
from multievent.saving.values import Decoder

_CLASSES: dict[tuple[str, bool], tuple[Any, Any]] = {  # by kind and own likelihood: whole, then partial
    ("fit", False): (Fit, missing.PartialFit),
    ("fit", True): (CustomFit, missing.PartialCustomFit),
    ("posterior", False): (Posterior, missing.PartialPosterior),
    ("posterior", True): (CustomPosterior, missing.PartialCustomPosterior),
}
_Compiled = tuple[Fittable, Problem, Conversion]


def load(path: str | os.PathLike[str], *, model: Any = None) -> Any:
    """The fit or posterior that `save` wrote, or the study in a store's folder. Nothing there is run as code.

    A plugin's Python functions come from the installed plugin; `model` supplies your own. Where some are
    missing, a warning says so, and the result answers from its saved tables as far as it can.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"me.load takes the path of a saved result, not {type(path).__name__}.")
    if not isinstance(model, Fittable | None):
        raise ModelError(f"model= must be the model that was fitted, not {type(model).__name__}.")
    if os.path.isdir(path):
        if model is not None:
            raise ModelError(f"model= is for a saved fit or posterior, and {path} is a folder. Leave it out.")
        from multievent.studies import stored_study

        return stored_study(path)
    archive = Archive(path)
    with archive.parsing():
        saved = _Saved(archive)
    with held_warnings():  # remarks on the model and the data were made when they were fitted
        result, remarks = _with_own_model(saved, model) if model is not None else _with_plugins(saved)
    if remarks:
        warn(f"{archive.path}: {' '.join(remarks)}")
    return result


class _Saved:
    """The contents of a file."""

    def __init__(self, archive: Archive) -> None:
        decode, document = Decoder(archive), archive.document
        self.archive, self.kind = archive, document["kind"]
        self.model, self.result, self.basis, self.checks, self.tables, data = (
            decode(document[name]) for name in ("model", "result", "basis", "checks", "tables", "data")
        )
        self.studies = {name: _study(fields) for name, fields in (data or {}).items()}
        self.covariates = frozenset(
            str(name)
            for data in (study["prepared"] for study in self.studies.values())
            for name in (
                *data.covariates,
                *getattr(data, "varying_covariates", ()),
                *data.schedule.occasion_covariates,
            )
        )
        self.sources = {} if self.model is None else dict(self.model["sources"])
        self.origins = {
            name: source["origin"] or self.model["origin"]
            for name, source in self.sources.items()
            if needs_functions(source)
        }
        require(
            type(self.result["nodes"]) is int and 1 <= self.result["nodes"] <= 100_000, "a number of nodes"
        )
        self.only_tables("")

    def only_tables(self, reason: str) -> missing.SavedTables:
        data = {name: study["given"] for name, study in self.studies.items()}
        shown = data["data"] if list(data) == ["data"] else data or None
        return missing.SavedTables(self.kind, self.tables, shown, reason, self.archive.content)


def _study(fields: Mapping[str, Any]) -> dict[str, Any]:
    given = built_study(fields["given"])
    return {
        "given": given,
        "prepared": given if fields["prepared"] is None else built_study(fields["prepared"]),
    }


def _with_own_model(saved: _Saved, model: Fittable) -> tuple[Any, list[str]]:
    try:
        return _rebuilt(saved, dict.fromkeys(saved.sources, model), model)
    except Exception as error:
        raise ModelError(
            f"{saved.archive.path} cannot be rebuilt with this model=: {_reason(error)}. Give the model that was "
            "fitted, or leave model= out."
        ) from error


def _with_plugins(saved: _Saved) -> tuple[Any, list[str]]:
    """A plugin that has changed is tried, then done without. The tables are the last resort."""
    suppliers, remarks, reasons = {}, [], []
    for name, origin in saved.origins.items():
        try:
            if origin is not None and origin["options"] is not None:
                suppliers[name] = load_model(origin["name"], **origin["options"])
        except Exception as error:
            remarks.append(f"Its plugin is missing or has changed ({_reason(error)}).")
    for attempt in [suppliers, {}] if suppliers else [suppliers]:
        try:
            result, more = _rebuilt(saved, attempt, None)
        except Exception as error:
            reasons.append(_reason(error))
        else:
            return result, [*remarks, *(f"Its plugin now gives another model: {x}." for x in reasons), *more]
    remarks.append(f"Only the saved tables are loaded, since {reasons[0]}. {missing.REMEDY}")
    if saved.archive.format == 1:
        remarks.append(
            "Release 0.1.0 saved them. Without the model nothing shows whether a later correction bears on them: "
            "see the changelog."
        )
    return saved.only_tables(reasons[0]), remarks


def _reason(error: Exception) -> str:
    return (str(error) if isinstance(error, MultieventError) else f"{type(error).__name__}: {error}").rstrip(
        "."
    )


def _rebuilt(saved: _Saved, suppliers: Mapping[str, Fittable], own: Fittable | None) -> tuple[Any, list[str]]:
    first_reading, (model, problem, conversion) = _as_fitted(saved, suppliers, own)
    point, expected = conversion.free(saved.checks["point"]), saved.checks["derived"]
    left_out = constant_left_out(problem, point, saved.checks["loglik"])
    lacking = [name for name in expected if not same_values(values_at(problem, name, point), expected[name])]
    if lacking and saved.model is None:
        raise ModelError(f"{lacking[0]} now has other values")
    if lacking and suppliers:
        model, problem, conversion = _compiled(saved, suppliers, own, first_reading, lacking)
    definitions = model._definitions.values()
    lacking += [
        name
        for definition in definitions
        for name, item in definition.derived.items()
        if isinstance(item.value, missing.MissingFunction) and name not in lacking
    ]
    result_class = _CLASSES[saved.kind, isinstance(model, CustomModel)][bool(lacking)]
    build, parts = _fit if saved.kind == "fit" else _posterior, (saved.result, model, problem, conversion)
    result, remarks = build(result_class, *parts), []
    is_old = saved.archive.format == 1 or terms.NOTE in result._notes
    if is_old and problem.terms and terms.count_as_fitted(problem, result):
        result = build(result_class, *parts)  # without what it has worked out
        result._notes = tuple(dict.fromkeys([*result._notes, terms.NOTE]))
        remarks.append(terms.NOTE)
    if lacking:
        result._saved = {name: saved.tables["estimates"].get(name) for name in lacking}
        result._saved_values = {name: expected[name] for name in lacking}
        result._saved_c_hat = saved.result.get("c_hat")
        remarks.append(
            f"The functions for {', '.join(lacking)} are missing or have changed: the saved tables stand in."
        )
    if any(isinstance(definition.prepare, missing.SavedPreparation) for definition in definitions):
        remarks.append("The model's prepare function is missing, so it takes no other data.")
    remarks += [missing.REMEDY] * any(remark != terms.NOTE for remark in remarks)
    if uncorrected.is_uncorrected(problem):
        result._notes = tuple(dict.fromkeys([*result._notes, uncorrected.NOTE]))
        remarks.append(uncorrected.NOTE)
    if first_reading or saved.archive.format == 1:  # that release did not give these warnings
        remarks += problem.cautions
    formulas = [(name, s.columns.formula) for name, s in problem.specifications.items()]
    remarks += [
        f"Release 0.1.0 worked out the summary in {name} {formula.text} anew for each prediction, so its "
        "predictions were wrong. The fit is unchanged, and predict() is now right."
        for name, formula in formulas
        if saved.archive.format == 1
        and name not in first_reading
        and any(f.summarises for f in formula.factors)
    ]
    if left_out:
        result._leave_out(left_out)
        remarks.append(constant_note(left_out, saved.kind == "fit"))
    if saved.kind == "posterior" and list(result.priors["prior"]) != list(saved.tables["priors"]["prior"]):
        used = ", ".join(f"{row.parameter} ~ {row.prior}" for row in saved.tables["priors"].itertuples())
        remarks.append(
            f"The default priors have changed, so priors and overlap do not apply. The draws had {used}."
        )
    return result, remarks


def _as_fitted(
    saved: _Saved, suppliers: Mapping[str, Fittable], own: Fittable | None
) -> tuple[frozenset[str], _Compiled]:
    """Of a file of format 1, the fewest formulas are read the first way that give its likelihood back."""

    def attempt(first_reading: frozenset[str]) -> tuple[frozenset[str], _Compiled]:
        _, problem, conversion = compiled = _compiled(saved, suppliers, own, first_reading, ())
        constant_left_out(problem, conversion.free(saved.checks["point"]), saved.checks["loglik"])
        return first_reading, compiled

    try:
        return attempt(frozenset(saved.basis.get("first_reading", ())))
    except MultieventError:
        formulas = saved.model["formulas"] if saved.model else own._constraints.formulas if own else {}
        if saved.archive.format > 1 or not formulas:
            raise
    found = attempt(frozenset(formulas))
    for family in formulas if len(formulas) > 1 else ():
        with suppress(MultieventError):
            found = attempt(found[0] - {family})
    return found


def _compiled(
    saved: _Saved,
    suppliers: Mapping[str, Fittable],
    own: Fittable | None,
    first_reading: frozenset[str],
    distrusted: Collection[str],
) -> _Compiled:
    if not saved.studies:
        raise DataError("the data could not be saved")
    if saved.model is not None:
        for family, text in saved.model["formulas"].items():
            is_own = own is not None and own._constraints.formulas.get(family) == text
            if not is_own and (reason := objection(family, text, saved.covariates, family in first_reading)):
                raise FormulaError(f"the formula for {family} is not allowed in a file: {reason}")
        model = built_model(saved.model, suppliers, saved.studies, distrusted)
    elif own is None:
        raise ModelError("the model could not be saved")
    else:
        model = own
    model = model._with(_constraints=replace(model._constraints, first_reading=first_reading))
    data = model._unpack([saved.studies[name]["given"] for name in model._definitions])
    if saved.kind == "posterior" and isinstance(model, CustomModel):
        problem = model._compile_for_sampling(data)
    else:
        problem = uncorrected.as_fitted(
            model, lambda read: read._compile(data, nodes=saved.result["nodes"]), saved.basis, saved.checks
        )
    return model, problem, Conversion(saved.basis, problem)


def _fit(result_class: Any, fields: Any, model: Any, problem: Problem, conversion: Conversion) -> Any:
    found = []
    for item in fields["optima"]:
        optimum = Optimum(
            *(item[key] for key in ("free", "loglik", "hessian", "held", "converged", "message"))
        )
        found.append(Found(conversion.optimum(optimum), item["starts"]))
    best, size = found[0].optimum, problem.size
    require(
        (best.free.shape, best.held.shape, best.hessian.shape) == ((size,), (size,), (size, size)),
        "an optimum",
    )
    fit = result_class(model, Maximum(problem, found, tuple(fields["notes"])), fields["tables"])
    return fit.with_c_hat(fields["c_hat"])


def _posterior(result_class: Any, fields: Any, model: Any, problem: Problem, conversion: Conversion) -> Any:
    if isinstance(model, CustomModel):
        prior = model._log_prior(problem, fields["priors"])
    else:
        prior = LogPrior(problem, fields["priors"], model.priors)
    draws = conversion.free(fields["draws"])
    posterior = result_class(
        model, problem, draws, prior, fields["statistics"], fields["extra"], fields["notes"]
    )
    if (whole := fields["distribution"]) is not None:
        posterior._distribution = Distribution(whole["least"], whole["chances"])
    return posterior
