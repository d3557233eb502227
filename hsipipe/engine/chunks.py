"""How large a piece of the scene one task takes. No result depends on it."""

import math

import dask.config
from dask.utils import parse_bytes

from hsipipe.core.grid import Shape

# Bytes of input and output that one task holds. Dask's configuration key `hsipipe.chunk-size` sets it.
CHUNK_SIZE = "64 MiB"
# Without a halo a chunk takes whole lines, which files store together, up to this width.
# Wider chunks would be so flat that a later step with a halo reads each of them many times.
STRIP_WIDTH = 1024
# A store's first overview keeps every so many rows and columns. It is cut from chunks that are multiples of
# it.
OVERVIEW_STRIDE = 4


def chunk_bytes() -> int:
    """Return how many bytes one task may hold."""
    return parse_bytes(dask.config.get("hsipipe.chunk-size", CHUNK_SIZE))


def chunk_pixels(bytes_per_pixel: float) -> int:
    """Return how many pixels fit one task."""
    return max(1, int(chunk_bytes() / bytes_per_pixel))


def choose_chunk(
    shape: Shape,
    bytes_per_pixel: float,
    *,
    tile: int = 1,
    halo: int = 0,
    widest: int = STRIP_WIDTH,
    stride: int = OVERVIEW_STRIDE,
) -> Shape:
    """Return a chunk's height and width, each a whole number of tiles."""
    pixels = chunk_pixels(bytes_per_pixel)
    # With a halo, a square reads the fewest pixels twice. Its side is rounded up by the even split below.
    width = _even_part(shape[1], math.isqrt(pixels) * 4 // 3 if halo else min(widest, pixels), tile, stride)
    return _even_part(shape[0], pixels // width, tile, stride), width


def _even_part(length: int, most: int, tile: int, stride: int) -> int:
    """Return the size, in whole tiles, that splits a length into equal parts of at most `most`."""
    if 4 * (wider := math.lcm(tile, stride)) <= most < length:
        tile = wider
    tiles = -(-length // tile)
    parts = -(-tiles // max(1, most // tile))
    return -(-tiles // parts) * tile
