"""The files that a run leaves beside its store."""

import hashlib
from collections.abc import Mapping
from itertools import count
from typing import Any

from hsipipe.cube import kinds_of
from hsipipe.io.store import Store
from hsipipe.report.quicklook import draw_quicklook


def write_quicklook(store: Store, inputs: Mapping[str, Any]) -> str:
    """Write the PNG of a pipeline's inputs and results, and return its path."""
    scenes = [value for value in inputs.values() if "cube" in kinds_of(value)]
    scene, results = max(scenes, key=lambda each: each.sizes["band"], default=None), store.results()
    data = {**inputs, **results}
    fusions = [step["fuse"] for step in store.attrs()["pipeline"]["steps"] if "fuse" in step]
    pairs = {step["name"]: (data[step["cube"]], data[step["guide"]]) for step in fusions}
    return write_beside(store, ".png", draw_quicklook(scene, results, pairs))


def write_beside(store: Store, suffix: str, content: bytes) -> str:
    """Write a file named after the store. Only one that this store wrote, unchanged since, is replaced."""
    written = store.attrs().get("beside", {})
    stem = store.path.removesuffix(".zarr")
    for number in count(1):
        path = f"{stem}{suffix}" if number == 1 else f"{stem}-{number}{suffix}"
        if not store.fs.exists(path):
            break
        if store.fs.isfile(path) and _hash(store.fs.cat_file(path)) in (written.get(suffix), _hash(content)):
            break
    if written.get(suffix) != _hash(content) or not store.fs.exists(path):
        store.put_path(path, content)
        store.update(beside=written | {suffix: _hash(content)})
    return path if store.local else str(store.fs.unstrip_protocol(path))


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
