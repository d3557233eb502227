"""Applying a tile function over a scene, and reading windows of the result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from hsipipe.core.grid import Shape, Window
from hsipipe.engine.chunks import choose_chunk, chunk_pixels
from hsipipe.engine.fits import unless_planning
from hsipipe.engine.streaming import current_scheduler, map_here, map_on_workers
from hsipipe.engine.tiling.graphs import graph_outputs, lazy_outputs, product_of, read_core, stitch
from hsipipe.engine.tiling.operation import Access, Array, Arrays, Input, Operation, Output, Product

# Inputs in memory give results in memory, unless these are larger than this many bytes.
EAGER_LIMIT = 512 * 2**20
# Bytes per pixel of the positions by which a window is put together from pieces.
PIECE_BYTES = 64


def lazy_source(
    read: Callable[[Window], np.ndarray],
    shape: tuple[int, ...],
    dtype: DTypeLike,
    chunk: Shape | None = None,
    key: Any = None,
    access: Access | None = None,
) -> da.Array:
    """Return a lazy array from a picklable function that reads any window of it.

    `key` identifies what is read, where the function alone would not.
    """
    output, grid = Output(tuple(shape[:-2]), dtype), (shape[-2], shape[-1])
    chunk = chunk or choose_chunk(grid, output.bytes_per_pixel)
    function, outputs = partial(read_core, read), {"values": output}
    return lazy_outputs(Operation(function, grid, chunk, outputs, key=key, access=access or Access()))[
        "values"
    ]


def map_tiles(
    function: Callable[..., Arrays],
    inputs: Sequence[Input],
    outputs: Mapping[str, Output],
    *,
    halo: int = 0,
    tile: int = 1,
    shape: Shape | None = None,
    scratch: float = 0,
) -> dict[str, Array]:
    """Apply ``function(region, *arrays)``, which returns a dict of arrays, over a scene.

    Parameters
    ----------
    function
        Picklable. Its result for a pixel must not depend on which region the pixel falls in.
    halo
        Pixels that the function reads around the core.
    tile
        Cores start on multiples of this, the spacing of the method's lattice.
    shape
        The operation's grid. By default that of the first input.
    scratch
        Bytes per pixel that the function needs beside its inputs and outputs.
    """
    operation = make_operation(function, inputs, outputs, halo=halo, tile=tile, shape=shape, scratch=scratch)
    graphs = {k: inputs[k].array for k, each in enumerate(operation.inputs) if each.array is None}
    if graphs:
        return graph_outputs(operation, graphs)
    return outputs_of(operation, all(isinstance(each.array, np.ndarray) for each in inputs))


def outputs_of(operation: Operation, in_memory: bool) -> dict[str, Array]:
    """Return an operation's outputs: lazy, unless its inputs are `in_memory` and they are small."""
    written = sum(output.bytes_per_pixel for output in operation.outputs.values()) * np.prod(operation.shape)
    eager = in_memory and written <= EAGER_LIMIT
    return (eager and unless_planning(partial(_compute, operation))) or lazy_outputs(operation)


def make_operation(
    function: Callable[..., Any],
    inputs: Sequence[Input],
    outputs: Mapping[str, Output],
    *,
    halo: int,
    tile: int,
    shape: Shape | None,
    scratch: float,
) -> Operation:
    """Return the operation of `map_tiles`'s arguments, with chunks that fit a task."""
    shape = shape or tuple(inputs[0].array.shape[-2:])
    written = sum(output.bytes_per_pixel for output in outputs.values())
    direct = tuple(replace(each, array=_direct(each.array)) for each in inputs)
    # Such an input is read in pieces, so the chunks need not follow its own.
    pieced = [
        bool(each.reduce and isinstance(each.array, Product) and each.array.access.any_chunks)
        for each in direct
    ]
    read = (_bytes_per_pixel(each, shape) for each, small in zip(inputs, pieced, strict=True) if not small)
    cost = scratch + written + sum(read) + PIECE_BYTES * sum(pieced)
    # Whole lines that are reduced where they lie take no memory, and taller chunks read less halo twice.
    in_place = _bytes_per_pixel(inputs[0], shape) if halo and inputs[0].reduce else 0
    chunk = _chunk(None if pieced[0] else inputs[0].array, shape, cost, tile, halo, in_place)
    return Operation(function, shape, chunk, outputs, direct, halo, tile, cost)


