"""Any cube or result as its layers on a grid, and the same cube or result with other pixels."""

import os
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import xarray as xr

from hsipipe.core.arguments import Data
from hsipipe.core.backed import reopened
from hsipipe.core.conventions import decoded, with_our_names
from hsipipe.core.cube import as_cube
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare, describe
from hsipipe.engine.tiling import Array

KINDS = ("cube", "abundance", "labels")
Image = Annotated[xr.DataArray | xr.Dataset, Data(KINDS)]
View = Annotated[xr.DataArray | xr.Dataset, Data(KINDS, view=True)]

# A DataArray's own values, among its layers.
VALUES = "values"
# What lies on these does not survive a change of the grid. Along `missing` lie a cover map's kinds of
# unexplained ground, with their rows and columns and their fractions of the whole.
SPATIAL = {"y", "x", "tile_y", "tile_x", "missing"}


@dataclass(frozen=True, eq=False)
class Layers:
    value: xr.DataArray | xr.Dataset
    layers: dict[str, xr.Variable]  # each ends in (y, x), and the main one comes first
    grid: Grid
    coords: dict[Hashable, xr.Variable]  # these two hold what does not depend on the grid
    variables: dict[Hashable, xr.Variable]
    attrs: dict[Any, Any]

    @classmethod
    def of(cls, value: Any, name: str) -> "Layers":
        value = with_our_names(value.to_dataset() if isinstance(value, xr.DataTree) else reopened(value))
        if not {"y", "x"} <= set(getattr(value, "dims", ())):
            found = (
                f"the path {value!r}" if isinstance(value, str | os.PathLike) else f"a {type(value).__name__}"
            )
            raise InputError(
                f"{name}: expected a cube or a result with the dimensions y and x, but got {found} without "
                "them. Open a file with hp.open_cube, and check the order of the arguments."
            )
        if isinstance(value, xr.DataArray):
            value = as_cube(value, name) if set(value.dims) == {"band", "y", "x"} else decoded(value, name)
            # rioxarray's centres of a rotated grid are the grid itself.
            images = {
                VALUES: value.variable,
                **value.drop_vars(["xc", "yc"], errors="ignore").coords.variables,
            }
        else:
            names = dict.fromkeys([describe(value).main, *value.data_vars])
            images = {key: decoded(reopened(value[key]), name).variable for key in filter(None, names)}
        layers = {str(key): _rows_last(each) for key, each in images.items() if {"y", "x"} <= set(each.dims)}
        if not layers:
            raise InputError(f"{name}: none of its variables is an image. Give a cube or a result.")
        small = _off_grid(value.data_vars.variables) if isinstance(value, xr.Dataset) else {}
        return cls(value, layers, Grid.of(value), _off_grid(value.coords.variables), small, value.attrs)

    @property
    def arrays(self) -> dict[str, Array]:
        return {name: each.data for name, each in self.layers.items()}

    @property
    def main(self) -> xr.Variable:
        return next(iter(self.layers.values()))

    def with_pixels(self, step: str, grid: Grid, arrays: Mapping[str, Array]) -> xr.DataArray | xr.Dataset:
        """Return the value with other arrays as its layers, on another grid."""
        found, coords = describe(self.value), self.coords | grid.coords()
        encoding = {"grid_mapping": "spatial_ref"} if "spatial_ref" in coords else {}
        layers: dict[Hashable, xr.Variable] = {}
        for name, each in self.layers.items():
            attrs = {key: entry for key, entry in each.attrs.items() if key != "grid_mapping"}
            layers[name] = xr.Variable(each.dims, arrays[name], attrs, encoding)
        if isinstance(self.value, xr.DataArray):
            main = layers.pop(VALUES)
            array = xr.DataArray(main, coords | layers, attrs=self.attrs | main.attrs | {"step": step})
            array.name, array.encoding = self.value.name, encoding
            return declare(array, found.kind, role=found.role) if found.kind else array
        result = xr.Dataset(layers | self.variables, coords, self.attrs | {"step": step})
        if found.kind is None:
            return result
        return declare(result, found.kind, found.main, role=found.role, also=found.variables)


def _off_grid(variables: Mapping[Hashable, xr.Variable]) -> dict[Hashable, xr.Variable]:
    mappings = {"crs_wkt", "spatial_ref", "GeoTransform"}
    return {
        name: each
        for name, each in variables.items()
        if SPATIAL.isdisjoint(each.dims) and mappings.isdisjoint(each.attrs)
    }


def _rows_last(image: xr.Variable) -> xr.Variable:
    return image if image.dims[-2:] == ("y", "x") else image.transpose(..., "y", "x")
