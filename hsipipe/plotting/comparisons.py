"""A fused cube or a guided map beside what it was made of, on the overlap of all three."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import as_abundance, as_cube, as_labels, band_coords, kinds_of
from hsipipe.core.grid import Grid, Window
from hsipipe.core.kinds import describe
from hsipipe.engine.align import Aligned, align
from hsipipe.engine.overlay import overlay
from hsipipe.engine.tiling import read_windows
from hsipipe.engine.warping import Warp, crop, within
from hsipipe.plotting.colour import choose_colours, colour_cube, stretch
from hsipipe.plotting.overview import overview, positions
from hsipipe.plotting.panels import Data, Panel, cube_panel, label_panel

# An overview of a large map or cube hides its detail, so about this many pixels squared are shown enlarged.
MAP_DETAIL, CUBE_DETAIL = 160, 128
Images = tuple[xr.DataArray, xr.DataArray, xr.DataArray]  # cube, guide, fused


def guided_maps(
    steps: Sequence[Mapping[str, Any]], data: Mapping[str, Any]
) -> dict[str, tuple[Data, Data, Data]]:
    """Return the guide, the abundances and the map of each step that made a map of those two in `data`."""
    return {
        step["name"]: (data[step["guide"]], data[step["mix"]], data[step["name"]])
        for step in steps
        if describe(data.get(step["name"])).kind == "map"
        and data[step["name"]].attrs.get("guide_used", True)
        and step.get("guide") in data
        and step.get("mix") in data
    }


def fused_pairs(steps: Sequence[Mapping[str, Any]], data: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """Return the names of the cube and the guide of each step whose result in `data` is fused from those."""
    return {
        step["name"]: (step["cube"], step["guide"])
        for step in steps
        if describe(data.get(step["name"])).role == "fused" and {"cube", "guide"} <= step.keys()
    }


def guided_rows(guide: Data, coarse: Data, fine: Data, side: int) -> Iterator[list[Panel]]:
    """Yield guide, coarse map and fine map: for their overlap, and for its centre if it is large.

    `coarse` is a class map, or abundances whose largest is drawn. The fine map is on the guide's grid.
    """
    guide, fine = as_cube(guide, "guide"), as_labels(fine, "before_after")
    is_map = "labels" in kinds_of(coarse) and "abundance" not in kinds_of(coarse)
    coarse = as_labels(coarse, "cube") if is_map else as_abundance(coarse, "cube")
    layout = overlay(Grid.of(coarse), Grid.of(guide))
    common = layout.common
    windows = {"": common}
    if max(common.shape) > 2 * MAP_DETAIL:
        windows[", centre"] = _middle(common, MAP_DETAIL)
    for part, window in windows.items():
        label = _cropped(fine, window)
        photo = cube_panel(f"guide{part}", _cropped(guide, window), side)
        after = label_panel(f"fine map{part}", label, side)
        classes = _coarse_classes(coarse, layout.to_cube, window, positions(label, side), side)
        under = xr.DataArray(classes, dims=("y", "x"), attrs=coarse.attrs if is_map else fine.attrs)
        before = label_panel(f"coarse map{part}", under, side)
        caption = "class of each coarse pixel" if is_map else "largest class of each coarse pixel"
        legend = () if before.legend == after.legend else before.legend
        yield [photo, replace(before, caption=caption, shape=window.shape, legend=legend), after]


def _like(values: Any, image: xr.DataArray) -> xr.DataArray:
    """Return other pixels as an image with the same bands or classes."""
    return xr.DataArray(values, band_coords(image), image.dims, attrs=image.attrs)


def _cropped(image: xr.DataArray, window: Window) -> xr.DataArray:
    return image if window == Window.whole(image.shape) else _like(crop(image.data, window), image)


def _middle(window: Window, side: int) -> Window:
    row, column = (window.top + window.bottom) // 2, (window.left + window.right) // 2
    return Window(row, row, column, column).grow(side // 2).clip(window)


def _coarse_classes(
    coarse: xr.DataArray, to_coarse: Warp, window: Window, places: tuple[np.ndarray, np.ndarray], side: int
) -> np.ndarray:
    """Return the coarse label under some rows and columns of a window of the guide, and 0 off the scene."""
    x, y = to_coarse(*np.meshgrid(window.left + places[1] + 0.5, window.top + places[0] + 0.5))
    inside, classes = within((x, y), Window.whole(coarse.shape).shape), np.zeros(x.shape, np.intp)
    if not inside.any():
        return classes
    x, y = x[inside], y[inside]
    under = Window.around(y, x).clip(Window.whole(coarse.shape))
    values = np.nan_to_num(overview(_cropped(coarse, under), side))
    if values.ndim == 3:
        values = np.where(values.max(axis=0) > 0, values.argmax(axis=0) + 1, 0)
    rows, columns = (
        np.minimum((offset * count / length).astype(np.intp), count - 1)
        for offset, count, length in zip(
            (y - under.top, x - under.left), values.shape, under.shape, strict=True
        )
    )
    classes[inside] = values[rows, columns]
    return classes


def fusion_rows(cube: Data, guide: Data, fused: xr.DataArray, side: int) -> Iterator[list[Panel]]:
    """Yield before, guide and after: for the whole result, and for its centre if it is large."""
    images, aligned = on_overlap(cube, guide, fused)
    yield _row(images, side, "")
    if max(fused.shape[1:]) > 2 * CUBE_DETAIL:
        yield _row(_centre(images, aligned), side, ", centre")


def on_overlap(cube: Data, guide: Data, fused: xr.DataArray) -> tuple[Images, Aligned]:
    cube, guide = as_cube(cube), as_cube(guide)
    aligned = align(cube, guide)
    return (_like(aligned.cube, cube), _like(crop(aligned.guide, aligned.window), guide), fused), aligned


def _centre(images: Images, aligned: Aligned) -> Images:
    kept, factor = aligned.window, aligned.factor
    coarse = _middle(kept, CUBE_DETAIL).coarser(factor)
    fine = coarse.finer(factor).clip(kept).within(kept)
    cube, guide, fused = (
        _like(read_windows(image.data, [window])[0], image)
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
