"""For each class: its map, its uncertainty, and estimated against reference cover."""

from typing import Any

import numpy as np
import xarray as xr

from hsipipe.plotting.scatter import dot_opacity, scatters
from hsipipe.report.html.layers import Layer
from hsipipe.report.summary import headline, score_warnings

# Dots in a scatter plot. More only cover each other.
MOST_DOTS = 1000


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
