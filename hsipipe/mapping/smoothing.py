"""Smoothing of class probabilities that stops at the image's edges: a joint bilateral filter."""

import math
from itertools import product

import numpy as np


def reach(sigma: float) -> int:
    """Return how many pixels the filter reads to each side."""
    return math.ceil(2 * sigma)


def smooth_within_edges(
    fractions: np.ndarray, guide: np.ndarray, valid: np.ndarray, sigma: float
) -> np.ndarray:
    """Average fractions (class, y, x) over valid pixels that are near, and alike in the guide (layer, y, x).

    The guide is in units of the typical difference between neighbours, which is also the width of the
    Gaussian that weighs likeness.
    """
    totals, weights = fractions.copy(), np.ones(valid.shape, np.float32)
    down, across = (min(reach(sigma), size - 1) for size in valid.shape)
    for dy, dx in product(range(down + 1), range(-across, across + 1)):
        if (dy, dx) <= (0, 0) or math.hypot(dy, dx) > reach(sigma):
            continue
        # A pair of pixels has one weight, which serves both.
        one, two = ((..., _shifted(k * dy), _shifted(k * dx)) for k in (1, -1))
        unlike = sum((layer[one] - layer[two]) ** 2 for layer in guide) / len(guide)
        weight = np.exp(-(unlike + (dy**2 + dx**2) / sigma**2) / 2) * (valid[one] & valid[two])
        for here, there in ((one, two), (two, one)):
            totals[here] += weight * fractions[there]
            weights[here] += weight
    return totals / weights


def _shifted(offset: int) -> slice:
    return slice(offset, None) if offset >= 0 else slice(offset)
