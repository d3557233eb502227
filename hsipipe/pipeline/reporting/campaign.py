"""What to show of a run with views: the last one of each chain as the scene, and a mosaic's sources."""

import warnings
from collections.abc import Mapping
from typing import Any

import xarray as xr

from hsipipe.core.errors import DataWarning
from hsipipe.io.store.store import VIEW, Store
from hsipipe.pipeline.inputs import Images
from hsipipe.pipeline.reporting.inputs import moved_with
from hsipipe.pipeline.views import bind_stored, makes_views, names_in, remake
from hsipipe.report.html.notes import Notes
from hsipipe.report.sources import SOURCE, source_map


def as_shown(
    store: Store, inputs: Mapping[str, Any], results: Mapping[str, xr.Dataset], notes: Notes
) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """Return the inputs and the results to draw. Views count as inputs, and replace what they show."""
    views = [name for name, result in results.items() if VIEW in result.attrs]
    values = _with_views(store, inputs, views, notes) if views else inputs
    # A view's own name stands for its cube. Its group still tells of the overlaps.
    shown = {f"{name} (view)" if name in views else name: result for name, result in results.items()}
    for name, result in reversed(list(results.items())):
        if (sources := source_map(result)) is not None:
            shown = {k: each.drop_vars(SOURCE, errors="ignore") for k, each in shown.items()}
            shown[f"{name}/{SOURCE}"] = sources
            break
    return {name: value for name, value in values.items() if not isinstance(value, Images)}, shown


def _with_views(store: Store, inputs: Mapping[str, Any], views: list[str], notes: Notes) -> dict[str, Any]:
    pipeline = store.attrs()["pipeline"]
    steps = {each["name"]: (function, each) for step in pipeline["steps"] for function, each in step.items()}
    groups = [group for step in store.steps() for group in store.groups(step)]
    names = {*pipeline["inputs"], *groups}
    values, viewed, used = dict(inputs), set[str](), set[str]()
    for name, (function, written) in steps.items():
        with notes.attempt(f"'{name}'"), warnings.catch_warnings(action="ignore", category=DataWarning):
            arguments = bind_stored(function, moved_with(store, written), names)
            taken = set(names_in(arguments))
            (viewed if makes_views(function) else used).update(taken)
            if name in views and name not in values:
                stored = {group: store.result(group) for group in taken & {*groups} - {*views}}
                values[name] = remake(function, arguments, stored | values)
    return {name: value for name, value in values.items() if name not in viewed - used}
