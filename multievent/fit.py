"""`Fit`: an estimate, with the ways to print, examine and keep it."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

import pandas as pd

from multievent.inference.estimate import Estimate
from multievent.inference.maximum import Maximum
from multievent.report.summary import fit_text


class _Method:
    def __init__(self, module: str, name: str) -> None:
        self._module, self._name = module, name

    def __get__(self, instance: Any, owner: type) -> Any:
        return getattr(import_module(f"multievent.{self._module}"), self._name).__get__(instance, owner)


class Fit(Estimate):
    """A model at its maximum likelihood estimate. `print(fit)` gives a summary."""

    def __init__(
        self, model: Any, maximum: Maximum, tables: Mapping[str, pd.DataFrame] | None = None
    ) -> None:
        super().__init__(maximum, tables)
        self.model = model

    @property
    def data(self) -> Any:
        return self.model._unpack([study for _, study in self._problem.studies.values()])

    def __str__(self) -> str:
        return fit_text(self, self.model.name)

    __repr__ = __str__
    profile = _Method("inference.profile", "profile")
    bootstrap = _Method("simulation.bootstrap", "bootstrap")
    goodness_of_fit = _Method("diagnostics.bootstrap_test", "goodness_of_fit")
    state_probabilities = _Method("diagnostics.decoding", "state_probabilities")
    decode = _Method("diagnostics.decoding", "decode")
    sample_paths = _Method("diagnostics.decoding", "sample_paths")
    plot = _Method("report.plots.estimates", "plot")
    plot_stays = _Method("report.plots.stays", "plot_stays")
    plot_histories = _Method("report.plots.histories", "plot_histories")
    plot_profile = _Method("report.plots.profiles", "plot_profile")
    report = _Method("report.html.document", "report")
    _repr_html_ = _Method("report.html.document", "notebook_html")
    save = _Method("saving.writing", "save")
