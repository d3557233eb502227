"""A small nearest-neighbour copy of an image of any size, for pictures."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.grid import Read, Shape, Window
from hsipipe.engine.streaming import stream
from hsipipe.engine.threads import single_threaded
from hsipipe.engine.tiling import product_of, read_windows

# An overview that would read more bytes than this, about a second's worth, is made coarser...
READ_LIMIT = 512 * 2**20
# ...but keeps this many pixels on its long side, below which it shows nothing.
LEAST_SIDE = 96
# A strip's long side may be this many times the side of a square of the same area.
LONGEST = 3
# A stored overview serves if it has this much of the rows and columns that were asked for.
COARSER = 0.7
# An image of at most these bytes is read in a few hundredths of a second, so it can do without its overviews.
QUICK_BYTES = 16 * 2**20

_kept: ContextVar[dict[Any, np.ndarray] | None] = ContextVar("picked", default=None)

Piece = tuple[tuple[Any, slice, slice], np.ndarray]


def fit_shape(shape: tuple[int, ...], side: int) -> Shape:
    """Scale the last two axes of a shape, up or down, to the area of a square of this side."""
    height, width = shape[-2:]
    scale = side * min(1 / math.sqrt(height * width), LONGEST / max(height, width))
    return max(1, round(height * scale)), max(1, round(width * scale))


def overview(image: xr.DataArray, side: int, layers: np.ndarray | None = None) -> np.ndarray:
    """Return about `side` x `side` evenly spaced pixels of an image, or all of them if it has fewer.

    The image is (y, x) or (layer, y, x), and `layers` keeps only some of the latter.
    """
    return pick(image, *positions(image, side), layers)


def pick(
    image: xr.DataArray, rows: np.ndarray, columns: np.ndarray, layers: np.ndarray | None = None
) -> np.ndarray:
    """Return the pixels where some rows and columns cross. Neither may fall."""
    if image.chunks is None:
        values = image.variable[..., rows, columns].values
        return values if layers is None else values[layers]
    key = image.data.name, rows.tobytes(), columns.tobytes(), None if layers is None else layers.tobytes()
    if (kept := _kept.get()) is None:
        return _read_picked(image, rows, columns, layers)
    if key not in kept:
        kept[key] = _read_picked(image, rows, columns, layers)
    return kept[key].copy()


@contextmanager
def reading_once() -> Iterator[None]:
    """Keep what is picked meanwhile, since the picture and the report show much the same."""
    token = _kept.set({})
    try:
        with single_threaded():
            yield
    finally:
        _kept.reset(token)


def _read_picked(
    image: xr.DataArray, rows: np.ndarray, columns: np.ndarray, layers: np.ndarray | None
) -> np.ndarray:
    lead = image.shape[:-2] if layers is None else (len(layers),)
    values = np.empty((*lead, len(rows), len(columns)), image.dtype)
    source, chunk = product_of(image.data), image.data.chunksize[-2:]
    for stride, read in reversed(_overviews(image).items()):
        if not (rows % stride).any() and not (columns % stride).any():
            return _crossings(read, rows // stride, columns // stride, layers)
    # If no row is skipped, one read of each chunk is far quicker than one of each row.
    height = chunk[0] if len(rows) >= image.shape[-2] else _block(image)[0]
    tasks = (
        partial(_read_chunk, source or image.data, rows, columns, place, height, layers)
        for place in product(_runs(rows, chunk[0]), _runs(columns, chunk[1]))
    )
    # Another's Dask array is computed through its own graph, which cannot be done from inside a task.
    for index, piece in stream(tasks) if source else (task() for task in tasks):
        values[index] = piece
    return values


def _overviews(image: xr.DataArray) -> dict[int, Read]:
    """Return the overviews of an image of a store that are small enough to read whole, by stride."""
    source = None if image.chunks is None else product_of(image.data)
    stored = (source and source.access.overviews) or {}
    return {stride: read for stride, read in stored.items() if image.nbytes <= READ_LIMIT * stride**2}


def _block(image: xr.DataArray) -> Shape:
    """Return the height and width of the least that can be read at a time."""
    if image.chunks is None:
        return 1, 1
    height, width = image.data.chunksize[-2:]
    source = product_of(image.data)
    if source is None or source.operation.halo or source.operation.tile > 1:
        return height, width
    # xarray's record of a file's compressed blocks. A file without them is read line by line.
    return image.encoding.get("preferred_chunks", {}).get(image.dims[-2], 1), width


def positions(image: xr.DataArray, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the columns to show."""
    shape, strides = fit_shape(image.shape, side), _overviews(image)
    # The coarsest overview that is not far coarser than the picture. If none is that small, the finest.
    fitting = [each for each in strides if image.shape[-2] / each >= COARSER * shape[0]]
    if stride := max(fitting, default=min(strides) if strides and image.nbytes > READ_LIMIT else 0):
        rows, columns = map(_spaced, Window.whole(image.shape).coarser(stride).shape, shape)
        return stride * rows, stride * columns
    block = _block(image)
    block_bytes = math.prod((*image.shape[:-2], *block)) * image.dtype.itemsize
    while True:
        rows, columns = map(_spaced, image.shape[-2:], fit_shape(image.shape, side))
        blocks = len(np.unique(rows // block[0])) * len(np.unique(columns // block[1]))
        side = side * 7 // 8
        if blocks * block_bytes <= READ_LIMIT or max(fit_shape(image.shape, side)) < LEAST_SIDE:
            return rows, columns


def strided(image: xr.DataArray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return every so many rows and columns, which cross at no more than `most` pixels, even of a strip."""
    whole, stored = Window.whole(image.shape), _overviews(image)
    stride = math.ceil(math.sqrt(math.prod(whole.shape) / most))
    while math.prod(whole.coarser(stride).shape) > most:
        stride += 1
    if stride > 1 and image.nbytes > QUICK_BYTES:
        if not stored:
            return positions(image, math.isqrt(most))
        held = max((each for each in stored if each <= stride), default=min(stored))
        stride = math.ceil(stride / held) * held
    return np.arange(0, whole.bottom, stride), np.arange(0, whole.right, stride)


def _spaced(length: int, most: int) -> np.ndarray:
    count = min(length, most)
    return (2 * np.arange(count) + 1) * length // (2 * count)


def _runs(places: np.ndarray, size: int) -> Iterator[slice]:
    """Yield the runs of rising positions that share a cell of this size."""
    starts = np.flatnonzero(np.diff(places // size, prepend=-1)).tolist()
    return map(slice, starts, [*starts[1:], len(places)])


def _read_chunk(
    source: Any,
    rows: np.ndarray,
    columns: np.ndarray,
    place: tuple[slice, slice],
    height: int,
    layers: np.ndarray | None,
) -> Piece:
    rows, columns = rows[place[0]], columns[place[1]]
    strips = [_crossings(partial(_read, source), rows[run], columns, layers) for run in _runs(rows, height)]
    return (..., *place), np.concatenate(strips, axis=-2)


def _read(source: Any, window: Window) -> Any:
    if hasattr(source, "dask"):
        return read_windows(source, [window])[0]
    # Of a file, only the bands that are shown are decoded.
    return source.access.encoded(window) if source.access.encoded else source[window.index]


def _crossings(read: Read, rows: np.ndarray, columns: np.ndarray, layers: np.ndarray | None) -> np.ndarray:
    window = Window.around(rows, columns)
    values = np.asarray(read(window)) if layers is None else read(window)[layers]
    return values[..., rows - window.top, :][..., columns - window.left]
