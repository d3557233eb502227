"""Constrained least squares where the spectra change from place to place, with a pixel in each lane.

Values are in units in which the spectra have about unit length.
"""

import numpy as np

from hsipipe.kernels.active_set import solve, workspace
from hsipipe.kernels.jit import inline, kernel
from hsipipe.kernels.lanes import LANES, below, load, spread, store
from hsipipe.kernels.supports import eliminate, substitute

# Pivoting can cycle. After this many steps the pixel goes to the active set method.
PIVOT_STEPS = 10
# Abundances and multipliers within this of zero are zero.
ZERO = 1e-11
# As an endmember's product with a pixel, this keeps it out of the solution.
BARRED = -1e6


@kernel
def solve_windows(grams: np.ndarray, products: np.ndarray, simplex: bool, abundance: np.ndarray) -> None:
    """Update abundances (window, endmember, pixel), where the pixels of a window share a Gram matrix.

    The search starts from the endmembers whose abundance is positive. Pixels come in whole lanes.
    """
    windows, count, size = products.shape
    gram, b, a = np.empty((count * count, LANES)), np.empty((count, LANES)), np.empty((count, LANES))
    factor, work = _scratch(count)
    for w in range(windows):
        for k in range(count):
            for j in range(count):
                store(gram, k * count + j, 0, spread(grams[w, k, j]))
        given, found = products[w], abundance[w]
        for i in range(0, size, LANES):
            for k in range(count):
                store(b, k, 0, load(given, k, i))
                store(a, k, 0, load(found, k, i))
            _pivot(gram, b, simplex, a, factor, work)
            for k in range(count):
                store(found, k, i, load(a, k, 0))


