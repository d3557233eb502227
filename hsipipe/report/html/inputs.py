"""Opens a store's inputs again, where they are still what the run read."""

from typing import Any

from hsipipe.io.store.store import Store
from hsipipe.pipeline.fingerprints import fingerprint
from hsipipe.pipeline.inputs import Images, open_input
from hsipipe.report.html.notes import Notes


def reopen_inputs(store: Store, notes: Notes) -> dict[str, Any]:
    root, inputs = store.attrs(), {}
    for name, written in (root.get("pipeline") or {}).get("inputs", {}).items():
        options = dict(written)
        path, recorded = options.pop("path"), root["inputs"].get(name, {})
        with notes.attempt(f"The input '{name}'"):
            value = open_input(path, options)
            now = sorted(fingerprint(file)["sha256"] for file in set(value.attrs["files"]))
            if now != sorted(each["sha256"] for each in recorded.values()):
                raise ValueError(
                    f"{'one of its files' if isinstance(value, Images) else path} has changed since the run."
                )
            inputs[name] = value
    return inputs
