"""What all plots share: axes, colours, legends, and text that stays text."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from multievent.errors import FitError, nearest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart in colour blindness. Their yellow is too pale for a line.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#555555"
SIZE = (6.8, 3.8)  # inches


def axes(ax: "Axes | None", size: tuple[float, float] = SIZE) -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise FitError(f"ax= takes one matplotlib Axes, not {type(ax).__name__}. Of several, give axes[0].")
    return ax


def plain(text: Any) -> str:
    """matplotlib reads what stands between two dollars as mathematics."""
    return str(text).replace("$", r"\$")


def level_text(level: Any) -> str:
    return f"{level:.6g}" if isinstance(level, float) else "any" if level is None else str(level)


def joined_levels(levels: Sequence[Any]) -> str:
    texts = [level_text(level) for level in levels]
    return ", ".join(f"({text})" if ", " in text and len(texts) > 1 else text for text in texts)


def described(labels: Mapping[Any, Any]) -> str:
    return ", ".join(f"{name} = {level_text(level)}" for name, level in labels.items())


def finish(ax: "Axes", result: Any, x: str, y: str, notes: Sequence[str] = ()) -> "Axes":
    """Name the axes, and put the notes above them. A result that has not converged says so first."""
    notes = ["NOT CONVERGED"] * (not result.converged) + [note for note in notes if note]
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.set_title(plain("; ".join(notes)), loc="left", fontsize="small", color=GREY, wrap=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: "Axes", entries: Sequence[tuple[Any, str]], title: str = "", left: float = 1.01) -> None:
    """Beside the axes, where it hides nothing."""
    if not entries:
        return
    handles, labels = zip(*entries, strict=True)
    box = ax.legend(
        handles,
        ["-"] * len(labels),  # matplotlib may drop a label that starts with an underscore
        title=plain(title) or None,
        loc="upper left",
        bbox_to_anchor=(left, 1),
        frameon=False,
        fontsize="small",
        title_fontsize="small",
        alignment="left",
        ncols=1 + (len(labels) - 1) // 16,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(plain(label))


def name_ticks(ax: "Axes", names: Sequence[str], most: int = 40) -> None:
    """Names at 0, 1, ... along x: slanted if they are long, and thinned if they are many."""
    shown = range(0, len(names), 1 + (len(names) - 1) // most)
    crowded = len(shown) * (2 + max(map(len, names))) > 64
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    ax.set_xticks(shown, [plain(names[k]) for k in shown], **slant)


def one_source(names: Sequence[str], source: str | None, error: type[Exception] = FitError) -> str:
    if source is None and len(names) == 1:
        return names[0]
    if source is None or source not in names:
        raise error(f"Say which source to draw, as in source={names[0]!r}. {nearest(source, names)}")
    return source
