"""A sample's valid pixels in one array, and their moments, found once for all that need them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeVar

import numpy as np

from hsipipe.engine.sampling import Sample
from hsipipe.engine.streaming import map_here

T = TypeVar("T")

# Pixels that one thread takes at a time: enough that it spends its time outside Python.
PIECE = 2048


@dataclass(frozen=True)
class Gathered(Sample):
    values: np.ndarray = field(kw_only=True)  # (valid pixel, band) in float64
    valid: np.ndarray = field(kw_only=True)  # mask of the patches' pixels, one patch after another

    @cached_property
    def mean(self) -> np.ndarray:
        sums = map_rows(lambda part: self.values[part].sum(axis=0), self.values)
        return np.sum(sums, axis=0) / len(self.values)

    @cached_property
    def moments(self) -> np.ndarray:
        """The mean product (band, band) of each two bands."""
        return _moments(self.values)

    def moments_of(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the moments of some of the valid pixels."""
        others, total, count = self.values[~kept], len(kept), kept.sum()
        # Taking the others away is quicker, but would leave the rounding of huge ones behind.
        if 2 * len(others) > total or 2 * np.vdot(others, others) > total * self.moments.trace():
            values = self.values[kept]
            return values.mean(axis=0), _moments(values)
        return (total * self.mean - others.sum(axis=0)) / count, (
            total * self.moments - others.T @ others
        ) / count


def gather(sample: Sample) -> Gathered:
    if isinstance(sample, Gathered):
        return sample
    flat = [patch.reshape(len(patch), -1).T for patch in sample.patches]
    firsts = np.cumsum([0, *map(len, flat)])
    values = np.empty((firsts[-1], flat[0].shape[1]))

    def fill(part: slice) -> np.ndarray:
        rows = values[firsts[part.start] : firsts[min(part.stop, len(flat))]]
        np.concatenate(flat[part], out=rows)
        return np.asarray(np.isfinite(rows).all(axis=1))

    valid = np.concatenate(map_here(fill, pieces(len(flat), max(1, PIECE * len(flat) // len(values)))))
    values = values if valid.all() else values[valid]
    return Gathered(sample.patches, sample.bands, sample.windows, values=values, valid=valid)


def pieces(count: int, size: int) -> list[slice]:
    """Cut a fit's sample up for threads. The cuts are fixed, so no result depends on their count."""
    return [slice(start, start + size) for start in range(0, count, size)]


def map_rows(function: Callable[[slice], T], pixels: np.ndarray) -> list[T]:
    """Call a function on slices that cover the pixels (pixel, band), on the threads of a fit."""
    return map_here(function, pieces(len(pixels), PIECE))


def _moments(pixels: np.ndarray) -> np.ndarray:
    return np.sum(map_rows(lambda part: pixels[part].T @ pixels[part], pixels), axis=0) / len(pixels)
