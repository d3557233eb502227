"""Writes one result into a group of a store, a chunk at a time."""

import json
import logging
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from itertools import chain, compress, islice
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.core.kinds import declare, describe
from hsipipe.engine.chunks import choose_chunk
from hsipipe.engine.progress import track
from hsipipe.engine.streaming import batch_size, stream, tracking_graph
from hsipipe.engine.tiling import Operation, product_of
from hsipipe.io.store.checksums import SEAL, STAMP
from hsipipe.io.store.chunk_files import COMPRESSOR, ChunkFiles
from hsipipe.io.store.lock import require_held
from hsipipe.io.store.store import VIEW, ZARR_FORMAT, Store, is_image

log = logging.getLogger(__name__)

BOOKKEEPING = ("complete", "key", "laid_out", "parts", "seconds", "version", VIEW, SEAL, STAMP)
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
        for name in _lazy_images(dataset):
            # Chunks that have outlived their metadata would count as done.
            store.remove_node(f"{group}/{name}")
        _create(store, group, dataset, _lazy_images(dataset))
    store.update(step, laid_out=True)


def fill_step(store: Store, groups: Mapping[str, xr.Dataset]) -> dict[str, str]:
    """Compute and write the chunks that a step that is laid out still lacks. Return checksums of them."""
    checksums: dict[str, str] = {}
    for group, dataset in groups.items():
        checksums |= _fill_group(store, group, _lazy_images(dataset))
        require_held(store)
    return checksums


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


def _lazy_images(dataset: xr.Dataset) -> dict[str, da.Array]:
    return {
        str(name): variable.data
        for name, variable in dataset.data_vars.items()
        if is_image(variable) and isinstance(variable.data, da.Array)
    }


def _fill_group(store: Store, group: str, images: Mapping[str, da.Array]) -> dict[str, str]:
    checksums: dict[str, str] = {}
    targets: dict[str, Any] = {name: ChunkFiles.of(store, f"{group}/{name}") for name in images}
    operations: dict[Operation, list[tuple[str, ChunkFiles]]] = {}
    graphs = {}
    for name, image in images.items():
        if source := product_of(image):
            operations.setdefault(source.operation, []).append((source.name, targets[name]))
        else:
            graphs[name] = image.rechunk(targets[name].chunk)
    for operation, outputs in operations.items():
        checksums |= _fill_chunks(group, _as_stored(operation, *outputs[0]), outputs)
    if graphs:
        with tracking_graph(group):
            da.store(list(graphs.values()), [targets[name] for name in graphs], lock=False)
    return checksums


def _as_stored(operation: Operation, name: str, target: ChunkFiles) -> Operation:
    """Return the operation with the store's chunks, which an earlier run may have chosen differently."""
    output = operation.outputs[name]
    return replace(operation, chunk=Window.whole(target.chunk).finer(output.cell).coarser(output.scale).shape)


def _fill_chunks(group: str, operation: Operation, outputs: list[tuple[str, ChunkFiles]]) -> dict[str, str]:
    written = [(operation.outputs[name], target, target.store.sweep(target.key)) for name, target in outputs]

    def is_missing(window: Window) -> bool:
        return any(target.name(output.window(window)) not in names for output, target, names in written)

    wanted = _chunks_with_data(operation)
    todo = wanted & np.fromiter(map(is_missing, operation.windows()), bool)
    if (missing := int(todo.sum())) < (total := int(wanted.sum())):
        log.info(f"{group}: {total - missing} of {total} chunks are already done")
    windows, size = compress(operation.windows(), todo), batch_size(missing)
    batches = iter(lambda: list(islice(windows, size)), [])
    done = stream(partial(_write_chunks, operation, outputs, batch) for batch in batches)
    checksums: dict[str, str] = {}
    for each in track(chain.from_iterable(done), group, missing):
        checksums |= each
        require_held(outputs[0][1].store)
    return checksums


def _chunks_with_data(operation: Operation) -> np.ndarray:
    """Say which chunks need a file. Zarr reads one that has none as no data."""
    empty = np.fromiter(map(operation.lacks_input, operation.windows()), bool)
    if empty.any() and operation.access.empty is None:
        # One of them shows whether this step makes no data of no data.
        results = operation(next(compress(operation.windows(), empty))).values()
        empty &= all(np.isnan(each).all() if each.dtype.kind == "f" else not each.any() for each in results)
    return ~empty


def _write_chunks(
    operation: Operation, outputs: list[tuple[str, ChunkFiles]], windows: list[Window]
) -> list[dict[str, str]]:
    checksums: list[dict[str, str]] = [{} for _ in windows]
    for window, written in zip(windows, checksums, strict=True):
        results = dict(operation(window))
        for name, target in outputs:
            written |= target.write(operation.outputs[name].window(window), results.pop(name))
    return checksums


def _create(store: Store, group: str, dataset: xr.Dataset, images: Mapping[str, da.Array]) -> None:
    """Write everything but the lazy images' values."""
    template = dataset.drop_encoding()
    # A result that was read from a store must not bring that store's account of it along.
    own = {name: value for name, value in dataset.attrs.items() if name not in BOOKKEEPING}
    template.attrs = _plain(own) | store.attrs(group)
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
    with warnings.catch_warnings():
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
