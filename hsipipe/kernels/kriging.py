"""The loops of kriging a window. Features lie along the last axis, padded with zeros to whole vectors."""

import numpy as np

from hsipipe.kernels.banded import Banded
from hsipipe.kernels.jit import kernel
from hsipipe.kernels.vectors import SIZE, four_rows, full, multiply_add, read, total, write


@kernel
def describe(
    out: np.ndarray,
    bands: np.ndarray,
    edged: int,
    colours: np.ndarray,
    scale: np.ndarray,
    centres: np.ndarray,
) -> None:
    """Set the features (y, x, feature): one, the bands, edges of the last `edged`, and likenesses.

    `bands` and `colours` are (axis, y, x). `centres` is (axis, centre), with two vectors of centres.
    """
    count, height, width = bands.shape
    features, edges = out.shape[2], 1 + count
    for y in range(height):
        for x in range(width):
            place = (y * width + x) * features
            write(out, place + features - SIZE, full(0))
            low = high = full(1)
            for axis in range(len(colours)):
                colour = full(colours[axis, y, x])
                first = read(centres, 2 * axis * SIZE) - colour
                second = read(centres, (2 * axis + 1) * SIZE) - colour
                low, high = multiply_add(first, first, low), multiply_add(second, second, high)
            write(out, place + edges + 3 * edged, full(scale[y, x]) / low)
            write(out, place + edges + 3 * edged + SIZE, full(scale[y, x]) / high)
            out[y, x, 0] = 1
        for band in range(count):
            for x in range(width):
                out[y, x, 1 + band] = bands[band, y, x]
        above, below = max(y - 1, 0), min(y + 1, height - 1)
        for k in range(edged):
            band = count - edged + k
            for x in range(width):
                up, down = bands[band, above, x], bands[band, below, x]
                left, right = bands[band, y, max(x - 1, 0)], bands[band, y, min(x + 1, width - 1)]
                out[y, x, edges + k] = down - up
                out[y, x, edges + edged + k] = right - left
                out[y, x, edges + 2 * edged + k] = (up + down + left + right) / 2 - 2 * bands[band, y, x]


@kernel
def add_weighted_products(
    out: np.ndarray, features: np.ndarray, bounds: np.ndarray, weights: np.ndarray
) -> None:
    """Add ``(F' F) * weights[g]`` to the upper triangle, for each group F of rows between `bounds`.

    The rows of `features` (feature, pixel) and of each group's weights are as long as those of `out`.
    """
    count, step = out.shape
    for top in range(0, count, 4):
        for group in range(len(weights)):
            for x in range(top // SIZE * SIZE, count, SIZE):
                sums = four_rows(features, (top, step), features, (x, step), bounds[group], bounds[group + 1])
                for k in range(4):
                    place = (top + k) * step + x
                    weight = read(weights, group * count * step + place)
                    write(out, place, multiply_add(weight, sums[k], read(out, place)))


@kernel
def near_products(features: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return (y, dy, x, dx): each cell's features times each neighbour's, summed and weighted by the taps."""
    height, width, count = features.shape
    reach = len(taps) // 2
    result = np.zeros((height, len(taps), width, len(taps)), np.float32)
    for y in range(height):
        for dy in range(min(reach + 1, height - y)):
            for x in range(width):
                for dx in range(max(-reach, -x), min(reach + 1, width - x)):
                    one, other = (y * width + x) * count, ((y + dy) * width + x + dx) * count
                    sums = full(0)
                    for k in range(0, count, SIZE):
                        sums = multiply_add(read(features, one + k), read(features, other + k), sums)
                    value = total(sums) * taps[reach + dy] * taps[reach + dx]
                    result[y, reach + dy, x, reach + dx] = value
                    result[y + dy, reach - dy, x + dx, reach - dx] = value
    return result


@kernel
def add_degraded(out: np.ndarray, near: np.ndarray, down: Banded, across: Banded) -> None:
    """Add S M S' to the upper triangle, for the M of `near_products` and the separable degradation S.

    A row of coarse pixels must fit a vector. `across` is padded to one, but its reach is by row.
    """
    height, side, width, _ = near.shape
    reach, step = side // 2, out.shape[1]
    halves, block = np.empty((width, SIZE), np.float32), np.empty((across.rows, SIZE), np.float32)
    for y in range(height):
        for other in range(max(0, y - reach), min(height, y + reach + 1)):
            # Two rows of cells are degraded across, on one side and then on the other.
            for x in range(width):
                sums = full(0)
                for k in range(max(0, x - reach), min(width, x + reach + 1)):
                    weight = full(near[y, other - y + reach, x, k - x + reach])
                    sums = multiply_add(weight, read(across.columns, k * SIZE), sums)
                write(halves, x * SIZE, sums)
            for column in range(across.rows):
                sums = full(0)
                for x in range(across.reach[column, 0], across.reach[column, 1]):
                    sums = multiply_add(full(across.columns[x, column]), read(halves, x * SIZE), sums)
                write(block, column * SIZE, sums)
            # That block goes to each pair of coarse rows that weigh them.
            for first in range(down.rows):
                if down.columns[y, first] == 0:
                    continue
                for second in range(first, down.rows):
                    share = down.columns[y, first] * down.columns[other, second]
                    if share != 0:
                        for column in range(across.rows):
                            place = (first * across.rows + column) * step + second * across.rows
                            value = multiply_add(full(share), read(block, column * SIZE), read(out, place))
                            write(out, place, value)


@kernel
def mix(features: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """Return the image (y, x, SIZE) of features times spectra (component, y, x, feature).

    The spectra lie on the corners of equal cells that cover the image, and are interpolated bilinearly.
    """
    height, width, count = features.shape
    components, rows, columns, _ = spectra.shape
    side = height / (rows - 1)
    result = np.zeros((height, width, SIZE), np.float32)
    # On a row of pixels: the spectra at a cell's left edge, and their change up to its right edge.
    edge, change = np.empty((components, count), np.float32), np.empty((components, count), np.float32)
    for y in range(height):
        row, cell = int((y + 0.5) / side), -1
        lower = full((y + 0.5) / side - row)
        for x in range(width):
            column = int((x + 0.5) / side)
            if column != cell:
                cell = column
                for k in range(components):
                    for j in range(0, count, SIZE):
                        top = ((k * rows + row) * columns + cell) * count + j
                        bottom = top + columns * count
                        left, right = read(spectra, top), read(spectra, top + count)
                        left = multiply_add(lower, read(spectra, bottom) - left, left)
                        right = multiply_add(lower, read(spectra, bottom + count) - right, right)
                        write(edge, k * count + j, left)
                        write(change, k * count + j, right - left)
            along, place = full((x + 0.5) / side - cell), (y * width + x) * count
            for k in range(components):
                sums = full(0)
                for j in range(0, count, SIZE):
                    here = multiply_add(along, read(change, k * count + j), read(edge, k * count + j))
                    sums = multiply_add(here, read(features, place + j), sums)
                result[y, x, k] = total(sums)
    return result


@kernel
def add_faded(
    out: np.ndarray,
    target: tuple[int, int],
    image: np.ndarray,
    source: tuple[int, int],
    down: np.ndarray,
    across: np.ndarray,
) -> None:
    """Add an image (y, x, SIZE) times the product of weights down and across, given both top left corners."""
    for y in range(len(down)):
        for x in range(len(across)):
            place = ((target[0] + y) * out.shape[1] + target[1] + x) * SIZE
            value = read(image, ((source[0] + y) * image.shape[1] + source[1] + x) * SIZE)
            write(out, place, multiply_add(full(down[y] * across[x]), value, read(out, place)))
