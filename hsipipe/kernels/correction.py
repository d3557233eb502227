"""The correction of cover by plots, in which rounding does not depend on a pixel's place."""

import numpy as np

from hsipipe.kernels.jit import kernel
from hsipipe.kernels.vectors import WIDTH, full_row, multiply_add, read_row, write_row

# Added to each class's cover when its total is shared out, so that a total of zero can grow.
LEAST_COVER = 1e-9


@kernel
def sum_basis(descriptors: np.ndarray, centres: np.ndarray, length: float, weights: np.ndarray) -> np.ndarray:
    """Return weighted sums (total, pixel) of a constant, the descriptors and a bump around each centre.

    `descriptors` is (descriptor, pixel), `centres` (centre, descriptor) and `weights` (term, total), all
    float32. A bump is the rational quadratic ``(1 + (distance / (2 * length))**2)**-2``.
    """
    size, count = descriptors.shape
    totals, one, rate = weights.shape[1], full_row(1), full_row(0.25 / length**2)
    values, sums = np.zeros((size, WIDTH), np.float32), np.zeros((totals, WIDTH), np.float32)
    result = np.empty((totals, count), np.float32)
    for start in range(0, count, WIDTH):
        used = min(WIDTH, count - start)
        for d in range(size):
            for i in range(used):
                values[d, i] = descriptors[d, start + i]
        for t in range(totals):
            linear = full_row(weights[0, t])
            for d in range(size):
                linear = multiply_add(read_row(values, d), full_row(weights[1 + d, t]), linear)
            write_row(sums, t, linear)
        for m in range(len(centres)):
            square = full_row(0)
            for d in range(size):
                step = read_row(values, d) - full_row(centres[m, d])
                square = multiply_add(step, step, square)
            root = one / multiply_add(square, rate, one)
            bump = root * root
            for t in range(totals):
                write_row(sums, t, multiply_add(bump, full_row(weights[1 + size + m, t]), read_row(sums, t)))
        for t in range(totals):
            for i in range(used):
                result[t, start + i] = sums[t, i]
    return result


@kernel
def change_totals(cover: np.ndarray, totals: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Return cover (class, pixel) after a change (total, pixel) of the totals that its classes count to.

    The totals are projected on the simplex (Michelot 1986), and each is shared among its classes as before.
    """
    result, before, after = np.empty_like(cover), np.empty(len(change)), np.empty(len(change))
    for i in range(cover.shape[1]):
        before[:] = 0
        for k in range(len(cover)):
            before[totals[k]] += cover[k, i] + LEAST_COVER
        for t in range(len(change)):
            after[t] = before[t] + change[t, i]
        level = -np.inf
        for _ in range(len(change)):
            excess, active = -1.0, 0
            for value in after:
                if value > level:
                    excess, active = excess + value, active + 1
            if not active or excess / active <= level:
                break
            level = excess / active
        for k in range(len(cover)):
            share = (cover[k, i] + LEAST_COVER) / before[totals[k]]
            result[k, i] = share * max(after[totals[k]] - level, 0)
    return result
