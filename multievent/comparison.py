"""Model choice: a table of fits, tests between them, and their averaged estimates."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from html import escape
from types import MappingProxyType
from typing import Any

import pandas as pd

from multievent.compiler.predictions import new_rows
from multievent.diagnostics import selection
from multievent.diagnostics.alignment import Alignment, align
from multievent.diagnostics.averaging import average
from multievent.errors import Caution, FitError, FormulaError, MultieventError, held_warnings, nearest, warn
from multievent.fit import Fit
from multievent.fittable import Fittable
from multievent.limits import require_within
from multievent.parallel import map_tasks
from multievent.report.text import grid

CRITERIA = ("aic", "aicc", "qaic", "qaicc")
MOST_MODELS = 10_000
_HEADINGS = {"neg2loglik": "-2 log L", "aic": "AIC", "aicc": "AICc", "qaic": "QAIC", "qaicc": "QAICc"}


class Comparison:
    """Fits of the same data, the best first. `comparison["aicc"]` is a column of `table`."""

    def __init__(self, fits: Mapping[str, Fit], criterion: str, c_hat: float) -> None:
        self.criterion, self.c_hat = criterion, c_hat
        self._table = selection.model_table(fits, criterion, c_hat)
        self._fits = {name: fits[name] for name in self._table.index}

    @property
    def table(self) -> pd.DataFrame:
        """One row for each model, by name. `delta` and `weight` follow `criterion`."""
        return self._table.copy()

    @property
    def fits(self) -> Mapping[str, Fit]:
        """By name, the best first, each with the comparison's c-hat."""
        return MappingProxyType(self._fits)

    @property
    def best(self) -> Fit:
        return next(iter(self._weighted().values()))

    def __len__(self) -> int:
        return len(self._table)

    def __iter__(self) -> Iterator[str]:
        return iter(self._table.columns)

    def __getitem__(self, column: Any) -> Any:
        if isinstance(column, str) and column not in self._table:
            if column == "model":
                return self._table.index.to_series()
            raise KeyError(
                f"The table has no column {column!r}. {nearest(column, self._table)} For a fit, use .fits."
            )
        return self.table[column]

    def likelihood_ratio(self, reduced: str | Fit, general: str | Fit) -> selection.LikelihoodRatio:
        """The test of a model against one of which it is a special case. It warns if it can show that it is none."""
        return selection.likelihood_ratio(self._fits, self._name(reduced), self._name(general), self.c_hat)

    def analysis_of_deviance(
        self, constant: str | Fit, covariate: str | Fit, general: str | Fit
    ) -> selection.AnalysisOfDeviance:
        """The F test of a covariate, against the variation that it leaves in a model such as `~ time`."""
        return selection.analysis_of_deviance(self._fits, *map(self._name, (constant, covariate, general)))

    def estimates(self, name: str, *, level: float = 0.95, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Model-averaged, with unconditional standard errors, wherever any of the models has its own value.

        Hidden classes are first given the same labels in every model.
        """
        return self._average(name, level, by=by)

    def predict(
        self, name: str, at: Any = None, /, *, level: float = 0.95, **covariates: Any
    ) -> pd.DataFrame:
        """Model-averaged at chosen covariate values, given as for `Fit.predict`."""
        return self._average(name, level, at=new_rows(at, covariates))

    def __str__(self) -> str:
        cells = self._cells()
        rows = [list(cells.columns), *cells.to_numpy().tolist()]
        return "\n".join([grid(rows, range(1, len(cells.columns))), *self._remarks()])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        table = self._cells().to_html(index=False, border=0)
        return table + "".join(f"<p>{escape(remark)}</p>" for remark in self._remarks())

    def _cells(self) -> pd.DataFrame:
        table = self._table
        cells = {"model": list(table.index)}
        for column, digits in {
            "rank": 0,
            "neg2loglik": 2,
            self.criterion: 2,
            "delta": 2,
            "weight": 3,
        }.items():
            cells[_HEADINGS.get(column, column)] = [
                "-" if x != x else f"{x:.{digits}f}" for x in table[column]
            ]
        if not table["converged"].all():
            cells[""] = ["" if converged else "NOT CONVERGED" for converged in table["converged"]]
        return pd.DataFrame(cells)

    def _remarks(self) -> list[str]:
        remarks = [f"c-hat = {self.c_hat:g}."] * (self.c_hat != 1)
        shifted: dict[str, list[str]] = {}
        for name, shift in selection.shifts(self._fits).items():
            shifted.setdefault(f"{shift:+.2f}" if shift else "", []).append(repr(name))
        remarks += [
            f"Aligned: -2 log L and the criteria of {', '.join(names)} are shown {shift}, so that every model has "
            "the same constant in its likelihood."
            for shift, names in shifted.items()
            if shift
        ]
        if groups := dict.fromkeys(g for fit in self._fits.values() for g in fit._problem.constraints.groups):
            remarks.append(
                f"Every likelihood is split into the same groups, by {', '.join(groups)}. A number of animals, such "
                "as f0, whose formula does not tell them apart is that of each group."
            )
        if not self._table["converged"].all():
            remarks.append(
                "A fit that has not converged gets no weight. It may yet be the best: fit it again."
            )
        if self.criterion.endswith("cc") and len({fit.sample_size for fit in self._fits.values()}) > 1:
            remarks.append(
                "The models count the sample size differently. Check the order with criterion='aic'."
            )
        return remarks

    def _weighted(self) -> dict[str, Fit]:
        if not self._table["converged"].any():
            raise FitError("None of the fits has converged. Fit them again with more starts=.")
        return {name: fit for name, fit in self._fits.items() if fit.converged}

    def _average(self, name: str, level: float, **where: Any) -> pd.DataFrame:
        return average(self._alignment, self._table["weight"].to_dict(), str(name), level, **where)

    @cached_property
    def _alignment(self) -> Alignment:
        return align(self._weighted(), self._table["weight"].to_dict())

    def _name(self, model: str | Fit) -> str:
        for name, fit in self._fits.items():
            if model._optimum is fit._optimum if isinstance(model, Fit) else str(model) == name:
                return name
        if isinstance(model, Fit):
            raise FitError("That fit is not among those compared. Add it to compare().")
        raise FitError(f"The comparison has no model {model!r}. {nearest(model, self._fits)}")


def compare(
    fits: Iterable[Fit] | Mapping[Any, Fit], *, c_hat: float | None = None, criterion: str | None = None
) -> Comparison:
    """Ranks a list of fits, or a mapping from names to fits, by AICc; with a c-hat above 1, by QAICc.

    `c_hat` is by default the one that the fits carry. `criterion` is "aic", "aicc", "qaic" or "qaicc".
    """
    named = _named(fits)
    if c_hat is None:
        if len(carried := {fit.c_hat for fit in named.values()}) > 1:
            raise FitError(
                "The fits carry different values of c-hat. Give one, the most general model's, as c_hat=."
            )
        c_hat = carried.pop()
    named = {name: fit if fit.c_hat == c_hat else fit.with_c_hat(c_hat) for name, fit in named.items()}
    chosen = "aicc" if criterion is None else str(criterion).lower()
    if chosen not in CRITERIA:
        raise FitError(f"criterion={criterion!r} is unknown. {nearest(criterion, CRITERIA)}")
    selection.require_comparable(named)
    return Comparison(named, chosen if c_hat == 1 or chosen.startswith("q") else f"q{chosen}", float(c_hat))


def fit_grid(
    model: Fittable,
    data: Any,
    /,
    *,
    starts: int | None = None,
    seed: int | None = 0,
    workers: Any = None,
    **families: Any,
) -> Comparison:
    """Fits every combination of the formulas or fixed values listed, as in `phi=["~ 1", "~ time"]`.

    Full likelihoods all get the same groups: every one that any of the formulas tells apart.
    """
    if not isinstance(model, Fittable):
        raise FitError(f"fit_grid needs a model, not {type(model).__name__}. Use me.load_model(name).")
    choices = {
        name: list(dict.fromkeys(rules))
        if isinstance(rules, Iterable) and not isinstance(rules, str)
        else [rules]
        for name, rules in families.items()
    }
    size = 1
    for name, rules in choices.items():
        if not rules:
            raise FormulaError(f"The list for {name} is empty. Give at least one formula, such as '~ 1'.")
        size *= len(rules)
    require_within(size, MOST_MODELS, "models", "List fewer formulas.")
    rows = [dict(zip(choices, rules, strict=True)) for rules in itertools.product(*choices.values())]
    tasks = [(_label(row) or model.name, model.constrain(**row)) for row in rows]
    tasks = _with_same_groups(tasks, data) if model._has_group_terms else tasks
    results = map_tasks(partial(_fit, data, starts, seed), tasks, workers=workers, progress="Fitting models")
    for message, category in dict.fromkeys(warning for _, raised in results for warning in raised):
        warn(message, category)
    names = _unique([name for name, _ in tasks])
    return compare({name: fit for name, (fit, _) in zip(names, results, strict=True)})


def _with_same_groups(tasks: list[tuple[str, Fittable]], data: Any) -> list[tuple[str, Fittable]]:
    own = []
    for name, model in tasks:
        with _naming(name), held_warnings():  # the fit will give them
            own.append(selection.group_names([model._compile(data)]))
    union = list(dict.fromkeys(itertools.chain(*own)))
    return [
        (name, model if len(groups) == len(union) else model.with_groups(*union))
        for (name, model), groups in zip(tasks, own, strict=True)
    ]


@contextmanager
def _naming(model: str) -> Iterator[None]:
    try:
        yield
    except MultieventError as error:
        error.args = (f"In the model {model}: {error}",)
        raise


def _fit(
    data: Any, starts: int | None, seed: int | None, task: tuple[str, Fittable]
) -> tuple[Fit, list[Caution]]:
    """The fit, and its warnings, of which most are the same for every model."""
    name, model = task
    with _naming(name), held_warnings() as raised:
        fit = model.fit(data, starts=starts, seed=seed)
    return fit, raised


def _named(fits: Any) -> dict[str, Fit]:
    if not isinstance(fits, Iterable) or not (
        listed := list(fits.values() if isinstance(fits, Mapping) else fits)
    ):
        raise FitError("compare needs a list of fits, or a mapping from names to fits.")
    for fit in listed:
        if not isinstance(fit, Fit):
            raise FitError(f"compare needs results of model.fit(data), not a {type(fit).__name__}.")
    if isinstance(fits, Mapping):
        return dict(zip(_unique(list(map(str, fits))), listed, strict=True))
    several = len({fit.model.name for fit in listed}) > 1
    names = [f"{fit.model.name} " * several + _label(_rules(fit)) + _exceptions(fit) for fit in listed]
    return dict(zip(_unique(names), listed, strict=True))


def _rules(fit: Fit) -> dict[str, Any]:
    specifications = fit._problem.specifications
    deviations = {effect.sd for s in specifications.values() for effect in s.effects}
    rules = {
        name: s.rules[-1].value if s.is_fixed else s.columns.formula.text
        for name, s in specifications.items()
    }
    shown = (name for name in fit.model.parameters if name not in deviations or rules[name] != "~ 1")
    return {name: rules[name] for name in shown}


def _exceptions(fit: Fit) -> str:
    """The user's own links and fixed values."""
    constraints = fit._problem.constraints
    parts = [f"{name} on {link}" for name, link in constraints.links.items()]
    parts += [str(rule) for rule in constraints.fixed if rule.where and not rule.built_in]
    return "".join(f", {part}" for part in parts)


def _label(rules: Mapping[str, Any]) -> str:
    """As in "phi(~sex + time) p(=1)"."""
    return " ".join(
        f"{name}(~{rule.split('~')[-1].strip()})" if isinstance(rule, str) else f"{name}(={float(rule):g})"
        for name, rule in rules.items()
    )


def _unique(names: list[str]) -> list[str]:
    uses: Counter[str] = Counter()
    unique: dict[str, None] = {}
    for name in names:
        candidate = name
        while candidate in unique:
            uses[name] += 1
            candidate = f"{name} #{uses[name] + 1}"
        unique[candidate] = None
    return list(unique)
