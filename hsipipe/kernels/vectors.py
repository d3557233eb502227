"""Sixteen float32 values as one variable of a kernel, for products of small matrices.

Unlike the rows of `singles`, four running sums fit the registers, and a vector may start at any value. Arrays
are C-contiguous float32, a place counts through all their axes, and no access checks its bounds. Each value
is rounded alike wherever it lies, so results do not depend on chunks.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

SIZE = 16

_INDEX = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), SIZE)


class _Vector(types.Type):
    def __init__(self) -> None:
        super().__init__("vector")


_vector = _Vector()
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
# Kernels call these without their first argument, which Numba's own annotations do not say.
_instruction: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def whole_vectors(count: int) -> int:
    """Round up to a multiple of `SIZE`."""
    return -(-count // SIZE) * SIZE


def _is_plain(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _address(builder: Any, data: Any, place: Any) -> Any:
    return builder.bitcast(builder.gep(data, [place]), _VECTOR.as_pointer())


def _repeat(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, SIZE)(None))


def _multiply_add(builder: Any, *vectors: Any) -> Any:
    kind, name = ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{SIZE}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), vectors)


def _emit(build: Callable[..., Any]) -> Callable[..., Any]:
    """Return the code generator of ``build(builder, *arguments)``."""
    return lambda context, builder, signature, arguments: build(builder, *arguments)


@_instruction
def read(typing: Any, array: Any, place: Any) -> Any:
    """Return ``array.flat[place : place + SIZE]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = _data(context, builder, array, arguments[0])
        return builder.load(_address(builder, data, arguments[1]), align=4)

    return (_vector(array, types.intp), generate) if _is_plain(array) else None


@_instruction
def write(typing: Any, array: Any, place: Any, value: Any) -> Any:
    """Set ``array.flat[place : place + SIZE]``."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = _data(context, builder, array, arguments[0])
        builder.store(arguments[2], _address(builder, data, arguments[1]), align=4)

    return (types.none(array, types.intp, _vector), generate) if _is_plain(array) else None


@_instruction
def full(typing: Any, value: Any) -> Any:
    """Return a vector of one number."""
    return _vector(types.float32), _emit(_repeat)


@_instruction
def subtract(typing: Any, left: Any, right: Any) -> Any:
    return _vector(_vector, _vector), _emit(ir.IRBuilder.fsub)


@_instruction
def multiply(typing: Any, left: Any, right: Any) -> Any:
    return _vector(_vector, _vector), _emit(ir.IRBuilder.fmul)


@_instruction
def divide(typing: Any, left: Any, right: Any) -> Any:
    return _vector(_vector, _vector), _emit(ir.IRBuilder.fdiv)


@_instruction
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return ``left * right + addend``."""
    return _vector(_vector, _vector, _vector), _emit(_multiply_add)


@_instruction
def at_least(typing: Any, value: Any, floor: Any) -> Any:
    """Return ``np.where(value < floor, floor, value)``."""

    def build(builder: Any, given: Any, least: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", given, least), least, given)

    return _vector(_vector, _vector), _emit(build)


@_instruction
def total(typing: Any, value: Any) -> Any:
    """Return the sum of a vector's values."""

    def build(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            parts = (ir.VectorType(_INDEX, half)([*range(start, start + half)]) for start in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, part) for part in parts))
        return builder.extract_element(vector, _INDEX(0))

    return types.float32(_vector), _emit(build)


@_instruction
def four_rows(
    typing: Any, left: Any, left_place: Any, right: Any, right_place: Any, start: Any, stop: Any
) -> Any:
    """Return four vectors of a matrix product: the sums of ``left[k, 0:4, None] * right[k, 0:SIZE]``.

    `k` runs from `start` to `stop`. Each array's place is a pair: that of row 0, and the step to the next.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def row(kind: Any, array: Any, place: Any, k: Any) -> Any:
            first, step = cgutils.unpack_tuple(builder, place)
            return builder.gep(
                _data(context, builder, kind, array), [builder.add(first, builder.mul(k, step))]
            )

        sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(4)]
        with cgutils.for_range(builder, arguments[5], start=arguments[4]) as loop:
            numbers = row(left, arguments[0], arguments[1], loop.index)
            values = row(right, arguments[2], arguments[3], loop.index)
            vector = builder.load(_address(builder, values, _INDEX(0)), align=4)
            for k, each in enumerate(sums):
                weight = _repeat(builder, builder.load(builder.gep(numbers, [_INDEX(k)])))
                builder.store(_multiply_add(builder, weight, vector, builder.load(each)), each)
        return context.make_tuple(builder, signature.return_type, [builder.load(each) for each in sums])

    pair = types.UniTuple(types.intp, 2)
    signature = types.UniTuple(_vector, 4)(left, pair, right, pair, types.intp, types.intp)
    return (signature, generate) if _is_plain(left) and _is_plain(right) else None
