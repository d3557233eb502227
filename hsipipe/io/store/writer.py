"""Lays out one result as a group of a store. `filling` then writes the chunks of its lazy images."""

import json
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare, describe
from hsipipe.engine.chunks import choose_chunk
from hsipipe.io.files import naming_file
from hsipipe.io.store.checksums import SEAL, STAMP
from hsipipe.io.store.chunk_files import COMPRESSOR
from hsipipe.io.store.overviews import describe_overviews, lay_out_overviews
from hsipipe.io.store.passes import lazy_images
from hsipipe.io.store.store import MULTISCALES, VIEW, ZARR_FORMAT, Store, is_image

BOOKKEEPING = ("complete", "key", "laid_out", "parts", "seconds", "version", VIEW, SEAL, STAMP, *MULTISCALES)
# rioxarray's pixel centres on a rotated grid.
GRID = ("xc", "yc")


def as_groups(result: object, step: str) -> dict[str, xr.Dataset]:
    """Return a result by the groups that hold it. A named tuple has one for each field."""
    if isinstance(result, tuple) and hasattr(result, "_asdict"):
        return {f"{step}/{field}": as_dataset(each) for field, each in result._asdict().items()}
    return {step: as_dataset(result)}


def lay_out_step(store: Store, step: str, groups: Mapping[str, xr.Dataset], **attrs: Any) -> None:
    """Write all of what `as_groups` returns but the chunks of its lazy images."""
    store.add_step(step, parts=[group.removeprefix(f"{step}/") for group in groups if group != step], **attrs)
    for group, dataset in groups.items():
        store.add_group(group)
        for name in lazy_images(dataset):
            # Chunks that have outlived their metadata would count as done.
            store.remove_node(f"{group}/{name}")
        _create(store, group, dataset, lazy_images(dataset))
        lay_out_overviews(store, group, dataset)
    store.seal_step(step)


def as_dataset(result: object) -> xr.Dataset:
    """Return a result as it is stored: a Dataset whose images end in (y, x)."""
    if isinstance(result, xr.DataTree) and not result.children:
        result = result.to_dataset()
    if isinstance(result, xr.DataArray):
        found = describe(result)
        name = result.name or ("cube" if "band" in result.dims and "y" in result.dims else "values")
        lazy = [
            key for key, each in result.coords.items() if is_image(each) and each.chunks and key not in GRID
        ]
        result = result.to_dataset(name=name).assign_attrs(step=result.attrs.get("step", name), array=name)
        result = result.reset_coords(lazy)
        result = declare(result, found.kind, str(name), role=found.role) if found.kind else result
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


def _create(store: Store, group: str, dataset: xr.Dataset, images: Mapping[str, da.Array]) -> None:
    """Write everything but the lazy images' values."""
    template = dataset.drop_encoding()
    # A result that was read from a store must not bring that store's account of it along.
    own = {name: value for name, value in dataset.attrs.items() if name not in BOOKKEEPING}
    template.attrs = _plain(own) | store.attrs(group) | describe_overviews(dataset)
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
    # Zarr probes for every file that it writes several times, so a remote group is first built in memory.
    staged: dict[str, Any] = {}
    with warnings.catch_warnings(), naming_file(store.at(group)):
        warnings.filterwarnings("ignore", "Object at .* is not recognized")  # a user's file in the group
        template.to_zarr(  # type: ignore[call-overload]
            store.url if store.local else staged,
            group=group,
            mode="a",
            zarr_format=ZARR_FORMAT,
            consolidated=False,
            compute=False,
            safe_chunks=False,
        )
    if not store.local:
        own_files = (key for key in staged if key.startswith(f"{group}/"))
        store.fs.pipe({store.at(key): staged[key].to_bytes() for key in own_files})


def _plain(attrs: Mapping[Hashable, Any]) -> dict[Any, Any]:
    """Return attributes as JSON can hold them."""
    text = json.dumps(attrs, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    return json.loads(text)
