"""The one place that builds Dask graphs: a function of one chunk and its halo, applied over a scene.

Every lazy array made here is backed by an `Operation` that can compute any window of it. When an operation's
inputs are files, memory or other operations, a task reads its own halo and depends on no other task. A writer
can then stream the chunks without ever holding a graph. Any other Dask array works as an input too, through
an ordinary graph.
"""

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from operator import getitem
from typing import Any
from weakref import WeakValueDictionary

import dask
import dask.array as da
import numpy as np
from dask.blockwise import Blockwise
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import DTypeLike

from hsipipe.chunks import choose_chunk, chunk_pixels
from hsipipe.fits import is_planning
from hsipipe.grid import Shape, Window
from hsipipe.streaming import current_scheduler
from hsipipe.threads import single_threaded

# A NumPy or Dask array whose last two axes are (y, x).
Array = Any
Arrays = Mapping[str, np.ndarray]

# Inputs in memory give results in memory, unless these are larger than this many bytes.
EAGER_LIMIT = 512 * 2**20


@dataclass(frozen=True)
class Region:
    """What one call of a tile function covers, in pixels of the operation's own grid."""

    core: Window  # whole tiles, except at the scene's edge; the outputs cover exactly this
    padded: Window  # the core and its halo, cut at the scene's edge; the inputs cover exactly this
    scene: Window

    def crop(self, array: np.ndarray, scale: int = 1) -> np.ndarray:
        """Cut the halo from an array that covers `padded` on a grid `scale` times finer."""
        return array[self.core.within(self.padded).finer(scale).index]

    def tiles(self, size: int, halo: int = 0) -> Iterator["Region"]:
        """Yield the lattice's tiles within the core, each with its own halo."""
        for core in self.core.split(size, size):
            yield Region(core, core.grow(halo).clip(self.scene), self.scene)


@dataclass(frozen=True)
class Input:
    """An array that a tile function reads. It must not write to it."""

    array: Array
    scale: int = 1  # pixels of this array per pixel of the operation, along each axis
    # For an array on an unrelated grid: the window of it that a padded window of the operation needs.
    footprint: Callable[[Window], Window] | None = None


@dataclass(frozen=True)
class Output:
    """An array that a tile function returns, of shape ``(*lead, y, x)``."""

    lead: tuple[int, ...] = ()
    dtype: DTypeLike = np.float32
    scale: int = 1  # on a grid this many times finer than the operation's
    cell: int = 1  # or with one value per `cell` x `cell` pixels

    def window(self, window: Window) -> Window:
        return window.finer(self.scale).coarser(self.cell)

    @property
    def bytes_per_pixel(self) -> float:
        return float(np.prod(self.lead)) * np.dtype(self.dtype).itemsize * (self.scale / self.cell) ** 2