@kernel
def solve_tiles(
    pixels: np.ndarray,
    nodes: np.ndarray,
    present: np.ndarray,
    limits: np.ndarray,
    simplex: bool,
    abundance: np.ndarray,
    explained: np.ndarray,
) -> None:
    """Unmix pixels (axis, y, x) with spectra that are interpolated between the corners of their tile.

    `nodes` is (row, column, endmember, axis), and `present` and `limits` are (row, column, endmember) of
    tiles. An endmember that is not `present` stays out of its tile, unless its abundance would pass its
    limit in some pixel: then it is marked present. `explained` gets the fall in each sum of squares.
    """
    rows, columns, count = present.shape
    axes, size = len(pixels), pixels.shape[1] // rows
    groups, stride = size * size // LANES, pixels.shape[2]
    flat, found = pixels.reshape(axes, -1), abundance.reshape(count, -1)
    grams, bs = np.empty((groups, count * count, LANES)), np.empty((groups, count, LANES))
    guesses, spectra = np.empty((groups, count, LANES)), np.empty((count * axes, LANES))
    places = ((np.arange(size) + 0.5) / size).reshape(1, size)
    falls, (factor, work) = explained.reshape(1, -1), _scratch(count)
    for row in range(rows):
        for column in range(columns):
            kept, corners = present[row, column], nodes[row : row + 2, column : column + 2]
            for final in (False, True):
                for g in range(groups):
                    y, x = divmod(g * LANES, size)
                    at = (row * size + y) * stride + column * size + x
                    gram, b, a = grams[g], bs[g], guesses[g]
                    if not final:
                        _interpolate(corners, places[0, y], places, x, spectra)
                        _normal_equations(spectra, flat, at, gram, b)
                        for k in range(count):  # the line above is a good guess
                            store(a, k, 0, load(guesses[g - size // LANES], k, 0) if y else spread(1.0))
                    if not final or _bar(kept, b, a):
                        _pivot(gram, b, simplex, a, factor, work)
                    for k in range(count):
                        if final:
                            store(found, k, at, load(a, k, 0))
                        elif below(spread(limits[row, column, k]), load(a, k, 0)):
                            kept[k] = True
                    if final:
                        _explain(gram, b, a, falls, at)


@inline
def _scratch(count: int) -> tuple[np.ndarray, np.ndarray]:
    return np.zeros((count + 5, count * LANES)), np.empty((3, count, LANES))


@inline
def _interpolate(corners: np.ndarray, down: float, places: np.ndarray, x: int, spectra: np.ndarray) -> None:
    across, axes = load(places, 0, x), corners.shape[3]
    for k in range(corners.shape[2]):
        for m in range(axes):
            left = corners[0, 0, k, m] + down * (corners[1, 0, k, m] - corners[0, 0, k, m])
            right = corners[0, 1, k, m] + down * (corners[1, 1, k, m] - corners[0, 1, k, m])
            store(spectra, k * axes + m, 0, spread(left) + across * spread(right - left))


@inline
def _normal_equations(
    spectra: np.ndarray, pixels: np.ndarray, at: int, gram: np.ndarray, b: np.ndarray
) -> None:
    count, axes = len(b), len(pixels)
    for k in range(count):
        total = spread(0.0)
        for m in range(axes):
            total = total + load(spectra, k * axes + m, 0) * load(pixels, m, at)
        store(b, k, 0, total)
        for j in range(k + 1):
            total = spread(0.0)
            for m in range(axes):
                total = total + load(spectra, k * axes + m, 0) * load(spectra, j * axes + m, 0)
            store(gram, k * count + j, 0, total)
            store(gram, j * count + k, 0, total)


@inline
def _bar(kept: np.ndarray, b: np.ndarray, a: np.ndarray) -> bool:
    """Bar the endmembers that are not kept, and say whether any of these pixels held one."""
    held = 0
    for k in range(len(kept)):
        if not kept[k]:
            held |= below(spread(0.0), load(a, k, 0))
            store(b, k, 0, spread(BARRED))
            store(a, k, 0, spread(0.0))
    return held != 0


@inline
def _explain(gram: np.ndarray, b: np.ndarray, a: np.ndarray, falls: np.ndarray, at: int) -> None:
    count, total = len(b), spread(0.0)
    for k in range(count):
        rest = load(b, k, 0) + load(b, k, 0)
        for j in range(count):
            rest = rest - load(gram, k * count + j, 0) * load(a, j, 0)
        total = total + rest * load(a, k, 0)
    store(falls, 0, at, total)


@kernel
def _pivot(
    gram: np.ndarray, b: np.ndarray, simplex: bool, a: np.ndarray, factor: np.ndarray, work: np.ndarray
) -> None:
    """Solve each lane by block principal pivoting, from the endmembers whose `a` is positive."""
    count, inside, weights, row = len(b), work[0], work[1], work[2]
    for k in range(count):
        for lane in range(LANES):
            inside[k, lane] = a[k, lane] > 0
    unsettled = 0
    for _ in range(PIVOT_STEPS):
        for k in range(count):
            for j in range(k + 1):
                store(factor, k, j * LANES, load(gram, k * count + j, 0) + spread(simplex + ZERO * (j == k)))
        eliminate(b, inside, factor, weights, row)
        multiplier = substitute(factor, weights, simplex, a) + spread(1.0 * simplex)
        unsettled = 0
        for k in range(count):
            slope = multiplier - load(b, k, 0)
            for j in range(count):
                slope = slope + load(gram, k * count + j, 0) * load(a, j, 0)
            broken = below(load(a, k, 0) + slope * (spread(1.0) - load(inside, k, 0)), spread(-ZERO))
            unsettled |= broken
            if broken:
                for lane in range(LANES):
                    inside[k, lane] = abs(inside[k, lane] - (broken >> lane & 1))
        if not unsettled:
            return
    _settle(gram, b, simplex, a, unsettled)


@kernel
def _settle(gram: np.ndarray, b: np.ndarray, simplex: bool, a: np.ndarray, lanes: int) -> None:
    count = len(b)
    work, active = workspace(count)
    for lane in range(LANES):
        if lanes >> lane & 1:
            own = np.zeros(count)
            solve(gram[:, lane].copy().reshape(count, count), b[:, lane].copy(), simplex, own, work, active)
            for k in range(count):
                a[k, lane] = own[k]
