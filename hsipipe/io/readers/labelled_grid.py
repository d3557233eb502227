"""Where a labelled image lies: by its coordinates, its CF grid mapping or GeoZarr's attributes."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine

from hsipipe.core.crs import WGS84, epsg_wkt, parse_crs
from hsipipe.core.errors import InputError, refusing
from hsipipe.core.grid import Grid, Shape, compose

# Attributes of an image or its group that hold a CRS in some form that PROJ reads.
CRS_KEYS = ("crs", "proj:code", "proj:epsg", "proj:wkt2", "proj:projjson", "crs_wkt")
MAPPING_KEYS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}
METRES_PER = {"km": 1000, "kilometer": 1000, "kilometre": 1000, "kilometers": 1000, "kilometres": 1000}


def unpacked(variable: xr.Variable) -> np.ndarray:
    attrs = variable.attrs
    return variable.values.astype(np.float64) * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)


def read_grid(
    dataset: xr.Dataset, array: xr.DataArray, y: Hashable, x: Hashable, where: str, assumed: list[str]
) -> Grid:
    names, shape = {y: "y", x: "x"}, (array.sizes[y], array.sizes[x])
    axes = {axis: found for dim, axis in names.items() if (found := _axis(dataset, dim)) is not None}
    mapping, attrs = _grid_mapping(dataset, array), dataset.attrs | array.attrs
    crs = _crs(mapping, attrs, where)
    counting = all(np.array_equal(each.values, np.arange(each.size)) for _, each in axes.values())
    if counting and (transform := _geozarr_transform(attrs, shape, where)):
        return Grid.from_transform(shape, transform, crs)
    if not axes and "xc" not in array.coords and _is_swath(dataset, y, x):
        assumed.append(
            "The image has no georeference: it is a swath, with a latitude and a longitude for each pixel, "
            "and these are not used. To place it, resample it to a regular grid."
        )
        return Grid(shape)
    if crs is None and len(axes) == 2 and _is(*axes["y"], "latitude") and _is(*axes["x"], "longitude"):
        crs = epsg_wkt(WGS84)
        assumed.append("Latitude and longitude have no stated datum, and are taken as WGS 84.")
    coords: dict[Hashable, Any] = {axis: _in_units_of(crs, each) for axis, (_, each) in axes.items()}
    placing = {key: _as_text(mapping[key]) for key in ("GeoTransform", "frame") if key in mapping}
    coords["spatial_ref"] = xr.Variable((), 0, placing | {"crs_wkt": crs})
    for key in ("xc", "yc"):
        if key in array.coords and set(array[key].dims) == {y, x}:
            centres = array[key].variable.copy(deep=False)  # stays lazy: three of them place a rotated grid
            centres.dims = tuple(names[dim] for dim in centres.dims)
            coords[key] = centres
    try:
        return Grid.of(xr.Dataset({"image": (("y", "x"), np.broadcast_to(False, shape))}, coords))
    except InputError as error:
        raise InputError(
            f"{where}: its coordinates {y} and {x} are not evenly spaced. Resample it to a regular grid."
        ) from error


def _axis(dataset: xr.Dataset, dim: Hashable) -> tuple[Hashable, xr.Variable] | None:
    """Return a dimension's own coordinate, or else the map coordinate that lies along it, with its name."""
    for name in (dim, "northing", "easting", "lat", "lon", "latitude", "longitude"):
        found = dataset.variables.get(name)
        if found is not None and found.dims == (dim,) and found.dtype.kind in "fiu":
            return name, found
    return None


def _is(name: Hashable, variable: xr.Variable, meaning: str) -> bool:
    return str(name).lower().startswith(meaning[:3]) or variable.attrs.get("standard_name") == meaning


def _is_swath(dataset: xr.Dataset, y: Hashable, x: Hashable) -> bool:
    layers = [(name, each) for name, each in dataset.variables.items() if set(each.dims) == {y, x}]
    return all(any(_is(*layer, meaning) for layer in layers) for meaning in ("latitude", "longitude"))


def _in_units_of(crs: str | None, axis: xr.Variable) -> np.ndarray:
    metres = METRES_PER.get(str(axis.attrs.get("units")).lower())
    if crs is None or metres is None:
        return unpacked(axis)
    return unpacked(axis) * metres / parse_crs(crs).axis_info[0].unit_conversion_factor


def _as_text(numbers: Any) -> str:
    if isinstance(numbers, str):
        return numbers.replace(",", " ")
    return " ".join(repr(float(each)) for each in numbers)


def _geozarr_transform(attrs: Mapping[Any, Any], shape: Shape, where: str) -> Affine | None:
    stated = attrs.get("spatial:transform", attrs.get("proj:transform"))
    box, nodes = attrs.get("spatial:bbox"), attrs.get("spatial:registration") == "node"
    if stated is None and (box is None or len(box) != 4 or (nodes and min(shape) < 2)):
        return None
    if tuple(size := attrs.get("spatial:shape", attrs.get("proj:shape", shape))) != shape:
        raise InputError(
            f"{where}: its georeference describes {tuple(size)} pixels, but it has {shape}, as if it was "
            "cropped or resampled. Correct spatial:transform and spatial:shape."
        )
    if stated is None:
        west, south, east, north = attrs["spatial:bbox"]
        stated = (east - west) / (shape[1] - nodes), 0, west, 0, (south - north) / (shape[0] - nodes), north
    numbers = np.array(stated, float).ravel()
    affine = attrs.get("spatial:transform_type", "affine") == "affine" and len(numbers) in (6, 9)
    if not affine or not np.isfinite(numbers).all() or Affine(*numbers[:6]).is_degenerate:
        raise InputError(f"{where}: spatial:transform should be an affine's six numbers, a to f. Correct it.")
    transform = Affine(*numbers[:6].tolist())
    return compose(transform, Affine.translation(-0.5, -0.5)) if nodes else transform


def _grid_mapping(dataset: xr.Dataset, array: xr.DataArray) -> dict[str, Any]:
    """Return the attributes of the variable that holds the projection: the one named, or the only one."""
    stated = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or ""
    for name in (stated.split(":")[0].rpartition("/")[2], "spatial_ref", "crs"):
        if name in dataset.variables:
            return dataset.variables[name].attrs
    found = [
        each.attrs for each in dataset.variables.values() if each.size == 1 and MAPPING_KEYS & {*each.attrs}
    ]
    return found[0] if len(found) == 1 else {}


def _crs(mapping: dict[str, Any], attrs: Mapping[Any, Any], where: str) -> str | None:
    """Return the CRS as WKT, from a CF grid mapping or from an attribute of the image."""
    if wkt := mapping.get("crs_wkt") or mapping.get("spatial_ref") or attrs.get("_CRS", {}).get("wkt"):
        return str(wkt)
    stated = next((attrs[key] for key in CRS_KEYS if attrs.get(key)), None)
    if not stated and "grid_mapping_name" not in mapping:
        return None
    import pyproj

    with refusing((RuntimeError, KeyError), f"{where}: its CRS is not understood", "State it as crs_wkt."):
        crs = pyproj.CRS.from_cf(mapping) if "grid_mapping_name" in mapping else pyproj.CRS(stated)
    return crs.to_wkt()
