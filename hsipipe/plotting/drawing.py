"""What the plots share: figures, pictures on axes of pixels, colour scales, and names as plain text."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from hsipipe.core.errors import InputError
from hsipipe.plotting.colour import NO_DATA, colour_abundance
from hsipipe.plotting.panels import Legend, Panel

# Pixels squared that are read for a picture on its own, and for one of several.
LARGE, SMALL = 640, 320
# A longer strip would be a line, so it is drawn wider than it is.
LONGEST = 5
LONGEST_NAME = 40
# Names come from users' files, where `$` and `\` mean nothing.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def one_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return the user's axes, or those of a new figure of this size in inches."""
    if ax is None:
        return plt.subplots(figsize=size, layout="compressed")[1]
    if not isinstance(ax, Axes):
        raise InputError(
            f"ax: expected one matplotlib Axes, but got a {type(ax).__name__}. Pick one: axes[0]."
        )
    return ax


def picture_axes(ax: Axes | None, shape: tuple[int, ...], beside: float = 0) -> Axes:
    """Return axes for one picture, with `beside` inches for a legend or a scale."""
    width, height = _inches(shape, 4.5)
    return one_axes(ax, (max(width + 1, 4) + beside, max(height + 1, 3.5 if beside else 0)))


def picture_grid(count: int, most: int, shape: tuple[int, ...], side: float) -> tuple[Figure, list[Axes]]:
    """Return a figure of `count` pictures without ticks, in rows of equal length up to `most`."""
    rows = math.ceil(count / most)
    columns = math.ceil(count / rows)
    width, height = _inches(shape, side)
    size = columns * max(width + 0.5, 0.65 * side), rows * (height + 0.7) + 0.2
    figure = plt.figure(figsize=size, layout="compressed")
    return figure, [figure.add_subplot(rows, columns, k + 1, xticks=[], yticks=[]) for k in range(count)]


def slope(shape: tuple[int, ...]) -> float:
    """Return the height of an image's picture over its width."""
    return min(max(shape[-2] / shape[-1], 1 / LONGEST), LONGEST)


def _inches(shape: tuple[int, ...], side: float) -> tuple[float, float]:
    return side / math.sqrt(slope(shape)), side * math.sqrt(slope(shape))


def show(ax: Axes, values: np.ndarray, shape: tuple[int, ...], **style: Any) -> AxesImage:
    """Draw an overview on axes that count the rows and columns of the whole image."""
    height, width = shape[-2:]
    for axis in (ax.xaxis, ax.yaxis):
        if len(axis.get_ticklocs()):
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    extent = -0.5, width - 0.5, height - 0.5, -0.5
    aspect = slope(shape) * width / height
    return ax.imshow(values, extent=extent, origin="upper", aspect=aspect, interpolation="nearest", **style)


def show_panel(ax: Axes, panel: Panel) -> Axes:
    show(ax, panel.pixels, panel.shape)
    set_title(ax, shorten(panel.title), panel.caption)
    if panel.legend:
        add_legend(ax, panel.legend)
    if panel.scale:
        add_scale(
            ax, ScalarMappable(Normalize(*panel.ends), ramp(panel.scale)), ticks=np.linspace(*panel.ends, 3)
        )
    return ax


def draw_panel(panel: Panel, ax: Axes | None, beside: float = 0) -> Axes:
    """Draw a panel by itself, on the user's axes or on new ones."""
    return show_panel(picture_axes(ax, panel.shape, beside), panel)


def set_title(ax: Axes, *lines: str) -> None:
    ax.set_title("\n".join(filter(None, lines)), fontsize="medium", **PLAIN)


def shorten(name: str) -> str:
    name = " ".join(name.split())
    return name if len(name) <= LONGEST_NAME else f"{name[: LONGEST_NAME - 1]}…"


def add_legend(ax: Axes, entries: Legend) -> None:
    """Put names and colours to the right of the axes. A remark has no colour."""
    handles = [Patch(facecolor=colour or "none", linewidth=0) for _, colour in entries]
    # The names are set afterwards, since matplotlib may drop one that starts with an underscore.
    legend = ax.legend(
        handles,
        [""] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        borderaxespad=0,
        frameon=False,
        fontsize="small",
        handlelength=1,
        handleheight=1,
        labelspacing=0.3,
    )
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=shorten(name), **PLAIN)


def ramp(colour: str) -> Colormap:
    """Return the scale of an abundance, whose lightness rises throughout."""
    colours = colour_abundance(np.linspace(0, 1, 256), colour) / 255
    return ListedColormap(colours).with_extremes(bad=tuple(np.divide(NO_DATA, 255)))


def add_scale(ax: Axes, values: ScalarMappable, **style: Any) -> None:
    """Put a colour bar of the picture's height to its right."""
    width = 0.04 * math.sqrt(ax.get_data_ratio() * float(ax.get_aspect()))
    bar = ax.figure.colorbar(values, cax=ax.inset_axes((1 + 0.6 * width, 0, width, 1)), **style)
    bar.ax.tick_params(labelsize="small")
