"""Eight float64 values as one variable of a kernel, with ``+``, ``-``, ``*`` and ``/``.

Numba vectorises only innermost loops, so it cannot keep several pixels' running sums in registers. It also
gives a loop's last few pixels other rounding than the rest, which would make results depend on chunks.
These are LLVM's portable vectors, so they run on any processor. No access checks its bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("lanes")


_lanes = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
# Kernels call these without their first argument, which Numba's own annotations do not say.
_instruction: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def whole_lanes(count: int) -> int:
    """Round up to a multiple of `LANES`."""
    return -(-count // LANES) * LANES


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, down: int = 0) -> Any:
    """Return the address of ``array[row + down, column]``, given those as the first three arguments."""
    kind = signature.args[0]
    row, column = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2))
    array = context.make_array(kind)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, kind, array, [builder.add(row, row.type(down)), column])


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = ir.VectorType(values[0].type, LANES)(ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, _INDEX(lane))
    return vector


def _widen(builder: Any, vector: Any) -> Any:
    return vector if vector.type == _VECTOR else builder.fpext(vector, _VECTOR)


@_instruction
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Return ``array[row, column : column + LANES]`` of a float array whose rows are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(array.dtype), LANES)
        pointer = builder.bitcast(_pointer(context, builder, signature, arguments), kind.as_pointer())
        return _widen(builder, builder.load(pointer, align=1))

    return _lanes(array, row, column), generate


@_instruction
def load_down(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Return ``array[row : row + LANES, column]`` of any float array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointers = [_pointer(context, builder, signature, arguments, lane) for lane in range(LANES)]
        return _widen(builder, _pack(builder, [builder.load(pointer, align=1) for pointer in pointers]))

    return _lanes(array, row, column), generate


@_instruction
def store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Set ``array[row, column : column + LANES]`` of a float64 array whose rows are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.bitcast(_pointer(context, builder, signature, arguments), _VECTOR.as_pointer())
        builder.store(arguments[3], pointer, align=1)

    return (types.none(array, row, column, _lanes), generate) if array.dtype == types.float64 else None


@_instruction
def spread(typing: Any, value: Any) -> Any:
    """Return a number in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _pack(builder, [arguments[0]] * LANES)

    return _lanes(types.float64), generate


@_instruction
def below(typing: Any, value: Any, limit: Any) -> Any:
    """Return an integer whose bit k says whether lane k is below the limit's, or is NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("<", *arguments), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_lanes, _lanes), generate


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda left, right: _lanes if left == right == _lanes else None)
    lower_builtin(operation, _Lanes, _Lanes)(
        lambda context, builder, signature, arguments: getattr(builder, instruction)(*arguments)
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
