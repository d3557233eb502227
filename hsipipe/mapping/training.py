"""Gathers a bounded number of each class's pixels, in one pass over a scene."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.errors import InputError, warn
from hsipipe.core.labels import check_class_count, class_labels, unclassified_labels
from hsipipe.engine.random_keys import random_keys
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region
from hsipipe.mapping.features import Components, with_context

# Training pixels of one class and of all: about what an SVM learns in some seconds.
PER_CLASS, IN_ALL = 2000, 20_000
# Sets this draw apart from that of `split_labels` with the same seed.
STREAM = 1


@dataclass(frozen=True)
class Examples:
    """Labelled pixels, in the order of their labels and then their random keys."""

    labels: np.ndarray
    random_keys: np.ndarray
    features: np.ndarray  # (pixel, feature)
    seen: np.ndarray  # every label met, also on no data


def gather(
    image: xr.DataArray, labels: xr.DataArray, components: Components, context: int, seed: int, scratch: float
) -> Examples:
    """Return the valid pixels of each class with the lowest random keys, or raise if they cannot train."""
    examples = reduce_tiles(
        partial(_examples, components, context, unclassified_labels(labels), seed),
        [Input(image.data), Input(labels.data)],
        _merge,
        description="training pixels",
        halo=context,
        scratch=scratch,
    )
    found = np.unique(examples.labels)
    if not len(examples.seen):
        raise InputError("labels: no pixel is labelled. Number the classes from 1, and check the crop.")
    if not len(found):
        raise InputError("labels: no labelled pixel has valid data. Check that they lie on the scene's data.")
    if len(found) == 1:
        raise InputError(
            f"labels: only class {found[0]} has pixels with valid data, and a classifier needs two. "
            "Label the other classes too, as 0 means unlabelled."
        )
    if lost := np.setdiff1d(examples.seen, found).tolist():
        warn(f"labels: these are left out, as they lie only on no data: {', '.join(map(str, lost))}.")
    return examples


def _examples(
    components: Components,
    context: int,
    unknown: list[int],
    seed: int,
    region: Region,
    tile: np.ndarray,
    raster: np.ndarray,
) -> Examples:
    labels = class_labels(region.crop(raster))
    labels[np.isin(labels, unknown)] = 0
    seen = np.unique(labels[labels > 0])
    if not len(seen):
        return Examples(seen, np.empty(0, np.uint64), np.empty((0, 0), np.float32), seen)
    layers, valid = components.of(tile)
    used = (labels > 0) & region.crop(valid)
    features = region.crop(with_context(layers, valid, context))[:, used].T
    return _lowest(labels[used], random_keys(region.core, (seed, STREAM))[used], features, seen)


def _merge(one: Examples, two: Examples) -> Examples:
    if not len(one.seen) or not len(two.seen):
        return one if len(one.seen) else two
    return _lowest(
        np.concatenate([one.labels, two.labels]),
        np.concatenate([one.random_keys, two.random_keys]),
        np.concatenate([one.features, two.features]),
        np.union1d(one.seen, two.seen),
    )


def _lowest(labels: np.ndarray, drawn: np.ndarray, features: np.ndarray, seen: np.ndarray) -> Examples:
    check_class_count(len(seen))
    order = np.lexsort((drawn, labels))
    ranks = np.arange(len(order)) - np.searchsorted(labels[order], labels[order])
    # The bound only falls as classes are met, so the order of the chunks does not matter.
    kept = order[ranks < min(PER_CLASS, IN_ALL // len(seen))]
    return Examples(labels[kept], drawn[kept], features[kept], seen)
