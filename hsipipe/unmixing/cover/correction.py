"""Corrects cover by field plots: a Gaussian process on the errors at the plots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsipipe.core.grid import Window

# Plots in one block of this many pixels a side are held out together, since neighbours share their errors.
BLOCK = 8
# Variances of the error, relative to a plot's own: the part common to all pixels, the part that is linear in
# the estimated cover, and the part that pixels of like cover and spectrum share. Chosen on simulated scenes.
COMMON, LINEAR, ALIKE = 0.03, 0.5, 0.8
# The distances, in cover and in root mean square features, over which pixels stay alike.
COVER_LENGTH, FEATURE_LENGTH = 0.5, 1.0
# The model's own standard deviations count as this many plots when the plots rescale them.
PRIOR_PLOTS = 10
# The pixels that are corrected at a time. BLAS rounds by a pixel's place, so batches are fixed to the scene.
BATCH = 4, 128


@dataclass(frozen=True)
class Correction:
    """Cover is corrected in totals: a class of the plots each, and last whatever the plots do not name."""

    totals: np.ndarray  # of each class of the library, the total that it counts to
    descriptors: np.ndarray  # (descriptor, plot)
    weights: np.ndarray  # (total, plot)
    places: np.ndarray  # the plots' flat positions in the scene, ascending
    held_out: np.ndarray  # (total, plot): the correction that the plots of other blocks give
    spread: float  # multiplies the standard deviations
    width: int  # of the scene

    def apply(
        self, core: Window, wanted: np.ndarray, cover: np.ndarray, deviation: np.ndarray, features: np.ndarray
    ) -> None:
        """Correct a window's cover and its standard deviation (class, y, x) in place."""
        deviation *= self.spread
        for part in core.split(*BATCH):
            if not wanted[inside := part.within(core).index].any():
                continue
            top, left = part.top - part.top % BATCH[0], part.left - part.left % BATCH[1]
            slots = part.within(Window(top, 0, left, 0)).index
            blocks = [np.ones((len(each), *BATCH), np.float32) for each in (cover, features)]
            blocks[0][slots], blocks[1][slots] = cover[inside], features[inside]
            rows, columns = np.indices(BATCH).reshape(2, -1)
            places = (top + rows) * self.width + left + columns
            before, described = (each.reshape(len(each), -1) for each in blocks)
            cover[inside] = self(before, described, places).reshape(-1, *BATCH)[slots]

    def __call__(self, cover: np.ndarray, features: np.ndarray, places: np.ndarray) -> np.ndarray:
        change = self.weights @ _covariance(self.descriptors, _describe(cover, features), len(cover))
        # A plot never corrects its own pixel, so whoever scores the map there gets a cross-validated figure.
        nearest = np.minimum(np.searchsorted(self.places, places), len(self.places) - 1)
        on_plot = self.places[nearest] == places
        change[:, on_plot] = self.held_out[:, nearest[on_plot]]
        return _changed(cover, self.totals, change)


def fit_correction(
    estimates: Sequence[np.ndarray],
    observed: np.ndarray,
    totals: tuple[np.ndarray, np.ndarray],
    places: np.ndarray,
    width: int,
) -> Correction:
    """Fit to what the regression returns at the plots, and to the `observed` fractions (layer, plot)."""
    (cover, deviation, features), (of_classes, of_layers) = estimates, totals
    truth = _sums(observed, of_layers, of_layers.max() + 1)
    truth = np.vstack([truth, np.maximum(1 - truth.sum(axis=0), 0)])[: of_classes.max() + 1]
    truth /= np.maximum(truth.sum(axis=0), 1e-6)
    errors = truth - _sums(cover, of_classes, len(truth))

    descriptors = _describe(cover, features)
    precision = np.linalg.inv(_covariance(descriptors, descriptors, len(cover)) + np.eye(len(places)))
    weights, held_out = errors @ precision, np.empty_like(errors)
    rows, columns = np.divmod(places, width)
    blocks = rows // BLOCK * width + columns // BLOCK
    for block in np.unique(blocks):
        own = np.flatnonzero(blocks == block)
        held_out[:, own] = errors[:, own] - np.linalg.solve(precision[np.ix_(own, own)], weights[:, own].T).T

    left = truth - _sums(_changed(cover, of_classes, held_out), of_classes, len(truth))
    spread = 1.0
    if (alone := np.bincount(of_classes)[of_classes] == 1).any():
        ratio = np.mean(left[of_classes[alone]] ** 2) / np.mean(deviation[alone] ** 2)
        spread = float(np.sqrt((len(places) * ratio + PRIOR_PLOTS) / (len(places) + PRIOR_PLOTS)))
    return Correction(of_classes, descriptors, weights.astype(np.float32), places, held_out, spread, width)


def _sums(values: np.ndarray, totals: np.ndarray, count: int) -> np.ndarray:
    return np.array([values[totals == total].sum(axis=0) for total in range(count)])


def _changed(cover: np.ndarray, totals: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Share each total's change among its classes in proportion, and keep the cover on the simplex."""
    before = _sums(cover, totals, len(change))
    cover = cover / before[totals] * np.maximum(before + change, 1e-6)[totals]
    return cover / cover.sum(axis=0)


def _describe(cover: np.ndarray, features: np.ndarray) -> np.ndarray:
    return np.vstack(
        [(cover - 1 / len(cover)) / COVER_LENGTH, features / (FEATURE_LENGTH * len(features) ** 0.5)]
    )


def _covariance(first: np.ndarray, second: np.ndarray, classes: int) -> np.ndarray:
    alike = first.T @ second - 0.5 * (first**2).sum(axis=0)[:, None] - 0.5 * (second**2).sum(axis=0)
    linear = first[:classes].T @ second[:classes]
    return COMMON + LINEAR * COVER_LENGTH**2 * linear + ALIKE * np.exp(np.clip(alike, -30, 0))
