"""The one pass over a tile's bands: every pixel's products with a few spectra, and with itself.

A BLAS product would need a float64 copy of the tile for the same precision, another copy to leave out bad
bands, and a second pass for the residual.
"""

import numpy as np

from hsipipe.kernels.jit import inline, kernel

# Pixels per block, and the number of bands and of spectra that the inner loop keeps in registers.
BLOCK = 1024
GROUP = 4


def project(tile: np.ndarray, bands: np.ndarray, spectra: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ``spectra @ pixels`` as (spectrum, pixel) and each pixel's sum of squares, in float64.

    `tile` is (band, ...). `bands` masks the bands to use, and `spectra` is (spectrum, used band).
    The sum of squares is not finite for a pixel that lacks a value.
    """
    pixels = tile.reshape(len(tile), -1)
    if pixels.dtype != np.float64:
        pixels = pixels.astype(np.float32, copy=False)
    count, used = spectra.shape
    weights = np.zeros((-(-count // GROUP) * GROUP, -(-used // GROUP) * GROUP))
    weights[:count, :used] = spectra
    products, energy = np.empty((count, pixels.shape[1])), np.zeros(pixels.shape[1])
    _project(pixels, np.flatnonzero(bands), weights, products, energy)
    return products, energy


@inline
def _row(pixels: np.ndarray, bands: np.ndarray, k: int, start: int, zeros: np.ndarray) -> np.ndarray:
    # A view where the row is contiguous already, which is what lets the loops over it vectorise.
    return np.ascontiguousarray(pixels[bands[k], start : start + len(zeros)]) if k < len(bands) else zeros


@kernel
def _project(
    pixels: np.ndarray, bands: np.ndarray, weights: np.ndarray, products: np.ndarray, energy: np.ndarray
) -> None:
    # Rows are offset from each other, so that they do not compete for the same cache sets.
    sums = np.empty((len(weights), BLOCK + 24))
    padding = np.zeros(BLOCK, pixels.dtype)
    for start in range(0, pixels.shape[1], BLOCK):
        size = min(BLOCK, pixels.shape[1] - start)
        zeros, squares = padding[:size], energy[start : start + size]
        sums[:] = 0
        for b in range(0, weights.shape[1], GROUP):
            r0, r1 = _row(pixels, bands, b, start, zeros), _row(pixels, bands, b + 1, start, zeros)
            r2, r3 = _row(pixels, bands, b + 2, start, zeros), _row(pixels, bands, b + 3, start, zeros)
            for k in range(0, len(weights), GROUP):
                s0, s1, s2, s3 = sums[k], sums[k + 1], sums[k + 2], sums[k + 3]
                w0, w1 = _four(weights, k, b), _four(weights, k + 1, b)
                w2, w3 = _four(weights, k + 2, b), _four(weights, k + 3, b)
                for i in range(size):
                    y = np.float64(r0[i]), np.float64(r1[i]), np.float64(r2[i]), np.float64(r3[i])
                    s0[i] += _dot(w0, y)
                    s1[i] += _dot(w1, y)
                    s2[i] += _dot(w2, y)
                    s3[i] += _dot(w3, y)
                    if k == 0:
                        squares[i] += _dot(y, y)
        for k in range(len(products)):
            source, target = sums[k], products[k, start : start + size]
            for i in range(size):
                target[i] = source[i]


@inline
def _four(weights: np.ndarray, k: int, b: int) -> tuple[float, ...]:
    return weights[k, b], weights[k, b + 1], weights[k, b + 2], weights[k, b + 3]


@inline
def _dot(u: tuple[float, ...], v: tuple[float, ...]) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2] + u[3] * v[3]
