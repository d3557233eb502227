"""The iterations of SUnSAL, and the exact solution that follows from the support that they find."""

import numpy as np

from hsipipe.kernels.active_set import FLAT, solve, workspace
from hsipipe.kernels.jit import inline, kernel
from hsipipe.kernels.vectors import LANES, load, spread, store

# Rows of a product whose running sums fit the registers. The matrices are padded to a multiple of it.
GROUP = 8
# Spectra that enter the exact solution's working set at first, and in each later round.
FIRST, LATER = 32, 16
# A bound on those rounds, in case rounding keeps offering a spectrum that is of no use.
ROUNDS = 100


@kernel
def iterate(factor: np.ndarray, offset: np.ndarray, threshold: np.ndarray, steps: int) -> np.ndarray:
    """Take ADMM steps, and return the last abundances before their clipping at zero, (pixel, spectrum).

    The least-squares step is ``x = offset + (I - factor @ factor.T) @ (u + d)``, with `offset` as
    (spectrum, pixel). `threshold` is each pixel's weight of sparsity over the penalty.
    """
    count, pixels = offset.shape
    turned, result = factor.T.copy(), np.empty((pixels, count))
    # With v = x - d - threshold, the paper's u is max(v, 0), and u + d is |v| - threshold.
    v, target = np.zeros((len(factor), LANES)), np.zeros((len(factor), LANES))
    own, removed = np.zeros((len(factor), LANES)), np.empty((len(factor), LANES))
    reduced, cut = np.empty((len(turned), LANES)), np.empty(LANES)
    for first in range(0, pixels, LANES):
        for lane in range(LANES):
            i = min(first + lane, pixels - 1)
            cut[lane] = threshold[i]
            for k in range(count):
                own[k, lane], v[k, lane], target[k, lane] = offset[k, i] - cut[lane], -cut[lane], 0.0
        for _ in range(steps):
            _multiply(turned, target, reduced)
            _multiply(factor, reduced, removed)
            for k in range(count):
                for lane in range(LANES):
                    v[k, lane] = max(v[k, lane], 0.0) + own[k, lane] - removed[k, lane]
                    target[k, lane] = abs(v[k, lane]) - cut[lane]
        for lane in range(min(LANES, pixels - first)):
            for k in range(count):
                result[first + lane, k] = v[k, lane]
    return result


@inline
def _multiply(matrix: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """Set ``target = matrix @ source``, rounding alike in every lane, which BLAS does not promise."""
    for i in range(0, len(matrix), GROUP):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = spread(0.0)
        for j in range(np.uint64(len(source))):
            value = load(source, j, 0)
            s0, s1 = s0 + value * spread(matrix[i, j]), s1 + value * spread(matrix[i + 1, j])
            s2, s3 = s2 + value * spread(matrix[i + 2, j]), s3 + value * spread(matrix[i + 3, j])
            s4, s5 = s4 + value * spread(matrix[i + 4, j]), s5 + value * spread(matrix[i + 5, j])
            s6, s7 = s6 + value * spread(matrix[i + 6, j]), s7 + value * spread(matrix[i + 7, j])
        for row, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            store(target, i + row, 0, total)


@kernel
def polish(
    gram: np.ndarray, b: np.ndarray, simplex: bool, guess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise ``a @ gram @ a / 2 - b @ a`` exactly, trying first the spectra where `guess` is largest.

    `b`, `guess` and the abundances are (pixel, spectrum). Also returns twice the fall of that cost from zero.
    """
    count = len(gram)
    abundance, explained = np.zeros(b.shape), np.zeros(len(b))
    work, active = workspace(count)
    chosen, descent, block = np.empty(count, np.int64), np.empty(count), np.empty(count * count)
    own_b, own_a = np.empty(count), np.empty(count)
    flat = 10 * FLAT * np.diag(gram).max()
    for i in range(len(b)):
        a, size = abundance[i], _largest(guess[i], -np.inf, FIRST, chosen, 0)
        for _ in range(ROUNDS):
            part = block[: size * size].reshape(size, size)
            for m in range(size):
                own_b[m], own_a[m] = b[i, chosen[m]], a[chosen[m]]
                for n in range(size):
                    part[m, n] = gram[chosen[m], chosen[n]]
            solve(part, own_b[:size], simplex, own_a[:size], work, active)
            kept = 0
            for m in range(size):
                a[chosen[m]], chosen[kept] = own_a[m], chosen[m]
                kept += own_a[m] > 0
            for k in range(count):
                descent[k] = b[i, k]
            for m in range(kept):
                row, weight = gram[chosen[m]], a[chosen[m]]
                for k in range(count):
                    descent[k] -= weight * row[k]
            explained[i], level = 0.0, 0.0  # the multiplier of the sum
            for k in chosen[:kept]:
                explained[i] += a[k] * (b[i, k] + descent[k])
                level += a[k] * descent[k] * simplex
                descent[k] = -np.inf
            size = _largest(descent, level + flat, LATER, chosen, kept)
            if size == kept:
                break
    return abundance, explained


@inline
def _largest(values: np.ndarray, floor: float, most: int, chosen: np.ndarray, start: int) -> int:
    """Write from ``chosen[start]`` the places of the largest values above `floor`. Return where they end."""
    end = start
    for k in range(len(values)):
        if values[k] > floor:
            end = min(end + 1, start + most)
            place = end - 1
            while place > start and values[chosen[place - 1]] < values[k]:
                chosen[place] = chosen[place - 1]
                place -= 1
            chosen[place] = k
            if end == start + most:
                floor = values[chosen[end - 1]]
    return end
