"""Lets long work say how far it is, without knowing who shows it."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
# Given a description and a total, a context that yields the function to call after each unit of work.
Display = Callable[[str, int], AbstractContextManager[Callable[[], None]]]

# Ends the description of the work that a step does before its chunks.
FITTING = " (fit)"

_display: ContextVar[Display | None] = ContextVar("progress_display", default=None)


@contextmanager
def showing(display: Display) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def track_batches(batches: Iterable[tuple[int, T]], descriptions: Iterable[str], total: int) -> Iterator[T]:
    """Yield the results of batches of some length, counted under each of some descriptions."""
    display = _display.get()
    with ExitStack() as stack:
        bars = [stack.enter_context(display(each, total)) for each in descriptions] if display else []
        for count, result in batches:
            yield result
            for advance in bars * count:
                advance()


def track(items: Iterable[T], description: str, total: int) -> Generator[T, None, None]:
    """Yield the items, and count each as done when the next is asked for."""
    yield from track_batches(((1, item) for item in items), [description], total)
