"""The metrics, the times and the pipeline, as rows and text."""

import io
from typing import Any

import numpy as np
import xarray as xr
from ruamel.yaml import YAML

from hsipipe.core.kinds import describe
from hsipipe.io.store.store import Store
from hsipipe.report.summary import MOST_ROWS

LONGEST_PIPELINE = 50_000


def describe_metrics(group: str, result: xr.Dataset) -> dict[str, Any] | None:
    """Return a result's single numbers, and its scores by class."""
    if describe(result).kind == "zones":
        return _describe_zones(group, result)
    arrays = sorted(item for item in result.data_vars.items() if "_area" not in str(item[0]))
    scores = {str(name): each.item() for name, each in arrays if not each.dims}
    # The scores of abundances, and the areas, have tables of their own.
    if not scores or "class_mae" in result:
        return None
    columns = {str(name): each.values for name, each in arrays if each.dims == ("reference_class",)}
    classes = result["reference_class"].values if columns else np.array([])
    rows = zip(*(each[:MOST_ROWS].tolist() for each in (classes, *columns.values())), strict=True)
    more = max(0, len(classes) - MOST_ROWS)
    return {"title": group, "scores": scores, "columns": list(columns), "rows": list(rows), "more": more}


def _describe_zones(group: str, table: xr.Dataset) -> dict[str, Any]:
    """Return each class's cover, with a column for each of the first zones that have data."""
    mapped = np.flatnonzero(table["mapped_area"].values > 0)
    cover = table["cover"].transpose("class", "zone")[:MOST_ROWS, mapped[:MOST_ROWS]]
    rows = zip(cover["class"].values.tolist(), cover.values, strict=True)
    return {
        "title": f"{group}: cover in % by zone",
        "scores": {"zones": table.sizes["zone"], "with data": len(mapped), "shown": cover.sizes["zone"]},
        "columns": cover["zone"].values.tolist(),
        "rows": [[name, *(f"{100 * each:z.1f}" for each in values)] for name, values in rows],
        "more": max(0, table.sizes["class"] - MOST_ROWS),
    }


def describe_times(store: Store) -> list[dict[str, Any]]:
    steps = {step: store.attrs(step) for step in store.steps()}
    planned = {step["name"]: {} for step in pipeline_steps(store)}  # type: ignore[var-annotated]
    return [
        {"name": name} | {key: attrs.get(key) for key in ("method", "seconds", "complete")}
        for name, attrs in (planned | steps).items()
    ]


def pipeline_steps(store: Store) -> list[dict[str, Any]]:
    """Return each step's name and arguments."""
    return [each for step in (store.attrs().get("pipeline") or {}).get("steps", []) for each in step.values()]


def pipeline_text(store: Store) -> str:
    if not (pipeline := store.attrs().get("pipeline")):
        return ""
    yaml, file = YAML(typ="safe"), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = LONGEST_PIPELINE  # the page wraps the lines
    yaml.dump(pipeline, file)
    text = file.getvalue()
    return text if len(text) <= LONGEST_PIPELINE else f"{text[:LONGEST_PIPELINE]}\n# The rest is cut off."


def format_number(value: Any) -> str:
    if isinstance(value, float) and not abs(value) >= 1000:
        return "none" if np.isnan(value) else f"{value:.4g}"
    return f"{value:,.0f}" if isinstance(value, int | float) else str(value)
