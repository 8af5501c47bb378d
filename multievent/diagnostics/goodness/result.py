"""The outcome of the tests, as tables and as text."""

import html
import textwrap
from dataclasses import dataclass

import numpy as np
import pandas as pd

_WIDTH = 100
_MOST_GROUPS_SHOWN = 20
_HEADINGS = {
    "p_value": "p",
    "c_hat": "c-hat",
    "signed": "signed z",
    "signed_p_value": "p of z",
    "cautious_p_value": "cautious p",
}


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit:
    """U-CARE's tests of the model whose parameters all vary by time, group and state.

    `tests` has one row for each test and one, "overall", for their sum; `groups` has the same within each
    group; `components` has each occasion and state. `advice` says what each failed test suggests and which
    model to try. `notes` says how the data were prepared, and what weakens the result. `cautious_p_value` is
    NaN, except where the chi-square reference of M.ITEC or M.LTEC may reject too often.
    """

    model: str
    by: tuple[str, ...]
    tests: pd.DataFrame
    groups: pd.DataFrame
    components: pd.DataFrame
    advice: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def statistic(self) -> float:
        """The chi-square statistic, summed over tests and groups."""
        return float(self.tests.at["overall", "statistic"])

    @property
    def df(self) -> int:
        return int(self.tests.at["overall", "df"])

    @property
    def p_value(self) -> float:
        """NaN if the data allow no test."""
        return float(self.tests.at["overall", "p_value"])

    @property
    def c_hat(self) -> float:
        """The variance inflation factor, statistic / df. It is not raised to 1 when it falls below."""
        return float(self.tests.at["overall", "c_hat"])

    def __repr__(self) -> str:
        blocks = [f"{self._title()}\n{self._verdict()}"]
        blocks += [table.to_string(index=False) for table in self._tables()]
        blocks += [
            f"{_wrapped(finding)}\n{_wrapped(f'Try: {model}', '  ')}" for finding, model in self._findings()
        ]
        blocks += [_wrapped(f"Note: {note}") for note in self.notes]
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        parts = [f"<p><strong>{html.escape(self._title())}</strong><br>{html.escape(self._verdict())}</p>"]
        parts += [table.to_html(index=False, escape=True, border=0) for table in self._tables()]
        parts += [
            f"<p>{html.escape(finding)}<br>Try: <code>{html.escape(model)}</code></p>"
            for finding, model in self._findings()
        ]
        parts += [f"<p><em>Note: {html.escape(note)}</em></p>" for note in self.notes]
        return "<div>\n" + "\n".join(parts) + "\n</div>"

    def _title(self) -> str:
        groups = f", by {' and '.join(self.by)}" if self.by else ""
        return f"Goodness of fit of the time-dependent {self.model} model{groups}"

    def _verdict(self) -> str:
        if self.df == 0:
            return "No test is possible."
        p = _p_text(self.p_value)
        return (
            f"Chi-square {self.statistic:.2f} on {self.df} df, p {p if p[0] == '<' else f'= {p}'}, "
            f"c-hat {self.c_hat:.2f}"
        ) + ". Both may be too high: see the notes." * bool(self.tests["cautious_p_value"].notna().any())

    def _tables(self) -> list[pd.DataFrame]:
        totals = self.groups.xs("overall", level="test").drop(columns=["signed", "signed_p_value"])
        shown = [self.tests, totals] if 1 < len(totals) <= _MOST_GROUPS_SHOWN else [self.tests]
        return [_as_text(table) for table in shown]

    def _findings(self) -> list[tuple[str, str]]:
        return [
            (f"{test}{'' if group == 'all' else f' in group {group}'}: {suggests}", model)
            for test, group, suggests, model in self.advice.itertuples(index=False)
        ]


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=indent, subsequent_indent="  ", break_on_hyphens=False)


def _p_text(p_value: float) -> str:
    return "< 0.001" if p_value < 0.001 else f"{p_value:.3f}"


def _as_text(table: pd.DataFrame) -> pd.DataFrame:
    def cell(name: str, value: float) -> str:
        if np.isnan(value):
            return ""
        return _p_text(value) if name.endswith("p_value") else f"{value:.{0 if name == 'df' else 2}f}"

    if table["cautious_p_value"].isna().all():
        table = table.drop(columns="cautious_p_value")
    text = {_HEADINGS.get(name, name): [cell(name, value) for value in table[name]] for name in table}
    return pd.DataFrame(text, index=table.index).reset_index()
