"""`Model`: a hidden Markov capture-recapture model, written as sympy matrices."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from multievent.data.histories import Histories
from multievent.definition.constraints import Constraints
from multievent.definition.definition import Definition, checked_term, define, with_derived
from multievent.definition.extras import Term
from multievent.errors import PluginError
from multievent.fittable import Fittable, Origin
from multievent.methods import LazyMethod
from multievent.registry import build_with, offered
from multievent.report.model import model_latex, model_text


class Model(Fittable):
    """P(history) = initial x event x transition x event x ..., summed over the hidden states.

    `events` are the codes in the data; the first means "not seen". `initial` is a row, or a mapping from
    the first event to a row. `transition` has a row for the state left. `event` is states by events, or a
    mapping from the previous event to such a matrix. Each may be a list of matrices: steps, multiplied left
    to right. `sojourn` maps a state to the distribution of its stays. `within` applies between the visits
    of one period. `condition` is "first_capture", "seen" or "none"; `initial_among` is "caught" or
    "population". `derived` names quantities to report, and `terms` adds to the log-likelihood. `prepare`
    checks or adapts each data set before it is used. `may_be_negative` lists cells that a fit may take
    below zero while the histories keep positive probabilities, as MARK does for Brownie's model.
    `state_names` maps codes of states to the names that tables show; so does `states`, if it is a mapping.
    """

    def __init__(
        self,
        states: Sequence[Any] | Mapping[Any, str],
        events: Sequence[Any],
        initial: Any,
        transition: Any,
        event: Any,
        *,
        sojourn: Mapping[Any, Any] | None = None,
        within: Any = None,
        condition: str = "first_capture",
        initial_among: str = "caught",
        derived: Mapping[str, Any] | None = None,
        terms: Sequence[Term] = (),
        prepare: Callable[[Histories], Histories] | None = None,
        may_be_negative: Sequence[Any] = (),
        name: str = "model",
        citation: str = "",
        state_names: Mapping[Any, str] | None = None,
    ) -> None:
        definition = define(
            states=states,
            events=events,
            initial=initial,
            transition=transition,
            event=event,
            sojourn=sojourn,
            within=within,
            condition=condition,
            initial_among=initial_among,
            derived=derived,
            terms=terms,
            prepare=prepare,
            may_be_negative=may_be_negative,
            state_names=state_names,
        )
        described = {"name": str(name), "citation": str(citation), "priors": {}}
        vars(self).update(described, _definitions={"data": definition}, _constraints=Constraints())

    @property
    def states(self) -> tuple[str, ...]:
        return self._definition.states

    @property
    def events(self) -> tuple[str, ...]:
        return self._definition.events

    @property
    def condition(self) -> str:
        return self._definition.condition

    def derive(self, /, **quantities: Any) -> Self:
        """A model that also reports these quantities: sympy expressions, or `me.Derived`."""
        return self._with(_definitions={"data": with_derived(self._definition, quantities)})

    def with_term(self, term: Term) -> Self:
        """A model whose log-likelihood has one more term, for auxiliary data."""
        definition = self._definition
        return self._with(
            _definitions={"data": replace(definition, terms=(*definition.terms, checked_term(term)))}
        )

    def __str__(self) -> str:
        return model_text(self.name, self._definition, self._constraints)

    __repr__ = __str__
    plot = LazyMethod("report.plots.diagram", "plot_model")

    def _repr_latex_(self) -> str:
        return model_latex(self._definition, self._constraints)

    @property
    def _definition(self) -> Definition:
        return self._definitions["data"]


def load_model(name: str, /, **options: Any) -> Any:
    """A plugin's model. `list_models()` gives the names."""
    offer = offered("model", name)
    model = build_with(name, offer.build, options)
    if not isinstance(model, Fittable):
        raise PluginError(
            f"The plugin {offer.plugin!r} gives a {type(model).__name__} for {name!r}, not a model."
        )
    return model._with(
        name=name if model.name == "model" else model.name,
        _origin=Origin(name, options, offer.plugin),
        _constraints=model._constraints.as_built_in(),
    )
