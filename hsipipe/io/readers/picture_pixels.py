"""The stored pixels of a PNG or JPEG file. Neither can be read by window, so they are decoded whole."""

import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from PIL import ExifTags
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile

from hsipipe.core.errors import InputError, refusing
from hsipipe.core.grid import Shape
from hsipipe.io import files
from hsipipe.io.limits import require_loadable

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
