"""What a format's module finds in a file. `open_cube` makes the cube from it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hsipipe.grid import Grid, Shape, Window


@dataclass(frozen=True, eq=False)
class Raster:
    """An image as its file describes it. Values are ``stored * gain + offset``."""

    # Picklable and safe on several threads. Returns stored values (band, y, x), of any type and strides.
    read: Callable[[Window], np.ndarray]
    bands: int
    grid: Grid
    files: tuple[str, ...]  # every file that the values or their description come from
    wavelengths: np.ndarray | None = None  # nm
    fwhm: np.ndarray | None = None  # nm
    good: np.ndarray | None = None
    band_names: tuple[str, ...] | None = None
    gain: np.ndarray | float = 1.0  # one, or one per band
    offset: np.ndarray | float = 0.0
    nodata: float | None = None  # as stored
    zero_is_fill: bool = True  # False where a pixel that is zero in every band is black
    class_names: tuple[str, ...] | None = None  # of a label raster: entry k belongs to label k + 1
    block: Shape | None = None  # pixels that the file decompresses together
    assumed: tuple[str, ...] = ()  # a sentence for each thing that the file left open
