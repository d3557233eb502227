"""Weighted k-means, which sums a sample up in a few centres with little noise."""

import numpy as np

from hsipipe.kernels.centres import add_centre, in_rows, sum_by_centre

# Lloyd's steps. The centres only have to cover the data, not to converge.
LLOYD_STEPS = 8


def cluster(
    points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `count` k-means centres (centre, axis) of points (point, axis), and the weight of each."""
    origin = points.mean(axis=0)
    points = (points - origin).astype(np.float32, order="C")
    rows, weights = in_rows(points), np.ascontiguousarray(weights, np.float64)
    centres = points[_seeds(points, rows, weights, count, rng)]
    for _ in range(LLOYD_STEPS):
        sums, mass = np.zeros(centres.shape), np.zeros(len(centres))
        sum_by_centre(rows, weights, centres, sums, mass)
        centres, mass = (sums[mass > 0] / mass[mass > 0, None]).astype(np.float32), mass[mass > 0]
    return centres + origin, mass


def _seeds(
    points: np.ndarray, rows: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> list[int]:
    """Draw centres as k-means++ does, but by the fourth power of distance, which reaches rare materials."""
    chosen: list[int] = []
    odds, distance = weights.cumsum(), np.full_like(rows[:, 0], np.inf)
    while len(chosen) < count and odds[-1] > 0:
        chosen.append(int(odds.searchsorted(rng.random() * odds[-1], side="right")))
        add_centre(rows, weights, points[chosen[-1]], distance, odds)
    return chosen
