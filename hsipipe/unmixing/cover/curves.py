"""Gaussian processes over wavelength, by which spectra and gains vary smoothly."""

import numpy as np


def correlation(wavelengths: np.ndarray, length: float) -> np.ndarray:
    """Return the squared-exponential correlation (band, band) over `length` nm."""
    return np.exp(-0.5 * ((wavelengths[:, None] - wavelengths) / length) ** 2)


def smooth_curves(wavelengths: np.ndarray, length: float, count: int) -> np.ndarray:
    """Return the leading modes (count, band) of a Gaussian process of unit variance over wavelength."""
    variances, modes = np.linalg.eigh(correlation(wavelengths, length))
    curves = (signed(modes) * np.sqrt(np.maximum(variances, 0))).T[::-1][:count]
    return np.pad(curves, ((0, count - len(curves)), (0, 0))).astype(np.float32)


def signed(axes: np.ndarray) -> np.ndarray:
    """Return eigenvectors (value, axis) with signs that do not depend on LAPACK's rounding."""
    return axes * np.where(np.cos(np.arange(len(axes)) ** 2) @ axes < 0, -1, 1)
