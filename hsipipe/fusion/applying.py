"""Runs a fusion method over a pair: gaps filled before it, and no data restored after it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.engine.assembling.sources import no_data
from hsipipe.engine.tiling import (
    Array,
    Arrays,
    Input,
    Operation,
    Output,
    Region,
    lazy_outputs,
    map_tiles,
    product_of,
)
from hsipipe.fusion.pair import Fuser, GapFiller, Pair


def apply_fuser(fuser: Fuser, pair: Pair, kept: Window) -> dict[str, Array]:
    """Return a method's arrays. Those on the guide's grid are cut to its window `kept`."""
    outputs = {"fused": Output((len(pair.bands),), scale=pair.factor)}
    outputs |= {name: output for name, (_, output) in fuser.outputs.items()}
    fine = [name for name, output in outputs.items() if output.scale == pair.factor]
    arrays = map_tiles(
        _Chunk(fuser, pair.patch, outputs),
        [Input(pair.cube), Input(pair.guide, pair.factor)],
        outputs,
        halo=fuser.halo + pair.patch.halo,
        tile=fuser.tile,
        scratch=fuser.scratch,
    )
    return {**arrays, **_cut({name: arrays[name] for name in fine}, kept, pair.factor)}


@dataclass(frozen=True, eq=False)
class _Chunk:
    fuser: Fuser
    filler: GapFiller
    outputs: Mapping[str, Output]

    def __call__(self, region: Region, cube: np.ndarray, guide: np.ndarray) -> Arrays:
        bands, factor = self.filler.bands, self.filler.psf.factor
        known = np.isfinite(region.crop(cube)[bands]).all(axis=0)
        gone = ~known.repeat(factor, axis=0).repeat(factor, axis=1)
        gone |= ~np.isfinite(region.crop(guide, factor)).all(axis=0)
        if gone.all():
            return {
                name: no_data(each, each.window(region.core).shape) for name, each in self.outputs.items()
            }
        own = replace(region, padded=region.core.grow(self.fuser.halo).clip(region.scene))
        arrays = dict(self.fuser.apply(own, self.filler(cube, guide).cut(own.padded.within(region.padded))))
        if not bands.all():
            fused = np.empty((len(bands), *gone.shape), np.float32)
            fused[bands], fused[~bands] = arrays["fused"], np.nan
            arrays["fused"] = fused
        if gone.any():
            for name, output in self.outputs.items():
                if output.scale == factor:
                    np.copyto(arrays[name], no_data(output, (1, 1)), where=gone)
        return arrays


def _cut(arrays: Mapping[str, Array], kept: Window, factor: int) -> Mapping[str, Array]:
    """Cut the arrays of one operation, so that they still come from one and a writer computes them once."""
    first = next(iter(arrays.values()))
    if kept == Window.whole(first.shape):
        return arrays
    if (source := product_of(first)) is None:
        return {name: array[kept.index] for name, array in arrays.items()}
    inner = source.operation
    outputs = {name: replace(inner.outputs[name], scale=1) for name in arrays}
    chunk = inner.chunk[0] * factor, inner.chunk[1] * factor
    cost = inner.bytes_per_pixel / factor**2
    function = partial(_fuse, inner, kept, factor)
    return lazy_outputs(Operation(function, kept.shape, chunk, outputs, tile=factor, bytes_per_pixel=cost))


def _fuse(inner: Operation, kept: Window, factor: int, region: Region) -> Arrays:
    wanted = region.core.within(Window(-kept.top, 0, -kept.left, 0))
    core = wanted.coarser(factor * inner.tile).finer(inner.tile).clip(Window.whole(inner.shape))
    return {name: values[wanted.within(core.finer(factor)).index] for name, values in inner(core).items()}
