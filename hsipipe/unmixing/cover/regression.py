"""Regression from pixels to cover, trained on synthetic mixtures that are fitted to the scene as it learns.

Beside the cover, the network estimates how each mixture was made. The mean of those estimates over the
scene is the E step of expectation maximisation, and moving the prior to it is the M step. No label is used.
"""

from dataclasses import dataclass

import numpy as np

from hsipipe.core.grid import Shape, Window
from hsipipe.engine.network import Layers, Trainer, activations, softmax
from hsipipe.engine.streaming import map_here
from hsipipe.kernels.cover import predict
from hsipipe.unmixing.cover.drift import Drift
from hsipipe.unmixing.cover.features import Features, fit_features
from hsipipe.unmixing.cover.library import Library
from hsipipe.unmixing.cover.mixtures import Mixer, Prior, smooth_curves
from hsipipe.unmixing.cover.radiometry import Radiometry

ROUNDS, MIXTURES, PASSES, BATCH, HIDDEN, RATE = 24, 4096, 2, 256, 64, 0.01
# The prior stays put while the network knows too little, and again while it settles.
ADAPTING = range(3, 18)
# Errors of cover beyond this count in proportion, not squared, so the estimate is near the posterior median.
HUBER = 0.05
# Weights in the loss beside the cover's error: its cross-entropy, the groups, the deviates, the error's size.
ENTROPY_WEIGHT, GROUP_WEIGHT, DEVIATE_WEIGHT, ERROR_WEIGHT = 0.1, 0.3, 0.03, 0.05
# Per update: the step of the calibration, which plain EM moves slowly, and the pulls back to the first prior.
CALIBRATION_STEP, CALIBRATION_PULL, CLASS_PULL, GROUP_PULL = 2.0, 0.04, 0.15, 0.02
# Smooth residuals of this fraction of the scene's mean show a real scene. Below it, spectra are varied less.
REAL_MISFIT, LEAST_VARIABILITY = 0.004, 0.1
# With fewer bands, smooth residuals cannot be told from noise.
SMOOTH_BANDS = 30
# The standard deviation per mean absolute error, and what the footprint adds at half cover: a pixel sees its
# neighbours, and lies a little off its place on the map.
SPREAD, FOOTPRINT = 1.25, 0.1


