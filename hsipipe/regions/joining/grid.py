"""The north-up grid that holds some images. It does not depend on their order."""

import math
from collections.abc import Mapping

import numpy as np
from affine import Affine

from hsipipe.core.crs import same_crs
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.engine.warping import Warp, edge

# An edge that is this far over a line of the grid, in pixels, is on it.
ROUNDING = 1e-3
# Digits of a pixel size: those that a rotation leaves exact, and those that are worth keeping in another CRS.
EXACT_DIGITS, PROJECTED_DIGITS = 7, 3
# Beyond this many times the images' pixels, a grid is surely a mistake.
MOST_EMPTY = 10**5


def place_of(grid: Grid) -> tuple[object, ...]:
    """Return what sorts images by where they lie."""
    return tuple(grid.transform or ()), grid.shape, grid.crs


def common_grid(grids: Mapping[str, Grid], crs: str | None, resolution: tuple[float, float] | None) -> Grid:
    """Return the grid of a mosaic, given its images' by name."""
    for name, grid in grids.items():
        if not grid.georeferenced:
            lack = (
                "no georeference" if grid.transform is None else "coordinates but no CRS, so no georeference"
            )
            raise InputError(
                f"{name}: it has {lack}, and cannot be placed in a mosaic. Use the orthorectified product, "
                "or give it map info and a CRS."
            )
    first = next(iter(grids.values()))
    crs = crs or first.crs
    on_map = {name: _to_map(grid, crs) for name, grid in grids.items()}
    width, height = resolution or _pixel_size(first, next(iter(on_map.values())))
    x, y = np.concatenate([_border(name, grid, on_map[name]) for name, grid in grids.items()], axis=1)
    # The pixels of a north-up image stay where they are. Otherwise edges lie on multiples of the pixel size.
    sizes = [width, 0, 0, height]
    upright = [
        t
        for name, grid in sorted(grids.items(), key=lambda item: place_of(item[1]))
        if (t := grid.transform) and on_map[name].crs is None
        if np.allclose(np.abs([t.a, t.b, t.d, t.e]), sizes, rtol=1e-9, atol=0)
    ]
    east, north = (upright[0].c, upright[0].f) if upright else (0.0, 0.0)
    left, right = _span((x - east) / width)
    top, bottom = _span((north - y) / height)
    shape, pixels = (bottom - top, right - left), sum(math.prod(grid.shape) for grid in grids.values())
    if math.prod(shape) > MOST_EMPTY * pixels:
        raise InputError(
            f"images: they have {pixels:,} pixels, but their mosaic would have {shape[0]:,} x {shape[1]:,} "
            f"of {width:.3g}. Check that `resolution` is in the units of the CRS, and that no image is "
            f"misplaced, such as {_remotest(grids, x, y)}."
        )
    transform = Affine(width, 0, east + left * width, 0, -height, north - top * height)
    return Grid.from_transform(shape, transform, crs)


def _span(edges: np.ndarray) -> tuple[int, int]:
    start = math.floor(edges.min() + ROUNDING)
    return start, max(start + 1, math.ceil(edges.max() - ROUNDING))


def _to_map(grid: Grid, crs: str | None) -> Warp:
    assert grid.transform and grid.crs and crs
    if same_crs(grid.crs, crs):
        return Warp(grid.transform)
    return Warp(grid.transform, (grid.crs, crs), Affine.identity())


def _border(name: str, grid: Grid, to_map: Warp) -> np.ndarray:
    try:
        points = np.array(to_map(*edge(grid.shape)))
    except RuntimeError:  # of PROJ
        points = np.array(np.nan)
    if not np.isfinite(points).all():
        raise InputError(
            f"{name}: its CRS cannot be converted to the mosaic's, or it lies where that one does not reach. "
            "Check its georeference, or give another `crs`."
        )
    return points


def _pixel_size(grid: Grid, to_map: Warp) -> tuple[float, float]:
    t = to_map.before
    if to_map.crs is None and t.b == t.d == 0:
        return abs(t.a), abs(t.e)
    _border("images", grid, to_map)
    side = math.sqrt(abs(np.linalg.det(to_map.pixel_steps(grid.shape[1] / 2, grid.shape[0] / 2))))
    side = float(f"{side:.{PROJECTED_DIGITS if to_map.crs else EXACT_DIGITS}g}")
    return side, side


def _remotest(grids: Mapping[str, Grid], x: np.ndarray, y: np.ndarray) -> str:
    away = np.hypot(x - np.median(x), y - np.median(y)).reshape(len(grids), -1).mean(axis=1)
    return list(grids)[len(away) - 1 - away[::-1].argmax()]
