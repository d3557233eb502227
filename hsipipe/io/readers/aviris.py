"""AVIRIS's side files: band centres in a .spc, and the radiance's scale in a .gain."""

import os
import re
from dataclasses import replace

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.io.files import is_file, is_url, names_in
from hsipipe.io.limits import is_extreme
from hsipipe.io.readers.raster import Raster
from hsipipe.io.text import read_text
from hsipipe.spectral.bands import AVIRIS_CHANNELS, in_nanometres
from hsipipe.spectral.resampling import Bands

# A delivery's files start with the flight's name, and its side files have a shorter one than its images.
_FLIGHT = re.compile(r"f\d{6}t\d\dp\d\d_?r\d\d", re.IGNORECASE)
_REFLECTANCE = re.compile(r"rfl|refl|corr", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)


def read_spc(path: str, count: int) -> Bands:
    """Read rows of centre, FWHM, their uncertainties and channel, for an image of `count` bands."""
    rows = _read_rows(path, (2, 4, 5), "centre, FWHM, two uncertainties and channel")
    nearest, away = _match(rows[:, 4] if rows.shape[1] == 5 else np.arange(len(rows)) + 1, count, path)
    listed = in_nanometres(rows[:, 0], rows[:, 1], path)
    step = np.median(np.diff(listed.centres)) if away.any() else 0
    widths = None if listed.fwhm is None else listed.fwhm[nearest]
    return Bands(listed.centres[nearest] + step * away, widths, away == 0)


def with_spc(raster: Raster) -> Raster:
    """Give an ENVI image that has no wavelengths those of the .spc beside it."""
    path = None if raster.wavelengths is not None else _beside(raster, "spc")
    if path is None:
        return raster
    bands = read_spc(path, raster.bands)
    return raster.with_bands(bands).noting(f"The wavelengths are taken from {os.path.basename(path)}.", path)


def with_gain(raster: Raster) -> Raster:
    """Divide an ENVI image by the .gain beside it, unless its values are scaled already."""
    path = _beside(raster, "gain")
    if path is None:
        return raster
    name = os.path.basename(path)
    if raster.scaled:
        return raster.noting(f"{name} is not applied: the header states a scale of its own.")
    if raster.stored_type().kind == "f":
        return raster.noting(f"{name} is not applied: the values are not integers, so count as scaled.")
    rows = _read_rows(path, (1, 2), "gain and channel")
    if (rows[:, 0] <= 0).any():
        raise InputError(f"{path}: a gain is not above 0. Correct the file, or give 'scale'.")
    nearest, away = _match(rows[:, 1] if rows.shape[1] == 2 else np.arange(len(rows)) + 1, raster.bands, path)
    scaled = replace(raster, gain=1 / rows[nearest, 0]).keeping_good(away == 0, "have no gain")
    return scaled.noting(f"The stored values are divided by the gains in {name}.", path)


def _beside(raster: Raster, suffix: str) -> str | None:
    """Return the side file with the image's name or, in a delivery, with the longest start of it."""
    if raster.class_names is not None:
        return None
    folder, name = os.path.split(raster.files[0])
    stems = [name, os.path.splitext(name)[0]]
    # The flight's other images (geometry, reflectance) lie in the same folder.
    other = raster.bands != AVIRIS_CHANNELS or (suffix == "gain" and _REFLECTANCE.search(name))
    if (flight := _FLIGHT.match(name)) and not other:
        stems += [name[:end] for end in range(len(name), flight.end() - 1, -1)]
    wanted = [f"{stem}{mark}{suffix}" for stem in dict.fromkeys(stems) for mark in "._"]
    if is_url(folder):  # a server may not list its files, and each try is a request
        return next(filter(is_file, (f"{folder}/{stem}.{suffix}" for stem in dict.fromkeys(stems[:2]))), None)
    try:
        present = {each.lower(): each for each in names_in(folder)}
    except PermissionError:
        present = {each.lower(): each for each in wanted if is_file(os.path.join(folder, each))}
    return next(
        (os.path.join(folder, present[key]) for key in map(str.lower, wanted) if key in present), None
    )


def _read_rows(path: str, widths: tuple[int, ...], columns: str) -> np.ndarray:
    """Return the rows of numbers below any title lines."""
    rows: list[list[float]] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cells = line.split()
        numeric = all(_NUMBER.fullmatch(cell) and not is_extreme(float(cell)) for cell in cells)
        if numeric and len(cells) in ((len(rows[0]),) if rows else widths):
            rows.append([float(cell) for cell in cells])
        elif cells and rows:
            raise InputError(f"{path}, line {number}: expected {columns}, as above it. Correct the line.")
    if not rows or not np.isfinite(rows).all():
        raise InputError(
            f"{path}: expected rows of {columns}, between spaces. Check that it is AVIRIS's file."
        )
    return np.array(rows)


def _match(channels: np.ndarray, count: int, path: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each band's nearest row, and how many channels it lies past that row's."""
    if (channels % 1).any() or channels[0] < 0 or (np.diff(channels) <= 0).any():
        raise InputError(f"{path}: its last column should hold rising channel numbers. Correct the file.")
    if len(channels) == count:
        return np.arange(count), np.zeros(count)
    gapped = channels[-1] > len(channels) > 1 and channels[0] >= 1
    if not gapped or channels[-1] > count or count not in (channels[-1], AVIRIS_CHANNELS):
        raise InputError(
            f"{path}: it lists {len(channels)} channels, but the image has {count} bands. "
            "Correct or move the file, or give 'wavelengths' and 'scale' yourself."
        )
    bands = np.arange(1, count + 1)
    nearest = np.searchsorted((channels[1:] + channels[:-1]) / 2, bands)
    return nearest, bands - channels[nearest]
