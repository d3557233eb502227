"""One pass that sums each class's area under each zone."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.core.labels import class_labels
from hsipipe.engine.coverage import UNIT, Polygons
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Array, Input, Region
from hsipipe.regions.zonal.ground import Ground

# Bytes per pixel: a few float64 images.
SCRATCH = 64

# By zone and column, in whole multiples of 1 / UNIT pixels. Such sums are exact, so no chunking changes them.
Sums = Counter[tuple[int, int]]


def sum_areas(values: Array, polygons: Polygons, ground: Ground, zones: int, classes: int) -> np.ndarray:
    """Return areas (zone, 1 + class): that of the pixels with data, then each class's.

    `values` are abundances or labels, and the polygons' layers are their zones. Labels above `classes` add
    columns.
    """
    footprint = partial(_covered, replace(polygons, layers=np.zeros_like(polygons.layers)))
    tile, inputs = partial(_sum_tile, polygons, ground, footprint), [Input(values, footprint=footprint)]
    scratch = SCRATCH + values.nbytes / np.prod(values.shape[-2:])
    sums = reduce_tiles(tile, inputs, _add, description="zones", scratch=scratch)
    areas = np.zeros((zones, 1 + max([classes, *(column for _, column in sums)])))
    for cell, total in sums.items():
        areas[cell] = total / UNIT * ground.pixel
    return areas


def _covered(polygons: Polygons, window: Window) -> Window:
    """Return the part of a window that must be read, which is empty if no polygon covers any of it."""
    covered = polygons.coverage(window, 1)[0] > 0
    rows, columns = (np.flatnonzero(covered.any(axis=axis)) for axis in (1, 0))
    part = Window.around(rows, columns) if len(rows) else Window(0, 0, 0, 0)
    return part.moved(window.top, window.left)


def _sum_tile(
    polygons: Polygons,
    ground: Ground,
    footprint: Callable[[Window], Window],
    region: Region,
    tile: np.ndarray,
) -> Sums:
    sums = Sums()
    if not tile.size:
        return sums
    read = footprint(region.core)
    add_up, tile = (_sum_labels, class_labels(tile, "result")) if tile.ndim == 2 else (_sum_fractions, tile)
    left, top, right, bottom = polygons.bounds.T
    # One polygon at a time, each within its own bounds, since zones may overlap.
    for k in polygons.near(read):
        box = Window(int(top[k]), int(np.ceil(bottom[k])), int(left[k]), int(np.ceil(right[k]))).clip(read)
        one = Polygons(
            np.zeros(1, int), polygons.bounds[k : k + 1], polygons.starts[k : k + 2], polygons.edges
        )
        weights = one.coverage(box, 1)[0] * ground.relative_areas(box) * UNIT
        for column, total in add_up(weights, tile[box.within(read).index]).items():
            sums[int(polygons.layers[k]), column] += total
    return sums


def _sum_labels(weights: np.ndarray, labels: np.ndarray) -> dict[int, int]:
    totals = np.zeros(int(labels.max()) + 1, np.int64)
    np.add.at(totals, labels.ravel(), _whole(weights).ravel())
    totals[0] = totals[1:].sum()
    return {label: int(totals[label]) for label in np.flatnonzero(totals).tolist()}


def _sum_fractions(weights: np.ndarray, fractions: np.ndarray) -> dict[int, int]:
    used = (weights > 0) & np.isfinite(fractions).all(axis=0)
    weights = weights[used]
    parts = (weights * (1 if k < 0 else fractions[k][used]) for k in range(-1, len(fractions)))
    return {column: int(_whole(each).sum()) for column, each in enumerate(parts)}


def _whole(values: np.ndarray) -> np.ndarray:
    return np.rint(values).astype(np.int64)


def _add(total: Sums, part: Sums) -> Sums:
    total.update(part)
    return total
