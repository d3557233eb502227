"""The table of formats. Each has a module here with ``describe(path, variable) -> Raster``."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

from hsipipe.core.errors import InputError, suggest, warn
from hsipipe.core.tables import Table
from hsipipe.io.files import (
    absolute,
    folders_at,
    is_file,
    is_folder,
    is_url,
    names_in,
    open_file,
    require_bucket,
)
from hsipipe.io.readers.band_files import folders_of_images
from hsipipe.io.readers.raster import Raster

SAMPLE_PREFIX = "sample:"


@dataclass(frozen=True)
class Format:
    """A format, and how its files are told from others.

    Parameters
    ----------
    name
        What messages and a cube's attribute `format` call it.
    module
        The module with ``describe(path, variable) -> Raster``. It is imported when such a file is opened.
    suffixes
        How its files' names end, in lower case.
    magic
        What its files start with, in up to 8 bytes.
    markers
        For a format of folders: each holds one of these files.
    recognises
        For a product inside another format, such as HDF5 or GeoTIFF: says whether a file with one of the
        suffixes is this product. It is asked before anything else.
    named
        For a product of several files: a regular expression for the name of any file that opens it.
    members
        For such a product: a regular expression for ``folder/file``, by which its folder is told.
    holds
        For a product in HDF5: its files have one of these groups or arrays.
    """

    name: str
    module: str
    suffixes: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()
    markers: tuple[str, ...] = ()
    recognises: Callable[[str], bool] | None = None
    named: str = ""
    members: str = ""
    holds: tuple[str, ...] = ()

    def describe(self, path: str, variable: str | None) -> Raster:
        return _saying_if_unplaced(import_module(self.module, __name__).describe(path, variable))


def _saying_if_unplaced(raster: Raster) -> Raster:
    """Note a missing georeference, unless the reader has said why there is none."""
    said = " ".join(raster.assumed)
    if raster.grid.georeferenced or "no georeference" in said or "no CRS" in said:
        return raster
    if raster.grid.transform is None:
        return raster.noting("No georeference was found, so the image is not placed on the ground.")
    return raster.noting("The coordinates have no CRS, so the image has no georeference.")


SAMPLE = Format("sample", ".samples")
ENVI = Format("ENVI", ".envi", (".hdr",))
BAND_FOLDER = Format("band folder", ".band_folder")
HDF5_MAGIC = b"\x89HDF\r\n"
_DLR_FILE = r".*-(metadata\.xml|spectral_image(_cog)?\.(tiff?|geotiff|bsq|bil|bip|jp2|hdr))"
_DLR_SUFFIXES = ("-metadata.xml", "-spectral_image.tif")
LANDSAT_BAND = r"(L[CEOT]0[45789]_L[12]\w\w_\d{6}_\d{8}_\d{8}_02_\w\w)_(SR_)?(B\d+)\.tiff?"
HYPERION_BAND = r"(EO1H\w+?)_B(\d{3})(?:_\w+)?\.tiff?"
# Bands named B02.tif alone could be any camera's.
_SENTINEL_2 = (
    r".*/(MTD_MSIL(1C|2A)\.xml|B8A\.(jp2|tiff?)|(T\d\d[A-Z]{3}_\d{8}T|S2[A-D]_).*_B[01]\d(_\d0m)?\.(jp2|tiff?))"
    r"|S2[A-D]_.*/(GRANULE|B[01]\d\.(jp2|tiff?))"
)
_OWN = (
    ENVI,
    Format("GeoTIFF", ".geotiff", (".tif", ".tiff"), (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    Format("Matlab", ".matlab", (".mat",), (b"MATLAB ",)),
    Format("PNG", ".picture", (".png",), (b"\x89PNG\r\n",)),
    Format("JPEG", ".picture", (".jpg", ".jpeg"), (b"\xff\xd8\xff\xe0", b"\xff\xd8\xff\xe1")),
    Format("netCDF", ".netcdf", (".nc", ".nc4"), (b"CDF\x01", b"CDF\x02", b"CDF\x05")),
    Format("EMIT", ".emit", (".nc",)),
    Format("AVIRIS", ".aviris_netcdf", (".nc",), holds=("geolocation_lookup_table/line",)),
    Format("PACE OCI", ".pace", (".nc",), holds=("geophysical_data/rhos", "geophysical_data/Rrs")),
    Format("DESIS", ".dlr", _DLR_SUFFIXES, named=f"DESIS{_DLR_FILE}", members=r".*/DESIS.*-metadata\.xml"),
    Format("EnMAP", ".dlr", _DLR_SUFFIXES, named=_DLR_FILE, members=r".*/ENMAP.*-metadata\.xml"),
    Format("Hyperion", ".hyperion", ("_mtl_l1t.txt",), named=r"EO1H\w+_MTL.*", members=f".*/{HYPERION_BAND}"),
    Format("Landsat", ".landsat", ("_mtl.txt", "_mtl.xml", "_mtl.json"), members=f".*/{LANDSAT_BAND}"),
    Format("Sentinel-2", ".sentinel2", ("mtd_msil2a.xml", "mtd_msil1c.xml", ".safe"), members=_SENTINEL_2),
    Format("JPEG 2000", ".geotiff", (".jp2",), (b"\0\0\0\x0cjP  ",)),
    Format("NEON", ".neon", (".h5",)),
    Format("PRISMA", ".prisma", (".he5",)),
    Format("Tanager", ".tanager", (".h5",), holds=("HDFEOS/GRIDS/HYP", "HDFEOS/SWATHS/HYP")),
    Format("Zarr", ".zarr", (".zarr",), markers=("zarr.json", ".zgroup", ".zarray", ".zattrs")),
)
READERS = Table("hsipipe.readers", {each.name: each for each in _OWN}, Format)
MAGIC_LENGTH = 8


def formats() -> list[Format]:
    """Return the formats that can be read, hsipipe's own first."""
    return list(READERS.usable().values())


