"""Non-negative least squares for one pixel, with or without abundances that sum to one.

This is the active set method of Lawson and Hanson on the Gram matrix, with a Cholesky factor that grows a
row at a time. It works for any number of endmembers, and for ones that are equal or nearly so.
"""

import numpy as np

from hsipipe.kernels.jit import inline, kernel

# A gradient below this, relative to the largest squared norm, is rounding.
FLAT = 1e-13
# An endmember this close to the span of the active ones, in relative squared distance, cannot be told
# from them. Its pivot is raised to this floor, so that it replaces one of them where it fits better.
DEPENDENT = 1e-14


@inline
def workspace(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the scratch arrays that `solve` needs for `count` endmembers."""
    return np.empty((count + 3, count)), np.empty(count, np.int64)


@kernel
def solve(
    gram: np.ndarray, b: np.ndarray, simplex: bool, a: np.ndarray, work: np.ndarray, active: np.ndarray
) -> None:
    """Minimise ``a @ gram @ a / 2 - b @ a`` over ``a >= 0``, and ``sum(a) == 1`` if `simplex`.

    `a` holds the start, all zero or a feasible point, and is overwritten with the solution.
    """
    count = len(b)
    # The rows of `work` are the factor L, then L^-1 b, L^-1 1, and the solution on the active set.
    left, ones, trial = count, count + 1, count + 2
    scale, size, nearest = 0.0, 0, 0
    for k in range(count):
        scale = max(scale, gram[k, k])
        if gram[k, k] - 2 * b[k] < gram[nearest, nearest] - 2 * b[nearest]:
            nearest = k
        if a[k] > 0:
            active[size] = k
            size += 1
    if simplex and size == 0:
        a[nearest], active[0], size = 1.0, nearest, 1
    # On the simplex a constant added to the Gram matrix changes nothing, and it lets a spectrum be zero.
    shift = scale if simplex else 0.0
    factored, entered = 0, -1
    for _ in range(10 * count + 20):
        for i in range(factored, size):
            k = active[i]
            pivot, u, v = gram[k, k] + shift, b[k], 1.0
            for j in range(i):
                value = gram[k, active[j]] + shift
                for m in range(j):
                    value -= work[i, m] * work[j, m]
                value *= work[j, j]
                work[i, j] = value
                pivot -= value * value
                u -= value * work[left, j]
                v -= value * work[ones, j]
            work[i, i] = 1 / np.sqrt(max(pivot, DEPENDENT * scale))  # the diagonal is kept inverted
            work[left, i], work[ones, i] = u * work[i, i], v * work[i, i]
        factored = size

        multiplier = 0.0
        if simplex:
            uv, vv = 0.0, 0.0
            for i in range(size):
                uv += work[left, i] * work[ones, i]
                vv += work[ones, i] * work[ones, i]
            multiplier = (uv - 1) / vv
        step, blocking = 1.0, -1
        for i in range(size - 1, -1, -1):
            value = work[left, i] - multiplier * work[ones, i]
            for j in range(i + 1, size):
                value -= work[j, i] * work[trial, j]
            value *= work[i, i]
            work[trial, i] = value
            if value < 0 and a[active[i]] <= step * (a[active[i]] - value):
                step, blocking = a[active[i]] / (a[active[i]] - value), i

        if blocking >= 0:
            if active[blocking] == entered and step == 0:
                return  # only rounding made it look useful
            for i in range(size):
                a[active[i]] = max(0.0, a[active[i]] + step * (work[trial, i] - a[active[i]]))
            a[active[blocking]] = 0
            size, factored = size - 1, blocking
            for i in range(blocking, size):
                active[i] = active[i + 1]
            continue

        for i in range(size):
            a[active[i]] = work[trial, i]
        steepest, entered = FLAT * scale, -1
        for k in range(count):
            if a[k] == 0:
                descent = b[k] - multiplier - shift
                for i in range(size):
                    descent -= gram[k, active[i]] * work[trial, i]
                if descent > steepest:
                    steepest, entered = descent, k
        if entered < 0 or size == count:
            return
        active[size] = entered
        size += 1
