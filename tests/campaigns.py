"""Flight lines that are cut from one scene."""

import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS, Transformer

from hsipipe.core.grid import Grid, compose
from hsipipe.engine.tiling import Access, lazy_source
from tests.envi_files import write_envi
from tests.vectors import NORTH_UP, UTM


def placed(values, transform=NORTH_UP, crs=UTM, **coords):
    """Return values (band, y, x) or (y, x) on a grid."""
    grid = Grid.from_transform(values.shape[-2:], transform, CRS(crs).to_wkt())
    return xr.DataArray(values, {**grid.coords(), **coords}, ("band", "y", "x")[-values.ndim :])


def on_map(scene):
    """Return a cube of `make_scene` in UTM."""
    return placed(scene.values.astype(np.float32), wavelength=scene["wavelength"])


def turned(column, row, degrees, size=1.0):
    """Return the transform of a line whose corner is at a pixel of the north-up scene."""
    step = compose(Affine.translation(column, row), compose(Affine.rotation(degrees), Affine.scale(size)))
    return compose(NORTH_UP, step)


def centres(shape, transform):
    row, column = np.indices(shape) + 0.5
    a, b, c, d, e, f = tuple(transform)[:6]
    return np.array([a * column + b * row + c, d * column + e * row + f])


def eastings(shape, transform, crs=UTM):
    """Return a cube whose two bands are each pixel's easting and northing in UTM."""
    return placed(
        np.array(Transformer.from_crs(crs, UTM, always_xy=True).transform(*centres(shape, transform))),
        transform,
        crs,
    )


def write_line(path, cube, **keys):
    """Write a north-up cube in UTM as a BIL file, and return its header."""
    t = Grid.of(cube).transform
    place = f"{{UTM, 1, 1, {t.c}, {t.f}, {t.a}, {-t.e}, 33, North, WGS-84}}"
    keys = {"wavelength": cube["wavelength"].values, "wavelength_units": "nm", "map_info": place} | keys
    return write_envi(path, cube.values, "bil", **keys)


class Counting:
    """A lazy array that counts the pixels that are read of it."""

    def __init__(self, cube, chunk=(8, 8)):
        self.values, self.reads = cube.values, np.zeros(cube.shape[-2:], int)
        lazy = lazy_source(self.read, cube.shape, cube.dtype, chunk, id(self), Access(by_line=True))
        self.cube = cube.copy(data=lazy)

    def read(self, window):
        self.reads[window.index] += 1
        return self.values[window.index]
