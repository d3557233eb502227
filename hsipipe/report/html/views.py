"""Sorts the images of a run into views. The images of a view cover the same area."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import as_cube, kinds_of
from hsipipe.core.errors import InputError
from hsipipe.core.kinds import describe
from hsipipe.core.nesting import nest
from hsipipe.plotting.guided import fused_pairs, guided_maps
from hsipipe.plotting.references import is_reference
from hsipipe.report.html.notes import Notes
from hsipipe.report.sources import SOURCE

# More images than these, about ten steps' worth, would leave each too little of the file.
MOST_IMAGES = 32
# How a variable is drawn: by its kind, or else by its dimensions.
BY_KIND = {"map": "label", "abundances": "abundance"}
BY_DIMS = {("band", "y", "x"): "cube", ("y", "x"): "scalar"}
LAYERED = ("endmember", "y", "x")


@dataclass(frozen=True, eq=False)
class Image:
    title: str
    kind: str  # cube, guide, before, label, abundance, uncertainty or scalar
    array: xr.DataArray
    result: xr.Dataset | None = None  # that it belongs to
    after: "Image | None" = None  # for the cube and the guide of a fusion: what was made of them
    # The view's top, left, height and width in this image's pixels, if it does not fill the view exactly.
    box: tuple[float, float, float, float] | None = None

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return self.box or (0, 0, self.array.shape[-2], self.array.shape[-1])

    @property
    def is_reference(self) -> bool:
        return is_reference(self.result)

    @property
    def is_aside(self) -> bool:
        """Say whether this is no map of the run's own: a reference, or where a mosaic's pixels came from."""
        return self.is_reference or self.array.name == SOURCE

    def under(self, other: "Image", rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows and columns that hold the centres of those of an image that fills the view."""
        top, left, height, width = self.extent
        down, across = (rows + 0.5) / other.array.shape[-2], (columns + 0.5) / other.array.shape[-1]
        return (top + down * height).astype(np.intp), (left + across * width).astype(np.intp)


def find_views(
    steps: list[dict[str, Any]],
    inputs: Mapping[str, Any],
    results: Mapping[str, xr.Dataset],
    notes: Notes,
) -> list[list[Image]]:
    """`steps` holds the name and the arguments of each step of the pipeline."""
    data, images = {**inputs, **results}, []
    pairs, guided = fused_pairs(steps, data), guided_maps(steps, data)
    # A cube that is only fused is shown beside what was made of it, and not again by itself.
    others = [step.get("cube") for step in steps if "guide" not in step]
    others += [step["guide"] for step in steps if step["name"] in guided]
    fused = [name for pair in pairs.values() for name in pair]
    for name, value in data.items():
        kinds = kinds_of(value) if name in inputs else set()
        if "cube" in kinds and (name in others or "labels" not in kinds):
            found = [Image(name, "cube", as_cube(value))]
        else:
            found = list(_images_of(name, value)) if name in results else []
        if name in pairs and set(pairs[name]) <= data.keys():
            with notes.attempt(f"What '{name}' was made from"):
                after = next(each for each in found if each.array.name == describe(value).main)
                images += _before(name, data[pairs[name][0]], data[pairs[name][1]], after)
        images += [each for each in found if each.kind != "cube" or name not in fused or name in others]
    if len(images) > MOST_IMAGES:
        notes.lines.append(f"Only the first {MOST_IMAGES} of {len(images)} images are shown.")
    views = _by_footprint(images[:MOST_IMAGES])
    # An input on which no result lies is shown only for want of anything else.
    return [view for view in views if any(each.result is not None for each in view)] or views


def _images_of(group: str, result: xr.Dataset) -> Iterator[Image]:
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
            yield Image(title, kind, array, result)


def _before(step: str, cube: Any, guide: Any, after: Image) -> list[Image]:
    # Other runs start faster without the alignment.
    from hsipipe.plotting.sharpening import on_overlap

    (cube, guide, _), aligned = on_overlap(cube, guide, after.array)
    top, left, height, width = (each / aligned.factor for each in (*aligned.offset, *aligned.grid.shape))
    before = Image(f"{step}: before", "before", cube, after=after, box=(top, left, height, width))
    return [before, replace(before, title=f"{step}: guide", kind="guide", array=guide, box=None)]


def _by_footprint(images: list[Image]) -> list[list[Image]]:
    views: list[list[Image]] = []
    for image in images:
        view = next((view for view in views if _same_footprint(view[0], image)), None)
        if view is None:
            views.append(view := [])
        view.append(image)
    return views


def _same_footprint(*pair: Image) -> bool:
    try:
        nest(*((each.after or each).array for each in pair))  # type: ignore[arg-type]
    except InputError:
        return False
    return True
