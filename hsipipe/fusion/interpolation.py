"""Cubic resizing, with the image mirrored at its edges."""

from functools import lru_cache

import numpy as np

from hsipipe.spectral.psf import cubic_weights

# Coarse pixels that `upsample` reads on each side.
CUBIC_HALO = 2


def upsample(coarse: np.ndarray, factor: int) -> np.ndarray:
    """Return an image (..., y, x) without NaN on a grid `factor` times finer, in float32."""
    height, width = coarse.shape[-2:]
    wide = np.ascontiguousarray(coarse, np.float32).reshape(-1, width) @ cubic_matrix(width, width * factor).T
    return cubic_matrix(height, height * factor) @ wide.reshape(*coarse.shape[:-1], -1)


@lru_cache(maxsize=32)
def cubic_matrix(size: int, new: int) -> np.ndarray:
    """Return the matrix (new, size) that resizes an axis bicubically. It is shared, so do not write to it."""
    stretch = max(size / new, 1)
    margin = int(2 * stretch) + 1
    places = (np.arange(new) + 0.5) * size / new - 0.5
    weights = cubic_weights(np.subtract.outer(places, np.arange(-margin, size + margin)) / stretch)
    matrix = np.zeros((new, size), np.float32)
    np.add.at(matrix.T, np.pad(np.arange(size), margin, "symmetric"), (weights.T / weights.sum(axis=1)))
    return matrix
