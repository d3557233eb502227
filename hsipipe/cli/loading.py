"""Keeps Python's garbage collector off the libraries' objects, which live as long as the process."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def loading() -> Iterator[None]:
    """Import without collecting, and leave what was made out of all later collections."""
    # Only the first load is large. A program that runs many commands keeps its garbage collectable.
    if gc.get_freeze_count() or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        # Python collects once more as it exits, only to free what the system is about to take back.
        atexit.register(gc.freeze)
