"""PNG and JPEG: colour pictures as guides, grey and palette ones as guides or labels."""

import os
from dataclasses import replace
from functools import partial

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.io import files
from hsipipe.io.readers.handles import Loaded
from hsipipe.io.readers.picture_pixels import Picture, load_picture
from hsipipe.io.readers.raster import Raster, refuse_variable

# For each EXIF orientation: whether to swap the axes, then the steps along y and x.
TURNS = {
    1: (False, 1, 1),
    2: (False, 1, -1),
    3: (False, -1, -1),
    4: (False, -1, 1),
    5: (True, 1, 1),
    6: (True, 1, -1),
    7: (True, -1, -1),
    8: (True, -1, 1),
}
_LEVELS = np.arange(256) / 255
# The sRGB curve of IEC 61966-2-1, inverted. On 0..255, so that black and white can still be named as no data.
LINEAR = np.asarray(
    255 * np.where(_LEVELS <= 0.04045, _LEVELS / 12.92, ((_LEVELS + 0.055) / 1.055) ** 2.4), "f4"
)


def describe(path: str, variable: str | None) -> Raster:
    """Describe a PNG or JPEG file."""
    refuse_variable(path, variable, "a picture")
    loaded = Loaded(load_picture, path)
    picture: Picture = loaded.get()
    colour = len(picture.values) == 3
    assumed = [_meaning(picture)]
    if picture.hidden is not None:
        assumed.append("Wholly transparent pixels are taken as no data.")
    grid, beside = georeference(path, assumed)
    orientation = 1 if grid else picture.orientation
    if picture.orientation != 1:
        use = "not applied: the georeference describes the stored pixels" if grid else "applied"
        assumed.append(f"The EXIF orientation ({picture.orientation}) is {use}.")
    height, width = _upright(picture.values, orientation).shape[1:]
    return Raster(
        read=partial(_read, loaded, orientation, colour and picture.bits == 8),
        bands=len(picture.values),
        grid=grid or Grid((height, width)),
        files=(path, *beside),
        band_names=("red", "green", "blue") if colour else None,
        gain=1 / (2**picture.bits - 1) if colour else 1.0,
        assumed=tuple(assumed),
    )


def _meaning(picture: Picture) -> str:
    if picture.palette:
        return "The palette's indices are read, as labels. To use its colours as a guide, save it as RGB."
    if len(picture.values) == 1:
        return "Grey values are read as stored, so that they can be labels. No gamma is undone."
    if picture.bits == 16:
        return "16-bit colour is taken to be linear, and divided by 65535 to lie in 0..1."
    return "8-bit colour is taken to be sRGB, and its gamma is undone to give linear values in 0..1."


def _upright(values: np.ndarray, orientation: int) -> np.ndarray:
    swap, down, across = TURNS[orientation]
    return (values.swapaxes(-1, -2) if swap else values)[..., ::down, ::across]


def _read(loaded: Loaded, orientation: int, srgb: bool, window: Window) -> np.ndarray:
    picture = loaded.get()
    stored = _upright(picture.values, orientation)[window.index]
    values = LINEAR[stored] if srgb else stored.astype(np.float32)
    if picture.hidden is not None:
        values[:, _upright(picture.hidden, orientation)[window.index]] = np.nan
    return values


def georeference(path: str, assumed: list[str]) -> tuple[Grid | None, list[str]]:
    """Return the grid that a world file or GDAL's side file gives, and the files that it comes from."""
    stem, suffix = os.path.splitext(path)
    world = files.first_beside(stem, f"{suffix[:2]}{suffix[-1:]}w", f"{suffix}w", ".wld")
    beside = world + files.first_beside(path, ".aux.xml")
    if not beside:
        return None, []
    from hsipipe.io.readers import geotiff

    grid = geotiff.describe(path, None).grid
    if grid.transform is None:
        if world:
            raise InputError(f"{world[0]}: a world file holds six numbers, one a line. Correct or remove it.")
        return None, []
    if grid.crs is None and (projection := files.first_beside(stem, ".prj")):
        return replace(grid, crs=read_prj(projection[0])), beside + projection
    if grid.crs is None:
        assumed.append("No .prj file lies beside the picture, so its map coordinates have no CRS.")
    return grid, beside


def read_prj(path: str) -> str:
    from pyproj import CRS

    with files.open_file(path) as file:
        text = file.read(2**20).decode("utf-8-sig", "replace")
    try:
        return CRS.from_wkt(text).to_wkt()
    except RuntimeError as error:
        raise InputError(f"{path}: this is no CRS in WKT. Correct or remove the file.") from error
