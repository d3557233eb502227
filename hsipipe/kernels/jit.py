"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning, but
# `np.isfinite` of a fresh sum can be reordered away: test that with ``abs(x) < np.inf``.
FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


class _QuickCache(FunctionCache):
    """Numba's cache, without setting up the whole compiler before a load, which takes half a second.

    Machine code needs only the runtime. On a miss the compiler sets itself up.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: F) -> F:
    """Compile a serial kernel that releases the GIL and is cached on disk."""
    compiled: Any = numba.njit(nogil=True, cache=True, fastmath=FAST_MATH, error_model="numpy")(function)
    # These names are private to Numba. A version that lacks them keeps its own cache.
    known = all(
        hasattr(FunctionCache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors")
    )
    if known and type(getattr(compiled, "_cache", None)) is FunctionCache:
        compiled._cache.__class__ = _QuickCache
    return cast(F, compiled)


def inline(function: F) -> F:
    """Compile a small helper into the kernels that call it, sparing the call and its reference counts."""
    return cast(F, numba.njit(nogil=True, inline="always", fastmath=FAST_MATH, error_model="numpy")(function))
