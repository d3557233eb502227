"""EnMAP and DESIS: a GeoTIFF, or an ENVI image, whose bands are described in XML beside it."""

import os
import re
from dataclasses import dataclass, replace

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.io import files
from hsipipe.io.readers import envi, geotiff
from hsipipe.io.readers.envi_names import beside
from hsipipe.io.readers.metadata import delivered, read_xml
from hsipipe.io.readers.raster import Raster, refuse_variable

METADATA = "-metadata.xml"
TIFFS = tuple(f"-spectral_image{end}" for end in (".tif", ".tiff", ".geotiff", "_cog.tif", "_cog.tiff"))
OTHER_IMAGES = tuple(f"-spectral_image.{end}" for end in ("bsq", "bil", "bip", "jp2"))
NODATA = -32768


@dataclass(frozen=True)
class Spelling:
    """What one mission's metadata calls things."""

    mission: str
    band: str
    fields: tuple[str, str, str, str]  # centre, FWHM, gain and offset


ENMAP = Spelling("EnMAP", "bandID", ("wavelengthCenterOfBand", "FWHMOfBand", "GainOfBand", "OffsetOfBand"))
DESIS = Spelling(
    "DESIS", "band", ("wavelengthCenterOfBand", "wavelengthWidthOfBand", "gainOfBand", "offsetOfBand")
)


def describe(path: str, variable: str | None) -> Raster:
    """Describe a product from the path of its folder, its image or its metadata."""
    image, metadata = _pair(path)
    spelling = DESIS if os.path.basename(image).upper().startswith(DESIS.mission) else ENMAP
    refuse_variable(path, variable, f"a product of {spelling.mission}")
    tiff = image.lower().endswith((*TIFFS, ".jp2"))
    if metadata is None:
        missing = f"{_stem(image)}{METADATA.upper()}"
        if tiff:
            raise InputError(
                f"{path}: its wavelengths and gains are in {missing}, which is missing. "
                "Put it beside the image, or rename the image to open it as a plain GeoTIFF."
            )
        return envi.describe(image, None).noting(f"{missing} is missing, so only the ENVI header is used.")
    centres, widths, gain, offset = _bands(metadata, spelling)
    raster = (geotiff if tiff else envi).describe(image, None)
    if raster.bands != len(centres):
        raise InputError(
            f"{image}: it has {raster.bands} bands, but {metadata} describes {len(centres)}. "
            "Use the two files of one product, as they were delivered."
        )
    return replace(
        raster,
        files=(*raster.files, metadata),
        wavelengths=centres,
        fwhm=widths,
        gain=gain,  # in place of the image's own, which says the same if it is there
        offset=offset,
        nodata=NODATA if raster.nodata is None else raster.nodata,
    )


def _stem(path: str) -> str:
    return re.sub(r"-[^-]*$", "", path)


def _pair(path: str) -> tuple[str, str | None]:
    """Return the paths of the image and of the metadata."""
    if files.is_folder(path):
        folder, found = delivered(path, r"([^.].*)-metadata\.xml")
        path = f"{folder}/{found[0].string}"
    stem = _stem(path)
    if not path.lower().endswith(".xml"):
        return path, next(iter(beside(stem, [METADATA])), None)
    if images := beside(stem, TIFFS) or beside(stem, OTHER_IMAGES):
        return images[0], path
    raise InputError(
        f"{path}: its image {stem}-SPECTRAL_IMAGE.TIF is missing, and there is no .BSQ, .BIL or .BIP. "
        "Put it beside the metadata."
    )


def _bands(path: str, spelling: Spelling) -> np.ndarray:
    """Return a row for each of the fields, in the order of the bands' numbers."""
    bands = read_xml(path).findall(f".//{{*}}bandCharacterisation/{{*}}{spelling.band}")
    try:
        numbers = [
            int(band.get("number") or band.findtext("{*}bandNumber") or place)
            for place, band in enumerate(bands, start=1)
        ]
        table = np.array(
            [[float(band.findtext(f"{{*}}{key}", "")) for key in spelling.fields] for band in bands]
        )
    except ValueError:
        numbers, table = [], np.empty(0)
    whole = 0 < len(set(numbers)) == len(numbers)
    if not whole or not np.isfinite(table).all() or (table[:, :3] <= 0).any():
        raise InputError(
            f"{path}: bandCharacterisation should list each band once, with {', '.join(spelling.fields)}, "
            f"all but the last above 0. Check that it is the metadata of a product of {spelling.mission}, "
            "under the name that it was delivered with."
        )
    return table[np.argsort(numbers)].T
