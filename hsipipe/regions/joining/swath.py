"""Where an image has data, and how bright it is, from a few of its lines."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hsipipe.core.grid import Shape, Window
from hsipipe.engine.assembling.mosaic import Probe, Track
from hsipipe.engine.assembling.sources import SourceImage
from hsipipe.engine.tiling import Arrays
from hsipipe.engine.warping import Warp

# Lines that trace a swath in a collar of no data.
TRACED_LINES = 13
# A swath runs down the image, as a pushbroom records it, unless it is this many times as long across.
ELONGATED = 1.5
# The level is taken from about so many bands, and so many pixels of each line.
LEVEL_BANDS, LEVEL_PIXELS = 8, 64


@dataclass(frozen=True)
class Swath:
    corners: np.ndarray  # (4, 2): x and y of a rectangle round the data, in the image's pixels
    level: float  # of the brightest values, or NaN if the lines held no data

    @classmethod
    def whole(cls, shape: Shape, level: float = np.nan) -> "Swath":
        return cls(np.array([[0, 0], [1, 0], [1, 1], [0, 1]], float) * shape[::-1], level)

    def track(self, to_mosaic: Warp) -> Track:
        """Return the middle of the swath, in the mosaic's pixels."""
        across, along = sorted(
            np.diff(self.corners[:3], axis=0), key=lambda side: abs(side[1]) / np.hypot(*side)
        )
        if np.hypot(*across) > ELONGATED * np.hypot(*along):
            along = across
        x, y = to_mosaic(*(self.corners.mean(axis=0) + np.outer([0, -0.5, 0.5], along)).T)
        dx, dy = x[2] - x[1], y[2] - y[1]
        return float(x[0]), float(y[0]), float(dx / np.hypot(dx, dy)), float(dy / np.hypot(dx, dy))


def find_swath(source: SourceImage, probe: Probe, good: np.ndarray) -> Swath:
    """Read an image's first, middle and last line, and more only if those do not reach its sides."""
    (height, width), bands = source.shape, np.flatnonzero(good)
    look = partial(_look, probe, bands[:: max(1, len(bands) // LEVEL_BANDS)])
    rows = np.unique(np.linspace(0, height - 1, TRACED_LINES).astype(int)).tolist()
    lines = {row: source.reduced(Window(row, row + 1, 0, width), look) for row in rows[:: TRACED_LINES // 2]}
    if whole := all(line["filled"][0, [0, -1]].all() for line in lines.values()):
        rows = []
    lines |= {row: source.reduced(Window(row, row + 1, 0, width), look) for row in rows if row not in lines}
    ends, values = [], []
    for row, line in lines.items():
        if len(columns := np.flatnonzero(line["filled"])):
            ends += [(x, row + down) for x in (columns[0], columns[-1] + 1) for down in (0, 1)]
            values.append(line["values"][:, 0, columns[:: max(1, len(columns) // LEVEL_PIXELS)]].ravel())
    known = np.abs(np.concatenate([[], *values]))
    known = np.sort(known[known > 0])
    level = float(known[int(0.98 * len(known))]) if len(known) else np.nan
    if whole or len(ends) < 8:
        return Swath.whole(source.shape, level)
    import shapely

    return Swath(shapely.get_coordinates(shapely.oriented_envelope(shapely.multipoints(ends)))[:4], level)


def _look(probe: Probe, bands: np.ndarray, tile: np.ndarray) -> Arrays:
    return {"filled": probe(tile), "values": (tile if len(tile.shape) == 3 else tile[None])[bands]}
