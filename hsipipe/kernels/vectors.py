"""Several floats as one variable of a kernel, with ``+``, ``-``, ``*`` and ``/``.

Numba vectorises only innermost loops, so it cannot keep several pixels' running sums in registers. It also
gives a loop's last few pixels other rounding than the rest, which would make results depend on chunks.
These are LLVM's portable vectors, so they run on any processor. No access checks its bounds.

Lanes are `LANES` float64 values. For speed over precision there are two sizes of float32, in C-contiguous
arrays. A vector has `SIZE` values, so that four running sums fit the registers, and may start at any place
of an array. A row has `WIDTH`, so that one running sum does not wait for its own last addition, and is the
whole last axis of an array.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
SIZE = 16
WIDTH = 32

_INDEX = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, number: Any, count: int) -> None:
        super().__init__(f"{number}x{count}")
        self.number, self.count = number, count

    @property
    def machine(self) -> Any:
        return ir.VectorType(ir.DoubleType() if self.number == types.float64 else ir.FloatType(), self.count)


_LANES = _Vector(types.float64, LANES)
_VECTOR, _ROW = _Vector(types.float32, SIZE), _Vector(types.float32, WIDTH)
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.machine))
# Kernels call these without their first argument, which Numba's own annotations do not say.
_instruction: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


def whole_vectors(count: int) -> int:
    """Round up to a multiple of `SIZE`."""
    return -(-count // SIZE) * SIZE


def whole_lanes(count: int) -> int:
    """Round up to a multiple of `LANES`."""
    return -(-count // LANES) * LANES


def _is_plain(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _repeat(builder: Any, number: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, count)(ir.Undefined), number, _INDEX(0))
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
    """Type ``build(builder, *arguments)`` for vectors of one kind, which by default it returns."""
    alike = isinstance(kinds[0], _Vector) and len(set(kinds)) == 1
    return ((result or kinds[0])(*kinds), _emit(build)) if alike else None


def _repeater(kind: _Vector) -> Callable[..., Any]:
    """Return the instruction that repeats a number."""
    generate = _emit(lambda builder, number: _repeat(builder, number, kind.count))
    return _instruction(lambda typing, value: (kind(kind.number), generate))


def _accessors(kind: _Vector, step: int) -> tuple[Callable[..., Any], ...]:
    """Return the instructions that read and write float32 values, with indices `step` values apart."""

    def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = _data(context, builder, signature.args[0], arguments[0])
        steps = builder.bitcast(data, ir.ArrayType(ir.FloatType(), step).as_pointer())
        return builder.bitcast(builder.gep(steps, [arguments[1]]), kind.machine.as_pointer())

    def load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, signature, arguments), align=4)

    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], address(context, builder, signature, arguments), align=4)

    def read(typing: Any, array: Any, index: Any) -> Any:
        return (kind(array, types.intp), load) if _is_plain(array) else None

    def write(typing: Any, array: Any, index: Any, value: Any) -> Any:
        return (types.none(array, types.intp, kind), store) if _is_plain(array) else None

    return _instruction(read), _instruction(write)


# A number in all lanes, throughout a vector, and throughout a row.
spread, full, full_row = map(_repeater, (_LANES, _VECTOR, _ROW))
# `read(array, place)` is ``array.flat[place : place + SIZE]``, and `write(array, place, value)` sets that.
read, write = _accessors(_VECTOR, 1)
# The same for ``array[row]``, where rows count through all axes but the last.
read_row, write_row = _accessors(_ROW, WIDTH)


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any, down: int = 0) -> Any:
    """Return the address of ``array[row + down, column]``, given those as the first three arguments."""
    kind = signature.args[0]
    row, column = (context.cast(builder, arguments[k], signature.args[k], types.intp) for k in (1, 2))
    array = context.make_array(kind)(context, builder, arguments[0])
    return cgutils.get_item_pointer(context, builder, kind, array, [builder.add(row, row.type(down)), column])


def _widen(builder: Any, vector: Any) -> Any:
    return vector if vector.type == _LANES.machine else builder.fpext(vector, _LANES.machine)


@_instruction
def load(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Return ``array[row, column : column + LANES]`` of a float array whose rows are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.VectorType(context.get_value_type(array.dtype), LANES)
        pointer = builder.bitcast(_pointer(context, builder, signature, arguments), kind.as_pointer())
        return _widen(builder, builder.load(pointer, align=1))

    return _LANES(array, row, column), generate


@_instruction
def load_down(typing: Any, array: Any, row: Any, column: Any) -> Any:
    """Return ``array[row : row + LANES, column]`` of any float array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = ir.VectorType(context.get_value_type(array.dtype), LANES)(ir.Undefined)
        for lane in range(LANES):
            value = builder.load(_pointer(context, builder, signature, arguments, lane), align=1)
            vector = builder.insert_element(vector, value, _INDEX(lane))
        return _widen(builder, vector)

    return _LANES(array, row, column), generate


@_instruction
def store(typing: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Set ``array[row, column : column + LANES]`` of a float64 array whose rows are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.bitcast(
            _pointer(context, builder, signature, arguments), _LANES.machine.as_pointer()
        )
        builder.store(arguments[3], pointer, align=1)

    return (types.none(array, row, column, _LANES), generate) if array.dtype == types.float64 else None


@_instruction
def below(typing: Any, value: Any, limit: Any) -> Any:
    """Return an integer whose bit k says whether lane k is below the limit's, or is NaN."""

    def build(builder: Any, *values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("<", *values), ir.IntType(value.count))
        return builder.zext(bits, ir.IntType(64))

    return _operation(build, value, limit, result=types.int64)


def _define(operation: Callable[[Any, Any], Any], build: Callable[..., Any]) -> None:
    type_callable(operation)(
        lambda _: lambda one, other: one if isinstance(one, _Vector) and one == other else None
    )
    lower_builtin(operation, _Vector, _Vector)(_emit(build))


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)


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

        machine = _VECTOR.machine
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
    signature = types.UniTuple(_VECTOR, 4)(left, pair, right, pair, types.intp, types.intp)
    return (signature, generate) if _is_plain(left) and _is_plain(right) else None


@_instruction
def borrow(typing: Any, array: Any) -> Any:
    """Return a view that does not keep the array alive, and that Numba does not count references to.

    It counts, with a locked instruction, at each slice and each inlined call, which is much of a small
    solver's time. The array must be an argument of the kernel, which must not return the view.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), generate
