"""Constrained least squares for every pixel of a tile, on the endmembers' Gram matrix.

For a few distinct endmembers, the optimality conditions of each possible support are solved once into a
table. A pixel then costs a small product per step of block principal pivoting, starting from the support of
the pixel before. Everything else goes to the active set method.
"""

import numpy as np

from hsipipe.kernels.active_set import solve, workspace
from hsipipe.kernels.jit import inline, kernel

# The table has 2^p entries: 5 MB at this count.
TABLE_LIMIT = 12
# Beyond this condition number an explicit inverse is too inexact, and the solution may depend on the start.
CONDITION_LIMIT = 1e8
# Pivoting can cycle. After this many steps the pixel goes to the active set method.
PIVOT_STEPS = 12
# Abundances and scaled multipliers within this of zero are zero.
ZERO = 1e-10


def solve_pixels(
    gram: np.ndarray, products: np.ndarray, energy: np.ndarray, simplex: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return abundances (endmember, pixel) and sums of squared residuals, from what `project` returns.

    The abundances are non-negative, and sum to one if `simplex`. Both are NaN where `energy` is not finite.
    """
    count, scale = len(gram), gram.diagonal().max() or 1.0
    gram = gram / scale
    distinct = np.linalg.cond(gram + simplex) < CONDITION_LIMIT
    table = np.empty((0, count + 1, count + 1))
    if distinct and count <= TABLE_LIMIT:
        table = _support_table(gram, simplex)
    abundance, misfit = np.empty(products.shape, np.float32), np.empty(len(energy))
    _solve_pixels(gram, scale, table, products, energy, simplex, distinct, abundance, misfit)
    return abundance, misfit


def _support_table(gram: np.ndarray, simplex: bool) -> np.ndarray:
    """Return, for each support as a bit mask, the matrix that takes ``(b, 1)`` to the KKT unknowns.

    Unknown k is the abundance if k is in the support, else its multiplier. The last is the sum's multiplier.
    """
    count = len(gram)
    columns = np.vstack([gram, np.full(count, float(simplex))]).T.copy()
    systems = np.tile(-np.eye(count + 1), (count, 1, 1))
    systems[:, :, count] = np.append(np.ones(count), 0) if simplex else np.eye(count + 1)[count] * -1
    systems[np.arange(count), :, np.arange(count)] = columns
    table = np.empty((2**count, count + 1, count + 1))
    table[0] = -np.eye(count + 1)
    table[2 ** np.arange(count)] = np.linalg.inv(systems)
    if not simplex:
        table[0, count] = table[2 ** np.arange(count), count] = 0
    _extend_table(table, columns)
    return table


@kernel
def _extend_table(table: np.ndarray, columns: np.ndarray) -> None:
    """Fill in each support from the one without its last endmember: a rank-one update of the inverse."""
    count, width = columns.shape
    moved = np.empty(width)
    for k in range(1, count):
        for before in range(1, 1 << k):
            after = before + (1 << k)
            for i in range(width):
                total = 0.0
                for j in range(width):
                    total += table[before, i, j] * columns[k, j]
                moved[i] = total
            for j in range(width):
                value = table[before, k, j] / moved[k]
                for i in range(width):
                    table[after, i, j] = table[before, i, j] - moved[i] * value
                table[after, k, j] = value


@inline
def _pivot(table: np.ndarray, b: np.ndarray, support: int, a: np.ndarray) -> int:
    """Swap every endmember that breaks its condition until none does. Return the support, or -1."""
    count = len(b)
    for _ in range(PIVOT_STEPS):
        broken = 0
        for k in range(count):
            value = table[support, k, count]
            for j in range(count):
                value += table[support, k, j] * b[j]
            broken |= np.int64(value < -ZERO * (1e-3 + (support >> k & 1))) << k
            a[k] = value * (support >> k & 1)
        if broken == 0:
            return support
        support ^= broken
    return -1


@kernel
def _solve_pixels(
    gram: np.ndarray,
    scale: float,
    table: np.ndarray,
    products: np.ndarray,
    energy: np.ndarray,
    simplex: bool,
    warm: bool,
    abundance: np.ndarray,
    misfit: np.ndarray,
) -> None:
    count = len(gram)
    work, active = workspace(count)
    a, b = np.zeros(count), np.empty(count)
    support = -1
    for i in range(len(energy)):
        if not np.isfinite(energy[i]):
            abundance[:, i] = misfit[i] = np.nan
            continue
        for k in range(count):
            b[k] = products[k, i] / scale
        if len(table):
            support = _pivot(table, b, support if support > 0 else len(table) - 1, a)
        if support < 0:
            if len(table) or not warm:
                a[:] = 0
            solve(gram, b, simplex, a, work, active)
        explained = 0.0
        for k in range(count):
            fitted = 0.0
            for j in range(count):
                fitted += gram[k, j] * a[j]
            explained += a[k] * (2 * b[k] - fitted)
            abundance[k, i] = a[k] if a[k] > ZERO else 0
        misfit[i] = max(energy[i] - scale * explained, 0)
