"""Writes one result into a group of a store, a chunk at a time."""

import json
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsipipe.chunks import choose_chunk
from hsipipe.errors import InputError
from hsipipe.grid import Grid, Window
from hsipipe.io.chunk_files import COMPRESSOR, ChunkFiles
from hsipipe.io.store import ZARR_FORMAT, Store, is_image
from hsipipe.progress import track
from hsipipe.streaming import stream
from hsipipe.tiling import Operation, product_of


def as_groups(result: object, step: str) -> dict[str, xr.Dataset]:
    """Return a result by the groups that hold it. A named tuple has one for each field."""
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        return {f"{step}/{field}": as_dataset(each) for field, each in result._asdict().items()}
    return {step: as_dataset(result)}


def write_step(store: Store, step: str, groups: Mapping[str, xr.Dataset]) -> None:
    """Write what `as_groups` returns, and leave the step unfinished."""
    store.add_step(step, parts=[group.removeprefix(f"{step}/") for group in groups if group != step])
    for group, dataset in groups.items():
        store.add_group(group)
        write_group(store, group, dataset)


def as_dataset(result: object) -> xr.Dataset:
    """Return a result as it is stored: a Dataset whose images end in (y, x)."""
    if isinstance(result, xr.DataArray):
        name = result.name or ("cube" if "band" in result.dims and "y" in result.dims else "values")
        result = result.to_dataset(name=name).assign_attrs(step=result.attrs.get("step", name))
    if not isinstance(result, xr.Dataset):
        raise InputError(f"result: expected a Dataset or a DataArray, but got a {type(result).__name__}.")
    if {"y", "x"} <= set(result.dims):
        last = [dim for dim in ("tile_y", "tile_x", "y", "x") if dim in result.dims]
        if any(variable.dims != variable.transpose(..., *last, missing_dims="ignore").dims
               for variable in result.variables.values()):  # fmt: skip
            result = result.transpose(..., *last)
        # A crop leaves the stated transform behind, so it is worked out again.
        if grid_mapping := Grid.of(result).coords().get("spatial_ref"):
            result = result.assign_coords(spatial_ref=grid_mapping)
    return result


def write_group(store: Store, group: str, dataset: xr.Dataset) -> None:
    """Write a dataset from `as_dataset` into a group that exists."""
    images = {
        str(name): variable.data
        for name, variable in dataset.data_vars.items()
        if is_image(variable) and isinstance(variable.data, da.Array)
    }
    _create(store, group, dataset, images)
    targets: dict[str, Any] = {name: ChunkFiles.of(store, f"{group}/{name}") for name in images}
    operations: dict[Operation, list[tuple[str, ChunkFiles]]] = {}
    graphs = {}
    for name, image in images.items():
        if source := product_of(image):
            operations.setdefault(source.operation, []).append((source.name, targets[name]))
        else:
            graphs[name] = image.rechunk(targets[name].chunk)
    for operation, outputs in operations.items():
        tasks = (partial(_write_chunk, operation, outputs, window) for window in operation.windows())
        for _ in track(stream(tasks), group, int(np.prod(operation.counts))):
            pass
    if graphs:
        da.store(list(graphs.values()), [targets[name] for name in graphs], lock=False)


def _write_chunk(operation: Operation, outputs: list[tuple[str, ChunkFiles]], window: Window) -> None:
    results = operation(window)
    for name, target in outputs:
        target.write(operation.outputs[name].window(window), results[name])


def _create(store: Store, group: str, dataset: xr.Dataset, images: Mapping[str, da.Array]) -> None:
    """Write everything but the lazy images' values."""
    template = dataset.drop_encoding()
    template.attrs = _plain(dataset.attrs) | store.attrs(group)
    for name, variable in template.variables.items():
        variable.attrs = _plain(variable.attrs)
        variable.encoding["compressors"] = (COMPRESSOR,)
        if name in template.data_vars and is_image(variable):
            size = variable.nbytes / np.prod(variable.shape[-2:])
            chunk: Any = choose_chunk((variable.shape[-2], variable.shape[-1]), size)
            if name in images:
                chunk = images[str(name)].chunksize[-2:]
                # One stand-in chunk, so that xarray builds no graph the size of the scene.
                variable.data = da.empty(variable.shape, dtype=variable.dtype, chunks=-1)
            variable.encoding["chunks"] = (*variable.shape[:-2], *map(min, chunk, variable.shape[-2:]))
            if "spatial_ref" in template.coords and "y" in variable.dims:
                variable.attrs["grid_mapping"] = "spatial_ref"
                if crs := template["spatial_ref"].attrs.get("crs_wkt"):
                    variable.attrs["_CRS"] = {"wkt": crs}  # where GDAL looks for it
        else:
            variable.load()
            if variable.dtype.kind in "OT":
                variable.encoding["dtype"] = np.asarray(variable.values.tolist(), str).dtype
    template.to_zarr(  # type: ignore[call-overload]
        store.url,
        group=group,
        mode="a",
        zarr_format=ZARR_FORMAT,
        consolidated=False,
        compute=False,
        safe_chunks=False,
    )


def _plain(attrs: Mapping[Hashable, Any]) -> dict[Any, Any]:
    """Return attributes as JSON can hold them."""
    text = json.dumps(attrs, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    return json.loads(text)
