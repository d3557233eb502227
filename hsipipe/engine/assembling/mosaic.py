"""Many images on one grid. A pixel is copied from the image with data there whose track is nearest."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from hsipipe.core.grid import Shape, Window
from hsipipe.engine.assembling.sources import SourceImage, blank, square_chunk
from hsipipe.engine.tiling import Access, Array, Arrays, Operation, Output, Reduce, Region, lazy_outputs
from hsipipe.engine.warping import Warp
from hsipipe.kernels.gather import NODE_STEP, copy_pixels, offer_image

SOURCE = "source"
# A layer that no image has: how many of the probed bands hold data.
FILLED = " filled"
UNRANKED = np.iinfo(np.int64).max

# A point on the middle of the swath and a unit vector along it, as x and y in the mosaic's pixels.
Track = tuple[float, float, float, float]


@dataclass(frozen=True)
class Probe:
    """Tells where a tile has data. A few bands decide, since no data takes whole pixels."""

    bands: tuple[int, ...]
    labels: bool = False  # whether 0 is no data too

    def __call__(self, tile: np.ndarray) -> np.ndarray:
        values = (tile if len(tile.shape) == 3 else tile.reshape(-1, *tile.shape[-2:]))[list(self.bands)]
        filled = np.isfinite(values) & (values != 0) if self.labels else np.isfinite(values)
        return filled.sum(axis=0, dtype=np.int8)

    def beside(self, reduce: Reduce, tile: np.ndarray) -> Arrays:
        return {**reduce(tile), FILLED: self(tile)}


@dataclass(frozen=True, eq=False)
class PlacedImage:
    """One image of a mosaic."""

    source: SourceImage
    warp: Warp  # from the mosaic's pixels to the image's
    bounds: Window  # in the mosaic
    track: Track
    number: int  # in the layer `source`


def join(
    members: Sequence[PlacedImage], shape: Shape, outputs: Mapping[str, Output], probe: Probe
) -> dict[str, Array]:
    """Return the lazy layers of a mosaic, and `source`. Of equally near members the earlier one counts."""
    outputs = {**outputs, SOURCE: Output(dtype=np.min_scalar_type(len(members)))}
    mosaic = _Mosaic(tuple(members), outputs, probe)
    operation = Operation(
        mosaic,
        shape,
        square_chunk(shape, outputs),
        outputs,
        by_chunk=any(each.source.has_margin for each in members),
        key=repr(([(each.source.token, each.warp, each.track, each.number) for each in members], probe)),
        access=Access(any_chunks=True, empty=mosaic.is_empty, reduced=mosaic.read),
    )
    return lazy_outputs(operation)


@dataclass(frozen=True, eq=False)
class _Mosaic:
    members: tuple[PlacedImage, ...]
    outputs: Mapping[str, Output]
    probe: Probe

    def __call__(self, region: Region) -> Arrays:
        return self.read(region.core)

    def is_empty(self, window: Window) -> bool:
        return next(self._under(window), None) is None

    def read(self, window: Window, reduce: Reduce | None = None) -> Arrays:
        """Give each pixel its nearest image, then the next to those that still lack data, and so on."""
        arrays, under = blank(self.outputs, window.shape, reduce), dict(self._under(window))
        tried, filled = np.full(window.shape, -1), np.full(window.shape, -1, np.int8).ravel()
        places, corner = np.empty((2, *window.shape), np.int32), (window.top, window.left)
        for _ in under:
            best = np.full(window.shape, UNRANKED)
            for rank, (k, nodes) in enumerate(under.items()):
                shape, track = self.members[k].source.shape, self.members[k].track
                offer_image(nodes, corner, shape, track, rank, len(under), tried, best, places)
            offered = np.flatnonzero(best != UNRANKED)
            ranks = best.ravel()[offered] % len(under)
            for rank, k in enumerate(under):
                if len(targets := offered[ranks == rank]):
                    self._copy(self.members[k], places.reshape(2, -1), targets, filled, arrays, reduce)
            tried = best
            tried.ravel()[filled == len(self.probe.bands)] = UNRANKED
            if (tried == UNRANKED).all():
                break
        return arrays

    def _copy(
        self,
        member: PlacedImage,
        places: np.ndarray,
        targets: np.ndarray,
        filled: np.ndarray,
        arrays: dict[str, np.ndarray],
        reduce: Reduce | None,
    ) -> None:
        """Copy those of an image's pixels that have more data than the `targets` have so far."""
        source = member.source
        for piece, chosen, inside in source.pieces(places[0][targets], places[1][targets]):
            if reduce:
                values = dict(source.reduced(piece, partial(self.probe.beside, reduce)))
            else:
                values = dict(source.read(piece))
                values[FILLED] = self.probe(values[source.main])
            own, aimed = values.pop(FILLED).ravel()[inside], targets[chosen]
            if not (better := own > filled[aimed]).all():
                own, inside, aimed = own[better], inside[better], aimed[better]
            filled[aimed] = own
            for name, each in values.items():
                copy_pixels(each, inside, arrays[name], aimed)
            if not reduce:
                arrays[SOURCE].ravel()[aimed[own > 0]] = member.number

    @cached_property
    def _bounds(self) -> np.ndarray:
        return np.array([each.bounds for each in self.members]).T

    def _under(self, window: Window) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the members that may reach into a window, each with its x and y at the nodes around that."""
        top, bottom, left, right = self._bounds
        near = (top < window.bottom) & (bottom > window.top) & (left < window.right) & (right > window.left)
        cells = window.coarser(NODE_STEP)
        y, x = NODE_STEP * np.mgrid[cells.top : cells.bottom + 1, cells.left : cells.right + 1] + 0.5
        for k in np.flatnonzero(near).tolist():
            nodes, (height, width) = np.array(self.members[k].warp(x, y)), self.members[k].source.shape
            (west, north), (east, south) = np.fmin.reduce(nodes, (1, 2)), np.fmax.reduce(nodes, (1, 2))
            if west < width and east > -1 and north < height and south > -1:
                yield k, nodes
