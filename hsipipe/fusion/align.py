"""Puts a cube and its guide on nested grids over their common ground, without reading a pixel."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from affine import Affine

from hsipipe.errors import InputError
from hsipipe.grid import SPACING_TOLERANCE, Grid, Shape, Window, compose
from hsipipe.tiling import Array
from hsipipe.warping import Points, Warp, crop, moved, outline, resample, within

log = logging.getLogger(__name__)

# Pixels count as the same size up to this ratio, which covers the scale factors of map projections.
SAME_SIZE = 1.05
# Images that are taken to cover the same ground may differ in aspect by this share, beside rounding.
ASPECT_TOLERANCE = 0.02
# A point this far beyond an edge, in pixels, is on it.
ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Aligned:
    """A cube and a guide on the same ground, with `factor` x `factor` guide pixels to each of the cube's."""

    cube: Array  # (band, h, w)
    guide: Array  # (guide band, h * factor, w * factor), with NaN beyond the guide's own edge
    factor: int
    grid: Grid  # of the result: the guide's pixels on the common ground
    resampled: bool  # whether the cube was
    offset: tuple[int, int] = (0, 0)  # the row and column of `guide` at which the result starts

    @property
    def window(self) -> Window:
        """The result's place in `guide`. The rest only fills up the cube's outermost pixels."""
        (top, left), (height, width) = self.offset, self.grid.shape
        return Window(top, top + height, left, left + width)


@dataclass(frozen=True)
class _Layout:
    """How the two images lie on each other."""

    to_cube: Warp
    to_guide: Warp
    grid: Grid  # of the whole guide
    common: Window  # in the guide's pixels


def align(cube: xr.DataArray, guide: xr.DataArray) -> Aligned:
    """Return two images (band, y, x) on nested grids. The guide is only ever cropped."""
    coarse, fine = Grid.of(cube), Grid.of(guide)
    layout = _by_coordinates(coarse, fine) or _by_shape(coarse, fine)
    factor, common = _factor(layout), layout.common
    if min(common.shape) < 2 * factor:
        raise InputError(
            f"guide: it shares only {_size(common.shape)} of its pixels with the cube, which is less than "
            f"2 x 2 pixels of the cube at {factor} times. Give images that overlap more."
        )
    corner = _shared_corner(layout, coarse.shape, factor)
    top, left = corner or (common.top, common.left)
    cells = moved(-top, -left, common).coarser(factor)
    covered = moved(top, left, cells.finer(factor))
    # A flipped or turned cube may share corners too. Resampling then only reorders its pixels.
    nested = corner is not None and min(layout.to_guide.before.a, layout.to_guide.before.e) > 1
    return Aligned(
        crop(cube.data, cells) if nested else resample(cube.data, layout.to_cube, covered, factor),
        crop(guide.data, covered),
        factor,
        _cropped(layout.grid, common),
        not nested,
        (common.top - covered.top, common.left - covered.left),
    )


def _by_coordinates(coarse: Grid, fine: Grid) -> _Layout | None:
    """Return the layout that the images' coordinates give, if they can be compared."""
    on_map = coarse.georeferenced and fine.georeferenced
    if coarse.transform is None or fine.transform is None or not (on_map or coarse.crs == fine.crs):
        return None
    if not on_map and all(
        math.isclose(abs(each.determinant), 1) for each in (coarse.transform, fine.transform)
    ):
        return None  # both only number their pixels
    to_cube, to_guide = _warps(coarse, fine)
    if common := _common_ground(to_cube, to_guide, coarse.shape, fine.shape):
        return _Layout(to_cube, to_guide, fine, common)
    apart = f"The cube covers {_extent(coarse)}, and the guide {_extent(fine)}."
    if on_map:
        raise InputError(
            f"guide: it does not overlap the cube. {apart} Give images of the same ground, or correct the "
            "georeference of the one that is misplaced."
        )
    log.warning("%s As they have no CRS, they are taken to cover the same ground.", apart)
    return None


def _warps(coarse: Grid, fine: Grid) -> tuple[Warp, Warp]:
    from pyproj.exceptions import ProjError

    try:
        return Warp.between(fine, coarse), Warp.between(coarse, fine)
    except ProjError as error:
        raise InputError(
            f"guide: its CRS cannot be converted to the cube's ({error}). Give both images a CRS on the "
            "same body, or reproject one onto the other."
        ) from error


