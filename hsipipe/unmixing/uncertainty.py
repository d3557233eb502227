"""The standard deviation of least-squares abundances, from each pixel's own residual."""

import numpy as np

from hsipipe.kernels.variance import variances

# An abundance held at zero hides how far it was pushed, so linear theory gives it too narrow an interval.
# And the more of a pixel's endmembers are absent, the more of its errors are exactly zero, which makes the
# other intervals too wide. Both factors were set on simulated mixtures of 3 to 10 USGS spectra.
WIDENING, NARROWING = 1.6, 0.6


def deviations(
    spectra: np.ndarray, weights: np.ndarray, misfit: np.ndarray, simplex: bool, scaled: bool
) -> np.ndarray:
    """Return standard deviations (endmember, pixel), from a fit's weights and sums of squared residuals."""
    count, bands = spectra.shape
    present = weights > 0
    size = present.sum(axis=0)
    noise = misfit / (bands - size + simplex)
    variance = variances(spectra @ spectra.T, weights.T.astype(np.float64, "C"), noise, simplex, scaled).T
    if simplex or scaled:
        # A lone endmember has no freedom of its own. It loses what the least certain other one would gain.
        variance = np.where(present & (size == 1), variance.max(axis=0), variance)
        variance[:, size == 0] = np.nan
    return np.sqrt(variance) * np.where(present, 1 - NARROWING * (1 - size / count) ** 2, WIDENING)
