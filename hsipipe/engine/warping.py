"""Lazy cropping, shifting and resampling of arrays (band, y, x). No data stays put and does not spread."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from affine import Affine
from numpy.typing import ArrayLike

from hsipipe.core.crs import same_crs, transformer
from hsipipe.core.grid import Grid, Shape, Window, apply_affine, compose
from hsipipe.engine.tiling import Array, Arrays, Input, Output, Region, map_tiles
from hsipipe.kernels.warp import sample_cubic, shift_separable

# Columns and rows, counted from the corner of an image: its first pixel's centre is (0.5, 0.5).
Points = tuple[np.ndarray, np.ndarray]

LANCZOS_LOBES = 3
# The cubic reads two pixels on each side. The third allows for an extreme that lies between two samples.
CUBIC_MARGIN = 3
# Bytes per pixel that `resample` needs for positions: about eight arrays of float64.
POSITION_BYTES = 64


@dataclass(frozen=True)
class Warp:
    """Turns points of one image into the points of another that lie on the same ground."""

    before: Affine  # all of it if `crs` is None, else from pixels to the first CRS
    crs: tuple[str, str] | None = None
    after: Affine | None = None  # from the second CRS to pixels
    meridian: float | None = None  # the second image's central longitude, if its CRS is in degrees

    @classmethod
    def between(cls, first: Grid, second: Grid) -> "Warp":
        """Return the warp between two grids that have transforms, and either both a CRS or neither."""
        assert first.transform and second.transform
        if same_crs(first.crs, second.crs):
            return cls(compose(~second.transform, first.transform))
        assert first.crs and second.crs
        target = transformer(first.crs, second.crs).target_crs
        degrees = target is not None and target.axis_info[0].unit_name.lower().startswith("degree")
        middle, _ = apply_affine(second.transform, second.shape[1] / 2, second.shape[0] / 2)
        return cls(first.transform, (first.crs, second.crs), ~second.transform, middle if degrees else None)

    def __call__(self, x: np.ndarray, y: np.ndarray) -> Points:
        """Return the points in the second image. Those that its CRS cannot show are not finite."""
        x, y = apply_affine(self.before, x, y)
        if self.crs is None or self.after is None:
            return x, y
        x, y = transformer(*self.crs).transform(x, y)
        with np.errstate(invalid="ignore"):
            if self.meridian is not None:
                x = x - 360 * np.round((x - self.meridian) / 360)
            return apply_affine(self.after, x, y)

    def pixel_steps(self, x: float, y: float) -> np.ndarray:
        """Return the steps in the second image (x and y, across and down) of one pixel from a point."""
        points = np.array(self(x + np.array([0.0, 1, 0]), y + np.array([0.0, 0, 1])))
        return points[:, 1:] - points[:, :1]

    @property
    def parallel(self) -> bool:
        """Whether rows stay rows and columns stay columns."""
        return self.crs is None and self.before.is_rectilinear


def outline(x: np.ndarray, y: np.ndarray) -> Points:
    """Return the points along the border of the lattice that has these columns and rows."""
    return (
        np.concatenate([np.tile(x, 2), np.repeat(x[[0, -1]], len(y))]),
        np.concatenate([np.repeat(y[[0, -1]], len(x)), np.tile(y, 2)]),
    )


def edge(shape: Shape, parts: int = 16) -> Points:
    """Return points along an image's border, in its pixels."""
    return outline(np.linspace(0, shape[1], parts + 1), np.linspace(0, shape[0], parts + 1))


def meets(warp: Warp, first: Shape, second: Shape) -> bool:
    """Say whether the bounds of an image, once warped, reach into a second image."""
    x, y = warp(*edge(first, 32))
    return bool(x.max() > 0 and x.min() < second[1] and y.max() > 0 and y.min() < second[0])


def within(points: Points, shape: Shape, reach: float = 0) -> np.ndarray:
    """Return which points lie in an image, or at most `reach` pixels beyond its edge."""
    x, y = points
    return (x >= -reach) & (x <= shape[1] + reach) & (y >= -reach) & (y <= shape[0] + reach)


