"""Puts a cube and its guide on nested grids over their common ground, without reading a pixel."""

import math
from dataclasses import dataclass

import numpy as np
import xarray as xr
from affine import Affine

from hsipipe.core.errors import InputError
from hsipipe.core.grid import SPACING_TOLERANCE, Grid, Shape, Window
from hsipipe.engine.overlay import ROUNDING, Overlay, format_shape, overlay
from hsipipe.engine.tiling import Array
from hsipipe.engine.warping import Warp, crop, outline, resample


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


def align(cube: xr.DataArray, guide: xr.DataArray) -> Aligned:
    """Return two images (band, y, x) on nested grids. The guide is only ever cropped."""
    coarse = Grid.of(cube)
    layout = overlay(coarse, Grid.of(guide))
    # The whole number of guide pixels nearest to the shorter side of a cube pixel.
    factor, common = max(2, math.floor(layout.sides.min() + 0.5 - ROUNDING)), layout.common
    if min(common.shape) < 2 * factor:
        raise InputError(
            f"guide: it shares only {format_shape(common.shape)} of its pixels with the cube, which is less "
            f"than 2 x 2 pixels of the cube at {factor} times. Give images that overlap more."
        )
    corner = _shared_corner(layout, coarse.shape, factor)
    top, left = corner or (common.top, common.left)
    cells = common.moved(-top, -left).coarser(factor)
    covered = cells.finer(factor).moved(top, left)
    # A flipped or turned cube may share corners too. Resampling then only reorders its pixels.
    nested = corner is not None and min(layout.to_guide.before.a, layout.to_guide.before.e) > 1
    return Aligned(
        crop(cube.data, cells) if nested else resample(cube.data, layout.to_cube, covered, factor),
        crop(guide.data, covered),
        factor,
        layout.grid.crop(common),
        not nested,
        (common.top - covered.top, common.left - covered.left),
    )


def _shared_corner(layout: Overlay, coarse: Shape, factor: int) -> tuple[int, int] | None:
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
