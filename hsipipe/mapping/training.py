"""Gathers a bounded number of each class's pixels, in one pass over a scene."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.errors import InputError
from hsipipe.evaluation.tally import unclassified_labels
from hsipipe.mapping.drawing import check_class_count, class_labels, lots
from hsipipe.mapping.features import Components, with_context
from hsipipe.reducing import reduce_tiles
from hsipipe.tiling import Input, Region

log = logging.getLogger(__name__)

# Training pixels of one class and of all: about what an SVM learns in some seconds.
PER_CLASS, IN_ALL = 2000, 20_000
# Sets this draw apart from that of `split_labels` with the same seed.
STREAM = 1


@dataclass(frozen=True)
class Examples:
    """Labelled pixels, in the order of their labels and then their lots."""

    labels: np.ndarray
    lots: np.ndarray
    features: np.ndarray  # (pixel, feature)
    seen: np.ndarray  # every label met, also on no data


def gather(
    image: xr.DataArray, labels: xr.DataArray, components: Components, context: int, seed: int, scratch: float
) -> Examples:
    """Return the valid pixels of each class that drew the lowest lots, or raise if they cannot train."""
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
            "Label the other ground too, as 0 means unlabelled."
        )
    if lost := np.setdiff1d(examples.seen, found).tolist():
        log.warning("labels: these are left out, as they lie only on no data: %s.", ", ".join(map(str, lost)))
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
    return _lowest(labels[used], lots(region.core, (seed, STREAM))[used], features, seen)


def _merge(one: Examples, two: Examples) -> Examples:
    if not len(one.seen) or not len(two.seen):
        return one if len(one.seen) else two
    return _lowest(
        np.concatenate([one.labels, two.labels]),
        np.concatenate([one.lots, two.lots]),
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