def crop(array: Array, window: Window) -> Array:
    """Return a window of an array (..., y, x), with NaN where it goes beyond the edge."""
    scene = Window.whole(array.shape)
    if window == scene:
        return array
    inside = window.clip(scene) == window
    if inside and isinstance(array, np.ndarray):
        return array[window.index]
    output = Output(array.shape[:-2], array.dtype if inside else np.result_type(array.dtype, np.float32))
    footprint = partial(Window.moved, down=window.top, across=window.left)
    function = partial(_crop, footprint, scene, output)
    inputs = [Input(array, footprint=footprint)]
    return map_tiles(function, inputs, {"values": output}, shape=window.shape)["values"]


def _crop(
    footprint: Callable[[Window], Window], scene: Window, output: Output, region: Region, values: np.ndarray
) -> Arrays:
    wanted = footprint(region.core)
    if values.shape[-2:] == wanted.shape:
        return {"values": values}
    padded = np.full((*output.lead, *wanted.shape), np.nan, output.dtype)
    padded[scene.clip(wanted).within(wanted).index] = values if values.size else np.nan
    return {"values": padded}


def shift(
    array: Array, dy: float, dx: float, gain: ArrayLike | None = None, offset: ArrayLike | None = None
) -> Array:
    """Return ``array[:, y + dy, x + dx] * gain + offset`` in float32, with a gain and offset for each band.

    The interpolation is Lanczos's, with the image mirrored at its edges. With nothing to do, the array
    itself is returned.
    """
    if not dy and not dx and gain is None and offset is None:
        return array
    gain, offset = (
        None if each is None else np.asarray(each, np.float32).reshape(-1, 1, 1) for each in (gain, offset)
    )
    move = _Shift(float(dy), float(dx), array.shape[1:]) if dy or dx else None
    inputs = [Input(array, footprint=move.footprint if move else None)]
    function, scratch = partial(_shift, move, gain, offset), 4 * len(array) if move else 0
    return map_tiles(function, inputs, {"values": Output(array.shape[:1])}, scratch=scratch)["values"]


def _shift(
    move: "_Shift | None",
    gain: np.ndarray | None,
    offset: np.ndarray | None,
    region: Region,
    values: np.ndarray,
) -> Arrays:
    values = move(region.core, values) if move else values.astype(np.float32)
    if gain is not None:
        values *= gain
    if offset is not None:
        values += offset
    return {"values": values}


