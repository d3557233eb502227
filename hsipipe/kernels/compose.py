"""Makes all bands of a fused cube in one pass over its memory."""

import numpy as np

from hsipipe.kernels.banded import Banded, banded
from hsipipe.kernels.jit import kernel
from hsipipe.kernels.vectors import SIZE, four_rows, full, multiply_add, read, where_above, write

# All bands are made of a strip of about this many values of the sources, which stays in the cache.
STRIP = 2**16


def compose(
    smooth: np.ndarray,
    down: np.ndarray,
    across: np.ndarray,
    spectra: np.ndarray,
    sources: np.ndarray,
    floor: np.ndarray,
) -> np.ndarray:
    """Return (band, y, x): ``down @ smooth @ across.T`` plus ``spectra @ sources``, but at least the `floor`.

    `smooth` is (y, x, band), with bands padded to whole vectors. `sources` is (y, source, x).
    """
    height, _, width = sources.shape
    if width < SIZE:
        sources = np.pad(sources, ((0, 0), (0, 0), (0, SIZE - width)))
        return compose(smooth, down, np.pad(across, ((0, SIZE - width), (0, 0))), spectra, sources, floor)[
            ..., :width
        ].copy()
    # The last vector of a row overlaps the one before it.
    starts = np.minimum(np.arange(0, width, SIZE), width - SIZE)
    blocks = banded(across[np.add.outer(starts, np.arange(SIZE)).ravel()], SIZE)
    out = np.empty((len(spectra), height, width), np.float32)
    strip = max(8, STRIP // sources[0].size)
    _compose(out, smooth, banded(down, 1), blocks, banded(spectra).columns, sources, floor, strip)
    return out


@kernel
def _compose(
    out: np.ndarray,
    smooth: np.ndarray,
    down: Banded,
    across: Banded,
    spectra: np.ndarray,
    sources: np.ndarray,
    floor: np.ndarray,
    strip: int,
) -> None:
    bands, height, width = out.shape
    rows, columns, channels = smooth.shape
    count, step, length = len(spectra), spectra.shape[1], across.rows
    wide = np.empty((rows, 4, length), np.float32)
    for top in range(0, height, strip):
        bottom, first, last = min(top + strip, height), rows, 0
        for y in range(top, bottom):
            first, last = min(first, down.reach[y, 0]), max(last, down.reach[y, 1])
        for band in range(0, bands, 4):
            for row in range(first, last):
                for x in range(0, length, SIZE):
                    start, stop = across.reach[x // SIZE, 0], across.reach[x // SIZE, 1]
                    place = row * columns * channels + band
                    sums = four_rows(smooth, (place, channels), across.columns, (x, length), start, stop)
                    for k in range(4):
                        write(wide, (4 * row + k) * length + x, sums[k])
            for y in range(top, bottom):
                for x in range(0, length, SIZE):
                    left = min(x, width - SIZE)
                    source = y * count * width + left
                    a, b, c, d = four_rows(spectra, (band, step), sources, (source, width), 0, count)
                    for row in range(down.reach[y, 0], down.reach[y, 1]):
                        weight, place = full(down.columns[row, y]), 4 * row * length + x
                        a = multiply_add(weight, read(wide, place), a)
                        b = multiply_add(weight, read(wide, place + length), b)
                        c = multiply_add(weight, read(wide, place + 2 * length), c)
                        d = multiply_add(weight, read(wide, place + 3 * length), d)
                    for k in range(4):
                        if band + k < bands:
                            value, least = (a, b, c, d)[k], full(floor[band + k])
                            value = where_above(least, value, least, value)
                            write(out, ((band + k) * height + y) * width + left, value)
