"""Superpixels by simple linear iterative clustering (Achanta et al., 2012)."""

import numpy as np

from hsipipe.kernels.jit import kernel


@kernel
def slic(image: np.ndarray, rows: int, columns: int, rounds: int) -> np.ndarray:
    """Return labels (y, x) from 0, by k-means on place and colour from a lattice of `rows` x `columns` cells.

    `image` is (y, x, layer), in units of which one counts as much as a cell's side.
    """
    height, width, layers = image.shape
    tall, wide, count = height / rows, width / columns, rows * columns
    labels = np.empty((height, width), np.int64)
    for y in range(height):
        for x in range(width):
            labels[y, x] = y * rows // height * columns + x * columns // width
    for _ in range(rounds):
        sums = np.zeros((count, layers + 3))  # of the colours, the rows, the columns and the pixels
        for y in range(height):
            for x in range(width):
                for j in range(layers):
                    sums[labels[y, x], j] += image[y, x, j]
                for j, value in enumerate((y, x, 1)):
                    sums[labels[y, x], layers + j] += value
        nearest = np.full((height, width), np.inf)
        for k in range(count):
            if not sums[k, -1]:
                continue
            centre = sums[k] / sums[k, -1]
            row, column = centre[layers], centre[layers + 1]
            for y in range(max(int(row - 2 * tall), 0), min(int(row + 2 * tall) + 1, height)):
                for x in range(max(int(column - 2 * wide), 0), min(int(column + 2 * wide) + 1, width)):
                    distance = ((y - row) ** 2 + (x - column) ** 2) / (tall * wide)
                    for j in range(layers):
                        distance += (image[y, x, j] - centre[j]) ** 2
                    if distance < nearest[y, x]:
                        nearest[y, x], labels[y, x] = distance, k
    return _connected(labels, tall * wide / 2)


@kernel
def _connected(labels: np.ndarray, least: float) -> np.ndarray:
    """Number the connected parts of the clusters. One of under `least` pixels joins an earlier neighbour."""
    height, width = labels.shape
    parts, members, count = np.full(labels.size, -1), np.empty(labels.size, np.int64), 0
    for first in range(labels.size):
        if parts[first] >= 0:
            continue
        parts[first], members[0], size, done, neighbour = count, first, 1, 0, 0
        while done < size:
            y, x = divmod(members[done], width)
            done += 1
            for i, j in ((y, x + 1), (y, x - 1), (y + 1, x), (y - 1, x)):
                if 0 <= i < height and 0 <= j < width:
                    place = i * width + j
                    if parts[place] < 0 and labels[i, j] == labels[y, x]:
                        parts[place], members[size], size = count, place, size + 1
                    elif 0 <= parts[place] < count:
                        neighbour = parts[place]
        for k in range(size if size < least else 0):
            parts[members[k]] = neighbour
        count += size >= least
    return parts.reshape(height, width)
