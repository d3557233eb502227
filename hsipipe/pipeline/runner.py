"""Runs what a store lacks of a plan. Each step but a view is written once, and later steps read it back."""

import logging
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import xarray as xr

from hsipipe import __version__
from hsipipe.core.errors import InputError, format_size, warn
from hsipipe.engine.fits import handling
from hsipipe.engine.progress import FITTING, track
from hsipipe.io.files import is_url
from hsipipe.io.store.damage import damage_error, damage_since_run, file_states
from hsipipe.io.store.filling import fill_groups
from hsipipe.io.store.lock import writing
from hsipipe.io.store.passes import shares_pass
from hsipipe.io.store.space import require_space, used_size
from hsipipe.io.store.store import VIEW, WORK, Store
from hsipipe.io.store.writer import as_groups, lay_out_step
from hsipipe.pipeline.binding import Scope
from hsipipe.pipeline.fingerprints import fingerprint
from hsipipe.pipeline.plan import Plan, PlannedStep
from hsipipe.pipeline.resume import Given, State, require_consent, states_of, step_keys
from hsipipe.pipeline.saved_fits import Fits, fits_key, load_fits, save_fits

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Fitted:
    """A step that is ready to be written."""

    name: str
    groups: dict[str, xr.Dataset]
    fits: Fits
    seconds: float
    view: list[str] | None


def run_plan(
    plan: Plan,
    overwrite: bool = False,
    given: Mapping[str, Given] | None = None,
    views: dict[str, Any] | None = None,
) -> Store:
    """Finish a plan's store. The lazy cubes of the views that were made on the way are added to `views`."""
    store, keys = Store(plan.output, salvaging=True), step_keys(plan, given)
    _require_apart(plan, store)
    damage = {} if overwrite else damage_since_run(store)
    done = set(states_of(plan, keys, store, damage).values()) == {"done"} and store.steps() == list(keys)
    if done and not (overwrite or damage) and store.attrs()["complete"] and not store.names(WORK):
        log.info(f"{store.name} is finished, and nothing has changed.")
        return store
    with writing(store):
        states: dict[str, State] = dict.fromkeys(keys, "new")
        if not overwrite:
            states = states_of(plan, keys, store, damage)
            require_consent(store, states)
        if damage:
            warn(f"{damage_error(store, damage).finding} It is being repaired.")
        if stale := [step for step, state in states.items() if state == "stale"]:
            log.info(f"Computed again, since a step that they were made from is: {', '.join(stale)}")
        size = sum(each.size for each in plan.steps if states[each.step.name] != "done")
        require_space(
            store, size - sum(used_size(store, s) for s in store.steps() if states.get(s) != "done")
        )
        log.info(f"Writing up to {format_size(size)} to {store.name}")
        made = _run_steps(plan, store, keys, states, given or {})
        if views is not None:
            views |= made
        store.finish(steps=list(keys), file_states=file_states(store))
    return store


def _run_steps(
    plan: Plan, store: Store, keys: Mapping[str, str], states: Mapping[str, State], given: Mapping[str, Given]
) -> dict[str, Any]:
    scope = Scope(plan.inputs.sources, dict(plan.inputs.values))
    waiting: list[_Fitted] = []
    begun, views, shared = False, {}, set[str]()
    for k, planned in enumerate(plan.steps):
        name, lazy = planned.step.name, False
        if name in shared:
            continue
        is_view = planned.view is not None and (states[name] != "done" or VIEW in store.attrs(name))
        if states[name] == "done":
            log.info(f"{name}: already done")
            if is_view and any(states[later.step.name] != "done" for later in plan.steps[k:]):
                _fit(planned, scope, load_fits(store, name), None)
        else:
            fits = load_fits(store, name) if states[name] == "partial" else None
            waiting.append(_fit(planned, scope, fits, given.get(name)))
            lazy = _is_lazy(waiting[-1].groups) and not is_view
        if is_view and name in scope.values:
            views[name] = scope.values[name]
        # The first fits may yet find that the input is bad, so the store is left alone until they are done.
        if lazy or begun or planned is plan.steps[-1]:
            if not begun:
                _begin(plan, store, states)
            followers = _followers(waiting[-1], plan.steps[k + 1 :], scope, states) if lazy else []
            shared |= {each.name for each in followers}
            for fitted in waiting:
                _write(store, [fitted, *(followers if fitted is waiting[-1] else ())], keys, states)
            begun, waiting = True, []
        if (lazy or states[name] == "done") and not is_view:
            written = [name, *(each.step.name for each in plan.steps[k:] if each.step.name in shared)]
            if plan.steps[-1].step.name not in written:
                scope.values |= {
                    group: store.result(group) for step in written for group in store.groups(step)
                }
    return views


