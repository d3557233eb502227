"""Chooses the few points whose mixtures explain all of them best, and finds the pure points around those."""

import numpy as np

from hsipipe.kernels.fcls import settle, solve_pixels

# For each corner, this many replacements are tried exactly by promised gain, and as many by distance.
TRIALS = 2
# A swap has to lower the misfit by this fraction, so that rounding cannot keep the search going.
GAIN = 1e-3
# Rounds of averaging. Corners have settled by then, and more would let them creep inwards.
ROUNDS = 3
# A pure pixel holds less of other materials than this many deviations of its abundance, and never more than
# the cap. Both were chosen on Jasper Ridge and Samson.
IMPURITY_DEVIATIONS, MOST_IMPURITY = 3.0, 0.18
TINY = float(np.finfo(np.float32).tiny)


def mix(points: np.ndarray, corners: np.ndarray, simplex: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the abundances (corner, point) of the nearest mixtures, and what they leave (point, axis)."""
    # Rows with a gap between them, as `project` gives, so that the solver is compiled for one layout only.
    products = np.matmul(corners, points.T, out=np.empty((len(corners), len(points) + 1))[:, :-1])
    abundance, _ = solve_pixels(corners @ corners.T, products, np.zeros(len(points)), simplex)
    return abundance, points - abundance.T @ corners


def choose_corners(
    points: np.ndarray, weights: np.ndarray, count: int, simplex: bool, rng: np.random.Generator
) -> np.ndarray:
    """Return the points (corner, axis) whose simplex, or else cone, leaves the least weighted squares."""
    if len(points) <= count:
        return np.resize(points, (count, points.shape[1]))
    start = _spread(points, int(rng.integers(len(points))), count, simplex)
    return points[_swap(points, weights, start, simplex)]


def _residuals(points: np.ndarray, chosen: list[int], simplex: bool) -> np.ndarray:
    """Solve point by point: for so few, the table of supports that `mix` builds costs more than it saves."""
    corners = points[chosen]
    abundance = np.empty((len(chosen), len(points)))
    every = np.arange(len(points), dtype=np.uint64)
    settle(corners @ corners.T, simplex, corners @ points.T, every, abundance)
    return points - abundance.T @ corners


def _misfit(points: np.ndarray, chosen: list[int], simplex: bool) -> np.ndarray:
    return (_residuals(points, chosen, simplex) ** 2).sum(axis=1)


def _spread(points: np.ndarray, first: int, count: int, simplex: bool) -> list[int]:
    """Start from one point, and keep adding the one that is explained worst."""
    chosen = [first]
    while len(chosen) < count:
        chosen.append(int(_misfit(points, chosen, simplex).argmax()))
    return chosen


def _swap(points: np.ndarray, weights: np.ndarray, chosen: list[int], simplex: bool) -> list[int]:
    """Replace the oldest corner by a better point, until each has stood its turn."""
    best, unchanged = weights @ _misfit(points, chosen, simplex), 0
    while unchanged < len(chosen):
        oldest, *rest = chosen
        chosen, unchanged = [*rest, oldest], unchanged + 1
        for candidate in _candidates(_residuals(points, rest, simplex), weights) - set(chosen):
            misfit = weights @ _misfit(points, [*rest, candidate], simplex)
            if misfit < (1 - GAIN) * best:
                best, chosen, unchanged = misfit, [*rest, candidate], 1
    return chosen


def _candidates(residuals: np.ndarray, weights: np.ndarray) -> set[int]:
    """Return the points whose own residual would take most from the others', and the furthest ones."""
    products = residuals @ residuals.T
    lengths = products.diagonal()
    fractions = np.divide(products, lengths, out=np.zeros_like(products), where=lengths > 0).clip(0, 1)
    gains = weights @ (fractions * (2 * products - fractions * lengths))
    return {*np.argsort(gains)[-TRIALS:].tolist(), *np.argsort(lengths)[-TRIALS:].tolist()}


def within_noise(
    points: np.ndarray, deviations: np.ndarray, corners: np.ndarray, simplex: bool
) -> np.ndarray:
    """Keep the points that differ from a corner by noise alone, given each one's deviation per axis."""
    corners, axes = _push_out(points, deviations, corners, simplex), points.shape[1]
    reach = deviations**2 * (axes + 3 * np.sqrt(2 * axes))  # three deviations above a chi-square's mean
    squares = np.einsum("ia,ia->i", points, points)
    for _ in range(ROUNDS):
        distances = squares + (corners**2).sum(axis=1, keepdims=True) - 2 * corners @ points.T
        pure = distances <= np.minimum(reach, distances.min(axis=0))
        pure[np.arange(len(corners)), distances.argmin(axis=1)] = True
        weights = pure / deviations**2
        corners = weights @ points / weights.sum(axis=1, keepdims=True)
    return pure


def within_variability(points: np.ndarray, brightness: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Keep the unit vectors that are as pure as can be told, given how much each material varies."""
    for _ in range(ROUNDS):
        corners = corners / np.linalg.norm(corners, axis=1, keepdims=True).clip(TINY)
        abundance, dual = mix(points, corners, simplex=False)[0], np.linalg.pinv(corners)
        fractions = abundance / abundance.sum(axis=0).clip(TINY)
        # What no combination of the corners explains shows how far a material strays in other directions.
        strays = ((points - points @ dual @ corners) ** 2).sum(axis=1)
        owned = np.square(fractions**2 * brightness)
        deviation = np.sqrt(owned @ strays / owned.sum(axis=1).clip(TINY)) * np.linalg.norm(dual, axis=0)
        pure = fractions >= 1 - np.minimum(IMPURITY_DEVIATIONS * deviation, MOST_IMPURITY)[:, None]
        pure[np.arange(len(corners)), (corners @ points.T).argmax(axis=1)] = True
        corners = (pure * brightness) @ points
    return pure


def _push_out(points: np.ndarray, deviations: np.ndarray, corners: np.ndarray, simplex: bool) -> np.ndarray:
    """Move each corner to the furthest point beyond it, if noise alone would not have put one there."""
    corners = corners.copy()
    for k in 2 * list(range(len(corners))):
        (outwards,) = mix(corners[k : k + 1], np.delete(corners, k, axis=0), simplex)[1]
        heights = points @ outwards - corners[k] @ outwards
        errors = deviations * np.linalg.norm(outwards)
        rivals = max(1, (heights > -2 * errors).sum())
        # The largest of m normal draws is about sqrt(2 log m).
        heights -= errors * (1 + np.sqrt(2 * np.log(rivals)))
        if heights.max() > 0:
            corners[k] = points[heights.argmax()]
    return corners
