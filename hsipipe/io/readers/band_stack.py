"""One image from a GeoTIFF or JPEG 2000 file for each band."""

import os
import threading
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Shape, Window
from hsipipe.io.readers.raster import Raster
from hsipipe.spectral.instruments import INSTRUMENTS, read_curve

# With more bands than this, threads take turns at each file: a process may often open only 1024.
MANY_BANDS = 32
_TURNS = [threading.Lock() for _ in range(256)]


def require_one_size(paths: Sequence[str], shapes: list[Shape]) -> None:
    for path, shape in zip(paths, shapes, strict=True):
        if shape != shapes[0]:
            raise InputError(
                f"{path}: it has {shape[0]} x {shape[1]} pixels, but {os.path.basename(paths[0])} has "
                f"{shapes[0][0]} x {shapes[0][1]}. Resample the bands to one size, or move this file away."
            )


def stack(bands: list[Raster]) -> Raster:
    """Return single bands on one grid as one image, each with its own scale and no data."""
    paths = [band.files[0] for band in bands]
    require_one_size(paths, [each.grid.shape for each in bands])
    for path, band in zip(paths, bands, strict=True):
        if band.bands != 1:
            raise InputError(f"{path}: it has {band.bands} bands, so it is not one band. Open it by itself.")
        if band.grid != bands[0].grid:
            raise InputError(
                f"{path}: it lies on other ground than {os.path.basename(paths[0])}, so they are not bands "
                "of one image. Warp them to one grid, or if they are tiles, merge them."
            )
    centres = [band.wavelengths for band in bands if band.wavelengths is not None]
    widths = [band.fwhm for band in bands if band.fwhm is not None]
    return Raster(
        read=partial(_read, bands),
        bands=len(bands),
        grid=bands[0].grid,
        files=tuple(file for band in bands for file in band.files),
        wavelengths=np.concatenate(centres) if len(centres) == len(bands) else None,
        fwhm=np.concatenate(widths) if len(widths) == len(bands) else None,
        gain=np.hstack([band.gain for band in bands]),
        offset=np.hstack([band.offset for band in bands]),
        block=bands[0].block,
        assumed=tuple(dict.fromkeys(note for band in bands for note in band.assumed)),
    )


def as_bands_of(raster: Raster, sensor: str, names: Sequence[str]) -> Raster:
    """Return a raster with the names, centres and widths of these bands of a named sensor."""
    centres, widths = np.array([read_curve(INSTRUMENTS[sensor], name).half_maximum() for name in names]).T
    return replace(raster, band_names=tuple(names), wavelengths=centres, fwhm=widths).noting(
        f"The wavelengths are those of {sensor}. As a guide, response='{sensor}' gives its curves."
    )


def _read(bands: list[Raster], window: Window) -> np.ndarray:
    values = np.empty((len(bands), *window.shape), np.float32)
    for index, (layer, band) in enumerate(zip(values, bands, strict=True)):
        with _TURNS[index % len(_TURNS)] if len(bands) > MANY_BANDS else nullcontext():
            stored = band.read(window)[0]
        with np.errstate(over="ignore"):  # a no-data value may lie beyond float32
            layer[:] = stored if band.nodata is None else np.where(stored == band.nodata, np.nan, stored)
    return values
