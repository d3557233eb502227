"""What training and splitting share: the limits of a label raster, and drawing pixels by lot."""

from collections.abc import Sequence

import numpy as np

from hsipipe.cube import to_labels
from hsipipe.errors import InputError
from hsipipe.grid import Window

# More distinct values than this are measurements or object numbers. An SVM's cost grows with their square.
MOST_CLASSES = 255
# A map lists a name for every label up to its largest, and may add one for unclassified.
LARGEST_LABEL = 2**16 - 2
# The shifts and multipliers of SplitMix64's hash.
MIXES = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1))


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


def lots(window: Window, seed: Sequence[int], block: int = 1) -> np.ndarray:
    """Return a random uint64 for each pixel: the same within a block, and different between any two."""
    rows = np.arange(window.top, window.bottom, dtype=np.uint64) // np.uint64(block)
    columns = np.arange(window.left, window.right, dtype=np.uint64) // np.uint64(block)
    values = (rows[:, None] << np.uint64(32)) | columns
    for key in np.random.SeedSequence(seed).generate_state(2, np.uint64):
        values = values + key
        for shift, multiplier in MIXES:
            values = (values ^ (values >> np.uint64(shift))) * np.uint64(multiplier)
    return values
