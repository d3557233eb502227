"""Band centres and widths: their units, and those of the sample scene's sensor."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from hsipipe.errors import InputError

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

# The four spectrometers of AVIRIS in 1992: the count of bands, then quadratics in the band's index for centre
# and FWHM in nm. They are least-squares fits to that season's calibration, and within 0.01 nm of it.
AVIRIS_1992 = (
    (31, (400.0204, 9.795127, 2.916336e-3), (9.780535, 0.04001441, -1.444029e-3)),
    (63, (686.9105, 9.641913, -5.60544e-4), (8.869016, 0.003802084, -2.978128e-5)),
    (63, (1272.997, 9.966234, -6.814794e-4), (9.181426, 0.02052865, -1.386459e-4)),
    (63, (1883.237, 10.01279, -1.319212e-3), (13.7177, 0.03473347, -3.357255e-4)),
)


def to_nanometres(values: ArrayLike, unit: str | None) -> np.ndarray:
    """Return band centres in nm. Where the unit names no length, their size tells um from nm."""
    centres = np.asarray(values, np.float64)
    # Case folding also turns the micro sign into the Greek letter.
    name = (unit or "").strip().casefold().removesuffix("s")
    if name in FREQUENCIES:
        raise InputError(f"wavelength units: {unit!r} is a frequency. Give the bands in nm or micrometres.")
    if name in WAVENUMBERS:
        return 1e7 / centres
    by_size = 1.0 if (centres >= MICROMETRE_LIMIT).any() else 1e3
    # Rounded, so that 0.55 um is exactly 550 nm.
    return np.round(centres * NANOMETRES_PER.get(name, by_size), 9)


def aviris_1992() -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and FWHM, in nm, of the 220 bands that AVIRIS recorded in 1992."""
    centres = [polyval(np.arange(count), centre) for count, centre, _ in AVIRIS_1992]
    widths = [polyval(np.arange(count), width) for count, _, width in AVIRIS_1992]
    return np.concatenate(centres).round(2), np.concatenate(widths).round(2)
