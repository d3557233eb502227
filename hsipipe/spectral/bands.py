"""Band centres and widths: as a user gives them, and those of the benchmark scenes' sensors."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from hsipipe.core.errors import InputError
from hsipipe.core.units import MICROMETRE_LIMIT, to_nanometres
from hsipipe.spectral.resampling import Bands

# Imaging sensors' bands are wider than this in nm, and narrower in um.
WIDTH_MICROMETRE_LIMIT = 0.5
# In nm: the two absorptions through which next to no sunlight reaches the ground, with their flanks.
WATER_VAPOUR = ((1340.0, 1460.0), (1790.0, 1960.0))

# The four spectrometers of AVIRIS in 1992: the count of bands, then quadratics in the band's index for centre
# and FWHM in nm. They are least-squares fits to that season's calibration, and within 0.01 nm of it.
AVIRIS_1992 = (
    (31, (400.0204, 9.795127, 2.916336e-3), (9.780535, 0.04001441, -1.444029e-3)),
    (63, (686.9105, 9.641913, -5.60544e-4), (8.869016, 0.003802084, -2.978128e-5)),
    (63, (1272.997, 9.966234, -6.814794e-4), (9.181426, 0.02052865, -1.386459e-4)),
    (63, (1883.237, 10.01279, -1.319212e-3), (13.7177, 0.03473347, -3.357255e-4)),
)
# The same for all 224 channels, fitted to the calibration of the Jasper Ridge scene.
AVIRIS_JASPER = (
    (32, (369.8509, 9.837784, 0.0008267466), (9.606688, -0.02778808, 0.000544247)),
    (64, (664.1374, 9.579598, 0.0003556202), (8.301636, 0.0130948, -0.0001473308)),
    (64, (1254.318, 9.959519, -5.618148e-05), (10.86474, 0.008125022, -0.0002954354)),
    (64, (1878.3, 10.04525, -0.001094275), (11.178, -0.01692124, -2.119688e-05)),
)
AVIRIS_CHANNELS = 224
# By count of bands: the scene, its calibration, and which bands of that it leaves out, counted from 1.
AVIRIS_SUBSETS = {
    224: ("all channels", AVIRIS_JASPER, np.array([], int)),
    220: ("Indian Pines", AVIRIS_1992, np.array([], int)),
    204: ("Salinas", AVIRIS_JASPER, np.r_[108:113, 154:168, 224]),
    200: ("Indian Pines, corrected", AVIRIS_1992, np.r_[104:109, 150:164, 220]),
    198: ("Jasper Ridge", AVIRIS_JASPER, np.r_[1:4, 108:113, 154:167, 220:225]),
    188: ("Cuprite", AVIRIS_JASPER, np.r_[1:3, 104:114, 148:168, 221:225]),
}
# The Pavia scenes come with a range in nm but no calibration, so their bands are spread evenly over it.
ROSIS_RANGE = (430.0, 860.0)
SENSORS = {"aviris": tuple(AVIRIS_SUBSETS), "rosis": (115, 103, 102)}


def in_nanometres(centres: ArrayLike, widths: ArrayLike | None, name: str) -> Bands:
    """Return bands that were given with no unit. `name` is their argument or file."""
    values = np.asarray(centres, np.float64)
    small = values < MICROMETRE_LIMIT
    if not (np.isfinite(values) & (values > 0)).all() or small.any() != small.all():
        raise InputError(
            f"{name}: the centres run from {values.min():g} to {values.max():g}. "
            "Give a wavelength above 0 for each band, all in nm or all in micrometres."
        )
    known = widths is not None and np.any(widths)
    return Bands(
        to_nanometres(values, None), widths_in_nanometres(np.asarray(widths), name) if known else None
    )


def widths_in_nanometres(widths: ArrayLike, name: str) -> np.ndarray:
    values = np.asarray(widths, np.float64)
    if not (np.isfinite(values) & (values > 0)).all():
        raise InputError(f"{name}: a band's width is {values.min():g}. Give each one above 0.")
    return to_nanometres(values, "um" if (values < WIDTH_MICROMETRE_LIMIT).all() else "nm")


def is_sensor(name: str) -> bool:
    return name.lower() in SENSORS


def sensor_bands(name: str, count: int, argument: str) -> tuple[Bands, str]:
    """Return a sensor's usual bands for an image that has `count`, and words for how exact they are."""
    counts = SENSORS[name.lower()]
    if count not in counts:
        raise InputError(
            f"{argument}: '{name}' is known for {', '.join(map(str, counts))} bands, but the image has "
            f"{count}. Give the bands as a list or a file."
        )
    if name.lower() == "rosis":
        return Bands(np.linspace(*ROSIS_RANGE, count)), "spread evenly over ROSIS's range, not calibrated"
    scene, calibration, missing = AVIRIS_SUBSETS[count]
    centres, widths = (np.delete(each, missing - 1) for each in _evaluate(calibration))
    return Bands(centres, widths), f"AVIRIS's usual ones for {count} bands ({scene}), not this flight's own"


def _evaluate(calibration: tuple[tuple[int, ArrayLike, ArrayLike], ...]) -> tuple[np.ndarray, np.ndarray]:
    centres = [polyval(np.arange(count), np.asarray(centre)) for count, centre, _ in calibration]
    widths = [polyval(np.arange(count), np.asarray(width)) for count, _, width in calibration]
    return np.concatenate(centres).round(2), np.concatenate(widths).round(2)
