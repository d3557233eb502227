"""Pure pixels of the scene: those on uniform ground that one class may well cover alone.

A real mixture changes from pixel to pixel. Equation 9 of docs/steps/map_cover.md.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

# Ground is uniform where neighbours differ by less than this fraction, in a few broad bands.
UNIFORM, BROAD_BANDS = 0.037, 8
# A pixel may be pure if its cover comes this near to one with so many mean errors added. The edge is soft.
PURE, MEAN_ERRORS, EDGE = 0.75, 0.0, 0.04
# The library keeps at least this fraction of each class.
LIBRARY_SHARE = 0.05


@dataclass(frozen=True)
class Neighbours:
    uniformity: np.ndarray  # per pixel, from 0 to 1


def pairs(positions: np.ndarray, distance: int) -> tuple[np.ndarray, np.ndarray]:
    """Return both ends of each pair among `positions` (2, pixel) that lie so far apart in a row or column."""
    width = positions[1].max() + distance + 1
    places = positions[0] * width + positions[1]
    order = np.argsort(places)
    wanted = np.concatenate([places + distance, places + distance * width])
    second = order[places.searchsorted(wanted, sorter=order).clip(max=len(places) - 1)]
    found = places[second] == wanted
    return np.tile(np.arange(len(places)), 2)[found], second[found]


def uniformity(pixels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return, from 0 to 1, how like its neighbours each of a sample's pixels (pixel, band) is."""
    parts = np.array_split(pixels, min(BROAD_BANDS, pixels.shape[1]), axis=1)
    broad, ends = np.array([part.mean(axis=1) for part in parts]), pairs(positions, 1)
    squares = np.mean((broad[:, ends[0]] - broad[:, ends[1]]) ** 2, axis=0)
    counts, sums = (
        np.bincount(np.concatenate(ends), each, len(pixels)) for each in (None, np.tile(squares, 2))
    )
    relative = sums / np.maximum(counts, 1) / (np.mean(broad**2, axis=0) + 1e-12)
    return np.where(counts > 1, np.exp(-0.5 * (relative / UNIFORM**2) ** 2), 0)


def pure_pixels(cover: np.ndarray, error: np.ndarray, neighbours: Neighbours) -> np.ndarray:
    """Return the chance (class, pixel) that a spectrum of a class is taken from each pixel of the sample."""
    weights = neighbours.uniformity * expit((cover + MEAN_ERRORS * error - PURE) / EDGE)
    weights *= min(1, weights.sum() / (neighbours.uniformity.sum() + 1e-9)) ** QPOW
    mass = weights.sum(axis=1, keepdims=True) + 1e-9
    return (
        weights / mass * np.minimum(GREED * mass / (cover.sum(axis=1, keepdims=True) + 1), 1 - LIBRARY_SHARE)
    )


GREED, QPOW = 2.0, 4
