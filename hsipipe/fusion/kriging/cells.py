"""A window's grids, and the matrices between them.

Features are averaged over cells of half a coarse pixel, and local spectra sit on the cells' corners.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hsipipe.fusion.interpolation import cubic_matrix
from hsipipe.kernels.banded import Banded, banded
from hsipipe.kernels.vectors import SIZE
from hsipipe.spectral.psf import Psf, separable_psf

# Of the Gaussian kernels over the scene, in coarse pixels. Each group of features has a variance at each.
# The first must be infinite. Only the last is so narrow that it is taken over cells and not coarse pixels.
WIDTHS = (np.inf, 7.0, 1.2, 0.4)
# The narrow kernel is cut off at this many cells, beyond which it is below 1e-4.
NEAR = 3
NEAR_TAPS = np.exp(-0.5 * (np.arange(-NEAR, NEAR + 1) / 2 / WIDTHS[-1]) ** 2).astype(np.float32)
# Smaller weights count as zero where spectra are interpolated, which makes the matrices banded.
NEGLIGIBLE = 1e-4
# Steps of Van Cittert's iteration. Few enough that a wide point spread function does not amplify noise.
DEBLURRING_STEPS = 2


@dataclass(frozen=True)
class Axis:
    """One axis of a window."""

    average: Banded  # (cell, fine). At an odd factor two cells share the middle pixel
    degrade: np.ndarray  # (coarse, cell)
    degrading: Banded  # the same, to filter with
    by_row: Banded  # the same, as `add_degraded` takes it
    kernels: np.ndarray  # (width but the last, coarse, coarse)
    to_corners: tuple[Banded, ...]  # (corner, coarse or cell) for each finite width
    upsample: Banded  # (fine, coarse)
    deblur: Banded  # (coarse, coarse)


Axes = tuple[Axis, Axis]


def make_axes(shape: tuple[int, ...], psf: Psf) -> Axes:
    """Return a window's axes. A kernel that is not separable is replaced by the product of its margins."""
    down, across = (_axis(size, psf.factor, taps) for size, taps in zip(shape, margins(psf), strict=True))
    return down, across


def margins(psf: Psf) -> list[tuple[float, ...]]:
    """Return a point spread function's taps down and across."""
    return [tuple(psf.kernel.sum(axis=axis)) for axis in (1, 0)]


@lru_cache(maxsize=64)
def deblurring(size: int, factor: int, taps: tuple[float, ...]) -> np.ndarray:
    """Return the matrix (coarse, coarse) after which cubic upsampling degrades back to what it was given."""
    lost = np.eye(size) - _degradation(size, factor, taps) @ cubic_matrix(size, size * factor)
    return np.sum([np.linalg.matrix_power(lost, k) for k in range(DEBLURRING_STEPS + 1)], axis=0)


@lru_cache(maxsize=64)
def _axis(size: int, factor: int, taps: tuple[float, ...]) -> Axis:
    starts, pixels = np.arange(2 * size)[:, None] * factor / 2, np.arange(size * factor)
    overlap = np.maximum(np.minimum(pixels + 1, starts + factor / 2) - np.maximum(pixels, starts), 0)
    degrade = _degradation(size, factor, taps) @ overlap.T
    coarse, cells, corners = (
        np.arange(size) + 0.5,
        np.arange(2 * size) / 2 + 0.25,
        np.arange(2 * size + 1) / 2,
    )
    spreading = [_gaussian(corners, coarse, width) for width in WIDTHS[1:-1]]
    spreading.append(_gaussian(corners, cells, WIDTHS[-1]))
    return Axis(
        banded(overlap * 2 / factor),
        degrade.astype(np.float32),
        banded(degrade),
        Banded(banded(degrade, SIZE).columns, banded(degrade, 1).reach, size),
        np.array([_gaussian(coarse, coarse, width) for width in WIDTHS[:-1]], np.float32),
        tuple(banded(np.where(each > NEGLIGIBLE, each, 0)) for each in spreading),
        banded(cubic_matrix(size, size * factor)),
        banded(deblurring(size, factor, taps)),
    )


def _degradation(size: int, factor: int, taps: tuple[float, ...]) -> np.ndarray:
    return separable_psf(np.array(taps), np.array(taps), factor).matrices((size, 1))[0][0]


def _gaussian(first: np.ndarray, second: np.ndarray, width: float) -> np.ndarray:
    values = np.exp(-0.5 * (np.subtract.outer(first, second) / width) ** 2)
    return np.where(values > 1e-9, values, 0)  # products of smaller ones are subnormal, and slow
