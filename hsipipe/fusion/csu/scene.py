"""Coupled unmixing of a scene: whole if it is small, else in overlapping windows with local endmembers."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hsipipe.core.arguments import Count, Positive
from hsipipe.core.cube import numbered
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Window
from hsipipe.engine.fits import fit
from hsipipe.engine.progress import FITTING, track
from hsipipe.engine.tiling import Arrays, Output, Region
from hsipipe.fusion.blending import Lattice
from hsipipe.fusion.csu.solver import ROUNDS, Factorisation, first_spectra, solve
from hsipipe.fusion.pair import Fuser, Pair, Patch
from hsipipe.kernels.thinning import thin
from hsipipe.spectral.psf import Psf

# The paper's count of endmembers.
ENDMEMBERS = 10
# The side of the square that a scene's sample fills: its limits in coarse pixels, and its aim in fine ones.
# A scene that is no larger is solved whole, unless it is over ELONGATION times as long.
SAMPLE_LEAST, SAMPLE_MOST, SAMPLE_FINE, ELONGATION = 32, 128, 512, 4
# The sample's patches have an eighth of that side, so that it meets many materials, and at least this.
PATCH_LEAST = 8
# A tile's side in fine pixels, which keeps a window in the cache, and the limits of its side in coarse ones.
TILE_FINE, TILE_LEAST, TILE_MOST = 128, 8, 32
# Windows overlap by a tile's side over this, on each side of their border.
OVERLAP_PARTS = 8
# A window starts from endmembers that fit the scene. On AVIRIS scenes, more rounds gain under 1%.
LOCAL_ROUNDS = 60
# The pull of the scene's endmembers on a window's, per coarse pixel. There, a tenth of it gains under 1%.
TIE = 1e-3


@dataclass(frozen=True)
class SceneFactors:
    spectra: np.ndarray  # (endmember, used band)
    ceiling: float
    abundance: np.ndarray | None = None  # of a scene that was solved whole


def plan(
    pair: Pair,
    seed: int,
    *,
    n: Count | None = None,
    per_pixel: Positive | None = None,
    sparsity: Positive | None = None,
) -> Fuser:
    """Coupled spectral unmixing (Lanaras et al., 2015). It adds `abundance` and `spectra`.

    Parameters
    ----------
    n
        The number of endmembers, 2 or more. By default 10.
    per_pixel
        The most endmembers that a pixel has on average, 1 or more. By default there is no limit.
    sparsity
        Another name for `per_pixel`.
    """
    count = ENDMEMBERS if n is None else n
    if count < 2:
        raise InputError(f"n: {n} endmember would make every pixel the same. Give 2 or more.")
    if per_pixel is not None and sparsity is not None:
        raise InputError("sparsity: it is another name for per_pixel, which is given too. Leave it out.")
    name, limit = ("per_pixel", per_pixel) if sparsity is None else ("sparsity", sparsity)
    if limit is not None and not limit >= 1:
        raise InputError(
            f"{name}: it is the mean count of endmembers in a pixel, so {limit} is too few. "
            "Give 1 or more, or leave it out."
        )
    tile = min(max(TILE_FINE // pair.factor, TILE_LEAST), TILE_MOST) // 2 * 2
    side = min(max(SAMPLE_FINE // pair.factor, SAMPLE_LEAST), SAMPLE_MOST)
    whole = math.prod(pair.shape) <= side**2 and max(pair.shape) <= ELONGATION * side
    model = Factorisation(pair.psf, pair.response, limit, long_steps=not whole)
    placeholder = SceneFactors(np.zeros((count, pair.response.shape[1])), 1.0)
    solution = fit(partial(_fit, pair, model, count, side, whole, seed), placeholder)
    lattice = Lattice(tile, max(tile // OVERLAP_PARTS, 2), pair.factor)
    spectra = np.full((count, len(pair.bands)), np.nan)
    spectra[:, pair.bands] = solution.spectra
    return Fuser(
        partial(_cut, solution, tile, pair.factor) if whole else partial(_blend, model, solution, lattice),
        halo=0 if whole else lattice.halo,
        tile=tile,
        outputs={"abundance": (("endmember", "y", "x"), Output((count,), scale=pair.factor))},
        variables={"spectra": (("endmember", "band"), spectra)},
        coords={"endmember": numbered("endmember", count)},
    )


def _fit(pair: Pair, model: Factorisation, count: int, side: int, whole: bool, seed: int) -> SceneFactors:
    size = max(PATCH_LEAST, side // 8)
    patches = pair.sample(-(-(side**2) // size**2), size, seed)
    patch = patches[0] if whole else _mosaic(patches, size, pair.psf)
    start, ceiling = first_spectra(patch, count, np.random.default_rng(seed)), model.ceiling(patch)
    spectra, abundance = solve(model, patch, start, ceiling, track(range(ROUNDS), "csu" + FITTING, ROUNDS))
    return SceneFactors(spectra, ceiling, abundance if whole else None)


def _mosaic(patches: list[Patch], size: int, psf: Psf) -> Patch:
    """Join pieces of at most `size` pixels squared into one patch, in which blurred joints are not valid."""
    pieces = [each.cut(part) for each in patches for part in Window.whole(each.valid.shape).split(size, size)]
    columns = math.isqrt(len(pieces))
    spare = -len(pieces) % columns
    pieces += [replace(each, valid=np.zeros_like(each.valid)) for each in pieces[:spare]]
    cell = np.max([each.valid.shape for each in pieces], axis=0)

    def join(images: list[np.ndarray], scale: int, mode: Any) -> np.ndarray:
        cells = [
            np.pad(each, [(0, 0), *((0, more) for more in cell * scale - each.shape[1:])], mode)
            for each in images
        ]
        return np.block([cells[first : first + columns] for first in range(0, len(cells), columns)])

    def inner(mask: np.ndarray) -> np.ndarray:
        down, across = (np.minimum(each, each[::-1]) >= psf.reach for each in map(np.arange, mask.shape))
        return mask & np.outer(down, across)

    masks = [inner(each.valid) for each in pieces]
    masks = masks if any(each.any() for each in masks) else [each.valid for each in pieces]
    return Patch(
        join([each.cube for each in pieces], 1, "symmetric"),
        join([each.guide for each in pieces], psf.factor, "symmetric"),
        join([each[None] for each in masks], 1, "constant")[0],
    )


def _mix(spectra: np.ndarray, abundance: np.ndarray) -> np.ndarray:
    return np.tensordot(spectra.T.astype(np.float32), abundance, 1)


def _cut(solution: SceneFactors, tile: int, factor: int, region: Region, patch: Patch) -> Arrays:
    """Return a chunk of a scene that was solved whole. Tile by tile, so that rounding ignores the chunk."""
    assert solution.abundance is not None
    core = region.core.finer(factor)
    fused = np.empty((len(patch.cube), *core.shape), np.float32)
    for part in core.split(tile * factor, tile * factor):
        fused[part.within(core).index] = _mix(solution.spectra, solution.abundance[part.index])
    return {"fused": fused, "abundance": solution.abundance[core.index].copy()}


def _blend(
    model: Factorisation, scene: SceneFactors, lattice: Lattice, region: Region, patch: Patch
) -> Arrays:
    """Solve each window of the lattice, and blend neighbours where they overlap."""
    core, side = region.core.finer(lattice.factor), lattice.tile * lattice.factor
    fused, abundance = (np.zeros((size, *core.shape), np.float32) for size in scene.spectra.shape[::-1])
    for window, weight in lattice.windows(region):
        own = patch.cut(window.within(region.padded))
        # The sample may have missed what is brightest here.
        ceiling = max(scene.ceiling, model.ceiling(own))
        spectra, fractions = solve(model, own, scene.spectra, ceiling, range(LOCAL_ROUNDS), TIE)
        fractions, fine = fractions * weight, window.finer(lattice.factor)
        # Tile by tile, so that rounding ignores the chunk.
        for part in fine.clip(core).split(side, side):
            piece, place = fractions[part.within(fine).index], part.within(core).index
            abundance[place] += piece
            fused[place] += _mix(spectra, piece)
    if model.per_pixel is not None:
        # A blend holds the endmembers of both windows.
        for part in core.split(side, side):
            lines = abundance[part.within(core).index].swapaxes(0, 1)
            thin(piece := lines.copy(), np.ones(part.shape, bool), model.per_pixel)
            lines[:] = piece
    return {"fused": fused, "abundance": abundance}
