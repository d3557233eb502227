"""The one way that kernels are compiled: at first use, and once for all the processes that share a cache."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any, TypeVar, cast

import numba

try:
    internals: Any = import_module("hsipipe.kernels.numba_internals")
except (ImportError, AttributeError):  # Numba's own compiler and cache then serve
    internals = None

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning, but
# `np.isfinite` of a fresh sum can be reordered away: test that with ``abs(x) < np.inf``.
FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: F) -> F:
    """Compile a serial kernel that releases the GIL and is cached on disk."""
    options = {"pipeline_class": internals.ClosedCompiler} if internals else {}
    compiled: Any = numba.njit(nogil=True, fastmath=FAST_MATH, error_model="numpy", **options)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the install nor the home folder can be written to
        _cache_in_temporary_folder(compiled)
    if internals:
        internals.share_cache(compiled)
    return cast(F, compiled)


def _cache_in_temporary_folder(compiled: Any) -> None:
    """Share a cache among the user's processes on this machine. Without such a folder, nothing is kept."""
    config: Any = numba.config
    chosen = config.CACHE_DIR
    with suppress(OSError, RuntimeError, AttributeError):
        folder = os.path.join(tempfile.gettempdir(), f"hsipipe-kernels-{os.getuid()}")
        os.makedirs(folder, 0o700, exist_ok=True)
        # A cache is code, so nobody else may be able to write it.
        if (state := os.lstat(folder)).st_uid == os.getuid() and not state.st_mode & 0o022:
            config.CACHE_DIR = folder
            compiled.enable_caching()
    config.CACHE_DIR = chosen


def inline(function: F) -> F:
    """Compile a small helper into the kernels that call it, sparing the call and its reference counts."""
    return cast(F, numba.njit(nogil=True, inline="always", fastmath=FAST_MATH, error_model="numpy")(function))
