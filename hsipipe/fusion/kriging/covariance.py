"""The Gaussian process: the covariance of a window's coarse pixels, and the spectra that they imply.

A group with features F (cell, feature) adds S ((F F') o K) S' to the covariance, for a Gaussian kernel K over
the cells and the degradation S.
"""

from collections.abc import Iterator

import numpy as np

from hsipipe.fusion.kriging.cells import Axes
from hsipipe.fusion.kriging.features import Palette


def covariance_terms(groups: list[np.ndarray], axes: Axes) -> np.ndarray:
    """Return the covariance (group and width, pixel, pixel) of each prior with a variance of one."""
    identity = np.eye(len(axes[0].kernels))
    constant = [_of_constant(weights, axes) for weights in identity]
    return np.concatenate([constant, *(_degrade(_rows(group, identity, axes), axes) for group in groups[1:])])


def covariance(groups: list[np.ndarray], variances: np.ndarray, axes: Axes) -> np.ndarray:
    """Return the sum of the terms weighted by `variances` (group, width), degrading only once."""
    rows = [
        _rows(group, weights[None], axes) for group, weights in zip(groups[1:], variances[1:], strict=True)
    ]
    summed = (sum(parts[1:], parts[0]) for parts in zip(*rows, strict=True))
    return _of_constant(variances[0], axes) + _degrade(summed, axes)[0]


def local_spectra(
    duals: np.ndarray, groups: list[np.ndarray], variances: np.ndarray, palette: Palette, axes: Axes
) -> np.ndarray:
    """Return the posterior mean on the cells' corners, (y, x, component, feature), for features not whitened.

    `duals` (component, y, x) is the inverse covariance times the coarse pixels.
    """
    down, across = axes
    spread = down.degrade.T @ duals @ across.degrade
    features = np.concatenate([*groups[:-1], groups[-1] @ palette.whiten], axis=-1)
    rows, columns, count = features.shape
    weights = variances.repeat([group.shape[-1] for group in groups], axis=0).T  # (width, feature)
    # The infinite width is a plain sum, in which too much cancels for float32.
    everywhere = spread.reshape(len(duals), -1) @ features.reshape(-1, count) * weights[0]
    weighted = (features[:, None] * weights[1:, None]).astype(np.float32)  # (y, width, x, feature)
    tall = down.to_corners[1:].transpose(1, 2, 0).reshape(rows + 1, -1)
    result = np.empty((rows + 1, columns + 1, len(duals), count), np.float32)
    for k, plane in enumerate(spread.astype(np.float32)):
        wide = (across.to_corners[1:] * plane[:, None, None]) @ weighted
        result[:, :, k] = (tall @ wide.reshape(tall.shape[1], -1)).reshape(rows + 1, columns + 1, count)
    result += everywhere.astype(np.float32)
    return result


def _of_constant(weights: np.ndarray, axes: Axes) -> np.ndarray:
    """Return the first group's covariance. Its one feature is constant, so the axes separate."""
    tall, wide = (axis.degrade @ axis.kernels @ axis.degrade.T for axis in axes)
    size = tall.shape[1] * wide.shape[1]
    return np.tensordot(tall * weights[:, None, None], wide, (0, 0)).swapaxes(1, 2).reshape(size, size)


def _rows(features: np.ndarray, variances: np.ndarray, axes: Axes) -> Iterator[np.ndarray]:
    """Yield (F F') o K for each row y of cells, as (kernel, y', x' and x), and by symmetry only for y' >= y.

    Each row of `variances` (kernel, width) makes one K.
    """
    down, across = axes
    rows, columns, count = features.shape
    flat, sideways = features.reshape(-1, count), across.kernels.reshape(len(across.kernels), -1)
    for y in range(rows):
        product = (down.kernels[:, y, y:].T * variances[:, None]) @ sideways
        product *= (flat[y * columns :] @ features[y].T).reshape(rows - y, -1)
        yield product


def _degrade(rows: Iterator[np.ndarray], axes: Axes) -> np.ndarray:
    """Return S M S' as (kernel, pixel, pixel), for the matrices M whose upper `rows` are given."""
    down, across = (axis.degrade for axis in axes)
    height, width = len(down), len(across)
    halves = []
    for y, row in enumerate(rows):
        narrow = across @ (row.reshape(-1, 2 * width) @ across.T).reshape(len(row), -1, 2 * width, width)
        narrow[:, 0] /= 2  # the transpose adds this block again
        halves.append(down[:, y:] @ narrow.reshape(len(row), -1, width * width))
    total = (down @ np.reshape(halves, (2 * height, -1))).reshape(height, -1, height, width, width)
    total = total.transpose(1, 0, 4, 2, 3).reshape(-1, height * width, height * width)
    return total + total.swapaxes(1, 2)
