"""How much area each class of a map covers."""

from functools import partial
from typing import Any

import numpy as np

from hsipipe.core.palette import UNCLASSIFIED_COLOUR
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region
from hsipipe.plotting.overview import overview
from hsipipe.plotting.panels import classes_of
from hsipipe.report.cover import SAMPLE_SIDE, pixel_area
from hsipipe.report.html.views import ViewImage
from hsipipe.report.summary import MOST_ROWS

# Counting this many pixels takes about half a second. Larger maps are sampled.
COUNTED_PIXELS = 2**26


def describe_areas(image: ViewImage) -> dict[str, Any]:
    label = image.array
    sample = overview(label, SAMPLE_SIDE)
    names, colours = classes_of(label, int(np.nan_to_num(sample).max()))
    counts = _count(len(names), None, sample)
    exact = sample.size == label.size or label.size <= COUNTED_PIXELS
    if exact and sample.size < label.size:
        counts = reduce_tiles(partial(_count, len(names)), [Input(label.data)], np.add, description="areas")
    pixels = counts * (label.size / counts.sum())
    order = np.argsort(-pixels[1:], kind="stable")
    rows = [(names[k], colours[k], pixels[k + 1]) for k in np.sort(order[:MOST_ROWS])]
    if len(rest := order[MOST_ROWS:]):
        rows.append((f"{len(rest)} more", UNCLASSIFIED_COLOUR, pixels[rest + 1].sum()))
    size, unit = pixel_area(label)
    return {
        "title": image.title,
        "sampled": None if exact else sample.size,
        "unit": unit,
        "missing": round(pixels[0]),
        "largest": max((count for _, _, count in rows), default=0) or 1,
        "rows": [
            {"name": name, "colour": colour, "pixels": round(count), "area": float(count * size)}
            | {"fraction": count / max(1, pixels[1:].sum())}
            for name, colour, count in rows
        ],
    }


def _count(classes: int, region: Region | None, labels: np.ndarray) -> np.ndarray:
    known = np.where((labels >= 1) & (labels <= classes), labels, 0)
    return np.bincount(known.astype(np.intp).ravel(), minlength=classes + 1)
