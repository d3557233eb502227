"""Counts how often each label of a map meets each label of its reference."""

import math
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.cube import to_labels
from hsipipe.core.labels import check_class_count, unclassified_labels
from hsipipe.core.nesting import nest
from hsipipe.engine.fits import fit
from hsipipe.engine.random_keys import ScoredSample
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region

# More distinct values than this are measurements, not classes, and their confusion matrix would be huge.
MOST_CLASSES = 2048
# Bytes per pixel of the finer grid: a handful of int64 images.
SCRATCH = 96
# Enough to measure how alike the errors of neighbouring pixels are.
SAMPLE_PIXELS = 10_000

Counts = tuple[np.ndarray, ScoredSample]


def tally(result: xr.DataArray, reference: xr.DataArray, zoom: int) -> tuple[np.ndarray, ScoredSample, bool]:
    """Count the pixels of the finer grid, sample the labelled ones, and say whether any could be mixed.

    The counts are rows of the reference's label, the result's label, whether mixed, and the number. A pixel
    is mixed if the reference has several classes in its block of `zoom` x `zoom` of the result's pixels.
    The sample holds the first two of those.
    """
    shape, ours, theirs = nest(result, reference)
    factor = max(ours, theirs)
    block = zoom * factor // ours
    inputs = [Input(result.data, ours), Input(reference.data, theirs)]
    function = partial(_count, factor, block, unclassified_labels(reference))
    tile, scratch = math.lcm(block, factor) // factor, SCRATCH * factor**2
    count = partial(reduce_tiles, function, inputs, _merge, description="scores", shape=shape)
    placeholder = np.array([[1, 1, 0, 1]]), ScoredSample.placeholder(np.array([[1, 1]]))
    counts, sample = fit(partial(count, tile=tile, scratch=scratch), placeholder)
    return counts, sample, (factor // theirs) % block != 0


def _count(
    factor: int, block: int, ignored: list[int], region: Region, result: np.ndarray, reference: np.ndarray
) -> Counts:
    height = region.core.shape[0] * factor
    found, truth = (
        to_labels(values, name).repeat(height // len(values), 0).repeat(height // len(values), 1)
        for name, values in (("result", result), ("reference", reference))
    )
    truth[np.isin(truth, ignored)] = 0
    labelled = truth > 0
    (rows, row), (columns, column) = _index(truth.ravel(), "reference"), _index(found.ravel(), "result")
    counts = np.bincount((row * len(columns) + column) * 2 + _mixed(truth, block).ravel())
    met = np.flatnonzero(counts)
    row, column = np.divmod(met // 2, len(columns))
    pairs = np.column_stack([truth[labelled], found[labelled]])
    sample = ScoredSample.of(SAMPLE_PIXELS, region.core.finer(factor), labelled, pairs)
    return np.column_stack([rows[row], columns[column], met % 2, counts[met]]), sample


def _index(labels: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a short sorted list that holds every label, and each one's position in it."""
    if (top := labels.max(initial=0)) < 256:  # spares the sort
        return np.arange(top + 1), labels
    known, positions = np.unique(labels, return_inverse=True)
    check_class_count(len(known), MOST_CLASSES, name)
    return known, positions


def _mixed(truth: np.ndarray, block: int) -> np.ndarray:
    """Return a mask of the blocks that hold more than one class."""
    height, width = truth.shape
    if block == 1:
        return np.zeros(truth.shape, bool)
    rows, columns = np.arange(0, height, block), np.arange(0, width, block)
    highest = np.maximum.reduceat(np.maximum.reduceat(truth, rows, 0), columns, 1)
    labelled = np.where(truth > 0, truth, truth.max())
    lowest = np.minimum.reduceat(np.minimum.reduceat(labelled, rows, 0), columns, 1)
    return (lowest < highest)[np.ix_(np.arange(height) // block, np.arange(width) // block)]


def _merge(one: Counts, other: Counts) -> Counts:
    both = np.concatenate([one[0], other[0]])
    for column, name in enumerate(("reference", "result")):
        _index(both[:, column], name)
    kinds, positions = np.unique(both[:, :3], axis=0, return_inverse=True)
    counts = np.zeros(len(kinds), np.int64)
    np.add.at(counts, positions.ravel(), both[:, 3])
    return np.column_stack([kinds, counts]), one[1] + other[1]
