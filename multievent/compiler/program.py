"""The part of a tape that some outputs need, frozen into arrays for the kernels."""

from collections.abc import Iterable
from fractions import Fraction

import numpy as np

from multievent.compiler.tape import ONE, ZERO, Call, Tape
from multievent.kernels import tape as ops


class Program:
    """Slots are renumbered: constants, inputs, shared operations, features, then what reads the features.

    `origin` leads from these slots to the tape's, and `index` back (-1 for a slot left out).
    Without `lanes`, features are set by hand and every operation is shared.
    """

    def __init__(self, tape: Tape, outputs: Iterable[int] | np.ndarray, lanes: bool = True) -> None:
        code, left, right, immediate = tape.arrays()
        roots = np.concatenate([[ZERO, ONE], outputs if isinstance(outputs, np.ndarray) else list(outputs)])
        kept = ops.needed(code, left, right, roots.astype(np.int32), 0)
        individual = ops.downstream(code, left, right, code == ops.FEATURE)[kept] & lanes
        order = np.minimum(code[kept], ops.ADD) + 4 * individual
        self.origin = kept[np.argsort(order, kind="stable")]
        self.index = np.full(len(code), -1, np.int32)
        self.index[self.origin] = np.arange(len(kept))
        self.code, self.immediate = code[self.origin], immediate[self.origin]
        self.left, self.right = self.index[left[self.origin]], self.index[right[self.origin]]
        self.n_shared = int(len(kept) - individual.sum())
        n_constants = int((self.code == ops.CONSTANT).sum())
        self.constants: list[Fraction] = [tape.constants[slot] for slot in self.origin[:n_constants].tolist()]
        self.inputs = slice(n_constants, n_constants + int((self.code == ops.INPUT).sum()))
        self.features = np.flatnonzero(self.code == ops.FEATURE).astype(np.int32)
        self.blank = np.where(self.code == ops.CONSTANT, self.immediate, 0.0)
        self.calls = [
            Call(call.function, self.index[call.arguments], self.index[call.outputs])
            for call in tape.calls
            if self.index[call.outputs].max() >= 0
        ]
        self.fits_lanes = all(call.outputs.max() < self.n_shared for call in self.calls)
        native = np.flatnonzero((self.code > ops.FEATURE) & (self.code < ops.ARGUMENTS)).astype(np.int32)
        self.individual = native[native >= self.n_shared]
        self.shared = shared = native[native < self.n_shared]
        self._segments = np.split(
            shared, np.searchsorted(shared, [call.outputs.max() for call in self.calls])
        )

    @property
    def tape(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        return self.code, self.left, self.right, self.immediate

    def needed(self, roots: np.ndarray, floor: int = 0) -> np.ndarray:
        return ops.needed(self.code, self.left, self.right, np.asarray(roots, np.int32), floor)

    def run(self, values: np.ndarray) -> list[np.ndarray]:
        """Fills in a copy of `blank` whose inputs are set. Gives what `reverse` needs of the foreign calls."""
        jacobians = []
        for segment, call in zip(self._segments, self.calls, strict=False):
            ops.run(self.code, self.left, self.right, self.immediate, segment, values)
            results, jacobian = call.function(values[call.arguments])
            used = call.outputs >= 0
            values[call.outputs[used]] = results[used]
            jacobians.append(jacobian[used])
        ops.run(self.code, self.left, self.right, self.immediate, self._segments[-1], values)
        return jacobians

    def reverse(self, values: np.ndarray, jacobians: list[np.ndarray], adjoints: np.ndarray) -> None:
        ops.reverse(self.code, self.left, self.right, self.immediate, self._segments[-1], values, adjoints)
        for k in range(len(self.calls) - 1, -1, -1):
            outputs = self.calls[k].outputs[self.calls[k].outputs >= 0]
            if adjoints[outputs].any():
                np.add.at(adjoints, self.calls[k].arguments, adjoints[outputs] @ jacobians[k])
            ops.reverse(self.code, self.left, self.right, self.immediate, self._segments[k], values, adjoints)
