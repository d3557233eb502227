"""A row of 32 float32 values as one variable of a kernel: `lanes` for loops that need speed over precision.

A row fills several registers, so a running sum does not wait for its own last addition. Arrays are
C-contiguous float32 with a last axis of WIDTH, rows count through all other axes, and no
access checks its bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

WIDTH = 32

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _Singles(types.Type):
    def __init__(self) -> None:
        super().__init__("singles")


_singles = _Singles()
register_model(_Singles)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
# Kernels call these without their first argument, which Numba's own annotations do not say.
_instruction: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _holds_rows(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _emit(build: Callable[..., Any]) -> Callable[..., Any]:
    """Return the code generator of ``build(builder, *arguments)``."""
    return lambda context, builder, signature, arguments: build(builder, *arguments)


@_instruction
def read(typing: Any, array: Any, row: Any) -> Any:
    """Return ``array[row]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (_singles(array, types.intp), generate) if _holds_rows(array) else None


@_instruction
def write(typing: Any, array: Any, row: Any, value: Any) -> Any:
    """Set ``array[row]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=4)

    return (types.none(array, types.intp, _singles), generate) if _holds_rows(array) else None


@_instruction
def full(typing: Any, value: Any) -> Any:
    """Return a row of one number."""

    def build(builder: Any, number: Any) -> Any:
        first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))

    return _singles(types.float32), _emit(build)


@_instruction
def add(typing: Any, left: Any, right: Any) -> Any:
    return _singles(_singles, _singles), _emit(ir.IRBuilder.fadd)


@_instruction
def subtract(typing: Any, left: Any, right: Any) -> Any:
    return _singles(_singles, _singles), _emit(ir.IRBuilder.fsub)


@_instruction
def divide(typing: Any, left: Any, right: Any) -> Any:
    return _singles(_singles, _singles), _emit(ir.IRBuilder.fdiv)


@_instruction
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return ``left * right + addend``."""

    def build(builder: Any, *rows: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        name = f"llvm.fmuladd.v{WIDTH}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), rows)

    return _singles(_singles, _singles, _singles), _emit(build)


@_instruction
def where_above(typing: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """Return ``np.where(value > limit, then, otherwise)``."""

    def build(builder: Any, *rows: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *rows[:2]), *rows[2:])

    return _singles(*[_singles] * 4), _emit(build)


@_instruction
def any_above(typing: Any, value: Any, limit: Any) -> Any:
    """Return ``(value > limit).any()``."""

    def build(builder: Any, *rows: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *rows), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(_singles, _singles), _emit(build)
