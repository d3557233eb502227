"""Stored values to float32 in one pass, whatever their type and interleave."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from hsipipe.kernels.impossible import HUGE, IMPOSSIBLE
from hsipipe.kernels.jit import inline, kernel

# Pixels of a band-interleaved line that are transposed together: with all their bands they fit the L1 cache.
BLOCK = 32
NO_FILL = np.empty(0, np.intp), np.empty(0)


def decode(
    stored: np.ndarray,
    gain: np.ndarray,
    offset: np.ndarray,
    nodata: float,
    good: np.ndarray,
    fills: np.ndarray,
) -> np.ndarray:
    """Return ``stored * gain + offset`` as a new C-ordered float32 array (band, y, x).

    A value that is `nodata` or impossible becomes NaN. So does the whole of a pixel whose `good` bands (their
    indices) all hold the same one of `fills`.
    `gain` and `offset` have an entry per band.
    """
    stored, values = _native(stored), np.empty(stored.shape, np.float32)
    if lines := as_lines(stored, gain, offset, nodata):
        _convert_lines(*lines, values)
    else:
        _convert_pixels(stored, *_scaling(stored, gain, offset, nodata), values)
    if len(good):
        _mask_fill(stored, good, fills, values)
    return values


@dataclass(frozen=True, eq=False)
class Encoded:
    """A tile (band, y, x) that is not yet decoded, so that a kernel can do that in the processor's cache.

    NumPy sees the values of `decode`, with NaN also in the pixels that are `blank`.
    """

    stored: np.ndarray
    gain: np.ndarray
    offset: np.ndarray
    nodata: float
    blank: np.ndarray  # (y, x)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stored.shape

    def __getitem__(self, bands: Any) -> np.ndarray:
        values = decode(self.stored[bands], self.gain[bands], self.offset[bands], self.nodata, *NO_FILL)
        values[:, self.blank] = np.nan
        return values

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


def find_fill(stored: np.ndarray, good: np.ndarray, fills: np.ndarray) -> np.ndarray:
    """Say which pixels `decode` makes NaN whole."""
    marks = np.zeros((1, *stored.shape[1:]), np.float32)
    if len(good):
        _mask_fill(_native(stored), good, fills, marks)
    return np.isnan(marks[0])


def as_lines(
    stored: np.ndarray, gain: np.ndarray, offset: np.ndarray, nodata: float
) -> tuple[Any, Any, Any, Any, Any, Any] | None:
    """Return what `convert_line` needs of a tile, if its lines are contiguous and not too short."""
    stored = _native(stored)
    band, line, pixel = (step // stored.itemsize for step in stored.strides)
    if pixel != 1 or min(band, line) < 0 or stored.shape[2] < BLOCK or not stored.size:
        return None
    extent = (len(stored) - 1) * band + (stored.shape[1] - 1) * line + stored.shape[2]
    flat, scaling = (
        as_strided(stored, (extent,), (stored.itemsize,), writeable=False),
        _scaling(stored, gain, offset, nodata),
    )
    return flat, (band, line), _limits(stored.dtype, float(scaling[2])), *scaling


def _scaling(stored: np.ndarray, gain: np.ndarray, offset: np.ndarray, nodata: float) -> tuple[Any, Any, Any]:
    # The narrowest float that holds every stored value, so that the comparison with `nodata` is exact.
    real = np.promote_types(stored.dtype, np.float32)
    with np.errstate(over="ignore"):  # a no-data value may lie beyond it
        return gain.astype(real), offset.astype(real), real.type(nodata)


def _native(stored: np.ndarray) -> np.ndarray:
    """Return values of a type that Numba takes, always read-only so that it compiles one variant fewer."""
    narrow = stored.dtype.kind == "b" or stored.dtype.char == "e"
    stored = np.asarray(stored, np.float32 if narrow else stored.dtype.newbyteorder("="))
    stored = stored.view() if stored.flags.aligned else stored.copy()
    stored.flags.writeable = False
    return stored


def _limits(dtype: np.dtype, nodata: float) -> np.ndarray:
    """Return stored values below the first of which, above the second or at the third, fill may lie."""
    if dtype.kind == "f":
        return np.array([max(IMPOSSIBLE) + 1, HUGE / 2, nodata], dtype)
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    # Beyond 2**53, several whole numbers equal one float.
    declared = int(nodata) if least <= nodata <= min(most, 2**53) else most
    return np.array([max(least, int(max(IMPOSSIBLE)) + 1), min(most, 2**53), declared], dtype)


@inline
def _value(stored: float, gain: float, offset: float, nodata: float) -> np.float32:
    value = stored * gain + offset
    # Packing with an offset uses the negative integers for measurements too.
    marked = ((stored == IMPOSSIBLE[0]) | (stored == IMPOSSIBLE[1])) & (value < 0)
    fill = (stored == nodata) | marked | (abs(stored) >= HUGE)
    return np.float32(np.nan) if fill else np.float32(value)


@kernel
def _convert_lines(
    flat: np.ndarray,
    strides: tuple[int, int],
    limits: np.ndarray,
    gain: np.ndarray,
    offset: np.ndarray,
    nodata: float,
    values: np.ndarray,
) -> None:
    """Convert lines that are contiguous in `flat`, in the order in which they lie there."""
    bands, height, width = values.shape
    target = values.reshape(-1)
    for n in range(bands * height):
        b, y = divmod(n, height) if strides[0] > strides[1] else divmod(n, bands)[::-1]
        start, first = b * strides[0] + y * strides[1], (b * height + y) * width
        convert_line(flat, start, width, limits, gain, offset, b, nodata, target, first)


@inline
def convert_line(
    flat: np.ndarray,
    start: int,
    width: int,
    limits: np.ndarray,
    gain: np.ndarray,
    offset: np.ndarray,
    band: int,
    nodata: float,
    target: np.ndarray,
    first: int,
) -> None:
    """Convert a run of one band. It is done again with every test only if `limits` makes a value suspect."""
    scale, shift, low, high, declared, suspect = (
        gain[band],
        offset[band],
        limits[0],
        limits[1],
        limits[2],
        False,
    )
    # Unsigned, which spares the test for a negative index.
    source, place = np.uint64(start), np.uint64(first)
    for x in range(np.uint64(width)):
        stored = flat[source + x]
        suspect |= (stored < low) | (stored > high) | (stored == declared)
        target[place + x] = gain.dtype.type(stored) * scale + shift
    for x in range(np.uint64(width if suspect else 0)):
        target[place + x] = _value(gain.dtype.type(flat[source + x]), scale, shift, nodata)


@kernel
def _convert_pixels(
    stored: np.ndarray, gain: np.ndarray, offset: np.ndarray, nodata: float, values: np.ndarray
) -> None:
    bands, height, width = stored.shape
    for y in range(height):
        for left in range(0, width, BLOCK):
            for b in range(bands):
                scale, shift = gain[b], offset[b]
                # Unsigned, which spares the test for a negative index.
                for x in range(np.uint64(left), np.uint64(min(left + BLOCK, width))):
                    values[b, y, x] = _value(gain.dtype.type(stored[b, y, x]), scale, shift, nodata)


@kernel
def _mask_fill(stored: np.ndarray, good: np.ndarray, fills: np.ndarray, values: np.ndarray) -> None:
    """Blank the fill. One band rules out nearly every other pixel, so clean lines cost next to nothing."""
    _, height, width = stored.shape
    for y in range(height):
        first, start = stored[good[0], y], 0
        while start < width:
            stop, suspect = start + 1, False
            for fill in fills:
                suspect |= first[start] == fill
            if suspect:
                while stop < width and first[stop] == first[start]:
                    stop += 1
                _mask_run(stored, good, y, start, stop, values)
            start = stop


@inline
def _mask_run(
    stored: np.ndarray, good: np.ndarray, y: int, start: int, stop: int, values: np.ndarray
) -> None:
    """Blank those of a run of pixels, equal in the first good band, that have its value in all the rest."""
    fill, blank = stored[good[0], y, start], np.ones(stop - start, np.uint8)
    for b in good[1:]:
        line, left = np.ascontiguousarray(stored[b, y, start:stop]), np.uint8(0)
        for x in range(len(line)):
            blank[x] &= np.uint8(line[x] == fill)
            left = np.uint8(left | blank[x])
        if not left:
            return
    for b in range(len(values)):
        target = values[b, y, start:stop]
        for x in range(len(target)):
            target[x] = np.float32(np.nan) if blank[x] else target[x]
