"""Each animal's most likely states, under the events that were seen."""

from typing import TYPE_CHECKING, Any

import numpy as np

from multievent.compiler.source import Source
from multievent.definition.definition import Definition
from multievent.definition.matrices import pattern
from multievent.diagnostics.decoding import chosen_animals, decode
from multievent.errors import FitError
from multievent.report.plots.style import GREY, axes, finish, legend, name_ticks, one_source, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ANIMALS, _MOST_ANIMALS, _LOOKED_AT = 25, 200, 5000
_MOST_CODES = 60  # in a row; with more occasions, a sighting is a dot
# Okabe and Ito's colours, then Tol's.
_FILLS = ("#56B4E9", "#E69F00", "#009E73", "#F0E442", "#0072B2", "#D55E00", "#CC79A7")
_MORE_FILLS = ("#332288", "#882255", "#999933", "#117733", "#000000")
_ABSORBING = "#DDDDDD"


def plot_histories(
    result: Any,
    animals: Any = None,
    *,
    source: str | None = None,
    draws: int | None = 200,
    ax: "Axes | None" = None,
) -> "Axes":
    """A row for each animal: the states of `decode` as colours, the events as text, and the path's probability.

    By default it shows up to 25 different histories from across the data. `source` picks one of a joint fit.
    """
    from matplotlib.colors import to_rgb
    from matplotlib.patches import Patch

    sources = {own.name: own for own in result._problem.sources}
    own = sources[one_source(list(sources), source)]
    records, labels = chosen_animals(own, animals)
    if animals is None:
        records = _variety(own)
        labels = labels[records]
    if not 0 < len(records) <= _MOST_ANIMALS:
        raise FitError(f"A plot holds 1 to {_MOST_ANIMALS} animals, not {len(records):,}. Change animals=.")
    paths = decode(result, animals={own.name: list(labels)}, draws=draws)
    paths = paths[own.name] if isinstance(paths, dict) else paths
    codes = np.column_stack([paths.iloc[:, k].cat.codes for k in range(paths.shape[1] - 1)])
    fills = _fills(own.definition, np.unique(codes[codes >= 0]).tolist())
    image = np.array([to_rgb(fills.get(state, "white")) for state in range(len(own.definition.states) + 1)])[
        codes
    ]
    n, n_occasions = codes.shape
    ax = axes(ax, (min(4 + 0.3 * n_occasions, 12), max(1.3 + 0.2 * n, 2.4)))
    edges = np.arange(n_occasions + 1) - 0.5, np.arange(n + 1) - 0.5
    ax.pcolormesh(
        *edges, image, edgecolors="white", linewidth=0.6 * (n_occasions <= _MOST_CODES), gid="states"
    )
    _write_events(ax, own, records, image, codes >= 0)
    ax.set_ylim(n - 0.5, -0.5)
    ax.set_yticks(range(n), [plain(label) for label in labels], fontsize="x-small")
    name_ticks(ax, list(map(str, paths.columns[:-1])), most=20)
    ax.tick_params(length=0)
    for row, chance in enumerate(paths.iloc[:, -1]):
        ax.annotate(
            f"{chance:.2f}",
            (1, row),
            (4, 0),
            ("axes fraction", "data"),
            "offset points",
            va="center",
            size="x-small",
            color=GREY,
        )
    entries = [(Patch(color=fill), own.definition.shown_states[state]) for state, fill in fills.items()]
    legend(ax, entries, "most likely state", left=1.09)
    ax.spines[:].set_visible(False)
    shown = f"{n} of {len(own.roster.index):,} records" * (n < len(own.roster.index))
    return finish(ax, result, "occasion", "animal", [shown, "text: the event; right: P(path | history)"])


def _variety(source: Source) -> np.ndarray:
    """Records with different histories, evenly spaced in the order of first capture."""
    events = source.roster.events
    looked_at = np.unique(np.linspace(0, len(events) - 1, _LOOKED_AT).astype(int))
    distinct = looked_at[np.unique(-events[looked_at], axis=0, return_index=True)[1]]
    distinct = distinct[np.argsort((events[distinct] > 0).argmax(axis=1), kind="stable")]
    return distinct[np.unique(np.linspace(0, len(distinct) - 1, _ANIMALS).round().astype(int))]


def _fills(definition: Definition, shown: list[int]) -> dict[int, str]:
    """A last state that is never left and never seen is grey. A state keeps its colour while there are enough."""
    last, palette = len(definition.states) - 1, (*_FILLS, *_MORE_FILLS)
    unseen = not any(pattern(steps)[last, 1:].any() for steps in definition.event)
    grey = {last: _ABSORBING} if unseen and not pattern(definition.transition)[last, :last].any() else {}
    coloured = [state for state in (range(last + 1) if last < len(palette) else shown) if state not in grey]
    if len(coloured) > len(palette):
        raise FitError(
            f"These paths visit {len(shown)} states, too many to tell by colour. Choose fewer animals=."
        )
    fills = dict(zip(coloured, palette, strict=False)) | grey
    return {state: fills[state] for state in shown}


def _write_events(
    ax: "Axes", source: Source, records: np.ndarray, image: np.ndarray, within: np.ndarray
) -> None:
    events, names = source.roster.events[records], [*source.definition.events, "."]
    inks = np.where(image @ [0.299, 0.587, 0.114] < 0.5, "white", "black")
    if events.shape[1] > _MOST_CODES:
        rows, occasions = np.nonzero(events > 0)
        ax.scatter(occasions, rows, s=4, c=inks[rows, occasions], linewidths=0)
        return
    for row, occasion in np.argwhere(within & (events != 0)):
        text = plain(names[events[row, occasion]])
        ax.text(
            occasion,
            row,
            text,
            ha="center",
            va="center_baseline",
            size="x-small",
            color=inks[row, occasion],
            gid="event",
        )
