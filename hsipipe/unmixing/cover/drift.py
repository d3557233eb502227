"""Slow changes of gain and offset across a large scene, as a few cosine waves."""

from dataclasses import dataclass, replace

import numpy as np

from hsipipe.core.grid import Shape
from hsipipe.unmixing.cover.mixtures import Calibration

# An axis gets a half wave for each of this many pixels, so that a district is not taken for drift.
HALF_WAVE, MOST_WAVES = 96, 4
# Each update draws the drift back towards none by this fraction.
SHRINKAGE = 0.15


@dataclass(frozen=True)
class GainDrift:
    shape: Shape
    orders: np.ndarray  # (2, wave): half waves down and across the scene
    amounts: np.ndarray  # (term of the calibration, wave)
    calibration: Calibration

    @classmethod
    def none(cls, shape: Shape, calibration: Calibration) -> "GainDrift":
        counts = [1 + min(length // HALF_WAVE, MOST_WAVES) for length in shape]
        orders = np.indices(counts).reshape(2, -1)[:, 1:]
        return cls(
            shape, orders, np.zeros((len(calibration.offsets), orders.shape[1]), np.float32), calibration
        )

    def heights(self, axis: int, places: np.ndarray) -> np.ndarray:
        """Return each wave's factor (wave, place) at some rows, for axis 0, or else columns."""
        angles = (np.pi * (places + 0.5) / self.shape[axis]).astype(np.float32)
        return np.cos(np.arange(MOST_WAVES + 1, dtype=np.float32)[:, None] * angles)[self.orders[axis]]

    def waves(self, positions: np.ndarray) -> np.ndarray:
        """Return each wave's height (wave, pixel) at rows and columns (2, pixel)."""
        return self.heights(0, positions[0]) * self.heights(1, positions[1])

    def removed(self, pixels: np.ndarray, positions: np.ndarray) -> np.ndarray:
        """Return pixels (band, pixel) as they would be without the drift."""
        if not self.amounts.size:
            return pixels
        terms = -self.amounts @ self.waves(positions)
        gains = self.calibration.log_gains.T @ terms
        np.exp(gains, out=gains)
        gains *= pixels
        gains += self.calibration.offsets.T @ terms
        return gains

    def updated(self, deviates: np.ndarray, positions: np.ndarray, rate: float) -> "GainDrift":
        """Return the drift moved towards what is left of each term (term, pixel) about its mean."""
        waves = self.waves(positions)
        gram = waves @ waves.T / waves.shape[1] + 0.05 * np.eye(len(waves))
        left = (deviates - deviates.mean(axis=1, keepdims=True)) @ waves.T / waves.shape[1]
        amounts = (1 - SHRINKAGE) * self.amounts + rate * np.linalg.solve(gram, left.T).T
        return replace(self, amounts=amounts.astype(np.float32))