def _followers(
    first: _Fitted, later: Sequence[PlannedStep], scope: Scope, states: Mapping[str, State]
) -> list[_Fitted]:
    """Return the next steps that need only each pixel of a step, and so are written in the same pass."""
    followers = []
    for planned in later:
        if planned.fits or planned.view is not None or states[planned.step.name] == "done":
            break
        if not planned.operations or any(each.halo or each.tile > 1 for each in planned.operations):
            break
        if not shares_pass(first.groups, (fitted := _fit(planned, scope, None, None)).groups):
            break
        followers.append(fitted)
    return followers


def _fit(planned: PlannedStep, scope: Scope, fits: Fits | None, given: Given | None) -> _Fitted:
    name, start, fits = planned.step.name, time.perf_counter(), fits or Fits()
    for _ in track([name], f"{name}{FITTING}" if _is_lazy(planned.groups) else name, 1):
        with handling(None if given else fits):
            result = given.compute() if given else scope.call(planned.step, planned.arguments)
    scope.add(name, result)
    groups = planned.stored(as_groups(result, name))
    return _Fitted(name, groups, fits, time.perf_counter() - start, planned.view)


def _is_lazy(groups: dict[str, xr.Dataset]) -> bool:
    return any(map(dask.is_dask_collection, groups.values()))


def _require_apart(plan: Plan, store: Store) -> None:
    for name, source in plan.inputs.sources.items():
        outer, *inner = (
            p if is_url(p) else os.path.realpath(p) for p in (store.url, source.path, *source.listed)
        )
        if any(f"{each}/".startswith(f"{outer}/") for each in inner):
            raise InputError(f"{store.name}: the input '{name}' lies in this output. Choose another output.")


def _begin(plan: Plan, store: Store, states: Mapping[str, State]) -> None:
    attrs = {name: value.attrs for name, value in plan.inputs.values.items()}
    inputs = {name: {file: fingerprint(file) for file in each["files"]} for name, each in attrs.items()}
    assumed = {name: each["assumed"] for name, each in attrs.items()}
    store.begin(pipeline=plan.resolved(), inputs=inputs, assumed=assumed)
    # Later steps go first, so that none outlives what it was made from.
    for step in reversed(dict.fromkeys([*states, *store.steps()])):
        if states.get(step) not in ("done", "partial"):
            store.remove_step(step)
    if "partial" not in states.values():
        store.drop_receipts()


def _write(
    store: Store, steps: Sequence[_Fitted], keys: Mapping[str, str], states: Mapping[str, State]
) -> None:
    """Write a step, and those that share its pass. The time of the pass counts for the first."""
    start = time.perf_counter()
    for step in (each for each in steps if states[each.name] != "partial"):
        view = {} if step.view is None else {VIEW: step.view}
        store.remove(fits_key(step.name))
        if view or _is_lazy(step.groups):
            save_fits(store, step.name, step.fits)
        lay_out_step(store, step.name, step.groups, key=keys[step.name], version=__version__, **view)
    checksums = fill_groups(store, {name: group for step in steps for name, group in step.groups.items()})
    for step in steps:
        store.finish_step(step.name, checksums, seconds=round(step.seconds + time.perf_counter() - start, 3))
        start = time.perf_counter()
        # A view is made again on resuming, so its fits stay until the store is finished.
        if step.view is None:
            store.remove(fits_key(step.name))
    # A step that shared this pass in an earlier run may come after it in this one, and needs its receipts.
    if all(store.attrs(name).get("complete") for name, state in states.items() if state == "partial"):
        store.drop_receipts()
