"""The model can be estimated, and a fit finds the values that the data came from."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import pandas as pd

from multievent.compiler.predictions import individual_covariates
from multievent.studies import Analysis, study
from multievent.testing.failure import CheckFailure, fail_on

_STANDARD_ERRORS = 4


def check_identifiability(model: Any, design: Any, *, deficiency: int = 0) -> None:
    """`deficiency` is how many parameters fewer than the model has can be estimated from this design."""
    verdict = model.identifiability(design)
    if verdict.deficiency != deficiency:
        raise CheckFailure(
            f"The model has {verdict.n_parameters} parameters and rank {verdict.rank}: a deficiency of "
            f"{verdict.deficiency}, where {deficiency} was expected. Constrain the model, or if this is known, "
            f"pass deficiency={verdict.deficiency}.\n\n{verdict}"
        )


def check_recovery(model: Any, design: Any, values: Mapping[str, Any], *, seed: int = 0) -> None:
    """Simulates one data set and fits it: each true value must lie within four standard errors, on the link scale.

    The fit starts at `values`, so that hidden classes keep their labels. Redundant values are passed over. Only
    a bias of several standard errors can show, so release many animals.
    """
    result = study(
        *(model, design, values),
        fits=Analysis(model, options={"starts": 1, "start": values}),
        replicates=1,
        level=2 * NormalDist().cdf(_STANDARD_ERRORS) - 1,
        seed=seed,
        workers=1,
    )
    fail_on(
        [f"{row.outcome}: {row.message}" for row in result.failures.itertuples()],
        "The model cannot be fitted to its own simulated data",
        "Release more animals, or choose values further inside their ranges.",
    )
    rows = result.estimates
    rows = rows[~rows["status"].isin(["fixed", "redundant"])]
    _require_truths(model, design, rows)
    rows = rows[rows["truth"].notna()]
    if rows.empty:
        raise CheckFailure(
            "No value is both estimable and known, so nothing could be compared with its truth."
        )
    inside = (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"])
    missed = rows[~inside & ((rows["estimate"] - rows["truth"]).abs() > 1e-6)]
    fail_on(
        [
            f"{_title(row)}: truth {row.truth:.4g}, estimate {row.estimate:.4g}, "
            + (f"se {row.se:.2g}" if row.se > 0 else f"without a standard error ({row.status})")
            for row in missed.itertuples()
        ],
        f"Estimates are not within {_STANDARD_ERRORS} standard errors of the truth",
        "The likelihood and the simulation disagree, or the design is too small for standard errors to hold.",
    )


def _require_truths(model: Any, design: Any, rows: pd.DataFrame) -> None:
    """A derived count may have no truth, but a parameter must."""
    unknown = rows[rows["truth"].isna() & rows["quantity"].isin(model.parameters)]
    if not unknown.empty:
        problem = model._compile(design)
        fail_on(
            [_title(row) for row in unknown.itertuples() if not individual_covariates(problem, row.quantity)],
            "These estimates have no single true value",
            "Give values that the formulas can express, and at which every parameter bears on the histories.",
        )


def _title(row: Any) -> str:
    return f"{row.quantity} [{row.level}]" if row.level else str(row.quantity)
