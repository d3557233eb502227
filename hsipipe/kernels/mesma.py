"""The search of every model with one spectrum from each of a few classes.

Models are walked depth first, so that each is its parent with one more spectrum: a rank-one update of the
parent's least squares. What depends only on the spectra is shared by a block of pixels.
"""

import numpy as np

from hsipipe.kernels.jit import inline, kernel
from hsipipe.kernels.vectors import LANES, below, load, spread, store

# Pixels that walk the models together. Their products with a thousand spectra stay in the second cache.
BLOCK = 128
# A spectrum this close to the span of a model's others, in relative squared distance, adds nothing to it.
DEPENDENT = 1e-9


@kernel
def best_models(
    gram: np.ndarray, following: np.ndarray, products: np.ndarray, largest: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find each pixel's best model of every size up to `largest`, among those with positive weights.

    The spectra are sorted by class, and ``following[k]`` is the first of the class after that of k.
    `products` is (spectrum, BLOCK). Returns the explained sum of squares (size, pixel), zero where no
    model has positive weights, and the models' spectra and weights (size, place, pixel).
    """
    best = np.zeros((largest + 1, BLOCK))
    members, weights = (
        np.zeros((largest + 1, largest, BLOCK), np.int64),
        np.zeros((largest + 1, largest, BLOCK)),
    )
    # The path to the current model, by size. Row ``size * largest + place`` of `fitted` holds a weight.
    path, inverses = np.zeros(largest + 1, np.int64), np.zeros((largest + 1, largest, largest))
    explained, fitted = np.zeros((largest + 1, BLOCK)), np.zeros(((largest + 1) * largest, BLOCK))
    overlap, shift = np.empty(largest), np.empty(largest)
    size = 0  # of the parent
    while size >= 0:
        k = path[size]
        if k == len(gram):
            size -= 1
            path[max(size, 0)] += 1
            continue
        pivot = _extend(gram, path, size, inverses, overlap, shift)
        if not pivot > DEPENDENT * gram[k, k]:
            path[size] += 1
            continue
        old, new, leaf = size * largest, (size + 1) * largest, size + 1 == largest
        for i in range(0, BLOCK, LANES):
            rest = load(products, k, i)
            for j in range(size):
                rest = rest - spread(overlap[j]) * load(fitted, old + j, i)
            weight = rest * spread(1 / pivot)
            total = load(explained, size, i) + weight * rest
            better = below(load(best, size + 1, i), total) & below(spread(0.0), weight)
            if leaf and better == 0:
                continue
            store(explained, size + 1, i, total)
            store(fitted, new + size, i, weight)
            for j in range(size):
                other = load(fitted, old + j, i) - spread(shift[j]) * weight
                store(fitted, new + j, i, other)
                better &= below(spread(0.0), other)
            for lane in range(LANES if better else 0):
                if better >> lane & 1:
                    best[size + 1, i + lane] = explained[size + 1, i + lane]
                    for j in range(size + 1):
                        members[size + 1, j, i + lane] = path[j]
                        weights[size + 1, j, i + lane] = fitted[new + j, i + lane]
        if leaf:
            path[size] += 1
        else:
            size += 1
            path[size] = following[k]
    return best, members, weights


@inline
def _extend(
    gram: np.ndarray,
    path: np.ndarray,
    size: int,
    inverses: np.ndarray,
    overlap: np.ndarray,
    shift: np.ndarray,
) -> float:
    """Border the parent's inverse Gram matrix. Return the new spectrum's squared distance from its span."""
    k = path[size]
    pivot = gram[k, k]
    for i in range(size):
        overlap[i] = gram[path[i], k]
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += inverses[size, i, j] * overlap[j]
        shift[i] = total
        pivot -= total * overlap[i]
    if size + 1 < len(shift):
        for i in range(size):
            for j in range(size):
                inverses[size + 1, i, j] = inverses[size, i, j] + shift[i] * shift[j] / pivot
            inverses[size + 1, i, size] = inverses[size + 1, size, i] = -shift[i] / pivot
        inverses[size + 1, size, size] = 1 / pivot
    return pivot
