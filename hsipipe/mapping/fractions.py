"""Abundances as fractions of a pixel's area."""

import numpy as np


def to_fractions(abundance: np.ndarray) -> np.ndarray:
    """Return float32 fractions (endmember, y, x) that sum to one, or are all zero where there is no data.

    A negative abundance counts as zero. A pixel has no data if a value is not finite or none is positive.
    """
    positive = np.maximum(abundance, np.float32(0), order="C")
    total = np.zeros(positive.shape[1:])
    for layer in positive:  # NumPy's own sum would round differently from one chunk shape to another
        total += layer
    valid = (total > 0) & np.isfinite(abundance).all(axis=0)
    return np.divide(positive, total, out=np.zeros(positive.shape, np.float32), where=valid)
