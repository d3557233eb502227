"""Cells of half a coarse pixel: features are averaged over them, and local spectra sit on their corners."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hsipipe.fusion.interpolation import cubic_matrix
from hsipipe.fusion.kriging.features import Palette
from hsipipe.spectral.psf import Psf, separable_psf

# Of the Gaussian kernels over the scene, in coarse pixels. Each group of features has a variance at each.
# The first must be infinite.
WIDTHS = (np.inf, 3.0, 1.0, 0.4)
# Steps of Van Cittert's iteration. Few enough that a wide point spread function does not amplify noise.
DEBLURRING_STEPS = 2


@dataclass(frozen=True)
class Axis:
    """One axis of a window."""

    pixels: np.ndarray  # (cell, place): fine pixels. At an odd factor two cells share the middle one
    places: np.ndarray  # (fine): where each pixel is among those
    fractions: np.ndarray  # (cell, place): weights of a cell's mean
    along: np.ndarray  # (cell, place): position between the cell's corners, from 0 to 1
    degrade: np.ndarray  # (coarse, cell)
    kernels: np.ndarray  # (width, cell, cell)
    to_corners: np.ndarray  # (width, corner, cell)
    deblur: np.ndarray  # (coarse, coarse): after it, cubic upsampling degrades back to what it was given


Axes = tuple[Axis, Axis]


def make_axes(shape: tuple[int, ...], psf: Psf) -> Axes:
    """Return a window's axes. A kernel that is not separable is replaced by the product of its margins."""
    down, across = (_axis(shape[k], psf.factor, tuple(psf.kernel.sum(axis=1 - k))) for k in (0, 1))
    return down, across


def cell_features(guide: np.ndarray, palette: Palette, axes: Axes, step: int = 1) -> np.ndarray:
    """Return the features (cell y, cell x, feature, place) of every `step`-th pixel down and across."""
    rows, columns = (axis.pixels[:, step // 2 :: step] for axis in axes)
    guide = palette.with_edges(guide)
    count = 1 + len(guide) + len(palette.centres)
    result = np.empty((len(rows), count, len(columns), rows.shape[1] * columns.shape[1]), np.float32)
    # A strip at a time stays in the processor's cache.
    batch = max(1, 4096 // result[0, 0].size)
    for top in range(0, len(rows), batch):
        strip = guide[:, rows[top : top + batch]].take(columns, axis=-1).swapaxes(2, 3)
        features = palette.features(strip.reshape(len(guide), -1))
        result[top : top + batch] = features.reshape(count, -1, *result.shape[2:]).swapaxes(0, 1)
    return result.swapaxes(1, 2)


def cell_means(features: np.ndarray, axes: Axes, step: int = 1) -> np.ndarray:
    """Return (cell y, cell x, feature)."""
    down, across = (axis.fractions[:, step // 2 :: step] for axis in axes)
    down, across = (each / each.sum(axis=1, keepdims=True) for each in (down, across))
    fractions = (down[:, None, :, None] * across[None, :, None, :]).reshape(len(down), len(across), -1)
    return (features @ fractions[..., None])[..., 0]


def mix(features: np.ndarray, spectra: np.ndarray, axes: Axes) -> np.ndarray:
    """Return the image (component, y, x) of features times bilinear spectra (y, x, component, feature)."""
    down, across = axes
    rows, columns, count = len(down.pixels), len(across.pixels), spectra.shape[2]
    side = down.pixels.shape[1]
    result = np.empty((count, rows, side, columns, side), np.float32)
    tall, wide = (np.stack([1 - axis.along, axis.along]) for axis in axes)
    weights = np.einsum("ari,bcj->rabcij", tall, wide).reshape(rows, 4, columns, -1)
    values = np.empty((4, columns, count, side * side), np.float32)
    for row in range(rows):
        for corner, (y, x) in enumerate(np.ndindex(2, 2)):
            np.matmul(spectra[row + y, x : x + columns], features[row], out=values[corner])
        blended = np.einsum("ackp,acp->ckp", values, weights[row])
        result[:, row] = blended.reshape(columns, count, side, side).transpose(1, 2, 0, 3)
    image = result.reshape(count, rows * side, columns * side)
    return image if len(down.places) == rows * side else image[:, down.places][:, :, across.places]


@lru_cache(maxsize=64)
def _axis(size: int, factor: int, taps: tuple[float, ...]) -> Axis:
    starts = np.arange(2 * size) * factor / 2
    pixels = starts.astype(int)[:, None] + np.arange(-(-factor // 2))
    overlap = np.minimum(pixels + 1, starts[:, None] + factor / 2) - np.maximum(pixels, starts[:, None])
    ((degrade, _),) = separable_psf(np.array(taps), np.array(taps), factor).matrices((size, 1))
    centres, corners = np.arange(2 * size) / 2 + 0.25, np.arange(2 * size + 1) / 2
    lost = np.eye(size) - degrade @ cubic_matrix(size, factor)
    return Axis(
        pixels,
        np.unique(pixels, return_index=True)[1],
        overlap.astype(np.float32),
        ((pixels + 0.5 - starts[:, None]) * 2 / factor).astype(np.float32),
        (degrade[:, pixels] * overlap).sum(axis=2),
        _gaussians(centres, centres),
        _gaussians(corners, centres).astype(np.float32),
        np.sum([np.linalg.matrix_power(lost, k) for k in range(DEBLURRING_STEPS + 1)], axis=0),
    )


def _gaussians(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    values = np.exp(-0.5 * (np.subtract.outer(first, second) / np.array(WIDTHS)[:, None, None]) ** 2)
    return np.where(values > 1e-9, values, 0)  # products of smaller ones are subnormal, and slow
