"""What kernels gain from Numba's private classes. Importing this fails if those have changed."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, partial
from operator import attrgetter
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

attrgetter("_load_overload", "_guard_against_spurious_io_errors", "_index_key")(FunctionCache)
attrgetter("_optimize_final_module", "enable_object_caching")(JITCodeLibrary)
attrgetter("compile_extra")(Compiler)

# What each compilation that is under way holds, the outermost first. Numba runs one thread's at a time.
_compiling: list[ExitStack] = []


class _ClosedLibrary(JITCodeLibrary):
    """A kernel's machine code, which calls only its own copies of other compiled functions.

    Numba optimises a copy of each callee with its caller, and leaves it a weak symbol. The first copy to be
    loaded then serves all callers: the callee's own in a run that compiles, and some caller's in a run that
    loads the cache. Under fast maths the copies round differently.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in getattr(getattr(self, "_final_module", None), "functions", ()):
            # Names that are not mangled are the runtime's, which Numba finds by name.
            if function.linkage.name == "linkonce_odr" and function.name.startswith("_ZN"):
                function.linkage = "internal"


class ClosedCompiler(Compiler):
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
    return hashlib.sha256(
        Path(__file__).read_bytes() + Path(__file__).with_name("jit.py").read_bytes()
    ).hexdigest()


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


def share_cache(compiled: Any) -> None:
    """Make a cached kernel load quickly, and compile in only one of the processes that need it."""
    if type(getattr(compiled, "_cache", None)) is FunctionCache:
        compiled._cache.__class__ = _QuickCache
        compiled.compile = partial(_compile, compiled.compile)
