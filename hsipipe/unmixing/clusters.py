"""Weighted k-means, which sums a sample up in a few centres with little noise."""

import numpy as np

# Lloyd's steps. The centres only have to cover the data, not to converge.
STEPS = 8
# Points whose scores against all centres fit the CPU's cache.
BLOCK = 1024


def cluster(
    points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `count` centres (centre, axis) of points (point, axis), and the weight of each."""
    origin = points.mean(axis=0)
    points = (points - origin).astype(np.float32)
    centres, weighted = _seeds(points, weights, count, rng), np.multiply(points.T, weights, order="C")
    for _ in range(STEPS):
        nearest = _nearest(points, centres)
        mass = np.bincount(nearest, weights)
        sums = np.column_stack([np.bincount(nearest, axis) for axis in weighted])
        centres, mass = (sums[mass > 0] / mass[mass > 0, None]).astype(np.float32), mass[mass > 0]
    return centres + origin, mass


def _nearest(points: np.ndarray, centres: np.ndarray) -> np.ndarray:
    nearest, halves = np.empty(len(points), np.intp), np.tile((centres**2).sum(axis=1) / 2, (BLOCK, 1))
    for start in range(0, len(points), BLOCK):
        scores = points[start : start + BLOCK] @ centres.T
        scores -= halves[: len(scores)]
        scores.argmax(axis=1, out=nearest[start : start + BLOCK])
    return nearest


def _seeds(points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw centres as k-means++ does, but by the fourth power of distance, which reaches rare materials."""
    columns = np.ascontiguousarray(points.T)
    chosen: list[int] = []
    odds, distance = weights, np.full(len(points), np.inf)
    while len(chosen) < count and odds.any():
        total = odds.cumsum()
        chosen.append(int(total.searchsorted(rng.random() * total[-1], side="right")))
        offsets = columns - columns[:, chosen[-1], None]
        distance = np.minimum(distance, np.einsum("ai,ai->i", offsets, offsets))
        odds = weights * distance**2
    return points[chosen]
