"""Overlapping windows on a lattice that is anchored at the scene's origin."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.engine.tiling import Arrays, Region
from hsipipe.fusion.kriging.bands import assemble
from hsipipe.fusion.kriging.model import WINDOW, KrigingModel
from hsipipe.fusion.kriging.window import krige_window, make_setup
from hsipipe.fusion.pair import Patch
from hsipipe.kernels.kriging import add_faded
from hsipipe.kernels.vectors import SIZE
from hsipipe.spectral.psf import Psf

# In coarse pixels. Windows are centred on the tiles' corners, so that a chunk needs few from outside.
# With the fade they are used up to their edges. Tiles of 12 gain at most 0.3%, for a third more windows.
TILE = 14
# Neighbours fade into each other over this distance on each side of the line half way between them.
FADE = 1


@dataclass(frozen=True)
class Span:
    """A window along one axis."""

    read: tuple[int, int]
    written: tuple[int, int]
    weights: np.ndarray  # of the written fine pixels


def fuse_region(region: Region, patch: Patch, model: KrigingModel, psf: Psf) -> Arrays:
    """Blend the components of the windows that reach a chunk, and make its bands of them."""
    core, factor = region.core, psf.factor
    rows = spans(core.top, core.bottom, region.scene.bottom, factor)
    columns = spans(core.left, core.right, region.scene.right, factor)
    degraded = psf.degrade(patch.guide)
    setup = make_setup(model, psf, Window(*rows[0].read, *columns[0].read).shape)
    total = np.zeros((*core.finer(factor).shape, SIZE), np.float32)
    for down, across in product(rows, columns):
        read, written = Window(*down.read, *across.read), Window(*down.written, *across.written)
        inside = read.within(region.padded)
        image = krige_window(patch.cut(inside), degraded[inside.index], setup)
        source, target = written.within(read).finer(factor), written.within(core).finer(factor)
        add_faded(total, target[::2], image, source[::2], down.weights, across.weights)
    return {
        "fused": assemble(total[..., : len(model.gains)], region, patch, degraded, model, psf),
        "uncertainty": total[..., -1] / len(patch.cube) ** 0.5,
    }


def spans(start: int, stop: int, size: int, factor: int) -> list[Span]:
    """Return the windows that reach a range of an axis. Their weights sum to one at each pixel."""
    if size <= WINDOW:
        return [Span((0, size), (start, stop), np.ones((stop - start) * factor, np.float32))]
    last = (size - 1 + TILE // 2 - FADE) // TILE
    result = []
    for k in range(start // TILE, min(-(-stop // TILE), last) + 1):
        centre = k * TILE
        low, high = max(start, centre - TILE // 2 - FADE), min(stop, centre + TILE // 2 + FADE)
        if low < high:
            offsets = (np.arange(low * factor, high * factor) + 0.5) / factor - centre
            distance = -offsets if k == last else np.abs(offsets)
            weights = np.clip((TILE / 2 + FADE - distance) / (2 * FADE), 0, 1).astype(np.float32)
            first = min(max(0, centre - WINDOW // 2), size - WINDOW)
            result.append(Span((first, first + WINDOW), (low, high), weights))
    return result
