"""Several rows of one animal on one occasion: `repeats=` and `join_rows=`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from multievent.data.codes import Place
from multievent.data.histories import Histories
from multievent.data.reading.notes import note
from multievent.data.reading.options import Options, plain
from multievent.errors import DataError, nearest

EVENT = "event"


def rules_for(options: Options, names: Sequence[str], event: str) -> dict[str, str | None]:
    """The rule for each covariate, and for the event under its column's name."""
    given, known = options.repeats, [*names, event]
    if not isinstance(given, Mapping):
        return dict.fromkeys(known, given)
    rules: dict[str, str | None] = dict.fromkeys(known)
    by_plain = {EVENT: event} | {plain(name): name for name in known}
    for key, rule in given.items():
        if (name := key if key in known else by_plain.get(plain(str(key)))) is None:
            raise DataError(f"repeats= names {key!r}, which is no covariate or event. {nearest(key, known)}")
        rules[name] = rule
    return rules


@dataclass
class Spread:
    """Lays rows out by animal and occasion."""

    who: np.ndarray
    occasion: np.ndarray
    names: np.ndarray
    labels: Sequence[Any]  # None stands for the whole study
    place: Place
    in_time: Callable[[], np.ndarray]  # all rows, from first to last

    def table(
        self, numbers: np.ndarray, known: np.ndarray, blank: int, name: str, rule: str | None
    ) -> tuple[np.ndarray, str | None]:
        """The `known` rows' numbers in their cells, and what is wrong if no rule settles a clash."""
        cells = np.full((len(self.names), len(self.labels)), blank, numbers.dtype)
        rows = np.flatnonzero(known)
        who, occasion = self.who[rows], self.occasion[rows]
        cells[who, occasion] = numbers[rows]
        clash = cells[who, occasion] != numbers[rows]
        if not clash.any():
            return cells, None
        n_clashes = len(np.unique(who[clash] * len(self.labels) + occasion[clash]))
        if rule in ("first", "last"):
            ordered = (order := self.in_time())[known[order]][:: 1 if rule == "first" else -1]
            cell = self.who[ordered] * len(self.labels) + self.occasion[ordered]
            distinct, chosen = np.unique(cell, return_index=True)
            cells.flat[distinct] = numbers[ordered[chosen]]
            note(f"The {rule} value of {name!r} is kept where an animal has several ({n_clashes:,} such).")
            return cells, None
        one = int(np.argmax(clash))
        same = rows[(who == who[one]) & (occasion == occasion[one])]
        other = same[np.argmax(numbers[same] != numbers[same[0]])]
        cells[who[clash], occasion[clash]] = blank
        label = self.labels[occasion[one]]
        return cells, (
            f"Animal {self.names[who[one]]} has two values of {name!r}{f' on occasion {label}' * (label is not None)}"
            f" ({self.place(same[0])} and {self.place(other)}{f'; {n_clashes:,} such' * (n_clashes > 1)})."
        )

    def events(self, numbers: np.ndarray, name: str, rule: str | None, pooled: bool) -> np.ndarray:
        """`numbers` has -1 for "not looked for" and 0 for "not seen". If `pooled`, a sighting outweighs both."""
        cells, clash = self.table(numbers, numbers > (0 if pooled else -2), 0, name, rule)
        if clash:
            raise DataError(
                f"{clash} Say which event holds, with repeats={{{name!r}: 'first'}} or "
                f"repeats={{{name!r}: 'last'}}. A sighting then outweighs a 0."
            )
        if pooled:
            for number in (-1, 0):
                rows = (numbers == number) & (cells[self.who, self.occasion] <= 0)
                cells[self.who[rows], self.occasion[rows]] = number
        return cells

    def covariate(self, name: str, values: Any, rule: str | None, insist: bool) -> tuple[Any, str | None]:
        """One value for each animal if it never changes, or else one for each occasion; and any clash."""
        series = pd.Series(values).reset_index(drop=True)
        numbers, distinct = pd.factorize(series)
        known, numeric = numbers >= 0, series.dtype.kind in "iufb"
        if rule == "mean" and not numeric and insist:
            raise DataError(f"Column {name!r} holds labels, which have no mean. Give it 'first' or 'last'.")
        source = np.zeros(len(self.names), np.int64)
        source[self.who] = np.arange(len(self.who))
        source[self.who[known]] = np.flatnonzero(known)
        if (numbers[source][self.who[known]] == numbers[known]).all():
            return series.iloc[source], None
        cells, clash = self.table(numbers.astype(np.int32), known, -1, name, rule)
        table = np.array([*distinct, np.nan], float if numeric else object)[cells]
        if clash and rule == "mean" and numeric:
            cell = self.who[known] * len(self.labels) + self.occasion[known]
            means = series[known].astype(float).groupby(cell).mean()
            unsettled = means[np.isnan(table.flat[means.index])]
            table.flat[unsettled.index] = unsettled.to_numpy()
            note(f"The mean of {name!r} is taken where an animal has several ({len(unsettled):,} such).")
        elif clash:
            others = "'last' or 'mean'" if numeric else "'last'"
            remedy = f"Give repeats={{{name!r}: 'first'}}, or {others} in its place, or drop=[{name!r}]."
            return table, f"{clash} {remedy}"
        frame = pd.DataFrame(table)
        own = frame.bfill(axis="columns").iloc[:, 0] if rule else None
        if own is not None and (frame.eq(own, axis="index") | frame.isna()).all(axis=None):
            return own, None
        return table, None


