"""The public functions that are steps, and the kinds of data that pass between them."""

from collections.abc import Callable
from typing import Any

import xarray as xr

import hsipipe
from hsipipe.io.library import is_library

# Public functions that the runner calls itself.
NOT_STEPS = ("InputError", "open_cube", "open_library", "save")
STEPS = tuple(name for name in hsipipe.__all__ if name not in NOT_STEPS)


def step_function(name: str) -> Callable[..., Any]:
    return getattr(hsipipe, name)


def opener(path: str) -> Callable[..., Any]:
    """Return the public function that opens an input."""
    return hsipipe.open_library if is_library(path) else hsipipe.open_cube


def kinds_of(value: xr.DataArray | xr.Dataset) -> set[str]:
    """Return what a value can stand for."""
    if isinstance(value, xr.DataArray):
        if "y" not in value.dims:
            return {"endmembers"}
        return {"labels", "cube"} if value.sizes["band"] == 1 else {"cube"}
    kinds = {kind for kind, name in (("abundance", "abundance"), ("labels", "label")) if name in value}
    if any(each.dims == ("band", "y", "x") for each in value.data_vars.values()):
        kinds.add("cube")
    return kinds
