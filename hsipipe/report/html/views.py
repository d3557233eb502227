"""Sorts the images of a run into views. The images of a view cover the same area, or nearly."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.crs import same_crs
from hsipipe.core.cube import as_cube, kinds_of
from hsipipe.core.errors import InputError
from hsipipe.core.grid import SPACING_TOLERANCE, Grid, Shape, compose
from hsipipe.core.kinds import describe
from hsipipe.core.nesting import nest
from hsipipe.plotting.comparisons import fused_pairs, guided_maps, on_overlap
from hsipipe.plotting.references import is_reference
from hsipipe.report.html.notes import Notes
from hsipipe.report.sources import SOURCE

# More images than these, about ten steps' worth, would leave each too little of the file.
MOST_IMAGES = 32
# How a variable is drawn: by its kind, or else by its dimensions.
BY_KIND = {"map": "label", "abundances": "abundance"}
BY_DIMS = {("band", "y", "x"): "cube", ("y", "x"): "scalar"}
LAYERED = ("endmember", "y", "x")
# Grids that do not nest share a view if they are parallel, and their edges within this part of its size.
NEAR = 0.1

Box = tuple[float, float, float, float]  # top, left, height and width


@dataclass(frozen=True, eq=False)
class ViewImage:
    title: str
    kind: str  # cube, guide, before, label, abundance, uncertainty or scalar
    array: xr.DataArray
    result: xr.Dataset | None = None  # that it belongs to
    after: "ViewImage | None" = None  # for the cube and the guide of a fusion: what was made of them
    box: Box | None = None  # the view in this image's pixels, if the image does not fill it exactly

    @property
    def shape(self) -> Shape:
        return self.array.shape[-2], self.array.shape[-1]

    @property
    def extent(self) -> Box:
        return self.box or (0, 0, *self.shape)

    @property
    def has_classes(self) -> bool:
        return self.kind == "label" or self.array.name == "unexplained"

    @property
    def is_reference(self) -> bool:
        return is_reference(self.result)

    @property
    def is_aside(self) -> bool:
        """Say whether this is no map of the run's own: a reference, or where a mosaic's pixels came from."""
        return self.is_reference or self.array.name == SOURCE

    def under(
        self, other: "ViewImage", rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and columns that hold the centres of those of an image that fills the view."""
        top, left, height, width = self.extent
        down, across = (rows + 0.5) / other.array.shape[-2], (columns + 0.5) / other.array.shape[-1]
        return (top + down * height).astype(np.intp), (left + across * width).astype(np.intp)


def find_views(
    steps: list[dict[str, Any]],
    inputs: Mapping[str, Any],
    results: Mapping[str, xr.Dataset],
    notes: Notes,
) -> list[list[ViewImage]]:
    """`steps` holds the name and the arguments of each step of the pipeline."""
    data, images = {**inputs, **results}, []
    pairs, guided = fused_pairs(steps, data), guided_maps(steps, data)
    # A cube that is only fused is shown beside what was made of it, and not again by itself.
    others = [step.get("cube") for step in steps if "guide" not in step]
    guides = [step["guide"] for step in steps if step["name"] in guided]
    fused = [name for pair in pairs.values() for name in pair]
    for name, value in data.items():
        kinds = kinds_of(value) if name in inputs else set()
        if "cube" in kinds and (name in others or name in guides or "labels" not in kinds):
            found = [
                ViewImage(name, "guide" if name in guides and name not in others else "cube", as_cube(value))
            ]
        else:
            found = list(_images_of(name, value)) if name in results else []
        if name in pairs and set(pairs[name]) <= data.keys():
            with notes.attempt(f"What '{name}' was made from"):
                after = next(each for each in found if each.array.name == describe(value).main)
                images += _before(name, data[pairs[name][0]], data[pairs[name][1]], after)
        images += [
            each for each in found if each.kind != "cube" or name not in fused or name in others + guides
        ]
    if len(images) > MOST_IMAGES:
        notes.lines.append(f"Only the first {MOST_IMAGES} of {len(images)} images are shown.")
    views = _by_footprint(images[:MOST_IMAGES])
    # An input on which no result lies is shown only for want of anything else.
    return _join_near([view for view in views if any(each.result is not None for each in view)] or views)


def frame_of(view: list[ViewImage]) -> Grid:
    """Return a grid that fills the view exactly: one with a georeference, if there is any."""
    grids = [Grid.of(each.array) for each in view if not each.box]
    return next((grid for grid in grids if grid.georeferenced), grids[0])


def _images_of(group: str, result: xr.Dataset) -> Iterator[ViewImage]:
    found = describe(result)
    drawn = {name: BY_KIND.get(kind) for kind, name in found.variables.items()}
    arrays = {str(name): array for name, array in result.data_vars.items()}
    for name in sorted(arrays, key=lambda name: (drawn.get(name) != "label", name)):
        array = arrays[name]
        kind = ("y" in array.dims and drawn.get(name)) or BY_DIMS.get(array.dims)  # type: ignore[arg-type]
        if name == "uncertainty" and array.dims == LAYERED and "abundances" in found.variables:
            kind = kind or "uncertainty"
        if kind:
            title = f"{group} (reference)" if found.role == "reference" else group
            title = f"{title}: {name}" if kind == "scalar" else title
            title = f"{group}: after" if (name, found.role) == (found.main, "fused") else title
            yield ViewImage(title, kind, array, result)


def _before(step: str, cube: Any, guide: Any, after: ViewImage) -> list[ViewImage]:
    (cube, guide, _), aligned = on_overlap(cube, guide, after.array)
    top, left, height, width = (each / aligned.factor for each in (*aligned.offset, *aligned.grid.shape))
    before = ViewImage(f"{step}: before", "before", cube, after=after, box=(top, left, height, width))
    return [before, replace(before, title=f"{step}: guide", kind="guide", array=guide, box=None)]


def _by_footprint(images: list[ViewImage]) -> list[list[ViewImage]]:
    views: list[list[ViewImage]] = []
    for image in images:
        view = next((view for view in views if _same_footprint(view[0], image)), None)
        if view is None:
            views.append(view := [])
        view.append(image)
    return views


def _same_footprint(*pair: ViewImage) -> bool:
    try:
        nest(*((each.after or each).array for each in pair))  # type: ignore[arg-type]
    except InputError:
        return False
    return True


def _join_near(views: list[list[ViewImage]]) -> list[list[ViewImage]]:
    """Lay a view into an earlier one of nearly its ground, as a guided map into that of its scene."""
    joined: list[list[ViewImage]] = []
    for view in views:
        hosts = [] if any(each.after for each in view) else joined
        for host in hosts:
            if box := _box_in(host, view):
                host += [replace(each, box=tuple(np.multiply(box, each.shape * 2).tolist())) for each in view]
                break
        else:
            joined.append(view)
    return joined


def _box_in(host: list[ViewImage], view: list[ViewImage]) -> Box | None:
    """Return where a host lies in fractions of another view, if the two are near."""
    try:
        frame, other = frame_of(host), frame_of(view)
    except InputError:
        return None
    if not (frame.crs and frame.transform and other.transform and same_crs(frame.crs, other.crs)):
        return None
    t, (height, width) = compose(~other.transform, frame.transform), frame.shape
    top, left, down, across = np.divide((t.f, t.c, t.e * height, t.a * width), other.shape * 2).tolist()
    parallel = max(abs(t.b) * height, abs(t.d) * width) <= SPACING_TOLERANCE
    near = max(map(abs, (top, left, top + down - 1, left + across - 1))) <= NEAR
    return (top, left, down, across) if parallel and near else None
