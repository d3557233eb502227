"""A fused cube beside its inputs, on the same footprint and in the same colours."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from hsipipe.core.cube import as_cube, band_coords
from hsipipe.core.grid import Window
from hsipipe.engine.align import Aligned, align
from hsipipe.engine.tiling import read_windows
from hsipipe.engine.warping import crop
from hsipipe.plotting.colour import choose_colours, colour_cube, stretch
from hsipipe.plotting.overview import overview
from hsipipe.plotting.panels import Data, Panel

# An overview of a large result hides its detail, so about this many pixels squared are shown enlarged.
DETAIL = 128

Images = tuple[xr.DataArray, xr.DataArray, xr.DataArray]  # cube, guide, fused


def fusion_rows(cube: Data, guide: Data, fused: xr.DataArray, side: int) -> Iterator[list[Panel]]:
    """Yield before, guide and after: for the whole result, and for its centre if it is large."""
    images, aligned = on_overlap(cube, guide, fused)
    yield _row(images, side, "")
    if max(fused.shape[1:]) > 2 * DETAIL:
        yield _row(_centre(images, aligned), side, ", centre")


def on_overlap(cube: Data, guide: Data, fused: xr.DataArray) -> tuple[Images, Aligned]:
    cube, guide = as_cube(cube), as_cube(guide)
    aligned = align(cube, guide)
    return (_wrap(aligned.cube, cube), _wrap(crop(aligned.guide, aligned.window), guide), fused), aligned


def _wrap(values: object, like: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(values, band_coords(like), ("band", "y", "x"))


def _centre(images: Images, aligned: Aligned) -> Images:
    kept, factor = aligned.window, aligned.factor
    row, column = (kept.top + kept.bottom) // 2, (kept.left + kept.right) // 2
    coarse = Window(row, row, column, column).grow(DETAIL // 2).clip(kept).coarser(factor)
    fine = coarse.finer(factor).clip(kept).within(kept)
    cube, guide, fused = (
        _wrap(read_windows(image.data, [window])[0], image)
        for image, window in zip(images, (coarse, fine, fine), strict=True)
    )
    return cube, guide, fused


def _row(images: Images, side: int, part: str) -> list[Panel]:
    cube, guide, fused = images
    bands, after, caption = choose_colours(fused, side)
    before = overview(cube, side, np.array(bands))
    shown = {
        "before": (cube, stretch(before, like=after), caption),
        "guide": (guide, *colour_cube(guide, side)),
        "after": (fused, stretch(after), caption),
    }
    return [
        Panel(f"{title}{part}", f"{image.shape[1]} x {image.shape[2]} pixels, {words}", pixels, fused.shape)
        for title, (image, pixels, words) in shown.items()
    ]
