"""Class maps on a grid finer than the cube's."""

from functools import partial
from typing import Annotated, Any

import numpy as np

from hsipipe.core.arguments import Count, Guide, MapResult, Mix, Seed, checked
from hsipipe.core.cube import as_abundance, as_cube, endmember_names, label_dtype, make_map
from hsipipe.core.errors import InputError, warn
from hsipipe.core.grid import Grid
from hsipipe.engine.tiling import Arrays, Input, Output, Region, map_tiles
from hsipipe.mapping.fractions import to_fractions
from hsipipe.mapping.guided.scene import map_with_guide
from hsipipe.mapping.methods import MAP_SUBPIXELS, Placement


class _Default(int):
    """A default that can be told from the same number when a caller gives it."""


ZOOM = _Default(3)
# Pixels along a tile. A halo of 4 then adds a quarter to the work, and a tile stays in the CPU's cache.
TILE = 64
# At high zooms a tile shrinks to this many sub-pixels, which bounds its memory.
FINE_TILE = 512
# Bytes that a pixel counts for beyond its own. It is small but slow, so by size alone a flight line would
# make three chunks of several seconds, too few to share evenly. With this a chunk takes under a second.
EFFORT = 400
# The smallest tile is then 8 pixels, as much as its two halos.
MAX_ZOOM = 64
# Kernels hold labels as uint16.
MAX_CLASSES = 2**16 - 1


@checked
def map_subpixels(
    mix: Mix,
    *,
    guide: Guide | None = None,
    zoom: Count = ZOOM,
    method: Annotated[str, MAP_SUBPIXELS] = "adaptive",
    seed: Seed = 0,
    **options: Any,
) -> MapResult:
    """Split each pixel into sub-pixels, and label each with one endmember.

    Parameters
    ----------
    mix
        The result of `map_cover` or `unmix`, or abundances (endmember, y, x). They need not sum to one.
    guide
        A sharper image of the same area, such as an aerial photograph, in any CRS and with any bands. It
        shows where in a pixel the classes lie. The map is then on its grid, whatever the `zoom`.
    zoom
        Sub-pixels along each side of a pixel, up to 64.
    method
        How to place the classes in a pixel.
    seed
        The same seed gives the same map, for any chunks and workers.
    **options
        Those of the method.

    Returns
    -------
    xarray.Dataset
        `label` and `confidence` (y, x), on the guide's grid or one `zoom` times finer. Labels run from 1 in
        endmember order and confidence from 0 to 1. Where there is no data they are 0 and NaN. With a
        guide, the attributes `guide_used`, `guide_explained` and `shift` say what was made of it.

    References
    ----------
    Villa, Chanussot, Benediktsson, Ulfarsson and Jutten (2010). Super-resolution: an efficient method to
    improve spatial resolution of hyperspectral images. IGARSS.

    Examples
    --------
    >>> import numpy as np
    >>> import hsipipe as hp
    >>> grass = np.array([[1.0, 0.5, 0.0]])
    >>> fine = hp.map_subpixels(np.stack([grass, 1 - grass]), zoom=2, method="interpolate")
    >>> fine.label.values.tolist()
    [[1, 1, 1, 2, 2, 2], [1, 1, 1, 2, 2, 2]]
    """
    abundance = as_abundance(mix)
    names, grid = endmember_names(abundance), Grid.of(abundance)
    if zoom > MAX_ZOOM:
        raise InputError(
            f"zoom: {zoom} would split each pixel into {zoom**2:,} sub-pixels. Use at most {MAX_ZOOM}."
        )
    if len(names) > MAX_CLASSES:
        raise InputError(
            f"mix: it has {len(names):,} endmembers, and a map holds at most {MAX_CLASSES:,}. "
            "Check the order of its dimensions, or select fewer."
        )
    if guide is None:
        arrays = _unguided(mix, method, seed, zoom := int(zoom), **options)
        attrs = {"method": method, "zoom": zoom, "seed": seed}
        return make_map("map_subpixels", grid.finer(zoom), arrays, names, abundance, **attrs)
    if method != "adaptive":
        raise InputError("method: a map with a guide has a method of its own. Leave this out, or the guide.")
    if zoom is not ZOOM:
        warn(f"zoom: {zoom} is ignored, since a map with a guide is on the guide's grid. Leave it out.")
    deviation = mix["uncertainty"] if "uncertainty" in getattr(mix, "data_vars", ()) else None
    without = partial(_unguided, mix, method, seed)
    fine, arrays, found = map_with_guide(abundance, deviation, as_cube(guide, "guide"), without, seed)
    return make_map(
        "map_subpixels", fine, arrays, names, abundance, **{"method": method, "seed": seed} | found
    )


def _unguided(mix: Mix, method: str, seed: int, zoom: int, **options: Any) -> Arrays:
    abundance = as_abundance(mix)
    placement, tile = MAP_SUBPIXELS[method](mix, zoom, seed, **options), min(TILE, FINE_TILE // zoom)
    outputs = {
        "label": Output(dtype=label_dtype(len(abundance)), scale=zoom),
        "confidence": Output(scale=zoom),
    }
    function = partial(_place_tiles, placement, zoom, tile)
    return map_tiles(
        function, [Input(abundance.data)], outputs, halo=placement.halo, tile=tile, scratch=EFFORT
    )


def _place_tiles(placement: Placement, zoom: int, size: int, region: Region, abundance: np.ndarray) -> Arrays:
    shape = region.core.finer(zoom).shape
    label, confidence = np.empty(shape, label_dtype(len(abundance))), np.empty(shape, np.float32)
    for tile in region.tiles(size, placement.halo):
        fractions = to_fractions(abundance[tile.padded.within(region.padded).index])
        target = tile.core.within(region.core).finer(zoom).index
        label[target], confidence[target] = (
            tile.crop(each, zoom) for each in placement.place(fractions, tile.padded)
        )
    return {"label": label, "confidence": confidence}
