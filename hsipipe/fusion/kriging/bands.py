"""From a chunk's kriged components to all its bands."""

import numpy as np
from scipy.ndimage import maximum_filter

from hsipipe.engine.tiling import Region
from hsipipe.fusion.interpolation import CUBIC_HALO, cubic_matrix
from hsipipe.fusion.kriging.cells import DEBLURRING_STEPS, deblurring, margins
from hsipipe.fusion.kriging.model import KrigingModel
from hsipipe.fusion.pair import Patch
from hsipipe.kernels.banded import banded, filtered
from hsipipe.kernels.compose import compose
from hsipipe.kernels.vectors import whole_vectors
from hsipipe.spectral.psf import Psf

# A band is not clipped at zero within this many coarse pixels of a negative value: about half a window.
SIGNED_REACH = 7


def assemble(
    kriged: np.ndarray, region: Region, patch: Patch, degraded: np.ndarray, model: KrigingModel, psf: Psf
) -> np.ndarray:
    """Return the regression on the guide, plus the components (y, x, component), plus the upsampled rest."""
    factor = psf.factor
    read = region.core.grow(CUBIC_HALO + DEBLURRING_STEPS * (CUBIC_HALO + psf.reach)).clip(region.scene)
    inside = read.within(region.padded)
    smooth = _remainder(patch.cut(inside), degraded[inside.index], model, psf)
    _, rows, columns = region.core.within(read).finer(factor).index
    down, across = (cubic_matrix(size, size * factor) for size in read.shape)
    guide = region.crop(patch.guide, factor)
    sources = np.empty((len(kriged), kriged.shape[2] + len(guide), kriged.shape[1]), np.float32)
    np.concatenate([kriged.swapaxes(1, 2), guide.swapaxes(0, 1)], axis=1, out=sources)
    negative = patch.cube.min(axis=(1, 2)) < 0
    floor = np.where(model.signed | negative, -np.inf, 0).astype(np.float32)
    fused = compose(
        smooth, down[rows], across[columns], np.hstack([model.basis, model.slopes]), sources, floor
    )
    for band in np.flatnonzero(negative & ~model.signed):
        signed = region.crop(maximum_filter((patch.cube[band] < 0) & patch.valid, 2 * SIGNED_REACH + 1))
        np.maximum(fused[band], 0, out=fused[band], where=~signed.repeat(factor, 0).repeat(factor, 1))
    return fused


def _remainder(patch: Patch, degraded: np.ndarray, model: KrigingModel, psf: Psf) -> np.ndarray:
    """Return (y, x, padded band): the offset, and what regression and the components leave, deblurred."""
    bands, shape = len(patch.cube), patch.valid.shape
    residual = np.tensordot(-model.slopes, degraded, 1)
    residual += patch.cube
    residual -= model.offset[:, None, None]
    spare = (0, whole_vectors(bands) - bands)
    kept = (residual.reshape(bands, -1).T @ np.pad(model.keep, ((0, 0), spare))).reshape(*shape, -1)
    kept[~patch.valid] = 0
    down, across = (
        banded(deblurring(n, psf.factor, taps)) for n, taps in zip(shape, margins(psf), strict=True)
    )
    result = filtered(kept, down, across)
    result += np.pad(model.offset, spare)
    return result
