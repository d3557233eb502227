"""Brings a raster of labels to a step as it needs it: every class numbered from 1, on the step's grid."""

from functools import partial
from typing import Any

import numpy as np

from hsipipe.core.crs import same_crs
from hsipipe.core.cube import LARGEST_LABEL, as_labels, make_result, to_labels
from hsipipe.core.errors import InputError, warn
from hsipipe.core.grid import Grid, Window
from hsipipe.core.labels import class_names
from hsipipe.core.nesting import nest
from hsipipe.engine.fits import fit
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region
from hsipipe.engine.warping import Warp, meets, nearest


def with_zero_class(value: Any, name: str) -> Any:
    """Return labels in which 0, if their file makes it a class, has the first number after the others."""
    if not (zero := getattr(value, "attrs", {}).get("zero_class")):
        return value
    labels = as_labels(value, name)
    scan = partial(reduce_tiles, partial(_zero_and_largest, name), [Input(labels.data)], description=name)
    has_zero, largest = fit(partial(scan, combine=np.maximum), (0, 0))
    if not has_zero or largest >= LARGEST_LABEL:  # no label is left for 0
        return value
    names = class_names(labels, largest)
    warn(
        f"{name}: 0 is not its no-data value, so it is taken as the class '{zero}', with the label "
        f"{len(names) + 1}. If 0 means unlabelled, open the file with nodata=0."
    )
    renumbered = labels.copy(
        deep=False, data=np.where(labels.data == 0, np.float32(len(names) + 1), labels.data)
    )
    renumbered.attrs = {key: each for key, each in labels.attrs.items() if key != "zero_class"}
    return renumbered.assign_attrs(class_names=[*names, zero])


def _zero_and_largest(name: str, region: Region, tile: np.ndarray) -> np.ndarray:
    return np.array([(tile == 0).any(), to_labels(tile, name).max()])


def in_order_of(grid: Grid, value: Any) -> Any:
    """Return an image with its rows and columns running the same way as a grid's."""
    own = Grid.of(value)
    if not (own.axes and grid.axes and own.frame == grid.frame and same_crs(own.crs, grid.crs)):
        return value
    signs = {"y": own.axes.e * grid.axes.e, "x": own.axes.a * grid.axes.a}
    return value.isel({dim: slice(None, None, -1) for dim, sign in signs.items() if sign < 0})


def on_grid(grid: Grid, value: Any, name: str) -> Any:
    """Return labels as they are if their grid nests with `grid`, and else those under its pixels' centres."""
    own = Grid.of(value)
    if not (own.georeferenced and grid.georeferenced):
        return value
    labels = as_labels(value, name)
    try:
        nest(grid, labels, name)
    except InputError:
        warp = Warp.between(grid, own)
    else:
        return value
    if not meets(warp, grid.shape, own.shape):
        raise InputError(f"{name}: it does not cover the same ground as the image. Check both georeferences.")
    warn(f"{name}: it is on another grid than the image, so each pixel takes the label at its centre.")
    variables = {"label": (("y", "x"), nearest(labels.data, warp, Window.whole(grid.shape)), labels.attrs)}
    return make_result(name, grid, variables)["label"]
