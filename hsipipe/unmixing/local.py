"""Unmixing with endmembers that vary over the scene.

Spectra are fitted at the corners of a lattice of tiles, each from the four tiles around it, and interpolated
to every pixel. So they are continuous, and a corner's fit needs nothing from another's.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.cube import wavelengths
from hsipipe.core.grid import Window
from hsipipe.engine.fits import fit
from hsipipe.engine.sampling import sample_windows
from hsipipe.engine.tiling import Array, Arrays, Input, Output, Region, map_tiles, read_windows
from hsipipe.kernels.fcls import solve_pixels
from hsipipe.kernels.project import project
from hsipipe.kernels.varying import ZERO, block_means, solve_tiles, solve_windows
from hsipipe.unmixing.drift import AXES_EACH, MOST_AXES, RIDGE, SpectralDrift, learn_drift

TILE = 16
# Corners are fitted to means of this many pixels squared, which mix as pixels do and have less noise.
BLOCK = 4
ITERATIONS = 2
# How far a block's weight falls over one tile. A steeper fall leaves more error at the corners than between.
TAPER = 0.6
SAMPLE_PIXELS, PATCH = 4096, 4
# The corners on which the scene's evidence of drift is pooled: four tiles each, or 16,384 pixels in all.
SAMPLE_CORNERS = 16
# A block that lies this far from its mixture, in lengths of the longest spectrum, counts half.
FOREIGN = 0.15
# A spectrum keeps its identity: it moves by at most this fraction of its length, or about 20 degrees.
REACH = 0.35
# Spectra move where that explains more than the first of these fractions of what lies off the hull, and in
# full from the second. The median corner has 0.4 to 0.5 in Jasper Ridge and Samson, and 0.9 in generated
# drift.
TRUSTED = 0.5, 0.8
# An abundance is evidence of a material if it exceeds what a pixel's noise and this multiple of the drift
# explain: in a block, or several times over in one pixel. Past the caps it always is.
UNEXPLAINED_DRIFT, PIXEL_FACTOR = 1.2, 5
BLOCK_CAP, PIXEL_CAP, LEAST = 0.15, 0.25, 1e-4

Finish = Callable[[np.ndarray, np.ndarray], Mapping[str, np.ndarray]]


def unmix_locally(
    cube: xr.DataArray,
    spectra: np.ndarray,
    bands: np.ndarray,
    simplex: bool,
    finish: Finish,
    outputs: Mapping[str, Output],
) -> tuple[dict[str, Array], dict[str, xr.Variable]]:
    """Return the arrays that `finish` makes of abundances and misfits, and the tiles' own variables."""
    count = len(spectra)
    drift = fit(lambda: _learn(cube, spectra, bands, simplex))
    own = {
        "local_spectra": Output((count, len(bands)), cell=TILE),
        "present": Output((count,), np.uint8, cell=TILE),
    }
    arrays = map_tiles(
        _Local(drift, bands, simplex, finish),
        [Input(cube.data, reduce=partial(_on_axes, bands, drift))],
        {**outputs, **own},
        halo=TILE,
        tile=TILE,
        scratch=11 * (count + min(AXES_EACH * count, MOST_AXES)) + 8 * count + 32,
    )
    lattice, attrs = ("tile_y", "tile_x"), {"tile_size": TILE}
    variables = {
        "local_spectra": xr.Variable(("endmember", "band", *lattice), arrays.pop("local_spectra"), attrs),
        "present": xr.Variable(("endmember", *lattice), arrays.pop("present"), attrs),
    }
    return arrays, variables


