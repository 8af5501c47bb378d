"""`Fit`: an estimate, with the ways to print, examine and keep it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from multievent.inference.estimate import Estimate
from multievent.inference.maximum import Maximum
from multievent.methods import LazyMethod
from multievent.report.summary import fit_text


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
    profile = LazyMethod("inference.profile", "profile")
    bootstrap = LazyMethod("simulation.bootstrap", "bootstrap")
    goodness_of_fit = LazyMethod("diagnostics.bootstrap_test", "goodness_of_fit")
    state_probabilities = LazyMethod("diagnostics.decoding", "state_probabilities")
    decode = LazyMethod("diagnostics.decoding", "decode")
    sample_paths = LazyMethod("diagnostics.decoding", "sample_paths")
    plot = LazyMethod("report.plots.estimates", "plot")
    plot_stays = LazyMethod("report.plots.stays", "plot_stays")
    plot_histories = LazyMethod("report.plots.histories", "plot_histories")
    plot_profile = LazyMethod("report.plots.profiles", "plot_profile")
    report = LazyMethod("report.html.document", "report")
    _repr_html_ = LazyMethod("report.html.document", "notebook_html")
    save = LazyMethod("saving.writing", "save")
