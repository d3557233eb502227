"""Any file that we read, as a lazy cube."""

import math
import os
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
import xarray as xr

from hsipipe.core.arguments import CubeResult, Positive, checked
from hsipipe.core.conventions import zero_class
from hsipipe.core.errors import InputError
from hsipipe.core.fill import Fill
from hsipipe.core.grid import Shape, Window
from hsipipe.core.units import length_coords
from hsipipe.engine.chunks import choose_chunk, chunk_pixels
from hsipipe.engine.tiling import Access, lazy_source
from hsipipe.io.files import version_of
from hsipipe.io.limits import require_dimensions
from hsipipe.io.readers import ENVI, aviris, identify, overrides
from hsipipe.io.readers.overrides import Bounds, Drop, Lengths, NoData, Pixels
from hsipipe.io.readers.raster import Raster, spans
from hsipipe.io.readers.values import Decoder, find_fill
from hsipipe.io.rio import offer_rio

Chunks = int | tuple[int, int] | dict[Literal["band", "y", "x"], int]

# A chunk grows to hold one of the file's compressed blocks, up to this many times its usual size.
BLOCK_ALLOWANCE = 4
# The share of a task's bytes that a chunk of a file takes. By default that is under 32 MiB, up to which the
# allocator reuses memory instead of clearing new pages. It made unmixing a flight line a fifth faster.
READ_FRACTION = 0.47


@checked
def open_cube(
    path: str | os.PathLike[str],
    *,
    variable: str | None = None,
    wavelengths: Lengths | None = None,
    fwhm: Lengths | None = None,
    scale: Positive | None = None,
    nodata: NoData | None = None,
    drop: Drop | None = None,
    window: Pixels | None = None,
    bounds: Bounds | None = None,
    chunks: Chunks | None = None,
) -> CubeResult:
    """Open an image or a sensor's product as a lazy cube.

    Only the file's description and a few thousand pixels, which show its fill and empty bands, are read now.

    Parameters
    ----------
    path
        A file, a Zarr folder, an fsspec URL, ``sample:indian_pines`` or ``sample:indian_pines_truth``.
        For ENVI, either the header or the data.
    variable
        The array to open, where a file or a Zarr store holds several. ``"swath"`` gives EMIT as recorded.
    wavelengths
        The centre of every band of the file: a list in nm or micrometres, a file (AVIRIS ``.spc``, a table,
        an ENVI header), or ``"aviris"`` or ``"rosis"`` for the benchmark scenes.
    fwhm
        The bands' widths: one number, one per band of the file, or a file or sensor that has them.
    scale
        The stored values are divided by this, such as 10000. It replaces the file's own gain and offset.
    nodata
        The stored value that means no data. It replaces the file's own.
    drop
        Bands to leave out: numbers from 1, ranges such as ``"104-108"`` or ``"1340-1460nm"``, and
        ``"water"`` for water vapour. The others keep their numbers in the coordinate ``band``.
    window
        Read only ``[top, bottom, left, right]``, in pixels, counted as Python's slices are.
    bounds
        Read only the pixels around ``[west, south, east, north]``, in the image's map coordinates.
    chunks
        Pixels per chunk: one number for both axes, ``(y, x)``, or a dict with the keys ``y`` and ``x``.
        -1 is a whole axis. A chunk holds all bands. By default it takes about 30 MiB.

    Returns
    -------
    xarray.DataArray
        float32 (band, y, x), with gain and offset applied and NaN for no data. Bands are in file order and
        have the coordinate ``good`` and, where known, ``wavelength`` and ``fwhm`` in nm and ``band_name``.
        ``attrs["assumed"]`` lists what the file left open, and each override.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines")
    >>> dict(cube.sizes)
    {'band': 200, 'y': 145, 'x': 145}
    """
    if window is not None and bounds is not None:
        raise InputError("window and bounds: both choose the part to read. Give only one.")
    source, kind = identify(path)
    raster = kind.describe(source, variable)
    if wavelengths is not None:
        raster = overrides.set_wavelengths(raster, wavelengths)
    elif kind is ENVI:
        raster = aviris.with_spc(raster)
    if fwhm is not None:
        raster = overrides.set_fwhm(raster, fwhm)
    if scale is not None:
        raster = overrides.set_scale(raster, scale)
    elif kind is ENVI:
        raster = aviris.with_gain(raster)
    if nodata is not None:
        raster = overrides.set_nodata(raster, nodata)
    _check_bands(raster, source)
    if drop is not None:
        raster = overrides.drop_bands(raster, drop)
    if window is not None:
        raster = overrides.crop(raster, Window(*window))
    if bounds is not None:
        raster = overrides.crop(raster, overrides.window_around(raster.grid, bounds))
    options = variable, scale, nodata, raster.numbers.tolist(), window, bounds
    return _make_cube(raster, chunks, options, source=source, format=kind.name)


