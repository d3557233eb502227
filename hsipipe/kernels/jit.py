"""The one way that kernels are compiled: at first use, and once for all the processes that share a cache."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])
log = logging.getLogger(__name__)

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning, but
# `np.isfinite` of a fresh sum can be reordered away: test that with ``abs(x) < np.inf``.
FAST_MATH = {"contract", "reassoc", "arcp", "nsz"}

# What each compilation that is under way holds, the outermost first. Numba runs one thread's at a time.
_compiling: list[ExitStack] = []


class _ClosedLibrary(JITCodeLibrary):
    """A kernel's machine code, which calls only its own copies of other compiled functions.

    Numba optimises a copy of each callee with its caller, and leaves it a weak symbol. The first copy to be
    loaded then serves all callers: the callee's own in a run that compiles, and some caller's in a run that
    loads the cache. Under `FAST_MATH` the copies round differently.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            # Names that are not mangled are the runtime's, which Numba finds by name.
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"


class _ClosedCompiler(Compiler):
    def compile_extra(self, func: Any) -> Any:
        if self.state.library is None:
            self.state.library = _ClosedLibrary(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _QuickCache(FunctionCache):
    """Numba's cache, without setting up the whole compiler before a load, which takes half a second.

    Machine code needs only the runtime. On a miss the compiler sets itself up.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        if (found := self._load(sig, target_context)) is None and len(_compiling) == 1:
            # Workers start together and need the same kernels. One compiles, and the others then load that.
            _announce(self.cache_path)
            _compiling[0].enter_context(_turn(self.cache_path))
            found = self._load(sig, target_context)
        return found

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba watches only a kernel's own file, and a cache outlives an upgrade.
        return *super()._index_key(sig, codegen), _own_digest()

    def _load(self, sig: Any, target_context: Any) -> Any:
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


@cache
def _own_digest() -> str:
    return hashlib.sha256(Path(__file__).read_bytes()).hexdigest()


@cache
def _announce(folder: str) -> None:
    log.info(f"Compiling the kernels that this job uses, which takes some seconds. They are kept in {folder}")


@contextmanager
def _turn(folder: str) -> Iterator[None]:
    """Wait until no other process compiles into a cache. Where files cannot be locked, go ahead."""
    with ExitStack() as stack:
        with suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(stack.enter_context(open(os.path.join(folder, "compiling.lock"), "a")), fcntl.LOCK_EX)
        yield


def _compile(original: Callable[[Any], Any], signature: Any) -> Any:
    with global_compiler_lock, ExitStack() as held:
        _compiling.append(held)
        try:
            return original(signature)
        finally:
            _compiling.pop()


def kernel(function: F) -> F:
    """Compile a serial kernel that releases the GIL and is cached on disk."""
    jit = numba.njit(nogil=True, fastmath=FAST_MATH, error_model="numpy", pipeline_class=_ClosedCompiler)
    compiled: Any = jit(function)
    if compiled is function:  # NUMBA_DISABLE_JIT
        return function
    try:
        compiled.enable_caching()
    except RuntimeError:  # neither the install nor the home folder can be written to
        _cache_in_temporary_folder(compiled)
    # These names are private to Numba. A version that lacks them keeps its own cache.
    known = all(
        hasattr(FunctionCache, name) for name in ("_load_overload", "_guard_against_spurious_io_errors")
    )
    if known and type(getattr(compiled, "_cache", None)) is FunctionCache:
        compiled._cache.__class__ = _QuickCache
        compiled.compile = partial(_compile, compiled.compile)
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
