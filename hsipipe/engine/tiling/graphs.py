"""An operation's outputs as Dask arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from operator import getitem
from typing import Any
from weakref import WeakValueDictionary

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from hsipipe.core.grid import Shape, Window
from hsipipe.engine.tiling.operation import (
    Access,
    Array,
    Arrays,
    Operation,
    Output,
    Product,
    Region,
    window_read,
)

try:
    from hsipipe.engine.tiling.tracing import trace
except ImportError:  # Dask has moved its layers, so an array that the user changed goes through its graph
    trace = None  # type: ignore[assignment]


@dataclass(eq=False)
class _Made:
    """What computes the array of some name. It is known for as long as a graph holds it."""

    name: str
    product: Product

    def __call__(self, results: Arrays) -> np.ndarray:
        return results[self.product.name]

    def __reduce__(self) -> tuple[Any, ...]:
        return _remember, (self.name, self.product)


_MADE: WeakValueDictionary[str, _Made] = WeakValueDictionary()


def _remember(name: str, product: Product) -> _Made:
    made = _MADE.setdefault(name, _Made(name, product))
    made.product = product
    return made


def _own_product(graph: HighLevelGraph, name: str) -> Product | None:
    """Return what computes an array of `lazy_outputs`. One that was persisted has its name, but no tasks."""
    made = _MADE.get(name)
    return made.product if made and _label(made.product.operation) in graph.layers else None


def product_of(array: Array) -> Product | None:
    """Return what computes any window of a lazy array without a graph, if its making can be traced."""
    if not isinstance(array, da.Array) or array.ndim < 2 or not array.size > 0:
        return None
    if own := _own_product(array.dask, array.name):
        return own
    if trace is None or (found := trace(array, partial(_own_product, array.dask))) is None:
        return None
    lead, shape = array.shape[:-2], (array.shape[-2], array.shape[-1])
    outputs = {"values": Output(lead, array.dtype)}
    function, chunk = (
        partial(read_core, partial(found.read, lead)),
        (int(array.chunksize[-2]), int(array.chunksize[-1])),
    )
    operation = Operation(
        function,
        shape,
        chunk,
        outputs,
        by_chunk=found.by_chunk,
        key=array.name,
        access=Access(found.by_line, found.by_line, encoded=found.encoded),
    )
    return Product(operation, "values")


def read_core(read: Callable[[Window], np.ndarray], region: Region) -> Arrays:
    return {"values": read(region.core)}


def _dask_chunks(operation: Operation, output: Output) -> tuple[tuple[int, ...], ...]:
    rows, columns = operation.counts
    heights = tuple(output.window(operation.window_at(row, 0)).shape[0] for row in range(rows))
    widths = tuple(output.window(operation.window_at(0, column)).shape[1] for column in range(columns))
    return *((size,) for size in output.lead), heights, widths


def _meta(output: Output) -> np.ndarray:
    return np.empty((0,) * (len(output.lead) + 2), output.dtype)


def _label(operation: Operation) -> str:
    function = getattr(operation.function, "func", operation.function)
    return f"{getattr(function, '__name__', 'tiles').strip('_')}-{operation.token}"


def _run_block(operation: Operation, block_id: tuple[int, int]) -> Arrays:
    return operation(operation.window_at(*block_id))


def lazy_outputs(operation: Operation) -> dict[str, da.Array]:
    """Return the outputs as arrays whose graph is a rule, not a list of tasks."""
    tasks = da.map_blocks(
        partial(_run_block, operation),  # as an argument, Dask would search all of it for collections
        name=_label(operation),
        chunks=tuple((1,) * count for count in operation.counts),
        meta=np.empty((0, 0), object),
    )
    arrays = {}
    for name, output in operation.outputs.items():
        key, lead = f"{name}-{operation.token}", range(2, 2 + len(output.lead))
        arrays[name] = da.blockwise(
            _remember(key, Product(operation, name)),
            (*lead, 0, 1),
            tasks,
            (0, 1),
            name=key,
            new_axes=dict(zip(lead, output.lead, strict=True)),
            adjust_chunks=dict(enumerate(_dask_chunks(operation, output)[-2:])),
            align_arrays=False,
            meta=_meta(output),
        )
    return arrays


def graph_outputs(operation: Operation, arrays: Mapping[int, da.Array]) -> dict[str, da.Array]:
    """Return the outputs of an operation some of whose inputs are other people's Dask arrays."""
    arrays = {k: array.rechunk(dict.fromkeys(range(array.ndim - 2), -1)) for k, array in arrays.items()}
    edges = {k: [np.cumsum((0, *sizes)) for sizes in array.chunks[-2:]] for k, array in arrays.items()}
    operation = replace(operation, key=(operation.token, [array.name for array in arrays.values()]))
    label, positions = _label(operation), list(product(*map(range, operation.counts)))
    tasks: dict[Any, Any] = {}
    for position in positions:
        core = operation.window_at(*position)
        layouts, keys = {}, []
        for k, array in arrays.items():
            window = window_read(operation.inputs[k], operation.region(core), array.shape)
            blocks = _blocks_under(window, *edges[k])
            layouts[k] = window, list(blocks.values())
            keys.append([(array.name, *(0,) * (array.ndim - 2), *block) for block in blocks])
        tasks[label, *position] = (partial(_run_on_blocks, operation, core, layouts), *keys)
    graph = HighLevelGraph.from_collections(label, tasks, dependencies=list(arrays.values()))
    results = {}
    for name, output in operation.outputs.items():
        key, lead = f"{name}-{operation.token}", (0,) * len(output.lead)
        layer: dict[Any, Any] = {(key, *lead, *at): (getitem, (label, *at), name) for at in positions}
        joined = HighLevelGraph({**graph.layers, key: layer}, {**graph.dependencies, key: {label}})
        results[name] = da.Array(joined, key, _dask_chunks(operation, output), meta=_meta(output))
    return results


def _blocks_under(window: Window, rows: np.ndarray, columns: np.ndarray) -> dict[Shape, Window]:
    """Return the blocks that a window touches, given their edges. An empty window gets one."""

    def span(edges: np.ndarray, start: int, stop: int) -> range:
        first = min(int(np.searchsorted(edges, start, "right")) - 1, len(edges) - 2)
        return range(first, max(first + 1, int(np.searchsorted(edges, stop))))

    return {
        (i, j): Window(*rows[i : i + 2].tolist(), *columns[j : j + 2].tolist())
        for i in span(rows, window.top, window.bottom)
        for j in span(columns, window.left, window.right)
    }


def _run_on_blocks(
    operation: Operation,
    core: Window,
    layouts: Mapping[int, tuple[Window, list[Window]]],
    *blocks: list[np.ndarray],
) -> Arrays:
    given = {k: stitch(*layout, each) for (k, layout), each in zip(layouts.items(), blocks, strict=True)}
    return operation(core, given)


def stitch(window: Window, places: list[Window], blocks: list[np.ndarray]) -> np.ndarray:
    if len(blocks) == 1:
        return np.asarray(blocks[0])[window.within(places[0]).index]
    values = np.empty((*blocks[0].shape[:-2], *window.shape), blocks[0].dtype)
    for place, block in zip(places, blocks, strict=True):
        shared = place.clip(window)
        values[shared.within(window).index] = block[shared.within(place).index]
    return values
