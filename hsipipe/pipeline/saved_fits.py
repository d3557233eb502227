"""Keeps an unfinished step's fits in the store, so that a resumed run goes on with the very same ones.

They are arrays and JSON. Loading builds only our own dataclasses and named tuples, and runs no pickle.
"""

import io
import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass
from importlib import import_module
from typing import Any

import numpy as np

from hsipipe.io.store.store import WORK, Store

OWN_MODULES = "hsipipe."
SEQUENCES = {"list": list, "tuple": tuple}


@dataclass
class Fits:
    """A handler for `fits.handling` that replays the fits that it holds, and records further ones."""

    results: list[Any] = field(default_factory=list)
    used: int = 0

    def __call__(self, compute: Callable[[], Any], placeholder: Any) -> Any:
        if self.used == len(self.results):
            self.results.append(compute())
        self.used += 1
        return self.results[self.used - 1]


def fits_key(step: str) -> str:
    return f"{WORK}/{step}.npz"


def save_fits(store: Store, step: str, fits: Fits) -> None:
    """Save the fits, unless they hold another library's objects. Those are fitted again from their seed."""
    arrays: list[np.ndarray] = []
    try:
        tree = json.dumps(_encode(fits.results, arrays))
    except TypeError:
        tree, arrays = json.dumps(_encode([], [])), []
    file = io.BytesIO()
    np.savez(file, *arrays, tree=np.array(tree))
    store.put(fits_key(step), file.getvalue())


def load_fits(store: Store, step: str) -> Fits | None:
    """Return a step's saved fits, or None if they are missing or damaged."""
    content = store.read(fits_key(step)) or b""
    # A damaged archive fails in a dozen ways.
    with suppress(Exception), np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        # NumPy may stop short of a member's end, which is where its checksum is compared.
        if not arrays.zip.testzip():
            return Fits(_decode(json.loads(arrays["tree"].item()), arrays))
    return None


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    kind = type(value)
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        arrays.append(np.asarray(value))
        return ["array" if isinstance(value, np.ndarray) else "scalar", f"arr_{len(arrays) - 1}"]
    if isinstance(value, str | int | float | None):
        return value
    if kind in SEQUENCES.values():
        return [kind.__name__, [_encode(each, arrays) for each in value]]
    if kind is dict:
        return ["dict", _encode(list(value.items()), arrays)]
    if not _is_own(kind):
        raise TypeError(f"a {kind.__name__} cannot be saved")
    names = [each.name for each in fields(value) if each.init] if is_dataclass(value) else kind._fields
    return [f"{kind.__module__}:{kind.__name__}", _encode({n: getattr(value, n) for n in names}, arrays)]


def _decode(tree: Any, arrays: Any) -> Any:
    if not isinstance(tree, list):
        return tree
    tag, content = tree
    if tag in ("array", "scalar"):
        return arrays[content] if tag == "array" else arrays[content][()]
    if tag in SEQUENCES:
        return SEQUENCES[tag](_decode(each, arrays) for each in content)
    if tag == "dict":
        return dict(_decode(content, arrays))
    module, _, name = tag.partition(":")
    if not module.startswith(OWN_MODULES) or not _is_own(kind := getattr(import_module(module), name)):
        raise TypeError(f"{tag} is not a fit")
    return kind(**_decode(content, arrays))


def _is_own(kind: Any) -> bool:
    plain = isinstance(kind, type) and (is_dataclass(kind) or hasattr(kind, "_fields"))
    return plain and kind.__module__.startswith(OWN_MODULES)
