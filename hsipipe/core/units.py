"""Wavelengths in nanometres, from whatever unit they are given in."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsipipe.core.errors import InputError

NANOMETRES_PER = {
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1.0),
    **dict.fromkeys(("um", "μm", "micron", "micrometer", "micrometre"), 1e3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e6),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e7),
    **dict.fromkeys(("m", "meter", "metre"), 1e9),
    "angstrom": 0.1,
}
WAVENUMBERS = ("wavenumber", "cm-1", "cm^-1", "1/cm")
FREQUENCIES = ("ghz", "mhz")
# Optical sensors see from 0.2 to 15 um, so no centre is below this in nm and none above it in um.
MICROMETRE_LIMIT = 100


def nanometres_per_unit(centres: np.ndarray) -> float:
    """Return the factor for centres without a unit, whose size tells um from nm."""
    return 1.0 if (centres >= MICROMETRE_LIMIT).any() else 1e3


def to_nanometres(values: ArrayLike, unit: str | None, source: str = "") -> np.ndarray:
    """Return band centres in nm. Where the unit names no length, their size decides. Errors name `source`."""
    centres = np.asarray(values, np.float64)
    # Case folding also turns the micro sign into the Greek letter.
    name = (unit or "").strip().casefold().removesuffix("s")
    if name in FREQUENCIES:
        subject = f"{source}: wavelength units" if source else "wavelength units"
        raise InputError(f"{subject}: {unit!r} is a frequency. Give the bands in nm or micrometres.")
    if name in WAVENUMBERS:
        return 1e7 / centres
    # Rounded, so that 0.55 um is exactly 550 nm.
    return np.round(centres * NANOMETRES_PER.get(name, nanometres_per_unit(centres)), 9)


def scale_widths(widths: np.ndarray, stated: np.ndarray, nanometres: np.ndarray) -> np.ndarray:
    """Return widths in nm. They are in the unit of the `stated` centres, which their own size cannot tell."""
    return np.round(widths * np.divide(nanometres, stated, out=np.ones(len(stated)), where=stated != 0), 9)


def length_coords(centres: ArrayLike | None, widths: ArrayLike | None) -> dict[Hashable, Any]:
    """Return the coordinates `wavelength` and `fwhm`, as far as they are known."""
    known = {name: each for name, each in (("wavelength", centres), ("fwhm", widths)) if each is not None}
    return {name: ("band", np.asarray(each, np.float64), {"units": "nm"}) for name, each in known.items()}
