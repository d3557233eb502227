"""The features of a vector file, and where they lie on a grid."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.core.nesting import same_crs


@dataclass(frozen=True, eq=False)
class Features:
    """The rows of a vector file that have a geometry."""

    path: str
    geometries: np.ndarray  # of shapely
    columns: Mapping[str, np.ndarray]  # float64 with NaN, or text with "", where a cell is empty
    crs: str | None
    attrs: Mapping[str, Any]  # `files` and `assumed`, as on an opened cube
    classes: str | list[str] | None = None  # the column or columns that the user named
    expected: tuple[str, ...] = ()  # the classes of the result that it will be compared with


def in_pixels(features: Features, grid: Grid) -> np.ndarray:
    """Return the geometries with (column, row) as coordinates, counted from the grid's corner.

    Features without a CRS are taken to be in the grid's. One that cannot be projected becomes None.
    """
    import shapely

    if features.crs and not grid.georeferenced:
        raise InputError(
            f"{features.path}: it has a CRS, but the image has no georeference, so it cannot be placed. "
            "Open an image that has a CRS and a transform."
        )
    points, owners = shapely.get_coordinates(features.geometries, return_index=True)
    x, y = points.T
    if features.crs and not same_crs(features.crs, grid.crs):
        x, y = _project(x, y, features, grid)
    lost = ~(np.isfinite(x) & np.isfinite(y))
    x, y = np.where(lost, 0, x), np.where(lost, 0, y)
    if transform := grid.transform:
        # The origin goes first, so that a point on a pixel's edge stays on it.
        a, b, c, d, e, f = tuple(transform)[:6]
        x, y = x - c, y - f
        x, y = (e * x - b * y) / (a * e - b * d), (a * y - d * x) / (a * e - b * d)
    placed = shapely.set_coordinates(features.geometries.copy(), np.column_stack([x, y]))
    placed[owners[lost]] = None
    return placed


def outside_error(features: Features, grid: Grid) -> InputError:
    """Return the error for features that all miss a grid, with the place of each."""
    import shapely

    height, width = grid.shape
    a, b, c, d, e, f = tuple(grid.transform or (1, 0, 0, 0, 1, 0))[:6]
    corners = [(a * x + b * y + c, d * x + e * y + f) for x in (0, width) for y in (0, height)]
    theirs = _extent(shapely.get_coordinates(features.geometries), features.crs)
    return InputError(
        f"{features.path}: all its features lie outside the scene. They span {theirs}, and the scene "
        f"{_extent(np.array(corners), grid.crs)}. Check that it is the right file and that x and y are not "
        "swapped. If its CRS is missing or wrong, give `crs` to the step or to the pipeline's input."
    )


def _project(x: np.ndarray, y: np.ndarray, features: Features, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(features.crs, grid.crs, always_xy=True)
    except ProjError:
        raise InputError(
            f"{features.path}: its CRS cannot be converted to the image's. Give the right one as `crs`."
        ) from None
    # As lists, since pyproj takes an array of one value for a scalar.
    east, north = transformer.transform(x.tolist(), y.tolist())
    return np.array(east), np.array(north)


def _extent(points: np.ndarray, crs: str | None) -> str:
    from pyproj import CRS

    (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
    return f"x {left:.8g} to {right:.8g}, y {bottom:.8g} to {top:.8g} ({CRS(crs).name if crs else 'no CRS'})"