def _learn(cube: xr.DataArray, spectra: np.ndarray, bands: np.ndarray, simplex: bool) -> SpectralDrift:
    patches = _sample_patches(cube, SAMPLE_PIXELS, PATCH)
    centres = wavelengths(cube)
    centres = np.flatnonzero(bands) if centres is None else centres[bands]
    drift = learn_drift(patches.reshape(len(patches), len(bands), -1)[:, bands].mT, spectra, centres, simplex)
    if not drift.hidden.size:
        return drift
    # The prediction along the hull is learnt from the whole scene. Where that shows variability and no drift,
    # it is wrong even at the few corners whose cover is uniform enough to look drifted.
    return replace(drift, hidden=_pooled_trust(cube, bands, drift, simplex) * drift.hidden)


def _sample_patches(cube: xr.DataArray, pixels: int, side: int) -> np.ndarray:
    """Return a sample (patch, band, side, side), with NaN beyond the scene."""
    windows = sample_windows((cube.shape[1], cube.shape[2]), pixels, patch=side)
    if len(windows) == 1:
        windows = list(windows[0].split(side, side))
    patches = np.full((len(windows), len(cube), side, side), np.nan, np.float32)
    for patch, values in zip(patches, read_windows(cube.data, windows), strict=True):
        patch[Window.whole(values.shape).index] = values
    return patches


def _pooled_trust(cube: xr.DataArray, bands: np.ndarray, drift: SpectralDrift, simplex: bool) -> float:
    """Return the trust, from 0 to 1, that a sample of corners earns together."""
    side = 2 * TILE
    patches = [_on_axes(bands, drift, each) for each in _sample_patches(cube, SAMPLE_CORNERS * side**2, side)]
    # Side by side, the patches have their own corners at every other one of the lattice.
    joined = {name: np.concatenate([each[name] for each in patches], axis=-1) for name in patches[0]}
    whole = Window.whole(joined["energy"].shape)
    blocks, fractions = _blocks(joined, whole, whole, drift.coherent)
    abundance, outside, weights = (each[::2] for each in _unmoved(blocks, fractions, drift, simplex))
    explained, signal = _regress(abundance, outside, weights)[1].sum(), _signal(outside, weights, drift).sum()
    # A sample that missed the data, or holds only noise, leaves the decision to each corner.
    return float(np.interp(explained / signal, TRUSTED, (0, 1))) if signal > 0 else 1.0


def _on_axes(bands: np.ndarray, drift: SpectralDrift, tile: np.ndarray) -> Arrays:
    """Return the pixels (axis, y, x) along the drift's axes, and their sums of squares."""
    products, energy = project(tile, bands, drift.axes / drift.unit)
    return {"pixels": products.reshape(-1, *tile.shape[1:]), "energy": energy.reshape(tile.shape[1:])}