@dataclass(frozen=True, eq=False)
class Operation:
    """A tile function with everything that it needs to compute any chunk."""

    function: Callable[..., Any]
    shape: Shape
    chunk: Shape
    outputs: Mapping[str, Output]
    # Each array is a NumPy array, a `Product`, or None where a Dask graph delivers the values.
    inputs: tuple[Input, ...] = ()
    halo: int = 0
    tile: int = 1
    bytes_per_pixel: float = 0
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, core: Window, given: Mapping[int, np.ndarray] | None = None) -> Arrays:
        results = self.apply(core, given)
        return {name: np.asarray(results[name], output.dtype) for name, output in self.outputs.items()}

    def apply(self, core: Window, given: Mapping[int, np.ndarray] | None = None) -> Any:
        """Return what the function makes of a chunk. Inputs that are not `given`, by position, are read."""
        region = self.region(core)
        values = [
            given[k] if given and k in given else each.array[window_read(each, region).index]
            for k, each in enumerate(self.inputs)
        ]
        with single_threaded():
            return self.function(region, *values)

    def region(self, core: Window) -> Region:
        scene = Window.whole(self.shape)
        return Region(core, core.grow(self.halo).clip(scene), scene)

    def windows(self) -> Iterator[Window]:
        """Yield every chunk, row by row."""
        return Window.whole(self.shape).split(*self.chunk)

    @property
    def counts(self) -> Shape:
        """The number of chunks down and across."""
        return -(-self.shape[0] // self.chunk[0]), -(-self.shape[1] // self.chunk[1])

    def window_at(self, row: int, column: int) -> Window:
        height, width = self.chunk
        window = Window(row * height, (row + 1) * height, column * width, (column + 1) * width)
        return window.clip(Window.whole(self.shape))


@dataclass(frozen=True, eq=False)
class Product:
    """One output of an operation that needs no graph. Indexing it with a window's `index` computes that."""

    operation: Operation
    name: str

    def __dask_tokenize__(self) -> tuple[str, str]:
        return self.operation.token, self.name

    @property
    def shape(self) -> tuple[int, ...]:
        output = self.operation.outputs[self.name]
        return (*output.lead, *output.window(Window.whole(self.operation.shape)).shape)

    def __getitem__(self, index: tuple[Any, slice, slice]) -> np.ndarray:
        _, rows, columns = index
        wanted = Window(rows.start, rows.stop, columns.start, columns.stop)
        output, tile = self.operation.outputs[self.name], self.operation.tile
        if 0 in wanted.shape:
            return np.empty((*output.lead, *wanted.shape), output.dtype)
        core = wanted.finer(output.cell).coarser(output.scale * tile).finer(tile)
        core = core.clip(Window.whole(self.operation.shape))
        return self.operation(core)[self.name][wanted.within(output.window(core)).index]


# By the Dask array's name, which changes with any operation on it. Its graph keeps the entry alive.
_products: WeakValueDictionary[str, Product] = WeakValueDictionary()


def product_of(array: Array) -> Product | None:
    """Return what backs a lazy array that was made here and has not been changed or persisted since."""
    if isinstance(array, da.Array) and isinstance(array.dask.layers.get(array.name), Blockwise):
        return _products.get(array.name)
    return None


def lazy_source(
    read: Callable[[Window], np.ndarray], shape: tuple[int, ...], dtype: DTypeLike, chunk: Shape | None = None
) -> da.Array:
    """Return a lazy array from a picklable function that reads any window of it."""
    output, grid = Output(tuple(shape[:-2]), dtype), (shape[-2], shape[-1])
    chunk = chunk or choose_chunk(grid, output.bytes_per_pixel)
    return lazy_outputs(Operation(partial(_read, read), grid, chunk, {"values": output}))["values"]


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
    written = sum(output.bytes_per_pixel for output in outputs.values()) * np.prod(operation.shape)
    graphs = {k: inputs[k].array for k, each in enumerate(operation.inputs) if each.array is None}
    if graphs:
        return _graph(operation, graphs)
    in_memory = all(isinstance(each.array, np.ndarray) for each in inputs)
    if in_memory and written <= EAGER_LIMIT and not is_planning():
        return _compute(operation)
    return lazy_outputs(operation)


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
    cost = scratch + written + sum(_bytes_per_pixel(each, shape) for each in inputs)
    direct = tuple(Input(_direct(each.array), each.scale, each.footprint) for each in inputs)
    chunk = _chunk(inputs[0].array, shape, cost, tile, halo)
    return Operation(function, shape, chunk, outputs, direct, halo, tile, cost)


def read_windows(array: Array, windows: Sequence[Window]) -> list[np.ndarray]:
    """Return windows of an array, reading no more than its source has to."""
    source = _direct(array)
    if source is None:
        # Copies, since a view would keep its whole chunk in memory.
        pieces = (array[window.index].map_blocks(np.copy, dtype=array.dtype) for window in windows)
        return list(dask.compute(*pieces))
    # Chunk by chunk, so that a compressed file need keep only the block that it read last.
    height, width = source.operation.chunk if isinstance(source, Product) else array.shape[-2:]
    ordered = sorted(set(windows), key=lambda window: (window.top // height, window.left // width, window))
    values = {window: np.array(source[window.index]) for window in ordered}
    return [values[window] for window in windows]


def only_layer(array: Array) -> Array:
    """Return ``array[0]`` of an array (1, y, x). One that needed no graph still needs none."""
    if product_of(array) is None:
        return array[0]
    return map_tiles(_first, [Input(array)], {"values": Output(dtype=array.dtype)})["values"]


def _first(region: Region, values: np.ndarray) -> Arrays:
    return {"values": values[0]}


def _direct(array: Array) -> Any:
    return product_of(array) if isinstance(array, da.Array) else np.asarray(array)


def _read(read: Callable[[Window], np.ndarray], region: Region) -> Arrays:
    return {"values": read(region.core)}


def window_read(each: Input, region: Region, shape: tuple[int, ...] | None = None) -> Window:
    """Return the window of an input that a region needs."""
    window = each.footprint(region.padded) if each.footprint else region.padded.finer(each.scale)
    return window.clip(Window.whole(shape or each.array.shape))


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


def _chunk(first: Array, shape: Shape, cost: float, tile: int, halo: int) -> Shape:
    if isinstance(first, da.Array) and first.shape[-2:] == shape and not (halo and product_of(first)):
        # Following the input's chunks computes or decompresses each of them once.
        height, width = (-(-int(size) // tile) * tile for size in first.chunksize[-2:])
        if height * width <= 2 * chunk_pixels(cost):
            return height, width
    # Whole lines of an array in memory are a view of it, which pays unless they are mostly halo.
    if isinstance(first, np.ndarray) and chunk_pixels(cost) // shape[1] >= 6 * halo:
        return choose_chunk(shape, cost, tile=tile, widest=shape[1])
    return choose_chunk(shape, cost, tile=tile, halo=halo)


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


def _pick(results: Arrays, source: Product) -> np.ndarray:
    return results[source.name]


def lazy_outputs(operation: Operation) -> dict[str, da.Array]:
    """Return the outputs as arrays whose graph is a rule, not a list of tasks."""
    tasks = da.map_blocks(
        _run_block,
        operation,
        name=_label(operation),
        chunks=tuple((1,) * count for count in operation.counts),
        meta=np.empty((0, 0), object),
    )
    arrays = {}
    for name, output in operation.outputs.items():
        source, lead = Product(operation, name), range(2, 2 + len(output.lead))
        picked = da.blockwise(
            partial(_pick, source=source),
            (*lead, 0, 1),
            tasks,
            (0, 1),
            name=f"{name}-{operation.token}",
            new_axes=dict(zip(lead, output.lead, strict=True)),
            adjust_chunks=dict(enumerate(_dask_chunks(operation, output)[-2:])),
            align_arrays=False,
            meta=_meta(output),
        )
        _products[picked.name], arrays[name] = source, picked
    return arrays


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


def _graph(operation: Operation, arrays: Mapping[int, da.Array]) -> dict[str, da.Array]:
    """Return the outputs of an operation some of whose inputs are other people's Dask arrays."""
    arrays = {k: array.rechunk(dict.fromkeys(range(array.ndim - 2), -1)) for k, array in arrays.items()}
    edges = {k: [np.cumsum((0, *sizes)) for sizes in array.chunks[-2:]] for k, array in arrays.items()}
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
    given = {k: _stitch(*layout, each) for (k, layout), each in zip(layouts.items(), blocks, strict=True)}
    return operation(core, given)


def _stitch(window: Window, places: list[Window], blocks: list[np.ndarray]) -> np.ndarray:
    if len(blocks) == 1:
        return np.asarray(blocks[0])[window.within(places[0]).index]
    values = np.empty((*blocks[0].shape[:-2], *window.shape), blocks[0].dtype)
    for place, block in zip(places, blocks, strict=True):
        shared = place.clip(window)
        values[shared.within(window).index] = block[shared.within(place).index]
    return values
