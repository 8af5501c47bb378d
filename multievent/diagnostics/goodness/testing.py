"""Running the tests on each group, and adding them up."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from multievent.data.histories import Histories
from multievent.diagnostics.encounters import Encounters, Recode
from multievent.diagnostics.goodness.advice import LEVEL, advise
from multievent.diagnostics.goodness.components import (
    MULTISTATE_TESTS,
    SINGLE_STATE_TESTS,
    multistate_components,
    single_state_components,
)
from multievent.diagnostics.goodness.contingency import Outcome
from multievent.diagnostics.goodness.preparation import LiveEncounters
from multievent.diagnostics.goodness.result import GoodnessOfFit
from multievent.diagnostics.goodness.size import cautious_p_values, size_notes
from multievent.diagnostics.groups import By, split

_SPARSE_SHARE = 0.5


def goodness_of_fit(data: Histories, *, by: By = None, recode: Recode = None) -> GoodnessOfFit:
    """U-CARE's tests of the model whose parameters all vary by time, group and state.

    Data with one code besides 0 get the tests of the Cormack-Jolly-Seber model (3.SR, 3.Sm, 2.CT, 2.CL);
    others get those of the Jolly-Move model (3G.SR, 3G.Sm, WBWA, M.ITEC, M.LTEC), with each code a state.

    `by` names the covariates whose combinations are tested apart: by default all that are categorical, and
    none with `by=[]`. `recode` merges codes or sets them aside first: `{"2": "1"}`, or `{"2": "0"}`.
    """
    groups = split(data, by)
    live = LiveEncounters(data, groups, recode)
    multistate = len(live.states) > 1
    names = MULTISTATE_TESTS if multistate else SINGLE_STATE_TESTS
    by_group = [_components(label, encounters, multistate) for label, encounters in live.by_group()]
    components = pd.concat([table for table in by_group if len(table)] or by_group[:1], ignore_index=True)
    tests = _totals(components, names, LEVEL)
    apart = [_totals(table, names, LEVEL / len(by_group)) for table in by_group]
    within = pd.concat(apart, keys=groups.labels, names=["group"])
    notes = (
        *live.notes,
        *_weaknesses(components, tests.loc["overall"]),
        *size_notes(tests, within, components),
    )
    components.insert(6, "p_value", _upper_tail(components["statistic"], components["df"]))
    return GoodnessOfFit(
        model="Jolly-Move" if multistate else "Cormack-Jolly-Seber",
        by=groups.covariates,
        tests=tests,
        groups=within,
        components=components.drop(columns=["hollow_df", "zero_weights"] + ["state"] * (not multistate)),
        advice=advise(tests, within),
        notes=notes,
    )


def _components(group: str, encounters: Encounters, multistate: bool) -> pd.DataFrame:
    names = MULTISTATE_TESTS if multistate else SINGLE_STATE_TESTS
    found = (multistate_components if multistate else single_state_components)(encounters)
    rows = [
        (
            group,
            test,
            encounters.occasions[occasion],
            "" if state is None else encounters.states[state],
            *outcome,
        )
        for test, occasion, state, outcome in sorted(found, key=lambda part: names.index(part.test))
    ]
    table = pd.DataFrame(rows, columns=["group", "test", "occasion", "state", *Outcome._fields])
    return table.astype(
        {"statistic": float, "df": int, "signed": float, "hollow_df": int, "zero_weights": int}
    )


def _upper_tail(statistic: pd.Series, df: pd.Series) -> np.ndarray:
    return np.where(df > 0, special.chdtrc(np.maximum(df, 1), statistic), np.nan)


def _totals(components: pd.DataFrame, names: Sequence[str], level: float) -> pd.DataFrame:
    by_test = components.groupby("test")
    rows = pd.Index([*names, "overall"], name="test")
    table = by_test[["statistic", "df", "zero_weights"]].sum().reindex(rows, fill_value=0)
    table.loc["overall"] = table.sum()
    table["df"] = table["df"].astype(int)
    table["p_value"] = _upper_tail(table["statistic"], table["df"])
    table["c_hat"] = table["statistic"] / table["df"].where(table["df"] > 0)
    # As in U-CARE, the divisor counts the components that allow no test.
    signed = by_test["signed"].sum(min_count=1) / np.sqrt(by_test.size())
    table["signed"] = signed.reindex(table.index).where(table["df"] > 0)
    table["signed_p_value"] = 2 * special.ndtr(-table["signed"].abs())
    zero_weights = table.pop("zero_weights")
    return table.assign(cautious_p_value=cautious_p_values(table, zero_weights, level))


def _weaknesses(components: pd.DataFrame, overall: pd.Series) -> Iterator[str]:
    df, hollow = int(overall["df"]), int(components["hollow_df"].sum())
    if df == 0:
        yield "Too few animals were seen again for any table to be tested. This is no evidence of fit."
    if hollow:
        remainder = df - hollow
        without = f"c-hat would be {overall['statistic'] / remainder:.2f}" if remainder else "no test is left"
        yield (
            f"As in U-CARE, {hollow} of the {df} degrees of freedom come from empty rows or columns, which "
            f"cannot show a lack of fit. Without them, {without}."
        )
    tested = components[components["df"] > components["hollow_df"]]
    if len(tested) and (tested["method"] == "Fisher").mean() >= _SPARSE_SHARE:
        yield (
            "The data are sparse: at least half of the tables needed Fisher's exact test, which is "
            "conservative. The tests have little power, and c-hat tends to be too low."
        )
