"""The public functions that are steps, and the kinds of data that pass between them."""

from collections.abc import Callable, Container
from typing import Any

import hsipipe
from hsipipe.io.library import is_library
from hsipipe.io.readers.vector import is_vector, open_vector

STEPS = hsipipe._STEPS


def opener(path: str, options: Container[str] = ()) -> Callable[..., Any]:
    """Return the function that opens an input."""
    if is_vector(path):
        return open_vector
    return hsipipe.open_library if "variable" not in options and is_library(path) else hsipipe.open_cube