@dataclass(frozen=True)
class Regression:
    drift: Drift
    features: Features
    layers: Layers  # to each class's logit, then the log of its mean absolute error
    footprint: float

    @property
    def classes(self) -> int:
        return len(self.layers[-1][1]) // 2

    def __call__(self, pixels: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return cover and its standard deviation (class, pixel), and the features, from (band, pixel)."""
        features = self.features(self.drift.removed(pixels, positions))
        return *self._cover(activations(self.layers, features)[-1]), features

    def on_tile(
        self,
        tile: np.ndarray,
        window: Window,
        bands: np.ndarray,
        wanted: np.ndarray,
        radiometry: Radiometry,
        with_features: bool,
    ) -> tuple[np.ndarray, ...]:
        """Return the same for the `wanted` pixels of a tile (band, pixel), whatever window it comes from."""
        drift, own, calibration = self.drift, self.features, self.drift.calibration
        gains = calibration.log_gains.nonzero()[0].max() + 1  # the later terms are offsets
        waves = (
            drift.heights(0, np.arange(window.top, window.bottom)),
            drift.heights(1, np.arange(window.left, window.right)),
            _with_bias(-drift.amounts),
            _with_bias(calibration.log_gains[:gains].T),
        )
        projection = _with_bias(np.hstack([own.projection, own.projection @ calibration.offsets.T]))
        layers = [(own.whitening, -own.whitening @ own.centre), *self.layers]
        # With a spare column, NumPy sums over the classes of a single pixel in the same order as of many.
        outputs = np.zeros((2 * self.classes, len(wanted) + 1), np.float32)
        features = np.zeros((len(projection) * with_features, len(wanted) + 1), np.float32)
        predict(
            np.ascontiguousarray(tile, np.float32),
            np.flatnonzero(bands),
            np.flatnonzero(wanted).view(np.uint64),
            _with_bias(radiometry.gain, radiometry.offset),
            waves,
            projection,
            own.dark,
            tuple(_with_bias(*layer) for layer in layers),
            features,
            outputs,
        )
        return tuple(each[:, :-1] for each in (*self._cover(outputs), features))

    def _cover(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logits, log_error = np.split(outputs, 2)
        cover = softmax(logits)
        variance = (SPREAD * _error(log_error)) ** 2 + 4 * self.footprint**2 * cover * (1 - cover)
        return cover, np.sqrt(np.minimum(variance, 0.25))


def _with_bias(matrix: np.ndarray, bias: np.ndarray | float = 0) -> np.ndarray:
    joined = np.empty((len(matrix), matrix.shape[1] + 1), np.float32)
    joined[:, :-1], joined[:, -1:] = matrix, bias
    return joined


def fit_regression(
    library: Library,
    pixels: np.ndarray,
    positions: np.ndarray,
    residuals: np.ndarray,
    shape: Shape,
    rng: np.random.Generator,
) -> Regression:
    """Fit to a sample (band, pixel) of a scene, given the library's residuals (pixel, band) in part of it."""
    mean, membership = pixels.mean(axis=1), library.membership
    mixer = Mixer.of(library, _variability(residuals, library, float(mean.mean())))
    features, drift = fit_features(mixer, mean, residuals, rng), Drift.none(shape, mixer.calibration)
    prior = first = mixer.first_prior()
    groups, classes = membership.shape
    heads = np.cumsum([classes, classes, groups, len(prior.calibration) + 1])
    hidden = max(HIDDEN, 4 * classes)
    trainer = Trainer([len(features.centre), hidden, hidden, heads[-1]], rng)
    batches = [slice(start, start + BATCH) for start in range(0, MIXTURES, BATCH)] * PASSES

    def expected(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        logits, deviates = np.split(activations(trainer.layers, values)[-1], heads[:-1])[2:]
        return softmax(logits).mean(axis=1, dtype=np.float64), deviates

    for turn in range(ROUNDS):
        mixtures = mixer.draw(prior, MIXTURES, rng)
        values = features(mixtures.pixels.T, rng)
        targets = [
            each.T.copy() for each in (mixtures.fractions @ membership, mixtures.fractions, mixtures.deviates)
        ]
        for batch in batches:
            found = activations(trainer.layers, values[:, batch])
            slope = _slope(np.split(found[-1], heads[:-1]), *(each[:, batch] for each in targets))
            left = 1 - trainer.steps / (ROUNDS * len(batches))
            trainer.descend(found, slope, RATE * min(1, 2.5 * left + 0.01))
        if turn in ADAPTING:
            # Comparing with the estimates on the mixtures, not with the prior, cancels the network's bias.
            scene = features(drift.removed(pixels, positions))
            (fractions, deviates), (own_fractions, own_deviates) = map_here(expected, [scene, values])
            shift = deviates.mean(axis=1) - own_deviates.mean(axis=1)
            prior = _updated(prior, first, membership, fractions / own_fractions, shift)
            drift = drift.updated(deviates[:-1], positions, CALIBRATION_STEP)
    *inner, (weights, bias) = trainer.layers
    layers = [*inner, (weights[: heads[1]], bias[: heads[1]])]
    return Regression(drift, features, layers, FOOTPRINT * mixer.variability)


def _variability(residuals: np.ndarray, library: Library, level: float) -> float:
    """Return 1 for a real scene, and less where the scene is the library's own spectra and white noise."""
    bands, excess = len(library.wavelengths), np.mean(residuals**2)
    if bands >= SMOOTH_BANDS:
        smooth = np.linalg.svd(smooth_curves(library.wavelengths, 80, bands // 3), full_matrices=False)[2]
        rough = excess - np.sum((residuals @ smooth.T) ** 2) / residuals.size
        excess = max(excess - rough * bands / (bands - len(smooth)), 0)
    elif len(library.spectra) >= bands - 1:  # such a library fits any scene
        return 1.0
    return float(np.clip(np.sqrt(excess) / (REAL_MISFIT * max(level, 0.01)), LEAST_VARIABILITY, 1))


def _error(log_error: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(log_error - 2.5, -7, 0))


def _slope(
    outputs: list[np.ndarray], cover: np.ndarray, fractions: np.ndarray, deviates: np.ndarray
) -> np.ndarray:
    """Return the gradient of the loss with respect to the network's outputs."""
    estimate = softmax(outputs[0])
    miss = estimate - cover
    pull = np.clip(miss / HUBER, -1, 1)
    return np.vstack(
        [
            estimate * (pull - (pull * estimate).sum(axis=0)) + ENTROPY_WEIGHT * miss,
            # The gamma deviance, which is least where the output is the mean absolute error.
            ERROR_WEIGHT * np.maximum(1 - (np.abs(miss) + 0.003) / _error(outputs[1]), -20),
            GROUP_WEIGHT * (softmax(outputs[2]) - fractions),
            DEVIATE_WEIGHT * (outputs[3] - deviates),
        ]
    )


def _updated(
    prior: Prior, first: Prior, membership: np.ndarray, ratio: np.ndarray, shift: np.ndarray
) -> Prior:
    """Return the prior after an M step. The pulls keep what the sample lacks from being forgotten."""
    prevalence = prior.prevalence * ratio
    prevalence *= membership @ ((first.prevalence @ membership) / (prevalence @ membership)) ** CLASS_PULL
    prevalence = (1 - GROUP_PULL) * prevalence / prevalence.sum() + GROUP_PULL * first.prevalence
    calibration = (1 - CALIBRATION_PULL) * prior.calibration + CALIBRATION_STEP * shift[:-1]
    return Prior(
        prevalence, np.clip(calibration, -5, 5), float(np.clip(prior.log_evenness + shift[-1], -3, 5))
    )
