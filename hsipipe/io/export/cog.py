"""Cloud Optimized GeoTIFF. GDAL makes one only as a copy, so the pieces go to a plain tiled file first."""

import json
import math
import warnings
from typing import Any

from hsipipe.io.export.image import Image
from hsipipe.io.export.staging import gdal_side_files, staged

# A tile holds every band, so it shrinks through these sides until it is under TILE_BYTES.
TILE_SIDES = (512, 256, 128)
TILE_BYTES = 8 * 2**20
# GDAL's own bound is 5% of the machine's memory.
CACHE_BYTES = 128 * 2**20
# On disk at once: the plain file, its overviews (a third), and a copy of both that may not compress.
DISK_FACTOR = 8 / 3


def write_cog(image: Image, path: str, overwrite: bool) -> None:
    import rasterio.shutil
    from rasterio.errors import NotGeoreferencedWarning

    side = next((each for each in TILE_SIDES if each**2 * image.pixel_bytes <= TILE_BYTES), TILE_SIDES[-1])
    padded = math.prod(math.ceil(length / side) * side for length in image.grid.shape)
    size = int(DISK_FACTOR * padded * image.pixel_bytes)
    with (
        staged([path], gdal_side_files(path), size, overwrite) as (draft,),
        rasterio.Env(GDAL_CACHEMAX=CACHE_BYTES),
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
    ):
        try:
            _write_tiled(image, f"{draft}.tiles", side)
            rasterio.shutil.copy(
                f"{draft}.tiles",
                draft,
                driver="COG",
                blocksize=side,
                compress="deflate",
                # Measured floats compress little more at higher levels, which are much slower.
                level=1,
                predictor="no" if image.classes else "yes",
                bigtiff="if_safer",
                overviews="force_use_existing",
            )
        except Exception as error:
            # rasterio passes GDAL's own errors on, in classes that have no public base.
            if type(error).__module__.partition(".")[0] != "rasterio":
                raise
            raise OSError(f"{path}: the file could not be written ({error.__cause__ or error}).") from error


def _write_tiled(image: Image, path: str, side: int) -> None:
    import rasterio
    from rasterio.enums import Resampling

    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        height=image.grid.shape[0],
        width=image.grid.shape[1],
        count=image.count,
        dtype=image.dtype,
        nodata=image.nodata,
        crs=image.grid.crs,
        transform=image.grid.transform,
        tiled=True,
        blockxsize=side,
        blockysize=side,
        interleave="band",
        # Or GDAL takes four bands of bytes for colours and alpha.
        photometric="palette" if image.classes else "minisblack",
    ) as file:
        _describe(file, image)
        for window, values in image.pieces(side):
            file.write(values, window=(window[:2], window[2:]))
        # Made here, band by band, overviews take less time and memory than in the copy.
        levels = range(1, math.ceil(math.log2(max(image.grid.shape) / side)) + 1)
        measured = image.values.dtype.kind == "f" and not image.classes
        file.build_overviews([2**k for k in levels], Resampling.average if measured else Resampling.nearest)


def _describe(file: Any, image: Image) -> None:
    for band, name in enumerate(image.names or (), 1):
        file.set_band_description(band, name)
    for key, values in image.bands.items():
        units = {"wavelength_units": "Nanometers"} if key == "wavelength" else {}
        for band, value in enumerate(values, 1):
            file.update_tags(band, **{key: value}, **units)
    if image.classes:
        file.update_tags(class_names=json.dumps(image.classes, ensure_ascii=False))
        file.write_colormap(1, dict(enumerate(image.colours)))
