"""How a coarse image and a finer guide lie on each other, from their grids alone."""

import math
from dataclasses import dataclass

import numpy as np
from affine import Affine

from hsipipe.core.crs import format_extent
from hsipipe.core.errors import InputError, refusing, warn
from hsipipe.core.grid import Grid, Shape, Window, apply_affine, compose
from hsipipe.engine.warping import Points, Warp, outline, within

# Pixels count as the same size up to this ratio, which covers the scale factors of map projections.
SAME_SIZE = 1.05
# Images that are taken to cover the same ground may differ in aspect by this share, beside rounding.
ASPECT_TOLERANCE = 0.02
# A point this far beyond an edge, in pixels, is on it.
ROUNDING = 1e-6


@dataclass(frozen=True)
class Overlay:
    """How the two images lie on each other."""

    to_cube: Warp
    to_guide: Warp
    grid: Grid  # of the whole guide
    common: Window  # in the guide's pixels

    @property
    def sides(self) -> np.ndarray:
        """A coarse pixel's width and height in the guide's pixels, in the middle of the common ground."""
        top, bottom, left, right = self.common
        return 1 / np.hypot(*self.to_cube.pixel_steps((left + right) / 2, (top + bottom) / 2))

    @property
    def ratio(self) -> float:
        return math.sqrt(self.sides.prod())


def overlay(coarse: Grid, fine: Grid) -> Overlay:
    """Return how a guide lies on a cube's grid, or refuse one that is elsewhere or no finer."""
    layout = _by_coordinates(coarse, fine) or _by_shape(coarse, fine)
    if layout.ratio <= SAME_SIZE:
        raise InputError(
            f"guide: it is not finer than the cube: its pixels are {1 / layout.ratio:.3g} times as wide. "
            "The arguments may be swapped: give the coarse cube first and the sharp image second."
        )
    return layout


def _by_coordinates(coarse: Grid, fine: Grid) -> Overlay | None:
    """Return the layout that the images' coordinates give, if they can be compared."""
    on_map = coarse.georeferenced and fine.georeferenced
    if coarse.transform is None or fine.transform is None or not (on_map or coarse.crs == fine.crs):
        return None
    if not on_map and all(
        math.isclose(abs(each.determinant), 1) for each in (coarse.transform, fine.transform)
    ):
        return None  # both only number their pixels
    fix = "Give both images a CRS on the same body, or reproject one onto the other."
    with refusing((RuntimeError,), "guide: its CRS cannot be converted to the cube's", fix):
        to_cube, to_guide = Warp.between(fine, coarse), Warp.between(coarse, fine)
    if common := _overlap(to_cube, to_guide, coarse.shape, fine.shape):
        return Overlay(to_cube, to_guide, fine, common)
    apart = f"The cube covers {_extent(coarse)}, and the guide {_extent(fine)}."
    if on_map:
        raise InputError(
            f"guide: it does not overlap the cube. {apart} Give images of the same ground, or correct the "
            "georeference of the one that is misplaced."
        )
    warn(f"{apart} As they have no CRS, they are taken to cover the same ground.")
    return None


def _by_shape(coarse: Grid, fine: Grid) -> Overlay:
    """Return the layout of two images that cover the same ground."""
    down, across = fine.shape[0] / coarse.shape[0], fine.shape[1] / coarse.shape[1]
    rounding = sum(1 / min(sizes) for sizes in zip(coarse.shape, fine.shape, strict=True))
    if abs(math.log(down / across)) > ASPECT_TOLERANCE + rounding:
        raise InputError(
            f"guide: it has {format_shape(fine.shape)} pixels and the cube has {format_shape(coarse.shape)}, "
            "which is "
            f"{down:.3g} times as many down but {across:.3g} times across. Without a georeference on both, "
            "they must cover the same ground. Crop them to it, or georeference both."
        )
    step = Affine.scale(1 / across, 1 / down)
    if coarse.axes is not None and (fine.axes is None or coarse.georeferenced):
        fine = Grid(fine.shape, compose(coarse.axes, step), coarse.frame, coarse.crs)
    return Overlay(Warp(step), Warp(Affine.scale(across, down)), fine, Window.whole(fine.shape))


def _edge(shape: Shape) -> Points:
    return outline(np.arange(shape[1] + 1.0), np.arange(shape[0] + 1.0))


def _overlap(to_cube: Warp, to_guide: Warp, coarse: Shape, fine: Shape) -> Window | None:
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


def format_shape(shape: Shape) -> str:
    return f"{shape[0]} x {shape[1]}"


def _extent(grid: Grid) -> str:
    assert grid.transform
    return format_extent(*apply_affine(grid.transform, *_edge(grid.shape)), grid.crs)
