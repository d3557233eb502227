"""How much ground each class of a map covers."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.cube import numbered
from hsipipe.grid import Grid
from hsipipe.palette import UNCLASSIFIED_COLOUR, class_colours
from hsipipe.reducing import reduce_tiles
from hsipipe.report.html.tables import MOST_ROWS
from hsipipe.report.html.views import Image
from hsipipe.report.overview import overview
from hsipipe.tiling import Input, Region

# Counting this many pixels takes about half a second. Larger maps are sampled.
COUNTED_PIXELS = 2**26
# An overview of this side is all of a small map, and gives the shares of a large one to about 0.1%.
SAMPLE_SIDE = 640
SQUARE_KM = 1e6


def describe_areas(image: Image) -> dict[str, Any]:
    label = image.array
    sample = overview(label, SAMPLE_SIDE)
    names = list(label.attrs.get("class_names", numbered("class", int(np.nan_to_num(sample).max()))))
    colours = label.attrs.get("class_colors", class_colours(names))
    counts = _count(len(names), None, sample)
    exact = sample.size == label.size or label.size <= COUNTED_PIXELS
    if exact and sample.size < label.size:
        counts = reduce_tiles(partial(_count, len(names)), [Input(label.data)], np.add, description="areas")
    pixels = counts * (label.size / counts.sum())
    order = np.argsort(-pixels[1:], kind="stable")
    rows = [(names[k], colours[k], pixels[k + 1]) for k in np.sort(order[:MOST_ROWS])]
    if len(rest := order[MOST_ROWS:]):
        rows.append((f"{len(rest)} more", UNCLASSIFIED_COLOUR, pixels[rest + 1].sum()))
    size, unit = _pixel_area(label)
    return {
        "title": image.title,
        "sampled": None if exact else sample.size,
        "unit": unit,
        "missing": round(pixels[0]),
        "largest": max((count for _, _, count in rows), default=0) or 1,
        "rows": [
            {"name": name, "colour": colour, "pixels": round(count), "area": float(count * size)}
            | {"share": count / max(1, pixels[1:].sum())}
            for name, colour, count in rows
        ],
    }


def _count(classes: int, region: Region | None, labels: np.ndarray) -> np.ndarray:
    known = np.where((labels >= 1) & (labels <= classes), labels, 0)
    return np.bincount(known.astype(np.intp).ravel(), minlength=classes + 1)


def _pixel_area(label: xr.DataArray) -> tuple[float, str | None]:
    """Return a pixel's area on the map, and its unit."""
    grid = Grid.of(label)
    if grid.crs is None or grid.transform is None:
        return 1, None
    from pyproj import CRS

    size, unit = abs(grid.transform.determinant), CRS(grid.crs).axis_info[0].unit_name
    if unit.lower() not in ("metre", "meter"):
        return size, f"{unit}²"
    return (size / SQUARE_KM, "km²") if size * label.size >= SQUARE_KM else (size, "m²")
