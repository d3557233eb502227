"""The sampled pixels that a cube and its guide have in common, as tables that calibration can fit."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.fusion.pair import valid_pixels
from hsipipe.spectral.psf import Psf, cubic_weights

Shift = tuple[float, float]
Terms = list[tuple[np.ndarray, np.ndarray]]

# A margin is given up if it would leave less than this fraction of the pixels.
LEAST_FRACTION = 0.3


@dataclass(frozen=True, eq=False)
class PairSample:
    """Windows of both images, and the coarse pixels of them that count."""

    cubes: list[np.ndarray]
    guides: list[np.ndarray]  # less `level`, so that float32 keeps faint detail; zero in gaps
    level: np.ndarray  # (guide band)
    masks: list[np.ndarray]
    factor: int

    @classmethod
    def of(cls, windows: list[tuple[np.ndarray, np.ndarray]], factor: int) -> "PairSample":
        found = [(cube, guide, mask) for cube, guide in windows if (mask := valid_pixels(cube, guide)).any()]
        if not found:
            raise InputError(
                "The cube and the guide have no valid pixel in common: wherever one has data, the other has "
                "none. Check their extents and no-data values, and drop bands that are empty."
            )
        cubes, guides, masks = (list(each) for each in zip(*found, strict=True))
        blocks = guides[0].reshape(len(guides[0]), -1, factor, masks[0].shape[1], factor)
        level = blocks[:, :, 0, :, 0][:, masks[0]].mean(axis=1, dtype=np.float64).astype(np.float32)
        guides = [guide - level[:, None, None] for guide in guides]
        for guide in guides:
            guide[~np.isfinite(guide)] = 0
        return cls(cubes, guides, level, masks, factor)

    @property
    def count(self) -> int:
        return sum(int(mask.sum()) for mask in self.masks)

    def inner(self, margin: int) -> "PairSample":
        """Keep away from edges and gaps, where a blurred or shifted guide is not known."""
        masks = self.masks
        for _ in range(margin):
            padded = [np.pad(mask, 1) for mask in masks]
            rows = [each[:-2] & each[1:-1] & each[2:] for each in padded]
            eroded = [each[:, :-2] & each[:, 1:-1] & each[:, 2:] for each in rows]
            if sum(mask.sum() for mask in eroded) < LEAST_FRACTION * self.count:
                break
            masks = eroded
        return PairSample(self.cubes, self.guides, self.level, masks, self.factor)

    def spectra(self) -> np.ndarray:
        """Return the cube's pixels (pixel, band)."""
        return self._table(self.cubes)

    def degraded(self, psf: Psf, shift: Shift) -> np.ndarray:
        """Return the guide as the cube's sensor would see it (pixel, guide band)."""
        return self.filtered(psf.terms, shift) + self.level

    def filtered(self, terms: Terms, shift: Shift) -> np.ndarray:
        """Return the same less `level`, from the taps of a point spread function."""
        sizes = [{mask.shape[axis] for mask in self.masks} for axis in (0, 1)]
        tables = []
        for taps in terms:
            down, across = (
                {size: _matrix(taps[axis], shift[axis], size, self.factor) for size in sizes[axis]}
                for axis in (0, 1)
            )
            shapes = (mask.shape for mask in self.masks)
            images = [down[h] @ each @ across[w].T for each, (h, w) in zip(self.guides, shapes, strict=True)]
            tables.append(self._table(images))
        return sum(tables[1:], tables[0])

    def neighbours(self) -> np.ndarray:
        """Return the rows of the tables (2, pair) that lie side by side in the image, in raster order."""
        pairs, start = [], 0
        for mask in self.masks:
            rows = np.where(mask, start + mask.cumsum().reshape(mask.shape) - 1, -1)
            pairs += [[rows[:-1].ravel(), rows[1:].ravel()], [rows[:, :-1].ravel(), rows[:, 1:].ravel()]]
            start += int(mask.sum())
        found: np.ndarray = np.concatenate(pairs, axis=1)
        found = found[:, (found >= 0).all(axis=0)]
        return found[:, np.argsort(found[0], kind="stable")]

    def _table(self, images: list[np.ndarray]) -> np.ndarray:
        parts = [image[:, mask].T for image, mask in zip(images, self.masks, strict=True)]
        return np.concatenate(parts, dtype=np.float64)


def _matrix(taps: np.ndarray, shift: float, size: int, factor: int) -> np.ndarray:
    """Return the matrix (coarse, fine) that shifts by cubic convolution, blurs and decimates one axis."""
    if shift:
        reach = int(abs(shift)) + 2
        taps = np.convolve(taps, cubic_weights(np.arange(-reach, reach + 1) - shift))
    flat = np.bincount(_places(len(taps), size, factor), np.tile(taps, size), size * size * factor)
    return flat.reshape(size, -1).astype(np.float32)


@lru_cache(maxsize=64)
def _places(length: int, size: int, factor: int) -> np.ndarray:
    """Return where each row's taps fall in that matrix, flattened, with mirrored edges."""
    columns = np.pad(np.arange(size * factor), (length - factor) // 2, "symmetric")
    rows = np.arange(size)[:, None]
    return (rows * size * factor + columns[rows * factor + np.arange(length)]).ravel()
