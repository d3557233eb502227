"""Corrects cover by field plots, and each plot's own pixel only by plots outside its block."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.kernels.correction import change_totals
from hsipipe.unmixing.cover.process import Process, fit_processes

# Plots in one block of this many pixels a side are held out together, since neighbours share their errors.
BLOCK = 8
# The blocks are dealt into at most this many folds, each of which costs a fit.
FOLDS = 16
# The standard deviations are rescaled so that this part of the held-out errors is within so many of them.
INTERVAL, DEVIATIONS = 0.9, 1.645
# In that, the model's own standard deviations count as this many plots.
PRIOR_PLOTS = 10
# Pixels that are corrected at a time, which stay in the cache.
BATCH = 4096


@dataclass(frozen=True)
class Correction:
    """Cover is corrected in totals: a class of the plots each, and last whatever the plots do not name."""

    totals: np.ndarray  # of each class of the library, the total that it counts to
    process: Process
    spread: float  # multiplies the standard deviations
    width: int  # of the scene
    places: np.ndarray  # the plots' flat positions in the scene, ascending
    held_out: np.ndarray  # (total, plot): the change that the plots of other folds give

    def apply(
        self, core: Window, wanted: np.ndarray, cover: np.ndarray, deviation: np.ndarray, features: np.ndarray
    ) -> None:
        """Correct a window's cover and its standard deviation (class, y, x) in place, where `wanted`."""
        deviation *= self.spread
        pixels = np.flatnonzero(wanted)
        for start in range(0, len(pixels), BATCH):
            rows, columns = np.divmod(pixels[start : start + BATCH], wanted.shape[1])
            before = np.ascontiguousarray(cover[:, rows, columns], np.float32)
            change = self.process(before, features[:, rows, columns])
            if len(self.places):
                # No plot corrects its own pixel, so whoever scores the map there cross-validates it.
                places = (rows + core.top) * self.width + columns + core.left
                nearest = np.minimum(np.searchsorted(self.places, places), len(self.places) - 1)
                on_plot = self.places[nearest] == places
                change[:, on_plot] = self.held_out[:, nearest[on_plot]]
            cover[:, rows, columns] = change_totals(before, self.totals, change)

    def elsewhere(self) -> "Correction":
        """Return the correction for another scene, in which no pixel is a plot."""
        return replace(self, places=np.empty(0, int), held_out=np.empty((len(self.held_out), 0), np.float32))


def fit_correction(
    estimates: Sequence[np.ndarray],
    observed: np.ndarray,
    totals: tuple[np.ndarray, np.ndarray],
    places: np.ndarray,
    width: int,
) -> Correction:
    """Fit to the cover, its deviation and the features at the plots, and to the `observed` fractions.

    All are (layer, plot), and the plots' flat positions ascend.
    """
    (cover, deviation, features), (of_classes, of_layers) = estimates, totals
    cover = np.ascontiguousarray(cover, np.float32)
    truth = _sums(observed, of_layers, of_layers.max() + 1)
    truth = np.vstack([truth, np.maximum(1 - truth.sum(axis=0), 0)])[: of_classes.max() + 1]
    truth /= np.maximum(truth.sum(axis=0), 1e-6)
    errors = truth - _sums(cover, of_classes, len(truth))

    folds = np.unique(blocks_of(places, width), return_inverse=True)[1] % FOLDS
    *others, process = fit_processes(cover, features, errors, folds)
    held_out = np.empty(errors.shape, np.float32)
    for fold, other in enumerate(others):
        own = folds == fold
        held_out[:, own] = other(cover[:, own], features[:, own])

    left = truth - _sums(change_totals(cover, of_classes, held_out), of_classes, len(truth))
    spread = 1.0
    if (alone := np.bincount(of_classes)[of_classes] == 1).any():
        misses = np.abs(left[of_classes[alone]]) / np.maximum(deviation[alone], 1e-6)
        ratio = np.quantile(misses, INTERVAL) / DEVIATIONS
        spread = float(np.sqrt((len(places) * ratio**2 + PRIOR_PLOTS) / (len(places) + PRIOR_PLOTS)))
    return Correction(of_classes, process, spread, width, places, held_out)


def blocks_of(places: np.ndarray, width: int) -> np.ndarray:
    """Return a number for the block of each flat position, which ascends along the rows of blocks."""
    rows, columns = np.divmod(places, width)
    return rows // BLOCK * width + columns // BLOCK


def _sums(values: np.ndarray, totals: np.ndarray, count: int) -> np.ndarray:
    return np.array([values[totals == total].sum(axis=0) for total in range(count)])
