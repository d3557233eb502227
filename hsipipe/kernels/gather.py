"""Choosing each pixel's image in a mosaic, and copying scattered pixels."""

import numpy as np

from hsipipe.kernels.jit import kernel

# Positions in an image are known at every so many pixels of the mosaic, and are linear between those.
NODE_STEP = 32
# A centre on the edge between two pixels belongs to the later one, whatever the rounding.
EDGE = 1e-6
# Distance along the track only settles ties, as between two scenes of one pass.
ALONG = 1e-3
# Distances are whole numbers of these parts of a pixel, so that equal ones are equal to the bit.
PARTS = 2.0**20


@kernel
def offer_image(
    nodes: np.ndarray,
    corner: tuple[int, int],
    shape: tuple[int, int],
    track: tuple[float, float, float, float],
    image: int,
    images: int,
    tried: np.ndarray,
    best: np.ndarray,
    places: np.ndarray,
) -> None:
    """Offer an image to each pixel of a window. It is taken if it ranks after `tried` and before `best`.

    A rank is ``distance from the track * images + image``. `nodes` (2, row, column) has the image's x and y
    from the node at or before the window's `corner`. `track` has a point and a unit vector, as x and y in
    the mosaic. `places` (2, y, x) gets the row and the column in the image.
    """
    top, left = corner
    for y in range(best.shape[0]):
        i, down = divmod(top % NODE_STEP + y, NODE_STEP)
        v = down / NODE_STEP
        for j in range(nodes.shape[2] - 1):
            x0, x1 = _between(nodes[0], i, j, v), _between(nodes[0], i, j + 1, v)
            y0, y1 = _between(nodes[1], i, j, v), _between(nodes[1], i, j + 1, v)
            start = j * NODE_STEP - left % NODE_STEP
            for x in range(max(start, 0), min(start + NODE_STEP, best.shape[1])):
                u = (x - start) / NODE_STEP
                column, row = x0 + u * (x1 - x0) + EDGE, y0 + u * (y1 - y0) + EDGE
                if 0 <= column < shape[1] and 0 <= row < shape[0]:
                    dx, dy = left + x + 0.5 - track[0], top + y + 0.5 - track[1]
                    across, along = dx * track[3] - dy * track[2], dx * track[2] + dy * track[3]
                    rank = np.int64((abs(across) + ALONG * abs(along)) * PARTS + 0.5) * images + image
                    if tried[y, x] < rank < best[y, x]:
                        best[y, x], places[0, y, x], places[1, y, x] = rank, int(row), int(column)


@kernel
def _between(nodes: np.ndarray, i: int, j: int, fraction: float) -> float:
    return nodes[i, j] + fraction * (nodes[i + 1, j] - nodes[i, j])


def copy_pixels(source: np.ndarray, places: np.ndarray, target: np.ndarray, targets: np.ndarray) -> None:
    """Copy pixels of one array (..., y, x) into another, which is contiguous. Both count row by row."""
    # As whole numbers, so that one kernel serves all the types of one size.
    bits = f"u{target.itemsize}"
    flat = np.require(source, target.dtype, ["C", "W"]).reshape(-1, source.shape[-2] * source.shape[-1])
    _copy_columns(flat.view(bits), places, target.reshape(len(flat), -1).view(bits), targets)


@kernel
def _copy_columns(source: np.ndarray, places: np.ndarray, target: np.ndarray, targets: np.ndarray) -> None:
    for k in range(len(source)):
        values, out = source[k], target[k]
        for n in range(len(places)):
            out[np.uint64(targets[n])] = values[np.uint64(places[n])]
