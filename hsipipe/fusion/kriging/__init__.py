"""Kriged local endmembers: features of the guide times spectra that vary smoothly over the scene."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.engine.fits import USUAL_MEMORY, fit
from hsipipe.engine.tiling import Arrays, Output, Region
from hsipipe.fusion.blending import Lattice
from hsipipe.fusion.kriging.bands import assemble
from hsipipe.fusion.kriging.model import WINDOW, KrigingModel, fit_model
from hsipipe.fusion.kriging.window import krige_window, make_setup
from hsipipe.fusion.pair import Fuser, Pair, Patch
from hsipipe.kernels.kriging import add_faded
from hsipipe.kernels.vectors import SIZE
from hsipipe.spectral.psf import Psf

# In fine pixels. Windows on a chunk's border are solved on both sides of it, so thin chunks waste work.
LEAST_CHUNK = 112
# Bytes for each fine pixel of the window that is being solved: its features, and some images of components.
WINDOW_BYTES = 300
# In coarse pixels. Windows are centred on the tiles' corners, so that a chunk needs few from outside.
# With the fade they are used up to their edges. Tiles of 12 gain at most 0.3%, for a third more windows.
TILE = 14
# Neighbours fade into each other over this distance on each side of the line half way between them.
FADE = 1


def plan(pair: Pair, seed: int) -> Fuser:
    """Features of the guide times spectra that vary smoothly over the scene. It adds `uncertainty`."""
    pixels = math.prod(min(WINDOW, side) for side in pair.shape) * pair.factor**2
    model = fit(partial(fit_model, pair, seed), memory=USUAL_MEMORY + WINDOW_BYTES * pixels)
    return Fuser(
        partial(fuse_region, model=model, psf=pair.psf),
        # A window at the scene's edge is moved inwards, so it can lie wholly on one side of a chunk.
        halo=WINDOW + pair.psf.reach,
        tile=TILE * max(1, LEAST_CHUNK // (TILE * pair.factor)) if max(pair.shape) > WINDOW else WINDOW,
        outputs={"uncertainty": (("y", "x"), Output(scale=pair.factor))},
    )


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
    result = []
    for first, end, weights in Lattice(TILE, FADE, factor).spans(start, stop, size):
        if (low := max(start, first)) < (high := min(stop, end)):
            inwards, own = (
                min(first, size - WINDOW),
                weights[(low - first) * factor : (high - first) * factor],
            )
            result.append(Span((inwards, inwards + WINDOW), (low, high), own))
    return result
