"""Fusion of one window."""

from functools import lru_cache

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.fusion.interpolation import cubic_matrix
from hsipipe.fusion.kriging.cells import Axes, cell_features, cell_means, make_axes, mix
from hsipipe.fusion.kriging.covariance import covariance, local_spectra
from hsipipe.fusion.kriging.model import KrigingModel
from hsipipe.fusion.kriging.uncertainty import detail_energy, uncertainty
from hsipipe.fusion.pair import Patch
from hsipipe.spectral.psf import Psf

# Coarse pixels say little about the finest detail, where the features also carry the guide's noise. So this
# fraction of the kriged image is replaced by its local mean. Chosen on the benchmark's scenes.
SOFTENING = 0.5
WIDE_SOFTENING = 8  # from this factor on, the mean is over 7 x 7 pixels and not 3 x 3
# Fine rows of all bands are made in strips of about this many values, which stay in the processor's cache.
STRIP = 2**17


def fuse_window(
    patch: Patch, degraded: np.ndarray, wanted: Window, model: KrigingModel, psf: Psf
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fused cube and its uncertainty on the `wanted` coarse pixels, given the degraded guide."""
    axes = make_axes(patch.valid.shape, psf)
    residual = patch.cube - model.offset[:, None, None] - np.tensordot(model.slopes, degraded, 1)
    kriged, errors = _krige(np.tensordot(model.basis.T, residual, 1), patch, model, axes)
    _soften(kriged, 1 if psf.factor < WIDE_SOFTENING else 3)
    seen = _degrade(kriged, psf, patch.valid.shape)
    left = (residual - np.tensordot(model.basis, seen, 1)) * patch.valid
    left = axes[0].deblur @ np.tensordot(model.keep, left, 1) @ axes[1].deblur.T
    fused = _assemble(left + model.offset[:, None, None], kriged, patch, model, wanted)
    spread = uncertainty(
        errors, patch.valid, detail_energy(kriged, seen), detail_energy(patch.guide, degraded)
    )
    return fused, spread[wanted.finer(psf.factor).index] / len(fused) ** 0.5


def _krige(
    scores: np.ndarray, patch: Patch, model: KrigingModel, axes: Axes
) -> tuple[np.ndarray, np.ndarray]:
    """Return the fine image of coarse scores (component, y, x), and their leave-one-out errors."""
    features = cell_features(patch.guide, model.palette, axes)
    groups = model.palette.groups(cell_means(features, axes))
    duals, errors = _solve(covariance(groups, model.variances, axes), scores, patch.valid, model.nuggets)
    return mix(features, local_spectra(duals, groups, model.variances, model.palette, axes), axes), errors


def _degrade(image: np.ndarray, psf: Psf, shape: tuple[int, ...]) -> np.ndarray:
    parts = [down @ image @ across.T for down, across in _matrices(psf, shape[0], shape[1])]
    return np.sum(parts, axis=0)


@lru_cache(maxsize=4)
def _matrices(psf: Psf, height: int, width: int) -> list[list[np.ndarray]]:
    return [[each.astype(np.float32) for each in term] for term in psf.matrices((height, width))]


def _solve(
    covariance: np.ndarray, scores: np.ndarray, valid: np.ndarray, nuggets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverse covariance times the scores, and the leave-one-out errors. Both are zero in gaps."""
    sizes, axes = np.linalg.eigh(covariance[np.ix_(valid.ravel(), valid.ravel())])
    inverse = 1 / (np.maximum(sizes, 0) + nuggets[:, None])
    duals, errors = np.zeros((2, *scores.shape))
    duals[:, valid] = (scores[:, valid] @ axes * inverse) @ axes.T
    errors[:, valid] = duals[:, valid] / (inverse @ (axes**2).T)
    return duals, errors


def _soften(image: np.ndarray, reach: int) -> None:
    """Blend each plane with its box mean, in place. Shifted sums are several times faster than SciPy's."""
    side = 2 * reach + 1
    for plane in image:
        total = np.pad(plane, reach, "symmetric")
        for size in plane.shape:
            source, total = total, total[:size] + total[1 : size + 1]
            for k in range(2, side):
                total += source[k : k + size]
            total = total.T
        total *= SOFTENING / side**2
        plane *= 1 - SOFTENING
        plane += total


def _assemble(
    smooth: np.ndarray, kriged: np.ndarray, patch: Patch, model: KrigingModel, wanted: Window
) -> np.ndarray:
    """Return the upsampled `smooth` cube, plus the kriged components, plus the regression on the guide."""
    height, width = patch.valid.shape
    factor = kriged.shape[1] // height
    _, rows, columns = index = wanted.finer(factor).index
    wide = smooth.astype(np.float32) @ cubic_matrix(width, factor)[columns].T
    down, sources = cubic_matrix(height, factor)[rows], (kriged[index], patch.guide[index])
    spectra = np.hstack([model.basis, model.slopes])
    signed = model.signed | (patch.cube[:, patch.valid] < 0).any(axis=1)
    floor = np.where(signed, -np.inf, 0).astype(np.float32)[:, None, None]
    fused = np.empty((len(wide), len(down), wide.shape[2]), np.float32)
    step = max(4, STRIP // fused[:, 0].size)
    for top in range(0, len(down), step):
        strip = down[top : top + step] @ wide
        strip += np.tensordot(spectra, np.vstack([each[:, top : top + step] for each in sources]), 1)
        np.maximum(strip, floor, out=fused[:, top : top + step])
    return fused
