"""The gain and offset per band that bring a scene nearest to the mixtures of a library.

This finds what no mixture can mimic, such as the spikes that atmospheric correction leaves. Smooth
differences can pass for other cover, and are left to the regression's prior.
"""

from dataclasses import dataclass

import numpy as np

from hsipipe.unmixing.cover.misfit import mix_sample

ROUNDS = 3
# Ridge terms, relative to the data's weight. Where gain and offset explain the same, the gain is preferred.
GAIN_RIDGE, OFFSET_RIDGE = 1e-3, 0.02


@dataclass(frozen=True)
class Radiometry:
    gain: np.ndarray  # (band, 1)
    offset: np.ndarray

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        return pixels * self.gain + self.offset


def fit_radiometry(spectra: np.ndarray, pixels: np.ndarray, scale: float) -> tuple[Radiometry, np.ndarray]:
    """Return the map from pixels (band, pixel) to the spectra's radiometry, and the residuals (pixel, band).

    `scale` turns the pixels' units into those of the spectra.
    """
    observed = corrected = scale * pixels.astype(np.float64)
    weight = np.ones((len(pixels), 1))
    for _ in range(ROUNDS):
        fitted = spectra.T @ mix_sample(spectra * weight.T, corrected * weight)[0]
        misfit = np.sqrt(np.mean((corrected - fitted) ** 2, axis=0))
        trust = (misfit + np.median(misfit) + 1e-9) ** -2
        trust /= trust.sum()
        # Per band, the normal equations of: observed - fitted = (gain - 1) * fitted + offset.
        square, mean = fitted**2 @ trust, fitted @ trust
        along, level = (fitted * (observed - fitted)) @ trust, (observed - fitted) @ trust
        square += GAIN_RIDGE * square.mean() + 1e-12
        determinant = square * (1 + OFFSET_RIDGE) - mean**2
        gain = np.clip(1 + ((1 + OFFSET_RIDGE) * along - mean * level) / determinant, 0.25, 4)[:, None]
        offset = (level[:, None] - (gain - 1) * mean[:, None]) / (1 + OFFSET_RIDGE)
        corrected = (observed - offset) / gain
        spread = (corrected - fitted).std(axis=1, keepdims=True)
        weight = 1 / np.sqrt(spread**2 + np.median(spread) ** 2 + 1e-12)
    radiometry = Radiometry((scale / gain).astype(np.float32), (-offset / gain).astype(np.float32))
    return radiometry, (corrected - fitted).T
