"""Where the chi-square reference of the M tests rejects too often.

Their degrees of freedom count every mixing weight as estimated. Where the data hardly tell the states' futures
apart, many weights stop at zero and take nothing from the statistic. Giving each a degree of freedom back makes
a p-value that errs on the safe side.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from multievent.diagnostics.goodness.advice import LEVEL

# The size that the usual test would have if all those degrees of freedom were real overstates the true one. In
# simulations that is near 5% below the first of these, and mostly above 10% beyond the second.
_SUSPECT_SIZE, _UNSOUND_SIZE = 0.2, 0.7


def cautious_p_values(tests: pd.DataFrame, zero_weights: pd.Series, level: float) -> np.ndarray:
    """NaN but where the usual p-value is unsound, or is suspect and alone in failing at `level`."""
    df, wider = tests["df"], tests["df"] + zero_weights
    cautious = special.chdtrc(wider, tests["statistic"])
    size = special.chdtrc(wider, special.chdtri(df, LEVEL))
    disputed = (tests["p_value"] < level) & (cautious >= level)
    doubtful = (size > _UNSOUND_SIZE) | (disputed & (size > _SUSPECT_SIZE))
    doubtful["overall"] = doubtful.drop("overall").any()
    return np.where(doubtful, cautious, np.nan)


def size_notes(tests: pd.DataFrame, groups: pd.DataFrame, components: pd.DataFrame) -> Iterator[str]:
    doubtful = tests.drop("overall").dropna(subset="cautious_p_value")
    zero_weights = components.groupby("test")["zero_weights"].sum()
    for test, row in doubtful.iterrows():
        yield (
            f"{test} may reject too often on these data, so its p-value and c-hat cannot be trusted: the states' "
            f"futures are hard to tell apart, and {zero_weights[test]} of its fitted mixing weights stop at zero. "
            f"With a degree of freedom for each, which is on the safe side, p is {row['cautious_p_value']:.3g}."
        )
    if len(doubtful):
        statistic, df, p_value = tests.loc["overall", ["statistic", "df", "cautious_p_value"]]
        yield (
            f"The overall test and c-hat include {' and '.join(map(str, doubtful.index))}. With those degrees of "
            f"freedom, p is {p_value:.3g}, and c-hat falls to {statistic / (df + zero_weights.sum()):.2f}, which is a "
            "lower bound. To test a fitted model by simulation, use its goodness_of_fit()."
        )
    within = groups.dropna(subset="cautious_p_value").reset_index()
    for test, rows in within[~within["test"].isin([*doubtful.index, "overall"])].groupby("test"):
        yield (
            f"{test} may reject too often within group {', '.join(map(str, rows['group']))}, where the states' "
            "futures are hard to tell apart. The table of groups has a cautious p-value."
        )
