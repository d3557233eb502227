"""Unmixing with endmembers that vary over the scene.

Spectra are fitted at the corners of a lattice of tiles, each from the four tiles around it, and interpolated
to every pixel. So they are continuous, and a corner's fit needs nothing from another's.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from hsipipe.core.cube import wavelengths
from hsipipe.core.grid import Window
from hsipipe.engine.fits import fit
from hsipipe.engine.sampling import sample_windows
from hsipipe.engine.tiling import Array, Arrays, Input, Output, Region, map_tiles, read_windows
from hsipipe.kernels.project import project
from hsipipe.kernels.varying import ZERO, solve_tiles, solve_windows
from hsipipe.unmixing.drift import RIDGE, Drift, learn_drift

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
        [Input(cube.data)],
        {**outputs, **own},
        halo=TILE,
        tile=TILE,
        scratch=16 * (2 * count + 8),
    )
    lattice, attrs = ("tile_y", "tile_x"), {"tile_size": TILE}
    variables = {
        "local_spectra": xr.Variable(("endmember", "band", *lattice), arrays.pop("local_spectra"), attrs),
        "present": xr.Variable(("endmember", *lattice), arrays.pop("present"), attrs),
    }
    return arrays, variables


def _learn(cube: xr.DataArray, spectra: np.ndarray, bands: np.ndarray, simplex: bool) -> Drift:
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


def _pooled_trust(cube: xr.DataArray, bands: np.ndarray, drift: Drift, simplex: bool) -> float:
    """Return the trust, from 0 to 1, that a sample of corners earns together."""
    side, explained, signal = 2 * TILE, 0.0, 0.0
    for patch in _sample_patches(cube, SAMPLE_CORNERS * side**2, side):
        products, energy = project(patch, bands, drift.axes / drift.unit)
        valid = np.isfinite(energy).reshape(side, side)
        pixels = np.where(valid, products.reshape(-1, side, side), 0)
        blocks, weights = (each[0] for each in _corner_blocks(pixels, valid.astype(float), drift.coherent))
        spectra, abundance = drift.spectra[None], np.ones((1, len(drift.spectra), blocks.shape[2]))
        solve_windows(spectra @ spectra.mT, spectra @ blocks, simplex, abundance)
        outside, weights = _off_hull(blocks, abundance, weights, drift)
        explained += _regress(abundance, outside, weights)[1].item()
        signal += _signal(outside, weights, drift).item()
    # A sample that missed the data, or holds only noise, leaves the decision to each corner.
    return float(np.interp(explained / signal, TRUSTED, (0, 1))) if signal > 0 else 1.0


@dataclass(frozen=True, eq=False)
class _Local:
    drift: Drift
    bands: np.ndarray
    simplex: bool
    finish: Finish

    def __call__(self, region: Region, tile: np.ndarray) -> Arrays:
        drift, shape = self.drift, region.core.shape
        products, energy = project(tile, self.bands, drift.axes / drift.unit)
        energy = energy.reshape(region.padded.shape)
        # Whole tiles and a whole halo, with zeros where the scene has no data or has ended.
        whole = region.core.coarser(TILE).finer(TILE)
        pixels, valid = np.zeros((len(products), *whole.grow(TILE).shape)), np.zeros(whole.grow(TILE).shape)
        read, core = region.padded.within(whole.grow(TILE)).index, whole.within(whole.grow(TILE)).index
        valid[read] = known = np.isfinite(energy)
        np.copyto(pixels[read], products.reshape(-1, *energy.shape), where=known)

        nodes, seen, doubt = _fit_corners(pixels, valid, drift, self.simplex)
        present = _of_tiles(seen) > 0
        limits = np.clip(PIXEL_FACTOR * _of_tiles(doubt), LEAST, PIXEL_CAP)
        abundance, explained = np.empty((len(drift.spectra), *whole.shape)), np.empty(whole.shape)
        solve_tiles(pixels[core].copy(), nodes, present, limits, self.simplex, abundance, explained)

        cut, energy = Window.whole(shape).index, region.crop(energy)
        abundance, known = abundance[cut].astype(np.float32), np.isfinite(energy)
        abundance[abundance < ZERO] = 0
        abundance[:, ~known] = np.nan
        misfit = np.where(known, np.maximum(energy - explained[cut] * drift.unit**2, 0), np.nan)
        results = self.finish(abundance.reshape(len(abundance), -1), misfit.ravel())
        present &= (_block_sums(valid[core], TILE) > 0)[..., None]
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


def _fit_corners(
    pixels: np.ndarray, valid: np.ndarray, drift: Drift, simplex: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each corner's spectra, which materials it sees, and how far off their abundances may be."""
    blocks, weights = _corner_blocks(pixels, valid, drift.coherent)
    lattice, count = blocks.shape[:2], len(drift.spectra)
    blocks, weights = (each.reshape(-1, *each.shape[2:]) for each in (blocks, weights))

    spectra = np.tile(drift.spectra, (len(blocks), 1, 1))
    reach = REACH * np.linalg.norm(drift.spectra, axis=1) + ZERO
    abundance = np.ones((len(blocks), count, blocks.shape[2]))
    for iteration in range(ITERATIONS):
        solve_windows(spectra @ spectra.mT, spectra @ blocks, simplex, abundance)
        if iteration == 0:
            outside, weights = _off_hull(blocks, abundance, weights, drift)
            signal = np.maximum(_signal(outside, weights, drift), ZERO)
        seen, explained = _regress(abundance, outside, weights)
        change = seen @ drift.visible.T + np.einsum("nkv,kva->nka", seen, drift.hidden)
        change *= (reach / np.maximum(np.linalg.norm(change, axis=2), reach))[..., None]
        spectra = drift.spectra + np.interp(explained / signal, TRUSTED, (0, 1))[:, None, None] * change

    # A change that was not trusted still spoils the abundances, so all of it counts towards their doubt.
    gram = (abundance * weights) @ abundance.mT
    moved = np.sqrt(np.abs((change * (gram @ change)).sum(axis=(1, 2))) / (weights.sum(axis=(1, 2)) + ZERO))
    doubt = np.outer(drift.noise + UNEXPLAINED_DRIFT * moved, drift.sensitivity)
    shown = (abundance * (weights > 0)).max(axis=2) > np.clip(doubt, LEAST, BLOCK_CAP)
    return spectra.reshape(*lattice, count, -1), shown.reshape(*lattice, -1), doubt.reshape(*lattice, -1)


