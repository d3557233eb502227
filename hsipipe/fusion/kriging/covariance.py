"""The Gaussian process: the covariance of a window's coarse pixels, and the spectra that they imply."""

import numpy as np

from hsipipe.fusion.kriging.cells import Axes
from hsipipe.fusion.kriging.features import Palette


def covariances(features: np.ndarray, variances: np.ndarray, axes: Axes) -> np.ndarray:
    """Return S ((F F') o K) S' as (kernel, pixel, pixel), for one group's features F (y, x, feature).

    Each row of `variances` (kernel, width) makes one kernel K, as a sum of Gaussians.
    """
    down, across = axes
    rows, columns, count = features.shape
    height, width = rows // 2, columns // 2
    flat = features.reshape(-1, count)
    sideways = across.kernels.reshape(len(across.kernels), -1)
    # Only the cells (y', x') with y' >= y are visited: the rest follows by symmetry.
    half = np.zeros((len(variances), rows, rows, width, width))
    for y in range(rows):
        gram = (flat[y * columns :] @ features[y].T).reshape(rows - y, -1)
        gram[0] /= 2
        product = (down.kernels[:, y, y:].T * variances[:, None]) @ sideways
        product *= gram
        narrow = product.reshape(-1, columns) @ across.degrade.T
        half[:, y, y:] = across.degrade @ narrow.reshape(len(variances), -1, columns, width)
    total = down.degrade @ half.reshape(len(variances), rows, -1)
    total = down.degrade @ total.reshape(-1, rows, width * width)
    total = total.reshape(-1, height, height, width, width).transpose(0, 1, 4, 2, 3)
    total = total.reshape(-1, height * width, height * width)
    return total + total.swapaxes(1, 2)


def local_spectra(
    duals: np.ndarray, groups: list[np.ndarray], variances: np.ndarray, palette: Palette, axes: Axes
) -> np.ndarray:
    """Return the posterior mean on the cells' corners, (y, x, component, feature).

    `duals` (component, y, x) is the inverse covariance times the coarse pixels.
    """
    down, across = axes
    spread = (down.degrade.T @ duals @ across.degrade).transpose(1, 2, 0)
    fields = []
    for features, weights in zip(groups, variances, strict=True):
        sources = (spread[..., None] * features[:, :, None]).reshape(*features.shape[:2], -1)
        field = np.zeros((len(features) + 1, features.shape[1] + 1, sources.shape[2]))
        for weight, tall, wide in zip(weights, down.to_corners, across.to_corners, strict=True):
            field += ((weight * tall) @ (wide @ sources).reshape(len(sources), -1)).reshape(field.shape)
        fields.append(field.reshape(*field.shape[:2], len(duals), -1))
    fields[-1] = (fields[-1].reshape(-1, len(palette.whiten)) @ palette.whiten).reshape(fields[-1].shape)
    return np.concatenate(fields, axis=-1, dtype=np.float32)
