"""Checks that two images cover the same ground, on grids that nest."""

import math

import xarray as xr

from hsipipe.core.crs import same_crs
from hsipipe.core.errors import InputError
from hsipipe.core.grid import SPACING_TOLERANCE, Grid, Shape, apply_affine, compose


def nest(
    first: Grid | xr.DataArray, second: Grid | xr.DataArray, name: str = "reference", other: str = "result"
) -> tuple[Shape, int, int]:
    """Return the coarser grid's shape, and how many times finer each image or grid is.

    Errors are about the second image, which is called `name`. The first is called `other`.
    """
    ours, theirs = (each if isinstance(each, Grid) else Grid.of(each) for each in (first, second))
    coarse, fine = sorted((ours, theirs), key=lambda grid: grid.shape)
    factor = fine.shape[0] // coarse.shape[0]
    if coarse.finer(factor).shape != fine.shape:
        sizes = [" x ".join(map(str, grid.shape)) for grid in (theirs, ours)]
        raise InputError(
            f"{name}: it has {sizes[0]} pixels and the {other} has {sizes[1]}, and neither is the same whole "
            "multiple of the other both ways. Crop them to the same ground."
        )
    if coarse.georeferenced and fine.georeferenced:
        _require_same_footprint(coarse.finer(factor), fine, name, other)
    return coarse.shape, ours.shape[0] // coarse.shape[0], theirs.shape[0] // coarse.shape[0]


def _require_same_footprint(one: Grid, two: Grid, name: str, other: str) -> None:
    if not same_crs(one.crs, two.crs):
        raise InputError(f"{name}: its CRS is not the {other}'s. Reproject it onto the {other}'s grid.")
    assert one.transform and two.transform
    t = compose(~one.transform, two.transform)
    apart = max(
        math.dist((x, y), apply_affine(t, x, y)) for y in (0, one.shape[0]) for x in (0, one.shape[1])
    )
    if apart > SPACING_TOLERANCE:
        raise InputError(
            f"{name}: it does not cover the same ground as the {other}: the corners are up to {apart:.3g} "
            f"pixels apart. Crop or reproject it onto the {other}'s grid."
        )
