"""netCDF 3 and 4 with labelled dimensions, as xarray and GDAL write them."""

from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from hsipipe.core.errors import InputError, suggest
from hsipipe.io import files
from hsipipe.io.readers import hdf5, labelled, netcdf_classic
from hsipipe.io.readers.labelled import inheriting
from hsipipe.io.readers.raster import Raster

# How netCDF 4 marks the HDF5 array that stands for a dimension without coordinates.
BARE_DIMENSION = "This is a netCDF dimension but not"
# Attributes that point at other HDF5 objects, and so mean nothing outside the open file.
REFERENCES = ("DIMENSION_LIST", "REFERENCE_LIST")
# What the netCDF library leaves in floats that were never written.
DEFAULT_FILL = 9.969209968386869e36

Source = hdf5.Stored | netcdf_classic.Variable


def describe(path: str, variable: str | None) -> Raster:
    """Describe an image. One in a group is named ``group/name``."""
    with hdf5.reporting(path):
        dataset, name = find_image(read_groups(path), variable, path)
        return labelled.describe_variable(dataset, name, path, (path,))


def find_image(groups: Mapping[str, xr.Dataset], variable: str | None, path: str) -> tuple[xr.Dataset, str]:
    """Return the group that holds the named image, or the only one, and its name there."""
    ranks = {
        prefix + name: rank
        for prefix, dataset in groups.items()
        for name, rank in labelled.images_in(dataset).items()
    }
    key = labelled.choose(ranks, path) if variable is None else variable.strip("/")
    if key not in ranks and f"{key}/{key}" in ranks:
        key = f"{key}/{key}"
    name = key.rpartition("/")[2]
    dataset = groups.get(key.removesuffix(name))
    if dataset is None or name not in dataset.variables:
        raise InputError(f"{path}: the file has no variable '{key}'. {suggest(key, ranks)}")
    return dataset, name


def hdf5_variable(node: h5py.Dataset, dims: tuple[str, ...], path: str) -> xr.Variable:
    """Return an HDF5 array as a lazy variable, with its values as stored."""
    variable = _variable(hdf5.Stored.of(node, path), node, dims)
    if node.chunks:
        variable.encoding["preferred_chunks"] = dict(zip(dims, node.chunks, strict=True))
    return variable


def read_groups(path: str) -> dict[str, xr.Dataset]:
    """Return each group by the prefix of its variables' names."""
    with files.open_file(path) as file:
        classic = file.read(3) == b"CDF"
    if classic:
        found, attrs = netcdf_classic.read_header(path)
        return {"": _dataset({name: _variable(each, each, each.dims) for name, each in found.items()}, attrs)}
    with hdf5.opened(path) as content:
        groups = [content]
        content.visititems(lambda _, node: groups.append(node) if isinstance(node, h5py.Group) else None)
        own = {f"{each.name}/".lstrip("/"): _dataset(_variables(each, path), each.attrs) for each in groups}
    return {prefix: inheriting(own, prefix) for prefix in own}


def _variables(group: h5py.Group, path: str) -> dict[str, xr.Variable]:
    """Return a group's variables, with the coordinates that they take from the groups above."""
    nodes = {
        name: hdf5.array_at(group, name, path)
        for name, node in group.items()
        if isinstance(node, h5py.Dataset) and node.shape is not None
    }
    scales = {_name(axis[0]): axis[0] for node in nodes.values() for axis in node.dims if len(axis)}
    return {
        name: hdf5_variable(node, _dims(node), path)
        for name, node in (scales | nodes).items()
        if not str(hdf5.plain(node.attrs.get("NAME", ""))).startswith(BARE_DIMENSION)
    }


def _name(node: h5py.Dataset) -> str:
    return node.name.rpartition("/")[2]


def _dims(node: h5py.Dataset) -> tuple[str, ...]:
    names = [
        _name(axis[0]) if len(axis) else axis.label or f"{_name(node)}_axis_{number}"
        for number, axis in enumerate(node.dims)
    ]
    return (_name(node), *names[1:]) if names and node.is_scale else tuple(names)


def _variable(
    source: Source, stated: h5py.Dataset | netcdf_classic.Variable, dims: tuple[str, ...]
) -> xr.Variable:
    attrs, shape, dtype = _attributes(stated.attrs), stated.shape, stated.dtype
    if dtype == "S1" and len(shape) == 2 and all(shape):  # names, a letter to a cell
        letters = np.ascontiguousarray(source[slice(None), slice(None)])
        return xr.Variable(dims[:1], letters.view(f"S{shape[1]}")[:, 0], attrs)
    if dtype.kind == "f" and dtype.itemsize >= 4:
        attrs.setdefault("_FillValue", dtype.type(DEFAULT_FILL))
    if isinstance(attrs.get("class_names"), str):  # netCDF keeps a list of one as its entry
        attrs["class_names"] = [attrs["class_names"]]
    return xr.Variable(dims, indexing.LazilyIndexedArray(_Lazy(source, shape, dtype)), attrs)


def _attributes(stated: Mapping[str, Any]) -> dict[str, Any]:
    found = {key: stated[key] for key in stated if key not in REFERENCES}
    return {key: hdf5.plain(value) for key, value in found.items() if not isinstance(value, h5py.Empty)}


def _dataset(variables: dict[str, xr.Variable], attrs: Mapping[str, Any]) -> xr.Dataset:
    named = {name for each in variables.values() for name in str(each.attrs.get("coordinates", "")).split()}
    return xr.Dataset(variables, attrs=_attributes(attrs)).set_coords(sorted(named & variables.keys()))


class _Lazy(BackendArray):
    """Unlike the arrays of xarray's own engines, it can be pickled when the file is remote."""

    def __init__(self, source: Source, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.source, self.shape, self.dtype = source, shape, dtype.newbyteorder("=")

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, index: tuple[Any, ...]) -> np.ndarray:
        return self.source[index].astype(self.dtype, copy=False)