def _off_hull(
    blocks: np.ndarray, abundance: np.ndarray, weights: np.ndarray, drift: Drift
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals (corner, visible axis, block), and the weights with foreign materials lowered."""
    rest = blocks - drift.spectra.T @ abundance
    distances = np.einsum("nmi,nmi->ni", rest, rest)[:, None] / FOREIGN**2
    return drift.visible.T @ rest, weights / (1 + distances**2)


def _signal(outside: np.ndarray, weights: np.ndarray, drift: Drift) -> np.ndarray:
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


def _corner_blocks(pixels: np.ndarray, valid: np.ndarray, coherent: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the blocks around each corner (row, column, axis, block), and their weights."""
    blocks, fractions = _blocks(pixels, valid, coherent)
    tent = 1 - TAPER * np.abs(np.arange(BLOCK / 2 - TILE, TILE, BLOCK)) / TILE
    return _around_corners(blocks), _around_corners(fractions[None]) * np.outer(tent, tent).ravel()


def _blocks(pixels: np.ndarray, valid: np.ndarray, coherent: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return a spectrum for each block, and the fraction of it that is data."""
    if coherent:
        counts = _block_sums(valid, BLOCK)
        return _block_sums(pixels, BLOCK) / np.maximum(counts, 1), counts / BLOCK**2
    # Where neighbours are unrelated every mean is the same mixture, so one pixel stands for its block.
    middle = slice(BLOCK // 2, None, BLOCK)
    return pixels[:, middle, middle], valid[middle, middle]


def _block_sums(values: np.ndarray, size: int) -> np.ndarray:
    rows = reduce(np.add, (values[..., k::size, :] for k in range(size)))
    return reduce(np.add, (rows[..., k::size] for k in range(size)))


def _around_corners(blocks: np.ndarray) -> np.ndarray:
    """Return blocks (axis, y, x) as (corner's row, corner's column, axis, block)."""
    step = TILE // BLOCK
    windows = sliding_window_view(blocks, (2 * step, 2 * step), axis=(1, 2))[:, ::step, ::step]
    return np.moveaxis(windows, 0, 2).reshape(*windows.shape[1:3], len(blocks), -1)


def _of_tiles(corners: np.ndarray) -> np.ndarray:
    """Return the mean over each tile's four corners."""
    rows = corners[:-1] * 0.25 + corners[1:] * 0.25
    return rows[:, :-1] + rows[:, 1:]
