"""The limits of a label raster, for training and splitting."""

import numpy as np

from hsipipe.core.cube import LARGEST_LABEL, to_labels
from hsipipe.core.errors import InputError

# More distinct values than this are measurements or object numbers. An SVM's cost grows with their square.
MOST_CLASSES = 255


def class_labels(tile: np.ndarray) -> np.ndarray:
    """Return a tile of labels as uint16, with 0 for unlabelled."""
    labels = to_labels(tile)
    if labels.max() > LARGEST_LABEL:
        raise InputError(
            f"labels: they hold the value {labels.max()}, and the largest label is {LARGEST_LABEL}. "
            "Set the raster's no-data value, or renumber its classes."
        )
    return labels.astype(np.uint16)


def check_class_count(count: int) -> None:
    if count > MOST_CLASSES:
        raise InputError(f"labels: they hold more than {MOST_CLASSES} different values. Give a class map.")
