"""Field plots: their classes, their pixels, and what the model estimates there."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.errors import InputError, warn
from hsipipe.core.grid import Window
from hsipipe.core.names import Joins, check_join, fold, join_classes
from hsipipe.engine.random_keys import random_keys
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region, read_windows
from hsipipe.unmixing.cover.correction import BLOCK, Correction, blocks_of, fit_correction

# This bounds the memory. More are thinned by whole blocks, so that a plot left out has none in use beside it.
MOST_PLOTS = 2**18
# Blocks whose plots are read at a time.
BLOCKS_READ = 512

# From pixels (band, pixel) and their positions (2, pixel) to a mask of those that are mapped, and then, if
# any is, the cover, its standard deviation and the features (each, mapped pixel) of those.
Estimate = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, ...]]


def match_plots(
    names: Sequence[str], layers: Sequence[str], join: Joins | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the total that each of the library's classes and of the plots' layers counts to, or -1."""
    check_join(join or {}, [*names, *layers])
    ours, theirs = ({fold(k): v for k, v in join_classes(each, join).items()} for each in (names, layers))
    shared = [name for name in ours if name in theirs]
    if not shared:
        raise InputError(
            f"plots: none of their classes ({', '.join(layers)}) is one of the library's "
            f"({', '.join(names)}). Say which belong together with join: {{'{layers[0]}': ['{names[0]}']}}."
        )
    of_classes, of_layers = np.full(len(names), len(shared)), np.full(len(layers), -1)
    for total, name in enumerate(shared):
        of_classes[ours[name]], of_layers[theirs[name]] = total, total
    if unmatched := [layers[k] for k in range(len(layers)) if of_layers[k] < 0]:
        warn(
            f"plots: the library has no class named {', '.join(map(repr, unmatched))}, so that cover "
            "corrects no class by name. Rename it with join."
        )
    return of_classes, of_layers


def find_plots(fractions: xr.DataArray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat positions, ascending, and values (layer, plot) of the pixels with fractions."""
    scan = partial(_scan, seed)
    ranks, places, values = reduce_tiles(scan, [Input(fractions.data)], _merge, description="plots")
    if len(ranks) > MOST_PLOTS:
        whole = ranks < ranks.max()  # the last block may have lost some of its plots
        places, values = places[whole], values[:, whole]
    if values.size and (values.min() < -0.01 or values.sum(axis=0).max() > 1.2):
        raise InputError(
            f"plots: a plot's fractions reach from {values.min():.3g} to a sum of "
            f"{values.sum(axis=0).max():.3g}. Give fractions from 0 to 1, of classes that do not overlap."
        )
    return np.sort(places), values[:, np.argsort(places)]


def fit_to_plots(
    estimate: Estimate,
    cube: xr.DataArray,
    places: np.ndarray,
    observed: np.ndarray,
    totals: tuple[np.ndarray, np.ndarray],
) -> Correction:
    """Return the correction of a model's estimates by the fractions (layer, plot) at some flat positions."""
    width = cube.sizes["x"]
    blocks = blocks_of(places, width)
    order = np.argsort(blocks, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1) if len(places) else []
    positions, found = np.array(np.divmod(places, width)), []
    for start in range(0, len(groups), BLOCKS_READ):
        batch = groups[start : start + BLOCKS_READ]
        plots = np.concatenate(batch)
        usable, *estimates = estimate(_read(cube, [positions[:, own] for own in batch]), positions[:, plots])
        if usable.any():
            found.append([plots[usable], *estimates])
    if not found:
        raise InputError(
            "plots: none lies on a pixel of the scene that has data and that the library explains. Check "
            "their coordinates and CRS, and that polygons cover whole pixels."
        )
    order = np.argsort(np.concatenate([each[0] for each in found]))
    plots, *estimates = (np.concatenate(each, axis=-1)[..., order] for each in zip(*found, strict=True))
    return fit_correction(estimates, observed[:, plots], totals, places[plots], width)


def _read(cube: xr.DataArray, groups: Sequence[np.ndarray]) -> np.ndarray:
    """Return the pixels (band, pixel) at groups of positions (2, pixel), reading one window for each."""
    windows = [Window(min(y), max(y) + 1, min(x), max(x) + 1) for y, x in map(np.ndarray.tolist, groups)]
    pixels = [
        values[:, rows - window.top, columns - window.left]
        for values, window, (rows, columns) in zip(
            read_windows(cube.data, windows), windows, groups, strict=True
        )
    ]
    return np.concatenate(pixels, axis=1, dtype=np.float32)


def _scan(seed: int, region: Region, tile: np.ndarray) -> tuple[np.ndarray, ...]:
    rows, columns = np.nonzero(np.isfinite(tile).all(axis=0))
    places = (rows + region.core.top) * region.scene.right + columns + region.core.left
    return _thinned(random_keys(region.core, (seed,), BLOCK)[rows, columns], places, tile[:, rows, columns])


def _merge(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    return _thinned(*(np.concatenate(pair, axis=-1) for pair in zip(first, second, strict=True)))


def _thinned(ranks: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, ...]:
    """Keep the plots of the lowest ranks: one more than are used, which shows whether any were dropped."""
    kept = np.argpartition(ranks, MOST_PLOTS)[: MOST_PLOTS + 1] if len(ranks) > MOST_PLOTS else slice(None)
    return tuple(each[..., kept] for each in (ranks, *others))
