"""One bounded sample of many scenes, and which scenes can be in it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from hsipipe.core.cube import wavelengths
from hsipipe.engine.sampling import PATCH, SAMPLE_PIXELS, Sample, sample_cube
from hsipipe.spectral.matching import top_level
from hsipipe.spectral.resampling import Bands

T = TypeVar("T")

# Fewer pixels than this say little of a scene's scale and of its empty bands.
LEAST_FRACTION = 16 * PATCH**2


@dataclass(frozen=True)
class BandSet:
    count: int
    centres: np.ndarray | None

    @classmethod
    def of(cls, cube: xr.DataArray) -> "BandSet":
        return cls(cube.sizes["band"], wavelengths(cube))

    def same_as(self, other: "BandSet") -> bool:
        if self.centres is None or other.centres is None:
            return self.count == other.count and self.centres is other.centres
        return Bands(self.centres, None).same_as(Bands(other.centres, None))

    def __str__(self) -> str:
        if self.centres is None:
            return f"{self.count} bands of no known wavelength"
        return f"{self.count} bands from {self.centres.min():.5g} to {self.centres.max():.5g} nm"


@dataclass(frozen=True)
class SceneSample:
    """What one scene brings to the pool."""

    sample: Sample
    level: float  # of its brightest values


def draw_scene_sample(cube: xr.DataArray, scenes: int, seed: int) -> SceneSample:
    """Sample one of so many scenes. Each has an equal part, whatever its size."""
    pixels = SAMPLE_PIXELS // scenes
    sample = sample_cube(cube, max(pixels, LEAST_FRACTION), seed)
    filled = [patch for patch in sample.patches if np.isfinite(patch).all(axis=0).any()]
    # Among very many scenes, a part is thinned to the patches that fit, and at least one. They stay whole.
    stride = math.ceil(len(filled) / max(1, pixels // PATCH**2)) if pixels < LEAST_FRACTION else 1
    return SceneSample(Sample(filled[::stride], sample.bands), top_level(sample.pixels()))


def commonest(values: Mapping[str, T], agree: Callable[[T, T], bool]) -> str:
    """Return the first key of the largest group of values that agree with their group's first."""
    groups: dict[str, int] = {}
    for key, value in values.items():
        first = next((each for each in groups if agree(values[each], value)), key)
        groups[first] = groups.get(first, 0) + 1
    return max(groups, key=groups.__getitem__)


def pool(samples: Sequence[Sample]) -> Sample:
    """Return the patches of all samples, in the bands that hold data in every one."""
    bands = np.logical_and.reduce([each.bands for each in samples])
    return Sample([patch[bands[each.bands]] for each in samples for patch in each.patches], bands)
