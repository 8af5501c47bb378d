"""A model as plain fields, and back. Python functions are only named; a plugin or the user supplies them."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from multievent.custom import CustomModel
from multievent.definition.constraints import Constraints, Fixed
from multievent.definition.definition import Definition, define
from multievent.definition.extras import Derived
from multievent.definition.priors import as_prior
from multievent.errors import ModelError, warn
from multievent.fittable import Fittable, Origin
from multievent.joint import Joint
from multievent.model import Model
from multievent.saving.missing import MissingFunction, SavedPreparation
from multievent.saving.values import obstacle

Fields = dict[str, Any]


def model_fields(model: Fittable) -> Fields:
    kind = "custom" if isinstance(model, CustomModel) else "joint" if isinstance(model, Joint) else "model"
    constraints, origins = model._constraints, getattr(model, "_origins", {})
    start = {name: value for name, value in model._start.items() if not obstacle(value)}
    if lost := [name for name in model._start if name not in start]:
        message = f"The default start of {', '.join(lost)} is not plain data, so it is not saved."
        warn(f"{message} The estimates do not depend on it.")
    return {
        "kind": kind,
        "name": model.name,
        "citation": model.citation,
        "origin": _origin_fields(model._origin),
        "formulas": constraints.formulas,
        "links": constraints.links,
        "groups": list(constraints.groups),
        "fixed": [
            {
                "family": r.family,
                "value": r.value,
                "where": [[k, list(x)] for k, x in r.where],
                "built_in": r.built_in,
            }
            for r in constraints.fixed
        ],
        "priors": {str(key): as_prior(prior, str(key)) for key, prior in model.priors.items()},
        "start": start,
        "sources": {
            name: {
                "origin": _origin_fields(origins.get(name)),
                "matrices": None if kind == "custom" else _matrices(definition),
                "derived": {
                    key: _derived_fields(item)
                    for key, item in definition.derived.items()
                    if not isinstance(model, CustomModel) or key in model._recipe.derived
                },
                "terms": [term.name for term in definition.terms],
                "prepare": definition.prepare is not None,
            }
            for name, definition in model._definitions.items()
        },
    }


def _origin_fields(origin: Origin | None) -> Fields | None:
    if origin is None:
        return None
    options = None if obstacle(origin.options) else origin.options
    return {"name": origin.name, "plugin": origin.plugin, "options": options}


def _derived_fields(item: Derived) -> Fields:
    return {
        "value": None if item.is_function else item.value,
        "labels": list(item.labels),
        "scale": item.scale,
    }


def _matrices(definition: Definition) -> Fields:
    def listed(steps: Any) -> list[Any]:
        return [[list(row) for row in step] for step in steps]

    events, initial = definition.events, definition.initial
    after = {
        code: listed(definition.event[k]) for code, k in zip(events, definition.event_after, strict=True)
    }
    return {
        "states": list(definition.states),
        "state_names": dict(definition.names),
        "events": list(events),
        "initial": listed(initial[None])
        if None in initial
        else {events[k]: listed(steps) for k, steps in initial.items() if k is not None},
        "transition": listed(definition.transition),
        "event": after if len(definition.event) > 1 else after[events[0]],
        "within": definition.within and listed(definition.within),
        "sojourn": {definition.states[k]: stay for k, stay in definition.sojourn.items()},
        "condition": definition.condition,
        "initial_among": definition.initial_among,
        "may_be_negative": list(definition.may_be_negative),
    }


def functions_of(source: Fields) -> list[str]:
    """The derived quantities that are Python functions."""
    return [name for name, item in source["derived"].items() if item["value"] is None]


def needs_functions(source: Fields) -> bool:
    return bool(source["terms"] or source["prepare"] or functions_of(source))


def built_model(
    fields: Fields,
    suppliers: Mapping[str, Fittable],
    studies: Mapping[str, Fields],
    distrusted: Collection[str],
) -> Fittable:
    """`suppliers` has, by source, a model with its functions. Derived ones that are `distrusted` are left out."""
    origin = fields["origin"]
    shared = {
        "name": str(fields["name"]),
        "citation": str(fields["citation"]),
        "priors": fields["priors"],
        "_start": fields["start"],
        "_origin": _origin(origin),
        "_constraints": Constraints(
            fields["formulas"],
            tuple(map(_fixed, fields["fixed"])),
            fields["links"],
            tuple(fields.get("groups", ())),
        ),
    }
    if fields["kind"] == "custom":
        supplier = suppliers.get("data")
        if not isinstance(supplier, CustomModel):
            raise ModelError("its likelihood is a Python function")
        derived = _derived(fields["sources"]["data"], supplier._definitions["data"], distrusted)
        return supplier._with(_recipe=replace(supplier._recipe, derived=derived), **shared)
    definitions = {
        name: _definition(source, _supplied(suppliers.get(name), name), studies[name], distrusted)
        for name, source in fields["sources"].items()
    }
    model: Fittable = object.__new__({"model": Model, "joint": Joint}[fields["kind"]])
    origins = {name: _origin(source["origin"]) for name, source in fields["sources"].items()}
    return model._with(_definitions=definitions, _origins=origins, **shared)


def _origin(fields: Fields | None) -> Origin | None:
    if fields is None:
        return None
    return Origin(fields["name"], fields["options"], fields["plugin"])


def _fixed(rule: Fields) -> Fixed:
    where = tuple((name, tuple(levels)) for name, levels in rule["where"])
    return Fixed(rule["family"], float(rule["value"]), where, rule["built_in"])


def _supplied(supplier: Fittable | None, source: str) -> Definition | None:
    if supplier is None:
        return None
    definition = supplier._definitions.get(source if isinstance(supplier, Joint) else "data")
    if definition is None:
        raise ModelError(f"the model has no source {source!r}")
    return definition


def _derived(source: Fields, supplied: Definition | None, distrusted: Collection[str]) -> dict[str, Derived]:
    derived = {}
    for name, item in source["derived"].items():
        value, offered = item["value"], None if supplied is None else supplied.derived.get(name)
        if value is None:
            is_usable = offered is not None and offered.is_function and name not in distrusted
            value = offered.value if offered is not None and is_usable else MissingFunction(name)
        derived[name] = Derived(value, item["labels"], item["scale"])
    return derived


def _definition(
    source: Fields, supplied: Definition | None, study: Fields, distrusted: Collection[str]
) -> Definition:
    matrices = source["matrices"]
    if supplied and [list(supplied.states), list(supplied.events)] != [
        matrices["states"],
        matrices["events"],
    ]:
        raise ModelError("the model has other states or events than the saved one")
    terms, offered = [], list(supplied.terms if supplied else ())
    for name in source["terms"]:
        if (place := next((k for k, term in enumerate(offered) if term.name == name), None)) is None:
            raise ModelError(f"the term {name!r} of its likelihood is a Python function")
        terms.append(offered.pop(place))
    prepare = None
    if source["prepare"]:
        prepare = (supplied and supplied.prepare) or SavedPreparation(study["given"], study["prepared"])
    return define(**matrices, derived=_derived(source, supplied, distrusted), terms=terms, prepare=prepare)
