"""Chooses among points the few whose mixtures explain all of them best."""

import numpy as np

from hsipipe.kernels.fcls import settle, solve_pixels

# For each corner, this many replacements are tried exactly by promised gain, and as many by distance.
TRIALS = 2
# A swap has to lower the misfit by this fraction, so that rounding cannot keep the search going.
GAIN = 1e-3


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
