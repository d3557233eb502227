"""The baseline for sub-pixel mapping: simulated annealing as a textbook has it, compiled by Numba."""

import numba
import numpy as np

from hsipipe.kernels.quotas import apportion

# Geometric cooling, in units of one sub-pixel's side.
HOT, COLD = 1.5, 0.1


def textbook_map(abundance, zoom, seed, sweeps=300):
    """Return labels from 1 for abundances (endmember, y, x) that sum to one."""
    classes, quotas = apportion(np.ascontiguousarray(abundance, np.float32), zoom**2)
    return _anneal(classes, quotas, zoom, np.geomspace(HOT, COLD, sweeps), seed)


@numba.njit(inline="always")
def _border(labels, y, x):
    label = labels[y, x]
    across = (labels[y, x - 1] != label) + (labels[y, x + 1] != label)
    return across + (labels[y - 1, x] != label) + (labels[y + 1, x] != label)


@numba.njit(cache=True)
def _anneal(classes, quotas, zoom, temperatures, seed):
    """Start at random. A sweep tries one random swap for each sub-pixel of each mixed pixel."""
    np.random.seed(seed)
    height, width, _ = quotas.shape
    labels = np.zeros((height * zoom + 2, width * zoom + 2), np.int32)
    mixed, places = [], [divmod(k, zoom) for k in range(zoom * zoom)]
    for y in range(height):
        for x in range(width):
            block = np.repeat(classes[y, x] + 1, quotas[y, x])
            top, left = y * zoom + 1, x * zoom + 1
            if quotas[y, x, 0] < zoom * zoom:
                np.random.shuffle(block)
                mixed.append((top, left))
            labels[top : top + zoom, left : left + zoom] = block.reshape(zoom, zoom)
    for temperature in temperatures:
        for top, left in mixed:
            for _ in range(zoom * zoom):
                y1, x1 = places[int(np.random.random() * len(places))]
                y2, x2 = places[int(np.random.random() * len(places))]
                y1, x1, y2, x2 = top + y1, left + x1, top + y2, left + x2
                a, b = labels[y1, x1], labels[y2, x2]
                if a == b:
                    continue
                before = _border(labels, y1, x1) + _border(labels, y2, x2)
                labels[y1, x1], labels[y2, x2] = b, a
                added = _border(labels, y1, x1) + _border(labels, y2, x2) - before
                if added > 0 and np.random.random() >= np.exp(-added / temperature):
                    labels[y1, x1], labels[y2, x2] = a, b
    return labels[1:-1, 1:-1]
