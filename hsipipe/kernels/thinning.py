"""A limit on the count of abundances that are not zero. Arrays are (line, endmember, x), in float32."""

import numpy as np

from hsipipe.kernels.jit import inline, kernel


def thin(abundance: np.ndarray, counted: np.ndarray, per_pixel: float) -> None:
    """Zero the smallest abundances in place, until the `counted` pixels (line, x) average `per_pixel` others.

    Every pixel keeps its largest, and what it loses goes in equal parts to those that it keeps: that is
    the nearest point of the simplex with the same zeros.
    """
    lesser = np.empty(abundance.size, np.float32)
    lesser = lesser[: _list_lesser(abundance, counted, lesser)]
    pixels = np.count_nonzero(counted)
    excess = len(lesser) + pixels - int(per_pixel * pixels)
    if excess > 0:
        lesser.partition(excess - 1)
        _drop(abundance, lesser[excess - 1])


@kernel
def _list_lesser(abundance: np.ndarray, counted: np.ndarray, lesser: np.ndarray) -> int:
    """List the positive abundances that are not their pixel's largest, and return their count."""
    lines, count, width = abundance.shape
    peak, best, found = np.empty(width, np.float32), np.empty(width, np.int32), 0
    for line in range(lines):
        _find_largest(abundance, line, peak, best)
        for k in range(count):
            for x in range(width):
                lesser[np.uint64(found)] = value = abundance[line, k, x]
                found += (value > 0) & (best[x] != k) & counted[line, x]
    return found


@kernel
def _drop(abundance: np.ndarray, limit: float) -> None:
    lines, count, width = abundance.shape
    peak, best = np.empty(width, np.float32), np.empty(width, np.int32)
    lost, kept, zero = np.empty(width, np.float32), np.empty(width, np.float32), np.float32(0)
    for line in range(lines):
        _find_largest(abundance, line, peak, best)
        lost[:], kept[:] = 0, 0
        for k in range(count):
            for x in range(width):
                value = abundance[line, k, x]
                stays = (value > limit) | (best[x] == k)
                abundance[line, k, x] = value if stays else zero
                lost[x] += zero if stays else value
                kept[x] += np.float32(stays)
        for x in range(width):
            lost[x] /= kept[x]
        for k in range(count):
            for x in range(width):
                abundance[line, k, x] += lost[x] if abundance[line, k, x] > 0 else zero


@inline
def _find_largest(abundance: np.ndarray, line: int, peak: np.ndarray, best: np.ndarray) -> None:
    peak[:] = -1
    for k in range(abundance.shape[1]):
        for x in range(abundance.shape[2]):
            value, top, index = abundance[line, k, x], peak[x], best[x]
            best[x] = np.int32(k) if value > top else index
            peak[x] = value if value > top else top
