"""From a pixel's bands to the outputs of the cover network, a row of pixels at a time.

Nothing in between leaves the cache, and rounding does not depend on a pixel's place, as it does in BLAS.
"""

import numpy as np

from hsipipe.kernels.jit import inline, kernel
from hsipipe.kernels.vectors import WIDTH, full_row, multiply_add, read_row, square_root, write_row

# Rows that are gathered together, so that each band is read in runs that the prefetcher can follow.
ROWS = 8
# An exponential is a short series, squared this many times. That is as exact as float32 from -1 to 1, and
# within 0.005% from -3 to 3.
SQUARINGS = 4


@kernel
def predict(
    tile: np.ndarray,
    bands: np.ndarray,
    places: np.ndarray,
    drift: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    projection: np.ndarray,
    dark: float,
    layers: tuple[np.ndarray, ...],
    features: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Fill in `features` and `outputs` (unit, pixel) at some `places` of a tile (band, pixel).

    All matrices are float32, and end in a column of biases.

    Parameters
    ----------
    drift
        The waves' heights down (wave, row) and across (wave, column) the tile, the matrix from waves to
        terms, and that from the first terms to each band's log gain.
    projection
        From the bands, followed by the terms, to the components, followed by the brightness.
    layers
        The whitening that gives the features, and then the network's layers.
    features
        It may have no rows.
    """
    down, across, to_terms, to_gains = drift
    used, units = len(bands), max(len(projection), len(down))
    for layer in layers:
        units = max(units, len(layer))
    pixels = np.zeros((ROWS, used + len(to_terms), WIDTH), np.float32)
    gains, values = np.empty((used, WIDTH), np.float32), np.zeros((units, WIDTH), np.float32)
    spare = np.zeros((units, WIDTH), np.float32)
    for start in range(0, len(places), ROWS * WIDTH):
        block = places[start : start + ROWS * WIDTH]
        _gather(tile, bands, block, pixels)
        for first in range(0, len(block), WIDTH):
            row, own = pixels[first // WIDTH], block[first : first + WIDTH]
            if len(down):
                for i in range(len(own)):
                    y, x = divmod(own[i], np.uint64(across.shape[1]))
                    for wave in range(len(down)):
                        values[wave, i] = down[wave, y] * across[wave, x]
                _affine(to_terms, values, row[used:], False)
                _affine(to_gains, row[used:], gains, False)
                _calibrate(gains, row)
            _affine(projection, row, values, False)
            _split_brightness(values, len(projection) - 1, dark)
            for depth in range(len(layers)):
                _affine(layers[depth], values, spare, 0 < depth < len(layers) - 1)
                values, spare = spare, values
                if depth == 0:
                    _scatter(values, own, features)
            _scatter(values, own, outputs)


@inline
def _gather(tile: np.ndarray, bands: np.ndarray, places: np.ndarray, pixels: np.ndarray) -> None:
    for b in range(len(bands)):
        band = np.uint64(bands[b])
        for row in range(-(-len(places) // WIDTH)):
            first = np.uint64(row * WIDTH)
            for i in range(np.uint64(min(WIDTH, len(places) - row * WIDTH))):
                pixels[row, b, i] = tile[band, places[first + i]]


@inline
def _scatter(values: np.ndarray, places: np.ndarray, target: np.ndarray) -> None:
    for k in range(len(target)):
        for i in range(len(places)):
            target[k, places[i]] = values[k, i]


@kernel
def _affine(matrix: np.ndarray, source: np.ndarray, target: np.ndarray, rectify: bool) -> None:
    """Multiply by a matrix and add its last column, two outputs at a time, which fill the registers."""
    inputs, one, half = matrix.shape[1] - 1, full_row(1), full_row(0.5)
    for k in range(0, len(matrix), 2):
        j = min(k + 1, len(matrix) - 1)
        first, second = full_row(matrix[k, inputs]), full_row(matrix[j, inputs])
        for m in range(inputs):
            value = read_row(source, m)
            first = multiply_add(value, full_row(matrix[k, m]), first)
            second = multiply_add(value, full_row(matrix[j, m]), second)
        if rectify:
            first = half * (first + square_root(multiply_add(first, first, one)))
            second = half * (second + square_root(multiply_add(second, second, one)))
        write_row(target, k, first)
        write_row(target, j, second)


@inline
def _calibrate(log_gains: np.ndarray, pixels: np.ndarray) -> None:
    """Multiply each band of each pixel by its gain."""
    step = 0.5**SQUARINGS
    for b in range(len(log_gains)):
        x, gain = read_row(log_gains, b), full_row(step**4 / 24)
        for coefficient in (step**3 / 6, step**2 / 2, step, 1.0):
            gain = multiply_add(gain, x, full_row(coefficient))
        for _ in range(SQUARINGS):
            gain = gain * gain
        write_row(pixels, b, read_row(pixels, b) * gain)


@inline
def _split_brightness(values: np.ndarray, last: int, dark: float) -> None:
    """Divide the components by the brightness in the row after them, and take its logarithm."""
    for i in range(WIDTH):
        values[last, i] = max(values[last, i], 0) + dark
    for k in range(last):
        write_row(values, k, read_row(values, k) / read_row(values, last))
    for i in range(WIDTH):
        values[last, i] = np.log(values[last, i])
