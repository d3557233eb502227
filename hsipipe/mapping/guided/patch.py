"""A window of the guide with the coarse fractions under it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from hsipipe.core.grid import Read, Shape, Window
from hsipipe.engine.warping import Warp, outline
from hsipipe.kernels.guided import gather, reweigh
from hsipipe.mapping.fractions import to_fractions

# A guide with more pixels than this across a coarse one is averaged in blocks first. Finer detail than that
# says little about classes that are known only as fractions, and costs time.
MOST_RATIO = 12
# Positions are exact at every this many pixels, and linear between.
LATTICE = 32
# The standard deviation of fractions that come without one.
USUAL_DEVIATION = 0.08
# Work on the guide's own pixels takes about 100 bytes for each, so it is done on pieces of this side.
PIECE = 512


@dataclass(frozen=True)
class Geometry:
    """How the guide's pixels, and its blocks, lie among the coarse pixels."""

    to_coarse: Warp
    coarse: Shape
    ratio: float  # guide pixels across a coarse one

    @property
    def step(self) -> int:
        """Guide pixels across a block."""
        return math.ceil(self.ratio / MOST_RATIO)

    def pieces(self, window: Window) -> Iterator[Window]:
        """Yield parts of a window of the guide that are whole blocks, counted from its corner."""
        side = self.step * max(1, PIECE // self.step)
        return (each.moved(window.top, window.left) for each in Window.whole(window.shape).split(side, side))

    def footprint(self, window: Window) -> Window:
        """Return the coarse pixels that a window of the guide needs."""
        x, y = self.to_coarse(*outline(np.linspace(*window[2:], 9), np.linspace(*window[:2], 9)))
        if not np.isfinite(x + y).all():
            return Window.whole(self.coarse)
        edges = y.min(), y.max() + 1, x.min(), x.max() + 1
        return Window(*map(math.floor, edges)).grow(2).clip(Window.whole(self.coarse))

    def positions(self, window: Window, step: int) -> np.ndarray:
        """Return the coarse row and column (2, y, x), from the scene's corner, of each block's centre."""
        knots, weights = [], []
        for start, stop in (window[:2], window[2:]):
            centres = start + step * (np.arange(-(-(stop - start) // step)) + 0.5)
            knots.append(np.linspace(start, stop + step, (stop - start) // (LATTICE * step) + 2))
            weights.append(np.array([np.interp(centres, knots[-1], each) for each in np.eye(len(knots[-1]))]))
        exact = np.array(self.to_coarse(*np.meshgrid(knots[1], knots[0])))[::-1]
        return weights[0].T @ np.where(np.isfinite(exact), exact, -1e9) @ weights[1]


@dataclass(frozen=True)
class GuidePatch:
    """Blocks of the guide, and the coarse pixels (y, x, ...) that see them. See `kernels.guided`."""

    guide: np.ndarray  # (band, y, x)
    rows: np.ndarray
    columns: np.ndarray
    fractions: np.ndarray  # (y, x, class), zero where there is no data
    deviation: np.ndarray  # (y, x, 1)
    area: float  # blocks in a coarse pixel

    @property
    def mapped(self) -> np.ndarray:
        return self.rows >= 0

    def means(self, values: np.ndarray, steepness: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the coarse means of fine values (y, x, layer), and how much of each pixel they fill."""
        sums, weights = (np.zeros((*self.fractions.shape[:2], n), np.float32) for n in (values.shape[2], 1))
        gather(values, self.rows, self.columns, steepness, sums)
        gather(np.ones((*self.rows.shape, 1), np.float32), self.rows, self.columns, steepness, weights)
        filled = np.minimum(weights / self.area, 1) * self.fractions.any(axis=2, keepdims=True)
        return sums / (weights + 1e-9), filled

    def reweighed(self, odds: np.ndarray, gains: np.ndarray) -> np.ndarray:
        probabilities = np.empty_like(odds)
        reweigh(odds, gains, self.rows, self.columns, 1.0, probabilities)
        return probabilities

    def interpolated(self) -> np.ndarray:
        """Return the fractions at the blocks (y, x, class)."""
        return self.reweighed(
            np.ones((*self.rows.shape, self.fractions.shape[2]), np.float32), self.fractions
        )


def make_patch(
    geometry: Geometry,
    window: Window,
    read: Read,
    abundance: np.ndarray,
    deviation: np.ndarray | None = None,
) -> GuidePatch:
    """Join a window of the guide, which `read` gives, with the arrays (class, y, x) in its footprint."""
    under, rows_of = geometry.footprint(window), groupby(geometry.pieces(window), lambda each: each.top)
    blocks = np.block([[block_means(read(each), geometry.step) for each in row] for _, row in rows_of])
    # One more row and column, without data, give the last pixel the neighbours that the kernels read.
    fractions = np.pad(to_fractions(abundance).transpose(1, 2, 0), ((0, 1), (0, 1), (0, 0)))
    spread = np.full((*fractions.shape[:2], 1), USUAL_DEVIATION, np.float32)
    if deviation is not None:
        spread[:-1, :-1, 0] = np.nan_to_num(np.sqrt(sum(layer**2 for layer in deviation) / len(deviation)))
    places = geometry.positions(window, geometry.step) - np.array([under.top, under.left])[:, None, None]
    mapped = inside(places, fractions)
    mapped &= np.isfinite(blocks).all(axis=0)
    rows, columns = (
        np.where(mapped, np.clip(each - 0.5, 0, size - 1), np.nan).astype(np.float32)
        for each, size in zip(places, under.shape, strict=True)
    )
    area = (geometry.ratio / geometry.step) ** 2
    return GuidePatch(blocks, rows, columns, np.ascontiguousarray(fractions), spread, area)


def inside(places: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Say which rows and columns (2, ...) fall on a coarse pixel that has fractions."""
    return look_up(fractions.sum(axis=2) > 0, places, False)


def look_up(image: np.ndarray, places: np.ndarray, outside: float) -> np.ndarray:
    """Return an image's values at rows and columns (2, ...), which are counted from its corner."""
    rows, columns = (
        np.clip(each + 1, 0, n + 1).astype(np.intp) for each, n in zip(places, image.shape, strict=True)
    )
    return np.pad(image, 1, constant_values=outside)[rows, columns]


def block_means(image: np.ndarray, step: int) -> np.ndarray:
    """Return the mean of each block's pixels that have data, as float32 (band, y, x)."""
    if step == 1:
        return image.astype(np.float32, copy=False)
    valid = np.isfinite(image).all(axis=0, keepdims=True)
    sums, counts = np.where(valid, image, np.float32(0)), valid
    for axis in (1, 2):
        starts = np.arange(0, image.shape[axis], step)
        sums, counts = (np.add.reduceat(each, starts, axis, np.float32) for each in (sums, counts))
    return sums / np.where(counts > 0, counts, np.nan)
