"""The few numbers of a pixel that tell the library's spectra apart above the scene's noise.

Equation 6 of docs/steps/map_cover.md.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from hsipipe.unmixing.cover.curves import correlation, signed
from hsipipe.unmixing.cover.mixtures import Mixer
from hsipipe.unmixing.cover.radiometry import Radiometry

COMPONENTS = 24
# Errors of gain that remain count as noise: their width in nm, and their size per roughness of the gain.
RIPPLE_NM, RIPPLE_PER_ROUGHNESS = 80, 2.0
# No band is trusted beyond this fraction of the scene's mean.
NOISE_FLOOR = 1e-3
# This fraction of the scene's mean is added to a pixel's brightness, lest noise decide a black one's shape.
DARK = 0.2


@dataclass(frozen=True)
class ShapeFeatures:
    """A pixel's shape in components of unit noise, and its log brightness, decorrelated."""

    projection: np.ndarray  # (component + 1, band). The last row takes the mean
    dark: float  # added to the brightness
    centre: np.ndarray  # (feature, 1)
    whitening: np.ndarray  # (feature, feature)

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        """Return (feature, pixel) from (band, pixel)."""
        return self._of_components(self.projection @ pixels)

    def with_noise(self, components: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the features of synthetic pixels, which come projected and get the scene's noise."""
        noisy = np.array(components, np.float32, order="C")
        noisy[:-1] += rng.standard_normal(noisy[:-1].shape, np.float32)
        return self._of_components(noisy)

    def _of_components(self, values: np.ndarray) -> np.ndarray:
        brightness = np.maximum(values[-1], 0) + self.dark
        values[:-1] /= brightness
        values[-1] = np.log(brightness)
        return self.whitening @ (values - self.centre)


def fit_features(mixer: Mixer, radiometry: Radiometry, rng: np.random.Generator) -> ShapeFeatures:
    """Find the components in which the library and the calibration stand out most above the noise."""
    library, calibration, mean = mixer.library, mixer.calibration, mixer.scene.mean(axis=0, dtype=np.float64)
    level, ripple = max(float(mean.mean()), 0.01), RIPPLE_PER_ROUGHNESS * radiometry.roughness * mean
    noise = np.diag(radiometry.noise + (NOISE_FLOOR * level) ** 2)
    root = np.linalg.cholesky(noise + np.outer(ripple, ripple) * correlation(library.wavelengths, RIPPLE_NM))
    errors = calibration.log_gains[1:] * mean + 3 * calibration.offsets[1:]
    rows = np.vstack([library.group_means(), errors, mixer.narrow.mean() * mixer.narrow_curves * mean])
    directions = np.linalg.svd(solve_triangular(root, rows.T, lower=True), full_matrices=False)[0]
    components = solve_triangular(root.T, signed(directions[:, :COMPONENTS])).T
    projection = np.vstack([components, np.full(len(mean), 1 / len(mean))]).astype(np.float32)

    count = len(projection)
    plain = ShapeFeatures(
        projection, DARK * level, np.zeros((count, 1), np.float32), np.eye(count, dtype=np.float32)
    )
    values = plain.with_noise(mixer.draw(mixer.first_prior(), 8192, projection, rng).pixels, rng)
    variances, axes = np.linalg.eigh(np.corrcoef(values))
    # The symmetric root does not turn where two variances are nearly equal, as the axes do.
    whitening = (axes / np.sqrt(variances + 1e-3)) @ axes.T / values.std(axis=1)
    return replace(plain, centre=values.mean(axis=1, keepdims=True), whitening=whitening.astype(np.float32))
