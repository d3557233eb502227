"""Where pixels lie: windows of an image, and its grid on the ground."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from affine import Affine

from hsipipe.core.errors import InputError

Shape = tuple[int, int]

# Coordinates count as evenly spaced while none is further than this from its place, in pixels.
# It is wide enough for map coordinates that were stored as float32.
SPACING_TOLERANCE = 0.25


class Window(NamedTuple):
    """Rows ``top:bottom`` and columns ``left:right`` of an image."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, shape: tuple[int, ...]) -> "Window":
        """Return the window that covers the last two axes of a shape."""
        return cls(0, shape[-2], 0, shape[-1])

    @classmethod
    def around(cls, rows: np.ndarray, columns: np.ndarray) -> "Window":
        """Return the smallest window that holds some pixels."""
        return cls(int(rows.min()), int(rows.max()) + 1, int(columns.min()), int(columns.max()) + 1)

    @property
    def shape(self) -> Shape:
        return self.bottom - self.top, self.right - self.left

    @property
    def index(self) -> tuple[Any, slice, slice]:  # type: ignore[override]
        """The index that cuts this window from an array whose last axes are (y, x)."""
        return ..., slice(self.top, self.bottom), slice(self.left, self.right)

    def grow(self, halo: int) -> "Window":
        return Window(self.top - halo, self.bottom + halo, self.left - halo, self.right + halo)

    def clip(self, other: "Window") -> "Window":
        """Return the part inside another window. It is empty if they do not meet."""
        top, bottom = (min(max(edge, other.top), other.bottom) for edge in self[:2])
        left, right = (min(max(edge, other.left), other.right) for edge in self[2:])
        return Window(top, bottom, left, right)

    def moved(self, down: int, across: int) -> "Window":
        return Window(self.top + down, self.bottom + down, self.left + across, self.right + across)

    def within(self, outer: "Window") -> "Window":
        """Return this window, counted from the corner of one that holds it."""
        return self.moved(-outer.top, -outer.left)

    def finer(self, factor: int) -> "Window":
        """Return the same ground on a grid `factor` times finer."""
        return Window(*(edge * factor for edge in self))

    def coarser(self, factor: int) -> "Window":
        """Return the cells of `factor` x `factor` pixels that this window touches."""
        return Window(
            self.top // factor, -(-self.bottom // factor), self.left // factor, -(-self.right // factor)
        )

    def split(self, height: int, width: int) -> Iterator["Window"]:
        """Yield this window's share of each cell of a lattice that is anchored at the scene's origin."""
        for top in range(self.top // height * height, self.bottom, height):
            for left in range(self.left // width * width, self.right, width):
                yield Window(top, top + height, left, left + width).clip(self)


# Returns an image's values (..., y, x) in a window.
Read = Callable[[Window], np.ndarray]


@dataclass(frozen=True)
class Grid:
    """The shape of an image and its place on the ground.

    `axes` turns pixel corners into values of the coordinates x and y, and `frame` turns those into map
    coordinates. On a north-up grid x and y are map coordinates and `frame` is the identity. On a rotated
    one they count pixels, which is what lets the origin follow ``.isel``.
    """

    shape: Shape
    axes: Affine | None = None
    frame: Affine = field(default_factory=Affine.identity)
    crs: str | None = None
    # The y and x that the grid was read from: results take them unrounded, so that xarray aligns the two.
    centres: tuple[np.ndarray, np.ndarray] | None = field(default=None, compare=False, repr=False)

    @classmethod
    def from_transform(cls, shape: Shape, transform: Affine | None, crs: str | None) -> "Grid":
        """Make a grid from an affine (pixel corner to map) and a CRS as WKT."""
        if transform is None or (transform.b == 0 and transform.d == 0):
            return cls(shape, transform, crs=crs)
        return cls(shape, Affine.identity(), transform, crs)

    @classmethod
    def of(cls, array: xr.DataArray | xr.Dataset) -> "Grid":
        """Read the grid of an array with dimensions y and x, whether we or rioxarray made it."""
        shape = array.sizes["y"], array.sizes["x"]
        attrs = _grid_mapping(array)
        crs = attrs.get("crs_wkt") or attrs.get("spatial_ref")
        stated = _parse_affine(attrs.get("GeoTransform"))
        if "xc" in array.coords and "yc" in array.coords and stated is not None:
            return cls.from_transform(shape, _moved_to(array["xc"], array["yc"], stated), crs)
        rotated = stated is not None and (stated.b != 0 or stated.d != 0)
        numeric = all(axis in array.coords and array[axis].dtype.kind in "fiu" for axis in "yx")
        if not numeric or (rotated and "frame" not in attrs):
            return cls.from_transform(shape, stated, crs)
        frame = _parse_affine(attrs.get("frame")) or Affine.identity()
        before = compose(~frame, stated) if stated else Affine.identity()
        y, x = array["y"].values, array["x"].values
        rows, columns = _axis(y, before.f, before.e), _axis(x, before.c, before.a)
        if rows and columns:
            return cls(shape, Affine(columns[1], 0, columns[0], 0, rows[1], rows[0]), frame, crs, (y, x))
        if crs:
            raise InputError(
                "The image's x or y coordinates are not evenly spaced, so it has no grid. "
                "Crop with slices, not with lists of rows or columns."
            )
        return cls(shape, centres=(y, x))

    @property
    def transform(self) -> Affine | None:
        """The affine from (column, row) of a pixel's corner to map coordinates."""
        return None if self.axes is None else compose(self.frame, self.axes)

    @property
    def georeferenced(self) -> bool:
        return self.crs is not None and self.axes is not None

    def crop(self, window: Window) -> "Grid":
        """Return a window of the grid. One inside it keeps its coordinates, so that xarray aligns the two."""
        moved = self._moved(window.shape, Affine.translation(window.left, window.top))
        if self.centres is None or window.clip(Window.whole(self.shape)) != window:
            return moved
        (y, x), (_, rows, columns) = self.centres, window.index
        return replace(moved, centres=(y[rows], x[columns]))

    def finer(self, factor: int) -> "Grid":
        """Return the grid that splits each pixel into `factor` x `factor`."""
        if factor == 1:
            return self
        return self._moved(Window.whole(self.shape).finer(factor).shape, Affine.scale(1 / factor))

    def coarser(self, factor: int) -> "Grid":
        """Return the grid whose pixels are the whole blocks of `factor` x `factor`."""
        return self._moved((self.shape[0] // factor, self.shape[1] // factor), Affine.scale(factor))

    def _moved(self, shape: Shape, step: Affine) -> "Grid":
        axes = None if self.axes is None else compose(self.axes, step)
        return replace(self, shape=shape, axes=axes, centres=None)

    def coords(self) -> dict[Hashable, Any]:
        """Return the xarray coordinates that describe this grid, as rioxarray reads them."""
        coords: dict[Hashable, Any] = {}
        if self.centres is not None:
            coords["y"], coords["x"] = self.centres
        elif self.axes is not None:
            coords["y"] = self.axes.f + self.axes.e * (np.arange(self.shape[0]) + 0.5)
            coords["x"] = self.axes.c + self.axes.a * (np.arange(self.shape[1]) + 0.5)
        attrs = {}
        if self.crs is not None:
            attrs["crs_wkt"] = attrs["spatial_ref"] = self.crs
        if self.transform is not None:
            attrs["GeoTransform"] = _format_affine(self.transform)
        if not self.frame.is_identity:
            attrs["frame"] = _format_affine(self.frame)
        if attrs:
            coords["spatial_ref"] = xr.Variable((), 0, attrs)
        return coords


def compose(outer: Affine, inner: Affine) -> Affine:
    """Return the affine that applies `inner`, then `outer` (affine 2 and 3 spell this differently)."""
    product = np.reshape(tuple(outer), (3, 3)) @ np.reshape(tuple(inner), (3, 3))
    return Affine(*product[:2].ravel().tolist())


def apply_affine(t: Affine, x: Any, y: Any) -> tuple[Any, Any]:
    return t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f


def _grid_mapping(array: xr.DataArray | xr.Dataset) -> dict[str, Any]:
    for coord in array.coords.values():
        if coord.ndim == 0 and {"crs_wkt", "spatial_ref", "GeoTransform"} & coord.attrs.keys():
            return coord.attrs
    return {}


def _parse_affine(text: str | None) -> Affine | None:
    return Affine.from_gdal(*map(float, text.split())) if text else None


def _format_affine(transform: Affine) -> str:
    return " ".join(repr(float(value)) for value in transform.to_gdal())


def _axis(centres: np.ndarray, edge: float, step: float) -> tuple[float, float] | None:
    """Return the first edge and the step of evenly spaced centres: the stated ones, where they still fit."""
    centres = centres.astype(np.float64)
    places = np.arange(len(centres)) + 0.5
    if np.allclose(centres, edge + step * places, rtol=0, atol=1e-6 * abs(step)):
        return edge, step
    if len(centres) > 1:
        step = float(centres[-1] - centres[0]) / (len(centres) - 1)
    edge = float(centres[0]) - step / 2
    even = np.allclose(centres, edge + step * places, rtol=0, atol=SPACING_TOLERANCE * abs(step))
    return (edge, step) if even and step != 0 else None


def _moved_to(xc: xr.DataArray, yc: xr.DataArray, stated: Affine) -> Affine:
    """Return the affine of rioxarray's 2-D pixel centres. Its own is stale after a crop."""

    def centre(row: int, column: int) -> np.ndarray:
        return np.array([float(each.isel(y=row, x=column)) for each in (xc, yc)])

    first = centre(0, 0)
    across = centre(0, 1) - first if xc.sizes["x"] > 1 else np.array([stated.a, stated.d])
    down = centre(1, 0) - first if xc.sizes["y"] > 1 else np.array([stated.b, stated.e])
    corner = first - (across + down) / 2
    return Affine(across[0], down[0], corner[0], across[1], down[1], corner[1])
