"""Checks that a result and its reference cover the same ground, on grids that nest."""

import math

import xarray as xr

from hsipipe.errors import InputError
from hsipipe.grid import SPACING_TOLERANCE, Grid, Shape, compose


def nest(result: xr.DataArray, reference: xr.DataArray) -> tuple[Shape, int, int]:
    """Return the coarser grid's shape, and how many times finer than it the result and the reference are."""
    ours, theirs = Grid.of(result), Grid.of(reference)
    coarse, fine = sorted((ours, theirs), key=lambda grid: grid.shape)
    factor = fine.shape[0] // coarse.shape[0]
    if coarse.finer(factor).shape != fine.shape:
        raise InputError(
            "reference: it has {} x {} pixels and the result has {} x {}, and neither is the same whole "
            "multiple of the other both ways. Crop them to the same ground.".format(
                *theirs.shape, *ours.shape
            )
        )
    if coarse.georeferenced and fine.georeferenced:
        _require_same_ground(coarse.finer(factor), fine)
    return coarse.shape, ours.shape[0] // coarse.shape[0], theirs.shape[0] // coarse.shape[0]


def _require_same_ground(one: Grid, other: Grid) -> None:
    from pyproj import CRS

    if one.crs != other.crs and not CRS(one.crs).equals(CRS(other.crs), ignore_axis_order=True):
        codes = {CRS(grid.crs).to_epsg() for grid in (one, other)}
        if len(codes) > 1 or None in codes:
            raise InputError("reference: its CRS is not the result's. Reproject it onto the result's grid.")
    assert one.transform and other.transform
    t = compose(~one.transform, other.transform)
    apart = max(
        math.dist((x, y), (t.a * x + t.b * y + t.c, t.d * x + t.e * y + t.f))
        for y in (0, one.shape[0])
        for x in (0, one.shape[1])
    )
    if apart > SPACING_TOLERANCE:
        raise InputError(
            f"reference: it does not cover the same ground as the result: the corners are up to {apart:.3g} "
            "pixels apart. Crop or reproject it onto the result's grid."
        )
