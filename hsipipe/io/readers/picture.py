"""PNG and JPEG: colour pictures as guides, grey and palette ones as guides or labels.

Neither can be read by window, so they are decoded whole.
"""

import os
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import numpy as np
from PIL import ExifTags
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from hsipipe.core.errors import InputError, refusing
from hsipipe.core.grid import Grid, Shape, Window
from hsipipe.io import files
from hsipipe.io.limits import require_loadable
from hsipipe.io.readers.handles import Loaded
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
TOO_LARGE = "Convert it to tiled GeoTIFF, which is read by window."
# In a PNG file's first chunk.
DEPTH_AT, COLOUR_TYPE_AT = 24, 25
PNG_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}


@dataclass(frozen=True)
class PictureHeader:
    """What a picture's header says."""

    shape: Shape
    channels: int  # with alpha
    bits: int

    @property
    def nbytes(self) -> int:
        return self.shape[0] * self.shape[1] * self.channels * -(-self.bits // 8)


@dataclass(frozen=True, eq=False)
class Picture:
    """A picture as it is stored."""

    values: np.ndarray  # (1 or 3, y, x)
    hidden: np.ndarray | None  # (y, x): the wholly transparent pixels, if there are any
    bits: int
    palette: bool
    orientation: int  # EXIF's, from 1 to 8


def layout_of(path: str) -> PictureHeader:
    with _opened(path) as (_, _, layout):
        return layout


def load_picture(path: str) -> Picture:
    with _opened(path) as (file, image, layout):
        require_loadable(layout.nbytes, path, TOO_LARGE)
        if image.mode == "CMYK":
            raise InputError(f"{path}: its colours are printer's inks (CMYK). Save it as RGB.")
        # Pillow decodes first in any case: it is the one to notice a file that is cut short.
        values = np.atleast_3d(np.asarray(image)).transpose(2, 0, 1)
        if layout.bits == 16 and layout.channels > 1:
            values = _deep_channels(file)
        elif image.mode == "1":
            values = (values != 0).astype(np.uint8)
        elif image.mode == "L" and layout.bits < 8:
            values = values // (255 // (2**layout.bits - 1))  # Pillow stretches these to 0..255
        hidden = _hidden(values, image)
        orientation = image.getexif().get(ExifTags.Base.Orientation)
        return Picture(
            values=values[: 3 if len(values) > 2 else 1],
            hidden=hidden if hidden.any() else None,
            bits=layout.bits,
            palette=image.mode == "P",
            orientation=int(orientation) if orientation in range(1, 9) else 1,
        )


@contextmanager
def _opened(path: str) -> Iterator[tuple[IO[bytes], Any, PictureHeader]]:
    errors = OSError, SyntaxError, ValueError, LookupError, EOFError, struct.error
    cause = f"{path}: this is not a whole PNG or JPEG file"
    with files.open_file(path) as file, refusing(errors, cause, "Copy or download it again."):
        start = file.read(COLOUR_TYPE_AT + 1)
        file.seek(0)
        # Not Image.open, whose own limit on size is a setting of the whole process.
        image: Any
        if start.startswith(b"\x89PNG"):
            image = PngImageFile(file)
            channels, bits = PNG_CHANNELS[start[COLOUR_TYPE_AT]], start[DEPTH_AT]
        else:
            image = JpegImageFile(file)
            channels, bits = len(image.getbands()), 8
        yield file, image, PictureHeader((image.height, image.width), channels, bits)


def _deep_channels(file: IO[bytes]) -> np.ndarray:
    """Return the channels of a 16-bit PNG, of which Pillow keeps only the upper 8 bits."""
    from rasterio.errors import NotGeoreferencedWarning
    from rasterio.io import MemoryFile

    file.seek(0)
    with (
        warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        MemoryFile(file.read()) as memory,
        memory.open() as image,
    ):
        return np.asarray(image.read())


def _hidden(values: np.ndarray, image: Any) -> np.ndarray:
    """Return where alpha is 0, or the pixel has the colour that the file declares transparent."""
    key = image.info.get("transparency")
    if len(values) in (2, 4):
        return np.asarray(values[-1] == 0)
    if key is None:
        return np.zeros((), bool)
    if isinstance(key, bytes):  # an alpha for each entry of the palette
        return np.isin(values[0], np.flatnonzero(np.frombuffer(key, np.uint8) == 0))
    key = min(key, 1) if image.mode == "1" else key
    return np.asarray((values == np.reshape(key, (-1, 1, 1))).all(axis=0))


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
