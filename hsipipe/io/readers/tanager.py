"""Planet's Tanager: an HDF-EOS5 grid or swath, with the bands' facts as attributes of the cube."""

import re
from dataclasses import replace

import h5py
import numpy as np
import xarray as xr
from affine import Affine

from hsipipe.core.crs import epsg_wkt
from hsipipe.core.errors import InputError, suggest
from hsipipe.core.grid import Grid, Shape
from hsipipe.io.readers import hdf5, labelled
from hsipipe.io.readers.geolocation import located
from hsipipe.io.readers.lookup import SWATH
from hsipipe.io.readers.netcdf import hdf5_variable
from hsipipe.io.readers.raster import Raster

ORTHO, BASIC = "HDFEOS/GRIDS/HYP", "HDFEOS/SWATHS/HYP"
STRUCTURE = "HDFEOS INFORMATION/StructMetadata.0"
CUBES = ("surface_reflectance", "toa_radiance")
DIMS = ("band", "y", "x")
BAND_FACTS = ("wavelengths", "fwhm", "good_wavelengths")
POSITIONS = (f"{BASIC}/Geolocation Fields/Latitude", f"{BASIC}/Geolocation Fields/Longitude")


def describe(path: str, variable: str | None) -> Raster:
    """Describe a field on the map, or a basic product's cube as recorded if `variable` is ``swath``."""
    with hdf5.opened(path) as content:
        ortho = ORTHO in content
        fields = content[ORTHO if ortho else BASIC]["Data Fields"]
        images = [name for name, node in fields.items() if getattr(node, "ndim", 0) in (2, 3)]
        if variable is None or (variable == SWATH and not ortho):
            ranks = {each: CUBES.index(each) if each in CUBES else len(CUBES) for each in images}
            name = labelled.choose(ranks, path)
        elif (name := variable.rpartition("/")[2]) not in images:
            raise InputError(f"{path}: the product has no '{variable}'. {suggest(name, images)}")
        image = _field(hdf5.array_at(fields, name, path), name, path)
        if ortho:
            return replace(image, grid=_grid(content, image.grid.shape, path))
        placed = variable != SWATH and all(each in content for each in POSITIONS)
    return located(image, path, *POSITIONS) if placed else image


def _field(node: h5py.Dataset, name: str, path: str) -> Raster:
    variables = {name: hdf5_variable(node, DIMS[-node.ndim :], path)}
    for fact in BAND_FACTS:
        if fact in node.attrs and node.ndim == len(DIMS):
            unit = {"units": hdf5.plain(node.attrs.get(f"{fact}_units", ""))}
            variables[fact] = xr.Variable("band", hdf5.numbers_in(node, fact, path, len(node)), unit)
    return labelled.describe_variable(xr.Dataset(variables), name, path, (path,))


def _grid(content: h5py.File, shape: Shape, path: str) -> Grid:
    """Read the grid's outer corners from the text in which HDF-EOS describes the file."""
    text = str(hdf5.plain(hdf5.array_at(content, STRUCTURE, path)[()]))
    own = re.search(r'(?s)GridName\s*=\s*"HYP"(.*?)(GridName|\Z)', text)
    stated = dict(re.findall(r"(\w+)\s*=\s*(\([^)]*\)|\S+)", own[1] if own else text))
    corners = [stated.get(key, "").strip("()").split(",") for key in ("UpperLeftPointMtrs", "LowerRightMtrs")]
    size = int(stated.get("YDim", shape[0])), int(stated.get("XDim", shape[1]))
    if size != shape or any(len(each) != 2 for each in corners) or "GCTP_GEO" in stated.get("Projection", ""):
        raise InputError(
            f"{path}: {STRUCTURE} should give the corners, in metres, of a Tanager grid of {shape[0]} x "
            f"{shape[1]} pixels. Download the product again."
        )
    (left, top), (right, bottom) = np.array(corners, float).tolist()
    transform = Affine((right - left) / shape[1], 0, left, 0, (bottom - top) / shape[0], top)
    code = int(hdf5.plain(content[ORTHO].attrs.get("epsg_code", 0)))
    if not code and "UTM" in stated.get("Projection", "") and (zone := int(stated.get("ZoneCode", 0))):
        code = (32600 if zone > 0 else 32700) + abs(zone)  # southern zones are negative
    return Grid.from_transform(shape, transform, epsg_wkt(code) if code else None)
