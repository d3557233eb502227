"""EMIT L2A: a swath in netCDF 4, with a lookup table that puts it on the map."""

from dataclasses import replace
from functools import partial

import h5py
import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS

from hsipipe.core.crs import WGS84
from hsipipe.core.errors import InputError, suggest
from hsipipe.core.grid import Grid, Window
from hsipipe.io.readers import hdf5, labelled
from hsipipe.io.readers.lookup import SWATH, on_map
from hsipipe.io.readers.netcdf import hdf5_variable
from hsipipe.io.readers.raster import Raster

DIMS = ("downtrack", "crosstrack", "bands")
MASK = "mask"
# The vectors of the group sensor_band_parameters, and what `labelled` calls them.
BAND_FACTS = {
    "wavelengths": "wavelength",
    "fwhm": "fwhm",
    "good_wavelengths": "good",
    "mask_bands": "band_name",
}


def describe(path: str, variable: str | None) -> Raster:
    """Describe the cube on the map, or as it was recorded if `variable` is ``swath``."""
    with hdf5.opened(path) as content:
        cubes = {name: 0 for name, node in content.items() if getattr(node, "ndim", 0) == len(DIMS)}
        if variable not in (None, SWATH, *cubes):
            raise InputError(f"{path}: the product has no '{variable}'. {suggest(variable, [*cubes, SWATH])}")
        # Beside its flags, a mask file holds `band_mask`: packed bits that mark interpolated values.
        name = variable if variable in cubes else MASK if MASK in cubes else labelled.choose(cubes, path)
        swath = _swath(content, str(name), path)
        if variable == SWATH:
            return swath
        if "location/glt_x" not in content:
            raise InputError(
                f"{path}: the product has no lookup table (location/glt_x) to put it on the map. "
                f"Open it as it was recorded with variable='{SWATH}'."
            )
        return _on_map(swath, content, path)


def _swath(content: h5py.File, name: str, path: str) -> Raster:
    variables = {name: hdf5_variable(hdf5.array_at(content, name, path, len(DIMS)), DIMS, path)}
    group = content["sensor_band_parameters"]
    for stated, known in BAND_FACTS.items():
        if stated in group:
            variables[known] = hdf5_variable(hdf5.array_at(group, stated, path), DIMS[2:], path)
    swath = labelled.describe_variable(xr.Dataset(variables), name, path, (path,))
    return replace(swath, flags=True, zero_is_fill=False) if name == MASK else swath


def _on_map(swath: Raster, content: h5py.File, path: str) -> Raster:
    rows, columns = (hdf5.array_at(content, f"location/glt_{axis}", path, 2) for axis in "yx")
    transform = Affine.from_gdal(*hdf5.numbers_in(content, "geotransform", path, 6).tolist())
    if rows.shape != columns.shape or transform.is_degenerate:
        raise InputError(
            f"{path}: glt_x, glt_y and geotransform do not describe one grid. Download the product again, "
            f"or open it as it was recorded with variable='{SWATH}'."
        )
    stated = hdf5.plain(content.attrs.get("spatial_ref", ""))
    assumed = () if stated else ("The product states no CRS, and is taken to be in WGS 84 degrees.",)
    table = partial(_look_up, hdf5.Stored.of(rows, path), hdf5.Stored.of(columns, path))
    grid = Grid.from_transform(rows.shape, transform, CRS(stated or WGS84).to_wkt())
    return on_map(replace(swath, assumed=swath.assumed + assumed), table, grid)


def _look_up(rows: hdf5.Stored, columns: hdf5.Stored, window: Window) -> tuple[np.ndarray, np.ndarray]:
    return rows[window.index], columns[window.index]
