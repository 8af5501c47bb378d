"""A model's state diagram: a ring of states for one matrix, and columns of them for several steps."""

import textwrap
from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from multievent.definition.definition import Definition, parameters_of
from multievent.errors import ModelError
from multievent.report.cells import cell_text, sojourn_text
from multievent.report.model import Matrix, matrices
from multievent.report.plots.scene import LABEL_SIZE, NAME_SIZE, Arrow, Box, Label, Scene, curve, half_size
from multievent.report.plots.style import COLOURS, axes, one_source

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STATES = 30
_MOST_LABELS = 26  # in one matrix
_LONGEST_LABEL, _NAME_WIDTH, _NOTE_WIDTH = 30, 14, 80  # characters
_PADDING = np.array([0.12, 0.09])
Texts = dict[tuple[int, int], str]


def plot_model(
    model: Any,
    *,
    steps: bool = True,
    within: bool = False,
    source: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The states, with an arrow for each transition that can happen.

    Several steps stand side by side, or are multiplied out with `steps=False`. `within` draws the moves
    between the visits of one period instead. `source` picks one of a joint model.
    """
    definition = model._definitions[one_source(list(model._definitions), source, ModelError)]
    scene = scene_of(definition, steps, within)
    if ax is None:
        ax = axes(None, scene.size)
        ax.figure.set_layout_engine("none")  # type: ignore[union-attr]
        ax.set_position((0, 0, 1, 1))
    room = np.array(axes(ax).get_position(original=True).transformed(ax.figure.transSubfigure).size)
    scene.draw(ax, min((room / ax.figure.dpi / scene.size).min(), 1.5))
    return ax


def scene_of(definition: Definition, steps: bool = True, within: bool = False) -> Scene:
    if definition.own_likelihood:
        raise ModelError("A model with a likelihood of its own has no states to draw.")
    if len(definition.states) > _MOST_STATES:
        raise ModelError(f"A diagram holds up to {_MOST_STATES} states. print(model) shows the matrices.")
    own = [m for m in matrices(definition) if m.title.startswith("within" if within else "transition")]
    if not own:
        raise ModelError("No animal changes state within a period in this model. Leave within= out.")
    if not steps:
        product = reduce(lambda left, right: left * right, (sp.Matrix(m.cells) for m in own))
        own = [Matrix("transition", definition.shown_states, definition.shown_states, product.tolist())]
    notes: list[str] = []
    stays = {} if within else {state: sojourn_text(stay) for state, stay in definition.sojourn.items()}
    names = [
        textwrap.fill(name, _NAME_WIDTH)
        + (f"\nstay ~ {_shortened(stays[k], notes, 34)}" if k in stays else "")
        for k, name in enumerate(definition.shown_states)
    ]
    texts = [_texts(matrix, notes) for matrix in own]
    if len(own) == 1:
        scene = _ring(names, texts[0], list(stays))
    else:
        scene = _columns(
            [names, *([textwrap.fill(name, _NAME_WIDTH) for name in m.columns] for m in own)],
            texts,
            list(stays),
        )
    scene.label_arrows()
    notes += ["Arrows from a state with a stay say where the animal goes when it ends."] * bool(stays)
    scene.notes = [textwrap.fill(note, _NOTE_WIDTH) for note in dict.fromkeys(notes)]
    return scene


def _texts(matrix: Matrix, notes: list[str]) -> Texts:
    """The label of each arrow. A certain move needs none."""
    cells = {(i, j): cell for i, row in enumerate(matrix.cells) for j, cell in enumerate(row) if cell != 0}
    if sum(cell != 1 for cell in cells.values()) > _MOST_LABELS:
        families = dict.fromkeys(symbol.family for cell in cells.values() for symbol in parameters_of(cell))
        notes.append(
            f"{matrix.title.capitalize()} ({', '.join(families)}) has too many arrows to label: see print(model)."
        )
        return dict.fromkeys(cells, "")
    texts = {place: "" if cell == 1 else cell_text(cell) for place, cell in cells.items()}
    for row in range(len(matrix.cells)):
        own = [place for place in texts if place[0] == row]
        longest = max(own, key=lambda place: len(texts[place]))
        if len(own) > 2 and texts[longest].startswith("1 − ") and len(texts[longest]) > 12:
            texts[longest] = "rest"
            notes.append("rest: 1 minus the other arrows from that state.")
    return {place: _shortened(text, notes, _LONGEST_LABEL) for place, text in texts.items()}


def _shortened(text: str, notes: list[str], most: int) -> str:
    if len(text) <= most:
        return text
    key = f"({1 + sum(note.startswith('(') for note in notes)})"
    notes.append(f"{key} {text}")
    return key


def _box(name: str, centre: Any, k: int, heavy: bool = False) -> Box:
    half = np.maximum(half_size(name, NAME_SIZE) + _PADDING, [0.26, 0])
    return Box(np.array(centre, float), half, name, COLOURS[k % len(COLOURS)], heavy)


def _widest(texts: Texts) -> float:
    return 2 * max(half_size(text, LABEL_SIZE)[0] for text in texts.values())


def _ring(names: Sequence[str], texts: Texts, timed: list[int]) -> Scene:
    n, moves = len(names), sum(i != j for i, j in texts)
    widest = max(2 * _box(name, (0, 0), 0).half[0] for name in names)
    side = widest + _widest(texts) + 0.8 + 0.07 * min(moves, _MOST_LABELS) * (n < 7)
    radius = side / (2 * np.sin(np.pi / n)) if n > 1 else 0.0
    angles = np.pi / 2 + np.pi / n - 2 * np.pi * np.arange(n) / n
    centres = radius * np.column_stack([np.cos(angles), (0.7 if n < 7 else 0.8) * np.sin(angles)])
    if n < 6 and all(abs(i - j) <= 1 for i, j in texts):  # a chain reads best as a line
        widths = np.array([2 * _box(name, (0, 0), 0).half[0] for name in names])
        centres = np.outer(np.cumsum(widths + _widest(texts) + 0.7) - widths / 2, [1, 0])
        angles = np.full(n, np.pi / 2)
    scene = Scene([_box(name, centres[k], k, k in timed) for k, name in enumerate(names)])
    for (i, j), text in texts.items():
        start, end = scene.states[i], scene.states[j]
        if i == j:
            up = 1 if start.centre[1] > -1e-6 else -1
            sideways = n > 4 and abs(np.cos(angles[i])) > 0.75
            out = np.array([np.sign(start.centre[0]), 0] if sideways else [0, up])
            reach, across = (abs(out) @ start.half + 0.32) / 0.75 * out, 0.5 * out[::-1]
            points = curve(start, end, start.centre + reach - across, start.centre + reach + across)
        else:
            way = end.centre - start.centre
            bend = 0.32 * ((j, i) in texts) * np.array([-way[1], way[0]]) / np.hypot(*way)
            points = _clear_curve(scene, start, end, start.centre + way / 2 + bend)
        scene.arrows.append(Arrow(points, text, start.colour, i == j))
    return scene


def _clear_curve(scene: Scene, start: Box, end: Box, control: np.ndarray) -> np.ndarray:
    """Drawn towards the middle of the ring until it passes behind no other state."""
    for pull in np.linspace(0, 1, 9):
        points = curve(start, end, (1 - pull) * control)
        if not any(
            box.holds(points, 0.05).any() for box in scene.states if box is not start and box is not end
        ):
            break
    return points


def _columns(names: Sequence[Sequence[str]], texts: list[Texts], timed: list[int]) -> Scene:
    fan = max(sum(i == row and bool(text) for (i, _), text in own.items()) for own in texts for row, _ in own)
    spacing, scene, x = (
        max(0.5 + 0.25 * any("\n" in name for name in names[0]), min(0.26 * fan, 0.8)),
        Scene(),
        0.0,
    )
    top = spacing * (max(map(len, names)) - 1) / 2 + 0.45
    columns: list[list[Box]] = []
    for step, column in enumerate(names):
        heights = spacing * ((len(column) - 1) / 2 - np.arange(len(column)))
        half = max(_box(name, (0, 0), 0).half[0] for name in column)
        boxes = [
            _box(name, (x + half, heights[k]), k, step == 0 and k in timed) for k, name in enumerate(column)
        ]
        columns.append([box._replace(half=np.array([half, box.half[1]])) for box in boxes])
        x += 2 * half
        if step < len(texts):
            crossing = sum(i != j for i, j in texts[step])
            gap = max(0.9 + (1 + min(crossing, 8) / 4) * _widest(texts[step]), min(1 + 0.25 * crossing, 2.8))
            scene.labels.append(Label(np.array([x + gap / 2, top]), f"step {step + 1}"))
            x += gap
    for own, before, after in zip(texts, columns, columns[1:], strict=False):
        for (i, j), text in own.items():
            start, end = before[i].centre + [before[i].half[0], 0], after[j].centre - [after[j].half[0], 0]
            end = end + [-0.02, 0.11 * np.tanh((start[1] - end[1]) / (2 * spacing))]  # keeps the heads apart
            scene.arrows.append(Arrow(np.linspace(start, end, 121), text, before[i].colour))
    scene.states = [box for column in columns for box in column]
    for boxes, title in ((columns[0], "now"), (columns[-1], "next")):
        scene.labels.append(Label(np.array([boxes[0].centre[0], top]), title))
    return scene
