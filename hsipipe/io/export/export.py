"""`export`: one result into a file, whose suffix names the format."""

import os
from collections.abc import Callable, Mapping
from typing import Annotated

import xarray as xr

from hsipipe.core.arguments import Data, checked
from hsipipe.core.cube import as_spectra, unexplained_spectra
from hsipipe.core.errors import InputError
from hsipipe.core.kinds import describe, main_variable
from hsipipe.io.export.cog import write_cog
from hsipipe.io.export.envi import write_envi
from hsipipe.io.export.image import Image
from hsipipe.io.export.spectra import write_csv, write_sli
from hsipipe.io.export.zones import write_geopackage, write_zone_csv
from hsipipe.io.files import absolute, is_url
from hsipipe.io.readers.envi_names import suffix_of

IMAGE_WRITERS = {".tif": write_cog, ".tiff": write_cog} | dict.fromkeys(
    (".hdr", ".img", ".bsq", ".dat"), write_envi
)
SPECTRA_WRITERS = {".csv": write_csv, ".sli": write_sli}
ZONE_WRITERS = {".csv": write_zone_csv, ".gpkg": write_geopackage}

Result = Annotated[xr.DataArray | xr.Dataset, Data(("cube", "endmembers", "abundance", "labels"))]


@checked
def export(array: Result, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Compute a result piece by piece, and write it as a GeoTIFF, an ENVI file, a table or a GeoPackage.

    Parameters
    ----------
    array
        An image, spectra or a table of zones. Any other Dataset or node of a store stands for its main
        variable, such as ``label``.
    path
        For an image, ``.tif`` (Cloud Optimized GeoTIFF) or ``.hdr``, ``.img``, ``.bsq`` or ``.dat`` (ENVI).
        For spectra, ``.csv`` or ``.sli``. For zones, ``.csv`` or ``.gpkg``.
    overwrite
        Replace the file and its side files, once the new ones are whole.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> hp.export(hp.pca(cube, 3), "components.tif")
    >>> hp.open_cube("components.tif").shape
    (3, 24, 24)
    """
    if is_url(os.fspath(path)):
        raise InputError(f"{path}: exports are written to a local disk. Name a local file, then upload it.")
    path = absolute(path)
    if describe(array).kind == "zones":
        _writer(ZONE_WRITERS, path, "a table of zones")(array, path, overwrite)
        return
    if isinstance(array, xr.Dataset):
        array = main_variable(array, "array")
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"array: expected a DataArray or a Dataset, but got a {type(array).__name__}. "
            "Give one result, or name the dimensions with xr.DataArray(values, dims=('band', 'y', 'x'))."
        )
    if set(array.dims) == {"missing", "band"}:
        array = unexplained_spectra(array)
    if describe(array).kind == "spectra":
        _writer(SPECTRA_WRITERS, path, "spectra")(as_spectra(array, "array"), path, overwrite)
    else:
        image = Image.of(array)
        _writer(IMAGE_WRITERS, path, "an image")(image, path, overwrite)


def _writer(writers: Mapping[str, Callable[..., None]], path: str, what: str) -> Callable[..., None]:
    if suffix_of(path) not in writers:
        raise InputError(
            f"{path}: the suffix names no format for {what}. End the name in one of {', '.join(writers)}."
        )
    return writers[suffix_of(path)]
