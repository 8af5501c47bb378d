"""What every kind of model can do. Each method hands a frozen definition to the layers below."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Self

import numpy as np

from multievent.blas import one_blas_thread
from multievent.compiler.counts import warn_of_withheld
from multievent.compiler.given import by_family
from multievent.compiler.problem import DEFAULT_NODES, Problem, Studies, merged_families
from multievent.compiler.specifications import formula_of, with_deviations
from multievent.definition.constraints import Constraints
from multievent.definition.definition import Definition, Family
from multievent.errors import FitError, FormulaError, ModelError, nearest
from multievent.fit import Fit
from multievent.inference.maximum import log_likelihood, maximise
from multievent.inference.search import Search
from multievent.parallel import task_seed
from multievent.simulation.histories import simulate_at

if TYPE_CHECKING:
    from multievent.identifiability.report import Identifiability
    from multievent.posterior import Posterior


class Origin(NamedTuple):
    """How `load_model` built a model."""

    name: str
    options: Mapping[str, Any]
    plugin: str


class Fittable:
    """Immutable: every change gives a new model."""

    name: str
    citation: str
    priors: Mapping[str, Any]
    _definitions: Mapping[str, Definition]
    _constraints: Constraints
    _origin: Origin | None = None
    _start: Mapping[str, Any] = {}

    def __setattr__(self, name: str, value: Any) -> NoReturn:
        raise AttributeError("A model cannot be changed. constrain(), fix() and derive() return a new one.")

    @property
    def parameters(self) -> list[str]:
        """The names of the families."""
        return list(self._families())

    @property
    def formulas(self) -> dict[str, str]:
        """The formula of each family that is not wholly fixed."""
        free = (family for family in self._families().values() if not self._constraints.is_fixed(family.name))
        return {family.name: formula_of(family, self._constraints).text for family in free}

    def constrain(self, /, **families: str | float) -> Self:
        """A model with a formula, such as `phi="~ sex + time"`, or a fixed value for each family named."""
        model = self
        for name, rule in sorted(families.items(), key=lambda item: item[0] not in self._families()):
            family, constraints = model._family(name), model._constraints
            if isinstance(rule, str):
                constraints = constraints.with_formula(family, rule)
                if formula_of(family, constraints).random and "effect" in family.places:
                    raise FormulaError(
                        f"{name} is the standard deviation of a random effect: it cannot have one."
                    )
            else:
                constraints = constraints.with_fixed(family, rule, {})
            model = model._with(_constraints=constraints)
        return model

    def fix(self, family: str, value: float, /, **where: Any) -> Self:
        """A model with some of a family's values fixed, as in `fix("p", 0, time=4)` or `time=[4, me.LAST]`."""
        return self._with(_constraints=self._constraints.with_fixed(self._family(str(family)), value, where))

    def with_links(self, /, **links: str) -> Self:
        """A model with another link for each family named, as in `with_links(phi="cloglog")`."""
        constraints = self._constraints
        for name, link in links.items():
            constraints = constraints.with_link(self._family(name), link)
        return self._with(_constraints=constraints)

    def with_groups(self, /, *covariates: str) -> Self:
        """A model whose full likelihood has a term for each level of these covariates, even if no formula uses them.

        `with_groups("sex")` with `f0="~ 1"` is MARK's N(.): one number never seen, which holds for each sex.
        """
        if not self._has_group_terms:
            raise ModelError(
                "with_groups is for a likelihood with a term for each group, such as likelihood='full'. This one "
                "is the same however the animals are grouped, so leave it out."
            )
        if not all(isinstance(name, str) for name in covariates):
            raise FormulaError("with_groups takes names of covariates, as in with_groups('sex', 'site').")
        groups = tuple(dict.fromkeys([*self._constraints.groups, *covariates]))
        return self._with(_constraints=replace(self._constraints, groups=groups))

    def with_priors(self, priors: Mapping[str, Any]) -> Self:
        """A model that carries these priors as its defaults for `sample`."""
        return self._with(priors={**self.priors, **priors})

    def with_start(self, values: Mapping[str, Any]) -> Self:
        """A model whose first start is here unless `fit` is given another. It picks among mirror-image optima."""
        return self._with(_start={**self._start, **by_family(values, self._families())})

    def loglik(self, data: Any, values: Mapping[str, Any]) -> float:
        """The log-likelihood at `values`, such as `{"phi": 0.8, "p": 0.5}`; minus infinity if impossible."""
        return log_likelihood(self._compile(data, values))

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
    ) -> Fit:
        """Maximum likelihood, from 8 starts by default and from 32 if those find several optima.

        `start` has the form of `values`, may leave families out, and replaces the first start. `nodes` is
        the size of the quadrature for an individual random effect. `workers` runs the starts in parallel.
        """
        if nodes is not None and not (isinstance(nodes, Integral) and 2 <= nodes <= 5000):
            raise FitError(
                f"nodes={nodes!r} must be a whole number from 2 to 5,000, or None to let the fit choose."
            )
        plan = Search(starts, seed, max_iterations, workers)
        with one_blas_thread():
            problem = self._compile(data, nodes=nodes)
            maximum = maximise(problem, self._first_start(start), plan, nodes is not None)
        return Fit(self, maximum._replace(notes=(*maximum.notes, *warn_of_withheld(maximum.problem))))

    def simulate(self, design: Any, values: Mapping[str, Any], *, seed: Any = None) -> Any:
        """Histories, with the true states in `.states`. Real data serve as a design of the same animals."""
        return self._realise(design, values, seed)[0]

    def identifiability(self, design_or_data: Any) -> "Identifiability":
        """Which parameters can be estimated, from any data of this design or from the data at hand."""
        from multievent.report.identifiability import identifiability_of

        return identifiability_of(self, design_or_data)

    def sample(self, data: Any, **options: Any) -> "Posterior":
        """Draws from the posterior by NUTS."""
        from multievent.posterior import sample

        return sample(self, data, **options)

    @property
    def _has_group_terms(self) -> bool:
        return any(term.each_group for definition in self._definitions.values() for term in definition.terms)

    def _first_start(self, start: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
        own = {name: value for name, value in self._start.items() if not self._constraints.is_fixed(name)}
        return own | by_family({} if start is None else start, self._families()) or None

    def _realise(self, design: Any, values: Mapping[str, Any], seed: Any) -> tuple[Any, Problem, np.ndarray]:
        """Simulated data, the problem behind them, and its free numbers: the shared random effects drawn."""
        stream = task_seed(seed)
        problem = self._compile(design, values, seed=task_seed(stream, 0))
        generator = np.random.default_rng(task_seed(stream, 1))
        free = generator.standard_normal(problem.size)
        data = self._unpack(simulate_at(problem, free, generator))
        free[: problem.free.n_fixed_effects] = (
            np.nan
        )  # of families that only a term reads: they have no truth
        return data, problem, free

    def _studies(self, data: Any) -> Studies:
        return {name: (definition, data) for name, definition in self._definitions.items()}

    def _unpack(self, by_source: list[Any]) -> Any:
        """What the user sees of a list with an item for each source."""
        return by_source[0]

    def _compile(self, data: Any, values: Any = None, *, nodes: int | None = None, seed: Any = 0) -> Problem:
        problem = Problem(
            self._studies(data),
            self._constraints,
            values,
            n_nodes=nodes or DEFAULT_NODES,
            seed=seed,
            warns=True,
        )
        problem.warn()
        return problem

    def _families(self) -> dict[str, Family]:
        return with_deviations(merged_families(list(self._definitions.values())), self._constraints)

    def _family(self, name: str) -> Family:
        families = self._families()
        if name not in families:
            raise ModelError(f"The model has no parameter {name!r}. {nearest(name, families)}")
        return families[name]

    def _with(self, **attributes: Any) -> Self:
        model = copy.copy(self)
        vars(model).update(attributes)
        return model
