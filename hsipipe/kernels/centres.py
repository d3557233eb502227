"""The passes of k-means over its points, which lie in rows (row, axis, point) of float32."""

import numpy as np

from hsipipe.kernels.jit import kernel
from hsipipe.kernels.vectors import WIDTH, full_row, multiply_add, read_row, where_above, write_row


def in_rows(points: np.ndarray) -> np.ndarray:
    """Return points (point, axis) in rows. The last is filled up with zeros."""
    padded = np.pad(points.astype(np.float32, copy=False), ((0, -len(points) % WIDTH), (0, 0)))
    return padded.reshape(-1, WIDTH, points.shape[1]).mT.copy()


@kernel
def add_centre(
    rows: np.ndarray, weights: np.ndarray, centre: np.ndarray, distance: np.ndarray, odds: np.ndarray
) -> None:
    """Lower each point's squared distance (row, point) from the centres, given one more.

    `odds` gets the running sum of the weights times the fourth power of distance.
    """
    axes, total = len(centre), 0.0
    for row in range(len(rows)):
        square, before = full_row(0), read_row(distance, row)
        for axis in range(axes):
            offset = read_row(rows, row * axes + axis) - full_row(centre[axis])
            square = multiply_add(offset, offset, square)
        write_row(distance, row, where_above(before, square, square, before))
        for i in range(min(WIDTH, len(weights) - row * WIDTH)):
            at = np.uint64(row * WIDTH + i)
            total += weights[at] * np.float64(distance[row, i]) ** 2
            odds[at] = total


@kernel
def sum_by_centre(
    rows: np.ndarray, weights: np.ndarray, centres: np.ndarray, sums: np.ndarray, mass: np.ndarray
) -> None:
    """Add each weighted point to its nearest centre's `sums` (centre, axis), and its weight to `mass`."""
    count, axes = centres.shape
    offsets, nearest = np.zeros(count, np.float32), np.empty((1, WIDTH), np.float32)
    for k in range(count):
        for axis in range(axes):
            offsets[k] -= centres[k, axis] ** 2 / 2
    for row in range(len(rows)):
        best, which = full_row(-np.inf), full_row(0)
        for k in range(count):
            score = full_row(offsets[k])
            for axis in range(axes):
                score = multiply_add(read_row(rows, row * axes + axis), full_row(centres[k, axis]), score)
            which, best = where_above(score, best, full_row(k), which), where_above(score, best, score, best)
        write_row(nearest, 0, which)
        for i in range(min(WIDTH, len(weights) - row * WIDTH)):
            own, weight = np.uint64(nearest[0, i]), weights[row * WIDTH + i]
            mass[own] += weight
            for axis in range(axes):
                sums[own, axis] += weight * rows[row, axis, i]
