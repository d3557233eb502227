"""Opens a store's inputs again, where they are still what the run read."""

import glob
import os
from collections.abc import Mapping
from typing import Any

from hsipipe.io.store.store import Store
from hsipipe.pipeline.fingerprints import fingerprint
from hsipipe.pipeline.inputs import Images, open_input
from hsipipe.report.html.notes import Notes


def reopen_inputs(store: Store, notes: Notes) -> dict[str, Any]:
    root, inputs = store.attrs(), {}
    for name, written in (root.get("pipeline") or {}).get("inputs", {}).items():
        with notes.attempt(f"The input '{name}'"):
            recorded, moved = root["inputs"].get(name, {}), moved_with(store, written)
            try:
                inputs[name] = _open_unchanged(moved, recorded)
            except ValueError:
                if moved == written:
                    raise
                inputs[name] = _open_unchanged(written, recorded)
    return inputs


def moved_with(store: Store, written: Any) -> Any:
    """Return a part of a store's pipeline with the paths of those files that have moved along with it."""
    before = os.path.dirname(store.attrs()["pipeline"]["output"])

    def moved(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: moved(each) for key, each in value.items()}
        if isinstance(value, list):
            return [moved(each) for each in value]
        if not (isinstance(value, str) and os.path.isabs(value)):
            return value
        path = os.path.normpath(os.path.join(os.path.dirname(store.path), os.path.relpath(value, before)))
        return path if os.path.exists(path) or glob.glob(path) else value

    return moved(written) if store.local and os.path.isabs(before) else written


def _open_unchanged(written: Mapping[str, Any], recorded: Mapping[str, Any]) -> Any:
    options = dict(written)
    value = open_input(path := options.pop("path"), options)
    now = sorted(fingerprint(file)["sha256"] for file in set(value.attrs["files"]))
    if now != sorted(each["sha256"] for each in recorded.values()):
        raise ValueError(
            f"{'one of its files' if isinstance(value, Images) else path} has changed since the run."
        )
    return value
