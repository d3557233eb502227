"""`split_labels`: some labelled pixels to train on, and others to test on."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Count, Distance, Fraction, Labels, LabelSource, Like, Seed, checked
from hsipipe.core.cube import as_labels, make_result
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.core.kinds import declare
from hsipipe.core.labels import MOST_CLASSES, check_class_count, class_labels
from hsipipe.engine.fits import fit
from hsipipe.engine.random_keys import random_keys
from hsipipe.engine.reducing import add_by_label, reduce_tiles
from hsipipe.engine.tiling import Arrays, Input, Output, Region, map_tiles
from hsipipe.io.reference import names_vector, rasterized
from hsipipe.mapping.methods import SPLIT_LABELS

# Random keys are counted in this many bins, so a class's fraction is met to about one part in as many.
BINS = 2**14
# Bytes per pixel: a handful of 64-bit images.
SCRATCH = 64


class Split(NamedTuple):
    """Two label rasters that share no pixel."""

    train: Labels
    test: Labels


@dataclass(frozen=True)
class Draw:
    """Which pixels train: those whose block's random key falls below their class's bound."""

    seed: int
    fraction: float
    block: int = 1
    buffer: int = 0
    bounds: dict[int, int] | None = None  # by label, in bins. Without them all classes have the same.

    def bins(self, window: Window) -> np.ndarray:
        return (random_keys(window, (self.seed,), self.block) // np.uint64(2**64 // BINS)).astype(np.int64)

    def trains(self, window: Window, labels: np.ndarray) -> np.ndarray:
        if self.bounds is None:
            return (labels > 0) & (random_keys(window, (self.seed,), self.block) < self.fraction * 2.0**64)
        present, places = np.unique(labels, return_inverse=True)
        bounds = np.array([self.bounds.get(label, 0) for label in present.tolist()])
        return self.bins(window) < bounds[places].reshape(labels.shape)


def by_pixels(seed: int, fraction: float) -> Draw:
    """Single pixels."""
    return Draw(seed, fraction)


def by_blocks(seed: int, fraction: float, *, block: Count = 10, buffer: Distance = 8) -> Draw:
    """Square blocks, with the test pixels kept away from them. This says more about unseen areas.

    Parameters
    ----------
    block
        The side of a block in pixels.
    buffer
        Pixels within this many rows and columns of a training pixel are not tested. The default is as far as
        `classify` looks by default.
    """
    return Draw(seed, fraction, block, buffer)


@checked
def split_labels(
    labels: LabelSource,
    *,
    like: Like | None = None,
    classes: str | None = None,
    share: Fraction = 0.1,
    method: Annotated[str, SPLIT_LABELS] = "random",
    stratify: bool = True,
    seed: Seed = 0,
    **options: Any,
) -> Split:
    """Split a label raster into pixels for training and pixels for testing.

    Parameters
    ----------
    labels
        Whole numbers, with 0 or no data for unlabelled. Or a vector file, or the result of `rasterize`.
    like
        For a vector file, a cube or a result that gives the grid.
    classes
        For a vector file, its column of classes, as in `rasterize`.
    share
        The fraction of the labelled pixels to train on, between 0 and 1.
    method
        How to draw them.
    stratify
        Take that fraction of each class, and at least one pixel or block. Otherwise each pixel or block is
        drawn by itself, and a small class may get none.
    seed
        The draw depends on this and on the pixels' positions.
    **options
        Those of the method.

    Returns
    -------
    Split
        The named tuple ``(train, test)`` of rasters (y, x), with the labels' values and class names, and 0
        elsewhere.

    Examples
    --------
    >>> import numpy as np
    >>> import hsipipe as hp
    >>> train, test = hp.split_labels(np.ones((10, 10), int), share=0.2)
    >>> int(train.sum()), int(test.sum())
    (20, 80)
    """
    if names_vector(labels) and like is None:
        raise InputError("like: the labels are a vector file, which has no grid. Give the cube as `like`.")
    if like is not None and not names_vector(labels):
        raise InputError("like: it gives a vector file its grid, and these labels have one. Leave it out.")
    raster = as_labels(rasterized(labels, like, "like" if like is not None else "labels", classes))
    draw: Draw = SPLIT_LABELS[method](seed, share, **options)
    if stratify:
        draw = replace(draw, bounds=fit(partial(_bounds, raster, draw), {}))
    outputs = dict.fromkeys(Split._fields, Output(dtype=np.uint16))
    arrays = map_tiles(
        partial(_split, draw), [Input(raster.data)], outputs, halo=draw.buffer, scratch=SCRATCH
    )
    attrs = {key: raster.attrs[key] for key in ("class_names", "class_colors") if key in raster.attrs}
    attrs["step"], grid = "split_labels", Grid.of(raster)
    parts = (make_result("split_labels", grid, {"label": (("y", "x"), arrays[k], attrs)}) for k in outputs)
    return Split(*(declare(part["label"], "map") for part in parts))


def _bounds(raster: xr.DataArray, draw: Draw) -> dict[int, int]:
    """Return for each class the bound nearest to its fraction, short of leaving it without pixels."""
    count, add = partial(_count, draw), partial(add_by_label, MOST_CLASSES)
    counts = reduce_tiles(count, [Input(raster.data)], add, description="split_labels", scratch=SCRATCH)
    if not counts:
        raise InputError("labels: no pixel is labelled. Number the classes from 1, and check the crop.")
    bounds = {}
    for label, histogram in sorted(counts.items()):
        below = np.cumsum(histogram)
        bounds[label] = int(np.where(below > 0, abs(below - draw.fraction * below[-1]), np.inf).argmin()) + 1
    return bounds


def _count(draw: Draw, region: Region, tile: np.ndarray) -> dict[int, np.ndarray]:
    labels, bins = class_labels(tile), draw.bins(region.core)
    present = np.unique(labels[labels > 0]).tolist()
    check_class_count(len(present))
    return {label: np.bincount(bins[labels == label], minlength=BINS) for label in present}


def _split(draw: Draw, region: Region, tile: np.ndarray) -> Arrays:
    from scipy.ndimage import maximum_filter

    labels = class_labels(tile)
    trains = draw.trains(region.padded, labels)
    near = maximum_filter(trains, 2 * draw.buffer + 1, mode="constant")
    return {"train": region.crop(labels * trains), "test": region.crop(labels * ~near)}
