"""The inverse of a small Cholesky factor, in float32. LAPACK is slower at this size."""

import numpy as np

from hsipipe.kernels.jit import kernel
from hsipipe.kernels.vectors import SIZE, four_rows, full, multiply_add, read, whole_vectors, write

# The diagonal is raised by this fraction, which exceeds the rounding errors however bright a pixel is.
JITTER = 1e-5


def padded_zeros(count: int) -> np.ndarray:
    """Return room for a covariance. The spare columns keep its rows from sharing sets of the cache."""
    return np.zeros((whole_vectors(count), whole_vectors(count) + SIZE), np.float32)


@kernel
def whitener(covariance: np.ndarray, nugget: float) -> np.ndarray:
    """Return the lower triangular W whose W'W inverts a covariance with `nugget` on its diagonal.

    Only the upper triangle counts. Both have the shape of `padded_zeros`. Elimination turns the rows of
    [covariance, identity] into those of [factor, W].
    """
    count, step = covariance.shape
    upper, lower = np.empty((count, step), np.float32), np.zeros((count, step), np.float32)
    for top in range(0, count, 4):
        first = top // SIZE * SIZE
        # Four rows at once lose their multiples of all earlier rows, which is nearly all the work.
        for x in range(first, count, SIZE):
            sums = four_rows(upper, (top, step), upper, (x, step), 0, top)
            for k in range(4):
                place = (top + k) * step + x
                write(upper, place, read(covariance, place) - sums[k])
        for x in range(0, top, SIZE):
            sums = four_rows(upper, (top, step), lower, (x, step), x, top)
            for k in range(4):
                write(lower, (top + k) * step + x, full(0) - sums[k])
        for row in range(top, top + 4):
            pivot = upper[row, row]
            for k in range(top, row):
                pivot -= upper[k, row] * upper[k, row]
            scale = full(1 / np.sqrt(max(pivot, 0.0) + nugget + JITTER * covariance[row, row]))
            lower[row, row] = 1
            for part, start, stop in ((upper, first, count), (lower, np.intp(0), first + SIZE)):
                for x in range(start, stop, SIZE):
                    value = read(part, row * step + x)
                    for k in range(top, row):
                        value = multiply_add(full(-upper[k, row]), read(part, k * step + x), value)
                    write(part, row * step + x, value * scale)
    return lower
