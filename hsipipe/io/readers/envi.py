"""ENVI images, and their relatives with an ESRI-style header."""

import os

from hsipipe.core.errors import InputError, warn
from hsipipe.io.files import is_file, is_url
from hsipipe.io.readers import envi_bands
from hsipipe.io.readers.envi_header import Header, read_header
from hsipipe.io.readers.envi_layout import read_layout
from hsipipe.io.readers.envi_map import projection_files, read_grid
from hsipipe.io.readers.envi_names import find_data, find_header, find_tiff
from hsipipe.io.readers.raster import Raster, refuse_variable
from hsipipe.io.readers.raw import RawReader, open_raw, sparing_requests

__all__ = ["describe", "find_header", "header_of", "is_library", "open_data"]


# Words of 'file type' that mean that the header describes a file that is not raw values.
NOT_RAW = ("tiff", "hdf", "jpeg", "nitf", "netcdf", "png", "bmp", "meta", "virtual")


def describe(path: str, variable: str | None) -> Raster:
    """Describe an image, given its header or its data file."""
    refuse_variable(path, variable, "an ENVI file")
    header = header_of(path)
    if is_library(header):
        raise InputError(f"{path}: this is a spectral library, not an image. Open it with open_library.")
    if "tiff" in header.word("file type") and (image := find_tiff(header.path)):
        from hsipipe.io.readers import geotiff

        return geotiff.describe(image, None)
    assumed: list[str] = []
    reader = open_data(header, path, assumed)
    bands, rows, columns = reader.layout.shape
    wavelengths, fwhm = envi_bands.read_wavelengths(header, bands, assumed)
    gain, offset = envi_bands.read_scale(header, bands, assumed)
    return Raster(
        read=sparing_requests(reader),
        by_line=not is_url(reader.path),
        bands=bands,
        grid=read_grid(header, (rows, columns), assumed),
        files=(reader.path, header.path, *projection_files(header)),
        wavelengths=wavelengths,
        fwhm=fwhm,
        good=envi_bands.read_good(header, bands),
        band_names=envi_bands.read_band_names(header, bands, assumed),
        gain=gain,
        offset=offset,
        nodata=envi_bands.read_nodata(header, reader.layout.dtype),
        class_names=envi_bands.read_class_names(header) if bands == 1 else None,
        assumed=tuple(assumed),
    )


def header_of(path: str) -> Header:
    """Return the parsed header, given it or its data file."""
    if not is_file(path):
        raise InputError(f"{path}: there is no such file. Check the path.")
    found = find_header(path)
    if found is None:
        name = os.path.splitext(os.path.basename(path))[0]
        raise InputError(f"{path}: the file has no header. Put {name}.hdr in the same folder.")
    return read_header(found)


def is_library(header: Header) -> bool:
    kind = header.word("file type")
    return "spectral library" in kind or (not kind and "spectra names" in header)


def open_data(header: Header, path: str, assumed: list[str]) -> RawReader:
    """Return the reader of a header's data, once its size is checked. `path` is the file the user named."""
    kind = header.word("file type")
    if any(word in kind for word in NOT_RAW):
        raise header.error(
            f"'file type = {kind}' describes a file that is not raw ENVI data",
            "Name the image file itself, or save it as ENVI Standard.",
        )
    data = None if path == header.path else path
    layout = read_layout(header, data, assumed)
    data = data or find_data(header.path, layout.size)
    reader, size = open_raw(data, layout, gzipped=header.integer("file compression", 0) != 0)
    bands, rows, columns = layout.shape
    sizes = (
        f"{data}: the file holds {size:,} bytes{' once unpacked' if reader.gzip_version else ''}, but "
        f"{os.path.basename(header.path)} implies {layout.size:,} ({rows} lines x {columns} samples x "
        f"{bands} bands of {layout.dtype.name}, from byte {layout.offset})."
    )
    if size < layout.size:
        raise InputError(f"{sizes} Copy or download the file again, or correct the header.")
    if size > layout.size + sum(layout.padding):
        warn(f"{sizes} The rest is not read. If the image looks scrambled, correct the header.")
    return reader
