"""Several sources of data in one likelihood."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from multievent.compiler.problem import Studies
from multievent.definition.constraints import Constraints
from multievent.errors import DataError, ModelError
from multievent.fittable import Fittable
from multievent.methods import LazyMethod
from multievent.model import Model
from multievent.report.model import model_text


class Joint(Fittable):
    """Independent data sets, each with its own model, that share the parameters of one name.

    `Joint(captures=a, telemetry=b)` takes data, and designs, as a mapping with the same keys. A formula may
    use the variable `source`. A value that one model fixes is fixed in that source only.
    """

    def __init__(self, models: Mapping[str, Model] | None = None, /, **named: Model) -> None:
        parts = {str(name): model for name, model in {**(models or {}), **named}.items()}
        if not parts or not all(isinstance(model, Model) for model in parts.values()):
            raise ModelError("Joint needs a me.Model for each source, as in Joint(captures=a, telemetry=b).")
        vars(self).update(
            name=" + ".join(parts),
            citation="\n".join(dict.fromkeys(model.citation for model in parts.values() if model.citation)),
            priors={name: prior for model in parts.values() for name, prior in model.priors.items()},
            _start={name: value for model in parts.values() for name, value in model._start.items()},
            _origins={name: model._origin for name, model in parts.items()},
            _definitions={name: model._definition for name, model in parts.items()},
            _constraints=_combined(parts),
        )
        self._families()

    def __str__(self) -> str:
        last = list(self._definitions)[-1]
        return "\n\n".join(
            model_text(name, definition, self._constraints if name == last else None, self._families())
            for name, definition in self._definitions.items()
        )

    __repr__ = __str__
    plot = LazyMethod("report.plots.diagram", "plot_model")

    def _studies(self, data: Any) -> Studies:
        if not isinstance(data, Mapping) or set(data) != set(self._definitions):
            raise DataError(
                f"A joint model takes a mapping with one entry for each of {', '.join(self._definitions)}."
            )
        return {name: (definition, data[name]) for name, definition in self._definitions.items()}

    def _unpack(self, by_source: list[Any]) -> Any:
        return dict(zip(self._definitions, by_source, strict=True))


def _combined(parts: Mapping[str, Model]) -> Constraints:
    chosen: dict[str, dict[str, str]] = {"formulas": {}, "links": {}}
    fixed = []
    for source, model in parts.items():
        for kind, settled in chosen.items():
            for family, text in getattr(model._constraints, kind).items():
                if settled.setdefault(family, text) != text:
                    raise ModelError(
                        f"The sources share {family}, but give it the {kind} {settled[family]!r} and {text!r}. Give "
                        "one, on the joint model; it may use the variable `source`."
                    )
        for family in model.parameters:
            shared = sum(family in other.parameters for other in parts.values()) > 1
            for rule in model._constraints.rules(family)[::-1]:
                fixed.append(replace(rule, where=(("source", (source,)), *rule.where)) if shared else rule)
    groups = dict.fromkeys(name for model in parts.values() for name in model._constraints.groups)
    first_reading = frozenset().union(*(model._constraints.first_reading for model in parts.values()))
    return Constraints(chosen["formulas"], tuple(fixed), chosen["links"], tuple(groups), first_reading)
