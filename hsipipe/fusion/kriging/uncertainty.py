"""The expected error of each fine pixel, from the errors that the model makes on the coarse ones."""

import numpy as np
from scipy.ndimage import uniform_filter

from hsipipe.fusion.interpolation import upsample

# The error grows with the detail that kriging adds. This fraction of its energy matched the benchmarks.
DETAIL_FRACTION = 0.4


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