def read_windows(array: Array, windows: Sequence[Window]) -> list[np.ndarray]:
    """Return windows of an array, reading no more than its source has to."""
    source = _direct(array)
    if source is None:
        # Copies, since a view would keep its whole chunk in memory.
        lazy = (array[window.index].map_blocks(np.copy, dtype=array.dtype) for window in windows)
        return list(dask.compute(*lazy))
    if not isinstance(source, Product):
        return [np.array(source[window.index]) for window in windows]
    # Chunk by chunk, so that a compressed file need keep only the block that it read last.
    operation = source.operation
    height, width = operation.outputs[source.name].window(operation.window_at(0, 0)).shape
    chunks: dict[Shape, list[Window]] = {}
    pieces = {w: [*w.split(height, width)] or [w] if operation.by_chunk else [w] for w in windows}
    for window in sorted({piece for each in pieces.values() for piece in each}):
        chunks.setdefault((window.top // height, window.left // width), []).append(window)
    # A patch of a plain file is read sooner than it could be sent.
    mapping = map_here if operation.access.by_line else map_on_workers
    parts = mapping(partial(_read_in_chunk, source), [chunks[each] for each in sorted(chunks)])
    values = {window: each for part in parts for window, each in part.items()}
    return [stitch(window, pieces[window], [values[each] for each in pieces[window]]) for window in windows]


def emptiness(array: Array) -> Callable[[Window], bool]:
    """Return what says, without reading, that a window of an array holds no data."""
    source = product_of(array)
    return (source and source.access.empty) or (lambda window: False)


def _read_in_chunk(source: Product, windows: list[Window]) -> dict[Window, np.ndarray]:
    values: dict[Window, np.ndarray] = {}
    for batch in [windows] if source.operation.has_margin else [[window] for window in windows]:
        tops, bottoms, lefts, rights = zip(*batch, strict=True)
        bounds = Window(min(tops), max(bottoms), min(lefts), max(rights))
        read = source[bounds.index]
        values |= {window: np.array(read[window.within(bounds).index]) for window in batch}
    return values


def _direct(array: Array) -> Any:
    return product_of(array) if isinstance(array, da.Array) else np.asarray(array)


def _bytes_per_pixel(each: Input, shape: Shape) -> float:
    """Return the bytes of an input, and of what it is computed from, per pixel of the operation."""
    pixels: float = each.scale**2
    if each.footprint:
        probe = Window(0, 64, 0, 64).clip(Window.whole(shape))
        pixels = np.prod(each.footprint(probe).shape) / np.prod(probe.shape)
    own = float(np.prod(each.array.shape[:-2])) * each.array.dtype.itemsize
    if source := product_of(each.array):
        scale = source.operation.outputs[source.name].scale
        own = max(own, source.operation.bytes_per_pixel / scale**2)
    return own * pixels


def _chunk(first: Array, shape: Shape, cost: float, tile: int, halo: int, in_place: float) -> Shape:
    if isinstance(first, da.Array) and first.shape[-2:] == shape and not (halo and product_of(first)):
        # Following the input's chunks computes or decompresses each of them once.
        height, width = (-(-int(size) // tile) * tile for size in first.chunksize[-2:])
        if height * width <= 2 * chunk_pixels(cost):
            return height, width
    # Whole lines of an array in memory are a view of it, which pays unless they are mostly halo.
    if isinstance(first, np.ndarray):
        flat = first.dtype in (np.float32, np.float64) and first.strides[-2] == first.strides[-1] * shape[1]
        held = cost - in_place * flat
        if chunk_pixels(held) // shape[1] >= 6 * halo:
            return choose_chunk(shape, held, tile=tile, widest=shape[1])
    return choose_chunk(shape, cost, tile=tile, halo=halo)


def _compute(operation: Operation) -> dict[str, np.ndarray]:
    """Return the outputs in memory, computed on this process's threads."""
    windows = list(operation.windows())
    if len(windows) == 1:
        return dict(operation(windows[0]))
    whole = Window.whole(operation.shape)
    arrays = {
        name: np.empty((*output.lead, *output.window(whole).shape), output.dtype)
        for name, output in operation.outputs.items()
    }

    def fill(window: Window) -> None:
        for name, values in operation(window).items():
            arrays[name][operation.outputs[name].window(window).index] = values

    serial = current_scheduler() is dask.local.get_sync
    tasks = {f"fill-{k}": (partial(fill, window),) for k, window in enumerate(windows)}
    (dask.local.get_sync if serial else dask.threaded.get)(tasks, list(tasks))
    return arrays
