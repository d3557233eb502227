"""Pictures of results: abundances, class maps, a result beside its inputs, and scores of cover."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hsipipe.core.cube import (
    as_abundance,
    as_cube,
    as_labels,
    endmember_colours,
    endmember_names,
    kinds_of,
    to_labels,
)
from hsipipe.core.errors import InputError, suggest
from hsipipe.engine.align import align
from hsipipe.plotting.colour import NO_DATA, colour_abundance
from hsipipe.plotting.comparisons import fusion_rows, guided_rows
from hsipipe.plotting.drawing import (
    LARGE,
    SMALL,
    draw_panel,
    picture_grid,
    set_title,
    shorten,
    show,
    show_panel,
    slope,
)
from hsipipe.plotting.overview import overview
from hsipipe.plotting.panels import Data, Panel, abundance_panels, label_panel, uncertainty_panels
from hsipipe.plotting.references import dot_opacity, scatters

# Square panels in a row. More tall ones fit, and fewer wide ones.
COLUMNS = 4
TICKS = (0, 0.5, 1)


def abundances(data: Data) -> Figure:
    layers = as_abundance(data, "abundances")
    if layers.name == "uncertainty":
        plain = uncertainty_panels(layers, layers, SMALL)
        panels = [replace(each, title=f"{each.title}: uncertainty") for each in plain]
    else:
        panels = list(abundance_panels(layers, SMALL))
    figure, axes = picture_grid(len(panels), round(COLUMNS * slope(layers.shape) ** 0.5), layers.shape, 2.5)
    for ax, panel in zip(axes, panels, strict=True):
        show_panel(ax, panel)
    if len(panels) < len(layers):
        most = "uncertain" if layers.name == "uncertainty" else "abundant"
        figure.suptitle(f"The {len(panels)} most {most} of {len(layers)} endmembers")
    return figure


def abundance(data: Data, endmember: str | int, ax: Axes | None) -> Axes:
    layers = as_abundance(data, "abundance")
    position, name, colour = pick_endmember(layers, endmember)
    pixels = colour_abundance(overview(layers, LARGE, np.array([position]))[0], colour)
    return draw_panel(Panel(name, "", pixels, layers.shape, scale=colour), ax, beside=0.6)


def pick_endmember(array: xr.DataArray, endmember: str | int) -> tuple[int, str, str]:
    """Return the position, name and colour of an endmember that is given by name or position."""
    names = endmember_names(array)
    if isinstance(endmember, int | np.integer):
        if not -len(names) <= endmember < len(names):
            raise InputError(
                f"endmember: give a name or a position from 0 to {len(names) - 1}, not {endmember}."
            )
        position = int(endmember) % len(names)
    elif isinstance(endmember, str) and endmember in names:
        position = names.index(endmember)
    else:
        raise InputError(f"endmember: {endmember!r} is not known. {suggest(endmember, names)}")
    return position, names[position], endmember_colours(array)[position]


def before_after(data: Data, cube: Data, guide: Data) -> Figure:
    is_map = "band" not in data.dims and "labels" in kinds_of(data)
    return (_guided_map if is_map else _fused_cube)(data, cube, guide)


def _guided_map(data: Data, coarse: Data, guide: Data) -> Figure:
    label, photo = as_labels(data, "before_after"), as_cube(guide, "guide")
    if label.shape != photo.shape[1:]:
        raise InputError(
            f"before_after: the guide has the shape {photo.shape[1:]}, but the map has {label.shape}. "
            "Give the abundances and the guide that hp.map_subpixels was given, and its whole result."
        )
    panels = [panel for row in guided_rows(photo, coarse, label, LARGE) for panel in row]
    figure, axes = picture_grid(len(panels), 3, panels[0].shape, 3.4)
    figure.set_figwidth(figure.get_figwidth() + 1.6)  # for the legend
    for ax, panel in zip(axes, panels, strict=True):
        show_panel(ax, panel)
    return figure


def classes(data: Data, ax: Axes | None) -> Axes:
    label = as_labels(data, "classes")
    if "class_names" not in label.attrs:
        # Nothing says that this is a map, and rounding would make one of any image.
        to_labels(overview(label, SMALL), "classes")
    panel = label_panel(str(data.attrs.get("step", "")), label, LARGE)
    if (panel.pixels == NO_DATA).all(axis=-1).any():
        panel = replace(panel, legend=(*panel.legend, ("no data", f"#{bytes(NO_DATA).hex()}")))
    return draw_panel(panel, ax, beside=2.2)


def _fused_cube(data: Data, cube: Data, guide: Data) -> Figure:
    fused = as_cube(data, "before_after")
    cube, guide = as_cube(cube), as_cube(guide, "guide")
    expected = cube.sizes["band"], *align(cube, guide).window.shape
    if fused.shape != expected:
        raise InputError(
            f"before_after: this cube and guide fuse to the shape {expected}, but the result has "
            f"{fused.shape}. Give the pair that hp.fuse was given, and its whole result."
        )
    panels = [panel for row in fusion_rows(cube, guide, fused, LARGE) for panel in row]
    figure, axes = picture_grid(len(panels), 3, fused.shape, 3.4)
    for ax, panel in zip(axes, panels, strict=True):
        # The centre of a long strip is nearly square.
        show(ax, panel.pixels, panel.pixels.shape[:2])
        size, bands = panel.caption.split(", ", 1)
        set_title(ax, f"{panel.title}: {size}", bands)
    return figure


def agreement(scores: xr.Dataset) -> Figure:
    plots = list(scatters(scores))
    figure, axes = picture_grid(len(plots), COLUMNS, (1, 1), 2.8)
    for ax, plot in zip(axes, plots, strict=True):
        ax.plot((0, 1), (0, 1), color="0.6", linewidth=0.8)
        ax.scatter(
            plot.reference, plot.estimated, 12, plot.colour, alpha=dot_opacity(len(plot.reference)), lw=0
        )
        ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), xticks=TICKS, yticks=TICKS, aspect=1)
        set_title(ax, shorten(plot.name), plot.caption)
    figure.supxlabel("reference cover")
    figure.supylabel("estimated cover, cross-validated" if scores.attrs.get("plots") else "estimated cover")
    return figure
