"""Spectra as lines that stop wherever nothing was measured."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.lib.stride_tricks import sliding_window_view

from hsipipe.core.cube import (
    as_cube,
    as_spectra,
    endmember_names,
    good_bands,
    library_classes,
    make_spectra,
    stated_colours,
    unexplained_spectra,
    wavelengths,
)
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Window
from hsipipe.core.kinds import variable_of
from hsipipe.core.palette import class_colours
from hsipipe.engine.tiling import read_windows
from hsipipe.plotting.drawing import add_legend, one_axes
from hsipipe.plotting.panels import MOST_CLASSES, Data, legend_of

# A step of this many times the median of the steps around it is where bands were removed.
GAP, AROUND = 2.5, 4
# Up to this many bands are a multispectral sensor's: unevenly spaced, and each worth a dot.
FEW_BANDS = 16
# Overlapping spectrometers step back a few times. Above this fraction of such steps there is no order.
SHUFFLED = 0.1


def spectra(data: Data, at: Any, ax: Axes | None) -> Axes:
    curves = _stated(data) if at is None else _pixels(as_cube(data, "spectra"), at)
    names = endmember_names(curves)
    groups, members = names, np.arange(len(names))
    if len(names) > MOST_CLASSES and "class" in curves.coords:
        groups, members = library_classes(curves)
    colours = class_colours(groups, stated_colours(groups, curves))
    ax = one_axes(ax, (9, 4))
    width = 1.6 if len(names) <= MOST_CLASSES else 0.7
    draw_lines(ax, curves, curves.values, [colours[k] for k in members], linewidth=width)
    add_legend(ax, legend_of(groups, colours, range(min(len(groups), MOST_CLASSES))))
    return ax


def _stated(data: Data) -> xr.DataArray:
    """Return the spectra that the data is, or holds."""
    if (held := variable_of(data, "spectra")) is not None:
        data = held
    if {"band", "y", "x"} <= set(data.dims):
        raise InputError("at: say which pixels of the cube to draw, as in at=[(row, column), ...].")
    if isinstance(data, xr.DataArray) and data.dims == ("missing", "band"):
        return unexplained_spectra(data)
    if isinstance(data, xr.DataArray) and data.dims == ("band",):
        name = data["endmember"].item() if "endmember" in data.coords else data.name or "spectrum"
        return make_spectra(data.values[None].astype(np.float64), [str(name)], data)
    return as_spectra(data, "spectra")


def _pixels(cube: xr.DataArray, at: Any) -> xr.DataArray:
    try:
        places = np.atleast_2d(at)
    except ValueError:
        places = np.empty(0)
    if places.shape[1:] != (2,) or places.dtype.kind not in "iu":
        raise InputError(f"at: give whole numbers as (row, column), or a list of such pairs, not {at!r}.")
    if (outside := ((places < 0) | (places >= cube.shape[1:])).any(axis=1)).any():
        raise InputError(
            f"at: {tuple(places[outside][0].tolist())} lies outside the cube's {cube.shape[1]} rows and "
            f"{cube.shape[2]} columns. Count both from 0."
        )
    windows = [Window(row, row + 1, column, column + 1) for row, column in places.tolist()]
    # `.data` would load all of a file that xarray opened without Dask.
    pixels = (
        read_windows(cube.data, windows) if cube.chunks else [cube[each.index].values for each in windows]
    )
    names = [f"row {row}, column {column}" for row, column in places]
    return make_spectra(np.array(pixels, np.float64)[..., 0, 0], names, cube)


def draw_lines(
    ax: Axes, like: xr.DataArray, values: np.ndarray, colours: Sequence[Any], **style: Any
) -> None:
    """Draw values (line, band) that lie on the bands of an array."""
    centres = wavelengths(like)
    ax.set_xlabel("band" if centres is None else "wavelength (nm)")
    if centres is None:
        numbered = "band" in like.coords and like["band"].dtype.kind in "iuf"
        centres = like["band"].values.astype(float) if numbered else np.arange(1.0, like.sizes["band"] + 1)
    order, breaks = _runs(centres)
    x = np.insert(centres[order], breaks, np.nan)
    lines = np.insert(np.where(good_bands(like), values, np.nan)[:, order], breaks, np.nan, axis=1)
    for y, colour in zip(lines, colours, strict=True):
        # A band with no neighbour makes no line.
        known = np.pad(np.isfinite(y), 1)
        dots = known[1:-1] & (~(known[:-2] | known[2:]) | (len(centres) <= FEW_BANDS))
        marker = "." if dots.any() else ""
        ax.plot(x, y, color=colour, marker=marker, markevery=dots.tolist(), markersize=5, **style)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="0.93")


def _runs(centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order in which to draw bands, and the places in it where a new line starts."""
    order = np.arange(len(centres))
    if len(centres) > 1 and np.median(np.diff(centres)) < 0:
        order = order[::-1]
    if len(centres) <= FEW_BANDS:
        return np.argsort(centres, kind="stable"), np.array([], int)
    if np.mean(np.diff(centres[order]) < 0) > SHUFFLED:
        order = np.argsort(centres, kind="stable")
    steps = np.diff(centres[order])
    usual = np.median(sliding_window_view(np.pad(np.abs(steps), AROUND, "reflect"), 2 * AROUND + 1), axis=1)
    return order, np.flatnonzero((steps < 0) | (steps > GAP * usual)) + 1
