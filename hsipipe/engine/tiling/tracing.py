"""Reads any window of a Dask array directly, if it was made by cropping, arithmetic and masking.

Dask computes whole chunks, and only through a graph of the scene. Tracing the array's layers back to their
sources gives a function that reads just the pixels asked for, as the cube of a file does. Dask has no public
view of what a layer computes. Only this module reads layers, and one that does not look exactly as expected
is left to Dask.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import dask.local
import numpy as np
from dask.array import chunk
from dask.array.core import getter
from dask.blockwise import Blockwise
from dask.highlevelgraph import HighLevelGraph

from hsipipe.core.grid import Window
from hsipipe.engine.tiling.encoded import ReadEncoded, cropped, scaled
from hsipipe.engine.tiling.operation import Product

# Positions along an axis. Adjoining ones are a range, which costs far less to follow.
Positions = range | np.ndarray
Index = tuple[Positions, ...]
# Each value of these follows from the same position of their arguments. So does that of any plain ufunc.
POINTWISE = {np.where, np.clip, np.round, np.transpose, chunk.astype} | {
    getattr(operator, name)
    for name in "abs add and_ eq floordiv ge gt invert le lt mod mul ne neg or_ pow sub truediv xor".split()  # noqa: SIM905
}
# Chunks in memory are joined, which copies them, up to this many bytes.
JOINED_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Trace:
    """One layer of a graph: a function of the index and of its arguments' values."""

    function: Callable[..., np.ndarray]
    # For each argument: its trace, and for each of its axes the output's axis (or None) and the positions.
    arguments: tuple[tuple["Trace", tuple[tuple[int | None, Positions | None], ...]], ...] = ()
    by_chunk: bool = False  # whether a few pixels cost a source as much as their whole chunk
    by_line: bool = True  # whether all sources give a few lines cheaply
    encoded: ReadEncoded | None = None

    def __call__(self, index: Index, known: dict[Any, np.ndarray]) -> np.ndarray:
        key = self, *(each if isinstance(each, range) else each.tobytes() for each in index)
        if key not in known:
            values = [
                trace(tuple(_followed(index, *axis) for axis in axes), known)
                for trace, axes in self.arguments
            ]
            known[key] = self.function(index, *values)
        return known[key]

    def read(self, lead: tuple[int, ...], window: Window) -> np.ndarray:
        return self((*map(range, lead), range(*window[:2]), range(*window[2:])), {})


def trace(array: da.Array, product_of: Callable[[str], Product | None]) -> Trace | None:
    """Return an array's trace, or None if it has none. `product_of` knows our own arrays by name."""
    try:
        return _Tracer(array.dask, product_of, {}).of(array.name)
    except (LookupError, AttributeError, TypeError, ValueError):
        return None


