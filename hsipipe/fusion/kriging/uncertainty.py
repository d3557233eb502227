"""The expected error of each fine pixel, from the errors that the model makes on the coarse ones."""

import numpy as np
from scipy.ndimage import uniform_filter

from hsipipe.fusion.interpolation import upsample

# The error grows with the detail that kriging adds. This fraction of its energy matched the benchmarks.
DETAIL_FRACTION = 0.4


def detail_energy(fine: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Return the squared length (y, x) of what an image has beyond its upsampled coarse self."""
    total = np.zeros(fine.shape[1:], np.float32)
    for sharp, blurred in zip(fine, coarse, strict=True):
        total += np.square(sharp - upsample(blurred, len(sharp) // len(blurred)))
    return total


def uncertainty(errors: np.ndarray, valid: np.ndarray, kriged: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Return the expected length of the error spectrum on the fine grid.

    `errors` (component, y, x) are the leave-one-out errors. They count once where they were made, and once
    spread over the window like the guide's detail. `kriged` and `guide` are energies of detail.
    """
    energy = (errors**2).sum(axis=0)
    mean = float(energy.sum() / max(1, valid.sum()))
    energy[~valid] = mean
    local = upsample((energy + uniform_filter(energy, 3)) / 2, len(guide) // len(valid))
    detail = DETAIL_FRACTION * kriged + guide / (guide.mean() or 1) * mean
    return np.sqrt(np.maximum(local, 0) + np.maximum(uniform_filter(detail, 3), 0))
