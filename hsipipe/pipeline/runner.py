"""Runs a plan: each step is written once, and later steps read it back from the store."""

import os
import time
from typing import Any

import dask
import xarray as xr

from hsipipe.errors import InputError
from hsipipe.io.files import is_url
from hsipipe.io.store import Store
from hsipipe.io.writer import as_dataset, write_group
from hsipipe.pipeline.binding import Scope
from hsipipe.pipeline.fingerprints import fingerprint
from hsipipe.pipeline.plan import Plan
from hsipipe.progress import FITTING, track


def run_plan(plan: Plan, overwrite: bool = False) -> Store:
    store = Store(plan.output)
    _check_output(plan, store, overwrite)
    scope = Scope(plan.inputs.sources, dict(plan.inputs.values))
    waiting: dict[str, tuple[xr.Dataset, float]] = {}
    begun = False
    for planned in plan.steps:
        name, start = planned.step.name, time.perf_counter()
        label = f"{name}{FITTING}" if dask.is_dask_collection(planned.result) else name
        (result,) = (scope.call(planned.step, planned.arguments) for _ in track([name], label, 1))
        scope.values[name], waiting[name] = result, (as_dataset(result), time.perf_counter() - start)
        lazy = dask.is_dask_collection(result)
        # The first fits may yet find that the input is bad, so the store is left alone until they are done.
        if lazy or planned is plan.steps[-1]:
            begun = begun or _begin(plan, store)
            for each in list(waiting):
                _write_step(store, each, *waiting.pop(each))
        if lazy:
            scope.values[name] = store.open(name)
    store.finish()
    return store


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
    store.begin(pipeline=plan.resolved(), inputs=inputs)
    for step in store.steps():
        store.remove_step(step)
    return True


def _write_step(store: Store, name: str, dataset: xr.Dataset, seconds: float) -> None:
    start = time.perf_counter() - seconds
    store.add_step(name)
    write_group(store, name, dataset)
    store.update(name, complete=True, seconds=round(time.perf_counter() - start, 3))
