"""Boxes, arrows and labels laid out in inches, so that text has known room before any figure exists."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from multievent.report.plots.style import GREY, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NAME_SIZE, LABEL_SIZE = 10.0, 8.5  # points
_ALONG = np.linspace(0, 1, 121)[:, None]
_MARGIN, _LINE = 0.12, 0.15


class Box(NamedTuple):
    centre: np.ndarray
    half: np.ndarray  # of the width and the height
    text: str
    colour: str = GREY
    heavy: bool = False

    def holds(self, points: np.ndarray, margin: float = 0.0) -> np.ndarray:
        return (np.abs(points - self.centre) <= self.half + margin).all(axis=-1)


class Label(NamedTuple):
    centre: np.ndarray
    text: str
    colour: str = GREY
    angle: float = 0.0  # radians

    @property
    def spine(self) -> np.ndarray:
        """Points along the middle of the text."""
        reach = half_size(self.text, LABEL_SIZE)[0] * np.array([np.cos(self.angle), np.sin(self.angle)])
        return self.centre + np.linspace(-1, 1, 15)[:, None] * reach


class Arrow(NamedTuple):
    points: np.ndarray
    text: str
    colour: str
    is_loop: bool = False


@lru_cache(1000)
def half_size(text: str, size: float) -> np.ndarray:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    lines, font = text.split("\n"), FontProperties(size=size)
    width = max(text_to_path.get_text_width_height_descent(line, font, ismath=False)[0] for line in lines)
    return np.array([width, 1.25 * size * len(lines)]) / 144


def curve(start: Box, end: Box, *controls: np.ndarray) -> np.ndarray:
    """The part of a Bézier curve from centre to centre that lies outside both boxes."""
    points = [start.centre, *controls, end.centre]
    while len(points) > 1:
        points = [a * (1 - _ALONG) + b * _ALONG for a, b in zip(points, points[1:], strict=False)]
    return points[0][~start.holds(points[0], 0.01) & ~end.holds(points[0], 0.03)]


def _touching(points: np.ndarray, others: np.ndarray, distance: float) -> int:
    return int((((points[:, None] - others) ** 2).sum(axis=2) < distance**2).any(axis=1).sum())


@dataclass
class Scene:
    states: list[Box] = field(default_factory=list)
    arrows: list[Arrow] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def label_arrows(self) -> None:
        for arrow in sorted((a for a in self.arrows if a.text), key=lambda a: not a.is_loop):
            self.labels.append(self._beyond(arrow) if arrow.is_loop else self._along(arrow))

    def _beyond(self, loop: Arrow) -> Label:
        tip = loop.points[len(loop.points) // 2]
        way = tip - (loop.points[0] + loop.points[-1]) / 2
        outwards = np.sign(way) * (np.abs(way) == np.abs(way).max())
        return Label(tip + outwards * (half_size(loop.text, LABEL_SIZE) + 0.04), loop.text, loop.colour)

    def _along(self, arrow: Arrow) -> Label:
        """Where the text covers least of the boxes, the other labels and the other arrows."""
        points = arrow.points
        lines = np.vstack([points[:0], *(other.points for other in self.arrows if other is not arrow)])
        words = np.vstack([points[-1:], *(label.spine for label in self.labels)])

        def label_at(share: float) -> Label:
            k = int(share * (len(points) - 1))
            run, rise = points[k + 1] - points[k]
            return Label(points[k], arrow.text, arrow.colour, (np.arctan2(rise, run) + 1.57) % np.pi - 1.57)

        def cost(share: float) -> float:
            spine = label_at(share).spine
            hidden = _touching(spine, words, _LINE) + sum(box.holds(spine, 0.06).sum() for box in self.states)
            return 20 * hidden + _touching(spine, lines, _LINE / 2) + 3 * abs(share - 0.45)

        return label_at(min(np.linspace(0.1, 0.86, 20), key=cost))

    @property
    def corners(self) -> np.ndarray:
        """The notes stand in the lower left corner."""
        ends = [box.centre + side * box.half for box in self.states for side in (-1, 1)]
        lines = [*(arrow.points for arrow in self.arrows), *(label.spine for label in self.labels)]
        points = np.vstack([*ends, *lines])
        low, high = points.min(axis=0) - 1.5 * _MARGIN, points.max(axis=0) + 1.5 * _MARGIN
        if self.notes:
            width, height = 2.1 * half_size("\n".join(self.notes), LABEL_SIZE) + [2 * _MARGIN, _MARGIN]
            low[1], high[0] = low[1] - height, max(high[0], low[0] + width)
        return np.array([low, high])

    @property
    def size(self) -> tuple[float, float]:
        width, height = np.diff(self.corners, axis=0)[0]
        return float(width), float(height)

    def draw(self, ax: "Axes", scale: float = 1.0) -> None:
        """`scale` is the length on paper of one of the scene's inches."""
        from matplotlib.colors import to_rgb
        from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
        from matplotlib.path import Path

        for arrow in self.arrows:
            head = FancyArrowPatch(
                path=Path(arrow.points), arrowstyle="-|>", mutation_scale=11 * scale, gid="arrow"
            )
            head.set(color=arrow.colour, linewidth=scale, zorder=1)
            ax.add_patch(head)
        for box in self.states:
            outline = FancyBboxPatch(
                box.centre - box.half,
                2 * box.half[0],
                2 * box.half[1],
                boxstyle="round,pad=0,rounding_size=0.1",
            )
            outline.set(
                facecolor="#F4F6F8", edgecolor=box.colour, linewidth=scale * (3 if box.heavy else 1.3)
            )
            ax.add_patch(outline)
            ax.text(
                box.centre[0],
                box.centre[1],
                plain(box.text),
                size=NAME_SIZE * scale,
                ha="center",
                va="center",
                gid="state",
            )
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.6 * scale}
        for label in self.labels:
            ink = tuple(0.6 * part for part in to_rgb(label.colour))
            text = ax.text(
                label.centre[0], label.centre[1], plain(label.text), color=ink, bbox=backing, gid="label"
            )
            text.set(
                size=LABEL_SIZE * scale,
                rotation_mode="anchor",
                rotation=np.degrees(label.angle),
                ha="center",
                va="center",
            )
        (left, bottom), (right, top) = self.corners
        ax.text(
            left + _MARGIN,
            bottom + _MARGIN,
            plain("\n".join(self.notes)),
            color=GREY,
            va="bottom",
            size=LABEL_SIZE * scale,
            gid="notes",
        )
        ax.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        ax.set_axis_off()
