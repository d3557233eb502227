"""Any file that we read, as a lazy cube."""

import math
import os
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from hsipipe.arguments import Cube, checked
from hsipipe.chunks import choose_chunk, chunk_pixels
from hsipipe.errors import InputError
from hsipipe.grid import Shape
from hsipipe.io.formats import identify
from hsipipe.io.raster import Raster
from hsipipe.io.rio import offer_rio
from hsipipe.io.values import Decoder, empty_bands
from hsipipe.tiling import lazy_source

Chunks = int | tuple[int, int] | dict[Literal["band", "y", "x"], int]

# A chunk grows to hold one of the file's compressed blocks, up to this many times its usual size.
BLOCK_ALLOWANCE = 4


@checked
def open_cube(
    path: str | os.PathLike[str], *, variable: str | None = None, chunks: Chunks | None = None
) -> Cube:
    """Open an ENVI, GeoTIFF, Matlab or Zarr image as a lazy cube.

    Only the file's description and a few thousand pixels, which show its empty bands, are read now.

    Parameters
    ----------
    path
        A file, a Zarr folder, an fsspec URL, ``sample:indian_pines`` or ``sample:indian_pines_truth``.
        For ENVI, either the header or the data.
    variable
        The array to open, where a Matlab file or a Zarr store holds several.
    chunks
        Pixels per chunk: one number for both axes, ``(y, x)``, or a dict with the keys ``y`` and ``x``.
        -1 is a whole axis. A chunk holds all bands. By default it takes about 64 MiB.

    Returns
    -------
    xarray.DataArray
        float32 (band, y, x), with gain and offset applied and NaN for no data. Bands are in file order and
        have the coordinate ``good`` and, where known, ``wavelength`` and ``fwhm`` in nm and ``band_name``.
        ``attrs["assumed"]`` lists what the file left open.
    """
    source, kind = identify(path)
    raster = kind.describe(source, variable)
    _check_bands(raster, source)
    chunk = _chunk(raster, chunks)
    declared = np.ones(raster.bands, bool) if raster.good is None else np.asarray(raster.good, bool)
    empty = empty_bands(raster, declared)
    good = declared & ~empty
    values = lazy_source(Decoder.of(raster, good), (raster.bands, *raster.grid.shape), np.float32, chunk)
    coords = {**_band_coords(raster, good), **raster.grid.coords()}
    attrs = {"source": source, "format": kind.name, **_attrs(raster, empty)}
    cube = xr.DataArray(values, coords, ("band", "y", "x"), attrs=attrs)
    cube.name = None  # xarray takes the Dask array's, which is random
    if "spatial_ref" in coords:
        cube.encoding["grid_mapping"] = "spatial_ref"
    if raster.block:
        cube.encoding["preferred_chunks"] = dict(zip("yx", raster.block, strict=True))
    offer_rio()
    return cube


def _check_bands(raster: Raster, source: str) -> None:
    if raster.bands < 1 or min(raster.grid.shape) < 1:
        raise InputError(f"{source}: the image is empty: {raster.bands} bands of {raster.grid.shape} pixels.")
    for field in ("wavelengths", "fwhm", "good", "band_names", "gain", "offset"):
        entries = getattr(raster, field)
        if np.ndim(entries) and len(entries) != raster.bands:
            raise InputError(
                f"{source}: it has {raster.bands} bands but {len(entries)} entries for '{field}'. "
                "Correct the file's list."
            )


def _band_coords(raster: Raster, good: np.ndarray) -> dict[Hashable, Any]:
    coords: dict[Hashable, Any] = {"band": np.arange(1, raster.bands + 1), "good": ("band", good)}
    for name, lengths in (("wavelength", raster.wavelengths), ("fwhm", raster.fwhm)):
        if lengths is not None:
            coords[name] = "band", np.asarray(lengths, np.float64), {"units": "nm"}
    if raster.band_names is not None:
        coords["band_name"] = "band", np.array(raster.band_names, dtype=str)
    return coords


def _attrs(raster: Raster, empty: np.ndarray) -> dict[str, Any]:
    attrs = {"files": list(raster.files), "assumed": list(raster.assumed)}
    if empty.any():
        bands = _spans(np.flatnonzero(empty) + 1)
        attrs["assumed"].append(f"These bands hold no data in a sample and are taken to be bad: {bands}.")
    if raster.class_names is not None:
        attrs["class_names"] = list(raster.class_names)
    return attrs


def _spans(numbers: np.ndarray) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)


def _chunk(raster: Raster, chunks: Chunks | None) -> Shape:
    sizes = _default_chunk(raster)
    if isinstance(chunks, dict):
        if -1 != chunks.get("band", -1) < raster.bands:
            raise InputError(f"chunks: a chunk holds all {raster.bands} bands. Give only y and x.")
        sizes = chunks.get("y", sizes[0]), chunks.get("x", sizes[1])
    elif chunks is not None:
        sizes = (chunks, chunks) if isinstance(chunks, int) else chunks
    if any(size < 1 and size != -1 for size in sizes):
        raise InputError(f"chunks: sizes should be at least 1, or -1 for a whole axis, but are {chunks!r}.")
    height, width = (
        length if size == -1 else min(size, length)
        for size, length in zip(sizes, raster.grid.shape, strict=True)
    )
    return height, width


def _default_chunk(raster: Raster) -> Shape:
    """Return a chunk of whole blocks of the file, so that each is decompressed once."""
    cost = raster.bands * np.dtype(np.float32).itemsize
    height, width = choose_chunk(raster.grid.shape, cost)
    pixels = chunk_pixels(cost)
    if raster.block is None or math.prod(raster.block) > BLOCK_ALLOWANCE * pixels:
        return height, width
    tall, wide = raster.block
    across = max(1, min(-(-width // wide), pixels // (tall * wide)))
    return max(1, pixels // (across * wide * tall)) * tall, across * wide