@dataclass(frozen=True)
class _Shift:
    dy: float
    dx: float
    shape: Shape

    def sources(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and columns that a window reads, in order."""
        return (
            _mirrored(window.top, window.bottom, self.dy, self.shape[0]),
            _mirrored(window.left, window.right, self.dx, self.shape[1]),
        )

    def footprint(self, window: Window) -> Window:
        return Window.around(*self.sources(window))

    def __call__(self, window: Window, values: np.ndarray) -> np.ndarray:
        for axis, sources in enumerate(self.sources(window), 1):
            if (np.diff(sources) != 1).any():
                values = values.take(sources - sources.min(), axis)
        out, dy, dx = np.empty((len(values), *window.shape), np.float32), self.dy % 1, self.dx % 1
        shift_separable(_for_kernel(values), _lanczos(dy), _lanczos(dx), dy, dx, out)
        return out


def _mirrored(start: int, stop: int, step: float, size: int) -> np.ndarray:
    places = (np.arange(start - LANCZOS_LOBES + 1, stop + LANCZOS_LOBES) + math.floor(step)) % (2 * size)
    return np.minimum(places, 2 * size - 1 - places)


def _lanczos(fraction: float) -> np.ndarray:
    """Return weights that sum to one and whose centre of mass lies `fraction` past the middle pixel."""
    away = np.arange(1 - LANCZOS_LOBES, 1 + LANCZOS_LOBES) - fraction
    weights = np.sinc(away) * np.sinc(away / LANCZOS_LOBES)
    weights /= weights.sum()
    # Plain Lanczos weights move smooth features by up to 0.02 pixels too little or too much.
    weights[LANCZOS_LOBES - 1 : LANCZOS_LOBES + 1] += (weights @ away) * np.array([1, -1])
    return weights.round(12).astype(np.float32)


def _for_kernel(values: np.ndarray) -> np.ndarray:
    """Return values in the one type that the kernels are compiled for."""
    return np.require(values, np.float32, ["C", "W", "A"])


def resample(array: Array, warp: Warp, window: Window, factor: int) -> Array:
    """Return an array's values at the centres of cells of `factor` x `factor` pixels of another image.

    The cells start at the corner of that image's `window` and cover it. `warp` leads from that image to the
    array. The interpolation is cubic, the result float32, and cells off the array are NaN.
    """
    cells = _Cells(warp, window, factor, array.shape[1:])
    return map_tiles(
        partial(_resample, cells),
        [Input(array, footprint=cells.footprint)],
        {"values": Output(array.shape[:1])},
        shape=window.within(window).coarser(factor).shape,
        scratch=POSITION_BYTES + 4 * len(array),
    )["values"]


@dataclass(frozen=True)
class _Cells:
    warp: Warp
    window: Window
    factor: int
    source: Shape

    def centres(self, cells: Window) -> Points:
        """Return the columns and the rows of the centres of a window of cells, before the warp."""
        return (
            self.window.left + self.factor * (np.arange(cells.left, cells.right) + 0.5),
            self.window.top + self.factor * (np.arange(cells.top, cells.bottom) + 0.5),
        )

    def footprint(self, cells: Window) -> Window:
        x, y = self.warp(*outline(*self.centres(cells)))
        if not np.isfinite(x + y).all():
            return Window.whole(self.source)
        edges = y.min(), y.max() + 1, x.min(), x.max() + 1
        return Window(*map(math.floor, edges)).grow(CUBIC_MARGIN)

    def points(self, cells: Window) -> tuple[np.ndarray, np.ndarray, Window]:
        """Return the columns and rows of the cells' centres in the source, and the window read of it."""
        read = self.footprint(cells).clip(Window.whole(self.source))
        return *self.warp(*np.meshgrid(*self.centres(cells))), read


def _resample(cells: _Cells, region: Region, values: np.ndarray) -> Arrays:
    out = np.full((len(values), *region.core.shape), np.nan, np.float32)
    x, y, read = cells.points(region.core)
    # Along a parallel edge, a whole row of cells that are partly on the array would otherwise be lost.
    inside = within((x, y), cells.source, 0.5 if cells.warp.parallel else 0)
    if inside.any():
        rows, columns = np.where(inside, y - 0.5 - read.top, 0), np.where(inside, x - 0.5 - read.left, 0)
        sample_cubic(_for_kernel(values), rows, columns, inside, out)
    return {"values": out}


def nearest(labels: Array, warp: Warp, window: Window) -> Array:
    """Return the labels (y, x) at the centres of another image's pixels, and 0 where there are none."""
    cells = _Cells(warp, window, 1, labels.shape)
    inputs, outputs = [Input(labels, footprint=cells.footprint)], {"values": Output(dtype=labels.dtype)}
    arrays = map_tiles(partial(_nearest, cells), inputs, outputs, shape=window.shape, scratch=POSITION_BYTES)
    return arrays["values"]


def _nearest(cells: _Cells, region: Region, labels: np.ndarray) -> Arrays:
    (x, y, read), out = cells.points(region.core), np.zeros(region.core.shape, labels.dtype)
    inside = (x >= read.left) & (x < read.right) & (y >= read.top) & (y < read.bottom)
    out[inside] = labels[y[inside].astype(int) - read.top, x[inside].astype(int) - read.left]
    return {"values": out}
