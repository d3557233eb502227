"""Sub-pixel mapping by the largest of the cubically interpolated abundances."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from hsipipe.core.grid import Window
from hsipipe.mapping.methods import Placement
from hsipipe.spectral import psf

# The reach of the cubic kernel.
HALO = 2
# The kernel's slope at one pixel (Keys 1981). This value is close to a cubic spline, with a finite reach.
SLOPE = -0.75


def plan(mix: xr.Dataset | xr.DataArray, zoom: int, seed: int) -> Placement:
    """Takes the largest of the cubically interpolated abundances."""
    return Placement(partial(_place, zoom), HALO)


def fine_layers(fractions: np.ndarray, layers: np.ndarray, zoom: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yield the index and the interpolated fractions of each of `layers`, NaN where there is no data.

    Weights are rescaled to sum to one over the pixels that have data.
    """
    rows, columns = cubic_weights(fractions.shape[1], zoom), cubic_weights(fractions.shape[2], zoom).T
    valid = fractions.any(axis=0)
    total = rows @ valid.astype(np.float32) @ columns
    total[~valid.repeat(zoom, 0).repeat(zoom, 1)] = np.nan
    for layer in layers:
        yield layer, rows @ fractions[layer] @ columns / total


@lru_cache(16)
def cubic_weights(size: int, zoom: int) -> np.ndarray:
    """Return the matrix (sub-pixel, pixel) of cubic convolution along one axis."""
    gaps = (np.arange(size * zoom)[:, None] + 0.5) / zoom - 0.5 - np.arange(size)
    return psf.cubic_weights(gaps, SLOPE).astype(np.float32)


def _place(zoom: int, fractions: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    labels = np.zeros(window.finer(zoom).shape, np.uint16)
    best = np.zeros(labels.shape, np.float32)
    for layer, fine in fine_layers(fractions, np.flatnonzero(fractions.any(axis=(1, 2))), zoom):
        wins = fine > best
        labels[wins], best[wins] = layer + 1, fine[wins]
    return labels, np.where(labels > 0, np.minimum(best, 1), np.nan)
