"""Metropolis sweeps that swap sub-pixels within a pixel to shorten the borders between classes.

Labels, seats and quotas are laid out as `hsipipe.kernels.quotas` returns them. Indices in the inner loop are
unsigned, which spares Numba's test for negative ones.
"""

import numpy as np
from numpy import uint64

from hsipipe.kernels.jit import inline, kernel

# Length of border between unlike neighbours. A ratio near the square root of 2 favours no direction
# (Cauchy-Crofton). Temperatures are in units of SIDE.
SIDE, CORNER = 10, 7
# Quantiles of -log(uniform): a swap passes if it adds less border than the temperature times one of them.
ALLOWANCES = -SIDE * np.log((np.arange(256) + 0.5) / 256)
# The increment and multipliers of SplitMix64.
STEP, MIX_1, MIX_2 = uint64(0x9E3779B97F4A7C15), uint64(0xBF58476D1CE4E5B9), uint64(0x94D049BB133111EB)


@inline
def _scramble(state: uint64) -> uint64:
    state = (state ^ (state >> uint64(30))) * MIX_1
    state = (state ^ (state >> uint64(27))) * MIX_2
    return state ^ (state >> uint64(31))


@inline
def _preference(flat: np.ndarray, site: uint64, old: int, new: int) -> int:
    """Return the border that one neighbour's label adds when a sub-pixel turns from `old` to `new`."""
    return int(flat[site] == old) - int(flat[site] == new)


@inline
def _added_border(flat: np.ndarray, site: uint64, stride: uint64, old: int, new: int) -> int:
    one, above, below = uint64(1), site - stride, site + stride
    sides = _preference(flat, above, old, new) + _preference(flat, below, old, new)
    sides += _preference(flat, site - one, old, new) + _preference(flat, site + one, old, new)
    corners = _preference(flat, above - one, old, new) + _preference(flat, above + one, old, new)
    corners += _preference(flat, below - one, old, new) + _preference(flat, below + one, old, new)
    return SIDE * sides + CORNER * corners


@kernel
def anneal(
    labels: np.ndarray,
    seats: np.ndarray,
    quotas: np.ndarray,
    temperatures: np.ndarray,
    zoom: int,
    seed: int,
    top: int,
    left: int,
) -> np.ndarray:
    """Run one sweep per temperature, changing `labels` and `seats`. Return the labels before each sweep.

    Random numbers depend on the seed, the sweep and the pixel's place in the scene, given by the window's
    `top` and `left`. Tiles that overlap therefore draw the same ones, and mostly agree along their border.
    """
    height, width, total = seats.shape
    flat, stride = labels.reshape(-1), uint64(labels.shape[1])
    history = np.empty((len(temperatures), flat.size), np.uint16)
    key = _scramble(uint64(seed) + STEP)
    for sweep, temperature in enumerate(temperatures):
        for site in range(flat.size):
            history[sweep, site] = flat[site]
        key = _scramble(key + STEP)
        for y in range(height):
            for x in range(width):
                major = uint64(quotas[y, x, 0])
                if major == 0 or major == total:
                    continue
                state = _scramble(key ^ uint64(((top + y) << 32) + left + x))
                # Every unlike pair has one seat in a later slot than the other, so no proposal is idle.
                first, slot = major, 1
                while first < total:
                    quota = uint64(quotas[y, x, slot])
                    for mine in range(first, first + quota):
                        for _ in range(zoom - 1):
                            state += STEP
                            bits = _scramble(state)
                            theirs = ((bits >> uint64(32)) * first) >> uint64(32)
                            here, there = uint64(seats[y, x, mine]), uint64(seats[y, x, theirs])
                            a, b = flat[here], flat[there]
                            added = _added_border(flat, here, stride, a, b)
                            added += _added_border(flat, there, stride, b, a)
                            # The two stay unlike, yet each has counted the other as a gain.
                            gap = max(here, there) - min(here, there)
                            added += 2 * SIDE * ((gap == 1) | (gap == stride))
                            added += 2 * CORNER * ((gap + uint64(1) == stride) | (gap - uint64(1) == stride))
                            if added < temperature * ALLOWANCES[bits & uint64(255)]:
                                flat[here], flat[there] = b, a
                                seats[y, x, mine], seats[y, x, theirs] = there, here
                    first, slot = first + quota, slot + 1
    return history


@kernel
def rate_labels(
    labels: np.ndarray,
    history: np.ndarray,
    seats: np.ndarray,
    shares: np.ndarray,
    classes: np.ndarray,
    quotas: np.ndarray,
) -> np.ndarray:
    """Return each label's confidence: how steadily it stood, times the part of its quota that is not rounding.

    The class's part of the pixel counts as one more sweep, so that only a pure pixel is certain.
    """
    height, width, total = seats.shape
    flat, sweeps = labels.reshape(-1), len(history)
    held = np.zeros(flat.size, np.uint16)
    for sweep in range(sweeps):
        for site in range(flat.size):
            held[site] += history[sweep, site] == flat[site]
    confidence = np.full(flat.size, np.nan, np.float32)
    for y in range(height):
        for x in range(width):
            first = 0
            for slot in range(quotas.shape[2]):
                quota = quotas[y, x, slot]
                if quota == 0:
                    break
                part = quota / total
                scale = min(1.0, shares[classes[y, x, slot], y, x] / part) / (sweeps + 1)
                for seat in range(first, first + quota):
                    confidence[seats[y, x, seat]] = (held[seats[y, x, seat]] + part) * scale
                first += quota
    return confidence.reshape(labels.shape)