@dataclass(frozen=True)
class _Tracer:
    graph: HighLevelGraph
    product_of: Callable[[str], Product | None]
    traces: dict[str, Trace]

    def of(self, name: str) -> Trace:
        if name not in self.traces:
            self.traces[name] = self._trace(name, self.graph.layers[name])
        return self.traces[name]

    def _chunks(self, name: str) -> tuple[tuple[int, ...], ...]:
        return self.graph.layers[name].collection_annotations["chunks"]  # type: ignore[index]

    def _trace(self, name: str, layer: Any) -> Trace:
        if product := self.product_of(name):
            return Trace(
                partial(_read_product, product),
                (),
                product.operation.has_margin,
                product.access.by_line,
                product.access.encoded,
            )
        if isinstance(layer, Blockwise):
            return self._blockwise(name, layer)
        if not (parents := self.graph.dependencies[name]):
            return Trace(partial(_read_array, _joined(name, layer, self._chunks(name))))
        (parent,) = parents
        chunks, before = self._chunks(name), self._chunks(parent)
        if name.startswith("rechunk-merge-"):
            return self.of(parent)
        if not name.startswith("getitem-"):
            raise LookupError(name)
        is_slicing = all(
            getattr(task, "func", None) is chunk.getitem or hasattr(task, "target") for task in layer.values()
        )
        axes = (_slicing if is_slicing else _taking)(name, layer, chunks, parent, before)
        axes = tuple((axis, _compact(positions)) for axis, positions in axes)
        return _derived(
            partial(_reshaped, [axis for axis, _ in axes]),
            [(self.of(parent), axes)],
            cropped(self.of(parent).encoded, axes),
        )

    def _blockwise(self, name: str, layer: Any) -> Trace:
        function, options = layer.task.func, layer.task.kwargs
        if function is getter and not options and len(layer.indices) == 2:
            source = layer.indices[0][0]
            key = getattr(source, "key", source)
            return Trace(partial(_read_array, self.graph.layers[key][key]), by_chunk=True, by_line=False)
        plain = isinstance(function, np.ufunc) and function.nout == 1 and not function.signature
        if not (plain or function in POINTWISE) or len(layer.task.args) != len(layer.indices):
            raise LookupError(name)
        arguments, constants = [], {}
        for position, (value, labels) in enumerate(layer.indices):
            if labels is not None:
                # An axis of one value is broadcast.
                sizes = zip(labels, map(sum, self._chunks(value)), strict=True)
                axes = tuple(
                    (layer.output_indices.index(k), None) if n > 1 else (None, range(1)) for k, n in sizes
                )
                arguments.append((self.of(value), axes))
            elif value is None or isinstance(
                value := getattr(value, "value", value), int | float | np.generic | np.ndarray
            ):
                constants[position] = value
            else:
                raise LookupError(name)
        in_order = len(arguments) == 1 and arguments[0][1] == ((0, None), (1, None), (2, None))
        encoded = scaled(arguments[0][0].encoded, function, constants) if in_order and not options else None
        function = partial(_where if function is np.where else function, **options)
        return _derived(partial(_pointwise, function, constants), arguments, encoded)


def _derived(function: Callable[..., np.ndarray], arguments: list[Any], encoded: ReadEncoded | None) -> Trace:
    traces = [each for each, _ in arguments]
    by_chunk, by_line = any(each.by_chunk for each in traces), all(each.by_line for each in traces)
    return Trace(function, tuple(arguments), by_chunk, by_line, encoded)


def _compact(positions: np.ndarray | None) -> Positions | None:
    if positions is None or not len(positions) or (np.diff(positions) != 1).any():
        return positions
    return range(int(positions[0]), int(positions[-1]) + 1)


def _slicing(name: str, layer: Any, chunks: Any, parent: str, before: Any) -> Any:
    """Return where each of the parent's axes is read, from the slices of the first row of blocks each way."""

    def picks(block: list[int]) -> list[tuple[int | None, np.ndarray]]:
        task = layer[name, *block]
        source, index = (task.target, [slice(None)] * len(before)) if hasattr(task, "target") else task.args
        found: list[tuple[int | None, np.ndarray]] = []
        axis, blocks = 0, getattr(source, "key", source)[1:]
        for each in getattr(index, "value", index):
            if each is not None:
                sizes, number = before[len(found)], blocks[len(found)]
                positions = sum(sizes[:number]) + np.atleast_1d(np.arange(sizes[number])[each])
                found.append((axis if np.ndim(each) or isinstance(each, slice) else None, positions))
            axis += each is None or found[-1][0] is not None
        return found

    axes = picks([0] * len(chunks))
    for k, (axis, _) in enumerate(axes):
        if axis is not None:
            row = ([n * (a == axis) for a in range(len(chunks))] for n in range(len(chunks[axis])))
            axes[k] = axis, np.concatenate([picks(block)[k][1] for block in row])
    return tuple(axes)


