"""A swath read on a map, through a table that names the swath's pixel for each of the map's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Read, Shape, Window
from hsipipe.io.readers.raster import Raster

# The `variable` that opens a product as it was recorded.
SWATH = "swath"
# Lines of the swath that are read together: the file's blocks, within these limits.
# The fewest take 45 MB at EMIT's full width.
FEWEST_LINES, MOST_LINES = 32, 256

# Returns the swath's lines and samples for a window of the map. They count from 1, and are 0 outside it.
Table = Callable[[Window], tuple[np.ndarray, np.ndarray]]


def on_map(swath: Raster, table: Table, grid: Grid) -> Raster:
    lines = min(max(swath.block[0] if swath.block else 0, FEWEST_LINES), MOST_LINES)
    read = _Lookup(swath.read, swath.bands, swath.grid.shape, table, lines, swath.files[0])
    return replace(swath, read=read, grid=grid, block=None)


@dataclass(frozen=True, eq=False)
class _Lookup:
    swath: Read
    bands: int
    shape: Shape  # of the swath
    table: Table
    lines: int
    path: str

    def __call__(self, window: Window) -> np.ndarray:
        rows, columns = (each.ravel() for each in self.table(window))
        seen = np.flatnonzero((rows > 0) & (columns > 0))
        if (rows[seen] > self.shape[0]).any() or (columns[seen] > self.shape[1]).any():
            raise InputError(
                f"{self.path}: the lookup table points outside the swath of {self.shape} pixels, as if "
                f"the swath was cropped without it. Open it as it is with variable='{SWATH}'."
            )
        rows, columns = rows[seen].astype(np.intp) - 1, columns[seen].astype(np.intp) - 1
        values = np.full((*window.shape, self.bands), np.nan, np.float32)
        pixels = values.reshape(-1, self.bands)
        # The swath runs aslant, so the box around a whole window could be most of the file.
        strips = rows // self.lines
        for strip in np.unique(strips):
            here = strips == strip
            y, x = rows[here], columns[here]
            box = Window.around(y, x)
            pixels[seen[here]] = self.swath(box).transpose(1, 2, 0)[y - box.top, x - box.left]
        return values.transpose(2, 0, 1)
