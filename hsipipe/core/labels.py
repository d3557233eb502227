"""The names of a label raster's classes, and the limits on its values."""

import numpy as np
import xarray as xr

from hsipipe.core.cube import LARGEST_LABEL, numbered, to_labels
from hsipipe.core.errors import InputError
from hsipipe.core.palette import UNCLASSIFIED

# More distinct values than this are measurements or object numbers. A class is a layer of a result, and an
# SVM's cost grows with the square of their count.
MOST_CLASSES = 255


def class_names(labels: xr.DataArray | xr.Variable, count: int = 0) -> list[str]:
    """Return the names of labels 1 and up. Those up to `count` that have none go by their number."""
    stated = [str(name) for name in labels.attrs.get("class_names", ())]
    return stated + numbered("class", count)[len(stated) :]


def unclassified_labels(labels: xr.DataArray) -> list[int]:
    return [label for label, name in enumerate(class_names(labels), 1) if name.casefold() == UNCLASSIFIED]


def class_labels(tile: np.ndarray, name: str = "labels") -> np.ndarray:
    """Return a tile of labels as uint16, with 0 for unlabelled."""
    labels = to_labels(tile, name)
    if labels.max() > LARGEST_LABEL:
        raise InputError(
            f"{name}: it holds the label {labels.max()}, and the largest label is {LARGEST_LABEL}. If that "
            "value means no data, open the file with it as `nodata`. Otherwise renumber its classes."
        )
    return labels.astype(np.uint16)


def check_class_count(count: int, most: int = MOST_CLASSES, name: str = "labels") -> None:
    if count > most:
        raise InputError(f"{name}: it holds more than {most} different values. Give a map of classes.")
