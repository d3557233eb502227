"""Runs a plan: each step is written once, and later steps read it back from the store."""

import logging
import os
import time
from typing import Any

import dask
import xarray as xr

from hsipipe.errors import InputError, format_size
from hsipipe.io.files import is_url
from hsipipe.io.space import require_space
from hsipipe.io.store import Store
from hsipipe.io.writer import as_groups, write_step
from hsipipe.pipeline.binding import Scope
from hsipipe.pipeline.fingerprints import fingerprint
from hsipipe.pipeline.plan import Plan
from hsipipe.progress import FITTING, track

log = logging.getLogger(__name__)


def run_plan(plan: Plan, overwrite: bool = False) -> Store:
    store = Store(plan.output)
    _check_output(plan, store, overwrite)
    size = sum(each.size for each in plan.steps)
    require_space(store, size)
    log.info(f"Writing up to {format_size(size)} to {store.name}")
    scope = Scope(plan.inputs.sources, dict(plan.inputs.values))
    waiting: dict[str, tuple[dict[str, xr.Dataset], float]] = {}
    begun = False
    for planned in plan.steps:
        name, start = planned.step.name, time.perf_counter()
        label = f"{name}{FITTING}" if _is_lazy(planned.groups) else name
        (result,) = (scope.call(planned.step, planned.arguments) for _ in track([name], label, 1))
        scope.add(name, result)
        waiting[name] = as_groups(result, name), time.perf_counter() - start
        lazy = _is_lazy(waiting[name][0])
        # The first fits may yet find that the input is bad, so the store is left alone until they are done.
        if lazy or planned is plan.steps[-1]:
            begun = begun or _begin(plan, store)
            for each in list(waiting):
                _write_step(store, each, *waiting.pop(each))
        if lazy:
            scope.values |= {group: store.open(group) for group in store.groups(name)}
    store.finish()
    return store


def _is_lazy(groups: dict[str, xr.Dataset]) -> bool:
    return any(map(dask.is_dask_collection, groups.values()))


def _check_output(plan: Plan, store: Store, overwrite: bool) -> None:
    for name, source in plan.inputs.sources.items():
        inner, outer = (p if is_url(p) else os.path.realpath(p) for p in (source.path, store.url))
        if f"{inner}/".startswith(f"{outer}/"):
            raise InputError(f"{store.name}: the input '{name}' lies in this output. Choose another output.")
    if store.is_ours() and not overwrite:
        raise InputError(
            f"{store.name}: this store exists. Pass --overwrite to replace it, or choose another output."
        )


def _begin(plan: Plan, store: Store) -> bool:
    inputs: dict[str, Any] = {
        name: {file: fingerprint(file) for file in value.attrs["files"]}
        for name, value in plan.inputs.values.items()
    }
    assumed = {name: value.attrs["assumed"] for name, value in plan.inputs.values.items()}
    store.begin(pipeline=plan.resolved(), inputs=inputs, assumed=assumed)
    for step in store.steps():
        store.remove_step(step)
    return True


def _write_step(store: Store, name: str, groups: dict[str, xr.Dataset], seconds: float) -> None:
    start = time.perf_counter() - seconds
    write_step(store, name, groups)
    store.update(name, complete=True, seconds=round(time.perf_counter() - start, 3))
