"""Which of a sensor's bands a guide holds, and in what order."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hsipipe.core.cube import band_widths, wavelengths
from hsipipe.core.errors import InputError, warn
from hsipipe.spectral.curves import Curve
from hsipipe.spectral.instruments import band_key

log = logging.getLogger(__name__)

# Where bands that are named for a colour usually lie, in nm.
COLOURS = {"coastal": 443, "blue": 480, "green": 555, "red": 655, "nir": 840, "swir1": 1620, "swir2": 2200}
# A stated centre is a nominal one. It may be off by this share of the band's width, or by so many nm.
TOLERANCE, LEAST_TOLERANCE = 0.75, 30


@dataclass(frozen=True, eq=False)
class Sensor:
    """All the curves under a name or in a file."""

    label: str
    curves: Sequence[Curve]
    subsets: Sequence[Sequence[str]]  # the usual sets of bands, the multispectral one first
    fix: str  # how to say which bands are meant

    def pick(self, names: Sequence[str]) -> list[Curve]:
        by_name = {curve.name: curve for curve in self.curves}
        return [by_name[name] for name in names]


def select(sensor: Sensor, guide: xr.DataArray) -> list[Curve]:
    """Return a curve for each band of the guide: the first choice that its wavelengths do not contradict."""
    count, centres, fwhm = guide.sizes["band"], wavelengths(guide), band_widths(guide)
    choices = {
        "names": _by_name(sensor, stated_names(guide)),
        "wavelengths": [] if centres is None else _by_wavelength(sensor, centres, fwhm),
        "order": list(sensor.curves),
        "count": sensor.pick(next((each for each in sensor.subsets if len(each) == count), [])),
    }
    for how, curves in choices.items():
        if len(curves) == count and (centres is None or _lie_at(curves, centres)):
            tell = warn if how == "count" else log.info
            names = ", ".join(curve.name for curve in curves)
            tell(f"By their {how}, the guide's bands are taken to be {names} of {sensor.label}.")
            return curves
    found = f"{count}, and nothing says which they are" if count < len(sensor.curves) else str(count)
    if centres is not None:
        found = f"{count} at {', '.join(f'{each:.0f}' for each in centres[:16])} nm, which do not match them"
    raise InputError(
        f"response: {sensor.label} has {len(sensor.curves)} bands, but the guide has {found}. {sensor.fix}"
    )


def stated_names(guide: xr.DataArray) -> list[str]:
    """Return the guide's band names, or none if they only count the bands, as many writers make them."""
    labels = [guide[key].values for key in ("band_name", "band") if key in guide.coords]
    names = next(([str(name) for name in each] for each in labels if each.dtype.kind in "UO"), [])
    counting = all(re.fullmatch(rf"(band|layer)?[ _]?0*{k}", n, re.I) for k, n in enumerate(names, 1))
    return [] if counting else names


def _by_name(sensor: Sensor, names: Sequence[str]) -> list[Curve]:
    known = {band_key(curve.name): curve for curve in sensor.curves}
    keys = [band_key(name) for name in names]
    if len(known) == len(sensor.curves) and len(set(keys) & set(known)) == len(keys):
        return [known[key] for key in keys]
    colours = [COLOURS.get(re.sub(r"[ _-]", "", key)) for key in keys]
    return _by_wavelength(sensor, np.array(colours), None) if keys and all(colours) else []


def _by_wavelength(sensor: Sensor, centres: np.ndarray, fwhm: np.ndarray | None) -> list[Curve]:
    # Only its width tells a panchromatic band from the colour at its centre.
    plain = fwhm is None and len(centres) > 1
    curves = sensor.pick(sensor.subsets[0]) if plain else sensor.curves
    middles, widths = np.array([curve.half_maximum() for curve in curves]).T
    apart = np.abs(centres[:, None] - middles)
    nearest = (apart + (0 if fwhm is None else np.abs(fwhm[:, None] - widths) / 2)).argmin(axis=1)
    found = [curves[k] for k in nearest]
    return found if len(set(nearest)) == len(nearest) and _lie_at(found, centres) else []


def _lie_at(curves: Sequence[Curve], centres: np.ndarray) -> bool:
    middles, widths = np.array([curve.half_maximum() for curve in curves]).T
    return bool((np.abs(centres - middles) <= np.maximum(TOLERANCE * widths, LEAST_TOLERANCE)).all())
