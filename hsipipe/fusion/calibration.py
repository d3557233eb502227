"""The sensor model of a pair: whatever was not given is estimated from a sample of both images."""

from dataclasses import dataclass

import numpy as np

from hsipipe.core.errors import warn
from hsipipe.fusion.overlap import PairSample, Shift
from hsipipe.fusion.radiometry import explained, fit_levels, fit_response, fit_slopes
from hsipipe.fusion.registration import NO_SHIFT, REACH, register
from hsipipe.spectral.psf import Psf, make_psf

# With this R squared in every band the model is exact but for rounding, and there is nothing to search for.
EXACT = 1 - 1e-7
# Below this R squared a given response is compared with an estimate. The real Paris pair averages 0.98.
POOR = 0.9
# An estimate is clearly better if it leaves less than this fraction of the unexplained variance.
BETTER = 0.5


@dataclass(frozen=True, eq=False)
class SensorModel:
    """For the fine cube Z, ``cube = psf.degrade(Z)`` and ``moved guide * gain + offset = response @ Z``."""

    response: np.ndarray  # (guide band, used band)
    psf: Psf
    shift: Shift  # in fine pixels: guide[y + dy, x + dx] lies on the cube's pixel (y, x)
    gain: np.ndarray  # (guide band)
    offset: np.ndarray  # (guide band)
    mean: np.ndarray  # (used band)
    slopes: np.ndarray  # (used band, guide band): the centred cube on the centred, corrected, degraded guide
    agreement: float  # the fraction of the guide's variance that the cube explains, averaged over its bands


def calibrate(
    windows: list[tuple[np.ndarray, np.ndarray]],
    factor: int,
    response: np.ndarray | None,
    psf: Psf | None,
    shift: Shift | None,
    wavelengths: np.ndarray | None,
    nominal: bool = False,
    cut: np.ndarray | None = None,
) -> SensorModel:
    """Keep what is given and estimate the rest from windows (cube, guide), which have NaN for no data.

    A `nominal` response is a guess from band centres and widths, which a clearly better estimate replaces.
    `cut` marks the rows of a response that run into bands that the cube lacks.
    """
    overlap = PairSample.of(windows, factor)
    plain = psf or make_psf("box", factor), shift or NO_SHIFT
    exact = response is not None and _is_exact(overlap, response, *plain)
    psf, shift = plain if exact else register(overlap, psf, shift)
    margin = _margin(psf, shift)
    inner = overlap.inner(margin)
    spectra, guide = inner.spectra(), inner.degraded(psf, shift)
    given = response is not None
    if response is None:
        response, gain, offset = fit_response(spectra, guide, wavelengths)
    else:
        gain, offset = np.array([*map(fit_levels, response @ spectra.T, guide.T)]).T
    if cut is not None and cut.any() and not exact:
        response = response + cut[:, None] * _missing_light(spectra, guide * gain + offset, response)
    agreement = explained(spectra @ response.T, guide * gain + offset)
    if nominal and not exact and len(guide) > spectra.shape[1]:
        *estimate, possible = _estimate(spectra, guide, wavelengths)
        if np.mean(1 - possible) < BETTER * np.mean(1 - agreement):
            (response, gain, offset), agreement = estimate, possible
    elif given and agreement.min() < POOR:
        _warn_if_beaten(agreement, spectra, guide, wavelengths)
    # Slopes gain more from further pixels than they lose to the blur's faint tails.
    wide = overlap.inner(min(margin, 1))
    slopes = fit_slopes(wide.spectra(), wide.degraded(psf, shift) * gain + offset)
    mean = overlap.spectra().mean(axis=0)
    return SensorModel(response, psf, shift, gain, offset, mean, slopes, float(agreement.mean()))


def _margin(psf: Psf, shift: Shift) -> int:
    """Return how many coarse pixels from an edge see beyond it."""
    return min(psf.reach, REACH) + int(np.ceil(max(map(abs, shift)) / psf.factor))


def _is_exact(overlap: PairSample, response: np.ndarray, psf: Psf, shift: Shift) -> bool:
    inner = overlap.inner(_margin(psf, shift))
    guide = inner.degraded(psf, shift)
    return bool(explained(inner.spectra() @ response.T, guide).min() > EXACT)


def _missing_light(spectra: np.ndarray, guide: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return weights on the cube's bands that stand in for what the guide sees beyond them."""
    missed = guide - spectra @ response.T
    # With their mirror images the pixels have no mean, so the fit has no offset.
    return fit_slopes(np.vstack([missed, -missed]), np.vstack([spectra, -spectra]))


def _estimate(spectra: np.ndarray, guide: np.ndarray, wavelengths: np.ndarray | None) -> list[np.ndarray]:
    """Return a response, gain and offset, and how much of each band of the guide they explain."""
    response, gain, offset = fit_response(spectra, guide, wavelengths)
    return [response, gain, offset, explained(spectra @ response.T, guide * gain + offset)]


def _warn_if_beaten(
    agreement: np.ndarray, spectra: np.ndarray, guide: np.ndarray, wavelengths: np.ndarray | None
) -> None:
    """Warn about a given response, unless noise is the cause and an estimate would do no better."""
    possible = _estimate(spectra, guide, wavelengths)[-1]
    band = int(np.argmax(possible - agreement))
    if possible[band] - agreement[band] > (1 - POOR) / 2:
        warn(
            f"response: it explains {100 * agreement[band]:.0f}% of the variance of the guide's band "
            f"{band + 1} (from 1), where an estimated one explains {100 * possible[band]:.0f}%. Check the "
            "sensor and the order of the guide's bands, or leave `response` out."
        )
