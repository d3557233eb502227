"""Exemplar upsampling of a scene: one set of maps, and overlapping windows that grow by levels of two."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsipipe.core.arguments import Cubes
from hsipipe.engine.fits import fit
from hsipipe.engine.tiling import Arrays, Region
from hsipipe.fusion.blending import Lattice
from hsipipe.fusion.exemplar.library import find_exemplars
from hsipipe.fusion.exemplar.patches import detail, halve, resize, restore
from hsipipe.fusion.exemplar.spatial import Maps, double, smooth, solve_maps
from hsipipe.fusion.exemplar.substitution import substitute
from hsipipe.fusion.exemplar.training import (
    WINDOWS,
    Exemplars,
    brightness,
    cluster_windows,
    draw_windows,
    mix,
)
from hsipipe.fusion.interpolation import CUBIC_HALO, upsample
from hsipipe.fusion.pair import Fuser, Pair, Patch
from hsipipe.spectral.psf import Psf
from hsipipe.unmixing.subspace import principal_axes

# The dimensions of the subspace that is sharpened. The rest of a spectrum is upsampled cubically.
LAYERS = 16
# The scene's sample has patches of this side in coarse pixels: at most so many, with so many values of guide.
SAMPLE_SIDE, SAMPLE_PATCHES, GUIDE_VALUES = 32, 24, 2**24
# A tile's side in fine pixels, and its limits in coarse ones.
TILE_FINE, TILE_LEAST, TILE_MOST = 256, 12, 64
# In coarse pixels, on each side of the border between two windows.
OVERLAP = 3
# A scene whose negative values hold less than this fraction of its energy is taken to have none in truth.
NEGATIVE = 1e-3
# The weight of total variation in eq. 3, and the step of the guide that switches it off. Both are for a
# scene whose brightness is 1, which is about a quarter of its range.
SMOOTHING, EDGE = 1e-3, 4.0


@dataclass(frozen=True)
class Upsampler:
    """All that is learnt for a scene. A layer is a component of the spectra, divided by `scale`."""

    basis: np.ndarray  # (layer, band)
    unit: float  # the scene's brightness
    luminance: np.ndarray  # (guide band): the weights that best give the mean of the cube's bands
    maps: Maps
    floor: float  # of the result

    @property
    def scale(self) -> float:
        return self.unit * self.basis.shape[1] ** 0.5


def count_levels(factor: int) -> int:
    return (factor - 1).bit_length()


def sharpen(cube: np.ndarray, guide: np.ndarray, degraded: np.ndarray, model: Upsampler) -> np.ndarray:
    """Return what a cube's layers gain over cubic upsampling. `degraded` is the guide on the cube's grid."""
    (height, width), factor = cube.shape[1:], guide.shape[1] // cube.shape[1]
    start = layers = mix(model.basis / model.scale, cube)
    guide, before = guide / model.unit, degraded / model.unit
    for level in range(count_levels(factor)):
        now = resize(guide, height << level + 1, width << level + 1)
        finer = double(layers, detail(now, before), mix(model.luminance[None], now)[0], model.maps)
        finer = substitute(smooth(finer, now / EDGE, SMOOTHING), now, layers, before, level)
        # Sparse codes are too small. This gives back what they lose of the level before.
        layers, before = finer + upsample(layers - halve(finer), 2), now
    return restore(layers, *guide.shape[1:]) - upsample(start, factor)


def plan(pair: Pair, seed: int, *, exemplars: Cubes | None = None) -> Fuser:
    """Guided upsampling from exemplar patches (Kwon and Tai, 2015).

    Parameters
    ----------
    exemplars
        What `train_exemplars` returned or the store that it was saved to, or cubes or paths to train on.
        By default they are learnt from the pair.
    """
    load = None if exemplars is None else find_exemplars(exemplars, pair, seed)
    model = fit(partial(_fit, pair, load, seed))
    tile = min(max(TILE_FINE >> count_levels(pair.factor), TILE_LEAST), TILE_MOST)
    # The first window reaches half a tile, so it then holds all of a small scene.
    tile = 2 * max(pair.shape) if max(pair.shape) <= tile + 2 * OVERLAP else tile
    lattice = Lattice(tile, OVERLAP, pair.factor)
    return Fuser(
        partial(_apply, model, lattice, pair.psf),
        halo=lattice.halo + max(pair.psf.reach, CUBIC_HALO),
        tile=tile,
        scratch=4 * (2 * LAYERS + len(pair.mean)) * pair.factor**2,
    )


def _fit(pair: Pair, load: Callable[[], Exemplars] | None, seed: int) -> Upsampler:
    count = GUIDE_VALUES // (len(pair.guide) * (SAMPLE_SIDE * pair.factor) ** 2)
    patches = pair.sample(min(max(count, 1), SAMPLE_PATCHES), SAMPLE_SIDE, seed)
    pixels = np.concatenate([each.cube[:, each.valid] for each in patches], axis=1).astype(np.float64)
    unit = brightness(pixels)
    if load is None:
        exemplars, guides = _own_exemplars(patches, pair.psf, unit, seed)
    else:
        exemplars = load()
        guides = mix(pair.response @ exemplars.basis.T, exemplars.windows)
    theirs = exemplars.windows.swapaxes(0, 1).reshape(len(exemplars.basis), -1)
    moments = exemplars.basis.T @ (theirs @ theirs.T / theirs.shape[1]) @ exemplars.basis
    moments = moments + pixels @ pixels.T / (pixels.shape[1] * unit**2)
    basis = principal_axes(moments, LAYERS).T.astype(np.float32)
    cubes = mix(basis @ exemplars.basis.T / len(pixels) ** 0.5, exemplars.windows)
    maps = solve_maps(cubes, guides, exemplars.clusters, exemplars.centres)
    signed = np.mean(np.minimum(pixels, 0) ** 2) > NEGATIVE * unit**2
    return Upsampler(basis, unit, pair.slopes.mean(axis=0), maps, -np.inf if signed else 0.0)


def _own_exemplars(patches: list[Patch], psf: Psf, unit: float, seed: int) -> tuple[Exemplars, np.ndarray]:
    """Return exemplars from the cube itself, and their guides from the real one."""
    images = [
        np.concatenate([each.cube / unit, psf.degrade(each.guide) / unit, each.valid[None]])
        for each in patches
    ]
    windows, bands = draw_windows(images, WINDOWS, np.random.default_rng(seed)), len(patches[0].cube)
    return cluster_windows(windows[:, :bands], windows[:, -1], seed), windows[:, bands:-1]


def _apply(model: Upsampler, lattice: Lattice, psf: Psf, region: Region, patch: Patch) -> Arrays:
    factor, degraded = psf.factor, psf.degrade(patch.guide)
    core = region.core.finer(factor)
    gains = np.zeros((len(model.basis), *core.shape), np.float32)
    for window, weight in lattice.windows(region):
        inside, fine = window.within(region.padded), window.finer(factor)
        piece, part = patch.cut(inside), fine.clip(core)
        gain = sharpen(piece.cube, piece.guide, degraded[inside.index], model) * weight
        gains[part.within(core).index] += gain[part.within(fine).index]
    fused = mix(model.basis.T * model.scale, gains)
    fused += region.crop(upsample(patch.cube, factor), factor)
    return {"fused": np.maximum(fused, model.floor, out=fused)}
