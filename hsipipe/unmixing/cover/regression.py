"""The network from pixels to cover and its standard deviation, as it is applied.

Equations 6 and 10 of docs/steps/map_cover.md.
"""

from dataclasses import dataclass

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.engine.network import Layers, activations, softmax
from hsipipe.kernels.cover import predict
from hsipipe.unmixing.cover.drift import GainDrift
from hsipipe.unmixing.cover.features import ShapeFeatures

# The weight of the error on synthetic mixtures, which vary more than any one scene does.
SIMULATED = 0.8


@dataclass(frozen=True)
class Regression:
    gain: np.ndarray  # (band, 1): from the cube's units to the library's radiometry
    drift: GainDrift
    features: ShapeFeatures
    layers: Layers  # to each class's logit, then the log of its mean absolute error
    footprint: float  # the standard deviation that it adds at half cover
    floor: float  # the least standard deviation

    @property
    def classes(self) -> int:
        return len(self.layers[-1][1]) // 2

    def __call__(self, pixels: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return cover and its standard deviation (class, pixel), and the features, from (band, pixel)."""
        features = self.features(self.drift.removed(self.gain * pixels, positions))
        return *self._cover(activations(self.layers, features, smooth=True)[-1]), features

    def on_tile(
        self,
        tile: np.ndarray,
        window: Window,
        bands: np.ndarray,
        wanted: np.ndarray,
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
        projection = _with_bias(
            np.hstack([own.projection * self.gain.T, own.projection @ calibration.offsets.T])
        )
        layers = [(own.whitening, -own.whitening @ own.centre), *self.layers]
        # With a spare column, NumPy sums over the classes of a single pixel in the same order as of many.
        outputs = np.zeros((2 * self.classes, len(wanted) + 1), np.float32)
        features = np.zeros((len(projection) * with_features, len(wanted) + 1), np.float32)
        predict(
            np.ascontiguousarray(tile, np.float32),
            np.flatnonzero(bands),
            np.flatnonzero(wanted).view(np.uint64),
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
        variance = (SIMULATED * mean_error(log_error)) ** 2 + self.floor**2
        variance += 4 * self.footprint**2 * cover * (1 - cover)
        return cover, np.sqrt(np.minimum(variance, 0.25))


def _with_bias(matrix: np.ndarray, bias: np.ndarray | float = 0) -> np.ndarray:
    joined = np.empty((len(matrix), matrix.shape[1] + 1), np.float32)
    joined[:, :-1], joined[:, -1:] = matrix, bias
    return joined


def mean_error(output: np.ndarray) -> np.ndarray:
    """Return the mean absolute error that an output of the network stands for. Zero is a typical one."""
    return np.exp(np.clip(output - 2.5, -7, 0))
