"""What a trained classifier sees of a pixel: noise-whitened components, and their means around it."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from hsipipe.engine.sampling import Sample, sample_cube
from hsipipe.kernels.project import project

# Components of the minimum noise fraction: about as many as rise above the noise in an airborne scene.
SMOOTHEST = 20
# Principal components beside them. They hold a fused cube's fine detail, which the others take for noise.
STRONGEST = 4
# Some tens of pixels for each band, which steadies a covariance.
PIXELS = 2**15
# A fraction of each band's variance that counts as noise, since abundances and fused cubes lack full rank.
RIDGE = 1e-6


@dataclass(frozen=True)
class Components:
    """Projections of a pixel, in units of the typical difference between neighbours."""

    bands: np.ndarray  # mask of the bands that are used
    axes: np.ndarray  # (component, used band)
    mean: np.ndarray  # (used band,)

    def of(self, tile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a tile's components (component, y, x), which are 0 for no data, and its valid pixels."""
        products, squares = project(tile, self.bands, self.axes)
        valid = np.isfinite(squares)
        centred = np.where(valid, products - (self.axes @ self.mean)[:, None], 0).astype(np.float32)
        return centred.reshape(-1, *tile.shape[1:]), valid.reshape(tile.shape[1:])


def find_components(image: xr.DataArray, seed: int) -> Components:
    """Fit the components on a sample of an image (band, y, x)."""
    from scipy.linalg import eigh

    sample = sample_cube(image, PIXELS, seed)
    pixels = sample.pixels().astype(np.float64)
    mean = pixels.mean(axis=0)
    spread = _moments(pixels - mean)
    variance = np.where(spread.diagonal() > 0, spread.diagonal(), 1)
    steps = _steps(sample)
    # Scattered pixels have no neighbours to tell the noise by.
    noise = _moments(steps) if len(steps) > len(mean) else np.diag(variance)
    noise += RIDGE * np.diag(variance)
    axes = np.hstack([eigh(spread, noise)[1][:, -SMOOTHEST:], eigh(spread)[1][:, -STRONGEST:]])
    axes /= np.sqrt((axes * (noise @ axes)).sum(axis=0))
    return Components(sample.bands, np.ascontiguousarray(axes.T), mean)


def with_context(components: np.ndarray, valid: np.ndarray, context: int) -> np.ndarray:
    """Return the components, and their means over the valid pixels within `context` and within half of it."""
    layers = [components]
    for radius in sorted({context // 2, context} - {0}):
        counts = _window_sums(valid.astype(np.float32), radius)
        layers.append(_window_sums(components, radius) / np.maximum(counts, 1))
    return np.concatenate(layers)


def _moments(rows: np.ndarray) -> np.ndarray:
    return rows.T @ rows / len(rows)


def _steps(sample: Sample) -> np.ndarray:
    """Return the differences (pair, band) between valid pixels that share a side."""
    with np.errstate(invalid="ignore"):
        parts = [np.diff(each, axis=k).reshape(len(each), -1).T for each in sample.patches for k in (1, 2)]
    steps = np.concatenate(parts)
    return steps[np.isfinite(steps).all(axis=1)].astype(np.float64)


def _window_sums(values: np.ndarray, radius: int) -> np.ndarray:
    from scipy.ndimage import correlate1d

    # A running sum would round differently according to where the chunk starts.
    for axis in (-2, -1):
        values = correlate1d(values, np.ones(2 * radius + 1), axis, mode="constant")
    return values
