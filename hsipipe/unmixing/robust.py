"""Endmembers as the cluster centres that explain a scene best, each then averaged over its purest pixels."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hsipipe.engine.sampling import Sample
from hsipipe.engine.streaming import map_here
from hsipipe.unmixing.clusters import cluster
from hsipipe.unmixing.corners import choose_corners, mix, within_noise, within_variability
from hsipipe.unmixing.gathering import gather, map_rows
from hsipipe.unmixing.screening import sound_pixels
from hsipipe.unmixing.subspace import principal_axes

# Axes kept beyond the count of endmembers. They hold rare materials, and show how much a material varies.
SPARE_AXES = 4
# With fewer centres, a rare material shares one with its mixtures.
LEAST_CENTRES, CENTRES_PER_ENDMEMBER = 64, 8
# About one search in five ends on a worse set of materials on Jasper Ridge, which its misfit gives away.
SEARCHES = 4
# Pixels searched when materials vary. Anything rarer than these show is lost in the variation.
SEARCH_PIXELS = 2**13
# A variance counts as noise up to this many times the largest that white noise gives.
NOISE_MARGIN = 1.5
# A pixel is off the axes by more than noise at this many deviations of a chi-square.
RARE_DEVIATIONS = 5
# The precision of float32 pixels, as a fraction of their power.
ROUNDING = 1e-12


@dataclass(frozen=True)
class SceneFit:
    """How well `count` fixed spectra can describe a scene."""

    count: int
    noise: float  # the variance per band that they leave
    exact: bool  # they leave only noise
    simplex: bool  # they do so even with abundances that sum to one: there is no shade


def find(sample: Sample, count: int, rng: np.random.Generator) -> np.ndarray:
    """The means of the purest pixels of the materials that explain the scene best."""
    sample = gather(sample)
    pixels, sound = sample.values, sound_pixels(sample, count)
    rows, (mean, moments) = np.flatnonzero(sound), sample.moments_of(sound)
    if count == 1:
        return mean[None]
    model = _model(moments, mean, count, len(rows))
    axes = principal_axes(moments, count + SPARE_AXES)
    if model.exact:
        pixels = pixels if sound.all() else pixels[rows]
        axes, reduced = _with_rare_axes(pixels, axes, model.noise)
    else:
        pixels = pixels[rows[rng.permutation(len(rows))[:SEARCH_PIXELS]]]
        reduced = pixels @ axes
    # In a cone only direction counts, and a direction is as certain as its pixel is bright.
    brightness = np.linalg.norm(reduced, axis=1).clip(np.sqrt(model.noise))
    if model.simplex:
        brightness = np.ones(len(pixels))
    points = reduced / brightness[:, None]
    searches = map_here(partial(_search, points, brightness, model), rng.spawn(SEARCHES))
    _, pure = min(searches, key=lambda search: search[0])
    spectra = _denoised_means(pixels, pure * brightness, axes[:, :count], model.noise)
    return spectra * np.array([[_sunlit_gain(brightness[mask])] for mask in pure])


def _model(moments: np.ndarray, mean: np.ndarray, count: int, pixels: int) -> SceneFit:
    variances = np.linalg.eigvalsh(moments - np.outer(mean, mean))[::-1].clip(ROUNDING * moments.trace())
    for simplex, left in ((True, variances[count - 1 :]), (False, variances[count:])):
        edge = (1 + np.sqrt(len(left) / pixels)) ** 2  # of Marchenko and Pastur's law for white noise
        if len(left) and left[0] < NOISE_MARGIN * edge * left.mean():
            return SceneFit(count, left.mean(), exact=True, simplex=simplex)
    return SceneFit(count, left.mean(), exact=False, simplex=False)


def _with_rare_axes(pixels: np.ndarray, axes: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Add axes for pixels that lie well off the others: a material of a few pixels has no principal axis.

    Return all the axes, and the pixels along them.
    """

    def along(axes: np.ndarray) -> np.ndarray:
        return np.concatenate(map_rows(lambda part: pixels[part] @ axes, pixels))

    reduced = along(axes)
    left = np.einsum("ib,ib->i", pixels, pixels) - np.einsum("ia,ia->i", reduced, reduced)
    for _ in range(SPARE_AXES):
        free = len(axes) - axes.shape[1]
        if not free or left.max() <= noise * (free + RARE_DEVIATIONS * np.sqrt(2 * free)):
            break
        axes = np.linalg.qr(np.column_stack([axes, pixels[left.argmax()]]))[0]
        left -= (pixels @ axes[:, -1]) ** 2
    return axes, reduced if reduced.shape[1] == axes.shape[1] else along(axes)


def _search(
    points: np.ndarray, brightness: np.ndarray, model: SceneFit, rng: np.random.Generator
) -> tuple[float, np.ndarray]:
    """Return the misfit of one set of materials, and a mask (endmember, point) of their pure points."""
    size = max(LEAST_CENTRES, CENTRES_PER_ENDMEMBER * model.count)
    centres, weights = cluster(points, brightness**2, size, rng)
    if model.exact:
        # Splitting the noise of a common material can gain more than finding a rare one. So large clusters
        # count for less, and a residual counts only beyond twice the mean square of noise.
        corners = choose_corners(centres, np.sqrt(weights), model.count, model.simplex, rng)
        pure = within_noise(points, np.sqrt(model.noise) / brightness, corners, model.simplex)
        excused = 2 * model.noise * points.shape[1]
    else:
        corners = choose_corners(centres, weights, model.count, model.simplex, rng)
        pure, excused = within_variability(points, brightness, corners), 0.0
    _, residuals = mix(points, pure @ points / pure.sum(axis=1, keepdims=True), model.simplex)
    return (brightness**2 * (residuals**2).sum(axis=1) - excused).clip(0).sum(), pure


def _denoised_means(pixels: np.ndarray, weights: np.ndarray, axes: np.ndarray, noise: float) -> np.ndarray:
    """Average the pixels. Of what lies off the axes, keep the fraction that noise does not explain."""
    weights = weights / weights.sum(axis=1, keepdims=True)
    used = weights.any(axis=0)
    means = weights[:, used] @ pixels[used]
    off_axes = means - means @ axes @ axes.T
    expected = noise * (len(axes) - axes.shape[1]) * (weights**2).sum(axis=1)
    found = (off_axes**2).sum(axis=1)
    fraction = np.divide(expected, found, out=np.ones_like(found), where=found > expected)
    return means - fraction[:, None] * off_axes


def _sunlit_gain(brightness: np.ndarray) -> float:
    """Return the weighted median of brightness over the weighted mean, which shadow pulls down."""
    median = np.quantile(brightness, 0.5, weights=brightness, method="inverted_cdf")
    return float(median / np.average(brightness, weights=brightness))
