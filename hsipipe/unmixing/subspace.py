"""The signal subspace of a sample: principal axes, noise, and HySime's count of endmembers."""

import numpy as np

# Relative to the mean band power. It keeps the regression defined for a sample with no noise.
RIDGE = 1e-10
# HySime's floor under the noise, relative to the mean band power.
NOISE_FLOOR = 1e-5


def without_fill(pixels: np.ndarray) -> np.ndarray:
    """Drop pixels of zeros: fill that the file does not declare, which would be taken for a corner."""
    return pixels[pixels.any(axis=1)].astype(np.float64)


def principal_axes(moments: np.ndarray, count: int) -> np.ndarray:
    """Return the leading eigenvectors (band, count) of a symmetric matrix, with a fixed sign."""
    axes = np.linalg.eigh(moments)[1][:, ::-1][:, :count]
    return axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])


def noise_filter(moments: np.ndarray) -> np.ndarray:
    """Return F such that ``pixels @ F`` is what regressing each band on all the others leaves."""
    inverse = np.linalg.inv(moments + RIDGE * moments.diagonal().mean() * np.eye(len(moments)))
    return inverse / inverse.diagonal()


def hysime(moments: np.ndarray) -> int:
    """Count the directions whose signal outweighs their noise (Bioucas-Dias and Nascimento, 2008)."""
    to_noise = noise_filter(moments)
    to_signal = np.eye(len(moments)) - to_noise
    signal = to_signal.T @ moments @ to_signal
    noise = (to_noise * (moments @ to_noise)).sum(axis=0) + NOISE_FLOOR * signal.diagonal().mean()
    axes = np.linalg.eigh(signal)[1]
    power = (axes * (moments @ axes)).sum(axis=0)
    return max(1, int((power > 2 * noise @ axes**2).sum()))
