"""The few numbers of a pixel that tell the library's spectra apart above the scene's noise."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from hsipipe.unmixing.cover.mixtures import Mixer, smooth_curves

COMPONENTS = 24
# Narrow errors of gain, such as those left by atmospheric correction: their width in nm, and their size.
NARROW_NM, NARROW_GAIN = 80, 0.006
# No band is trusted beyond this fraction of the scene's mean.
NOISE_FLOOR = 1e-3


@dataclass(frozen=True)
class Features:
    """A pixel's shape in components of unit noise, and its log brightness, decorrelated."""

    projection: np.ndarray  # (component + 1, band). The last row takes the mean
    dark: float  # added to the brightness, so that noise does not decide the shape of a black pixel
    centre: np.ndarray  # (feature, 1)
    whitening: np.ndarray  # (feature, feature)

    def __call__(self, pixels: np.ndarray, noise: np.random.Generator | None = None) -> np.ndarray:
        """Return (feature, pixel) from (band, pixel). Synthetic pixels are given the scene's `noise`."""
        values = self.projection @ pixels
        if noise:
            values[:-1] += noise.standard_normal(values[:-1].shape, np.float32)
        brightness = np.maximum(values[-1], 0) + self.dark
        values[:-1] /= brightness
        values[-1] = np.log(brightness)
        return self.whitening @ (values - self.centre)


def fit_features(mixer: Mixer, mean: np.ndarray, residuals: np.ndarray, rng: np.random.Generator) -> Features:
    """Fit the features, given the scene's mean pixel and what the library leaves of its pixels (pixel, band).

    What the library cannot explain counts as noise, the residuals' mean included. So bands and patterns in
    which sensor and library disagree get little weight.
    """
    library, level = mixer.library, max(float(mean.mean()), 0.01)
    narrow = mixer.variability * NARROW_GAIN * smooth_curves(library.wavelengths, NARROW_NM, 30) * mean
    energy = (residuals**2).sum(axis=1)
    residuals = residuals[energy <= np.quantile(energy, 0.95)]
    noise = residuals.T @ residuals / len(residuals)
    noise += np.diag(noise.diagonal() + (NOISE_FLOOR * level) ** 2) + narrow.T @ narrow
    root = np.linalg.cholesky(noise)
    errors = mixer.calibration.log_gains[1:] * mean + mixer.calibration.offsets[1:]
    signal = solve_triangular(root, np.vstack([library.group_means(), 3 * errors]).T, lower=True)
    directions = np.linalg.svd(signal, full_matrices=False)[0][:, :COMPONENTS]
    components = solve_triangular(root.T, directions).T
    projection = np.vstack([components, np.full(len(mean), 1 / len(mean))]).astype(np.float32)

    count = len(projection)
    plain = Features(
        projection, 0.2 * level, np.zeros((count, 1), np.float32), np.eye(count, dtype=np.float32)
    )
    values = plain(mixer.draw(mixer.first_prior(), 4096, rng).pixels.T, rng)
    variances, axes = np.linalg.eigh(np.corrcoef(values))
    whitening = (axes / np.sqrt(variances + 1e-3)).T / values.std(axis=1)
    return replace(plain, centre=values.mean(axis=1, keepdims=True), whitening=whitening.astype(np.float32))
