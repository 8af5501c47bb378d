"""The figures of results, data and studies as plain data, and their comparison with frozen ones."""

import json
import math

import pandas as pd
import pytest

from tests.release.recipes import FROZEN

FIT = ("neg2loglik", "aic", "aicc", "rank", "n_parameters", "sample_size", "c_hat", "converged")
POSTERIOR = ("rhat", "ess", "divergences", "converged")
FIRST_ROWS = 12
LONG_LABEL = 20  # a longer one may be shortened
# R-hat ranks distances from the median, and the two middle draws are equally far from it. Their last bits, which
# differ between builds of numpy, keep that tie or break it either way: 1.01525, 1.01593 or 1.01646 for 200 draws.
RHAT_TIE = 2e-3


def frozen(name):
    return json.loads((FROZEN / name).read_text(encoding="utf-8"))


def plain(cell):
    cell = cell.item() if hasattr(cell, "item") else cell
    if isinstance(cell, float) and math.isinf(cell):
        return str(cell)
    if isinstance(cell, tuple):
        return list(cell)
    return None if pd.isna(cell) else cell if isinstance(cell, int | float) else str(cell)


def of_table(table, rows=None):
    return {"rows": len(table)} | {
        f"[{name}]": [plain(cell) for cell in column.iloc[:rows]] for name, column in table.items()
    }


def of_result(result, prediction):
    name, covariates = prediction
    numbers = FIT if hasattr(result, "neg2loglik") else POSTERIOR
    return {
        "numbers": {number: plain(getattr(result, number)) for number in numbers},
        "coefficients": of_table(result.coefficients),
        "estimates": {name: of_table(result.estimates(name), FIRST_ROWS) for name in result.names},
        "prediction": of_table(result.predict(name, **covariates)),
    }


def of_data(data):
    def by_name(arrays):
        return {name: [plain(cell) for cell in values.ravel()] for name, values in arrays.items()}

    return {
        "histories": [data.history(record) for record in range(data.n_records)],
        "counts": data.counts.tolist(),
        "lost": data.lost.tolist(),
        "names": None if data.names is None else list(data.names),
        "occasions": [plain(time) for time in data.occasions],
        "periods": list(data.periods),
        "intervals": list(data.intervals),
        "ldld": data.schedule.ldld,
        "covariates": of_table(data.covariates),
        "varying_covariates": by_name(data.varying_covariates),
        "occasion_covariates": by_name(data.schedule.occasion_covariates),
        "extras": json.loads(json.dumps(dict(data.extras))),
        "fingerprint": data.fingerprint(),
    }


def of_study(study):
    return {name: of_table(getattr(study, name)) for name in ("table", "estimates", "outcomes")}


def differences(then, now, tolerance, place=""):
    """Only what the release had is compared, since later ones add columns and quantities."""
    if tolerance and place.endswith(("/rhat", "/[rhat]")):
        tolerance = max(tolerance, RHAT_TIE)
    if isinstance(then, dict) and isinstance(now, dict):
        for key, part in then.items():
            if key in now:
                yield from differences(part, now[key], tolerance, f"{place}/{key}")
            else:
                yield f"{place}/{key} is gone"
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for row, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, tolerance, f"{place}/{row}")
    elif now != (pytest.approx(then, rel=tolerance, abs=tolerance) if isinstance(then, float) else then):
        is_label = place.startswith(("/estimates/", "/prediction/")) and isinstance(then, str)
        if not (tolerance and is_label and len(then) > LONG_LABEL):
            yield f"{place} was {then!r}, and is {now!r}"
