"""The geometry of one level of two: resampling, and the patches around each coarse pixel."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hsipipe.fusion.interpolation import cubic_matrix, upsample

# A patch's side in coarse and in fine pixels. Both are centred on a coarse pixel.
COARSE, FINE = 3, 4


def resize(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Return an image (..., y, x) with another count of pixels on the same footprint."""
    if image.shape[-2:] == (height, width):
        return image
    return cubic_matrix(image.shape[-2], height) @ (image @ cubic_matrix(image.shape[-1], width).T)


def restore(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """Return the smaller image whose enlargement is nearest to this one. `resize` would blur it."""
    if image.shape[-2:] == (height, width):
        return image
    return _inverse(height, image.shape[-2]) @ (image @ _inverse(width, image.shape[-1]).T)


@lru_cache(maxsize=16)
def _inverse(size: int, larger: int) -> np.ndarray:
    matrix = cubic_matrix(size, larger).astype(np.float64)
    return np.linalg.solve(matrix.T @ matrix, matrix.T).astype(np.float32)


def halve(image: np.ndarray) -> np.ndarray:
    return resize(image, image.shape[-2] // 2, image.shape[-1] // 2)


def coarse_patches(image: np.ndarray) -> np.ndarray:
    """Return a view (..., y, x, row, column, layer) of an image (..., layer, y, x)."""
    return _patches(image, COARSE, 1)


def fine_patches(image: np.ndarray) -> np.ndarray:
    """Return the same for an image that is twice as fine: still one patch for each coarse pixel."""
    return _patches(image, FINE, 2)


def _patches(image: np.ndarray, side: int, step: int) -> np.ndarray:
    margin = ((side - step) // 2,) * 2
    padded = np.pad(
        np.moveaxis(image, -3, -1), [(0, 0)] * (image.ndim - 3) + [margin, margin, (0, 0)], "symmetric"
    )
    view = sliding_window_view(np.ascontiguousarray(padded), (side, side), (-3, -2))  # type: ignore[call-overload]
    return np.moveaxis(view, -3, -1)[..., ::step, ::step, :, :, :]


def structures(luminance: np.ndarray) -> np.ndarray:
    """Return what patches are clustered by: those of a fine image (..., y, x) less their means, as rows."""
    rows = fine_patches(luminance[..., None, :, :]).reshape(-1, FINE**2)
    return rows - rows.mean(axis=1, keepdims=True)


def nearest(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the cluster of each structure."""
    half = (centres**2).sum(axis=1) / 2
    blocks = np.array_split(rows, len(rows) // 4096 + 1)
    return np.concatenate([(each @ centres.T - half).argmax(axis=1) for each in blocks])


def detail(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Return what an image holds beyond the cubic upsampling of its coarse self."""
    return fine - upsample(coarse, 2)


def observed(guide: np.ndarray, cube: np.ndarray) -> np.ndarray:
    """Join patches (patch, row, column, layer) of the guide's detail and of the cube less its mean."""
    cube = cube - cube.mean(axis=(1, 2), keepdims=True)
    return np.concatenate([guide.reshape(len(guide), -1), cube.reshape(len(cube), -1)], axis=1)
