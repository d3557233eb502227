"""How a scene differs from its library's best mixtures: in the gain of single bands, in noise, and in shape.

Equations 1 and 2 of docs/steps/map_cover.md.
"""

from dataclasses import dataclass

import numpy as np

from hsipipe.unmixing.cover.curves import correlation
from hsipipe.unmixing.cover.library import Library
from hsipipe.unmixing.cover.misfit import mix_sample, yardstick

ROUNDS = 3
# Errors of calibration are white, or this narrow in nm, as are those that atmospheric correction leaves.
SPIKE_NM = 15
# Differences between a library and real ground, which are no error of gain: pairs of size and width in nm.
GROUND = (0.05, 60), (0.2, 400)
# Residuals that are wider than this, in nm, are misfit. The rest is noise.
MISFIT_NM = 25


@dataclass(frozen=True)
class Radiometry:
    gain: np.ndarray  # per band: from the scene to the library
    roughness: float  # the standard deviation of the gain's white part
    noise: np.ndarray  # per band: the variance that the library leaves
    misfit: np.ndarray  # per class: the relative size of the smooth residuals where it lies
    scene_misfit: float  # the same in the median pixel


def fit_radiometry(library: Library, pixels: np.ndarray) -> Radiometry:
    """Compare a sample (band, pixel) of the scene, in the library's units, with its best mixtures."""
    spectra, wavelengths = library.group_means().astype(np.float64), library.wavelengths
    observed = corrected = pixels.astype(np.float64)
    spikes = np.eye(len(pixels)) + correlation(wavelengths, SPIKE_NM)
    ground = sum(size**2 * correlation(wavelengths, width) for size, width in GROUND)
    weight = np.ones((len(pixels), 1))
    for _ in range(ROUNDS):
        weights = mix_sample(spectra * weight.T, corrected * weight)[0]
        fitted = spectra.T @ weights
        rmse = np.sqrt(np.mean((corrected - fitted) ** 2, axis=0))
        trust = (rmse + np.median(rmse) + 1e-9) ** -2
        power = fitted**2 @ trust
        excess = (fitted * (observed - fitted)) @ trust / (power + 0.01 * power.mean() + 1e-12)
        roughness = _white_part(excess[np.argsort(wavelengths)])
        # Wiener's filter. Removing the smooth part too would confirm whatever mixtures were fitted.
        errors = roughness**2 * spikes
        excess = errors @ np.linalg.solve(errors + ground + 1e-10 * np.eye(len(spikes)), excess)
        gain = 1 / np.clip(1 + excess, 0.25, 4)
        corrected = observed * gain[:, None]
        scatter = (corrected - fitted).std(axis=1, keepdims=True)
        weight = 1 / np.sqrt(scatter**2 + np.median(scatter) ** 2 + 1e-12)

    residuals = corrected - fitted
    energy = (residuals**2).sum(axis=0)
    noise = np.mean(residuals[:, energy <= np.quantile(energy, 0.95)] ** 2, axis=1)
    misfit = _smooth_part(residuals, wavelengths) / yardstick(spectra, np.sqrt(np.mean(corrected**2, axis=0)))
    cover = library.membership.T @ weights / (weights.sum(axis=0) + 1e-9)
    typical = float(np.median(misfit))
    # A class that the sample lacks keeps the scene's misfit, which counts as five pure pixels.
    by_class = (cover**2 @ misfit + 5 * typical) / ((cover**2).sum(axis=1) + 5)
    return Radiometry(gain, roughness, noise, by_class, typical)


def _white_part(curve: np.ndarray) -> float:
    """Return the standard deviation of white noise on a smooth curve, from its second differences."""
    return float(np.sqrt(np.mean(np.diff(curve, 2) ** 2) / 6)) if len(curve) > 2 else 0.0


def _smooth_part(residuals: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
    """Return each pixel's RMS residual (band, pixel) after smoothing over wavelength."""
    smoothing = correlation(wavelengths, MISFIT_NM)
    smoothing /= smoothing.sum(axis=1, keepdims=True)
    smooth, whole = (np.mean(each**2, axis=0) for each in (smoothing @ residuals, residuals))
    # White noise passes in this proportion. With few bands it all does, and cannot be told from misfit.
    passing = min(float(np.sum(smoothing**2)) / len(smoothing), 0.5)
    return np.sqrt(np.maximum(smooth - passing * whole, 0) / (1 - passing))
