"""What stands in for the parts of a result that a file cannot hold and nothing here supplies."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from multievent.custom_results import CustomFit, CustomPosterior
from multievent.errors import ModelError, PluginError, nearest, warn
from multievent.files import write_atomically
from multievent.fit import Fit
from multievent.inference.estimate import quasi
from multievent.posterior import Posterior
from multievent.report.summary import quasi_figures

REMEDY = "Install the plugin that made it, in the same version, or give the model: me.load(path, model=...)."


class MissingPart(PluginError):
    """A question that needs a part of the model that could not be restored."""

    def __init__(self, message: str) -> None:
        super().__init__(message if message.endswith(REMEDY) else f"{message} {REMEDY}")


class _MissingAttribute(MissingPart, AttributeError):
    pass


@dataclass(frozen=True)
class MissingFunction:
    name: str

    def __call__(self, group: Any) -> NoReturn:
        raise MissingPart(f"{self.name} is computed by a Python function that this loaded result lacks.")


@dataclass(frozen=True, eq=False)
class SavedPreparation:
    """A `prepare` that knows only what became of the saved data."""

    data: Any
    prepared: Any

    def __call__(self, data: Any) -> Any:
        if data is not self.data and data is not self.prepared:
            raise MissingPart("Other data need the model's prepare function, which this loaded result lacks.")
        return self.prepared


def saved_table(
    name: str, table: pd.DataFrame | None, level: float, by: str | Sequence[str], effects: bool
) -> pd.DataFrame:
    if table is None:
        raise MissingPart(f"The file has no table of {name}, and this loaded result cannot compute it.")
    if level != 0.95 or by or not effects:
        raise MissingPart(
            f"This loaded result has only the saved table of {name}: no level=, by= or effects=."
        )
    return table.copy()


class _WithSavedTables:
    """Answers from the file for the derived functions that are missing."""

    _saved: Mapping[str, pd.DataFrame | None]
    _saved_values: Mapping[str, np.ndarray]
    _saved_c_hat: float | None

    @property
    def names(self) -> list[str]:
        names = super().names  # type: ignore[misc]
        return [name for name in names if name not in self._saved or self._saved[name] is not None]

    def estimates(
        self, name: str, *, level: float = 0.95, by: str | Sequence[str] = (), effects: bool = True
    ) -> pd.DataFrame:
        if str(name) not in self._saved:
            return super().estimates(name, level=level, by=by, effects=effects)  # type: ignore[misc]
        table = saved_table(str(name), self._saved[str(name)], level, by, effects)
        if getattr(self, "c_hat", None) == self._saved_c_hat:
            return table
        message = f"{name} has no standard errors: the saved ones are for another c-hat. {REMEDY}"
        warn(message)
        return table.assign(se=np.nan, lower=np.nan, upper=np.nan)


class PartialFit(_WithSavedTables, Fit):
    pass


class PartialCustomFit(_WithSavedTables, CustomFit):
    pass


class PartialPosterior(_WithSavedTables, Posterior):
    pass


class PartialCustomPosterior(_WithSavedTables, CustomPosterior):
    pass


FIGURES = {
    "fit": (
        *("neg2loglik", "aic", "aicc", "rank", "n_parameters", "sample_size", "converged", "c_hat"),
        *("coefficients", "optima"),
    ),
    "posterior": ("converged", "rhat", "ess", "divergences", "coefficients", "priors"),
}
QUASI = ("qaic", "qaicc")  # these follow from the others, and older files lack them


class SavedTables:
    """A result whose likelihood could not be rebuilt: its figures and tables, as they were saved."""

    def __init__(self, kind: str, tables: Mapping[str, Any], data: Any, reason: str, content: bytes) -> None:
        self._estimates, self._summary = dict(tables["estimates"]), str(tables["summary"])
        self._reason, self._content = reason, content
        self._whole = Fit if kind == "fit" else Posterior
        vars(self).update({name: tables[name] for name in FIGURES[kind]})
        if kind == "fit":
            figures = tables["neg2loglik"], tables["c_hat"]
            vars(self).update({name: quasi(tables[name[1:]], *figures) for name in QUASI})
            if self.c_hat != 1 and QUASI[0] not in tables:
                self._summary += f"\n\n{quasi_figures(self.qaic, self.qaicc)}"
        if data is not None:
            self.data = data

    @property
    def names(self) -> list[str]:
        return [name for name, table in self._estimates.items() if table is not None]

    def estimates(
        self, name: str, *, level: float = 0.95, by: str | Sequence[str] = (), effects: bool = True
    ) -> pd.DataFrame:
        if str(name) not in self._estimates:
            raise ModelError(
                f"The model has no parameter or derived quantity {name!r}. {nearest(name, self._estimates)}"
            )
        return saved_table(str(name), self._estimates[str(name)], level, by, effects)

    def save(self, path: str | os.PathLike[str]) -> None:
        """A copy of the file that was loaded."""
        write_atomically(path, self._content)

    def __str__(self) -> str:
        return f"{self._summary}\n\nThis is the summary as it was saved: {self._reason}."

    __repr__ = __str__

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_") or not (name == "model" or name in dir(self._whole)):
            raise AttributeError(f"A saved result has no attribute {name!r}.")
        raise _MissingAttribute(f"{name} needs the model, but only the tables were loaded: {self._reason}.")
