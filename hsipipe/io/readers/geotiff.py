"""GeoTIFF and Cloud Optimized GeoTIFF, through GDAL."""

import json
import os
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.core.units import scale_widths, to_nanometres
from hsipipe.io import files
from hsipipe.io.gdal_cache import small_cache
from hsipipe.io.readers import envi_names
from hsipipe.io.readers.blocks import keeping_blocks
from hsipipe.io.readers.class_table import class_table, zero_class
from hsipipe.io.readers.geotiff_header import with_header
from hsipipe.io.readers.handles import Handles, open_unshared
from hsipipe.io.readers.picture import read_prj
from hsipipe.io.readers.raster import Raster, refuse_variable
from hsipipe.io.readers.tiff_layout import require_whole

# The side of the central window that tells an alpha band from a fourth colour.
ALPHA_PROBE = 256

_NUMBER = r"(\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_WITH_UNIT = re.compile(
    rf"{_NUMBER}[\s_]*(nm|[uµμ]m|nanomet(?:er|re)s?|micromet(?:er|re)s?|microns?)\b", re.I
)
_BARE = re.compile(rf"\s*{_NUMBER}\s*()")
_WARNINGS_LOCK = threading.Lock()


def describe(path: str, variable: str | None) -> Raster:
    """Describe a GeoTIFF, or another single image that GDAL reads."""
    refuse_variable(path, variable, "a GeoTIFF")
    require_whole(path)
    handles = Handles(_open, path)
    with _reporting(path):
        raster = handles.use(_describe, handles, path)
        driver, dtype = handles.use(lambda image: (image.driver, np.dtype(image.dtypes[0])))
    return _with_prj(with_header(raster, path, dtype), path) if driver == "GTiff" else raster


def _with_prj(raster: Raster, path: str) -> Raster:
    """Add the CRS of a .prj file, which GDAL does not look for beside a TIFF and its world file."""
    if raster.grid.transform is None or raster.grid.crs is not None:
        return raster
    for found in envi_names.beside(os.path.splitext(path)[0], [".prj"]):
        return replace(raster, grid=replace(raster.grid, crs=read_prj(found)), files=(*raster.files, found))
    return raster


def _describe(image: DatasetReader, handles: Handles, path: str) -> Raster:
    _require_one_real_image(image, path)
    assumed: list[str] = []
    alpha = _alpha_band(image, assumed)
    bands = [band for band in image.indexes if band != alpha]
    kept = np.array(bands) - 1
    flags = image.mask_flag_enums[0]
    masked = MaskFlags.per_dataset in flags and MaskFlags.alpha not in flags
    names = [image.descriptions[index] or "" for index in kept]
    beside = [each for each in (f"{path}.aux.xml", f"{path}.msk") if files.is_file(each)]
    table, tabled = class_table(path) if len(bands) == 1 else ({}, ())
    read, size = _TiffReader(handles, path, bands, alpha, masked), np.dtype(image.dtypes[0]).itemsize
    return Raster(
        read=keeping_blocks(read, image.shape, image.block_shapes[0], len(bands) * size),
        bands=len(bands),
        grid=_grid(image, assumed),
        files=tuple(dict.fromkeys((path, *(beside if files.is_url(path) else image.files), *tabled))),
        band_names=tuple(names) if all(names) else None,
        gain=np.array(image.scales)[kept],
        offset=np.array(image.offsets)[kept],
        nodata=image.nodata,
        class_names=_class_names(image, table) if len(bands) == 1 else None,
        zero_class=zero_class(table),
        block=image.block_shapes[0],
        **_band_facts(image, bands, names, path, assumed),
        assumed=tuple(assumed),
    )


def _open(path: str) -> DatasetReader:
    # The warning filters belong to the whole process.
    with _WARNINGS_LOCK, warnings.catch_warnings():
        warnings.simplefilter("ignore", NotGeoreferencedWarning)
        return rasterio.open(path, opener=open_unshared if files.is_url(path) else None)


@contextmanager
def _reporting(path: str) -> Iterator[None]:
    try:
        yield
    except (RasterioError, ElementTree.ParseError) as error:
        raise InputError(
            f"{path}: the image cannot be read ({error.__cause__ or error}). "
            "It is damaged, or no GeoTIFF: copy or download it again."
        ) from error


@dataclass(frozen=True, eq=False)
class _TiffReader:
    handles: Handles
    path: str
    bands: list[int]
    alpha: int | None
    masked: bool

    def __call__(self, window: Window) -> np.ndarray:
        with _reporting(self.path), small_cache():
            return self.handles.use(self._read, (window[:2], window[2:]))

    def _read(self, image: DatasetReader, ranges: Any) -> np.ndarray:
        values = image.read(self.bands, window=ranges)
        if self.alpha or self.masked:
            shown = (
                image.read(self.alpha, window=ranges) if self.alpha else image.read_masks(1, window=ranges)
            )
            values = values.astype(np.result_type(values.dtype, np.float32), copy=False)
            values[:, shown == 0] = np.nan
        return values


