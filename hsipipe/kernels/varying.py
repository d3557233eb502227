"""Constrained least squares where the spectra change from place to place, with a pixel in each lane.

Values are in units in which the spectra have about unit length.
"""

import numpy as np

from hsipipe.kernels.active_set import solve, workspace
from hsipipe.kernels.jit import inline, kernel
from hsipipe.kernels.supports import eliminate, substitute
from hsipipe.kernels.vectors import LANES, below, borrow, load, spread, store

# Pivoting can cycle. After this many steps the pixel goes to the active set method.
PIVOT_STEPS = 10
# Abundances and multipliers within this of zero are zero.
ZERO = 1e-11
# As an endmember's product with a pixel, this keeps it out of the solution.
BARRED = -1e6
# Row k holds the bits of k, one in each lane.
BITS = (np.arange(2**LANES)[:, None] >> np.arange(LANES) & 1).astype(np.float64)


@kernel
def block_means(
    pixels: np.ndarray,
    energy: np.ndarray,
    top: int,
    left: int,
    size: int,
    means: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Average those pixels (axis, y, x) that have a finite energy, in blocks of `size` squared.

    The first pixel lies at `top` and `left` of the blocks. `means` (axis, y, x) and `counts` start as zeros.
    """
    axes, (height, width) = len(pixels), energy.shape
    lines = np.empty(counts.shape[1] * size)
    for row in range(len(counts)):
        for axis in range(-1, axes):  # first the counts
            lines[:] = 0
            line = lines[left:]
            for y in range(max(row * size - top, 0), min((row + 1) * size - top, height)):
                squares, values = energy[y], pixels[max(axis, 0), y]
                for x in range(width):
                    value = values[x] if axis >= 0 else 1.0
                    line[x] += value if abs(squares[x]) < np.inf else 0.0
            for column in range(counts.shape[1]):
                total = 0.0
                for x in range(np.uint64(column * size), np.uint64((column + 1) * size)):
                    total += lines[x]
                if axis < 0:
                    counts[row, column] = total
                else:
                    means[axis, row, column] = total / max(counts[row, column], 1)


@kernel
def solve_windows(grams: np.ndarray, products: np.ndarray, simplex: bool, abundance: np.ndarray) -> None:
    """Update abundances (window, endmember, pixel), where the pixels of a window share a Gram matrix.

    The search starts from the endmembers whose abundance is positive. Pixels come in whole lanes.
    """
    windows, count, size = products.shape
    gram, b, a = np.empty((count * count, LANES)), np.empty((count, LANES)), np.empty((count, LANES))
    factor, work, sets = _scratch(count)
    for w in range(windows):
        for k in range(count):
            for j in range(count):
                store(gram, k * count + j, 0, spread(grams[w, k, j]))
        given, found = products[w], abundance[w]
        for i in range(0, size, LANES):
            for k in range(count):
                store(b, k, 0, load(given, k, i))
                store(a, k, 0, load(found, k, i))
            _pivot(gram, b, simplex, a, factor, work, sets)
            for k in range(count):
                store(found, k, i, load(a, k, 0))


@kernel
def solve_tiles(
    pixels: np.ndarray,
    energy: np.ndarray,
    top: int,
    left: int,
    size: int,
    nodes: np.ndarray,
    grams: np.ndarray,
    present: np.ndarray,
    limits: np.ndarray,
    simplex: bool,
    abundance: np.ndarray,
    explained: np.ndarray,
    guessed: np.ndarray,
) -> None:
    """Unmix pixels (axis, y, x) with spectra that are interpolated between the corners of their tile.

    Parameters
    ----------
    energy
        Not finite where a pixel has no data. Its abundances are then NaN.
    top, left, size
        Where the first tile lies among the pixels, and its side. The last ones may reach beyond them.
    nodes
        The spectra (row, column, endmember, axis) at the corners.
    grams
        Their Gram matrices (row, column, entry) at every half tile. In between they are parabolas.
    present, limits
        (row, column, endmember) of tiles. An endmember that is not `present` stays out of its tile, unless
        its abundance would pass its limit in some pixel: then it is marked present.
    abundance, explained
        The results (endmember, y, x), and the fall in each sum of squares (y, x).
    guessed
        (row, column) of the tiles whose `abundance` holds a guess. The search starts from its positive ones.
    """
    rows, columns, count = present.shape
    axes, groups = len(pixels), size * size // LANES
    tile, known = np.zeros((axes, size * size)), np.empty(size * size, np.bool_)
    found = np.zeros((count + 1, size * size))
    spectra, shares = nodes.reshape(rows + 1, columns + 1, -1), _shares(size)
    line = np.empty((2, count * axes)), np.empty((3, count * count))
    systems = np.empty((groups, count * count, LANES)), np.empty((groups, 2, count, LANES))
    scratch = _scratch(count)
    for row in range(rows):
        for column in range(columns):
            y0, x0 = row * size, column * size
            height, width = min(size, len(explained) - y0), min(size, explained.shape[1] - x0)
            if _load_tile(pixels, energy, top + y0, left + x0, height, width, size, tile, known):
                guess = guessed[row, column]
                if guess and height * width < size * size:
                    found[:] = 1  # nothing may carry over from the last tile, which depends on the chunk
                for k in range(count * guess):
                    for y in range(height):
                        for x in range(np.uint64(width)):
                            found[k, np.uint64(y * size) + x] = abundance[k, y0 + y, np.uint64(x0) + x]
                lattices, kept, own = (spectra, grams), present[row, column], limits[row, column]
                _solve_tile(
                    tile,
                    lattices,
                    guess,
                    row,
                    column,
                    shares,
                    kept,
                    own,
                    simplex,
                    found,
                    line,
                    systems,
                    scratch,
                )
            for y in range(height):
                first, start = np.uint64(y * size), np.uint64(x0)
                for x in range(np.uint64(width)):
                    explained[y0 + y, start + x] = found[count, first + x] if known[first + x] else np.nan
                for k in range(count):
                    for x in range(np.uint64(width)):
                        value = found[k, first + x] if found[k, first + x] > ZERO else 0.0
                        abundance[k, y0 + y, start + x] = value if known[first + x] else np.nan


@kernel
def _solve_tile(
    tile: np.ndarray,
    lattices: tuple[np.ndarray, np.ndarray],
    guessed: bool,
    row: int,
    column: int,
    shares: np.ndarray,
    kept: np.ndarray,
    limits: np.ndarray,
    simplex: bool,
    found: np.ndarray,
    line: tuple[np.ndarray, np.ndarray],
    systems: tuple[np.ndarray, np.ndarray],
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Update `found` (endmember, pixel) for a tile (axis, pixel), with the falls as a last row."""
    tile, shares, kept, found = borrow(tile), borrow(shares), borrow(kept), borrow(found)
    spectra, grams, ends, line_grams = (
        borrow(lattices[0]),
        borrow(lattices[1]),
        borrow(line[0]),
        borrow(line[1]),
    )
    matrices, vectors = borrow(systems[0]), borrow(systems[1])
    factor, work, sets = borrow(scratch[0]), borrow(scratch[1]), borrow(scratch[2])
    count, size, dropping = len(kept), shares.shape[1], False
    for k in range(count):
        dropping |= not kept[k]
    for at in range(0, size * size, LANES):
        # Only a second pass needs the systems again. Otherwise one place serves, and stays in the cache.
        (y, x), g = divmod(at, size), at // LANES * dropping
        gram, b, a = matrices[g], vectors[g, 0], vectors[g, 1]
        if x == 0:
            _down(spectra, row, column, shares, 0, y, ends)
            _down(grams, 2 * row, 2 * column, shares, 2, y, line_grams)
        _normal_equations(ends, line_grams, shares, x, tile, at, gram, b)
        start = at if guessed else at - size  # the line above is the next best guess
        for k in range(count):
            store(a, k, 0, load(found, k, start) if start >= 0 else spread(1.0))
        _pivot(gram, b, simplex, a, factor, work, sets)
        _record(gram, b, a, found, at)
        for k in range(count):
            kept[k] |= below(spread(limits[k]), load(a, k, 0)) != 0
    for g in range(len(matrices) * dropping):
        gram, b, a = matrices[g], vectors[g, 0], vectors[g, 1]
        if _bar(kept, b, a):
            _pivot(gram, b, simplex, a, factor, work, sets)
            _record(gram, b, a, found, g * LANES)


@inline
def _scratch(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.zeros((count + 5, count * LANES)), np.empty((5, count, LANES)), np.empty((2, count), np.int64)


@inline
def _shares(size: int) -> np.ndarray:
    """Return, for each place in a tile, the weights of two points on a line and three on a parabola."""
    shares = np.empty((5, size))
    for i in range(size):
        t = (i + 0.5) / size
        shares[0, i], shares[1, i] = 1 - t, t
        shares[2, i], shares[3, i], shares[4, i] = (1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)
    return shares


@inline
def _load_tile(
    pixels: np.ndarray,
    energy: np.ndarray,
    top: int,
    left: int,
    height: int,
    width: int,
    size: int,
    tile: np.ndarray,
    known: np.ndarray,
) -> bool:
    """Copy a tile (axis, pixel), with zeros for no data, and say whether it holds any."""
    known[:], count, start = False, 0, np.uint64(left)
    for y in range(height):
        for x in range(np.uint64(width)):
            known[np.uint64(y * size) + x] = finite = abs(energy[top + y, start + x]) < np.inf
            count += finite
    if count < size * size:
        tile[:] = 0
    for axis in range(len(tile) if count else 0):
        for y in range(height):
            for x in range(np.uint64(width)):
                at = np.uint64(y * size) + x
                if count == size * size or known[at]:
                    tile[axis, at] = pixels[axis, top + y, start + x]
    return count > 0


@inline
def _down(
    lattice: np.ndarray, row: int, column: int, shares: np.ndarray, first: int, y: int, line: np.ndarray
) -> None:
    """Interpolate a lattice (row, column, entry) down to line `y` of a tile, in each of its columns."""
    # A line has no third point, so there the second is taken again with no weight.
    last = len(line) - 1
    near, middle, far = shares[first, y], shares[first + 1, y], shares[first + last, y] * (last - 1)
    for j in range(len(line)):
        upper, centre, lower = (
            lattice[row, column + j],
            lattice[row + 1, column + j],
            lattice[row + last, column + j],
        )
        for m in range(line.shape[1]):
            line[j, m] = near * upper[m] + middle * centre[m] + far * lower[m]


@inline
def _normal_equations(
    ends: np.ndarray,
    grams: np.ndarray,
    shares: np.ndarray,
    x: int,
    tile: np.ndarray,
    at: int,
    gram: np.ndarray,
    b: np.ndarray,
) -> None:
    """Interpolate along a line, from the spectra at its ends and the Gram matrices at three points."""
    count, axes = len(b), len(tile)
    near, middle, far = load(shares, 2, x), load(shares, 3, x), load(shares, 4, x)
    for k in range(count):
        left, right = spread(0.0), spread(0.0)
        for m in range(axes):
            left = left + spread(ends[0, np.uint64(k * axes + m)]) * load(tile, m, at)
            right = right + spread(ends[1, np.uint64(k * axes + m)]) * load(tile, m, at)
        store(b, k, 0, left * load(shares, 0, x) + right * load(shares, 1, x))
        for j in range(k + 1):
            n = np.uint64(k * count + j)
            entry = near * spread(grams[0, n]) + middle * spread(grams[1, n]) + far * spread(grams[2, n])
            store(gram, n, 0, entry)
            store(gram, j * count + k, 0, entry)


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
def _record(gram: np.ndarray, b: np.ndarray, a: np.ndarray, found: np.ndarray, at: int) -> None:
    """Keep the abundances, and by how much they lower the sum of squares: ``a @ (2 b - gram @ a)``."""
    count, total = len(b), spread(0.0)
    for k in range(count):
        half = load(b, k, 0) - spread(0.5) * load(gram, k * count + k, 0) * load(a, k, 0)
        for j in range(k):
            half = half - load(gram, k * count + j, 0) * load(a, j, 0)
        total = total + half * load(a, k, 0)
        store(found, k, at, load(a, k, 0))
    store(found, count, at, total + total)


@kernel
def _pivot(
    gram: np.ndarray,
    b: np.ndarray,
    simplex: bool,
    a: np.ndarray,
    factor: np.ndarray,
    work: np.ndarray,
    sets: np.ndarray,
) -> None:
    """Solve each lane by block principal pivoting, from the endmembers whose `a` is positive.

    Neighbours hold few materials between them, and a step factorises only those that are in some lane.
    """
    gram, b, a = borrow(gram), borrow(b), borrow(a)
    factor, work, sets = borrow(factor), borrow(work), borrow(sets)
    count, inside, weights, row, own_b, own_a = len(b), work[0], work[1], work[2], work[3], work[4]
    lanes, live = sets[0], sets[1]  # each endmember's lanes as bits, and the endmembers that have any
    for k in range(count):
        lanes[k] = below(spread(0.0), load(a, k, 0))
    unsettled = 0
    for _ in range(PIVOT_STEPS):
        size = 0
        for k in range(count):
            live[np.uint64(size)] = k
            size += lanes[k] != 0
        for n in range(size):
            store(inside, n, 0, load(BITS, lanes[live[n]], 0))
            store(own_b, n, 0, load(b, live[n], 0))
            top = live[n] * count
            for m in range(n + 1):
                store(factor, n, m * LANES, load(gram, top + live[m], 0) + spread(1.0 * simplex))
            store(factor, n, n * LANES, load(factor, n, n * LANES) + spread(ZERO))
        eliminate(size, own_b, inside, factor, weights, row)
        multiplier = substitute(size, factor, weights, simplex, own_a) + spread(1.0 * simplex)
        for k in range(count):
            store(a, k, 0, spread(0.0))
        for n in range(size):
            store(a, live[n], 0, load(own_a, n, 0))
        unsettled = 0
        for k in range(count):
            broken = below(load(a, k, 0), spread(-ZERO))
            if lanes[k] != 2**LANES - 1:
                slope, top = multiplier - load(b, k, 0), k * count
                for n in range(size):
                    slope = slope + load(gram, top + live[n], 0) * load(own_a, n, 0)
                broken |= ~lanes[k] & below(slope, spread(-ZERO))
            lanes[k] ^= broken
            unsettled |= broken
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
