"""The method on a scene: chains learnt from a bounded sample, and codes drawn tile by tile."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Window
from hsipipe.engine.fits import fit
from hsipipe.engine.progress import FITTING, track
from hsipipe.engine.tiling import Arrays, Output, Region
from hsipipe.fusion.hbpg.learning import Chain, ChainImage, Coder, learn
from hsipipe.fusion.hbpg.sampler import AtomPrior
from hsipipe.fusion.pair import Fuser, Pair, Patch
from hsipipe.fusion.preparing import WINDOW, WINDOWS
from hsipipe.kernels.beta_process import SIDE

# A chain stays near its first atoms, so the runs come from several. On CAVE, four gained 6% over one.
CHAINS = 5
# The cube's sample: patches, and their side in coarse pixels.
PATCHES, PATCH = 128, 4
# The guide's sample is cut from those: pieces, and their side in fine pixels.
PIECES, PIECE = 64, 8
# A tile's side and halo in fine pixels. Two pixels share a site only if they are within two of each other.
TILE, HALO = 128, 4


@dataclass(frozen=True)
class Learnt:
    chains: list[Chain]
    peak: float  # the chains' unit


def plan(pair: Pair, seed: int) -> Fuser:
    """Bayesian sparse coding with learnt spectra (Akhtar et al., 2016). It adds `uncertainty`."""
    learnt = fit(partial(_fit, pair, seed), Learnt([], 1.0))
    tile, halo = max(1, TILE // pair.factor), -(-HALO // pair.factor)
    apply = partial(_apply, learnt, pair.factor, tile, seed)
    return Fuser(apply, halo, tile, outputs={"uncertainty": (("y", "x"), Output(scale=pair.factor))})


def _fit(pair: Pair, seed: int) -> Learnt:
    # A nearly empty scene needs the wider search that found data for the sensor model.
    patches = pair.sample(PATCHES, PATCH, seed) or pair.sample(WINDOWS, WINDOW, seed)
    if not patches:
        raise InputError("guide: too little of it has data where the cube has. Crop both to their overlap.")
    rng, bands = np.random.default_rng(seed), pair.response.shape[1]
    peak = max(float(abs(each.cube[:, each.valid]).max()) for each in patches) or 1.0
    cube = _stack([(each.cube, each.valid) for each in patches], peak)
    guide = _stack(_guide_pieces(patches, pair.factor, rng), peak)
    process = AtomPrior.over(
        np.arange(bands) / bands if pair.wavelengths is None else pair.wavelengths / 1000
    )
    starts = track(rng.spawn(CHAINS), "hbpg" + FITTING, CHAINS)
    return Learnt([learn(cube, guide, pair.response, process, each) for each in starts], peak)


def _guide_pieces(
    patches: list[Patch], factor: int, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return a random choice of the guide's pieces that hold data, each with its mask."""
    pieces = []
    for patch in patches:
        valid = patch.valid.repeat(factor, axis=0).repeat(factor, axis=1)
        windows = Window.whole(valid.shape).split(PIECE, PIECE)
        pieces += [
            (patch.guide[each.index], valid[each.index]) for each in windows if valid[each.index].any()
        ]
    return [pieces[k] for k in rng.permutation(len(pieces))[:PIECES]]


def _stack(pieces: list[tuple[np.ndarray, np.ndarray]], peak: float) -> ChainImage:
    """Put images (band, y, x) below each other, so far apart that they share no site."""
    width = max(valid.shape[1] for _, valid in pieces)
    margins = [((0, SIDE - 1), (0, width - valid.shape[1])) for _, valid in pieces]
    padded = [
        (np.pad(image.transpose(1, 2, 0), (*margin, (0, 0))), np.pad(valid, margin))
        for (image, valid), margin in zip(pieces, margins, strict=True)
    ]
    values, valid = (np.concatenate(each) for each in zip(*padded, strict=True))
    return ChainImage(np.ascontiguousarray(values, np.float64) / peak, valid)


def _apply(learnt: Learnt, factor: int, tile: int, seed: int, region: Region, patch: Patch) -> Arrays:
    coders, core = [Coder.of(chain) for chain in learnt.chains], region.core.finer(factor)
    fused, spread = np.empty((len(patch.cube), *core.shape), np.float32), np.empty(core.shape, np.float32)
    for part in region.tiles(tile):
        own = part.core.finer(factor)
        fine = Region(own, own.grow(HALO).clip(region.scene.finer(factor)), region.scene.finer(factor))
        guide = patch.guide[fine.padded.within(region.padded.finer(factor)).index].transpose(1, 2, 0)
        mean, deviation = _runs(coders, np.ascontiguousarray(guide, np.float64) / learnt.peak, fine, seed)
        place = own.within(core).index
        fused[place], spread[place] = learnt.peak * mean, learnt.peak * deviation
    return {"fused": fused, "uncertainty": spread}


def _runs(coders: list[Coder], guide: np.ndarray, region: Region, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean (band, y, x) of all runs in a tile, and their root mean square deviation from it."""
    # Every tile draws the same keys, so a pixel meets the same random numbers in its neighbour's halo.
    rng, corner = np.random.default_rng([seed, 1]), (region.padded.top, region.padded.left)
    codes, squares = zip(*(coder.code(guide, corner, rng) for coder in coders), strict=True)
    spectra = np.concatenate([coder.chain.spectra for coder in coders]) / len(coders)
    mean = np.tensordot(spectra.T, region.crop(np.concatenate(codes, axis=2).transpose(2, 0, 1)), 1)
    variance = region.crop(np.mean(squares, axis=0)) - np.einsum("byx,byx->yx", mean, mean) / len(mean)
    return mean, np.sqrt(np.maximum(variance, 0))
