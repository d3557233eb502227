"""A window of an image with only some of its pixels. The others are no data, and are not read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.engine.assembling.sources import SourceImage, blank, square_chunk
from hsipipe.engine.tiling import Access, Array, Arrays, Operation, Output, Reduce, Region, outputs_of
from hsipipe.kernels.gather import copy_pixels

Keep = Callable[[Window], np.ndarray]


def keep_pixels(arrays: Mapping[str, Array], window: Window, keep: Keep, cheap: bool) -> dict[str, Array]:
    """Return a window of an image's layers, with data only where `keep` is true of the image's pixels.

    `cheap` says that `keep` reads nothing, so it may be asked which chunks are empty.
    """
    source = SourceImage.of(arrays)
    outputs = {name: Output(each.shape[:-2], _with_no_data(each)) for name, each in arrays.items()}
    masked, main = _Masked(source, outputs, window, keep, cheap), arrays[source.main]
    follows = window == Window.whole(main.shape) and not isinstance(main, np.ndarray)
    operation = Operation(
        masked,
        window.shape,
        main.chunksize[-2:] if follows else square_chunk(window.shape, outputs),
        outputs,
        by_chunk=source.has_margin,
        key=(source.token, window, keep),
        access=Access(any_chunks=True, empty=masked.is_empty, reduced=masked.read),
    )
    return outputs_of(operation, all(isinstance(each, np.ndarray) for each in arrays.values()))


def _with_no_data(array: Array) -> np.dtype:
    """Return the type that can say no data. Only in labels and flags can a whole number do that."""
    return array.dtype if array.ndim == 2 else np.promote_types(array.dtype, np.float32)


@dataclass(frozen=True, eq=False)
class _Masked:
    source: SourceImage
    outputs: Mapping[str, Output]
    window: Window
    keep: Keep
    cheap: bool

    def __call__(self, region: Region) -> Arrays:
        return self.read(region.core)

    def is_empty(self, core: Window) -> bool:
        window = core.moved(self.window.top, self.window.left)
        return self.source.is_empty(window) or (self.cheap and not self.keep(window).any())

    def read(self, core: Window, reduce: Reduce | None = None) -> Arrays:
        window = core.moved(self.window.top, self.window.left)
        read = partial(self.source.reduced, reduce=reduce) if reduce else self.source.read
        if self.source.is_empty(window) or not (kept := self.keep(window)).any():
            return blank(self.outputs, core.shape, reduce)
        # What is reduced may be far larger than the chunks of a source that is read whole.
        if kept.all() and (reduce is None or self.source.is_pieced):
            return read(window)
        arrays, targets = blank(self.outputs, core.shape, reduce), np.flatnonzero(kept)
        rows, columns = np.divmod(targets, core.shape[1])
        for piece, chosen, places in self.source.pieces(rows + window.top, columns + window.left):
            for name, values in read(piece).items():
                copy_pixels(values, places, arrays[name], targets[chosen])
        return arrays
