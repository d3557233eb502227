"""What a format's module finds in a file. `open_cube` makes the cube from it."""

from dataclasses import dataclass, replace

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Read, Shape, Window
from hsipipe.spectral.resampling import Bands


@dataclass(frozen=True, eq=False)
class Raster:
    """An image as its file describes it. Values are ``stored * gain + offset``."""

    # Picklable and safe on several threads. Returns stored values (band, y, x), of any type and strides.
    read: Read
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
    flags: bool = False  # True where bands are flags, so that one of nothing but zeros is not dead
    class_names: tuple[str, ...] | None = None  # of a label raster: entry k belongs to label k + 1
    zero_class: str | None = None  # of a label raster: the name of 0, or "" where that is said to be no class
    block: Shape | None = None  # pixels that the file decompresses together
    by_line: bool = False  # whether a few lines cost no more for each pixel than many
    assumed: tuple[str, ...] = ()  # a sentence for each thing that the file left open
    kept: np.ndarray | None = None  # once bands are dropped: a mask over the file's own

    @property
    def numbers(self) -> np.ndarray:
        """Each band's number in the file, from 1."""
        return (np.arange(self.bands) if self.kept is None else np.flatnonzero(self.kept)) + 1

    @property
    def scaled(self) -> bool:
        return bool(np.any(self.gain != 1) or np.any(self.offset != 0))

    def stored_type(self) -> np.dtype:
        return self.read(Window(0, 1, 0, 1)).dtype

    def noting(self, sentence: str, *files: str) -> "Raster":
        """Return this raster with one more assumption, and the files that it comes from."""
        every = tuple(dict.fromkeys((*self.files, *files)))
        return replace(self, assumed=(*self.assumed, sentence), files=every)

    def with_bands(self, bands: Bands) -> "Raster":
        raster = replace(self, wavelengths=bands.centres, fwhm=bands.fwhm)
        return raster if bands.listed is None else raster.keeping_good(bands.listed, "have no calibration")

    def keeping_good(self, good: np.ndarray, lack: str) -> "Raster":
        """Return this raster with all other bands marked bad, for what they `lack`."""
        if good.all():
            return self
        raster = replace(self, good=good if self.good is None else good & np.asarray(self.good, bool))
        return raster.noting(f"These bands {lack} and are taken to be bad: {spans(self.numbers[~good])}.")


def refuse_variable(path: str, variable: str | None, what: str) -> None:
    """Refuse the option `variable` for a format that holds one image."""
    if variable is not None:
        raise InputError(f"{path}: {what} has no variables. Leave out variable={variable!r}.")


def spans(numbers: np.ndarray) -> str:
    """Return rising numbers as text, such as '1-3, 7'."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
