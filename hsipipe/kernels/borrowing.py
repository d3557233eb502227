"""Views of a kernel's arguments that Numba does not count references to.

It counts, with a locked instruction, at each slice and each inlined call. In a small solver that is a large
part of the time.
"""

from collections.abc import Callable
from typing import Any

from numba.extending import intrinsic

# Kernels call this without its first argument, which Numba's own annotations do not say.
_instruction: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


@_instruction
def borrow(typing: Any, array: Any) -> Any:
    """Return a view that does not keep the array alive.

    So it must be an argument of the kernel, which the caller holds, and the kernel must not return the view.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), generate
