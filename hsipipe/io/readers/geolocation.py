"""A swath that has only a latitude and a longitude for each pixel, put on a map in degrees."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from affine import Affine
from scipy.spatial import KDTree

from hsipipe.core.crs import WGS84, epsg_wkt
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.io.readers import hdf5
from hsipipe.io.readers.handles import Loaded
from hsipipe.io.readers.lookup import SWATH, on_map
from hsipipe.io.readers.raster import Raster

# Positions that an affine gives to within this many pixels need no resampling.
AFFINE_TOLERANCE = 0.1
# A map of more than this many times the swath's pixels is mostly repeats or gaps, as over a pole.
MOST_GROWTH = 30
# Half a pixel's diagonal reaches its corners. The rest is for pixels that are not rectangles.
REACH = 0.6


def located(swath: Raster, path: str, latitude: str, longitude: str) -> Raster:
    """Return the swath on the ground that two arrays of an HDF5 file give, or with a note of why not."""
    north, east = _degrees(path, latitude, longitude)
    if north.shape != swath.grid.shape:
        return _unplaced(swath, f"are given for {north.shape} pixels, not for its {swath.grid.shape}")
    steps = [_step(north, east, axis) for axis in (0, 1)]
    if not min(steps) > 0:
        return _unplaced(swath, "are missing, or do not change from pixel to pixel")
    wgs84 = epsg_wkt(WGS84)
    if transform := _affine(north, east):
        return replace(swath, grid=Grid.from_transform(north.shape, transform, wgs84))
    top, bottom, left, right = np.nanmax(north), np.nanmin(north), np.nanmin(east), np.nanmax(east)
    down = min(steps)
    across = down / math.cos(math.radians(min(abs(top + bottom) / 2, 89)))
    shape = round((top - bottom) / down) + 1, round((right - left) / across) + 1
    if right - left > 180 or math.prod(shape) > MOST_GROWTH * north.size:
        return _unplaced(swath, "do not fit a grid in degrees, as near a pole")
    transform = Affine(across, 0, left - across / 2, 0, -down, top + down / 2)
    table = partial(_look_up, Loaded(_search_tree, path, latitude, longitude), transform, north.shape[1])
    return on_map(swath, table, Grid.from_transform(shape, transform, wgs84)).noting(
        f"The swath is put on a grid of {across:.3g} x {down:.3g} degrees of WGS 84 by its latitudes and "
        f"longitudes: each cell takes the nearest pixel. variable='{SWATH}' opens it as it was recorded."
    )


def _unplaced(swath: Raster, cause: str) -> Raster:
    return swath.noting(f"The swath has no georeference: its latitudes and longitudes {cause}.")


def _degrees(path: str, latitude: str, longitude: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions, with NaN for fill. Across the antimeridian longitudes go on past 180."""
    with hdf5.opened(path) as content:
        north, east = (
            node[()].astype(np.float64) * hdf5.plain(node.attrs.get("scale_factor", 1))
            + hdf5.plain(node.attrs.get("add_offset", 0))
            for node in (hdf5.array_at(content, name, path, 2) for name in (latitude, longitude))
        )
    if north.shape != east.shape:
        raise InputError(
            f"{path}: its latitudes and longitudes differ in shape. Download the product again, "
            f"or open it as it was recorded with variable='{SWATH}'."
        )
    known = (np.abs(north) <= 90) & (np.abs(east) <= 360)
    if known.any() and np.ptp(east[known]) > 180:
        east %= 360
    return np.where(known, north, np.nan), np.where(known, east, np.nan)


def _step(north: np.ndarray, east: np.ndarray, axis: int) -> float:
    """Return the usual distance between neighbours along an axis, in degrees of arc."""
    narrowing = np.cos(np.radians(np.delete(north, 0, axis)))
    apart = np.hypot(np.diff(north, axis=axis), np.diff(east, axis=axis) * narrowing)
    apart = apart[np.isfinite(apart)]
    return float(np.median(apart)) if apart.size else 0.0


def _affine(north: np.ndarray, east: np.ndarray) -> Affine | None:
    """Return the affine that puts every pixel in its place, if there is one."""
    if np.isnan(north).any():
        return None
    height, width = north.shape
    (a, b), (d, e) = (
        ((each[0, -1] - each[0, 0]) / (width - 1), (each[-1, 0] - each[0, 0]) / (height - 1))
        for each in (east, north)
    )
    if (area := a * e - b * d) == 0:
        return None
    x, y = east - east[0, 0], north - north[0, 0]
    columns, rows = (e * x - b * y) / area, (a * y - d * x) / area
    error = max(np.abs(columns - np.arange(width)).max(), np.abs(rows - np.arange(height)[:, None]).max())
    if error > AFFINE_TOLERANCE:
        return None
    return Affine(a, b, east[0, 0] - (a + b) / 2, d, e, north[0, 0] - (d + e) / 2)


def _on_sphere(north: np.ndarray, east: np.ndarray) -> np.ndarray:
    up, around = np.radians(north), np.radians(east)
    return np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], axis=-1)


def _search_tree(path: str, latitude: str, longitude: str) -> tuple[KDTree, np.ndarray, np.ndarray]:
    """Return a tree of the located pixels, their flat indices, and how far the ground of each reaches."""
    points = _on_sphere(*_degrees(path, latitude, longitude))
    sides = []
    for axis in (0, 1):
        apart = np.linalg.norm(np.diff(points, axis=axis), axis=-1)
        # The nearer neighbour counts, so that a pixel does not spread over a gap in the scan.
        sides.append(np.fmin(*(np.insert(apart, end, np.nan, axis) for end in (0, apart.shape[axis]))))
    known = np.flatnonzero(np.isfinite(points[..., 0]))
    reach = REACH * np.hypot(*np.nan_to_num(sides)).ravel()[known]
    return KDTree(points.reshape(-1, 3)[known], balanced_tree=False), known, reach


def _look_up(
    loaded: Loaded, place: Affine, swath_width: int, window: Window
) -> tuple[np.ndarray, np.ndarray]:
    tree, known, reach = loaded.get()
    rows, columns = np.mgrid[window.index[1:]] + 0.5
    cells = _on_sphere(place.f + place.e * rows, place.c + place.a * columns)
    distance, nearest = tree.query(cells, distance_upper_bound=reach.max())
    nearest = np.minimum(nearest, len(known) - 1)  # one past the end stands for none
    inside = distance <= reach[nearest]
    lines, samples = np.divmod(known[nearest], swath_width)
    return (lines + 1) * inside, (samples + 1) * inside
