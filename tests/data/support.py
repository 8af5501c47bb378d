"""Plain views of Histories for tests to compare."""

from collections import Counter

import pandas as pd


def rows(data):
    """(history, signed count, covariates...) for each record."""
    return [
        (data.history(record), -count if lost else count, *data.covariates.iloc[record])
        for record, (count, lost) in enumerate(zip(data.counts, data.lost, strict=True))
    ]


def animals(data):
    """The number of animals with each history, fate and set of covariates, in whatever order they stand."""
    found = Counter()
    columns = {name: column.tolist() for name, column in data.covariates.items()}
    columns |= {name: [tuple(map(_plain, row)) for row in v] for name, v in data.varying_covariates.items()}
    for record, count in enumerate(data.counts):
        values = tuple((name, _plain(columns[name][record])) for name in sorted(columns))
        name = "" if data.names is None else data.names[record]
        found[data.history(record), bool(data.lost[record]), name, values] += count
    return +found


def _plain(value):
    return None if not isinstance(value, tuple) and pd.isna(value) else value
