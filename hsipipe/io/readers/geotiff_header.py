"""The header that ENVI writes beside a GeoTIFF, for the facts that it does not put into tags."""

import os
from dataclasses import replace

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.io.files import open_file
from hsipipe.io.readers import envi_bands
from hsipipe.io.readers.envi_header import Header, read_header
from hsipipe.io.readers.envi_map import projection_files, read_grid
from hsipipe.io.readers.envi_names import DATA_SUFFIXES, beside
from hsipipe.io.readers.raster import Raster


def with_header(raster: Raster, path: str, dtype: np.dtype) -> Raster:
    """Return a GeoTIFF's raster with what its header adds. Wavelengths in the tags come first."""
    header = _own_header(raster, path)
    if header is None:
        return raster
    assumed, count, grid = list(raster.assumed), raster.bands, raster.grid
    read = [header.path]
    if not grid.georeferenced and "map info" in header:
        grid = read_grid(header, grid.shape, assumed)
        read += projection_files(header)
    if raster.wavelengths is None:
        centres, widths = envi_bands.read_wavelengths(header, count, assumed)
        raster = replace(raster, wavelengths=centres, fwhm=widths)
    if (good := envi_bands.read_good(header, count)) is not None:
        raster = replace(raster, good=good if raster.good is None else good & raster.good)
    if count == 1 and raster.class_names is None:
        raster = replace(raster, class_names=envi_bands.read_class_names(header))
    return replace(
        _scaled(raster, header, assumed),
        grid=grid,
        files=tuple(dict.fromkeys((*raster.files, *read))),
        band_names=raster.band_names or envi_bands.read_band_names(header, count, assumed),
        nodata=envi_bands.read_nodata(header, dtype) if raster.nodata is None else raster.nodata,
        assumed=tuple(assumed),
    )


def _own_header(raster: Raster, path: str) -> Header | None:
    """Return the TIFF's header. One of the same name may belong to a raw copy, with another scale."""
    stem, size = os.path.splitext(path)[0], (raster.bands, *raster.grid.shape)
    for found in (*beside(path, [".hdr"]), *beside(stem, [".hdr"])):
        named = found[: -len(".hdr")] == path
        try:
            header = read_header(found)
        except InputError:
            with open_file(found) as file:
                if b"ENVI" in file.read(8) and (named or not _has_raw_copy(stem)):
                    raise
            continue  # another program's file, or another image's
        stated = named or "tiff" in header.word("file type")
        if header.esri or (not stated and _has_raw_copy(stem)):
            continue
        if (theirs := tuple(header.integer(key, 1) for key in ("bands", "lines", "samples"))) == size:
            return header
        if stated:
            raise header.error(
                f"it describes {theirs} bands, lines and samples, but {os.path.basename(path)} has {size}",
                "Correct the header, or move it away.",
            )
    return None


def _has_raw_copy(stem: str) -> bool:
    plain = ("", *DATA_SUFFIXES)
    return bool(beside(stem, [*plain, *(f"{each}.gz" for each in plain)]))


def _scaled(raster: Raster, header: Header, assumed: list[str]) -> Raster:
    gain, offset = envi_bands.read_scale(header, raster.bands, assumed)
    if (gain == 1).all() and not offset.any():
        return raster
    if not raster.scaled:
        return replace(raster, gain=gain, offset=offset)
    if not np.allclose(gain, raster.gain, atol=0) or (
        offset.any() and not np.allclose(offset, raster.offset)
    ):
        raise header.error(
            "it states another scale than the GeoTIFF beside it does", "Remove the wrong one of the two."
        )
    return raster
