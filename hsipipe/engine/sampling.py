"""Bounded, seeded samples that span a scene and do not depend on its chunks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import filterfalse

import numpy as np
import xarray as xr

from hsipipe.core.cube import good_bands
from hsipipe.core.errors import InputError
from hsipipe.core.fill import impossible
from hsipipe.core.grid import Shape, Window
from hsipipe.engine.chunks import choose_chunk
from hsipipe.engine.tiling import Array, emptiness, read_windows

SAMPLE_PIXELS = 2**16
# Pixels are drawn in square patches: files deliver them faster, and a pixel comes with its neighbours.
PATCH = 8
# A sample with fewer valid pixels than this share of those asked for is topped up by a search of the scene.
SCANT = 1 / 64
# One with fewer than this, as of a mosaic or a study area, is drawn again up to so many times as densely.
SPARSE, DENSEST = 1 / 3, 16


@dataclass(frozen=True)
class Sample:
    """Patches of a cube, without its bad and empty bands."""

    patches: list[np.ndarray]  # each (band, y, x) in float32, with NaN for no data
    bands: np.ndarray  # mask of the cube's bands that the patches hold
    windows: Sequence[Window] = ()  # where each patch lies in the scene

    def pixels(self) -> np.ndarray:
        """Return the valid pixels as (pixel, band)."""
        flat = np.concatenate([patch.reshape(len(patch), -1).T for patch in self.patches])
        valid = np.isfinite(flat).all(axis=1)
        return np.ascontiguousarray(flat) if valid.all() else flat[valid]

    def positions(self) -> np.ndarray:
        """Return the row and column (2, pixel) of each valid pixel, in the order of `pixels`."""
        valid = (np.argwhere(np.isfinite(patch).all(axis=0)) for patch in self.patches)
        corners = ((window.top, window.left) for window in self.windows)
        return np.concatenate([each + corner for each, corner in zip(valid, corners, strict=True)]).T

    def count(self) -> int:
        """Return how many pixels are valid, without gathering them."""
        return self._count

    @cached_property
    def _count(self) -> int:
        return sum(int(np.isfinite(patch).all(axis=0).sum()) for patch in self.patches)


def sample_bytes(cube: xr.DataArray) -> int:
    """Return what a fit on a whole sample holds: its patches, their table, and that again in float64."""
    return 16 * SAMPLE_PIXELS * cube.sizes["band"]


def sample_windows(shape: Shape, pixels: int, seed: int = 0, patch: int = PATCH) -> list[Window]:
    """Return patches of about `pixels` in all: one at random in each cell of a grid over the scene.

    A scene that is no larger is returned whole, as one window.
    """
    height, width = shape
    if height * width <= pixels:
        return [Window.whole(shape)]
    tall, wide = min(patch, height), min(patch, width)
    count = max(1, pixels // (tall * wide))
    rows = min(max(1, round(math.sqrt(count * height / width))), height // tall, count)
    columns = min(max(1, count // rows), width // wide)
    rng = np.random.default_rng(seed)
    ys, xs = np.arange(rows + 1) * height // rows, np.arange(columns + 1) * width // columns
    tops = rng.integers(ys[:-1, None], ys[1:, None] - tall + 1, (rows, columns))
    lefts = rng.integers(xs[:-1], xs[1:] - wide + 1, (rows, columns))
    corners = zip(tops.ravel().tolist(), lefts.ravel().tolist(), strict=True)
    return [Window(top, top + tall, left, left + wide) for top, left in corners]


def sample_cube(cube: xr.DataArray, pixels: int = SAMPLE_PIXELS, seed: int = 0, patch: int = PATCH) -> Sample:
    """Draw a sample of a cube (band, y, x), or raise if the cube has no valid pixel."""
    good = good_bands(cube)
    windows = sample_windows((cube.shape[1], cube.shape[2]), pixels, seed, patch)
    sample = _without_empty_bands(read_windows(cube.data, windows), windows, good)
    sampled, count = cube.shape[1] * cube.shape[2] > pixels, sample.count()
    if sampled and count < SPARSE * pixels:
        denser = pixels * min(DENSEST, pixels // max(count, 1))
        sample = _without_empty_bands(*_with_data(cube.data, denser, len(windows), seed, patch), good)
    if sampled and sample.count() < SCANT * pixels:
        sample = _without_empty_bands(*_search(cube.data, good, pixels, seed, patch), good)
    first = np.concatenate([patch[0].ravel() for patch in sample.patches])
    if wrong := [*first[impossible(first)][:1]]:
        raise InputError(
            f"{cube.attrs.get('source', 'cube')}: it holds the value {wrong[0]:g}, which cannot be a "
            f"measurement. Mask it, as in cube.where(cube != {wrong[0]:g}), or use hp.open_cube."
        )
    if not sample.count():
        raise InputError(
            f"{cube.attrs.get('source', 'cube')}: the scene has no valid pixel: each is no data, or lacks a "
            "value in some good band. Check the file's no-data value and list of bad bands, and the crop."
        )
    return sample


def filled_bands(pixels: np.ndarray, good: np.ndarray) -> np.ndarray:
    """Return the good bands that hold data, given pixels (band, pixel): not all zero or no data."""
    return good & (np.isfinite(pixels) & (pixels != 0)).any(axis=1)


def _without_empty_bands(patches: list[np.ndarray], windows: list[Window], good: np.ndarray) -> Sample:
    bands = np.zeros_like(good)
    for patch in patches:
        bands |= filled_bands(patch.reshape(len(patch), -1), good)
        if (bands == good).all():
            break
    if not bands.any():
        return Sample([np.full((1, 1, 1), np.nan, np.float32)], bands)
    kept = patches if bands.all() else (patch[bands] for patch in patches)
    return Sample([patch.astype(np.float32, copy=False) for patch in kept], bands, windows)


def _with_data(
    array: Array, pixels: int, batch: int, seed: int, patch: int
) -> tuple[list[np.ndarray], list[Window]]:
    """Return those patches of a sample that hold any data, reading so many at a time."""
    shape = array.shape[-2:]
    # Short of the whole scene, which would come as one window.
    windows = sample_windows(shape, min(pixels, math.prod(shape) - 1), seed, patch)
    windows, kept = [*filterfalse(emptiness(array), windows)], dict[Window, np.ndarray]()
    for start in range(0, len(windows), batch):
        some = windows[start : start + batch]
        kept |= {
            at: each
            for at, each in zip(some, read_windows(array, some), strict=True)
            if np.isfinite(each).any()
        }
    return list(kept.values()), list(kept)


def _search(
    array: Array, good: np.ndarray, pixels: int, seed: int, patch: int
) -> tuple[list[np.ndarray], list[Window]]:
    """Read the whole of a nearly empty scene, keeping a random choice of the patches that hold data."""
    shape = array.shape[-2:]
    kept: list[tuple[int, np.ndarray, Window]] = []
    chunks = Window.whole(shape).split(*choose_chunk(shape, 4 * len(good), tile=patch))
    for window in filterfalse(emptiness(array), chunks):
        (values,) = read_windows(array, [window])
        rows, columns = np.nonzero((np.isfinite(values) & (values != 0))[good].any(axis=0))
        cells = np.unique((rows + window.top) // patch * shape[1] + (columns + window.left) // patch)
        for cell in cells.tolist():
            row, column = divmod(cell, shape[1])
            place = Window(row, row + 1, column, column + 1).finer(patch).clip(window)
            rank = int(np.random.SeedSequence([seed, cell]).generate_state(1, np.uint64)[0])
            kept.append((rank, values[place.within(window).index].copy(), place))
        kept = sorted(kept, key=lambda each: each[0])[: max(1, pixels // patch**2)]
    return [values for _, values, _ in kept], [place for _, _, place in kept]
