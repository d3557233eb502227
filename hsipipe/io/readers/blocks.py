"""Small windows of a file that is compressed in large blocks, without decompressing a block for each."""

import threading
import uuid
from dataclasses import dataclass, field

import numpy as np

from hsipipe.core.grid import Read, Shape, Window

# What one thread keeps: two chunks of our own stores, since a patch may straddle them.
KEPT_BYTES = 128 * 2**20
# Patches come chunk by chunk, so older blocks than these are not asked for again.
KEPT_BLOCKS = 8
# A window is small if a cell is this many times as tall and as wide.
SMALL = 4


class _Kept(threading.local):
    def __init__(self) -> None:
        self.blocks: dict[tuple[str, Window], np.ndarray] = {}  # the one used last comes last


_kept = _Kept()


def keeping_blocks(read: Read, shape: Shape, block: Shape | None, bytes_per_pixel: int) -> Read:
    """Return a reader that serves a sample's patches from the blocks that it read last."""
    if block is None:
        return read
    # Of a block that is too large to keep, such as a whole band, some lines are kept.
    width = min(block[1], shape[1])
    lines = max(1, KEPT_BYTES // (2 * width * bytes_per_pixel))
    return _BlockCache(read, Window.whole(shape), (min(block[0], lines), width))


@dataclass(frozen=True, eq=False)
class _BlockCache:
    read: Read
    scene: Window
    cell: Shape
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, window: Window) -> np.ndarray:
        if not all(0 < SMALL * side <= most for side, most in zip(window.shape, self.cell, strict=True)):
            _kept.blocks.clear()  # the sampling is over, and a pass needs the memory
            return self.read(window)
        rows: dict[int, list[np.ndarray]] = {}
        for part in window.split(*self.cell):
            top, left = part.top - part.top % self.cell[0], part.left - part.left % self.cell[1]
            cell = Window(top, top + self.cell[0], left, left + self.cell[1]).clip(self.scene)
            rows.setdefault(top, []).append(self._values(cell)[part.within(cell).index].copy())
        return np.block(list(rows.values()))

    def _values(self, cell: Window) -> np.ndarray:
        kept, key = _kept.blocks, (self.token, cell)
        kept[key] = values = kept.pop(key) if key in kept else self.read(cell)
        while len(kept) > KEPT_BLOCKS or sum(each.nbytes for each in kept.values()) > KEPT_BYTES:
            del kept[next(iter(kept))]
        return values
