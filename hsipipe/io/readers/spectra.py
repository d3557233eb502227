"""What a library's reader finds in a file. `open_library` makes the array from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

# The coordinates that describe each spectrum, and that files hold under the same headings.
FIELDS = "class", "color", "tall"


@dataclass(frozen=True, eq=False)
class SpectraFile:
    """Spectra as their file describes them."""

    values: np.ndarray  # (spectrum, band), scaled, with NaN for no data
    files: tuple[str, ...]
    names: Sequence[str] | None = None
    wavelengths: np.ndarray | None = None  # nm
    fwhm: np.ndarray | None = None  # nm
    good: np.ndarray | None = None
    # What else is said of each spectrum, by heading. Any of these can be the classes.
    fields: Mapping[str, Sequence[str]] = field(default_factory=dict)
    assumed: tuple[str, ...] = ()  # a sentence for each thing that the file left open


def without_marks(stored: np.ndarray) -> np.ndarray:
    """Return values with NaN for the marks of no data that libraries use without declaring them."""
    # USGS marks a deleted channel with -1.23e34, in whichever precision.
    return np.where((np.abs(stored) < 1e30) & (stored != -9999), stored, np.nan)
