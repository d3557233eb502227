"""What a file's stored numbers mean: their scale, no data, fill and empty bands."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsipipe.core.fill import BORDER, SPECTRAL_BANDS, Fill, Pattern, lifted, survey
from hsipipe.core.grid import Read, Window
from hsipipe.engine.sampling import sample_windows
from hsipipe.io.files import is_url
from hsipipe.io.readers.raster import Raster
from hsipipe.kernels.impossible import IMPOSSIBLE

# The search for fill and empty bands reads this many pixels, in at most and at least so many patches.
PROBE_PIXELS = 4096
MOST_PATCHES, FEWEST_PATCHES = 64, 4
# Patches are fewer where they would decompress more values than this.
PROBE_VALUES = 2**26


@dataclass(frozen=True, eq=False)
class Decoder:
    """Reads any window of a raster as float32, scaled, with NaN for no data."""

    read: Read
    gain: np.ndarray
    offset: np.ndarray
    nodata: float
    good: np.ndarray  # indices of the bands that decide whether a pixel is fill
    fills: np.ndarray
    patterns: tuple[Pattern, ...]

    @classmethod
    def of(cls, raster: Raster, good: np.ndarray, fill: Fill) -> "Decoder":
        gain, offset = (np.full(raster.bands, each, np.float64) for each in (raster.gain, raster.offset))
        in_file = raster.bands if raster.kept is None else len(raster.kept)
        spectral = raster.zero_is_fill and in_file >= SPECTRAL_BANDS and raster.class_names is None
        fills = np.array((*IMPOSSIBLE, BORDER, 0.0) if spectral else (*IMPOSSIBLE, BORDER))
        return cls(raster.read, gain, offset, fill.nodata, np.flatnonzero(good), fills, fill.patterns)

    def __call__(self, window: Window) -> np.ndarray:
        # Imported here, so that opening a file does not load Numba.
        from hsipipe.kernels.decode import decode

        stored = self.read(window)
        values = decode(stored, self.gain, self.offset, self.nodata, self.good, self.fills)
        for pattern in self.patterns:
            if (mask := pattern.mask(stored, window)).any():
                np.copyto(values, np.nan, where=mask)
        return values

    def encoded(self, window: Window) -> Any:
        """Return a window that is decoded only when, and as far as, it is used."""
        from hsipipe.kernels import decode

        stored = self.read(window)
        blank = decode.find_fill(stored, self.good, self.fills)
        for pattern in self.patterns:
            blank |= pattern.mask(stored, window)
        return decode.Encoded(stored, self.gain, self.offset, self.nodata, blank)


def find_fill(raster: Raster, good: np.ndarray) -> Fill:
    """Look for fill and dead bands in a small sample."""
    nodata = math.nan if raster.nodata is None else float(raster.nodata)
    if raster.flags:
        return Fill(nodata, (), np.zeros_like(good), np.zeros_like(good), ())
    sample = np.concatenate([raster.read(each).reshape(raster.bands, -1) for each in _probes(raster)], axis=1)
    if (measured := lifted(sample, raster.gain, raster.offset)).any():
        sample = sample + (measured & (sample != nodata))
    fill = survey(raster.read, raster.grid.shape, sample, good, nodata, raster.zero_is_fill)
    return fill if raster.class_names is None else replace(fill, patterns=(), notes=())


def _probes(raster: Raster) -> list[Window]:
    """Return patches that span the scene: fewer and larger ones where each read is dear."""
    count = FEWEST_PATCHES if any(map(is_url, raster.files)) else MOST_PATCHES
    if raster.block:
        count = min(count, max(FEWEST_PATCHES, PROBE_VALUES // (math.prod(raster.block) * raster.bands)))
    size = PROBE_PIXELS // count
    patches = sample_windows(raster.grid.shape, PROBE_PIXELS, patch=math.isqrt(size))
    if raster.block or len(patches) == 1:
        return patches
    # In a raw file each line of a patch is another read, so the same pixels are taken from one line.
    scene = Window.whole(raster.grid.shape)
    return [
        Window(top, top + 1, left - size // 2, left + size // 2).clip(scene) for top, _, left, _ in patches
    ]