def identify(path: str | os.PathLike[str]) -> tuple[str, Format]:
    """Return a path as workers can use it, and the format of what is there."""
    path = os.fspath(path)
    if path.startswith(SAMPLE_PREFIX):
        return path, SAMPLE
    if not path.strip():
        raise InputError("path: it is empty. Name a file, or try 'sample:indian_pines'.")
    path = absolute(path)
    # A web server may answer for a folder as if it were a file.
    found = _of_folder(path) if is_url(path) or is_folder(path) else None
    if found is None and is_file(path):
        found = _of_file(path)
    elif found is None and not is_folder(path):
        require_bucket(path)
        raise InputError(f"{path}: there is no such file. {_nearest(path)}")
    elif found is None:
        found = _of_members(path) or (BAND_FOLDER if folders_of_images(path) else None)
    if found is None:
        known = ", ".join(f"{each.name} ({', '.join(each.suffixes)})" for each in formats())
        raise InputError(
            f"{path}: this is in no format that can be read. The formats are {known}, "
            "and folders with a PNG or TIFF file for each band. "
            "Raw ENVI data needs its .hdr file beside it."
        )
    return path, found


def _of_folder(path: str) -> Format | None:
    return next((each for each in formats() if any(is_file(f"{path}/{name}") for name in each.markers)), None)


def _of_members(path: str) -> Format | None:
    names = [f"{os.path.basename(folder)}/{name}" for folder in folders_at(path) for name in names_in(folder)]
    return next((each for each in formats() if any(_matches(each.members, name) for name in names)), None)


def _matches(pattern: str, name: str) -> bool:
    return re.fullmatch(pattern, name, re.IGNORECASE) is not None


def _of_file(path: str) -> Format | None:
    by_name = [each for each in formats() if path.lower().endswith(each.suffixes)]
    if product := next((each for each in by_name if _recognises(each, path)), None):
        return product
    general = [each for each in formats() if each.recognises is None]
    with open_file(path) as file:
        start = file.read(MAGIC_LENGTH)
    if start.startswith(HDF5_MAGIC):
        return _of_hdf5(path)
    # A product's image may be a GeoTIFF, which alone lacks the bands' facts.
    if product := next((each for each in formats() if _matches(each.named, os.path.basename(path))), None):
        return product
    by_content = [each for each in general if start.startswith(each.magic)]
    if matches := by_content or [each for each in by_name if each in general]:
        return matches[0]
    from hsipipe.io.readers.envi import find_header

    return ENVI if find_header(path) else None


def _of_hdf5(path: str) -> Format:
    from hsipipe.io.readers import hdf5

    with hdf5.opened(path) as content:
        product = next((each for each in formats() if any(name in content for name in each.holds)), None)
        return product or next(each for each in formats() if each.module == f".{hdf5.flavour(content)}")


def _recognises(kind: Format, path: str) -> bool:
    try:
        return bool(kind.recognises and kind.recognises(path))
    except Exception as error:  # another package's code, which must not keep the file from other readers
        warn(f"{path}: the {kind.name} reader failed on it, and is passed over: {error!r}.")
        return False


def _nearest(path: str) -> str:
    folder, name = os.path.split(path)
    try:
        names = names_in(folder)
    except OSError:
        names = []
    return suggest(name, names) if names else f"Check the path: nothing was found in {folder}."
