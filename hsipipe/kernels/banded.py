"""Separable filters as banded matrices, on float32 images (y, x, channel) with whole vectors of channels.

At the size of a kriging window, BLAS would spend most of its time on packing, and on the zeros.
"""

from typing import NamedTuple

import numpy as np

from hsipipe.kernels.jit import kernel
from hsipipe.kernels.vectors import SIZE, four_rows, full, multiply_add, read, write


class Banded(NamedTuple):
    """A matrix whose rows are taken a few at a time."""

    columns: np.ndarray  # the transpose, padded with zeros to whole blocks of rows
    reach: np.ndarray  # (block, 2): the range of columns outside which a block of rows is zero
    rows: int


def banded(matrix: np.ndarray, block: int = 4) -> Banded:
    """Return a matrix in the form that the kernels take."""
    rows, count = matrix.shape
    columns = np.zeros((count, -(-rows // block) * block), np.float32)
    columns[:, :rows] = matrix.T
    used = np.asarray(columns.reshape(count, -1, block).any(axis=2))
    return Banded(columns, np.column_stack([used.argmax(axis=0), count - used[::-1].argmax(axis=0)]), rows)


def filtered(image: np.ndarray, down: Banded, across: Banded) -> np.ndarray:
    """Return ``down @ image @ across.T`` of each channel."""
    result = np.empty((down.rows, across.rows, image.shape[2]), np.float32)
    add_filtered(result, 0.0, image, down, across)
    return result


@kernel
def add_filtered(out: np.ndarray, kept: float, image: np.ndarray, down: Banded, across: Banded) -> None:
    """Set `out`, which may be the image, to `kept` times itself plus the filtered image."""
    height, _, channels = image.shape
    wide = np.empty((height, across.rows, channels), np.float32)
    _filter_axis(wide, 0.0, image, across, height, channels)
    # With a literal 1 the kernel would be compiled a second time.
    _filter_axis(out, kept, wide, down, np.intp(1), across.rows * channels)  # type: ignore[arg-type]


@kernel
def add_filtered_products(
    out: np.ndarray,
    planes: tuple[np.ndarray, ...],
    images: tuple[np.ndarray, ...],
    down: tuple[Banded, ...],
    across: tuple[Banded, ...],
) -> None:
    """Add the filtered ``planes[term][k, :, :, None] * images[term]`` of all terms to each ``out[k]``."""
    for k in range(len(out)):
        for term in range(len(images)):
            plane, image = planes[term], images[term]
            height, width, channels = image.shape
            product = np.empty((height, width, channels), np.float32)
            for y in range(height):
                for x in range(width):
                    first, weight = (y * width + x) * channels, full(plane[k, y, x])
                    for place in range(first, first + channels, SIZE):
                        write(product, place, weight * read(image, place))
            add_filtered(out[k], 1.0, product, down[term], across[term])


@kernel
def _filter_axis(
    out: np.ndarray, kept: float, values: np.ndarray, matrix: Banded, batches: int, length: int
) -> None:
    """Set ``out = kept * out + matrix @ values``, with both seen as (batch, row, length)."""
    columns, reach, rows = matrix
    count, step = columns.shape
    for batch in range(batches):
        for top in range(0, rows, 4):
            start, stop = reach[top // 4, 0], reach[top // 4, 1]
            for x in range(0, length, SIZE):
                source, place = batch * count * length + x, (batch * rows + top) * length + x
                sums = four_rows(columns, (top, step), values, (source, length), start, stop)
                for k in range(4):
                    if top + k < rows:
                        value = sums[k]
                        if kept:
                            value = multiply_add(full(kept), read(out, place + k * length), value)
                        write(out, place + k * length, value)
