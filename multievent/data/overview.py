"""What `print(data)` shows."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from multievent.data.histories import Histories

_MOST_NAMED = 12


def empty_occasions(data: "Histories") -> list[str]:
    present = data.events if data.counts.all() else data.events[data.counts > 0]
    looked = present[:, : data.n_occasions - data.schedule.ldld]  # the closing occasion holds only deaths
    empty = np.flatnonzero(looked.max(axis=0, initial=-1) == 0)
    named = ", ".join(data.schedule.describe(occasion) for occasion in empty[:_MOST_NAMED])
    more = f" and {len(empty) - _MOST_NAMED:,} more" * (len(empty) > _MOST_NAMED)
    return [f"Nobody was seen on {named}{more}. If nobody looked, write . there instead of 0."] * bool(named)


def overview(data: "Histories") -> str:
    lost = f" ({data.counts[data.lost].sum():,.0f} lost on capture)" if data.lost.any() else ""
    periods = f" in {len(data.periods)} periods" if data.schedule.robust else ""
    lines = [
        f"Histories of {len(data):,} animals{lost} in {data.n_records:,} records, "
        f"on {data.n_occasions} occasions{periods}",
        f"  codes: {' '.join(data.codes)}",
    ]
    if data.occasions != tuple(range(1, len(data.periods) + 1)):
        times = [str(time) for time in data.occasions]
        shown = times if len(times) <= 40 else [*times[:20], "...", *times[-5:]]
        lines.append(f"  {'periods' if data.schedule.robust else 'occasions'}: {', '.join(shown)}")
    if names := [*data.covariates, *data.varying_covariates, *data.schedule.occasion_covariates]:
        lines.append(f"  covariates: {', '.join(map(str, names))}")
    if set(data.intervals) - {1.0}:
        lines.append(f"  intervals: {' '.join(f'{length:g}' for length in data.intervals)}")
    for record in range(min(data.n_records, 5)):
        count = f"{'-' if data.lost[record] else ''}{data.counts[record]:g}"
        values = (str(column.iloc[record]) for _, column in data.covariates.items())
        lines.append("  ".join(["", data.history(record)[:80], count, *values]))
    lines += ["  ..."] * (data.n_records > 5)
    notes = [f"  - {text}" for text in data.notes]
    return "\n".join(lines + ["Notes:"] * bool(notes) + notes)
