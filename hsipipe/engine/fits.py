"""The interface between a method's fit on a sample and whoever runs it.

Everything that a public function learns from pixel values before it returns goes through `fit`. A pipeline
can then call the function without reading any pixel, to check its arguments and plan its output.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from hsipipe.core.errors import DataWarning
from hsipipe.engine.threads import single_threaded

T = TypeVar("T")
Handler = Callable[[Callable[[], Any], Any], Any]

# What a fit holds unless it says otherwise: a small sample, or a chunk of a pass and a copy of it.
USUAL_MEMORY = 2**27

_handler: ContextVar[Handler | None] = ContextVar("fit_handler", default=None)


def fit(compute: Callable[[], T], placeholder: Any = None, *, memory: float = USUAL_MEMORY) -> T:
    """Return ``compute()``, or `placeholder` while a pipeline is only planning.

    The result is made of arrays, numbers, text, lists, tuples, dicts and frozen dataclasses of those, so
    that it can be saved without pickle. The shapes and halos of a function's result must follow from its
    arguments and the placeholder. `memory` is for ``--dry-run``: the most bytes that the method holds beside
    a chunk's arrays, in this fit or for a tile.
    """
    if isinstance(handler := _handler.get(), Skipping):
        handler.memory = max(handler.memory, memory)
    with single_threaded(), handling(None):
        return compute() if handler is None else handler(compute, placeholder)


@contextmanager
def handling(handler: Handler | None) -> Iterator[None]:
    """Hand each outermost fit to ``handler(compute, placeholder)``."""
    token = _handler.set(handler)
    try:
        yield
    finally:
        _handler.reset(token)


@dataclass
class Skipping:
    """The handler that computes no fit."""

    count: int = 0
    memory: float = 0  # the most that one would hold

    def __call__(self, compute: Callable[[], Any], placeholder: Any) -> Any:
        self.count += 1
        return placeholder


@contextmanager
def planning() -> Iterator[Skipping]:
    """Skip every fit, and keep every result lazy. Nothing is warned of: the run does that, on real values."""
    with handling(skipping := Skipping()), warnings.catch_warnings(action="ignore", category=DataWarning):
        yield skipping


def unless_planning(compute: Callable[[], T], placeholder: Any = None) -> T:
    """Return ``compute()``, or `placeholder` while a pipeline is only planning.

    This is for work on values in memory, which may themselves be placeholders. It is no fit: it is neither
    counted nor saved, so its step can still share a pass.
    """
    return placeholder if isinstance(_handler.get(), Skipping) else compute()
