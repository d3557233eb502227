"""Field plots: their classes, their pixels, and what the model estimates there."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.errors import InputError, warn
from hsipipe.core.grid import Window
from hsipipe.core.names import Joins, check_join, fold, join_classes
from hsipipe.engine.fits import is_planning
from hsipipe.engine.random_keys import random_keys
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region, read_windows
from hsipipe.unmixing.cover.correction import Correction, fit_correction

# Each plot adds to the cost of every pixel. More are thinned at random.
MOST_PLOTS = 512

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
    if (unmatched := [layers[k] for k in range(len(layers)) if of_layers[k] < 0]) and not is_planning():
        warn(
            f"plots: the library has no class named {', '.join(map(repr, unmatched))}, so that cover "
            "corrects no class by name. Rename it with join."
        )
    return of_classes, of_layers


def find_plots(fractions: xr.DataArray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat positions, ascending, and values (layer, plot) of the pixels with fractions."""
    scan = partial(_scan, seed)
    _, places, values = reduce_tiles(scan, [Input(fractions.data)], _merge, description="plots")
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
    positions = np.array(np.divmod(places, width))
    windows = [Window(row, row + 1, column, column + 1) for row, column in positions.T.tolist()]
    pixels = np.array(read_windows(cube.data, windows), np.float32).reshape(-1, cube.sizes["band"]).T
    usable, *estimates = estimate(pixels, positions) if windows else (np.empty(0, bool),)
    if not usable.any():
        raise InputError(
            "plots: none lies on a pixel of the scene that has data and that the library explains. Check "
            "their coordinates and CRS, and that polygons cover whole pixels."
        )
    return fit_correction(estimates, observed[:, usable], totals, places[usable], width)


def _scan(seed: int, region: Region, tile: np.ndarray) -> tuple[np.ndarray, ...]:
    rows, columns = np.nonzero(np.isfinite(tile).all(axis=0))
    places = (rows + region.core.top) * region.scene.right + columns + region.core.left
    return _thinned(random_keys(region.core, (seed,))[rows, columns], places, tile[:, rows, columns])


def _merge(first: tuple[np.ndarray, ...], second: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
    return _thinned(*(np.concatenate(pair, axis=-1) for pair in zip(first, second, strict=True)))


def _thinned(ranks: np.ndarray, *others: np.ndarray) -> tuple[np.ndarray, ...]:
    kept = np.argsort(ranks)[:MOST_PLOTS]
    return tuple(each[..., kept] for each in (ranks, *others))
