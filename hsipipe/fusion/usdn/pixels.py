"""The bounded sample of pixels that the networks learn from, and its principal axes."""

from dataclasses import dataclass

import numpy as np

from hsipipe.fusion.pair import Pair
from hsipipe.fusion.usdn.network import Scaling

# The side of the square that the sample fills: its limits in coarse pixels, and its aim in fine ones.
SIDE_LEAST, SIDE_MOST, SIDE_FINE = 16, 128, 1024
# That side holds this many patches, so that the sample meets many materials.
PATCHES_ACROSS = 16
# Whitening adds this fraction of the largest variance to each, so that it does not blow noise up.
WHITENING_FLOOR = 1e-2


@dataclass(frozen=True)
class Pixels:
    cube: np.ndarray  # (band, coarse pixel)
    guide: np.ndarray  # (guide band, fine pixel): those of the first coarse pixel, then the second's, ...

    @property
    def per_coarse(self) -> int:
        return self.guide.shape[1] // self.cube.shape[1]


def sample_pixels(pair: Pair, seed: int) -> Pixels:
    """Return pixels from all over the scene at which both images have data."""
    factor = pair.factor
    side = min(max(SIDE_FINE // factor, SIDE_LEAST), SIDE_MOST)
    cubes, guides = [], []
    for patch in pair.sample(PATCHES_ACROSS**2, side // PATCHES_ACROSS, seed):
        height, width = patch.valid.shape
        blocks = patch.guide.reshape(-1, height, factor, width, factor).swapaxes(2, 3)
        cubes.append(patch.cube[:, patch.valid])
        guides.append(blocks[:, patch.valid].reshape(len(blocks), -1))
    return Pixels(np.hstack(cubes), np.hstack(guides))


@dataclass(frozen=True)
class PrincipalAxes:
    """Principal axes of pixels, the widest first."""

    mean: np.ndarray  # (band, 1)
    directions: np.ndarray  # (band, axis), orthonormal
    spreads: np.ndarray  # standard deviations along them

    @classmethod
    def of(cls, pixels: np.ndarray, most: int | None = None) -> "PrincipalAxes":
        mean = pixels.mean(axis=1, keepdims=True, dtype=np.float64)
        centred = pixels - mean
        variances, directions = np.linalg.eigh(centred @ centred.T / pixels.shape[1])
        return cls(mean, directions[:, ::-1][:, :most], np.sqrt(variances[::-1][:most].clip(0)))

    def whitening(self) -> Scaling:
        # A flat image has no spread to divide by.
        floor = WHITENING_FLOOR * self.spreads[0] ** 2 or 1
        return Scaling(self.mean, (self.directions / np.sqrt(self.spreads**2 + floor)).T)