@dataclass(frozen=True, eq=False)
class _Local:
    drift: SpectralDrift
    bands: np.ndarray
    simplex: bool
    finish: Finish

    def __call__(self, region: Region, sums: Arrays) -> Arrays:
        drift, shape = self.drift, region.core.shape
        lattice = region.core.coarser(TILE).finer(TILE).grow(TILE)
        blocks, fractions = _blocks(sums, region.padded, lattice, drift.coherent)
        nodes, seen, doubt = _fit_corners(blocks, fractions, drift, self.simplex)
        present = _of_tiles(seen) > 0
        limits = np.clip(PIXEL_FACTOR * _of_tiles(doubt), LEAST, PIXEL_CAP)

        halves = _with_midpoints(_with_midpoints(nodes).swapaxes(0, 1)).swapaxes(0, 1)
        grams = np.ascontiguousarray(halves @ halves.mT).reshape(*halves.shape[:2], -1)
        abundance, explained = np.empty((len(drift.spectra), *shape), np.float32), np.empty(shape)
        # Where no corner has moved, the scene-wide solver finds each pixel's materials several times faster.
        still = _of_tiles((nodes != drift.spectra).any(axis=(2, 3))) == 0
        if (lines := still.any(axis=1).repeat(TILE)[: shape[0]]).any():
            lines = np.s_[:] if lines.all() else lines
            abundance[:, lines] = _unmix(region.crop(sums["pixels"])[:, lines], drift, self.simplex)
        core = region.core.within(region.padded)
        tiles = core.top, core.left, TILE, nodes, grams, present, limits
        solve_tiles(sums["pixels"], sums["energy"], *tiles, self.simplex, abundance, explained, still)

        misfit = np.maximum(region.crop(sums["energy"]) - explained * drift.unit**2, 0)
        results = self.finish(abundance.reshape(len(abundance), -1), misfit.ravel())
        rows, columns = (np.arange(0, length, TILE) for length in shape)
        known = np.logical_or.reduceat(np.isfinite(explained), columns, axis=1)
        present &= np.logical_or.reduceat(known, rows)[..., None]
        return {
            **{name: values.reshape(*values.shape[:-1], *shape) for name, values in results.items()},
            "local_spectra": self._on_bands(_of_tiles(nodes), present),
            "present": present.transpose(2, 0, 1),
        }

    def _on_bands(self, spectra: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Return spectra (row, column, endmember, axis) as (endmember, band, row, column)."""
        axes = np.full((len(self.bands), len(self.drift.axes)), np.nan, np.float32)
        axes[self.bands] = self.drift.axes.T * self.drift.unit
        flat = np.where(present[..., None], spectra, np.nan).reshape(-1, *spectra.shape[2:])
        values = axes @ np.ascontiguousarray(flat.transpose(1, 2, 0), np.float32)
        return values.reshape(*values.shape[:2], *present.shape[:2])


def _unmix(pixels: np.ndarray, drift: SpectralDrift, simplex: bool) -> np.ndarray:
    """Return the abundances (endmember, ...) of the scene's own spectra in pixels (axis, ...)."""
    products, energy = project(pixels, np.ones(len(pixels), bool), drift.spectra)
    abundance, _ = solve_pixels(drift.spectra @ drift.spectra.T, products, energy, simplex)
    return abundance.reshape(-1, *pixels.shape[1:])


def _fit_corners(
    blocks: np.ndarray, fractions: np.ndarray, drift: SpectralDrift, simplex: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each corner's spectra, which materials it sees, and how far off their abundances may be."""
    lattice, count = (blocks.shape[0] - 1, blocks.shape[1] - 1), len(drift.spectra)
    abundance, outside, weights = _unmoved(blocks, fractions, drift, simplex)
    signal = np.maximum(_signal(outside, weights, drift), ZERO)
    reach = REACH * np.linalg.norm(drift.spectra, axis=1) + ZERO
    for iteration in range(1, ITERATIONS + 1):
        seen, explained = _regress(abundance, outside, weights)
        change = seen @ drift.visible.T + np.einsum("nkv,kva->nka", seen, drift.hidden)
        change *= (reach / np.maximum(np.linalg.norm(change, axis=2), reach))[..., None]
        trust = np.interp(explained / signal, TRUSTED, (0, 1))
        spectra = drift.spectra + trust[:, None, None] * change
        if iteration < ITERATIONS and (moved := trust > 0).any():
            own, updated = spectra[moved], abundance[moved]
            solve_windows(own @ own.mT, (spectra @ _around_corners(blocks))[moved], simplex, updated)
            abundance[moved] = updated

    # A change that was not trusted still spoils the abundances, so all of it counts towards their doubt.
    gram = (abundance * weights) @ abundance.mT
    shift = np.sqrt(np.abs((change * (gram @ change)).sum(axis=(1, 2))) / (weights.sum(axis=(1, 2)) + ZERO))
    doubt = np.outer(drift.noise + UNEXPLAINED_DRIFT * shift, drift.sensitivity)
    shown = (abundance * (weights > 0)).max(axis=2) > np.clip(doubt, LEAST, BLOCK_CAP)
    return spectra.reshape(*lattice, count, -1), shown.reshape(*lattice, -1), doubt.reshape(*lattice, -1)


def _unmoved(
    blocks: np.ndarray, fractions: np.ndarray, drift: SpectralDrift, simplex: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unmix the blocks with the scene's own spectra, once for the four corners that each counts to.

    Return their abundances, their residuals along the visible axes and their weights, as (corner, :, block).
    """
    abundance = np.moveaxis(_unmix(np.moveaxis(blocks, 2, 0), drift, simplex), 0, 2).astype(float, order="C")
    rest = blocks - drift.spectra.T @ abundance
    distances = np.einsum("yxmi,yxmi->yxi", rest, rest)[:, :, None] / FOREIGN**2
    tent = 1 - TAPER * np.abs(np.arange(BLOCK / 2 - TILE, TILE, BLOCK)) / TILE
    weights = _around_corners(fractions / (1 + distances**2)) * _by_tile(np.outer(tent, tent)[None]).ravel()
    return _around_corners(abundance), _around_corners(drift.visible.T @ rest), weights


def _signal(outside: np.ndarray, weights: np.ndarray, drift: SpectralDrift) -> np.ndarray:
    """Return each corner's sum of squared residuals, less what noise accounts for."""
    noise = drift.noise**2 / (BLOCK**2 if drift.coherent else 1)
    return ((outside**2 - noise) * weights).sum(axis=(1, 2))


def _regress(
    abundance: np.ndarray, outside: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the visible drift (corner, endmember, visible axis), and the sum of squares that it explains."""
    weighted = abundance * weights
    moments = weighted @ outside.mT
    seen = np.linalg.inv(weighted @ abundance.mT + RIDGE * np.eye(abundance.shape[1])) @ moments
    return seen, (seen * moments).sum(axis=(1, 2))


def _blocks(sums: Arrays, read: Window, lattice: Window, coherent: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the blocks (row, column, axis, block) of a lattice's tiles, and the fraction of each with data.

    `sums` are what `_on_axes` makes of the window `read`.
    """
    pixels, energy, place = sums["pixels"], sums["energy"], read.within(lattice)
    size, shape = BLOCK, (lattice.shape[0] // BLOCK, lattice.shape[1] // BLOCK)
    if not coherent:
        # Where neighbours are unrelated every mean is the same mixture, so one pixel stands for its block.
        middle = np.s_[..., BLOCK // 2 :: BLOCK, BLOCK // 2 :: BLOCK]
        pixels, energy, size, place = pixels[middle].copy(), energy[middle].copy(), 1, place.coarser(BLOCK)
    means, counts = np.zeros((len(pixels), *shape)), np.zeros(shape)
    block_means(pixels, energy, place.top, place.left, size, means, counts)
    return _by_tile(means), _by_tile(counts[None] / size**2)


def _by_tile(blocks: np.ndarray) -> np.ndarray:
    """Return blocks (axis, y, x) as (tile's row, tile's column, axis, block)."""
    (axes, height, width), step = blocks.shape, TILE // BLOCK
    tiles = blocks.reshape(axes, height // step, step, width // step, step).transpose(1, 3, 0, 2, 4)
    return np.ascontiguousarray(tiles).reshape(*tiles.shape[:3], step**2)


def _around_corners(tiles: np.ndarray) -> np.ndarray:
    """Return the blocks (corner, axis, block) of the four tiles around each corner."""
    around = np.concatenate([tiles[:-1, :-1], tiles[:-1, 1:], tiles[1:, :-1], tiles[1:, 1:]], axis=3)
    return around.reshape(around.shape[0] * around.shape[1], *around.shape[2:])


def _with_midpoints(rows: np.ndarray) -> np.ndarray:
    """Return the rows with the mean of each two between them."""
    both = np.empty((2 * len(rows) - 1, *rows.shape[1:]))
    both[::2], both[1::2] = rows, (rows[:-1] + rows[1:]) / 2
    return both


def _of_tiles(corners: np.ndarray) -> np.ndarray:
    """Return the mean over each tile's four corners."""
    rows = corners[:-1] * 0.25 + corners[1:] * 0.25
    return rows[:, :-1] + rows[:, 1:]
