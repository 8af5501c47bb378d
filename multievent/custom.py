"""`CustomModel`: a likelihood and a simulator of your own, with the engine's formulas, fitting and sampling."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

from multievent.compiler.problem import DEFAULT_NODES, Problem
from multievent.custom_results import CustomFit, CustomPosterior, examine
from multievent.data.design import Design
from multievent.data.histories import Histories
from multievent.definition.constraints import Constraints, Fixed
from multievent.definition.definition import Definition, Family
from multievent.definition.matrices import expression
from multievent.definition.priors import as_prior
from multievent.definition.symbols import Parameter
from multievent.errors import FitError, FormulaError, ModelError, ValuesError, nearest
from multievent.fittable import Fittable
from multievent.identifiability.report import Identifiability
from multievent.inference.bayes.chains import Plan
from multievent.inference.bayes.prior import LogPrior
from multievent.inference.custom.binding import FREE, POPULATION, Recipe, Role, Summed, run_check
from multievent.inference.custom.maximum import maximise_whole
from multievent.inference.custom.sampling import draw
from multievent.inference.custom.whole import WholeNumber
from multievent.inference.maximum import maximise
from multievent.inference.search import Search
from multievent.report.model import parameter_lines
from multievent.report.text import grid

__all__ = ["CustomModel", "WholeNumber"]
_METHODS = ("auto", "nuts")


class CustomModel(Fittable):
    """A model that is no hidden Markov chain of independent animals.

    `loglik(data, **values)` is written with `autograd.numpy` and gets each of `parameters` by name. `data` is
    the histories, or what `prepare` makes of them, once. `simulate(rng, design, **values)` returns histories.
    A family in `by_occasion` comes as an array and may vary by time; a mapping gives the slice of the occasions
    on which each acts. `whole` adds one whole-number parameter. With `each_group`, both functions are called
    for each group of animals that the formulas tell apart. `check(data, **values)` runs before a fit, and may
    raise an error that says why the fixed values rule the data out.
    """

    _recipe: Recipe

    def __init__(
        self,
        parameters: Sequence[Any],
        loglik: Callable[..., Any],
        *,
        simulate: Callable[..., Histories] | None = None,
        prepare: Callable[[Histories], Any] | None = None,
        check: Callable[..., None] | None = None,
        by_occasion: Sequence[str] | Mapping[str, slice] = (),
        whole: WholeNumber | None = None,
        each_group: bool = False,
        derived: Mapping[str, Any] | None = None,
        name: str = "model",
        citation: str = "",
    ) -> None:
        if not isinstance(by_occasion, Mapping):
            names = [by_occasion] if isinstance(by_occasion, str) else by_occasion
            by_occasion = dict.fromkeys(names, slice(None))
        spans = {str(family): span for family, span in by_occasion.items()}
        recipe = Recipe(
            _symbols(parameters),
            loglik,
            simulate,
            prepare,
            check,
            spans,
            whole,
            each_group,
            str(name),
            derived or {},
        )
        described = {"name": str(name), "citation": str(citation), "priors": {}}
        vars(self).update(described, _recipe=_checked(recipe), _constraints=Constraints())

    @property
    def whole(self) -> WholeNumber | None:
        return self._recipe.whole

    def constrain(self, **families: str | float) -> Self:
        model = self
        if self.whole is not None and self.whole.name in families:
            model = self.fix(self.whole.name, families.pop(self.whole.name))  # type: ignore[arg-type]
        return super(CustomModel, model).constrain(**families)  # noqa: UP008

    def fix(self, family: str, value: float, /, **where: Any) -> Self:
        if self.whole is None or family != self.whole.name:
            return super().fix(family, value, **where)
        if where or isinstance(value, str):
            raise FormulaError(
                f"{family} is one whole number. It can be fixed, but takes no formula or levels."
            )
        kept = (rule for rule in self._constraints.fixed if rule.family != family)
        fixed = (*kept, Fixed(family, float(_whole_value(family, value))))
        return self._with(_constraints=replace(self._constraints, fixed=fixed))

    def derive(self, **quantities: Any) -> Self:
        """A model that also reports these quantities: sympy expressions, or `me.Derived`."""
        return self._with(
            _recipe=_checked(replace(self._recipe, derived={**self._recipe.derived, **quantities}))
        )

    def fit(
        self,
        data: Any,
        *,
        starts: int | None = None,
        start: Mapping[str, Any] | None = None,
        seed: int | None = 0,
        max_iterations: int = 5000,
        nodes: int | None = None,
        workers: Any = None,
    ) -> CustomFit:
        """Maximum likelihood, as for any model. A whole number is maximised over whole numbers."""
        plan, problem = Search(starts, seed, max_iterations, workers), self._compile(data, nodes=nodes)
        number, start = self._split(start)
        run_check(self._recipe, problem)
        if self.whole is None or self._role != FREE:
            return CustomFit(self, maximise(problem, self._first_start(start), plan))
        return CustomFit(self, maximise_whole(problem, self.whole, self._first_start(start), number, plan))

    def sample(  # type: ignore[override]
        self,
        data: Any,
        *,
        priors: Mapping[str, Any] | None = None,
        chains: int = Plan.chains,
        draws: int = Plan.draws,
        warmup: int = Plan.warmup,
        seed: Any = 0,
        start: Mapping[str, Any] | None = None,
        target_accept: float = Plan.target_accept,
        method: str = "auto",
        workers: Any = None,
    ) -> CustomPosterior:
        """Draws from the posterior. A whole number is summed out under its prior, and drawn afterwards.

        With few parameters, `method="auto"` tries importance resampling, and runs NUTS if that fails its checks.
        """
        if method not in _METHODS:
            raise ValuesError(f"method={method!r} is unknown. {nearest(method, _METHODS)}")
        plan, model, whole = Plan(chains, draws, warmup, seed, target_accept, workers), self, self.whole
        if whole is not None and self._role == FREE and isinstance(priors, Mapping) and whole.name in priors:
            model = self.with_priors({whole.name: priors[whole.name]})
            priors = {key: prior for key, prior in priors.items() if key != whole.name}
        problem = model._compile_for_sampling(data)
        prior, summed = model._log_prior(problem, priors), whole is not None and self._role == FREE
        if summed and not problem.observed:
            raise FitError(
                "A whole number's prior has no scale without data. Give histories, or fix the number."
            )
        run_check(self._recipe, problem)
        found = draw(problem, prior, self._first_start(self._split(start)[1]), plan, summed, method == "auto")
        return CustomPosterior.of(model, problem, prior, found)

    def identifiability(self, design_or_data: Any) -> Identifiability:
        """A numerical verdict, from the scores of simulated data; without a simulator, from a fit's Hessian."""
        return examine(self, design_or_data)

    def __str__(self) -> str:
        definition, lines = self._definitions["data"], []
        if self.whole is not None:
            lines.append((self.whole.name, "" if self._role == FREE else f"= {self._role}", "a whole number"))
        lines += parameter_lines([definition], self._families(), self._constraints)
        derived = [f"derived: {', '.join(self._recipe.derived)}"] if self._recipe.derived else []
        return "\n\n".join([f"{self.name}: a likelihood of its own", *derived, f"parameters\n{grid(lines)}"])

    __repr__ = __str__

    @property
    def _role(self) -> Role:
        rules = [] if self.whole is None else self._constraints.rules(self.whole.name)
        return int(rules[0].value) if rules else FREE

    @property
    def _definitions(self) -> Mapping[str, Definition]:  # type: ignore[override]
        return {"data": self._recipe.definition(self._role)}

    def _families(self) -> dict[str, Family]:
        hidden = self.whole and self.whole.excess
        return {name: family for name, family in super()._families().items() if name != hidden}

    def _split(self, values: Any) -> tuple[int | None, Any]:
        """The whole number's value, and the others."""
        if self.whole is None or not isinstance(values, Mapping) or self.whole.name not in values:
            return None, values
        name = self.whole.name
        given = values[name]
        if hasattr(given, "columns") and "estimate" in given and len(given) == 1:
            given = given["estimate"].iloc[0]
        number = _whole_value(name, given)
        if self._role not in (FREE, number):
            raise ValuesError(
                f"{name} is given a value, but the model fixes it at {self._role}. Leave one out."
            )
        return number, {key: value for key, value in values.items() if key != name}

    def _compile(self, data: Any, values: Any = None, *, nodes: int | None = None, seed: Any = 0) -> Problem:
        (number, others), role = self._split(values), self._role
        if self.whole is not None and values is not None and role == FREE:
            role = POPULATION if number is None else number
        problem = self._problem(role, data, others, nodes, seed)
        stated = values is not None and isinstance(data, Design) and data.releases is not None
        if stated and isinstance(role, int) and (population := len(problem.sources[0].roster.data)) != role:
            raise ValuesError(
                f"The design has a population of {population}, not {role}. Leave releases= out."
            )
        return problem

    def _compile_for_sampling(self, data: Any) -> Problem:
        if self.whole is None or self._role != FREE:
            return self._compile(data)
        given = self.priors.get(self.whole.name)
        return self._problem(Summed(None if given is None else as_prior(given, self.whole.name)), data)

    def _log_prior(self, problem: Problem, priors: Any) -> LogPrior:
        own = self.whole and self.whole.name
        return LogPrior(problem, priors, {key: prior for key, prior in self.priors.items() if key != own})

    def _problem(
        self, role: Role, data: Any, values: Any = None, nodes: int | None = None, seed: Any = 0
    ) -> Problem:
        for name, formula in self.formulas.items():
            if "|individual)" in "".join(formula.split()):
                raise FormulaError(
                    f"This model's likelihood cannot integrate an individual effect on {name}."
                )
        studies = {"data": (self._recipe.definition(role), data)}
        return Problem(
            studies, self._constraints, values, n_nodes=nodes or DEFAULT_NODES, seed=seed, lanes=False
        )


