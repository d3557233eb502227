"""Float32 values as one variable of a kernel: `lanes` for loops that need speed over precision.

A vector has `SIZE` values, so that four running sums fit the registers, and may start at any place of an
array. A row has `WIDTH`, so that one running sum does not wait for its own last addition, and is the whole
last axis of an array. Arithmetic takes either. Arrays are C-contiguous float32, and no access checks its
bounds. Each value is rounded alike wherever it lies, so results do not depend on chunks.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

SIZE = 16
WIDTH = 32

_INDEX = ir.IntType(32)


class _Floats(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(f"float32x{count}")
        self.count = count


def _machine_type(count: int) -> Any:
    return ir.VectorType(ir.FloatType(), count)


register_model(_Floats)(lambda manager, kind: models.PrimitiveModel(manager, kind, _machine_type(kind.count)))
# Kernels call these without their first argument, which Numba's own annotations do not say.
_instruction: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def whole_vectors(count: int) -> int:
    """Round up to a multiple of `SIZE`."""
    return -(-count // SIZE) * SIZE


def _is_plain(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _repeat(builder: Any, number: Any, count: int) -> Any:
    first = builder.insert_element(_machine_type(count)(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, count)(None))


def _call(intrinsic_name: str, builder: Any, *values: Any) -> Any:
    kind = values[0].type
    function, name = ir.FunctionType(kind, [kind] * len(values)), f"llvm.{intrinsic_name}.v{kind.count}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, function, name), values)


_multiply_add = partial(_call, "fmuladd")


def _emit(build: Callable[..., Any]) -> Callable[..., Any]:
    """Return the code generator of ``build(builder, *arguments)``."""
    return lambda context, builder, signature, arguments: build(builder, *arguments)


def _operation(build: Callable[..., Any], *kinds: Any, result: Any = None) -> Any:
    """Type ``build(builder, *arguments)`` for all vectors or all rows. By default it returns the same."""
    alike = isinstance(kinds[0], _Floats) and len(set(kinds)) == 1
    return ((result or kinds[0])(*kinds), _emit(build)) if alike else None


def _accessors(count: int, step: int) -> tuple[Callable[..., Any], ...]:
    """Return the instructions that make and store `count` values, with indices `step` values apart."""
    kind = _Floats(count)

    def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = _data(context, builder, signature.args[0], arguments[0])
        steps = builder.bitcast(data, ir.ArrayType(ir.FloatType(), step).as_pointer())
        return builder.bitcast(builder.gep(steps, [arguments[1]]), _machine_type(count).as_pointer())

    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, signature, arguments), align=4)

    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], address(context, builder, signature, arguments), align=4)

    def read(typing: Any, array: Any, index: Any) -> Any:
        return (kind(array, types.intp), load) if _is_plain(array) else None

    def write(typing: Any, array: Any, index: Any, value: Any) -> Any:
        return (types.none(array, types.intp, kind), store) if _is_plain(array) else None

    def full(typing: Any, value: Any) -> Any:
        return kind(types.float32), _emit(lambda builder, number: _repeat(builder, number, count))

    return _instruction(read), _instruction(write), _instruction(full)


# `read(array, place)` is ``array.flat[place : place + SIZE]``, `write(array, place, value)` sets that, and
# `full(number)` repeats a number.
read, write, full = _accessors(SIZE, 1)
# The same for ``array[row]``, where rows count through all axes but the last.
read_row, write_row, full_row = _accessors(WIDTH, WIDTH)


@_instruction
def add(typing: Any, left: Any, right: Any) -> Any:
    return _operation(ir.IRBuilder.fadd, left, right)


@_instruction
def subtract(typing: Any, left: Any, right: Any) -> Any:
    return _operation(ir.IRBuilder.fsub, left, right)


@_instruction
def multiply(typing: Any, left: Any, right: Any) -> Any:
    return _operation(ir.IRBuilder.fmul, left, right)


@_instruction
def divide(typing: Any, left: Any, right: Any) -> Any:
    return _operation(ir.IRBuilder.fdiv, left, right)


@_instruction
def multiply_add(typing: Any, left: Any, right: Any, addend: Any) -> Any:
    """Return ``left * right + addend``."""
    return _operation(_multiply_add, left, right, addend)


@_instruction
def square_root(typing: Any, value: Any) -> Any:
    return _operation(partial(_call, "sqrt"), value)


@_instruction
def where_above(typing: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    """Return ``np.where(value > limit, then, otherwise)``."""

    def build(builder: Any, *values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return _operation(build, value, limit, then, otherwise)


@_instruction
def any_above(typing: Any, value: Any, limit: Any) -> Any:
    """Return ``(value > limit).any()``."""

    def build(builder: Any, *values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(value.count))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return _operation(build, value, limit, result=types.boolean)


@_instruction
def total(typing: Any, value: Any) -> Any:
    """Return the sum of a vector's values."""

    def build(builder: Any, vector: Any) -> Any:
        while half := vector.type.count // 2:
            parts = (ir.VectorType(_INDEX, half)([*range(start, start + half)]) for start in (0, half))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, part) for part in parts))
        return builder.extract_element(vector, _INDEX(0))

    return _operation(build, value, result=types.float32)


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

        machine = _machine_type(SIZE)
        sums = [cgutils.alloca_once_value(builder, machine(None)) for _ in range(4)]
        with cgutils.for_range(builder, arguments[5], start=arguments[4]) as loop:
            numbers = row(left, arguments[0], arguments[1], loop.index)
            values = row(right, arguments[2], arguments[3], loop.index)
            vector = builder.load(builder.bitcast(values, machine.as_pointer()), align=4)
            for k, each in enumerate(sums):
                weight = _repeat(builder, builder.load(builder.gep(numbers, [_INDEX(k)])), SIZE)
                builder.store(_multiply_add(builder, weight, vector, builder.load(each)), each)
        return context.make_tuple(builder, signature.return_type, [builder.load(each) for each in sums])

    pair = types.UniTuple(types.intp, 2)
    signature = types.UniTuple(_Floats(SIZE), 4)(left, pair, right, pair, types.intp, types.intp)
    return (signature, generate) if _is_plain(left) and _is_plain(right) else None
