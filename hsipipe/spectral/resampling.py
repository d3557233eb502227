"""Spectra as a sensor with other bands would have measured them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from hsipipe.core.cube import band_widths, wavelengths

# Band centres that differ by less than this, in nm, are the same bands written with other rounding.
SAME_BAND = 0.06
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
# A band on the same centre is copied unless it is this many times wider. AVIRIS's widest bands are 1.5 times
# their spacing, which stands in for a width that is not stated.
SAME_WIDTH = 1.6
# Neighbours that are further apart than this many usual steps have a gap between them.
GAP_STEPS = 2.5
# The usual step is the median of so many on either side: more than the samples in a detector overlap.
NEIGHBOURS = 10
# The share of a band's response that must fall on data. A band centred on the last sample has a half.
LEAST_RESPONSE = 0.45


@dataclass(frozen=True, eq=False)
class Bands:
    """Centres and, if known, FWHM in nm, in any order."""

    centres: np.ndarray
    fwhm: np.ndarray | None = None
    listed: np.ndarray | None = None  # False where the source left a band out, and its centre is a guess

    @classmethod
    def of(cls, array: xr.DataArray | xr.Dataset) -> "Bands | None":
        """Return an array's bands, if it has wavelengths."""
        return None if (centres := wavelengths(array)) is None else cls(centres, band_widths(array))

    def widths(self) -> np.ndarray:
        """Return the FWHM, with the spacing of the centres where it is not stated."""
        ordered = np.unique(self.centres)
        spacing = np.zeros(len(self.centres))
        if len(ordered) > 1:
            spacing = np.interp(self.centres, ordered[1:], _usual_steps(ordered))
        return spacing if self.fwhm is None else np.where(self.fwhm > 0, self.fwhm, spacing)

    def same_as(self, other: "Bands") -> bool:
        mine, theirs = self.centres, other.centres
        return len(mine) == len(theirs) and bool(np.abs(mine - theirs).max() <= SAME_BAND)


def resample(values: np.ndarray, source: Bands, target: Bands) -> np.ndarray:
    """Return spectra (spectrum, source band) on the target's bands, with NaN where they have no data.

    A spectrum is taken as straight between neighbouring samples, but never across a gap or a NaN. It is
    averaged under the Gaussian that widens the source's response to the target's.
    """
    if source.same_as(target):
        return values
    order = np.argsort(source.centres, kind="stable")
    values, centres, widths = values[:, order], source.centres[order], source.widths()[order]
    nearest = np.abs(target.centres[:, None] - centres).argmin(axis=1)
    same = np.abs(target.centres - centres[nearest]) <= SAME_BAND
    wanted = target.widths()
    # A selection of the source's bands is widely spaced, which says nothing of their widths.
    selection = target.fwhm is None and same.all()
    copied = same & (selection | (wanted <= SAME_WIDTH * widths[nearest]))
    result = np.full((len(values), len(wanted)), np.nan)
    if len(centres) > 1:
        sigma = np.sqrt(np.maximum(wanted**2 - widths[nearest] ** 2, SAME_BAND**2)) / FWHM_PER_SIGMA
        result = _smooth(values, centres, widths, target.centres, sigma)
    return np.where(copied, values[:, nearest], result)


def _usual_steps(ordered: np.ndarray) -> np.ndarray:
    steps = np.pad(np.diff(ordered), NEIGHBOURS, mode="reflect")
    return np.median(sliding_window_view(steps, 2 * NEIGHBOURS + 1), axis=1)


def _smooth(
    values: np.ndarray, centres: np.ndarray, widths: np.ndarray, means: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """Return the mean of each spectrum's unbroken segments under each Gaussian. `centres` ascend."""
    ordered, known = np.unique(centres), np.isfinite(values)
    usual = np.interp(centres[1:], ordered[1:], _usual_steps(ordered)) if len(ordered) > 1 else 0
    joined = np.diff(centres) <= np.maximum(GAP_STEPS * usual, widths[1:] / 2 + widths[:-1] / 2)
    whole = joined & known[:, :-1] & known[:, 1:]  # (spectrum, segment)
    left, right = _segment_weights(centres, means, sigma)
    total = np.where(whole, values[:, :-1], 0) @ left.T + np.where(whole, values[:, 1:], 0) @ right.T
    response = whole @ (left + right).T
    under = (centres[:-1] - SAME_BAND <= means[:, None]) & (means[:, None] <= centres[1:] + SAME_BAND)
    covered = (response >= LEAST_RESPONSE) & (whole @ under.T.astype(float) > 0)
    return np.divide(total, response, out=np.full_like(total, np.nan), where=covered)


def _segment_weights(
    centres: np.ndarray, means: np.ndarray, sigma: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what the two ends of each straight segment add to each Gaussian's integral: (band, segment)."""
    from scipy.special import ndtr

    z = (centres - means[:, None]) / sigma[:, None]
    mass, length = np.diff(ndtr(z)), np.diff(z)
    moment = -np.diff(np.exp(-(z**2) / 2)) / np.sqrt(2 * np.pi) - z[:, :-1] * mass
    right = np.clip(np.divide(moment, length, out=np.zeros_like(mass), where=length > 0), 0, mass)
    return mass - right, right
