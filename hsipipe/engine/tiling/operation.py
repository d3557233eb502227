"""A tile function with its inputs, outputs and halo, which can compute any window of its result."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from dask.tokenize import tokenize
from numpy.typing import DTypeLike

from hsipipe.core.grid import Read, Shape, Window
from hsipipe.engine.threads import single_threaded

# A NumPy or Dask array whose last two axes are (y, x).
Array = Any
Arrays = Mapping[str, np.ndarray]
# Makes a few numbers (..., y, x) of each pixel of a tile, from that pixel alone. The tile may be one that is
# not yet decoded: it has a shape, gives bands for a list of them, and becomes an array in `np.asarray`.
Reduce = Callable[[Any], Arrays]

# Values that are read and reduced at a time, where a source allows it. Fewer would stay in the processor's
# cache, but the further calls cost more than that gains.
STRIP_VALUES = 2**22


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
    # The function then gets what this makes of the array, which is never in memory whole if it need not be.
    reduce: Reduce | None = None


@dataclass(frozen=True)
class Access:
    """What an operation's function can do beside computing a window."""

    by_line: bool = False  # a few lines cost no more for each pixel than a chunk does
    any_chunks: bool = False  # a step that reduces it may choose chunks of its own
    empty: Callable[[Window], bool] | None = None  # says, without reading, that a window holds no data
    reduced: Callable[[Window, Reduce], Arrays] | None = None  # reduces a window of the first output
    encoded: Callable[[Window], Any] | None = None  # a window as `kernels.decode.Encoded`
    overviews: Mapping[int, Read] | None = None  # by stride: the image with every so many rows and columns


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
    by_chunk: bool = False  # whether the function reads whole chunks of a source, whatever the window
    # Stands for the function and the inputs in `token`, where they do not identify themselves.
    key: Any = None
    access: Access = Access()

    @cached_property
    def token(self) -> str:
        """The name of the operation in Dask's graphs, which is the same whenever it is made the same way."""
        inputs = [(each.array, each.scale, each.footprint, each.reduce) for each in self.inputs]
        made = self.key or (self.function, inputs)
        return tokenize(made, self.shape, self.chunk, dict(self.outputs), self.halo, self.tile)

    def __dask_tokenize__(self) -> str:
        return self.token

    def __call__(self, core: Window, given: Mapping[int, np.ndarray] | None = None) -> Arrays:
        results = self.apply(core, given)
        return {name: np.asarray(results[name], output.dtype) for name, output in self.outputs.items()}

    def apply(self, core: Window, given: Mapping[int, np.ndarray] | None = None) -> Any:
        """Return what the function makes of a chunk. Inputs that are not `given`, by position, are read."""
        region = self.region(core)
        with single_threaded():
            values = [
                read_input(given[k], Window.whole(given[k].shape), each.reduce)
                if given and k in given
                else read_input(each.array, window_read(each, region), each.reduce)
                for k, each in enumerate(self.inputs)
            ]
            return self.function(region, *values)

    def region(self, core: Window) -> Region:
        scene = Window.whole(self.shape)
        return Region(core, core.grow(self.halo).clip(scene), scene)

    def lacks_input(self, core: Window) -> bool:
        """Say, without reading, whether a chunk would be computed from nothing but no data."""
        if self.access.empty is not None:
            return self.access.empty(core)
        region = self.region(core)
        return bool(self.inputs) and all(
            isinstance(each.array, Product)
            and each.array.operation.lacks_input(each.array.core_of(window_read(each, region)))
            for each in self.inputs
        )

    def windows(self) -> Iterator[Window]:
        """Yield every chunk, row by row."""
        return Window.whole(self.shape).split(*self.chunk)

    @property
    def has_margin(self) -> bool:
        """Whether a small window costs much more than its share of a chunk."""
        sources = [each.array.operation for each in self.inputs if isinstance(each.array, Product)]
        return self.by_chunk or self.halo > 0 or self.tile > 1 or any(each.has_margin for each in sources)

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
        return self.read(Window(rows.start, rows.stop, columns.start, columns.stop), {})

    def read(self, window: Window, computed: dict[Any, Arrays]) -> np.ndarray:
        """Return a window. `computed` keeps the operation's other outputs, for reading those too."""
        output, core = self.operation.outputs[self.name], self.core_of(window)
        if 0 in window.shape:
            return np.empty((*output.lead, *window.shape), output.dtype)
        if (key := (self.operation, core)) not in computed:
            computed[key] = self.operation(core)
        return computed[key][self.name][window.within(output.window(core)).index]

    def core_of(self, window: Window) -> Window:
        """Return the whole tiles of the operation that a window lies in."""
        output, tile = self.operation.outputs[self.name], self.operation.tile
        core = window.finer(output.cell).coarser(output.scale * tile).finer(tile)
        return core.clip(Window.whole(self.operation.shape))

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.operation.outputs[self.name].dtype)

    @property
    def access(self) -> Access:
        access = self.operation.access
        return access if self.name == next(iter(self.operation.outputs)) else replace(access, reduced=None)


def read_input(source: Any, window: Window, reduce: Reduce | None) -> Any:
    """Return a window of an array or a `Product`, or what `reduce` makes of it."""
    if reduce is None:
        return source[window.index]
    access = source.access if isinstance(source, Product) else Access()
    if access.reduced:
        return access.reduced(window, reduce)
    read = access.encoded or (lambda part: source[part.index])
    lines = max(1, STRIP_VALUES // max(1, math.prod(source.shape[:-2]) * window.shape[1]))
    if not access.by_line or lines >= window.shape[0]:
        return reduce(read(window))
    whole: dict[str, np.ndarray] = {}
    for top in range(window.top, window.bottom, lines):
        strip = window._replace(top=top, bottom=min(top + lines, window.bottom))
        for name, values in reduce(read(strip)).items():
            if name not in whole:
                whole[name] = np.empty((*values.shape[:-2], *window.shape), values.dtype)
            whole[name][strip.within(window).index] = values
    return whole


def window_read(each: Input, region: Region, shape: tuple[int, ...] | None = None) -> Window:
    """Return the window of an input that a region needs."""
    window = each.footprint(region.padded) if each.footprint else region.padded.finer(each.scale)
    return window.clip(Window.whole(shape or each.array.shape))