def _make_cube(
    raster: Raster, chunks: Chunks | None, options: tuple[Any, ...], **origin: str
) -> xr.DataArray:
    chunk = _chunk(raster, chunks)
    declared = np.ones(raster.bands, bool) if raster.good is None else np.asarray(raster.good, bool)
    fill = find_fill(raster, declared)
    good = declared & ~fill.empty & ~fill.constant
    key = origin, options, [version_of(file) for file in raster.files]
    read, shape = Decoder.of(raster, good, fill), (raster.bands, *raster.grid.shape)
    values = lazy_source(
        read,
        shape,
        np.float32,
        chunk,
        key,
        Access(raster.by_line, raster.by_line and chunks is None, encoded=read.encoded),
    )
    coords = {**_band_coords(raster, good), **raster.grid.coords()}
    attrs = {**origin, **_attrs(raster, fill)}
    cube = xr.DataArray(values, coords, ("band", "y", "x"), attrs=attrs)
    cube.name = None  # xarray takes the Dask array's, which is a hash
    if "spatial_ref" in coords:
        cube.encoding["grid_mapping"] = "spatial_ref"
    if raster.block:
        cube.encoding["preferred_chunks"] = dict(zip("yx", raster.block, strict=True))
    offer_rio()
    return cube


def _check_bands(raster: Raster, source: str) -> None:
    if raster.bands < 1 or min(raster.grid.shape) < 1:
        raise InputError(f"{source}: the image is empty: {raster.bands} bands of {raster.grid.shape} pixels.")
    require_dimensions((raster.bands, *raster.grid.shape), source)
    for field in ("wavelengths", "fwhm", "good", "band_names", "gain", "offset"):
        entries = getattr(raster, field)
        if np.ndim(entries) and len(entries) != raster.bands:
            raise InputError(
                f"{source}: it has {raster.bands} bands but {len(entries)} entries for '{field}'. "
                "Correct the file's list."
            )


def _band_coords(raster: Raster, good: np.ndarray) -> dict[Hashable, Any]:
    coords: dict[Hashable, Any] = {"band": raster.numbers, "good": ("band", good)}
    coords |= length_coords(raster.wavelengths, raster.fwhm)
    if raster.band_names is not None:
        coords["band_name"] = "band", np.array(raster.band_names, dtype=str)
    return coords


def _attrs(raster: Raster, fill: Fill) -> dict[str, Any]:
    attrs: dict[str, Any] = {"files": list(raster.files), "assumed": list(raster.assumed)}
    for bands, what in ((fill.empty, "no data"), (fill.constant, "one constant value")):
        if bands.any():
            listed = spans(raster.numbers[bands])
            attrs["assumed"].append(f"These bands hold {what} in a sample and are taken to be bad: {listed}.")
    attrs["assumed"] += fill.notes
    if zero := zero_class(raster.bands, [raster.nodata], raster.class_names, raster.zero_class):
        attrs["zero_class"] = zero
    if raster.class_names is not None:
        attrs["class_names"] = list(raster.class_names)
    return attrs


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
    height, width = choose_chunk(raster.grid.shape, cost / READ_FRACTION)
    pixels = chunk_pixels(cost)
    if raster.block is None or math.prod(raster.block) > BLOCK_ALLOWANCE * pixels:
        return height, width
    tall, wide = raster.block
    across = max(1, min(-(-width // wide), pixels // (tall * wide)))
    return max(1, pixels // (across * wide * tall)) * tall, across * wide