def _taking(name: str, layer: Any, chunks: Any, parent: str, before: Any) -> Any:
    """Return the same for a list of positions along one axis, by running the layer on the positions."""
    for axis, sizes in enumerate(before):
        if len(chunks) != len(before) or any(chunks[a] != before[a] for a in range(len(before)) if a != axis):
            continue

        def key(owner: str, number: int, axis: int = axis) -> tuple[Any, ...]:
            return owner, *(number * (a == axis) for a in range(len(before)))

        shape = [-1 if a == axis else 1 for a in range(len(before))]
        parts = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
        probe = {key(parent, n): part.reshape(shape) for n, part in enumerate(parts)}
        wanted = [key(name, n) for n in range(len(chunks[axis]))]
        try:
            taken = dask.local.get_sync(dask.optimization.cull({**layer, **probe}, wanted)[0], wanted)
        except (LookupError, TypeError, ValueError):
            continue
        positions = np.concatenate([each.ravel() for each in taken])
        # The wrong axis comes back as it was.
        if len(positions) == sum(chunks[axis]) and not np.array_equal(positions, np.arange(sum(sizes))):
            return tuple((a, positions if a == axis else None) for a in range(len(before)))
    raise LookupError(name)


def _joined(name: str, layer: Any, chunks: Any) -> np.ndarray:
    def nested(block: tuple[int, ...]) -> Any:
        if len(block) < len(chunks):
            return [nested((*block, n)) for n in range(len(chunks[len(block)]))]
        return layer[name, *block]

    if not all(type(each) is np.ndarray for each in layer.values()):
        raise LookupError(name)
    if len(layer) == 1:
        return next(iter(layer.values()))
    if sum(each.nbytes for each in layer.values()) > JOINED_BYTES:
        raise LookupError(name)
    return np.block(nested(()))


def _followed(index: Index, axis: int | None, positions: Any) -> Positions:
    if axis is None:
        return positions
    if isinstance(wanted := index[axis], range):
        return wanted if positions is None else positions[wanted.start : wanted.stop]
    return wanted if positions is None else np.asarray(positions)[wanted]


def _reshaped(kept: list[int | None], index: Index, values: np.ndarray) -> np.ndarray:
    """Drop the axes that were indexed away, and add the new ones."""
    return _filled(index, values.reshape([len(each) if a in kept else 1 for a, each in enumerate(index)]))


def _filled(index: Index, values: np.ndarray) -> np.ndarray:
    shape = tuple(len(each) for each in index)
    return values if values.shape == shape else np.broadcast_to(values, shape)


def _pointwise(
    function: Callable[..., np.ndarray], constants: dict[int, Any], index: Index, *arrays: Any
) -> np.ndarray:
    rest = iter(arrays)
    values = function(
        *(constants[k] if k in constants else next(rest) for k in range(len(constants) + len(arrays)))
    )
    return _filled(index, values)


def _where(kept: Any, values: Any, other: Any) -> np.ndarray:
    """Return `np.where`, which is several times slower than a copy where little is masked."""
    plain = np.ndim(other) == 0 and np.ndim(values) and np.result_type(values, other) == values.dtype
    if not plain or np.broadcast_shapes(np.shape(kept), values.shape) != values.shape:
        return np.where(kept, values, other)
    if np.all(kept):
        return values
    values, dropped = values.copy(), np.logical_not(kept)
    if dropped.shape[-2:] == values.shape[-2:] and dropped.size == math.prod(values.shape[-2:]):
        values[..., dropped.reshape(values.shape[-2:])] = other
    else:
        np.copyto(values, other, where=dropped)
    return values


def _read_array(array: Any, index: Index) -> np.ndarray:
    bounds = tuple(map(_bounds, index))
    return _picked(np.asarray(array[bounds]), index, bounds)


def _read_product(product: Product, index: Index) -> np.ndarray:
    rows, columns = map(_bounds, index[-2:])
    return _picked(product[..., rows, columns], index, (*(slice(0, 0) for _ in index[:-2]), rows, columns))


def _bounds(positions: Positions) -> slice:
    if isinstance(positions, range):
        return slice(positions.start, positions.stop)
    return slice(int(positions.min()), int(positions.max()) + 1)


def _picked(values: np.ndarray, index: Index, read: tuple[slice, ...]) -> np.ndarray:
    """Return some positions of values that start where the slices `read` do."""
    for axis, (positions, part) in enumerate(zip(index, read, strict=True)):
        if isinstance(positions, range):
            values = values[
                (slice(None),) * axis + (slice(positions.start - part.start, positions.stop - part.start),)
            ]
        else:
            values = values.take(positions - part.start, axis)
    return values
