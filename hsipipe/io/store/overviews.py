"""Reduced copies of a large result, in the layout of GeoZarr's multiscales convention.

An overview keeps every so many rows and columns, from the first. So each of its pixels is one of the
result's, and is as true: fractions sum to one, and labels are labels.
"""

import json
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine

from hsipipe.core.grid import Grid, Shape, Window, compose
from hsipipe.engine.chunks import OVERVIEW_STRIDE, choose_chunk
from hsipipe.io.store.chunk_files import COMPRESSOR
from hsipipe.io.store.store import GROUP, STRIDE, ZARR_FORMAT, Store

# A result of more pixels than the first has overviews, down to one of at most the second.
LARGE, SMALLEST = 2**20, 2**16
# A viewer fetches whole chunks. Those of an overview take this part of a task's bytes, and this side at most.
CHUNK_FRACTION, LARGEST_SIDE = 1 / 8, 512
CONVENTIONS = {
    "multiscales": "d35379db-88df-4056-af3a-620245f8e347",
    "spatial:": "689b58e2-cf7b-45e0-9fff-9cfc0883d6b4",
    "proj:": "f17cb550-5864-4468-aeb7-f3180cfb622f",
}


def overview_images(dataset: xr.Dataset) -> list[str]:
    return [str(name) for name, each in dataset.data_vars.items() if each.dims[-2:] == ("y", "x")]


def strides_for(dataset: xr.Dataset) -> list[int]:
    pixels = dataset.sizes["y"] * dataset.sizes["x"] if overview_images(dataset) else 0
    strides = [OVERVIEW_STRIDE] if pixels > LARGE else []
    while strides and pixels > SMALLEST * strides[-1] ** 2:
        strides.append(2 * strides[-1])
    return strides


def describe_overviews(dataset: xr.Dataset) -> dict[str, Any]:
    """Return the attributes by which a viewer finds the overviews of a result's group."""
    if not (strides := strides_for(dataset)):
        return {}
    grid = Grid.of(dataset)
    layout: list[dict[str, Any]] = [{"asset": ".", "transform": {"scale": [1.0, 1.0]}, **_place(grid, 1)}]
    for finer, stride in zip([1, *strides], strides, strict=False):
        step = {"derived_from": layout[-1]["asset"], "transform": {"scale": [stride / finer] * 2}}
        layout.append({"asset": _name(stride), **step, **_place(grid, stride), STRIDE: stride})
    return {
        "zarr_conventions": [{"name": name, "uuid": uuid} for name, uuid in CONVENTIONS.items()],
        "multiscales": {"layout": layout, "resampling_method": "nearest"},
        **_georeference(grid, 1, ("y", "x")),
    }


def lay_out_overviews(store: Store, group: str, dataset: xr.Dataset) -> None:
    """Write all but the chunks of a group's overviews. xarray would take a tenth of a second for each."""
    files: dict[str, bytes] = {}
    for stride in strides_for(dataset):
        grid, level = Grid.of(dataset), f"{group}/{_name(stride)}"
        # With the group's own names for them, xarray could not open the store as a tree.
        dims, shape = (f"y_{stride}", f"x_{stride}"), _shape(grid, stride)
        store.remove_node(level)
        files[f"{level}/.zgroup"] = GROUP
        files[f"{level}/.zattrs"] = _json({STRIDE: stride, **_georeference(grid, stride, dims)})
        for name in overview_images(dataset):
            array, attrs = (store.read_json(f"{group}/{name}/{each}") for each in (".zarray", ".zattrs"))
            lead, chunk = array["shape"][:-2], _chunk(array, grid.shape, stride)
            attrs = {key: each for key, each in attrs.items() if key not in ("coordinates", "grid_mapping")}
            attrs["_ARRAY_DIMENSIONS"] = [*attrs["_ARRAY_DIMENSIONS"][:-2], *dims]
            files[f"{level}/{name}/.zarray"] = _json(
                array | {"shape": [*lead, *shape], "chunks": [*lead, *chunk]}
            )
            files[f"{level}/{name}/.zattrs"] = _json(attrs)
        if (t := grid.transform) and t.is_rectilinear and t.b == 0:
            for dim, size, start, step in zip(dims, shape, (t.f, t.c), (t.e, t.a), strict=True):
                files |= _axis(f"{level}/{dim}", start + step * stride * (np.arange(size) + 0.5))
    for key, content in files.items():
        store.put(key, content)


def _name(stride: int) -> str:
    return f"overview_{stride}"


def _shape(grid: Grid, stride: int) -> Shape:
    return Window.whole(grid.shape).coarser(stride).shape


def _place(grid: Grid, stride: int) -> dict[str, Any]:
    transform = compose(grid.transform or Affine.identity(), Affine.scale(stride))
    return {"spatial:shape": list(_shape(grid, stride)), "spatial:transform": list(transform)[:6]}


def _georeference(grid: Grid, stride: int, dims: tuple[str, str]) -> dict[str, Any]:
    return {
        "spatial:dimensions": list(dims),
        **_place(grid, stride),
        **({"proj:wkt2": grid.crs} if grid.crs else {}),
    }


def _chunk(array: dict[str, Any], shape: Shape, stride: int) -> Shape:
    """Return an overview's chunk. The first's is cut from the image's own, so that one task writes both."""
    own = Window.whole(array["chunks"])
    if stride == OVERVIEW_STRIDE and all(
        size % stride == 0 or size >= n for size, n in zip(own.shape, shape, strict=True)
    ):
        return own.coarser(stride).shape
    size = np.dtype(array["dtype"]).itemsize * np.prod(array["shape"][:-2])
    height, width = choose_chunk(Window.whole(shape).coarser(stride).shape, size / CHUNK_FRACTION, halo=1)
    return min(height, LARGEST_SIDE), min(width, LARGEST_SIDE)


def _axis(key: str, centres: np.ndarray) -> dict[str, bytes]:
    dim, size = key.rpartition("/")[2], [len(centres)]
    array = {"shape": size, "chunks": size, "dtype": centres.dtype.str, "fill_value": "NaN", "order": "C"}
    array |= {"filters": None, "compressor": COMPRESSOR.get_config(), "zarr_format": ZARR_FORMAT}  # type: ignore[dict-item]
    attrs = {"_ARRAY_DIMENSIONS": [dim], "axis": dim[0].upper()}
    return {
        f"{key}/.zarray": _json(array),
        f"{key}/.zattrs": _json(attrs),
        f"{key}/0": COMPRESSOR.encode(centres),
    }


def _json(value: dict[str, Any]) -> bytes:
    return json.dumps(value).encode()