def _by_shape(coarse: Grid, fine: Grid) -> _Layout:
    """Return the layout of two images that cover the same ground."""
    down, across = fine.shape[0] / coarse.shape[0], fine.shape[1] / coarse.shape[1]
    rounding = sum(1 / min(sizes) for sizes in zip(coarse.shape, fine.shape, strict=True))
    if abs(math.log(down / across)) > ASPECT_TOLERANCE + rounding:
        raise InputError(
            f"guide: it has {_size(fine.shape)} pixels and the cube has {_size(coarse.shape)}, which is "
            f"{down:.3g} times as many down but {across:.3g} times across. Without a georeference on both, "
            "they must cover the same ground. Crop them to it, or georeference both."
        )
    step = Affine.scale(1 / across, 1 / down)
    if coarse.axes is not None and (fine.axes is None or coarse.georeferenced):
        fine = Grid(fine.shape, compose(coarse.axes, step), coarse.frame, coarse.crs)
    return _Layout(Warp(step), Warp(Affine.scale(across, down)), fine, Window.whole(fine.shape))


def _edge(shape: Shape) -> Points:
    return outline(np.arange(shape[1] + 1.0), np.arange(shape[0] + 1.0))


def _common_ground(to_cube: Warp, to_guide: Warp, coarse: Shape, fine: Shape) -> Window | None:
    """Return the guide's window around the overlap, whose border is each image's edge within the other."""
    ours, theirs = np.array(_edge(fine)), np.array(to_guide(*_edge(coarse)))
    ours = ours[:, within(to_cube(ours[0], ours[1]), coarse, ROUNDING)]
    x, y = np.hstack([ours, theirs[:, within((theirs[0], theirs[1]), fine, ROUNDING)]])
    if not x.size:
        return None
    # A pixel belongs if its centre is inside.
    top, left = (math.floor(each.min() + 0.5 + ROUNDING) for each in (y, x))
    bottom, right = (math.ceil(each.max() - 0.5 - ROUNDING) for each in (y, x))
    return Window(top, bottom, left, right) if bottom > top and right > left else None


def _factor(layout: _Layout) -> int:
    """Return the whole number of guide pixels nearest to the shorter side of a cube pixel, at least 2."""
    top, bottom, left, right = layout.common
    x, y = layout.to_cube((left + right) / 2 + np.array([0, 1, 0]), (top + bottom) / 2 + np.array([0, 0, 1]))
    sides = 1 / np.hypot(x[1:] - x[0], y[1:] - y[0])
    ratio = math.sqrt(sides.prod())
    if ratio <= SAME_SIZE:
        raise InputError(
            f"guide: it is not finer than the cube: its pixels are {1 / ratio:.3g} times as wide. "
            "The arguments may be swapped: give the coarse cube first and the sharp image second."
        )
    return max(2, math.floor(sides.min() + 0.5 - ROUNDING))


def _shared_corner(layout: _Layout, coarse: Shape, factor: int) -> tuple[int, int] | None:
    """Return the guide's row and column at the cube's corner, if cube pixels are blocks of guide pixels."""
    if layout.to_guide.crs is not None:
        return None
    exact = layout.to_guide.before
    whole = Affine(*(round(each) for each in exact[:6]))
    if not whole.is_rectilinear or {abs(whole.a + whole.b), abs(whole.d + whole.e)} != {factor}:
        return None
    corners = outline(np.array([0, coarse[1]]), np.array([0, coarse[0]]))
    apart = np.abs(np.subtract(Warp(whole)(*corners), layout.to_guide(*corners))).max()
    return (int(whole.f), int(whole.c)) if apart <= SPACING_TOLERANCE else None


def _cropped(grid: Grid, window: Window) -> Grid:
    """Return a window of a grid with the very same coordinates, so that xarray aligns it with the guide."""
    if grid.centres is None:
        return grid.crop(window)
    (y, x), (_, rows, columns) = grid.centres, window.index
    return replace(grid.crop(window), centres=(y[rows], x[columns]))


def _size(shape: Shape) -> str:
    return f"{shape[0]} x {shape[1]}"


def _extent(grid: Grid) -> str:
    from pyproj import CRS

    assert grid.transform
    x, y = Warp(grid.transform)(*_edge(grid.shape))
    crs = f" in {CRS(grid.crs).name}" if grid.crs else ""
    return f"x {x.min():.9g} to {x.max():.9g}, y {y.min():.9g} to {y.max():.9g}{crs}"
