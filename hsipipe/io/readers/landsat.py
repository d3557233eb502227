"""Landsat Collection 2: a GeoTIFF for each band, among other layers, with the scale in the MTL file."""

import math
import os
from dataclasses import replace

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.io.readers import LANDSAT_BAND, geotiff
from hsipipe.io.readers.band_stack import as_bands_of, stack
from hsipipe.io.readers.envi_names import beside
from hsipipe.io.readers.metadata import delivered, number, read_mtl
from hsipipe.io.readers.raster import Raster
from hsipipe.spectral.instruments import INSTRUMENTS

MTL = ("_mtl.txt", "_mtl.xml", "_mtl.json")
# Both groups have the same keys, and the MTL of level 2 has both.
SURFACE, TOP_OF_ATMOSPHERE = "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS", "LEVEL1_RADIOMETRIC_RESCALING"
# The scale of surface reflectance throughout the collection.
GAIN, OFFSET = 2.75e-5, -0.2
CIRRUS = "B9"


def describe(path: str, variable: str | None) -> Raster:
    """Describe the reflective bands, or the panchromatic one if `variable` is ``pan``."""
    if variable not in (None, "pan"):
        raise InputError(f"{path}: a Landsat product has no '{variable}'. Leave it out, or give 'pan'.")
    folder, found = delivered(path, LANDSAT_BAND)
    product, level_2 = found[0][1], any(each[2] for each in found)
    sensor = f"landsat-{product[3]}"
    paths = {each[3].upper(): f"{folder}/{each.string}" for each in found if bool(each[2]) == level_2}
    wanted = [INSTRUMENTS[sensor].pan] if variable else INSTRUMENTS[sensor].subsets()[0]
    if not (names := [band for band in wanted if band in paths and band != CIRRUS]):
        raise InputError(
            f"{folder}: the product has no {'panchromatic' if variable else 'reflective'} band, only "
            f"{', '.join(paths)}. Download it. Level 2, and Landsat 4 and 5, have no panchromatic band."
        )
    raster = stack([geotiff.describe(paths[band], None) for band in names])
    raster = replace(as_bands_of(raster, sensor, names), nodata=0)
    if path.lower().endswith(MTL) and os.path.dirname(path) == folder:
        return _scaled(raster, names, path, level_2)
    if metadata := [each for end in MTL for each in beside(f"{folder}/{product}", [end])]:
        return _scaled(raster, names, metadata[0], level_2)
    if not level_2:
        return raster.noting(f"{product}_MTL.txt is missing, so the values are as stored, not reflectance.")
    return replace(raster, gain=GAIN, offset=OFFSET).noting(
        f"{product}_MTL.txt is missing, so reflectance is taken as stored * {GAIN:g} - {-OFFSET:g}, "
        "as throughout Collection 2."
    )


def _scaled(raster: Raster, names: list[str], path: str, level_2: bool) -> Raster:
    entries, group = read_mtl(path), SURFACE if level_2 else TOP_OF_ATMOSPHERE

    def per_band(kind: str) -> np.ndarray:
        keys = [f"{group}/REFLECTANCE_{kind}_BAND_{band[1:]}" for band in names]
        return np.array([number(entries.get(key), key, path, positive=kind == "MULT") for key in keys])

    raster = replace(raster, gain=per_band("MULT"), offset=per_band("ADD"), files=(*raster.files, path))
    if level_2:
        return raster
    key = "IMAGE_ATTRIBUTES/SUN_ELEVATION"
    sun = math.sin(math.radians(number(entries.get(key), key, path, positive=True)))
    return replace(raster, gain=raster.gain / sun, offset=raster.offset / sun).noting(
        "Level 1 is read as reflectance at the top of the atmosphere, with the sun as at the scene's centre."
    )
