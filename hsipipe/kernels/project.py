"""The one pass over a tile's bands: every pixel's products with a few spectra, and with itself.

A BLAS product would need a float64 copy of the tile for the same precision, another copy to leave out bad
bands, and a second pass for the residual. Its rounding would also depend on where a pixel lies in the tile.
"""

import math

import numpy as np

from hsipipe.kernels.decode import Encoded, as_lines, convert_line
from hsipipe.kernels.jit import inline, kernel
from hsipipe.kernels.vectors import LANES, borrow, load, load_down, spread, store

# Spectra whose running sums fit the registers: beside the squares, and without them.
GROUP, WIDE_GROUP = 4, 6
# Bands that are read side by side: few enough for the prefetcher to follow.
SLAB = 10
# Pixels whose running sums stay in the cache from one slab to the next.
BLOCK = 1024


def project(
    tile: np.ndarray | Encoded, bands: np.ndarray, spectra: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return ``spectra @ pixels`` as (spectrum, pixel) and each pixel's sum of squares, in float64.

    `tile` is (band, ...). `bands` masks the bands to use, and `spectra` is (spectrum, used band).
    The sum of squares is not finite for a pixel that lacks a value.
    """
    count, size = len(spectra), math.prod(tile.shape[1:])
    # The first group is not wide, so groups add up to any even number but 2 and 6.
    weights = np.zeros(
        (spectra.shape[1], -(-count // GROUP) * GROUP if count <= 2 * GROUP else count + count % 2)
    )
    weights[:, :count] = spectra.T
    sums = np.empty((weights.shape[1] + 1, size + LANES))  # the last row is for the squares
    whole, used = size - size % LANES, np.flatnonzero(bands)
    if isinstance(tile, Encoded) and (lines := as_lines(tile.stored, tile.gain, tile.offset, tile.nodata)):
        _by_line(*lines, tile.shape[1:], used, weights, sums, np.zeros((SLAB, BLOCK + LANES), np.float32))
        sums[:, np.flatnonzero(tile.blank)] = np.nan
        return sums[:count, :size], sums[-1, :size]
    pixels = np.asarray(tile).reshape(tile.shape[0], -1)
    if pixels.dtype != np.float64:
        pixels = pixels.astype(np.float32, copy=False)
    if pixels.strides[1] == pixels.itemsize:
        _by_band(pixels, used, weights, sums, whole)
    else:
        _by_pixel(pixels.T, used, weights, sums, whole)
    rest = np.zeros((len(pixels), LANES))
    rest[:, : size - whole] = pixels[:, whole:]
    _by_pixel(rest.T, used, weights, sums[:, whole:], LANES)
    return sums[:count, :size], sums[-1, :size]


@kernel
def _by_band(pixels: np.ndarray, bands: np.ndarray, weights: np.ndarray, sums: np.ndarray, size: int) -> None:
    """Project pixels (band, pixel) whose rows are contiguous."""
    for start in range(0, size, BLOCK):
        stop = min(start + BLOCK, size)
        for k in range(len(sums)):
            for i in range(start, stop, LANES):
                store(sums, k, i, spread(0.0))
        for low in range(0, len(bands), SLAB):
            for i in range(start, stop, LANES):
                _add_products(pixels, i, bands, low, min(low + SLAB, len(bands)), weights, sums, i)


@kernel
def _by_line(
    flat: np.ndarray,
    strides: tuple[int, int],
    limits: np.ndarray,
    gain: np.ndarray,
    offset: np.ndarray,
    nodata: float,
    shape: tuple[int, ...],
    bands: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
    decoded: np.ndarray,
) -> None:
    """Decode a few bands of a line at a time, and project them while they are in the nearest cache."""
    flat, limits, gain, offset = borrow(flat), borrow(limits), borrow(gain), borrow(offset)
    weights, sums, decoded = borrow(weights), borrow(sums), borrow(decoded)
    target, rows = decoded.reshape(-1), np.arange(SLAB)
    for y in range(shape[0]):
        for left in range(0, shape[1], BLOCK):
            # The last lanes may run over into the next line, which starts again from zero.
            width, first = min(BLOCK, shape[1] - left), y * shape[1] + left
            for k in range(len(sums)):
                for i in range(0, width, LANES):
                    store(sums, k, first + i, spread(0.0))
            for low in range(0, len(bands), SLAB):
                count, own = min(SLAB, len(bands) - low), weights[low:]
                for j in range(count):
                    band = bands[low + j]
                    start, place = band * strides[0] + y * strides[1] + left, j * decoded.shape[1]
                    convert_line(flat, start, width, limits, gain, offset, band, nodata, target, place)
                for i in range(0, width, LANES):
                    _add_products(decoded, i, rows, 0, count, own, sums, first + i)


@kernel
def _by_pixel(
    pixels: np.ndarray, bands: np.ndarray, weights: np.ndarray, sums: np.ndarray, size: int
) -> None:
    """Project pixels (pixel, band) that lie in memory in any way, by turning a few at a time."""
    turned = np.empty((pixels.shape[1], LANES))
    for i in range(0, size, LANES):
        for band in range(len(turned)):
            store(turned, band, 0, load_down(pixels, i, band))
        for k in range(len(sums)):
            store(sums, k, i, spread(0.0))
        _add_products(turned, 0, bands, 0, len(bands), weights, sums, i)


@inline
def _add_products(
    pixels: np.ndarray,
    source: int,
    bands: np.ndarray,
    low: int,
    high: int,
    weights: np.ndarray,
    sums: np.ndarray,
    target: int,
) -> None:
    """Add bands `low` to `high` of the pixels from column `source` to the sums from column `target`."""
    last, k, slab = len(sums) - 1, GROUP, (low, high, source, target)
    if last:
        _add_group(pixels, bands, slab, weights, sums, 0, True, False)
    while k < last:
        if last - k in (GROUP, 2 * GROUP):
            _add_group(pixels, bands, slab, weights, sums, k, False, False)
            k += GROUP
        else:
            _add_group(pixels, bands, slab, weights, sums, k, False, True)
            k += WIDE_GROUP


@inline
def _add_group(
    pixels: np.ndarray,
    bands: np.ndarray,
    slab: tuple[int, int, int, int],
    weights: np.ndarray,
    sums: np.ndarray,
    k: int,
    squared: bool,
    wide: bool,
) -> None:
    """Add to the sums of the group from spectrum `k`. The flags are constants, so they cost no test."""
    low, high, source, target = slab
    s0, s1 = load(sums, k, target), load(sums, k + 1, target)
    s2, s3 = load(sums, k + 2, target), load(sums, k + 3, target)
    s4, s5 = load(sums, k + 4 * wide, target), load(sums, k + 5 * wide, target)
    squares = load(sums, len(sums) - 1, target)
    # An unsigned index spares the test for a negative one.
    for b in range(np.uint64(low), np.uint64(high)):
        y = load(pixels, bands[b], source)
        s0 = s0 + y * spread(weights[b, np.uint64(k)])
        s1 = s1 + y * spread(weights[b, np.uint64(k + 1)])
        s2 = s2 + y * spread(weights[b, np.uint64(k + 2)])
        s3 = s3 + y * spread(weights[b, np.uint64(k + 3)])
        if wide:
            s4 = s4 + y * spread(weights[b, np.uint64(k + 4)])
            s5 = s5 + y * spread(weights[b, np.uint64(k + 5)])
        if squared:
            squares = squares + y * y
    store(sums, k, target, s0)
    store(sums, k + 1, target, s1)
    store(sums, k + 2, target, s2)
    store(sums, k + 3, target, s3)
    if wide:
        store(sums, k + 4, target, s4)
        store(sums, k + 5, target, s5)
    if squared:
        store(sums, len(sums) - 1, target, squares)
