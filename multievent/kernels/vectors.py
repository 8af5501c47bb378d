"""A row of WIDTH floats as one value, which LLVM keeps in whatever vector registers the machine has.

numba's own loop vectoriser gives up where arrays might overlap, as rows of one array do.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, overload, register_model

from multievent.kernels.jit import intrinsic, kernel

WIDTH = 32
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name=f"Lanes{WIDTH}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, front_end_type: Any) -> None:
        super().__init__(manager, front_end_type, _VECTOR)


LANES = _Lanes()


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Any = _VECTOR) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [builder.mul(row, row.type(WIDTH))]), vector.as_pointer())


def _spread(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INDEX(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))


@intrinsic
def load(typing: Any, rows: Any, row: Any) -> Any:
    """One row of a contiguous array whose last axis has WIDTH floats; all other axes count as one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return LANES(rows, row), generate


@intrinsic
def store(typing: Any, rows: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(rows, row, LANES), generate


@intrinsic
def add_to(typing: Any, rows: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        builder.store(builder.fadd(builder.load(address, align=8), arguments[2]), address, align=8)

    return types.void(rows, row, LANES), generate


@intrinsic
def everywhere(typing: Any, number: Any) -> Any:
    return LANES(types.float64), lambda context, builder, signature, arguments: _spread(builder, arguments[0])


@intrinsic
def where_equal(typing: Any, codes: Any, row: Any, code: Any, lanes: Any) -> Any:
    """The lanes in which a row of int32 codes holds `code`, and zero in the others."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = builder.load(
            _address(context, builder, signature, arguments, ir.VectorType(_INDEX, WIDTH)), align=4
        )
        equal = builder.icmp_signed("==", found, _spread(builder, arguments[2]))
        return builder.select(equal, arguments[3], ir.Constant(_VECTOR, None))

    return LANES(codes, row, types.int32, LANES), generate


@intrinsic
def all_between(typing: Any, lanes: Any, low: Any, high: Any) -> Any:
    """False if a lane is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">=", arguments[0], _spread(builder, arguments[1]))
        below = builder.fcmp_ordered("<=", arguments[0], _spread(builder, arguments[2]))
        bits = builder.bitcast(builder.and_(above, below), ir.IntType(WIDTH))
        return cgutils.is_null(builder, builder.not_(bits))

    return types.boolean(LANES, types.float64, types.float64), generate


def _define(operation: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def lane_by_lane(typing: Any, x: Any, y: Any) -> Any:
        return LANES(LANES, LANES), lambda context, builder, _, pair: getattr(builder, instruction)(*pair)

    @overload(operation)
    def for_lanes(x, y):  # type: ignore[no-untyped-def]  # numba compares these signatures, annotations too
        return (lambda x, y: lane_by_lane(x, y)) if x == y == LANES else None


for _operation, _instruction in zip(
    (operator.add, operator.sub, operator.mul, operator.truediv),
    ("fadd", "fsub", "fmul", "fdiv"),
    strict=True,
):
    _define(_operation, _instruction)


@kernel
def zero_rows(n: int) -> np.ndarray:
    """Rows that start on a cache line, since a vector that straddles two costs twice as much."""
    memory = np.zeros(n * WIDTH + 8)
    skip = np.int64((64 - memory.ctypes.data % 64) % 64) // 8
    return memory[skip : skip + n * WIDTH].reshape(n, WIDTH)
