"""Endmembers as the cluster centres that explain a scene best, each then averaged over its purest pixels."""

import numpy as np

from hsipipe.sampling import Sample
from hsipipe.unmixing.clusters import cluster
from hsipipe.unmixing.corners import choose_corners, mix
from hsipipe.unmixing.screening import ground_pixels
from hsipipe.unmixing.subspace import principal_axes

# Axes kept beyond the count of endmembers. They hold rare materials, and show how much a material varies.
SPARE_AXES = 4
# With fewer centres, a rare material shares one with its mixtures.
LEAST_CENTRES, CENTRES_PER_ENDMEMBER = 64, 8
# A variance counts as noise up to this many times the largest that white noise gives.
NOISE_MARGIN = 1.5
# The precision of float32 pixels, as a share of their power.
ROUNDING = 1e-12
# Rounds of averaging. Corners have settled by then, and more would let them creep inwards.
ROUNDS = 3
# A pure pixel holds less of other materials than this many deviations of its abundance, and never more than
# the cap. Both were chosen on Jasper Ridge, Samson and made-up scenes with shade.
IMPURITY_DEVIATIONS, MOST_IMPURITY = 3.0, 0.18


def find(sample: Sample, count: int, rng: np.random.Generator) -> np.ndarray:
    pixels = ground_pixels(sample, count)
    mean = pixels.mean(axis=0)
    if count == 1:
        return mean[None]
    moments = pixels.T @ pixels / len(pixels)
    noise, simplex = _noise_and_shape(moments, mean, count, len(pixels))
    axes = principal_axes(moments, count + SPARE_AXES)
    reduced = pixels @ axes
    # In a cone only direction counts, and a direction is as certain as its pixel is bright.
    brightness = np.ones(len(pixels)) if simplex else np.linalg.norm(reduced, axis=1).clip(np.sqrt(noise))
    points = reduced / brightness[:, None]
    centres, weights = cluster(points, brightness**2, max(LEAST_CENTRES, CENTRES_PER_ENDMEMBER * count), rng)
    corners = choose_corners(centres, weights, count, simplex, rng)
    if simplex:
        pure = _within_noise(points, _push_out(points, corners, noise), noise)
    else:
        pure = _within_variability(points, brightness, corners)
    return _denoised_means(pixels, pure, axes[:, :count], noise)


def _noise_and_shape(moments: np.ndarray, mean: np.ndarray, count: int, pixels: int) -> tuple[float, bool]:
    """Return the variance per band that a simplex of `count` corners leaves, and whether it is all noise."""
    variances = np.linalg.eigvalsh(moments - np.outer(mean, mean))[::-1]
    left = variances[count - 1 :].clip(ROUNDING * moments.trace())
    largest_of_noise = left.mean() * (1 + np.sqrt(len(mean) / pixels)) ** 2  # Marchenko and Pastur
    return left.mean(), bool(left[0] < NOISE_MARGIN * largest_of_noise)


def _push_out(points: np.ndarray, corners: np.ndarray, noise: float) -> np.ndarray:
    """Move each corner to the furthest point beyond it, if noise alone would not have put one there."""
    corners = corners.copy()
    for k in 2 * list(range(len(corners))):
        (outwards,) = mix(corners[k : k + 1], np.delete(corners, k, axis=0), simplex=True)[1]
        heights = (points - corners[k]) @ outwards
        deviation = np.sqrt(noise) * np.linalg.norm(outwards)
        rivals = max(1, (heights > -2 * deviation).sum())
        # The largest of m normal draws is about sqrt(2 log m).
        if heights.max() > deviation * (1 + np.sqrt(2 * np.log(rivals))):
            corners[k] = points[heights.argmax()]
    return corners


def _within_noise(points: np.ndarray, corners: np.ndarray, noise: float) -> np.ndarray:
    """Return a mask (corner, point) of the points that differ from each corner by noise alone."""
    axes = points.shape[1]
    reach = noise * (axes + 3 * np.sqrt(2 * axes))  # three deviations above the mean of a chi-square
    for _ in range(ROUNDS):
        distances = np.array([((points - corner) ** 2).sum(axis=1) for corner in corners])
        pure = distances <= np.minimum(reach, distances.min(axis=0))
        pure[np.arange(len(corners)), distances.argmin(axis=1)] = True
        corners = pure @ points / pure.sum(axis=1, keepdims=True)
    return pure


def _within_variability(points: np.ndarray, brightness: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return a mask (corner, point) of the unit vectors that are as pure as each material's spread can tell."""
    tiny = np.finfo(np.float32).tiny
    for _ in range(ROUNDS):
        corners = corners / np.linalg.norm(corners, axis=1, keepdims=True).clip(tiny)
        abundance, residuals = mix(points, corners, simplex=False)
        shares = abundance / abundance.sum(axis=0).clip(tiny)
        owned = shares**4 * brightness**2
        spread = np.sqrt(owned @ (residuals**2).sum(axis=1) / owned.sum(axis=1).clip(tiny))
        deviation = spread * np.linalg.norm(np.linalg.pinv(corners), axis=0)
        pure = shares >= 1 - np.minimum(IMPURITY_DEVIATIONS * deviation, MOST_IMPURITY)[:, None]
        pure[np.arange(len(corners)), (corners @ points.T).argmax(axis=1)] = True
        corners = (pure * brightness) @ points
    return pure


def _denoised_means(pixels: np.ndarray, pure: np.ndarray, axes: np.ndarray, noise: float) -> np.ndarray:
    """Average the pure pixels. Of what lies off the axes, keep the share that noise does not explain."""
    means = np.array([pixels[mask].mean(axis=0) for mask in pure])
    off_axes = means - means @ axes @ axes.T
    expected = noise * (len(axes) - axes.shape[1]) / pure.sum(axis=1)
    found = (off_axes**2).sum(axis=1)
    share = np.divide(expected, found, out=np.ones_like(found), where=found > expected)
    return means - share[:, None] * off_axes