def _require_one_real_image(image: DatasetReader, path: str) -> None:
    if image.subdatasets:
        raise InputError(
            f"{path}: the file holds {len(image.subdatasets)} separate images (pages), not the bands of one. "
            "Write them as the bands of one image."
        )
    if "complex" in image.dtypes[0]:
        raise InputError(f"{path}: its values are complex. Convert them to real numbers.")


def _alpha_band(image: DatasetReader, assumed: list[str]) -> int | None:
    """Return the band that says which pixels are there."""
    if ColorInterp.alpha not in image.colorinterp or image.count == 1:
        return None
    band = image.colorinterp.index(ColorInterp.alpha) + 1
    # GDAL marks the last of four 8-bit bands as alpha unless told otherwise, and it is often near infrared.
    ranges = [(max(side - ALPHA_PROBE, 0) // 2, min((side + ALPHA_PROBE) // 2, side)) for side in image.shape]
    values = image.read(band, window=tuple(ranges))
    if np.isin(values, (0, values.max())).mean() > 0.5:
        return band
    assumed.append(f"Band {band} is marked as alpha, but it varies like an image and is kept as a band.")
    return None


def _grid(image: DatasetReader, assumed: list[str]) -> Grid:
    if not image.transform.is_identity:
        return Grid.from_transform(image.shape, image.transform, image.crs.to_wkt() if image.crs else None)
    if image.gcps[0] or image.rpcs:
        assumed.append("Control points and RPCs are not used, so the image has no georeference.")
    return Grid(image.shape)


def _band_facts(
    image: DatasetReader, bands: list[int], names: list[str], path: str, assumed: list[str]
) -> dict[str, Any]:
    """Return the wavelengths, widths and good bands that the file states."""
    shared = _lower(image.tags())
    tags = [_lower(image.tags(band, ns="IMAGERY") | image.tags(band)) for band in bands]

    def numbers(*keys: str) -> np.ndarray | None:
        for key in keys:
            texts = [each[key] for each in tags if key in each]
            texts = texts or re.findall(r"[^\s,{}\[\]()]+", shared.get(key, ""))
            try:
                if len(texts) == len(bands):
                    return np.array([float(text.split()[0]) for text in texts])
            except (ValueError, IndexError):
                pass
            if texts:
                assumed.append(f"The tag '{key}' does not give a number for every band, and is not used.")
        return None

    stated = shared | tags[0]
    unit = stated.get("wavelength_units") or stated.get("wavelength_unit")
    centres, widths = numbers("wavelength", "wavelengths"), numbers("fwhm")
    if centres is None and (centres := numbers("central_wavelength_um")) is not None:
        unit, widths = "um", numbers("fwhm_um")
    if centres is None:
        centres, unit = _in_descriptions(names, unit)
    flags = numbers("bbl")
    facts = {"good": None if flags is None else flags > 0}
    if centres is not None and np.all(centres > 0):
        facts["wavelengths"] = nanometres = to_nanometres(centres, unit, path)
        facts["fwhm"] = None if widths is None else scale_widths(widths, centres, nanometres)
    elif centres is not None:
        assumed.append("Some of the stated wavelengths are not positive, so none is used.")
    return facts


def _lower(tags: dict[str, str]) -> dict[str, str]:
    return {key.lower().replace(" ", "_"): value for key, value in tags.items()}


def _in_descriptions(names: list[str], unit: str | None) -> tuple[np.ndarray | None, str | None]:
    """Return the centres and their unit from names such as ``band 1 (418.24 Nanometers)`` or ``0.418``."""
    found = [match for name in names if (match := _WITH_UNIT.search(name) or _BARE.fullmatch(name))]
    if len(found) < len(names):
        return None, unit
    centres = np.array([float(match[1]) for match in found])
    if all(match[2] for match in found):
        return np.concatenate([to_nanometres(np.array([float(each[1])]), each[2]) for each in found]), "nm"
    # Bare whole numbers may just as well count the bands, or name years.
    counting = np.all(centres % 1 == 0) and (centres.min() < 300 or np.all(np.diff(centres) == 1))
    return (None if counting else centres), unit


def _class_names(image: DatasetReader, table: dict[int, str]) -> tuple[str, ...] | None:
    """Return the names of labels 1 and up, from tags or from the table beside the file."""
    tags = _lower(image.tags() | image.tags(1))
    if text := tags.get("class_names"):
        try:
            return tuple(map(str, json.loads(text)))
        except (ValueError, TypeError):
            # A list in braces comes from an ENVI header, where it starts at label 0.
            return tuple(name.strip() for name in text.strip("{}").split(","))[text.startswith("{") :]
    names = {int(key[6:]): name for key, name in tags.items() if re.fullmatch(r"class_\d{1,5}", key)}
    names = names or table
    return (
        tuple(names.get(label) or f"class {label}" for label in range(1, max(names, default=0) + 1)) or None
    )
