"""Division of spectra by their upper convex hulls."""

import numpy as np

from hsipipe.kernels.jit import inline, kernel


@inline
def _find_corners(spectrum: np.ndarray, centres: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> int:
    """Write the hull of the positive values to `xs` and `ys`, by a monotone chain. Return its length."""
    count = 0
    for band in range(len(centres)):
        x, y = centres[band], np.float64(spectrum[band])
        if not 0 < y < np.inf:
            continue
        if count and x == xs[count - 1]:
            if y <= ys[count - 1]:
                continue
            count -= 1
        while count > 1:
            left, low = xs[count - 2], ys[count - 2]
            if (ys[count - 1] - low) * (x - left) > (y - low) * (xs[count - 1] - left):
                break
            count -= 1
        xs[count], ys[count] = x, y
        count += 1
    return count


@kernel
def divide_by_hull(spectra: np.ndarray, centres: np.ndarray) -> None:
    """Divide spectra (spectrum, band) in place. `centres` ascend, and may repeat.

    The hull is level beyond the first and last positive values. A spectrum without any becomes NaN.
    """
    xs, ys = np.empty(len(centres)), np.empty(len(centres))
    for row in range(len(spectra)):
        spectrum = spectra[row]
        count, corner = _find_corners(spectrum, centres, xs, ys), 0
        for band in range(len(centres)):
            if count == 0 or not abs(spectrum[band]) < np.inf:
                spectrum[band] = np.nan
                continue
            x = centres[band]
            while corner + 1 < count and xs[corner + 1] <= x:
                corner += 1
            hull = ys[corner]
            if corner + 1 < count and x > xs[corner]:
                hull += (ys[corner + 1] - hull) * (x - xs[corner]) / (xs[corner + 1] - xs[corner])
            spectrum[band] /= hull
