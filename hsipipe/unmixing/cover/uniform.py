"""Pure pixels of the scene: those on uniform ground that one class may well cover alone.

A real mixture changes from pixel to pixel. Equation 9 of docs/steps/map_cover.md.
"""

import numpy as np
from scipy.special import expit

# Ground is uniform where neighbours differ by less than this fraction, in a few broad bands.
UNIFORM, BROAD_BANDS = 0.037, 8
# A pixel counts as pure above this cover, with an edge so soft.
PURE, EDGE = 0.75, 0.04
# The pure pixels' share of their class's spectra is this many times their share of its area, up to a limit.
SHARE_PER_AREA, MOST_SHARE = 2.0, 0.95
# Uniform ground may be an even mixture, as a forest is. The power of the fraction of it that looks pure, by
# which all pure pixels are discounted.
DISCOUNT = 3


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


def pure_pixels(cover: np.ndarray, uniform: np.ndarray) -> np.ndarray:
    """Return the chance (class, pixel) that a spectrum of a class is taken from each pixel of the sample."""
    weights = uniform * expit((cover - PURE) / EDGE)
    weights *= (weights.sum() / (uniform.sum() + 1e-9)) ** DISCOUNT
    mass = weights.sum(axis=1, keepdims=True) + 1e-9
    share = SHARE_PER_AREA * mass / (cover.sum(axis=1, keepdims=True) + 1)
    return weights / mass * np.minimum(share, MOST_SHARE)
