"""Overlapping windows on a lattice that is anchored at the scene's origin, and weights that blend them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.engine.tiling import Region


@dataclass(frozen=True)
class Lattice:
    """A window around each corner of the tiles.

    A tile then needs four windows. If they were centred on the tiles it would need nine.
    """

    tile: int  # even, in coarse pixels
    overlap: int  # on each side of the border between two windows
    factor: int

    @property
    def halo(self) -> int:
        return self.tile // 2 + self.overlap

    def windows(self, region: Region) -> Iterator[tuple[Window, np.ndarray]]:
        """Yield the windows that meet the core, each with the weights of its fine pixels."""
        core, scene = region.core, region.scene
        for top, bottom, down in self.spans(core.top, core.bottom, scene.bottom):
            for left, right, across in self.spans(core.left, core.right, scene.right):
                yield Window(top, bottom, left, right), np.outer(down, across)

    def spans(self, start: int, stop: int, length: int) -> Iterator[tuple[int, int, np.ndarray]]:
        """Yield the windows' extents along one axis, and weights that sum to one over all of them."""
        factor = self.factor
        # A window exists only where the one before it stops short of the scene's edge.
        last = -(-(length - self.halo) // self.tile)
        for k in range(min(start // self.tile, last), min(-(-stop // self.tile), last) + 1):
            first, end = max(k * self.tile - self.halo, 0), length if k == last else k * self.tile + self.halo
            places = (np.arange(first * factor, end * factor) + 0.5) / factor - k * self.tile
            rise = (self.halo + places) / (2 * self.overlap) if k else np.ones_like(places)
            fall = (self.halo - places) / (2 * self.overlap) if k < last else 1
            yield first, end, np.minimum(rise, fall).clip(0, 1).astype(np.float32)
