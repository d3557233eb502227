"""N-FINDR (Winter, 1999): the pixels that span the simplex of largest volume."""

import numpy as np

from hsipipe.engine.sampling import Sample
from hsipipe.unmixing.subspace import principal_axes, without_fill

# A replacement has to grow the volume by this fraction, so that rounding cannot keep the search going.
GAIN = 1e-9


def find(sample: Sample, count: int, rng: np.random.Generator) -> np.ndarray:
    """The pixels that span the largest simplex (Winter, 1999)."""
    pixels = without_fill(sample.pixels())
    mean = pixels.mean(axis=0)
    if count == 1:
        return mean[None]
    centred = pixels - mean
    reduced = centred @ principal_axes(centred.T @ centred, count - 1)
    points = np.column_stack([reduced, np.full(len(pixels), np.abs(reduced).max())])
    chosen, grown = _start(points, rng), True
    # A scene with fewer materials than asked for has no volume to grow.
    while grown and np.linalg.matrix_rank(points[chosen]) == count:
        grown = False
        for k in range(count):
            # By Cramer's rule, a point's k-th barycentric coordinate is the volume's ratio if it replaces k.
            ratios = np.abs(points @ np.linalg.inv(points[chosen])[:, k])
            if ratios.max() > ratios[chosen[k]] + GAIN:
                chosen[k], grown = int(ratios.argmax()), True
    return pixels[chosen]


def _start(points: np.ndarray, rng: np.random.Generator) -> list[int]:
    """Take a random point, then each time the furthest from the span so far, so that there is a volume."""
    chosen = [int(rng.integers(len(points)))]
    while len(chosen) < points.shape[1]:
        normals = np.linalg.svd(points[chosen])[2][len(chosen) :]
        chosen.append(int(((points @ normals.T) ** 2).sum(axis=1).argmax()))
    return chosen
