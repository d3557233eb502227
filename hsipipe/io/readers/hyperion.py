"""EO-1 Hyperion level 1: radiance in a GeoTIFF for each of 242 bands, none of which has its wavelength."""

from dataclasses import replace

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.io import files
from hsipipe.io.readers import HYPERION_BAND, geotiff
from hsipipe.io.readers.band_stack import stack
from hsipipe.io.readers.handles import staying_open
from hsipipe.io.readers.metadata import delivered, number, read_mtl
from hsipipe.io.readers.raster import Raster, refuse_variable, spans

BANDS, VNIR_BANDS = 242, 70
# Each spectrometer's bands are evenly spaced, to about 0.1 nm. Their widths lie between 10.3 and 11.6 nm.
CENTRES = np.r_[np.linspace(355.59, 1057.68, VNIR_BANDS), np.linspace(851.92, 2577.08, BANDS - VNIR_BANDS)]
FWHM = 11.0
CALIBRATED = np.r_[8:58, 77:225]
# Stored values are radiance times these, unless the MTL file says otherwise.
FACTORS = {"SCALING_FACTOR_VNIR": 40.0, "SCALING_FACTOR_SWIR": 80.0}


def describe(path: str, variable: str | None) -> Raster:
    """Describe a product from the path of its folder or of its MTL file."""
    refuse_variable(path, variable, "a Hyperion product")
    folder, found = delivered(path, HYPERION_BAND)
    numbers = np.array([int(each[2]) for each in found])
    if len(set(numbers)) < len(numbers) or numbers.min() < 1 or numbers.max() > BANDS:
        raise InputError(
            f"{folder}: Hyperion has one file for each of the bands 1 to {BANDS}, but here a number is "
            "repeated or out of range. Move the other files away."
        )
    with staying_open():
        raster = stack([geotiff.describe(f"{folder}/{each.string}", None) for each in found])
    start = f"{found[0][1]}_MTL".upper()
    metadata = [f"{folder}/{name}" for name in files.names_in(folder) if name.upper().startswith(start)][:1]
    stated = {key.rpartition("/")[2]: text for each in metadata for key, text in read_mtl(each).items()}
    vnir, swir = (
        number(stated[key], key, metadata[0], positive=True) if key in stated else usual
        for key, usual in FACTORS.items()
    )
    raster = replace(
        raster,
        wavelengths=CENTRES[numbers - 1].round(2),
        fwhm=np.full(len(numbers), FWHM),
        good=np.isin(numbers, CALIBRATED),
        band_names=tuple(f"B{each:03}" for each in numbers),
        gain=1 / np.where(numbers <= VNIR_BANDS, vnir, swir),
        offset=0.0,
    ).noting(
        f"Values are radiance in W/(m2 sr um): stored / {vnir:g} to band {VNIR_BANDS}, and / {swir:g} after. "
        f"The wavelengths are Hyperion's nominal ones, and only bands {spans(CALIBRATED)} are calibrated.",
        *metadata,
    )
    if (missing := np.setdiff1d(CALIBRATED, numbers)).size:
        return raster.noting(f"The files of these calibrated bands are missing: {spans(missing)}.")
    return raster
