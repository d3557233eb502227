"""What there is to see of a scene and its results, apart from how it is laid out."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hsipipe.core.cube import as_abundance, as_cube, endmember_colours, endmember_names, numbered
from hsipipe.core.palette import class_colours
from hsipipe.plotting.colour import ABSENT, STRETCH, colour_abundance, colour_cube, colour_labels
from hsipipe.plotting.overview import overview

# More layers or legend entries than these are not taken in at a glance.
MOST_ABUNDANCES = 12
MOST_CLASSES = 20
# Enough pixels, squared, to rank endmembers without holding a large library's layers at full size.
RANKING_SIDE = 64
# The side at which the picture and the report both take a scene, so that its file is read once for the two.
SCENE_SIDE = 640
# Hues that no common class has.
UNCERTAINTY_COLOUR, UNEXPLAINED_COLOUR = "#9a62d6", "#ff3df2"
UNEXPLAINED_LEGEND = ("unexplained", UNEXPLAINED_COLOUR), ("other pixels", f"#{bytes(ABSENT).hex()}")


Data = xr.DataArray | xr.Dataset
Legend = tuple[tuple[str, str | None], ...]  # names and colours; a remark has no colour


@dataclass(frozen=True, eq=False)
class Panel:
    """One picture with its words."""

    title: str
    caption: str
    pixels: np.ndarray  # (y, x, 3)
    shape: tuple[int, ...]  # of the image that it shows
    legend: Legend = ()
    scale: str | None = None  # the colour of an abundance
    ends: tuple[float, float] = (0, 1)  # of the scale


def cube_panel(title: str, cube: xr.DataArray, side: int) -> Panel:
    cube = as_cube(cube)
    pixels, caption = colour_cube(cube, side)
    return Panel(title, caption, pixels, cube.shape)


def label_panel(title: str, label: xr.DataArray, side: int) -> Panel:
    """Return a map, whose legend lists the commonest classes if there are many."""
    values = np.nan_to_num(overview(label.transpose("y", "x"), side)).astype(np.intp).clip(0)
    names, colours = classes_of(label, values.max())
    counts = np.bincount(values.ravel(), minlength=len(names) + 1)[1 : len(names) + 1]
    legend = legend_of(names, colours, largest(counts, MOST_CLASSES))
    shape = label.sizes["y"], label.sizes["x"]
    caption = label.attrs.get("caption", f"{shape[0]} x {shape[1]} pixels")
    return Panel(title, caption, colour_labels(values, colours), shape, legend)


def classes_of(label: xr.DataArray, count: int = 0) -> tuple[list[str], list[str]]:
    """Return the names and colours of a map's classes. One that states none has `count` of them."""
    names = list(label.attrs.get("class_names", numbered("class", count)))
    return names, list(label.attrs.get("class_colors", class_colours(names)))


def legend_of(names: Sequence[str], colours: Sequence[str], shown: Iterable[int]) -> Legend:
    """Return the entries at some positions, and a remark on how many are left out."""
    entries = tuple((names[k], colours[k]) for k in shown)
    return (*entries, (f"and {more} more", None)) if (more := len(names) - len(entries)) else entries


def abundance_panels(abundance: xr.DataArray, side: int) -> Iterator[Panel]:
    """Yield a panel for each endmember, or for the most abundant if there are many."""
    abundance = as_abundance(abundance)
    names, colours, layers = endmember_names(abundance), endmember_colours(abundance), _shown(abundance)
    for k, values in zip(layers, overview(abundance, side, layers), strict=True):
        pixels = colour_abundance(values, colours[k])
        yield Panel(names[k], _mean(values), pixels, abundance.shape, scale=colours[k])


def uncertainty_panels(uncertainty: xr.DataArray, abundance: xr.DataArray, side: int) -> Iterator[Panel]:
    """Yield a panel for each endmember that `abundance_panels` shows. All have one scale, from 0."""
    uncertainty = as_abundance(uncertainty)
    names, layers = endmember_names(uncertainty), _shown(as_abundance(abundance))
    deviations = overview(uncertainty, side, layers)
    valid = deviations[np.isfinite(deviations)]
    top = (float(f"{np.percentile(valid, STRETCH[1]):.2g}") if valid.size else 0) or 1
    for k, values in zip(layers, deviations, strict=True):
        pixels = colour_abundance(values / top, UNCERTAINTY_COLOUR)
        yield Panel(
            names[k], _mean(values), pixels, uncertainty.shape, scale=UNCERTAINTY_COLOUR, ends=(0, top)
        )


def unexplained_panel(title: str, unexplained: xr.DataArray, side: int) -> Panel:
    flagged = overview(unexplained.transpose("y", "x"), side) == 1
    pixels = colour_labels(np.where(flagged, 1, 2), [colour for _, colour in UNEXPLAINED_LEGEND])
    return Panel(title, f"{flagged.mean():.1%} of the image", pixels, unexplained.shape, UNEXPLAINED_LEGEND)


def _shown(abundance: xr.DataArray) -> np.ndarray:
    if len(abundance) <= MOST_ABUNDANCES:
        return np.arange(len(abundance))
    return largest(np.nansum(overview(abundance, RANKING_SIDE), axis=(1, 2)), MOST_ABUNDANCES)


def _mean(values: np.ndarray) -> str:
    valid = values[np.isfinite(values)]
    return f"mean {valid.mean():.2f}" if valid.size else "no data"


def largest(amounts: np.ndarray, count: int) -> np.ndarray:
    """Return the positions of the largest amounts, in their own order."""
    return np.sort(np.argsort(-amounts, kind="stable")[:count])
