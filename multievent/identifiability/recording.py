"""Writes a function that uses `autograd.numpy` onto a tape, by following its calls as autograd does."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, partialmethod
from typing import Any

import autograd.numpy as anp
import numpy as np
from autograd.tracer import Node, register_notrace, trace

from multievent.compiler.tape import Tape

_ON_THE_TAPE = {anp.log: "log", anp.exp: "exp", anp.negative: "negate", anp.power: "power"}


def record(tape: Tape, function: Callable[[Any], Any], slots: Sequence[int], point: np.ndarray) -> int:
    """The slot of a function of a vector, whose items have `slots`. Fails if it compares them with anything."""
    root = _Call.new_root(tape, np.array([_Slot(tape, slot) for slot in slots], object))
    value, last = trace(root, function, point)
    return _slot_of(tape, value if last is None else last.result.item())


def _slot_of(tape: Tape, item: Any) -> int:
    while isinstance(item, np.ndarray):  # numpy nests the arrays of objects that have no axes
        item = item.item()
    return item.slot if isinstance(item, _Slot) else tape.constant(float(item))


@dataclass(frozen=True, eq=False)
class _Slot:
    """Has the arithmetic that numpy needs for the sums and products of an array of objects."""

    tape: Tape
    slot: int

    def _combine(self, operation: str, order: int, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return _applied(self.tape, operation, *(self, other)[::order])

    __add__ = __radd__ = partialmethod(_combine, "add", 1)
    __mul__ = __rmul__ = partialmethod(_combine, "multiply", 1)
    __sub__, __rsub__ = partialmethod(_combine, "subtract", 1), partialmethod(_combine, "subtract", -1)
    __truediv__, __rtruediv__ = partialmethod(_combine, "divide", 1), partialmethod(_combine, "divide", -1)


def _applied(tape: Tape, operation: str, *items: Any) -> _Slot:
    return _Slot(tape, getattr(tape, operation)(*(_slot_of(tape, item) for item in items)))


@dataclass(eq=False)
class _Opaque:
    """A foreign call of which only the values are needed."""

    function: Callable[[np.ndarray], Any]
    n_outputs: int
    has_kink: bool = False

    def __call__(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ravel(self.function(point)), np.zeros((self.n_outputs, len(point)))

    def precisely(self, point: Sequence[object]) -> list[object]:
        raise NotImplementedError


def _opaque(
    tape: Tape, function: Callable[[np.ndarray], Any], n_outputs: int, items: Sequence[Any]
) -> list[_Slot]:
    slots = tape.call(_Opaque(function, n_outputs), [_slot_of(tape, item) for item in items])
    return [_Slot(tape, slot) for slot in slots]


class _Call(Node):
    """One call of a primitive. `result` is an array of slots."""

    def initialize_root(self, tape: Tape, result: np.ndarray) -> None:
        self.tape, self.result = tape, result

    def __init__(
        self,
        value: Any,
        function: Any,
        arguments: Any,
        options: Any,
        places: Sequence[int],
        parents: Sequence["_Call"],
    ) -> None:
        self.tape = tape = parents[0].tape
        if np.asarray(value).dtype.kind != "f":
            raise TypeError("A comparison would hide the other branch.")
        traced = dict(zip(places, (parent.result for parent in parents), strict=True))
        items = [traced.get(place, argument) for place, argument in enumerate(arguments)]
        if function is anp.log1p:
            function, items = anp.log, [items[0] + 1]
        if function in _ON_THE_TAPE:
            result = np.frompyfunc(partial(_applied, tape, _ON_THE_TAPE[function]), len(items), 1)(*items)
        else:
            try:
                result = function(*items, **options)
            except (TypeError, AttributeError, ValueError):  # more than arithmetic and the moving of items
                result = self._foreign(function, items, options, traced, np.size(value))
        slots = [_Slot(tape, _slot_of(tape, item)) for item in np.ravel(result)]
        self.result = np.array(slots, object).reshape(np.shape(value))

    def _foreign(
        self, function: Any, items: list[Any], options: Any, traced: dict[int, np.ndarray], size: int
    ) -> Any:
        if isinstance(getattr(function, "fun", None), np.ufunc) and not options:  # item by item
            cases = np.broadcast(*items) if len(items) > 1 else zip(items[0].flat)
            return [_opaque(self.tape, lambda point: function(*point), 1, case)[0] for case in cases]

        def at(point: np.ndarray) -> Any:
            parts = np.split(point, np.cumsum([part.size for part in traced.values()]))
            known = {
                place: part.reshape(traced[place].shape) for place, part in zip(traced, parts, strict=False)
            }
            return function(*(known.get(place, item) for place, item in enumerate(items)), **options)

        return _opaque(self.tape, at, size, [item for part in traced.values() for item in part.flat])


for _function in (anp.ndim, anp.shape, anp.size, anp.zeros_like, anp.ones_like):
    register_notrace(_Call, _function)
