"""AVIRIS-3, -5 and -NG swaths in netCDF 4, with a lookup table that puts them on the map."""

from dataclasses import replace
from functools import partial

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.io.readers import hdf5, labelled, netcdf
from hsipipe.io.readers.lookup import SWATH, on_map
from hsipipe.io.readers.raster import Raster

TABLE = "geolocation_lookup_table"
FILL = -9999


def describe(path: str, variable: str | None) -> Raster:
    """Describe an image on the map, or the cube as it was recorded if `variable` is ``swath``."""
    with hdf5.reporting(path):
        groups = netcdf.read_groups(path)
        dataset, name = netcdf.find_image(groups, None if variable == SWATH else variable, path)
        image, table = labelled.describe_variable(dataset, name, path, (path,)), groups[f"{TABLE}/"]
        if set(table["line"].dims) <= set(dataset[name].dims):
            return image  # it is on the map already
        swath = replace(image, grid=Grid(image.grid.shape))  # the file's grid mapping is the table's
        if variable == SWATH:
            return swath
        if "grid_mapping" not in table["line"].attrs and "transverse_mercator" in groups[""].variables:
            table = table.assign_coords(spatial_ref=groups[""].variables["transverse_mercator"])
        grid = labelled.describe_variable(table, "line", path, (path,)).grid
    with hdf5.opened(path) as content:
        lines, samples = (hdf5.array_at(content, f"{TABLE}/{each}", path, 2) for each in ("line", "sample"))
        if grid.transform is None or not lines.shape == samples.shape == grid.shape:
            raise InputError(
                f"{path}: {TABLE} does not describe one grid on the map. Download the product again, "
                f"or open it as it was recorded with variable='{SWATH}'."
            )
        fill = float(hdf5.plain(samples.attrs.get("_FillValue", FILL)))
        stored = [hdf5.Stored.of(each, path) for each in (lines, samples)]
        return on_map(swath, partial(_look_up, stored, fill), grid)


def _look_up(table: list[hdf5.Stored], fill: float, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The table's entries may be floats, and are negative where a cell was filled in from a neighbour."""
    lines, samples = (each[window.index] for each in table)
    # A long flight has a line 9999, but none has such a sample.
    inside = np.isfinite(lines) & ~np.isin(samples, (FILL, fill, netcdf.DEFAULT_FILL))
    return np.where(inside, np.rint(np.abs(lines)), 0), np.where(inside, np.rint(np.abs(samples)), 0)
