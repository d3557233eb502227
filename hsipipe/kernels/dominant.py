"""Each pixel's largest abundance."""

import numpy as np

from hsipipe.kernels.jit import kernel
from hsipipe.kernels.quotas import TIE

# Pixels whose running values stay in the cache from one endmember to the next.
BLOCK = 512


@kernel
def find_dominant(abundance: np.ndarray, label: np.ndarray, confidence: np.ndarray) -> None:
    """Give each pixel of (endmember, pixel) the number of its largest abundance, and that one's fraction.

    A negative abundance counts as zero, and of two within `TIE` the first wins. A pixel with a value that is
    not finite, or with none positive, gets 0 and NaN.
    """
    total, largest = np.empty(BLOCK), np.empty(BLOCK)
    for start in range(0, abundance.shape[1], BLOCK):
        labels, fractions = label[start : start + BLOCK], confidence[start : start + BLOCK]
        total[:], largest[:] = 0, 0
        for k in range(len(abundance)):
            values = abundance[k, start:]
            for i in range(len(labels)):
                positive = values[i] if values[i] > 0 else 0.0
                total[i] += positive if abs(values[i]) < np.inf else np.inf
                largest[i] = positive if positive > largest[i] else largest[i]
        for i in range(len(labels)):
            valid = 0 < total[i] < np.inf
            labels[i], fractions[i] = 0, largest[i] / total[i] if valid else np.nan
            largest[i] = largest[i] - TIE * total[i] if valid else np.nan
        for k in range(len(abundance) - 1, -1, -1):
            values = abundance[k, start:]
            for i in range(len(labels)):
                labels[i] = k + 1 if values[i] >= largest[i] else labels[i]
