"""For each class: its area, its map, its uncertainty, and estimated against reference cover."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.palette import UNCLASSIFIED_COLOUR
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region
from hsipipe.plotting.overview import overview
from hsipipe.plotting.panels import classes_of
from hsipipe.plotting.references import dot_opacity, scatters
from hsipipe.report.cover import SAMPLE_SIDE, pixel_area
from hsipipe.report.html.layers import Layer
from hsipipe.report.html.views import ViewImage
from hsipipe.report.summary import MOST_ROWS, headline, score_warnings

# Dots in a scatter plot. More only cover each other.
MOST_DOTS = 1000
# Counting this many pixels takes about half a second. Larger maps are sampled.
COUNTED_PIXELS = 2**26


def describe_maps(views: list[list[Layer]]) -> list[dict[str, Any]]:
    """Return, for each result with uncertainty, where each class's two layers lie in the views."""
    sections = []
    for number, layers in enumerate(views):
        found: dict[str, dict[str, list[int]]] = {}
        for k, layer in enumerate(layers):
            if layer.endmember is not None and not layer.image.is_reference:
                found.setdefault(layer.image.title, {}).setdefault(layer.endmember, []).append(k)
        for title, classes in found.items():
            if pairs := {name: places for name, places in classes.items() if len(places) == 2}:
                sections.append({"title": title, "view": number, "classes": pairs})
    return sections


def describe_scatters(group: str, scores: xr.Dataset) -> dict[str, Any]:
    """Return the plots of a result's scores, with the dots in per cent from the top left."""
    plots = []
    for each in scatters(scores):
        places = np.column_stack([each.reference, 1 - each.estimated])[:MOST_DOTS].clip(0, 1)
        dots = (100 * places.astype(np.float64)).round(1).tolist()
        plots.append({"name": each.name, "colour": each.colour, "caption": each.caption, "dots": dots})
    shown = min(MOST_DOTS, scores.sizes["sample"])
    return {
        "title": group,
        "headline": headline(scores),
        "warnings": score_warnings(scores),
        "plots": plots,
        "shown": shown,
        "opacity": dot_opacity(shown),
        "pixels": scores["pixels"].item(),
        "cross_validated": bool(scores.attrs.get("plots")),
    }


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
