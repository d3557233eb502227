"""Corrections to what a file says, and the part of it to read. Each turns a raster into another."""

import math
import os
import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import AfterValidator, BeforeValidator, FiniteFloat, StrictFloat

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Read, Window
from hsipipe.core.units import to_nanometres
from hsipipe.io.readers.band_lists import find_bands
from hsipipe.io.readers.raster import Raster, spans
from hsipipe.spectral.bands import WATER_VAPOUR, in_nanometres, is_sensor, widths_in_nanometres

# The arguments of open_cube that may name a file.
FILE_OPTIONS = ("wavelengths", "fwhm")
# Bands are dropped from strips of at most this many stored values, so that keeping few costs no more memory.
STRIP_VALUES = 2**25
# An edge this near to a pixel's, in pixels, lies on it.
EDGE_TOLERANCE = 1e-6

_RANGE = re.compile(r"(\d+\.?\d*) *(nm|[uμ]m)?(?: *[-\u2013] *(\d+\.?\d*) *(nm|[uμ]m)?)?")


def _listed(value: object) -> object:
    """Return arrays, lone numbers and numbers in a text as a list, and a path as text."""
    if isinstance(value, np.ndarray | xr.DataArray | range | tuple | int | float):
        return np.atleast_1d(np.asarray(value, object)).tolist()
    if isinstance(value, str):
        with suppress(ValueError):
            return [float(each) for each in re.split(r"[\s,:]+", value.strip("[]() "))]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _four(order: str) -> AfterValidator:
    def check(edges: list[float]) -> list[float]:
        if len(edges) != 4:
            raise ValueError(f"should be four numbers: {order}")
        return edges

    return AfterValidator(check)


def _drop_items(value: object) -> list[str]:
    items = value if isinstance(value, str) else _listed(value)
    parts = ",".join(map(str, items)) if isinstance(items, list) else str(items)
    found = [part.strip().casefold() for part in parts.split(",") if part.strip()]
    if wrong := [part for part in found if part != "water" and not _RANGE.fullmatch(part)]:
        raise ValueError(f"should hold items such as 7, 104-108, 1340-1460nm or water, not {wrong[0]!r}")
    return found


Lengths = Annotated[list[FiniteFloat] | str | os.PathLike[str], BeforeValidator(_listed)]
NoData = StrictFloat
Drop = Annotated[list[int | str] | int | str, BeforeValidator(_drop_items)]
Pixels = Annotated[list[int], BeforeValidator(_listed), _four("top, bottom, left, right")]
Bounds = Annotated[list[FiniteFloat], BeforeValidator(_listed), _four("west, south, east, north")]


def names_file(option: str, value: object) -> bool:
    """Return whether the checked value of one of open_cube's arguments is a path."""
    return option in FILE_OPTIONS and isinstance(value, str) and not is_sensor(value)


def set_wavelengths(raster: Raster, given: Lengths) -> Raster:
    if isinstance(given, list):
        _check_length("wavelengths", given, raster)
        bands = in_nanometres(given, None, "wavelengths")
        origin, files = "given as a list", tuple[str, ...]()
    else:
        bands, origin, files = find_bands(os.fspath(given), raster.bands, "wavelengths")
    old = raster.wavelengths, raster.fwhm
    # The file's widths still hold if the centres were only corrected a little.
    comparable = all(each is not None and len(each) == raster.bands for each in old)
    if bands.fwhm is None and comparable and (np.abs(bands.centres - old[0]) <= old[1]).all():
        bands = replace(bands, fwhm=raster.fwhm)
    span = f"{bands.centres.min():g} to {bands.centres.max():g} nm"
    return raster.with_bands(bands).noting(f"The wavelengths, {span}, are {origin}.", *files)


def set_fwhm(raster: Raster, given: Lengths) -> Raster:
    if raster.wavelengths is None:
        raise InputError("fwhm: the image has no wavelengths for these widths. Give 'wavelengths' too.")
    if isinstance(given, list):
        given = given * raster.bands if len(given) == 1 else given
        _check_length("fwhm", given, raster)
        widths = widths_in_nanometres(given, "fwhm")
        origin, files = "given as numbers", tuple[str, ...]()
    else:
        bands, origin, files = find_bands(os.fspath(given), raster.bands, "fwhm")
        if bands.fwhm is None:
            raise InputError(f"fwhm: {given} has no widths beside its wavelengths. Give them as numbers.")
        widths = bands.fwhm
    note = f"The band widths, {widths.min():g} to {widths.max():g} nm, are {origin}."
    return replace(raster, fwhm=widths).noting(note, *files)


def set_scale(raster: Raster, scale: float) -> Raster:
    note = f"The stored values are divided by {scale:g}, as given. No gain or offset of the file is applied."
    return replace(raster, gain=1 / scale, offset=0.0).noting(note)


def set_nodata(raster: Raster, nodata: float) -> Raster:
    own = "" if raster.nodata in (None, nodata) else f", instead of the file's {raster.nodata:g}"
    return replace(raster, nodata=nodata).noting(f"The stored value {nodata:g} is no data, as given{own}.")


def drop_bands(raster: Raster, drop: Drop) -> Raster:
    items = _drop_items(drop)
    kept = np.ones(raster.bands, bool)
    for item in items:
        kept &= ~_named_bands(raster, item)
    if not kept.any():
        raise InputError(f"drop: {', '.join(items)} leaves none of the {raster.bands} bands. Drop fewer.")
    if kept.all():
        return raster.noting(f"No band is dropped: none lies in {', '.join(items)}.") if items else raster
    lists = {name: getattr(raster, name) for name in ("wavelengths", "fwhm", "good", "gain", "offset")}
    cut: dict[str, Any] = {
        name: np.asarray(each)[kept] if np.ndim(each) else each for name, each in lists.items()
    }
    names = raster.band_names and tuple(raster.band_names[k] for k in np.flatnonzero(kept))
    read = partial(_read_kept, raster.read, kept)
    fewer = replace(raster, read=read, bands=int(kept.sum()), kept=kept, band_names=names, **cut)
    return fewer.noting(f"These bands are dropped, as given: {spans(np.flatnonzero(~kept) + 1)}.")


