"""Kriging of one window. Fine images are (y, x, channel), with the components padded to one vector."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import uniform_filter, uniform_filter1d

from hsipipe.fusion.interpolation import upsample
from hsipipe.fusion.kriging.cells import make_axes
from hsipipe.fusion.kriging.covariance import (
    WindowPrior,
    covariance,
    feature_means,
    local_spectra,
    make_prior,
)
from hsipipe.fusion.kriging.model import KrigingModel
from hsipipe.fusion.pair import Patch
from hsipipe.kernels.banded import Banded, add_filtered, banded, filtered
from hsipipe.kernels.cholesky import whitener
from hsipipe.kernels.kriging import mix
from hsipipe.spectral.psf import Psf

# Coarse pixels say little about the finest detail, where the features also carry the guide's noise. So a
# fraction of the kriged image is replaced by its local mean. They say the less the larger they are, so the
# fraction rises with the logarithm of the factor, between these two. Chosen on the benchmark's scenes.
SOFTENING = {4: 0.4, 32: 0.65}
WIDE_SOFTENING = 8  # from this factor on, the mean is over 5 x 5 pixels and not 3 x 3
# The error grows with the detail that kriging adds. This fraction of its energy matched the benchmarks.
DETAIL_FRACTION = 0.4


@dataclass(frozen=True)
class Setup:
    """What the windows of a scene share. Pairs of matrices are down and across."""

    model: KrigingModel
    prior: WindowPrior
    regression: np.ndarray  # (component, one and guide band)
    softening: float
    side: int  # of the local mean
    soften: tuple[Banded, Banded]
    degrade: list[tuple[Banded, Banded]]  # the terms of the true point spread function


def make_setup(model: KrigingModel, psf: Psf, shape: tuple[int, int]) -> Setup:
    """Return the setup for windows of this many coarse pixels."""
    prior = make_prior(model.variances, model.palette.bounds, make_axes(shape, psf))
    regression = model.basis.T @ np.column_stack([model.offset, model.slopes])
    return Setup(model, prior, regression, *_filters(psf, *shape))


def krige_window(patch: Patch, degraded: np.ndarray, setup: Setup) -> np.ndarray:
    """Return a window's fine components, given its degraded guide. The last channel is the error's length."""
    down, across = setup.prior.axes
    scores = _scores(patch, degraded, setup)
    image, errors = _krige(scores, patch, setup)
    add_filtered(image, 1 - setup.softening, image, *setup.soften)
    seen = np.sum([filtered(image, *term) for term in setup.degrade], axis=0)
    # What is left without the upsampled coarse self is the detail that kriging adds.
    add_filtered(image, 1.0, -seen, down.upsample, across.upsample)
    detail = np.einsum("yxk,yxk->yx", image, image)
    lacking = np.zeros_like(seen)
    lacking[..., : len(scores)] = (scores.transpose(1, 2, 0) - seen[..., : len(scores)]) * setup.model.gains
    lacking[~patch.valid] = 0
    add_filtered(seen, 1.0, lacking, down.deblur, across.deblur)
    seen[..., -1], mean = error_energy(errors, patch.valid)
    add_filtered(image, 1.0, seen, down.upsample, across.upsample)
    image[..., -1] = uncertainty(image[..., -1], mean, detail, patch.guide, degraded, setup.side)
    return image


def _scores(patch: Patch, degraded: np.ndarray, setup: Setup) -> np.ndarray:
    """Return the components (component, y, x) of what regression leaves of the cube, zero in gaps."""
    scores = setup.model.basis.T @ patch.cube.reshape(len(patch.cube), -1)
    scores -= setup.regression[:, :1] + setup.regression[:, 1:] @ degraded.reshape(len(degraded), -1)
    return scores.reshape(-1, *patch.valid.shape) * patch.valid


def _krige(scores: np.ndarray, patch: Patch, setup: Setup) -> tuple[np.ndarray, np.ndarray]:
    """Return the fine image of coarse scores, and their leave-one-out errors."""
    palette, prior = setup.model.palette, setup.prior
    features = palette.features(patch.guide)
    means = feature_means(features, palette.whiten, prior.axes)
    duals, errors = _solve(covariance(means, prior), scores, patch.valid, setup.model.nuggets)
    return mix(features, local_spectra(duals, means, palette.whiten, prior)), errors


def _solve(
    covariance: np.ndarray, scores: np.ndarray, valid: np.ndarray, nuggets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse covariance times the scores, and the leave-one-out errors. Both are zero in gaps."""
    count, flat = valid.size, scores.reshape(len(scores), -1)
    if not valid.all():
        gaps = np.flatnonzero(~valid)
        covariance[gaps] = covariance[:, gaps] = 0
    duals, errors = np.empty((2, *flat.shape), np.float32)
    for nugget in set(nuggets.tolist()):
        own, factor = nuggets == nugget, whitener(covariance, nugget)[:count, :count]
        duals[own] = flat[own] @ factor.T @ factor
        errors[own] = duals[own] / np.einsum("ij,ij->j", factor, factor)
    return duals.reshape(scores.shape), errors.reshape(scores.shape)


@lru_cache(maxsize=4)
def _filters(
    psf: Psf, height: int, width: int
) -> tuple[float, int, tuple[Banded, Banded], list[tuple[Banded, Banded]]]:
    fraction = float(np.interp(np.log(psf.factor), np.log([*SOFTENING]), [*SOFTENING.values()]))
    side = 3 if psf.factor < WIDE_SOFTENING else 5
    tall, wide = (uniform_filter1d(np.eye(size * psf.factor), side, axis=0) for size in (height, width))
    terms = [(banded(down), banded(across)) for down, across in psf.matrices((height, width))]
    # Rounding removes what the running mean leaves where it should be zero.
    return fraction, side, (banded(fraction * tall.round(9)), banded(wide.round(9))), terms


def error_energy(errors: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the smoothed squared length (y, x) of leave-one-out errors (component, y, x), and its mean."""
    energy = (errors**2).sum(axis=0)
    mean = float(energy.sum() / max(1, valid.sum()))
    energy[~valid] = mean
    return (energy + uniform_filter(energy, 3)) / 2, mean


def uncertainty(
    local: np.ndarray, mean: float, kriged: np.ndarray, guide: np.ndarray, degraded: np.ndarray, side: int
) -> np.ndarray:
    """Return the expected length of the error spectrum on the fine grid.

    The errors count once where they were made, as their upsampled `local` energy, and once with their `mean`
    spread over the window like the guide's detail. `kriged` is the energy of the detail that kriging adds.
    Detail is averaged over squares with this `side`.
    """
    sharp = upsample(degraded, guide.shape[1] // degraded.shape[1])
    sharp -= guide
    energy = np.einsum("byx,byx->yx", sharp, sharp)
    detail = DETAIL_FRACTION * kriged + energy / (energy.mean() or 1) * mean
    return np.sqrt(np.maximum(local, 0) + np.maximum(uniform_filter(detail, side), 0))
