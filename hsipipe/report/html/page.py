"""Puts the report together."""

import base64
import hashlib
import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2
import xarray as xr
from markupsafe import Markup

from hsipipe.io.store.store import Store
from hsipipe.plotting.comparisons import guided_maps
from hsipipe.plotting.references import has_sample, match_references
from hsipipe.report.html.classes import describe_areas, describe_maps, describe_scatters
from hsipipe.report.html.ground import describe_ground
from hsipipe.report.html.layers import Layer, describe_guided, describe_layer, draw_layers, first_pair
from hsipipe.report.html.notes import Notes
from hsipipe.report.html.probes import Field, describe_probes
from hsipipe.report.html.spectra import describe_adapted, describe_endmembers, describe_unexplained
from hsipipe.report.html.tables import (
    describe_metrics,
    describe_times,
    format_number,
    pipeline_steps,
    pipeline_text,
)
from hsipipe.report.html.views import ViewImage, find_views, frame_of
from hsipipe.report.summary import MOST_ROWS, ClassTable, summarise

SCRIPTS = (
    "packing",
    "drawing",
    "fields",
    "ground",
    "pixel",
    "camera",
    "gestures",
    "painting",
    "layers",
    "viewer",
    "page",
)
# Names are cut to this length. The keys are those of the data that holds them.
LONGEST_NAME = 120
NAMED = ("title", "names", "legend")
MOST_ENDMEMBER_SETS = MOST_SCATTER_SETS = 4


def draw_report(
    store: Store, inputs: Mapping[str, Any], results: dict[str, xr.Dataset], notes: Notes | None = None
) -> bytes:
    """Return the HTML of a store. The same store and inputs give the same bytes."""
    notes, steps = notes or Notes(), pipeline_steps(store)
    results = match_references(results, steps)
    root, views = store.attrs(), find_views(steps, inputs, results, notes)
    fields = [describe_probes(view, 1 / len(views), notes) for view in views]
    drawn = _draw_views(views, fields, notes)
    name = store.path.rsplit("/", 1)[-1]
    data = {
        "views": _describe_views(views, fields, drawn, notes),
        "endmembers": [],
        "adapted": [],
        "unexplained": [],
    }
    areas, metrics, scatters = [], [], []
    tables: list[ClassTable] = []
    with notes.attempt("The plot of endmembers"):
        data["endmembers"] = describe_endmembers(results, MOST_ENDMEMBER_SETS)
    with notes.attempt("What the cover maps learnt of the scene"):
        data["adapted"] = describe_adapted(results, MOST_ENDMEMBER_SETS)
        data["unexplained"] = describe_unexplained(results)
    for image in (each for view in views for each in view if each.kind == "label" and not each.is_aside):
        with notes.attempt(f"The table of areas of '{image.title}'"):
            areas.append(describe_areas(image))
    for group, result in results.items():
        with notes.attempt(f"The table of metrics of '{group}'"):
            metrics.append(describe_metrics(group, result))
            tables += summarise(group, result, name)
            scatters += [describe_scatters(group, result)] if has_sample(result) else []
    guided, comparisons = guided_maps(steps, {**inputs, **results}), []
    for step, images in guided.items():
        with notes.attempt(f"'{step}' beside its guide"):
            comparisons.append(describe_guided(step, images, len(guided)))
    return _render(
        data,
        name=name,
        complete=root.get("complete"),
        version=root.get("versions", {}).get("hsipipe"),
        guided=comparisons,
        class_maps=describe_maps([layers for layers in drawn if layers]),
        scatters=scatters[:MOST_SCATTER_SETS],
        tables=tables[:MOST_ROWS],
        areas=areas,
        metrics=list(filter(None, metrics))[:MOST_ROWS],
        times=describe_times(store),
        pipeline=pipeline_text(store),
        notes=notes.lines[:MOST_ROWS],
    )


def is_report(head: bytes) -> bool:
    """Say whether a file that starts with these bytes is one of our reports."""
    return b'<meta name="generator" content="hsipipe report">' in head


def _draw_views(
    views: list[list[ViewImage]], fields: list[dict[ViewImage, Field]], notes: Notes
) -> list[list[Layer]]:
    drawn: list[list[Layer]] = [[] for _ in views]
    for view, held, layers in zip(views, fields, drawn, strict=True):
        for image in (each for each in view if each in held or not each.has_classes):
            with notes.attempt(f"'{image.title}'"):
                layers += draw_layers(image)
    return drawn


def _describe_views(
    views: list[list[ViewImage]], fields: list[dict[ViewImage, Field]], drawn: list[list[Layer]], notes: Notes
) -> list[dict[str, Any]]:
    weight, described = sum(layer.weight for layers in drawn for layer in layers), []
    for view, held, layers in zip(views, fields, drawn, strict=True):
        if not layers:
            continue
        ground = None
        with notes.attempt(f"The georeference of '{view[0].title}'"):
            ground = describe_ground(frame_of(view))
        pictures = [describe_layer(each, weight, list(held)) for each in layers]
        described.append(
            {"layers": pictures, "pair": first_pair(layers), "fields": list(held.values()), "ground": ground}
        )
    return described


def _shorten(value: Any, named: bool = False) -> Any:
    if isinstance(value, dict):
        return {key: _shorten(each, key in NAMED) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_shorten(each, named) for each in value]
    return value[:LONGEST_NAME] if named and isinstance(value, str) else value


def _render(data: dict[str, Any], **parts: Any) -> bytes:
    script, style = "\n".join(_text(f"{name}.js") for name in SCRIPTS), _text("page.css")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, optimized=False)
    environment.filters |= {"number": format_number, "short": lambda name: str(name)[:LONGEST_NAME]}
    environment.filters["percent"] = "{:.1%}".format
    # Without a "<", nothing in the JSON can end its tag or start a comment.
    text = json.dumps(_shorten(data), allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    page = environment.from_string(_text("page.html")).render(
        data=data,
        json=Markup(text),
        script=Markup(script),
        style=Markup(style),
        script_hash=_hash(script),
        style_hash=_hash(style),
        **parts,
    )
    return page.encode(errors="replace")


def _text(name: str) -> str:
    return files("hsipipe.report.html").joinpath(name).read_text("utf-8")


def _hash(text: str) -> str:
    return base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
