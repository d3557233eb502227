"""Whether a result fits the disk."""

import os
import shutil

import xarray as xr

from hsipipe.core.errors import InputError, format_size
from hsipipe.io.store.overviews import overview_images, strides_for
from hsipipe.io.store.store import Store


def stored_size(dataset: xr.Dataset) -> int:
    """Return a result's bytes before compression, which gains little on measured floats."""
    images = sum(dataset[name].nbytes for name in overview_images(dataset))
    reduced = sum(images // stride**2 for stride in strides_for(dataset))
    return reduced + sum(each.nbytes for each in dataset.data_vars.values())


def free_space(store: Store) -> int | None:
    """Return the free bytes of a store's disk. Object storage has no limit."""
    folder = store.path
    while store.local and not os.path.exists(folder):
        folder = os.path.dirname(folder)
    return shutil.disk_usage(folder).free if store.local else None


def require_space(store: Store, size: int) -> None:
    """Refuse to start on an output that is larger than the free space."""
    if (free := free_space(store)) is not None and size > free:
        raise InputError(
            f"{store.name}: the output needs {format_size(size)}, but its disk has {format_size(free)} free. "
            "Free some space, choose another disk, or work on a window of the scene."
        )


def used_size(store: Store, step: str) -> int:
    """Return the bytes of local disk that a step takes now."""
    return int(store.fs.du(store.at(step))) if store.local else 0
