"""Takes the lazy cube back out of what our xarray backend opened, which ``.data`` would read whole.

xarray has no public view of an array that it has not read. Only this module looks at its wrappers.
"""

from typing import Any

import xarray as xr


def reopened(value: Any) -> Any:
    """Return an array of our backend that is not yet read as `open_cube` gives it, and else the value."""
    if not isinstance(value, xr.DataArray) or "preferred_chunks" not in value.encoding or value.chunks:
        return value
    try:
        return _unwrapped(value)
    except (AttributeError, ImportError, ValueError):  # it is transposed, or xarray's wrappers have changed
        return value.chunk({dim: -1 if dim == "band" else "auto" for dim in value.dims})


def _unwrapped(value: xr.DataArray) -> xr.DataArray:
    from xarray.core.indexing import ExplicitlyIndexed, LazilyIndexedArray

    # A change to the array replaces these wrappers.
    outer, inner = None, value.variable._data
    while isinstance(inner, ExplicitlyIndexed) and hasattr(inner, "array"):
        outer, inner = inner, inner.array
    if not isinstance(opened := getattr(inner, "opened", None), xr.Variable):
        return value
    if not isinstance(outer, LazilyIndexedArray):
        raise ValueError("not a selection")
    selected = opened
    # One axis at a time, which the engine can follow back to the file.
    for dim, key in zip(opened.dims, outer.key.tuple, strict=True):
        selected = selected.isel({dim: key})
    cube = value.copy(deep=False, data=selected.data)
    cube.encoding = dict(opened.encoding)
    return cube
