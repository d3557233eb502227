"""What a store already holds of a plan. A step's key is a hash of everything that its result depends on."""

import os
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from hsipipe import __version__
from hsipipe.core.arguments import step_parameters
from hsipipe.core.errors import InputError
from hsipipe.io.files import is_url
from hsipipe.io.store.damage import damage_since_run
from hsipipe.io.store.store import VIEW, Store
from hsipipe.pipeline.binding import Reference
from hsipipe.pipeline.catalogue import STEPS
from hsipipe.pipeline.fingerprints import (
    content_of,
    content_with_side_files,
    digest_of,
    identity,
    with_named_files,
)
from hsipipe.pipeline.plan import Plan
from hsipipe.pipeline.saved_fits import load_fits
from hsipipe.pipeline.views import names_in

State = Literal["done", "partial", "changed", "damaged", "stale", "new"]


@dataclass(frozen=True)
class Given:
    """A step's result that is made outside the pipeline, such as endmembers that many scenes share."""

    key: str
    compute: Callable[[], Any]


def step_keys(plan: Plan, given: Mapping[str, Given] | None = None) -> dict[str, str]:
    keys = {name: identity(source, plan.inputs.values[name]) for name, source in plan.inputs.sources.items()}

    def of_data(value: Any) -> Any:
        if isinstance(value, Reference):
            step, _, part = ("", "", "") if value.name in keys else value.name.partition("/")
            return [keys[step or value.name], part]
        if isinstance(value, list):
            return [of_data(each) for each in value]
        is_path = isinstance(value, str) and (os.path.isabs(value) or is_url(value))
        return content_with_side_files(value) if is_path else value

    for planned in plan.steps:
        step = planned.step
        known = step_parameters(STEPS[step.function], step.arguments)
        # Defaults are left out, so that an argument which a later version adds changes no key.
        arguments = {
            name: of_data(value) if known[name].data else with_named_files(value)
            for name, value in planned.arguments.items()
            if name == "method" or value != known[name].default
        }
        if planned.quality_files:
            arguments["quality files"] = [content_of(file) for file in planned.quality_files]
        made = (given or {}).get(step.name)
        keys[step.name] = made.key if made else digest_of([step.function, arguments])
    return {planned.step.name: keys[planned.step.name] for planned in plan.steps}


def survey(plan: Plan, given: Mapping[str, Given] | None = None) -> dict[str, State]:
    """Return the state of each step of a plan."""
    store = Store(plan.output, salvaging=True)
    return states_of(plan, step_keys(plan, given), store, damage_since_run(store))


def states_of(plan: Plan, keys: Mapping[str, str], store: Store, damaged: Container[str]) -> dict[str, State]:
    stored = store.steps() if store.is_ours() else []
    states: dict[str, State] = {}
    redone = set[str]()  # the steps whose values need not come out as they were
    for planned in plan.steps:
        step = planned.step.name
        attrs = store.attrs(step) if step in stored else {}
        state = _state(attrs, keys[step], planned.view)
        # What was written from one fit must not be mixed with what another gives.
        if state == "partial" and not (store.is_sealed(step) and load_fits(store, step)):
            state = "new"
        sources = {name.partition("/")[0] for name in names_in(planned.arguments)}
        if step in damaged and state != "changed":
            state = "damaged"
        elif state in ("done", "partial") and sources & redone:
            state = "stale"
        # A finished view that is now to be written is new, and yet its pixels are the same.
        if state == "damaged" or sources & redone or (state == "new" and not attrs.get("complete")):
            redone.add(step)
        states[step] = state
    return states


def _state(attrs: Mapping[str, Any], key: str, view: list[str] | None) -> State:
    held = attrs.get(VIEW)
    if attrs.get("complete"):
        if attrs.get("key") != key:
            return "changed"
        return "done" if held is None or (view is not None and {*view} <= {*held}) else "new"
    # Another version may compute its chunks differently, and the two must not be mixed.
    same = attrs.get("key") == key and attrs.get("version") == __version__ and held == view
    return "partial" if same and attrs.get("laid_out") else "new"


def require_consent(store: Store, states: Mapping[str, State]) -> None:
    """Refuse a run that would replace or remove finished steps."""
    changed = [step for step, state in states.items() if state == "changed"]
    extra = [step for step in store.steps() if step not in states and store.attrs(step).get("complete")]
    causes = [f"{', '.join(changed)} made from another input or other parameters"] if changed else []
    causes += [f"{', '.join(extra)}, which this pipeline does not make"] if extra else []
    if causes:
        raise InputError(
            f"{store.name}: the store holds {', and '.join(causes)}. "
            "Pass --overwrite to replace that (in Python, overwrite=True), or choose another output."
        )
