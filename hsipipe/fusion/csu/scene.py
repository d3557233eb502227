"""Coupled unmixing of a scene: whole if it is small, else in overlapping windows with local endmembers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsipipe.cube import numbered
from hsipipe.errors import InputError
from hsipipe.fits import fit
from hsipipe.fusion.csu.fine import thin
from hsipipe.fusion.csu.solver import ROUNDS, Model, first_spectra, solve
from hsipipe.fusion.pair import Fuser, Pair, Patch
from hsipipe.grid import Window
from hsipipe.progress import FITTING, track
from hsipipe.tiling import Arrays, Output, Region

# The paper's count of endmembers.
ENDMEMBERS = 10
# A scene is solved whole if it has no more pixels than this many tiles. A larger one gives a sample that size.
SAMPLE_TILES = 16
# A tile's side in fine pixels, which keeps a window in the cache, and the limits of its side in coarse ones.
TILE_FINE, TILE_LEAST, TILE_MOST = 128, 8, 32
# Windows overlap by a tile's side over this, on each side of their border.
OVERLAP_PARTS = 8
# Rounds of a window, which starts from endmembers that already fit the scene.
LOCAL_ROUNDS = 100
# The pull of the scene's endmembers on a window's, per coarse pixel.
TIE = 1e-3


@dataclass(frozen=True)
class Solution:
    spectra: np.ndarray  # (endmember, used band)
    ceiling: float
    abundance: np.ndarray | None = None  # of a scene that was solved whole


def plan(pair: Pair, seed: int, n: int | None = None, sparsity: float | None = None) -> Fuser:
    """Find `n` endmembers for the scene. `sparsity` limits the mean count of them in a fine pixel."""
    count = ENDMEMBERS if n is None else n
    if count < 2:
        raise InputError(f"n: {n} endmember would make every pixel the same. Give 2 or more.")
    if sparsity is not None and not sparsity >= 1:
        raise InputError(
            f"sparsity: it is the mean count of endmembers in a pixel, so {sparsity} is too few. "
            "Give 1 or more, or leave it out."
        )
    model = Model(pair.psf, pair.response, sparsity)
    tile = min(max(TILE_FINE // pair.factor, TILE_LEAST), TILE_MOST) // 2 * 2
    whole = pair.shape[0] * pair.shape[1] <= SAMPLE_TILES * tile**2
    placeholder = Solution(np.zeros((count, pair.response.shape[1])), 1.0)
    solution = fit(partial(_fit, pair, model, count, tile, whole, seed), placeholder)
    windows = Windows(model, solution, tile)
    spectra = np.full((count, len(pair.bands)), np.nan)
    spectra[:, pair.bands] = solution.spectra
    return Fuser(
        partial(_cut, solution, tile, pair.factor) if whole else windows,
        halo=0 if whole else windows.halo,
        tile=tile,
        outputs={"abundance": (("endmember", "y", "x"), Output((count,), scale=pair.factor))},
        variables={"spectra": (("endmember", "band"), spectra)},
        coords={"endmember": numbered("endmember", count)},
    )


def _fit(pair: Pair, model: Model, count: int, tile: int, whole: bool, seed: int) -> Solution:
    # Smaller patches than tiles, so that the sample meets more of the scene's materials.
    side = max(TILE_LEAST, tile // 2)
    patches = pair.sample(-(-SAMPLE_TILES * tile**2 // side**2), side, seed)
    patch = patches[0] if len(patches) == 1 else _stack(patches, pair.factor, pair.psf.reach)
    start, ceiling = first_spectra(patch, count, np.random.default_rng(seed)), model.ceiling(patch)
    spectra, abundance = solve(model, patch, start, ceiling, track(range(ROUNDS), "csu" + FITTING, ROUNDS))
    return Solution(spectra, ceiling, abundance if whole else None)


def _stack(patches: list[Patch], factor: int, reach: int) -> Patch:
    """Put patches one below the other, leaving out the pixels that the blur would mix across a joint."""
    width = max(each.valid.shape[1] for each in patches)

    def widen(image: np.ndarray, scale: int) -> np.ndarray:
        return np.pad(image, [(0, 0), (0, 0), (0, width * scale - image.shape[2])], "symmetric")

    masks = [np.pad(each.valid, [(0, 0), (0, width - each.valid.shape[1])]) for each in patches]
    valid = np.concatenate(masks)
    inner = np.concatenate([np.minimum(rows := np.arange(len(each)), rows[::-1]) >= reach for each in masks])
    return Patch(
        np.concatenate([widen(each.cube, 1) for each in patches], axis=1),
        np.concatenate([widen(each.guide, factor) for each in patches], axis=1),
        valid & inner[:, None] if valid[inner].any() else valid,
    )


def _mix(spectra: np.ndarray, abundance: np.ndarray) -> np.ndarray:
    return np.tensordot(spectra.T.astype(np.float32), abundance, 1)


def _cut(solution: Solution, tile: int, factor: int, region: Region, patch: Patch) -> Arrays:
    """Return a chunk of a scene that was solved whole. Tile by tile, so that rounding ignores the chunk."""
    assert solution.abundance is not None
    core = region.core.finer(factor)
    fused = np.empty((len(patch.cube), *core.shape), np.float32)
    for part in core.split(tile * factor, tile * factor):
        fused[part.within(core).index] = _mix(solution.spectra, solution.abundance[part.index])
    return {"fused": fused, "abundance": solution.abundance[core.index].copy()}


@dataclass(frozen=True)
class Windows:
    """Solves a window around each corner of the tile lattice, and blends neighbours where they overlap.

    A tile then needs four windows. If they were centred on the tiles it would need nine.
    """

    model: Model
    scene: Solution
    tile: int

    @property
    def overlap(self) -> int:
        return max(self.tile // OVERLAP_PARTS, 2)

    @property
    def halo(self) -> int:
        return self.tile // 2 + self.overlap

    def __call__(self, region: Region, patch: Patch) -> Arrays:
        factor = self.model.psf.factor
        core = region.core.finer(factor)
        fused, abundance = (
            np.zeros((size, *core.shape), np.float32) for size in self.scene.spectra.shape[::-1]
        )
        for window, weight in self._windows(region):
            spectra, shares = self._solve(patch.cut(window.within(region.padded)))
            shares, fine = shares * weight, window.finer(factor)
            # Tile by tile, so that rounding ignores the chunk.
            for part in fine.clip(core).split(self.tile * factor, self.tile * factor):
                piece, place = shares[part.within(fine).index], part.within(core).index
                abundance[place] += piece
                fused[place] += _mix(spectra, piece)
        if self.model.sparsity is not None:
            # A blend holds the endmembers of both windows.
            for part in core.split(self.tile * factor, self.tile * factor):
                piece = abundance[part.within(core).index].swapaxes(0, 1)
                thin(piece, np.ones_like(piece[:, :1], bool), self.model.sparsity)
        return {"fused": fused, "abundance": abundance}

    def _solve(self, patch: Patch) -> tuple[np.ndarray, np.ndarray]:
        # The sample may have missed what is brightest here.
        ceiling = max(self.scene.ceiling, self.model.ceiling(patch))
        return solve(self.model, patch, self.scene.spectra, ceiling, range(LOCAL_ROUNDS), TIE)

    def _windows(self, region: Region) -> Iterator[tuple[Window, np.ndarray]]:
        """Yield the windows that meet the core, each with the weights of its fine pixels."""
        core, scene = region.core, region.scene
        for top, bottom, down in self._spans(core.top, core.bottom, scene.bottom):
            for left, right, across in self._spans(core.left, core.right, scene.right):
                yield Window(top, bottom, left, right), np.outer(down, across)

    def _spans(self, start: int, stop: int, length: int) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield the windows' extents along one axis, and weights that sum to one over all of them."""
        factor = self.model.psf.factor
        # A window exists only where the one before it stops short of the scene's edge.
        last = -(-(length - self.halo) // self.tile)
        for k in range(min(start // self.tile, last), min(-(-stop // self.tile), last) + 1):
            first, end = max(k * self.tile - self.halo, 0), length if k == last else k * self.tile + self.halo
            places = (np.arange(first * factor, end * factor) + 0.5) / factor - k * self.tile
            rise = (self.halo + places) / (2 * self.overlap) if k else np.ones_like(places)
            fall = (self.halo - places) / (2 * self.overlap) if k < last else 1
            yield first, end, np.minimum(rise, fall).clip(0, 1).astype(np.float32)