def _whole_value(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < 2**53 or value % 1:
        raise ValuesError(f"{name} is {value!r}. Give a whole number, 0 or more.")
    return int(float(value))


def _symbols(parameters: Any) -> tuple[Parameter, ...]:
    listed = parameters if isinstance(parameters, list | tuple) else [None]
    symbols = [expression(item, "A parameter") if hasattr(item, "is_Symbol") else None for item in listed]
    if not all(isinstance(symbol, Parameter) for symbol in symbols) or len(set(symbols)) < len(symbols):
        raise ModelError(
            "parameters must list symbols, each once, as in [me.probability('p'), me.positive('rate')]."
        )
    return tuple(symbols)  # type: ignore[arg-type]


def _checked(recipe: Recipe) -> Recipe:
    families, whole = [symbol.family for symbol in recipe.parameters], recipe.whole
    if not callable(recipe.loglik) or not all(
        f is None or callable(f) for f in (recipe.simulate, recipe.prepare, recipe.check)
    ):
        raise ModelError("loglik, simulate, prepare and check must be functions.")
    for name, span in recipe.by_occasion.items():
        if name not in families or not isinstance(span, slice):
            raise ModelError(
                f"by_occasion must name parameters, each with a slice. {nearest(name, families)}"
            )
    if whole is not None:
        if not isinstance(whole, WholeNumber) or {whole.name, whole.excess} & {*families, *recipe.derived}:
            raise ModelError(
                "whole= must be a me.WholeNumber, with a name that nothing else in the model has."
            )
        if recipe.each_group:
            raise ModelError(
                f"{whole.name} is one number for all animals, so it does not go with each_group."
            )
    recipe.definition(FREE)
    return recipe
