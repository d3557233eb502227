"""The one rule for fill: what a sample shows of values that are no measurement, in a file or in memory."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hsipipe.core.grid import Read, Shape, Window
from hsipipe.kernels.impossible import HUGE, IMPOSSIBLE

# What processors write in every band around an orthorectified line.
BORDER = -50.0
# From this many bands on, pixels do not repeat by chance, and a band of one value is dead.
SPECTRAL_BANDS = 10
WHITES = (1, 255, 32767, 65535)
# A declared value stands for a stored one this near it, as when it was printed with fewer digits.
ROUNDING = 1e-3
# A collar's corner has this many identical pixels in a row or a column.
CORNER_RUN = 3
# Fewer distinct pixels than this are a class map or a drawing, whose flat areas are data.
LEAST_DISTINCT = 32
# The step at a collar's edge is at least this much of the difference to the image's median, and of the
# image's range. A black background or a saturated cloud fades into the image instead.
SHARP_EDGE, LEAST_EDGE = 0.25, 0.06
# Nor does a collar have this many of the other pixels within this much of the range from it.
MOST_NEAR, NEAR = 0.1, 0.03
# A collar takes at least this much of some row or side.
LEAST_COLLAR = 0.05
# Rows read across a collar, and the pixels along a row that make a run of its value a part of it.
COLLAR_ROWS, COLLAR_RUN = 13, 32
# Bands that are compared to recognise a pixel of fill.
COMPARED_BANDS = 8


@dataclass(frozen=True, eq=False)
class Pattern:
    """A pixel of fill, as it is stored."""

    bands: np.ndarray
    values: np.ndarray
    # Between each two of `rows`, the columns (interval, x) inside the collar. There the same values are data.
    rows: np.ndarray | None = None
    inside: np.ndarray | None = None

    def mask(self, stored: np.ndarray, window: Window) -> np.ndarray:
        found = stored[self.bands[0]] == self.values[0]
        for band, value in zip(self.bands[1:], self.values[1:], strict=True):
            if not found.any():
                return found
            found &= stored[band] == value
        if self.rows is not None and self.inside is not None:
            intervals = np.searchsorted(self.rows[1:-1], np.arange(window.top, window.bottom), "right")
            found &= ~self.inside[intervals, window.left : window.right]
        return found


@dataclass(frozen=True)
class Fill:
    """What was found, with a sentence for each finding."""

    nodata: float
    patterns: tuple[Pattern, ...]
    empty: np.ndarray  # mask of the bands with nothing but zero or fill
    constant: np.ndarray  # mask of the other bands of one value
    notes: tuple[str, ...]


def impossible(values: np.ndarray) -> np.ndarray:
    """Say which values cannot be measurements."""
    found = (values == IMPOSSIBLE[0]) | (values == IMPOSSIBLE[1])
    return found | (np.abs(values) >= HUGE) if values.dtype.kind == "f" else found


def lifted(stored: np.ndarray, gain: np.ndarray | float, offset: np.ndarray | float) -> np.ndarray:
    """Say where an offset makes a measurement of -9999 or its like, in stored values (band, ...).

    In a sample for `survey`, the next number stands in for such a value.
    """
    if not np.any(offset):
        return np.zeros((), bool)
    return np.isin(stored, IMPOSSIBLE) & (stored.T * np.ravel(gain) + np.ravel(offset) >= 0).T


def survey(
    read: Read,
    shape: Shape,
    stored: np.ndarray,
    good: np.ndarray,
    nodata: float = math.nan,
    black_collar: bool = True,
) -> Fill:
    """Look for fill in a sample (band, pixel) of an image, and at its corners.

    `good` masks the bands that count. Without `black_collar`, black is known to be a measurement.
    """
    notes, nodata = [], _as_stored(nodata, stored)
    with np.errstate(over="ignore", invalid="ignore"):
        declared = stored == np.promote_types(stored.dtype, np.float32).type(nodata)
    if (wrong := impossible(stored) & ~declared)[good].any():
        notes.append(
            f"The value {stored[good][wrong[good]][0]:g} cannot be a measurement and is taken as no data."
        )
    missing = wrong | declared | ~np.isfinite(stored)
    empty = good & (missing | (stored == 0) | (stored == BORDER)).all(axis=1)
    empty &= not np.array_equal(empty, good)
    used = np.flatnonzero(good & ~empty)
    pixels = stored[used][:, ~missing[used].any(axis=0)]
    if not pixels.size:
        return Fill(nodata, (), empty, np.zeros_like(good), tuple(notes))

    patterns = []
    for pixel in _candidates(read, shape, used, pixels):
        others = pixels[:, (pixels != pixel[:, None]).any(axis=0)]
        if pixel[0] == nodata or not (black_collar or pixel.any()):
            continue
        if pattern := _pattern(read, shape, used, pixel, others):
            patterns.append(pattern)
            pixels, shown = others, f"{pixel[0]:g}" + ("" if (pixel == pixel[0]).all() else ", ...")
            notes.append(f"Identical pixels of {shown}, as in a collar, are taken as no data.")
    constant = np.zeros_like(good)
    pixels = pixels[:, (pixels != pixels[0]).any(axis=0)]
    if len(used) >= SPECTRAL_BANDS and pixels.size and _distinct(pixels) >= LEAST_DISTINCT:
        constant[used] = (pixels == pixels[:, :1]).all(axis=1)
        constant &= constant.sum() < len(used) / 2
    return Fill(nodata, tuple(patterns), empty, constant, tuple(notes))


def _as_stored(nodata: float, stored: np.ndarray) -> float:
    """Return the value that a declared one stands for: itself, unless only one near it fills whole pixels."""
    if (
        stored.dtype.kind != "f"
        or not 0 < abs(nodata) < float(HUGE)
        or (stored == stored.dtype.type(nodata)).any()
    ):
        return nodata
    near = stored[0][
        (stored == stored[0]).all(axis=0) & (np.abs(stored[0] - nodata) < ROUNDING * abs(nodata))
    ]
    return float(near[0]) if len(near) > 1 and (near == near[0]).all() else nodata


def _candidates(read: Read, shape: Shape, used: np.ndarray, pixels: np.ndarray) -> list[np.ndarray]:
    """Return the pixels that repeat at a corner, and the commonest one that is negative throughout."""
    found = []
    for (top, down), (left, across) in product(*(((0, 1), (max(n - CORNER_RUN, 0), -1)) for n in shape)):
        window = Window(top, top + CORNER_RUN, left, left + CORNER_RUN).clip(Window.whole(shape))
        corner = read(window)[used][:, ::down, ::across]
        same = (corner == corner[:, :1, :1]).all(axis=0)
        if CORNER_RUN in (same[0].sum(), same[:, 0].sum()) and not impossible(corner[:, 0, 0]).any():
            found.append(corner[:, 0, 0])
    negative = pixels[:, (pixels < 0).all(axis=0)]
    _, first, counts = np.unique(_digests(negative), return_index=True, return_counts=True)
    if counts.size and counts.max() >= CORNER_RUN:
        found.append(negative[:, first[counts.argmax()]])
    return list({each.tobytes(): each for each in found}.values())


def _pattern(
    read: Read, shape: Shape, used: np.ndarray, pixel: np.ndarray, others: np.ndarray
) -> Pattern | None:
    """Return a repeated pixel as fill if it lies beyond the `others`, where real ground does not."""
    if not others.size or _distinct(others) < LEAST_DISTINCT:
        return None
    low, middle, high = np.quantile(others.astype(np.float64), [0.02, 0.5, 0.98], axis=1)
    compared = np.unique(np.linspace(0, len(used) - 1, COMPARED_BANDS).astype(int))
    pattern, flat = Pattern(used[compared], pixel[compared]), (pixel == pixel[0]).all()
    if (np.mean((pixel < 0) & (low >= 0)) > 0.5 and len(used) > 1) or (
        np.abs(pixel - middle) > 10 * (high - low)
    ).all():
        return pattern if len(used) > 1 or pixel[0] < 0 or pixel[0] in WHITES else None
    black, white = pixel[0] <= 0 and (pixel <= low).all(), pixel[0] in WHITES and (pixel >= high).all()
    apart = np.abs(others - pixel[:, None].astype(np.float64)).sum(axis=0) / ((high - low).sum() + 1e-30)
    if not (flat and (black or white)) or np.mean(apart < NEAR) > MOST_NEAR:
        return None
    # Black and white are measurements too, so a collar must end sharply and hold most of them.
    rows = np.unique(np.linspace(0, shape[0] - 1, COLLAR_ROWS).astype(int))
    lines = [Window(row, row + 1, 0, shape[1]) for row in rows.tolist()]
    sides = [Window(0, min(shape[0], 4096), column, column + 1) for column in (0, shape[1] - 1)]
    inside, steps, matching = [], [], 0
    for window in lines + sides:
        stored = read(window)
        collar = _long_runs(same := pattern.mask(stored, window).ravel())
        matching += same.sum()
        edges = np.flatnonzero(collar[1:] != collar[:-1])
        beside = stored[used].reshape(len(used), -1)[:, edges + collar[edges]].astype(np.float64)
        steps += np.abs(beside - pixel[:, None]).sum(axis=0).tolist()
        inside.append(~collar)
    least = max(SHARP_EDGE * np.abs(middle - pixel).sum(), LEAST_EDGE * (high - low).sum())
    if not steps or not np.median(steps) > least or 2 * sum((~each).sum() for each in inside) < matching:
        return None
    if max((~each).mean() for each in inside) < LEAST_COLLAR:
        return None
    if len(used) >= SPECTRAL_BANDS and black:
        return pattern
    clear = np.array(inside[: len(rows)])
    return replace(pattern, rows=rows, inside=clear[1:] & clear[:-1]) if len(rows) > 1 else pattern


def _long_runs(mask: np.ndarray) -> np.ndarray:
    """Keep the runs of a mask that are long or touch an end."""
    runs = np.concatenate([[0], np.cumsum(mask[1:] != mask[:-1])])
    return mask & ((np.bincount(runs)[runs] >= COLLAR_RUN) | (runs == 0) | (runs == runs[-1]))


def _distinct(pixels: np.ndarray) -> int:
    return len(np.unique(_digests(pixels)))


def _digests(pixels: np.ndarray) -> np.ndarray:
    """Return a number for each pixel (band, pixel), which only identical ones have in common."""
    return (np.sqrt(np.arange(1.0, len(pixels) + 1))[:, None] * pixels).sum(axis=0)
