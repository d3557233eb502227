"""What a guide's pixel looks like: a few decorrelated log colours, and their texture."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter

MOST_COLOURS = 6
# Added before the logarithm, as a fraction of a band's bright end, so that noise in shadows is not magnified.
DARK = 0.12
# Components weaker than this fraction of the strongest one's variance are not scaled up to it.
WHITENING_FLOOR = 0.02
# The sides of the windows in which texture is measured. Wider context lets the classifier learn the coarse
# pixels instead of the materials.
TEXTURE_WINDOWS = 3, 7
REACH = 1 + max(TEXTURE_WINDOWS) // 2


@dataclass(frozen=True)
class Colours:
    bands: np.ndarray  # mask of the guide's bands that are used
    black: np.ndarray  # (band, 1)
    dark: np.ndarray
    centre: np.ndarray
    whitening: np.ndarray  # (colour, band)
    contrast: float = 1.0  # the median squared difference in colour between neighbours

    def __call__(self, guide: np.ndarray) -> np.ndarray:
        """Return (colour, y, x) from the used bands (band, y, x). No data gets the mean colour."""
        logs = np.log(np.maximum(guide.reshape(len(guide), -1) - self.black, 0) + self.dark) - self.centre
        logs[~np.isfinite(logs)] = 0
        return (self.whitening @ logs).reshape(-1, *guide.shape[1:])

    def features(self, colours: np.ndarray) -> np.ndarray:
        """Return (feature, y, x), each of about unit size."""
        detail = ((colours - uniform_filter(colours, 3, axes=(1, 2))) ** 2).sum(axis=0) / self.contrast
        texture = [np.log(np.maximum(uniform_filter(detail, side), 0) + 0.01) + 1 for side in TEXTURE_WINDOWS]
        return np.concatenate([2 * colours, texture])


def fit_colours(guides: list[np.ndarray], masks: list[np.ndarray], bands: np.ndarray) -> Colours:
    """Fit to windows (used band, y, x) of the guide, where their `masks` are set."""
    pixels = np.concatenate([guide[:, mask] for guide, mask in zip(guides, masks, strict=True)], axis=1)
    low, high = np.quantile(
        pixels[:, :: max(1, pixels.shape[1] // 50_000)], [0.005, 0.98], axis=1, keepdims=True
    )
    black = np.minimum(low, 0)
    dark = DARK * np.where(high > black, high - black, 1)
    logs = np.log(np.maximum(pixels - black, 0) + dark)
    variances, axes = (each[..., -MOST_COLOURS:] for each in np.linalg.eigh(np.atleast_2d(np.cov(logs))))
    whitening = (axes / np.sqrt(variances + WHITENING_FLOOR * variances.max() + 1e-12)).T
    arrays: list[Any] = [each.astype(np.float32) for each in (black, dark, logs.mean(1)[:, None], whitening)]
    colours = Colours(bands, *arrays)
    steps = np.concatenate(
        [
            (np.diff(colours(guide), axis=1) ** 2).sum(axis=0)[mask[1:] & mask[:-1]]
            for guide, mask in zip(guides, masks, strict=True)
        ]
    )
    # The floor is for drawings, in which most neighbours are equal.
    return replace(colours, contrast=max(float(np.median(steps)) if steps.size else 1.0, 0.01))
