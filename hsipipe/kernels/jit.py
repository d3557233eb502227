"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning, but
# `np.isfinite` of a fresh sum can be reordered away: test that with ``abs(x) < np.inf``.
FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}


def kernel(function: F) -> F:
    """Compile a serial kernel that releases the GIL and is cached on disk."""
    return cast(F, numba.njit(nogil=True, cache=True, fastmath=FAST_MATH, error_model="numpy")(function))


def inline(function: F) -> F:
    """Compile a small helper into the kernels that call it, sparing the call and its reference counts."""
    return cast(F, numba.njit(nogil=True, inline="always", fastmath=FAST_MATH, error_model="numpy")(function))
