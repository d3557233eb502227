"""The images that pixels are taken from, and the pieces in which they are read."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.tokenize import tokenize

from hsipipe.core.grid import Shape, Window
from hsipipe.engine.chunks import choose_chunk
from hsipipe.engine.tiling import Array, Arrays, Output, Product, Reduce, product_of, read_input

# Lines that are read at a time where that is cheap. Fewer follow a slanted edge better, but cost more calls.
LINES = 32
# The part of a task's bytes that a chunk of the result takes, as for a file's.
CHUNK_FRACTION = 0.47

Convert = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class SourceImage:
    """The layers (..., y, x) of one image, the main one first."""

    layers: Mapping[str, Any]  # each gives a window for its index
    cell: Shape  # what is best read at a time
    key: Any
    converts: Mapping[str, Convert] = field(default_factory=dict)  # applied pixel by pixel, on reading

    @classmethod
    def of(cls, arrays: Mapping[str, Array], converts: Mapping[str, Convert] | None = None) -> "SourceImage":
        layers = {name: _windowed(each) for name, each in arrays.items()}
        array, main = next(iter(arrays.values())), next(iter(layers.values()))
        by_line = isinstance(main, np.ndarray) or (isinstance(main, Product) and main.access.by_line)
        cell = (LINES, array.shape[-1]) if by_line else array.chunksize[-2:]
        key = [(name, getattr(each, "name", each)) for name, each in arrays.items()], converts
        return cls(layers, cell, key, converts or {})

    @property
    def token(self) -> str:
        names, converts = self.key
        # Lazy arrays have their names already, and Dask takes a millisecond to make one.
        return (
            repr(names)
            if not converts and all(isinstance(each, str) for _, each in names)
            else tokenize(self.key)
        )

    @property
    def main(self) -> str:
        return next(iter(self.layers))

    @property
    def shape(self) -> Shape:
        return self.layers[self.main].shape[-2:]

    @property
    def has_margin(self) -> bool:
        lazy = (each for each in self.layers.values() if not isinstance(each, np.ndarray))
        return any(not isinstance(each, Product) or each.operation.has_margin for each in lazy)

    @property
    def is_pieced(self) -> bool:
        """Whether `reduced` takes little memory, however large its window."""
        main = self.layers[self.main]
        return isinstance(main, Product) and bool(main.access.by_line or main.access.reduced)

    def is_empty(self, window: Window) -> bool:
        main = self.layers[self.main]
        return bool(isinstance(main, Product) and main.access.empty and main.access.empty(window))

    def read(self, window: Window) -> Arrays:
        """Return a window of every layer."""
        computed: dict[Any, Arrays] = {}
        values = {
            name: each.read(window, computed) if isinstance(each, Product) else each[window.index]
            for name, each in self.layers.items()
        }
        return values | {name: convert(values[name]) for name, convert in self.converts.items()}

    def reduced(self, window: Window, reduce: Reduce) -> Arrays:
        """Return what `reduce` makes of a window of the main layer."""
        if convert := self.converts.get(self.main):
            reduce = partial(_after, convert, reduce)
        return read_input(self.layers[self.main], window, reduce)

    def pieces(
        self, rows: np.ndarray, columns: np.ndarray
    ) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
        """Yield small windows that hold some pixels, with the numbers of those and their places in it."""
        down, across = rows // self.cell[0], columns // self.cell[1]
        cells = (down - down.min()) * (np.ptp(across) + 1) + (across - across.min())
        # Narrow numbers are sorted by radix.
        order = np.argsort(cells.astype(np.min_scalar_type(cells.max())), kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
            y, x = rows[chosen], columns[chosen]
            window = Window.around(y, x)
            yield window, chosen, ((y - window.top) * window.shape[1] + (x - window.left)).astype(np.intp)

    def copy_under(self, x: np.ndarray, y: np.ndarray, reduce: Reduce, out: np.ndarray) -> None:
        """Set `out` (..., point) to the one array that `reduce` makes, at the points in the image."""
        if len(inside := np.flatnonzero((x >= 0) & (x < self.shape[1]) & (y >= 0) & (y < self.shape[0]))):
            for piece, chosen, places in self.pieces(y[inside].astype(np.int64), x[inside].astype(np.int64)):
                (values,) = self.reduced(piece, reduce).values()
                out[..., inside[chosen]] = values.reshape(*out.shape[:-1], -1)[..., places]


def no_data(output: Output, shape: Shape) -> np.ndarray:
    """Return a window without data: NaN, or 0 for whole numbers."""
    return np.full((*output.lead, *shape), np.nan if np.dtype(output.dtype).kind == "f" else 0, output.dtype)


def blank(outputs: Mapping[str, Output], shape: Shape, reduce: Reduce | None) -> dict[str, np.ndarray]:
    """Return a window without data of every output, or what `reduce` makes of the first."""
    if reduce is None:
        return {name: no_data(output, shape) for name, output in outputs.items()}
    pixel = reduce(no_data(next(iter(outputs.values())), (1, 1)))
    return {name: np.full((*each.shape[:-2], *shape), each, each.dtype) for name, each in pixel.items()}


def square_chunk(shape: Shape, outputs: Mapping[str, Output]) -> Shape:
    """Return a chunk that is about square, so that it is compact in an image of any rotation."""
    # A halo asks for just that. Each pixel also has its positions.
    size = sum(output.bytes_per_pixel for output in outputs.values())
    return choose_chunk(shape, max(size / CHUNK_FRACTION, size + 64), halo=1)


def _after(convert: Convert, reduce: Reduce, tile: np.ndarray) -> Arrays:
    return reduce(convert(np.asarray(tile)))


def _windowed(array: Array) -> Any:
    return (product_of(array) or _Graph(array)) if isinstance(array, da.Array) else np.asarray(array)


@dataclass(frozen=True, eq=False)
class _Graph:
    """A Dask array that cannot be traced. Its windows are computed in the task that needs them."""

    array: da.Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    def __getitem__(self, index: Any) -> np.ndarray:
        return np.asarray(self.array[index].compute(scheduler="synchronous"))
