"""Pictures of cubes: colour composites, single layers, and a fused cube beside its inputs."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from hsipipe.core.cube import as_cube, good_bands, wavelengths
from hsipipe.core.errors import InputError
from hsipipe.core.palette import COLOURS
from hsipipe.plotting.colour import COMPOSITES, REACH, limits, stretch
from hsipipe.plotting.drawing import (
    LARGE,
    add_scale,
    draw_panel,
    picture_axes,
    ramp,
    set_title,
    shorten,
    show,
)
from hsipipe.plotting.overview import overview
from hsipipe.plotting.panels import Data, Panel, cube_panel

# Wavelengths in nm for red, green and blue: colour infrared, or else shortwave infrared.
FALSE_COLOURS = (850, 650, 550), COMPOSITES["false colour"]


def colour(data: Data, ax: Axes | None) -> Axes:
    """Draw the composite that suits the cube's bands."""
    return draw_panel(cube_panel("", as_cube(data), LARGE), ax)


def true_colour(data: Data, ax: Axes | None) -> Axes:
    cube = as_cube(data, "true_colour")
    photograph = cube.sizes["band"] == 3 and wavelengths(cube) is None
    if not photograph and _bands_at(cube, COMPOSITES["true colour"]) is None:
        raise _lacks("true_colour", cube, COMPOSITES["true colour"])
    return colour(cube, ax)


def false_colour(data: Data, targets: Sequence[float] | None, ax: Axes | None) -> Axes:
    cube = as_cube(data, "false_colour")
    if cube.sizes["band"] < 3:
        raise InputError("false_colour: the cube has fewer than three bands. Draw one with .hsi.image().")
    if targets is None:
        bands = next(filter(None, (_bands_at(cube, each) for each in FALSE_COLOURS)), None)
        if bands is None:
            return colour(cube, ax)
    else:
        if np.shape(targets) != (3,) or np.asarray(targets).dtype.kind not in "fiu":
            raise InputError(f"wavelengths: give three in nm, for red, green and blue, not {targets!r}.")
        if (bands := _bands_at(cube, targets)) is None:
            raise _lacks("wavelengths", cube, targets)
    listed = ", ".join(f"{centre:.0f}" for centre in cube["wavelength"].values[bands])
    pixels = stretch(overview(cube, LARGE, np.array(bands)))
    return draw_panel(Panel("", f"false colour, {listed} nm", pixels, cube.shape), ax)


def _bands_at(cube: xr.DataArray, targets: Sequence[float]) -> list[int] | None:
    """Return the nearest good bands, unless one is out of reach."""
    centres = wavelengths(cube)
    if centres is None:
        return None
    distance = np.where(good_bands(cube), np.abs(np.subtract.outer(targets, centres)), np.inf)
    return distance.argmin(axis=1).tolist() if (distance.min(axis=1) <= REACH).all() else None


def _lacks(name: str, cube: xr.DataArray, targets: Sequence[float]) -> InputError:
    centres = wavelengths(cube)
    if centres is None:
        return InputError(
            f"{name}: the cube has no wavelengths. Give them with open_cube(..., wavelengths=...), "
            "or let .hsi.plot() pick three bands."
        )
    return InputError(
        f"{name}: it needs a good band within {REACH} nm of {', '.join(map(str, targets))} nm, and the cube "
        f"lacks one. Its bands span {centres.min():.0f} to {centres.max():.0f} nm: "
        "ask for wavelengths that it has, or let .hsi.plot() pick."
    )


def image(data: Data, wavelength: float | None, ax: Axes | None) -> Axes:
    layer, values = _layer(data) if wavelength is None else _band(as_cube(data, "image"), wavelength)
    values = values.reshape(values.shape[-2:]).astype(np.float64)
    ax = picture_axes(ax, layer.shape, beside=0.8)
    low, high = limits(values)
    add_scale(ax, show(ax, values, layer.shape, cmap=ramp(COLOURS[1]), vmin=low, vmax=high))
    words = [str(layer.name or "")]
    words += [str(layer["endmember"].item())] if "endmember" in layer.coords else []
    words += [f"{layer['wavelength'].item():.0f} nm"] if "wavelength" in layer.coords else []
    set_title(ax, ", ".join(map(shorten, filter(None, words))))
    return ax


def _layer(data: Data) -> tuple[xr.DataArray, np.ndarray]:
    """Return the data's only layer, and its overview."""
    if not isinstance(data, xr.DataArray) or not is_layer(data):
        raise InputError(
            f"image: it draws one layer (y, x), but the data has sizes {dict(data.sizes)}. "
            "Pick one, as in mix.rmse.hsi.image(), or give a wavelength, as in cube.hsi.image(1650)."
        )
    layer = data if data.dims[-2:] == ("y", "x") else data.transpose(..., "y", "x")
    return layer, overview(layer, LARGE)


def _band(cube: xr.DataArray, wavelength: float) -> tuple[xr.DataArray, np.ndarray]:
    """Return a band and its overview, which is taken from the cube: a selection is read in whole chunks."""
    if not isinstance(wavelength, int | float | np.number):
        raise InputError(f"wavelength: give one number in nm, not {wavelength!r}.")
    if (bands := _bands_at(cube, [wavelength])) is None:
        raise _lacks("wavelength", cube, [wavelength])
    return cube[bands[0]], overview(cube, LARGE, np.array(bands))


def is_layer(data: Data) -> bool:
    """Return whether the data holds one number for each pixel."""
    if not isinstance(data, xr.DataArray) or not {"y", "x"} <= set(data.dims) or data.ndim > 3:
        return False
    return 0 < data.size == data.sizes["y"] * data.sizes["x"] and data.dtype.kind in "fiub"
