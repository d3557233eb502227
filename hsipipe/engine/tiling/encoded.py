"""Carries a file's undecoded windows through a crop or a scale, so that those cost a step nothing."""

import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hsipipe.core.grid import Window

# Returns a window as `kernels.decode.Encoded`.
ReadEncoded = Callable[[Window], Any]


def cropped(read: ReadEncoded | None, axes: tuple[tuple[int | None, Any], ...]) -> ReadEncoded | None:
    """Return the reader of a selection, if that keeps every axis and a run of each."""
    if read is None or [axis for axis, _ in axes] != [0, 1, 2]:
        return None
    runs = [positions for _, positions in axes]
    return partial(_crop, read, *runs) if all(isinstance(each, range) for each in runs) else None


def scaled(read: ReadEncoded | None, function: Any, constants: dict[int, Any]) -> ReadEncoded | None:
    """Return the reader of a product with, or a quotient by, a positive number that leaves it float32."""
    if read is None or len(constants) != 1:
        return None
    ((position, number),) = constants.items()
    if type(number) not in (int, float, np.float32) or not 0 < number < np.inf:
        return None
    if function in (operator.mul, np.multiply):
        return partial(_scale, read, float(number))
    return (
        partial(_scale, read, 1 / number) if function in (operator.truediv, np.divide) and position else None
    )


def _crop(read: ReadEncoded, bands: range, rows: range, columns: range, window: Window) -> Any:
    tile, kept = read(window.moved(rows.start, columns.start)), slice(bands.start, bands.stop)
    return replace(tile, stored=tile.stored[kept], gain=tile.gain[kept], offset=tile.offset[kept])


def _scale(read: ReadEncoded, factor: float, window: Window) -> Any:
    tile = read(window)
    return replace(tile, gain=tile.gain * factor, offset=tile.offset * factor)
