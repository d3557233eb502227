"""Sentinel-2: a JPEG 2000 file for each band in a SAFE folder, or a folder with a GeoTIFF for each."""

import os
import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from hsipipe.core.errors import InputError, warn
from hsipipe.io import files
from hsipipe.io.files import folders_at
from hsipipe.io.readers import geotiff
from hsipipe.io.readers.band_stack import as_bands_of, stack
from hsipipe.io.readers.metadata import number, read_xml
from hsipipe.io.readers.raster import Raster
from hsipipe.io.text import read_text
from hsipipe.spectral.instruments import INSTRUMENTS

# In the order of the metadata's `band_id`.
BANDS = INSTRUMENTS["sentinel-2a"].bands.split()
BAND_FILE = re.compile(r"(?:[^.].*_)?B(0?[1-9]|1[0-2]|8A)(?:_\d0m)?\.(?:jp2|tiff?)", re.IGNORECASE)
# Each level's metadata, and its names for the divisor and the offsets.
METADATA = {
    "MTD_MSIL2A.XML": ("BOA_QUANTIFICATION_VALUE", "BOA_ADD_OFFSET"),
    "MTD_MSIL1C.XML": ("QUANTIFICATION_VALUE", "RADIO_ADD_OFFSET"),
}
QUANTIFICATION, OFFSET = 10000, -1000
FIRST_BASELINE_WITH_OFFSET = 4


def describe(path: str, variable: str | None) -> Raster:
    """Describe the bands with the finest pixels, or those of a size such as ``20m``."""
    top = folders_at(path)[-1] if files.is_folder(path) else os.path.dirname(path)
    sizes = _by_pixel_size(top)
    size = variable or next(iter(sizes))
    if size not in sizes:
        raise InputError(f"{path}: the Sentinel-2 product has no '{size}'. Choose from: {', '.join(sizes)}.")
    names = [band for band in BANDS if band in sizes[size]]
    raster = stack([sizes[size][band] for band in names])
    if others := [each for each in sizes if each != size]:
        raster = raster.noting(f"The bands of {size} are read. variable='{others[0]}' opens others.")
    product = re.sub(r"/GRANULE(/[^/]+(/IMG_DATA(/R\d0m)?)?)?$", "", top)
    metadata = [f"{product}/{name}" for name in files.names_in(product) if name.upper() in METADATA]
    described = os.path.basename(product) + " " + os.path.basename(raster.files[0])
    if metadata:
        described = f"{read_xml(metadata[0]).findtext('.//{*}SPACECRAFT_NAME', '')} {described}"
    unit = re.search(r"(?i)(?:sentinel-|\bs)2([abc])(?![a-z])", described)
    raster = as_bands_of(raster, f"sentinel-2{unit[1].lower() if unit else 'a'}", names)
    if sizes[size][names[0]].stored_type().kind == "f" and not raster.scaled:
        return raster.noting("The bands hold floats, unlike the product's own, and are read as stored.")
    raster = replace(raster, nodata=0)
    if raster.scaled:
        return replace(raster, files=(*raster.files, *metadata))
    if item := _item_without_offset(top):
        return replace(raster, gain=1 / QUANTIFICATION).noting(
            f"{os.path.basename(item)} says that the offset is already applied.", item, *metadata
        )
    return _by_metadata(raster, names, metadata[0]) if metadata else _by_name(raster, described, path)


def _by_pixel_size(top: str) -> dict[str, dict[str, Raster]]:
    """Return the bands of each size of pixel, the finest first."""
    sizes: dict[float, dict[str, Raster]] = defaultdict(dict)
    for path, band in _band_files(top):
        image = geotiff.describe(path, None)
        bands = sizes[abs(image.grid.transform.a) if image.grid.transform else 1]
        if band in bands:
            raise InputError(
                f"{top}: {os.path.basename(bands[band].files[0])} and {os.path.basename(path)} are both "
                f"band {band}. Give each Sentinel-2 tile and date a folder of its own."
            )
        bands[band] = image
    if not sizes:
        raise InputError(
            f"{top}: the Sentinel-2 product has no bands, such as GRANULE/*/IMG_DATA/R10m/*_B02_10m.jp2 "
            "or B02.tif. Download or unpack the whole product."
        )
    return {f"{size:g}m": sizes[size] for size in sorted(sizes)}


def _band_files(folder: str) -> list[tuple[str, str]]:
    """Return each band's file with the band's name. The masks in QI_DATA are named after bands too."""
    found = []
    for name in files.names_in(folder):
        if band := BAND_FILE.fullmatch(name):
            found.append((f"{folder}/{name}", f"B{band[1].upper().lstrip('0')}"))
        elif re.fullmatch(r"GRANULE|IMG_DATA|R\d0m", name) or (
            folder.endswith("/GRANULE") and name[0] != "."
        ):
            found += _band_files(f"{folder}/{name}") if files.is_folder(f"{folder}/{name}") else []
    return found


def _item_without_offset(folder: str) -> str | None:
    """Return the STAC item in which Earth Search says that it took the offset out of the pixels."""
    items = (f"{folder}/{name}" for name in files.names_in(folder) if re.fullmatch(r"[^.].*\.json", name))
    return next(
        (each for each in items if re.search(r'boa_offset_applied"\s*:\s*true', read_text(each))), None
    )


def _by_metadata(raster: Raster, names: list[str], path: str) -> Raster:
    root, (divisor_key, offset_key) = read_xml(path), METADATA[os.path.basename(path).upper()]
    stated = root.findtext(f".//{{*}}{divisor_key}") or root.findtext(f".//{{*}}L2A_{divisor_key}")
    divisor = number(stated, divisor_key, path, positive=True)
    listed = {each.get("band_id"): each.text for each in root.iterfind(f".//{{*}}{offset_key}")}
    baseline = number(root.findtext(".//{*}PROCESSING_BASELINE", "0"), "PROCESSING_BASELINE", path)
    offsets = np.zeros(len(names))
    if listed or baseline >= FIRST_BASELINE_WITH_OFFSET:
        offsets[:] = [number(listed.get(str(BANDS.index(b))), f"{offset_key} of {b}", path) for b in names]
    return replace(raster, gain=1 / divisor, offset=offsets / divisor, files=(*raster.files, path))


def _by_name(raster: Raster, name: str, path: str) -> Raster:
    if baseline := re.search(r"_N(0\d)\d\d_", name):
        offset = OFFSET if int(baseline[1]) >= FIRST_BASELINE_WITH_OFFSET else 0
        return replace(raster, gain=1 / QUANTIFICATION, offset=offset / QUANTIFICATION).noting(
            f"MTD_MSIL2A.xml is missing. By the baseline in the product's name, the offset is {offset}."
        )
    sentence = (
        f"Nothing says whether these Sentinel-2 bands have the offset of {OFFSET}, so the values are as "
        f"stored. Put MTD_MSIL2A.xml beside them, or give scale={QUANTIFICATION} if they have none."
    )
    warn(f"{path}: {sentence}")
    return raster.noting(sentence)
