"""Projected gradient steps on the simplex, for `WIDTH` pixels at a time.

Images are held as strips (strip, y, layer, WIDTH), so that a pass reads memory once and in order.
`targets` and `taps`, both (y, tap), are a sparse matrix that filters each strip down its length: line y
adds ``taps[y]`` times itself to the lines ``targets[y]`` of `lines` (strip, line, endmember, WIDTH).
"""

from typing import Any

import numpy as np

from hsipipe.kernels.jit import inline, kernel
from hsipipe.kernels.vectors import WIDTH, any_above, full_row, multiply_add, read_row, where_above, write_row


def to_strips(image: np.ndarray) -> np.ndarray:
    """Return an image (layer, y, x) as strips, with its last column repeated to fill the last of them."""
    padded = np.pad(image, [(0, 0), (0, 0), (0, -image.shape[2] % WIDTH)], "edge")
    values = padded.reshape(*image.shape[:2], -1, WIDTH).transpose(2, 1, 0, 3)
    strips = aligned(values.shape)
    strips[:] = values
    return strips


def from_strips(strips: np.ndarray, width: int) -> np.ndarray:
    """Return the image (layer, y, x) that strips hold."""
    return strips.transpose(2, 1, 0, 3).reshape(strips.shape[2], strips.shape[1], -1)[..., :width]


def aligned(shape: tuple[int, ...]) -> np.ndarray:
    """Return float32 zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    memory = np.zeros(size + 16, np.float32)
    return memory[-memory.ctypes.data % 64 // 4 :][:size].reshape(shape)


@kernel
def descend(
    abundance: np.ndarray,
    guide: np.ndarray,
    weight: np.ndarray,
    colours: np.ndarray,
    step: float,
    scratch: np.ndarray,
    targets: np.ndarray,
    taps: np.ndarray,
    lines: np.ndarray,
) -> float:
    """Take one step on ``|guide - colours.T @ abundance|^2`` in place, and filter the result into `lines`.

    `colours` is (endmember, guide band), and `scratch` has a row for each of both. Returns the sum of
    squares before the step, in which each pixel counts with its `weight`.
    """
    strips, height, count, _ = abundance.shape
    bands, pull = colours.shape[1], colours * np.float32(-step)
    lines[:] = 0
    cost = 0.0
    for strip in range(strips):
        fractions, seen, weights, sums = abundance[strip], guide[strip], weight[strip], lines[strip]
        squares = full_row(0)
        for y in range(height):
            first, misfit = y * count, full_row(0)
            for band in range(bands):
                residual = full_row(0) - read_row(seen, y * bands + band)
                for k in range(count):
                    residual = multiply_add(
                        full_row(colours[k, band]), read_row(fractions, first + k), residual
                    )
                write_row(scratch, count + band, residual)
                misfit = multiply_add(residual, residual, misfit)
            squares = multiply_add(misfit, read_row(weights, y), squares)
            for k in range(count):
                moved = read_row(fractions, first + k)
                for band in range(bands):
                    moved = multiply_add(full_row(pull[k, band]), read_row(scratch, count + band), moved)
                write_row(scratch, k, moved)
            # The last support seldom changes, so its level is nearly always the answer.
            level = _level(scratch, fractions, first, count, full_row(0))
            for _ in range(count):
                higher = _level(scratch, scratch, 0, count, level)
                if not any_above(higher, level):
                    break
                level = where_above(higher, level, higher, level)
            for k in range(count):
                fraction = read_row(scratch, k) - level
                write_row(fractions, first + k, where_above(fraction, full_row(0), fraction, full_row(0)))
            _filter(fractions, y, count, targets, taps, sums)
        write_row(scratch, 0, squares)
        for lane in range(WIDTH):
            cost += scratch[0, lane]
    return cost


@kernel
def filter_strips(abundance: np.ndarray, targets: np.ndarray, taps: np.ndarray, lines: np.ndarray) -> None:
    """Filter the abundances into `lines`, as `descend` does."""
    lines[:] = 0
    for strip in range(len(abundance)):
        fractions, sums = abundance[strip], lines[strip]
        for y in range(abundance.shape[1]):
            _filter(fractions, y, abundance.shape[2], targets, taps, sums)


@inline
def _level(values: np.ndarray, keys: np.ndarray, first: int, count: int, limit: Any) -> Any:
    """Return what to take from each value whose key is above the limit, so that those sum to one.

    No subset's level exceeds that of the projection on the simplex, and repeating this on the values above
    the last level reaches it in at most `count` rounds (Michelot's algorithm).
    """
    total, kept = full_row(-1), full_row(0)
    for k in range(count):
        chosen = where_above(read_row(keys, first + k), limit, full_row(1), full_row(0))
        total, kept = multiply_add(chosen, read_row(values, k), total), kept + chosen
    return total / kept


@inline
def _filter(
    fractions: np.ndarray, y: int, count: int, targets: np.ndarray, taps: np.ndarray, sums: np.ndarray
) -> None:
    for tap in range(taps.shape[1]):
        factor, first = full_row(taps[y, tap]), targets[y, tap] * count
        for k in range(count):
            write_row(
                sums,
                first + k,
                multiply_add(factor, read_row(fractions, y * count + k), read_row(sums, first + k)),
            )