def join_rows(data: Histories, options: Options) -> Histories:
    """One record for each name: seen wherever one of its rows was."""
    if data.names is None:
        raise DataError("join_rows= joins the rows of one name. Give the column of names with animal=.")
    named = data.names != ""
    who = pd.factorize(np.where(named, pd.factorize(data.names)[0], -1 - np.arange(data.n_records)))[0]
    first = np.unique(who, return_index=True)[1]
    repeated = np.bincount(who)[who] > 1
    for record in np.flatnonzero(repeated & (data.counts != 1)).tolist():
        raise DataError(f"join_rows= cannot join {data.describe(record)}, whose count is not 1. Correct it.")
    rules = rules_for(options, [*map(str, data.covariates), *data.varying_covariates], EVENT)

    def spread(width: int, labels: Sequence[Any]) -> Spread:
        cells = np.repeat(who, width), np.tile(np.arange(width), len(who))
        names = np.asarray(data.names)[first]
        return Spread(
            *cells, names, labels, lambda k: data.locate(k // width), lambda: np.arange(len(cells[0]))
        )

    def settled(name: str, values: Any) -> Any:
        found, clash = spread(1, [None]).covariate(
            name, values, rules[name], isinstance(options.repeats, Mapping)
        )
        if clash:
            raise DataError(clash)
        return pd.Series(found).reset_index(drop=True)

    labels = range(1, data.n_occasions + 1) if data.schedule.robust else data.occasions
    # One row's 0 is another's sighting, so only two sightings can clash.
    events = spread(data.n_occasions, labels).events(data.events.ravel(), EVENT, rules[EVENT], pooled=True)
    for record in np.flatnonzero(repeated & data.lost).tolist():
        if np.flatnonzero(events[who[record]] > 0)[-1:] > np.flatnonzero(data.events[record] > 0)[-1:]:
            raise DataError(
                f"{data.describe(record)} is lost on capture, but seen later. Correct one of its rows."
            )
    note(f"{repeated.sum():,} rows are joined into {len(set(who[repeated])):,} animals of the same names.")
    return data.take(first).replace(
        events=events,
        lost=np.bincount(who, data.lost) > 0,
        covariates=pd.DataFrame(
            {name: settled(str(name), column) for name, column in data.covariates.items()}
        ),
        varying_covariates={
            name: np.column_stack([settled(name, column) for column in table.T])
            for name, table in data.varying_covariates.items()
        },
    )
