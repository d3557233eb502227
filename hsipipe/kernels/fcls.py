"""Constrained least squares for every pixel of a tile, on the endmembers' Gram matrix.

Block principal pivoting guesses a pixel's support, solves the optimality conditions on it, and swaps the
endmembers that break theirs. Pixels that do not settle, and endmembers that are nearly dependent, go to the
active set method. No pixel starts from another's answer, so a result is the same to the bit in any tile.
"""

import numpy as np

from hsipipe.kernels.active_set import solve, workspace
from hsipipe.kernels.jit import inline, kernel
from hsipipe.kernels.supports import factorise, look_up, support_table
from hsipipe.kernels.vectors import LANES, below, load, spread, store, whole_lanes

# The table has 2^p entries: 7 MB at this count.
TABLE_LIMIT = 12
# A support is a bit mask in an int64.
PIVOT_LIMIT = 62
# Condition numbers beyond which the table's explicit inverses, and pivoting of any kind, are too inexact.
TABLE_CONDITION = 1e7
PIVOT_CONDITION = 1e11
# Pivoting can cycle. After this many steps the pixel goes to the active set method.
PIVOT_STEPS = 24
# Steps that swap every broken endmember. Later ones add only to a feasible support, which cycles less.
# On noisy mixtures of 12 and 24 library spectra, this count leaves the fewest pixels unsettled.
BOLD_STEPS = 8
# Abundances and scaled multipliers within this of zero are zero.
ZERO = 1e-13
# Pixels that take their steps together, so that the processor need not guess how many each one takes.
BLOCK = 248


def solve_pixels(
    gram: np.ndarray, products: np.ndarray, energy: np.ndarray, simplex: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return abundances (endmember, pixel) and sums of squared residuals, from what `project` returns.

    The abundances are non-negative, and sum to one if `simplex`. Both are NaN where `energy` is not finite.
    """
    count, scale = len(gram), gram.diagonal().max() or 1.0
    gram = gram / scale
    condition = np.linalg.cond(gram + simplex)
    table = np.empty((0, whole_lanes(count)))
    if count <= TABLE_LIMIT and condition < TABLE_CONDITION:
        table = support_table(gram, simplex)
    steps = PIVOT_STEPS if count <= PIVOT_LIMIT and condition < PIVOT_CONDITION else 0
    abundance, misfit = np.empty(products.shape, np.float32), np.empty(len(energy))
    _solve_pixels(gram, scale, table, steps, products, energy, simplex, abundance, misfit)
    return abundance, misfit


@kernel
def _solve_pixels(
    gram: np.ndarray,
    scale: float,
    table: np.ndarray,
    steps: int,
    products: np.ndarray,
    energy: np.ndarray,
    simplex: bool,
    abundance: np.ndarray,
    misfit: np.ndarray,
) -> None:
    count = len(gram)
    b, a, explained = np.zeros((count, BLOCK)), np.zeros((count, BLOCK)), np.empty((1, BLOCK))
    unknowns = np.zeros((BLOCK, table.shape[1]))
    supports, pending = np.empty(BLOCK, np.int64), np.empty(BLOCK, np.uint64)
    for start in range(0, len(energy), BLOCK):
        squares, size, left = energy[start : start + BLOCK], min(BLOCK, len(energy) - start), 0
        for k in range(count):
            source = products[k, start:]
            for i in range(size):
                b[k, i] = source[i] * (1 / scale)
        for i in range(size):
            supports[i], pending[left] = (1 << min(count, PIVOT_LIMIT)) - 1, i
            left += np.isfinite(squares[i])
        for step in range(steps):
            if left == 0:
                break
            if len(table):
                look_up(table, b, supports, pending[:left], unknowns)
            else:
                factorise(gram, simplex, b, supports, pending[:left], unknowns)
            left = _swap(unknowns, supports, pending[:left], step < BOLD_STEPS)
        for k in range(min(count, PIVOT_LIMIT)):
            for i in range(size):
                a[k, i] = unknowns[i, k] * (supports[i] >> k & 1)
        if left:
            settle(gram, simplex, b, pending[:left], a)
        _explain(gram, b, a, explained)
        for k in range(count):
            target = abundance[k, start : start + size]
            for i in range(size):
                target[i] = (a[k, i] if a[k, i] > ZERO else 0.0) if np.isfinite(squares[i]) else np.nan
        target_misfit = misfit[start : start + size]
        for i in range(size):
            rest = max(squares[i] - scale * explained[0, i], 0.0)
            target_misfit[i] = rest if np.isfinite(squares[i]) else np.nan


@inline
def _swap(unknowns: np.ndarray, supports: np.ndarray, pending: np.ndarray, bold: bool) -> int:
    """Swap the endmembers with a negative unknown. Move their pixels to the front, and count those."""
    left = 0
    for n in range(len(pending)):
        i, broken = pending[n], 0
        for k in range(0, unknowns.shape[1], LANES):
            broken |= below(load(unknowns, i, k), spread(-ZERO)) << k
        leaving = broken & supports[i]
        supports[i] ^= broken if bold or leaving == 0 else leaving
        pending[left] = i
        left += broken != 0
    return left


@kernel
def settle(gram: np.ndarray, simplex: bool, b: np.ndarray, pending: np.ndarray, a: np.ndarray) -> None:
    """Solve the pending pixels one by one, with no set-up. `b` and `a` are (endmember, pixel)."""
    work, active = workspace(len(gram))
    own_b, own_a = np.empty(len(gram)), np.empty(len(gram))
    for i in pending:
        for k in range(len(gram)):
            own_b[k], own_a[k] = b[k, i], 0.0
        solve(gram, own_b, simplex, own_a, work, active)
        for k in range(len(gram)):
            a[k, i] = own_a[k]


@inline
def _explain(gram: np.ndarray, b: np.ndarray, a: np.ndarray, explained: np.ndarray) -> None:
    """Find by how much the abundances lower each pixel's sum of squares: ``a @ (2 b - gram @ a)``."""
    for i in range(0, BLOCK, LANES):
        total = spread(0.0)
        for k in range(len(gram)):
            half = load(b, k, i) - spread(gram[k, k] / 2) * load(a, k, i)
            for j in range(k):
                half = half - spread(gram[k, j]) * load(a, j, i)
            total = total + half * load(a, k, i)
        store(explained, 0, i, total + total)