def crop(raster: Raster, window: Window) -> Raster:
    height, width = raster.grid.shape
    if not (0 <= window.top < window.bottom <= height and 0 <= window.left < window.right <= width):
        raise InputError(
            f"window: {list(window)} is no part of the image's {height} rows and {width} columns. "
            f"Give top, bottom, left, right: the whole image is [0, {height}, 0, {width}]."
        )
    grid = raster.grid.crop(window)
    if raster.grid.centres is not None:
        y, x = raster.grid.centres
        grid = replace(grid, centres=(y[window.top : window.bottom], x[window.left : window.right]))
    block = raster.block and (min(raster.block[0], grid.shape[0]), min(raster.block[1], grid.shape[1]))
    read = partial(_read_shifted, raster.read, window.top, window.left)
    part = replace(raster, read=read, grid=grid, block=block)
    return part.noting(
        f"Only rows {window.top}:{window.bottom} and columns {window.left}:{window.right} "
        f"of the file's {height} x {width} pixels are read."
    )


def window_around(grid: Grid, bounds: list[float]) -> Window:
    """Return the smallest window that holds the image's share of a box in map coordinates."""
    west, south, east, north = bounds
    if grid.transform is None:
        raise InputError("bounds: the image has no map coordinates. Give 'window', in pixels.")
    if west >= east or south >= north:
        raise InputError(f"bounds: {bounds} is empty. Give west, south, east, north, in that order.")
    to_map = np.reshape(tuple(grid.transform), (3, 3))
    box = np.array([(west, south, 1), (east, south, 1), (east, north, 1), (west, north, 1)])
    outline = list(np.linalg.solve(to_map, box.T).T)  # (column, row, 1)
    height, width = grid.shape
    for side in ((1, 0, 0), (-1, 0, width), (0, 1, 0), (0, -1, height)):
        outline = _inside(outline, np.array(side))
    if outline:
        left, top, _ = (math.floor(edge + EDGE_TOLERANCE) for edge in np.min(outline, axis=0))
        right, bottom, _ = (math.ceil(edge - EDGE_TOLERANCE) for edge in np.max(outline, axis=0))
        if top < bottom and left < right:
            return Window(top, bottom, left, right)
    x, y, _ = to_map @ [(0, width, 0, width), (0, 0, height, height), (1, 1, 1, 1)]
    raise InputError(
        f"bounds: {bounds} misses the image, which lies within [{x.min():.9g}, {y.min():.9g}, "
        f"{x.max():.9g}, {y.max():.9g}]. Give west, south, east, north in the image's own CRS."
    )


def _inside(outline: list[np.ndarray], side: np.ndarray) -> list[np.ndarray]:
    """Return the part of a convex polygon where ``side @ point >= 0``."""
    points = []
    for start, end in zip(outline, outline[1:] + outline[:1], strict=True):
        before, after = side @ start, side @ end
        if before >= 0:
            points.append(start)
        if before * after < 0:
            points.append(start + (end - start) * before / (before - after))
    return points


def _check_length(name: str, values: list[float], raster: Raster) -> None:
    if len(values) != raster.bands:
        raise InputError(
            f"{name}: {len(values)} values for {raster.bands} bands. "
            "Give one for every band of the file, also for those that you drop."
        )


def _named_bands(raster: Raster, item: str) -> np.ndarray:
    """Return a mask of the bands that one item of `drop` names."""
    found = _RANGE.fullmatch(item)
    if found is None:
        return np.any([_between(raster, *each, item) for each in WATER_VAPOUR], axis=0)
    low, high = float(found[1]), float(found[3] or found[1])
    if unit := found[4] or found[2]:
        low, high = float(to_nanometres(low, found[2] or unit)), float(to_nanometres(high, unit))
        if low >= high:
            raise InputError(f"drop: '{item}' is no range. Give a rising one, such as 1340-1460nm.")
        return _between(raster, low, high, item)
    if low % 1 or high % 1 or not 1 <= low <= high <= raster.bands:
        raise InputError(
            f"drop: '{item}' is not a band or a rising range of bands from 1 to {raster.bands}. "
            "For wavelengths add the unit, as in 1340-1460nm."
        )
    numbers = np.arange(1, raster.bands + 1)
    return (low <= numbers) & (numbers <= high)


def _between(raster: Raster, low: float, high: float, item: str) -> np.ndarray:
    if raster.wavelengths is None:
        raise InputError(f"drop: '{item}' needs wavelengths, and the file has none. Give 'wavelengths' too.")
    centres = np.asarray(raster.wavelengths)
    return (low <= centres) & (centres <= high)


def _read_kept(read: Read, kept: np.ndarray, window: Window) -> np.ndarray:
    rows = max(1, STRIP_VALUES // (len(kept) * max(1, window.shape[1])))
    if window.shape[0] <= rows:
        return read(window)[kept]
    strips = window.split(rows, window.right)
    return np.concatenate([read(strip)[kept] for strip in strips], axis=1)


def _read_shifted(read: Read, top: int, left: int, window: Window) -> np.ndarray:
    return read(Window(window.top + top, window.bottom + top, window.left + left, window.right + left))
