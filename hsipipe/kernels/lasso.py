"""Sparse codes of many pixels in a small dictionary, by an active set with signs."""

import numpy as np

from hsipipe.kernels.jit import inline, kernel

# A gradient must pass the penalty by this share of it for its atom to enter, so rounding cannot cycle.
MARGIN = 1e-6


@kernel
def lasso(gram: np.ndarray, products: np.ndarray, penalty: float) -> np.ndarray:
    """Return the codes w (pixel, atom) that minimise ``w @ gram @ w / 2 - products @ w + penalty * |w|``.

    `gram` is positive definite and `penalty` is positive. Each pixel starts from the code of the one before.
    """
    atoms = len(gram)
    codes = np.zeros_like(products)
    active, signs = np.empty(atoms, np.int64), np.empty(atoms)
    values, target, slope = np.empty(atoms), np.empty(atoms), np.empty(atoms)
    factor = np.empty((atoms, atoms))
    count = factored = 0
    for pixel in range(len(products)):
        for _ in range(20 * atoms):
            _extend(gram, active, factor, factored, count)
            factored = count
            for i in range(count):
                target[i] = products[pixel, active[i]] - penalty * signs[i]
            _solve(factor, target, count)
            leaving = _advance(values, target, signs, count)
            if leaving >= 0:
                count, factored = count - 1, leaving
                for i in range(leaving, count):
                    active[i], signs[i], values[i] = active[i + 1], signs[i + 1], values[i + 1]
                continue
            for atom in range(atoms):
                slope[atom] = products[pixel, atom]
            for i in range(count):
                row, value = active[i], values[i]
                for atom in range(atoms):
                    slope[atom] -= gram[row, atom] * value
            for i in range(count):
                slope[active[i]] = 0.0
            entering, steepest = -1, penalty * (1 + MARGIN)
            for atom in range(atoms):
                if abs(slope[atom]) > steepest:
                    entering, steepest = atom, abs(slope[atom])
            if entering < 0:
                break
            active[count], signs[count], values[count] = entering, np.sign(slope[entering]), 0.0
            count += 1
        for i in range(count):
            codes[pixel, active[i]] = values[i]
    return codes


@inline
def _extend(gram: np.ndarray, active: np.ndarray, factor: np.ndarray, start: int, count: int) -> None:
    """Fill the rows from `start` of the active atoms' Cholesky factor. Its diagonal is kept inverted."""
    for i in range(start, count):
        for j in range(i + 1):
            total = gram[active[i], active[j]]
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = total * factor[j, j] if j < i else 1 / np.sqrt(total)


@inline
def _solve(factor: np.ndarray, values: np.ndarray, count: int) -> None:
    for i in range(count):
        total = values[i]
        for k in range(i):
            total -= factor[i, k] * values[k]
        values[i] = total * factor[i, i]
    for i in range(count - 1, -1, -1):
        total = values[i]
        for k in range(i + 1, count):
            total -= factor[k, i] * values[k]
        values[i] = total * factor[i, i]


@inline
def _advance(values: np.ndarray, target: np.ndarray, signs: np.ndarray, count: int) -> int:
    """Move towards the target until a value reaches zero. Return its place, or -1 if none does."""
    step, leaving = 1.0, -1
    for i in range(count):
        if target[i] * signs[i] < 0 and values[i] / (values[i] - target[i]) < step:
            step, leaving = values[i] / (values[i] - target[i]), i
    for i in range(count):
        values[i] += step * (target[i] - values[i])
    return leaving
