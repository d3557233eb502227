"""Open files and loaded arrays that tasks share. Only the way to get them is pickled."""

import io
import os
import threading
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import Context, ContextVar
from functools import lru_cache
from typing import IO, Any

from hsipipe.io import files

# A worker unpickles its reader anew for each task, so the latest files outlive their readers.
# A pipeline reads two or three at a time.
RECENT_FILES = 4
# Files whose handles stay open, however many cubes there are: more than one window of a mosaic lies on.
OPEN_FILES = 16


_pinning = ContextVar("pinning", default=False)


@contextmanager
def staying_open() -> Iterator[None]:
    """Keep the files that are described meanwhile open: those of one image, which every window reads."""
    token = _pinning.set(True)
    try:
        yield
    finally:
        _pinning.reset(token)


def open_unshared(path: str, mode: str = "rb") -> IO[bytes]:
    """Open a file with a position of its own. fsspec's memory gives every caller the same object."""
    system, inner = files.locate(path)
    return (
        io.BytesIO(system.cat_file(inner)) if system.protocol == "memory" else files.open_remote(path, mode)
    )


class _Pool:
    """What one process holds of one file."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.idle: list[Any] = []


@lru_cache(maxsize=RECENT_FILES)
def _pool_for(*key: Hashable) -> _Pool:
    return _Pool()


@lru_cache(maxsize=OPEN_FILES)
def _handles_for(*key: Hashable) -> _Pool:
    return _Pool()


_POOLS_LOCK = threading.Lock()


class _Source:
    def __init__(self, opener: Callable[..., Any], path: str, *arguments: Hashable) -> None:
        system, inner = files.locate(path)
        self._opener, self._arguments = opener, (path, *arguments)
        self._version = system.ukey(inner)  # so that a rewritten file is opened again
        self._pools: dict[int, _Pool] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_pools": {}}

    def _pool(self) -> _Pool:
        # A forked process must not move its parent's file position.
        process = os.getpid()
        if process not in self._pools:
            with _POOLS_LOCK:
                self._pools[process] = _pool_for(process, self._opener, self._arguments, self._version)
        return self._pools[process]


class Loaded(_Source):
    """The result of ``opener(path, *arguments)``, made at first use and once in each process."""

    def get(self) -> Any:
        pool = self._pool()
        with pool.lock:
            if not pool.idle:
                pool.idle.append(self._opener(*self._arguments))
            return pool.idle[0]


class Handles(_Source):
    """Handles from ``opener(path, *arguments)`` that stay open, one for each thread that is reading."""

    def __init__(self, opener: Callable[..., Any], path: str, *arguments: Hashable) -> None:
        super().__init__(opener, path, *arguments)
        self.pinned = _pinning.get()

    def _pool(self) -> _Pool:
        if self.pinned:
            return super()._pool()
        with _POOLS_LOCK:
            return _handles_for(os.getpid(), self._opener, self._arguments, self._version)

    def use(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return ``function(handle, *arguments)``, with a handle that no other thread has meanwhile."""
        pool = self._pool()
        with pool.lock:
            entry = pool.idle.pop() if pool.idle else None
        context, handle = entry or self._open(pool)
        try:
            return context.run(function, handle, *arguments)
        finally:
            pool.idle.append((context, handle))

    def _open(self, pool: _Pool) -> tuple[Context, Any]:
        # rasterio keeps a remote file's state in context variables, so each handle has its own context.
        context = Context()
        handle = context.run(self._opener, *self._arguments)
        weakref.finalize(pool, context.run, handle.close)
        return context, handle
