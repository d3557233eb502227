"""The mean and covariance of a whole scene and of its noise, summed a chunk at a time."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region


@dataclass(frozen=True)
class Moments:
    """Sums about the mean, which lose no precision to a large offset."""

    count: int
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Moments":
        """Return the moments of float64 pixels (band, pixel), which are centred in place."""
        count = pixels.shape[1]
        mean = pixels.sum(axis=1) / max(count, 1)
        pixels -= mean[:, None]
        return cls(count, mean, pixels @ pixels.T)

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        fraction = other.count / max(count, 1)
        between = self.count * fraction * np.outer(step, step)
        return Moments(count, self.mean + fraction * step, self.scatter + other.scatter + between)

    @property
    def covariance(self) -> np.ndarray:
        return self.scatter / max(self.count - 1, 1)


def valid_pixels(values: np.ndarray) -> np.ndarray:
    """Return which pixels of values (band, ...) have every band, and are not a fill of zeros."""
    return np.asarray(np.isfinite(values).all(axis=0) & values.any(axis=0))


def scene_moments(cube: xr.DataArray, bands: np.ndarray, *, differences: bool) -> tuple[Moments, ...]:
    """Return the moments of the valid pixels and, if asked, of the differences between neighbours."""
    return reduce_tiles(
        partial(_measure, bands, differences),
        [Input(cube.data)],
        description="moments",
        halo=int(differences),
        scratch=(24 if differences else 16) * len(bands),
    )


def _measure(bands: np.ndarray, differences: bool, region: Region, tile: np.ndarray) -> tuple[Moments, ...]:
    # A pixel is paired with the one below and the one to its right, so only that half of the halo is used.
    core, (height, width) = region.core.within(region.padded), region.core.shape
    values = tile[bands, core.top :, core.left :]
    valid = valid_pixels(values)
    pixels = Moments.of(_chosen(values[:, :height, :width], valid[:height, :width]))
    if not differences:
        return (pixels,)
    down = _steps(values[:, :, :width], valid[:, :width], np.s_[..., 1:, :], np.s_[..., :-1, :])
    across = _steps(values[:, :height], valid[:height], np.s_[..., 1:], np.s_[..., :-1])
    return pixels, down + across


def _steps(values: np.ndarray, valid: np.ndarray, ahead: tuple, behind: tuple) -> Moments:
    both = valid[ahead] & valid[behind]
    steps = _chosen(values[ahead], both)
    steps -= _chosen(values[behind], both)
    return Moments.of(steps)


def _chosen(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return a float64 copy (band, pixel) of the pixels in a mask."""
    chosen = values if mask.all() else values[:, mask]
    return chosen.astype(np.float64).reshape(len(values), -1)
