"""The Gaussian process: the covariance of a window's coarse pixels, and the spectra that they imply.

A group with features F (cell, feature) adds S ((F F') o K) S' to the covariance, for a Gaussian kernel K over
the cells and the degradation S. The wide kernels change little within a coarse pixel, so they add
((S F) (S F)') o K for K over the coarse pixels, which is a sixteenth of the work.
"""

from dataclasses import dataclass

import numpy as np

from hsipipe.fusion.kriging.cells import NEAR_TAPS, WIDTHS, Axes
from hsipipe.kernels.banded import add_filtered_products, filtered
from hsipipe.kernels.cholesky import padded_zeros
from hsipipe.kernels.kriging import add_degraded, add_weighted_products, near_products
from hsipipe.kernels.vectors import whole_vectors


@dataclass(frozen=True)
class Means:
    """A window's features (y, x, feature), averaged and whitened."""

    cells: np.ndarray
    coarse: np.ndarray


@dataclass(frozen=True)
class WindowPrior:
    """The variances, laid out for windows of one shape."""

    axes: Axes
    bounds: np.ndarray  # of the groups of features
    variances: np.ndarray  # (width, feature)
    wide: np.ndarray  # (group, pixel, pixel), padded: the wide kernels, weighted and summed


def make_prior(variances: np.ndarray, bounds: np.ndarray, axes: Axes) -> WindowPrior:
    """Return the prior with these variances (group, width)."""
    down, across = (axis.kernels for axis in axes)
    count = down.shape[1] * across.shape[1]
    wide = np.zeros((len(variances), *padded_zeros(count).shape), np.float32)
    for group in np.flatnonzero(variances[:, :-1].any(axis=1)):
        summed = np.tensordot(down * variances[group, :-1, None, None].astype(np.float32), across, (0, 0))
        wide[group, :count, :count] = summed.swapaxes(1, 2).reshape(count, count)
    by_feature = np.zeros((len(WIDTHS), whole_vectors(bounds[-1])), np.float32)
    by_feature[:, : bounds[-1]] = variances.repeat(np.diff(bounds), axis=0).T
    return WindowPrior(axes, bounds, by_feature, wide)


def feature_means(features: np.ndarray, whiten: np.ndarray, axes: Axes) -> Means:
    """Return the means of the fine pixels' features (y, x, feature)."""
    down, across = axes
    cells = _times(filtered(features, down.average, across.average), whiten)
    return Means(cells, filtered(cells, down.degrading, across.degrading))


def covariance(means: Means, prior: WindowPrior) -> np.ndarray:
    """Return the covariance of the coarse pixels, padded. Only its upper triangle is valid."""
    down, across = prior.axes
    pixels = means.coarse.reshape(-1, means.coarse.shape[2])
    result = padded_zeros(len(pixels))
    columns = np.zeros((pixels.shape[1], result.shape[1]), np.float32)
    columns[:, : len(pixels)] = pixels.T
    add_weighted_products(result, columns, prior.bounds, prior.wide)
    if prior.variances[-1].any():
        near = near_products(means.cells * np.sqrt(prior.variances[-1]), NEAR_TAPS)
        add_degraded(result, near, down.by_row, across.by_row)
    return result


def covariance_terms(means: Means, bounds: np.ndarray, axes: Axes) -> np.ndarray:
    """Return the covariance (group and width, pixel, pixel) of each prior with a variance of one."""
    count, identity = means.coarse[..., 0].size, np.eye((len(bounds) - 1) * len(WIDTHS))
    result, upper = np.empty((len(identity), count, count)), ~np.tri(count, dtype=bool)
    for term, variances in zip(result, identity, strict=True):
        half = covariance(means, make_prior(variances.reshape(-1, len(WIDTHS)), bounds, axes))[:count, :count]
        term[:] = np.where(upper, half, half.T)
    return result


def local_spectra(duals: np.ndarray, means: Means, whiten: np.ndarray, prior: WindowPrior) -> np.ndarray:
    """Return the posterior mean on the cells' corners, (component, y, x, feature), for features not whitened.

    `duals` (component, y, x) is the inverse covariance times the coarse pixels.
    """
    down, across = prior.axes
    variances, (rows, columns, count) = prior.variances, means.cells.shape
    # The infinite width is a plain sum, in which too much cancels for float32.
    sums = duals.reshape(len(duals), -1).astype(np.float64) @ means.coarse.reshape(-1, count)
    result = np.empty((len(duals), rows + 1, columns + 1, count), np.float32)
    everywhere = np.tile((sums @ whiten * variances[0]).astype(np.float32), columns + 1)
    result.reshape(len(duals), rows + 1, -1)[:] = everywhere[:, None]
    wide = [_times(means.coarse, whiten * each) for each in variances[1:-1]]
    planes = (*[duals] * len(wide), down.degrade.T @ duals @ across.degrade)
    images = (*wide, _times(means.cells, whiten * variances[-1]))
    add_filtered_products(result, planes, images, down.to_corners, across.to_corners)
    return result


def _times(image: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (image.reshape(-1, len(matrix)) @ matrix).reshape(image.shape)
