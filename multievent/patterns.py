"""E-SURGE's GEPAT patterns as models."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import sympy as sp

from multievent.data import gepat
from multievent.definition.symbols import REST, probability
from multievent.errors import ModelError
from multievent.model import Model

_Blocks = Mapping[str, Sequence[gepat.Step]]


def read_pattern(
    path: str | os.PathLike[str],
    *,
    states: Sequence[Any] | None = None,
    events: Sequence[Any] | None = None,
    encoding: str | None = None,
) -> Model:
    """A GEPAT pattern as a model, conditional on first capture as in E-SURGE.

    Each letter of a step is a family with the labels `origin` and `destination`, and one value for each of
    its cells until a formula says otherwise. A letter that several steps use takes the step's name in each:
    p_transition1, p_event. The states between steps are numbered, but square
    transition steps keep the states' names.

    Options:
      states    a name for each state, the dead one last. By default 1, 2, ... and dead.
      events    the code in the data of each event, 0 first. By default 0, 1, ...
      encoding  the file's code page, if it is not Unicode
    """
    pattern = gepat.read_pattern(path, encoding=encoding)
    blocks = {"initial": pattern.initial, "transition": pattern.transition, "event": pattern.event}
    try:
        states = _names("states", states, [*range(1, pattern.n_states), "dead"])
        events = _names("events", events, range(pattern.n_events))
        ends = {"initial": (["1"], states[:-1]), "transition": (states, states), "event": (states, events)}
        steps = {block: list(_matrices(blocks, block, *ends[block])) for block in blocks}
        last = steps["initial"].pop()
        steps["initial"].append(last.row_join(sp.zeros(last.rows, 1)))  # No animal is marked dead.
        return Model(
            states, events, steps["initial"], steps["transition"], steps["event"], name=Path(path).stem
        )
    except ModelError as error:
        raise ModelError(f"{os.fspath(path)}: {error}") from None


def _names(option: str, given: Any, default: Iterable[Any]) -> list[str]:
    usual = [str(name) for name in default]
    if given is None:
        return usual
    names = (
        [str(name) for name in given] if isinstance(given, Iterable) and not isinstance(given, str) else []
    )
    if len(names) != len(usual):
        raise ModelError(f"The pattern has {len(usual)} {option}. List them all, as in {option}={usual}.")
    return names


def _matrices(blocks: _Blocks, block: str, first: list[str], last: list[str]) -> Iterator[sp.Matrix]:
    steps, rows = blocks[block], first
    uses = Counter(letter for others in blocks.values() for step in others for letter in _letters(step))
    for number, step in enumerate(steps, start=1):
        _require_rests(step)
        columns = last if number == len(steps) else _between(step.shape[1], first, last)
        suffix = f"_{block}{number if len(steps) > 1 else ''}"
        families = {letter: letter + suffix * (uses[letter] > 1) for letter in _letters(step)}
        if clash := next(
            (name for letter, name in families.items() if name != letter and name in uses), None
        ):
            raise ModelError(
                f"Two parameters would be called {clash}. Give the step at line {step.line} its own letter."
            )
        yield sp.Matrix(
            [
                [_cell(cell, families, origin, to) for to, cell in zip(columns, cells, strict=True)]
                for origin, cells in zip(rows, step.cells, strict=True)
            ]
        )
        rows = columns


def _between(size: int, first: list[str], last: list[str]) -> list[str]:
    return first if first == last and size == len(first) else [str(number + 1) for number in range(size)]


def _letters(step: gepat.Step) -> set[str]:
    return {cell for row in step.cells for cell in row} - {gepat.ZERO, gepat.REST}


def _cell(cell: str, families: Mapping[str, str], origin: str, destination: str) -> Any:
    if cell in families:
        return probability(families[cell], origin=origin, destination=destination)
    return REST if cell == gepat.REST else 0


def _require_rests(step: gepat.Step) -> None:
    for number, row in enumerate(step.cells, start=1):
        if gepat.REST not in row:
            raise ModelError(
                f"Row {number} of the step at line {step.line} has no *, so it cannot sum to one. Put * in the "
                "cell that takes the rest of the row."
            )
