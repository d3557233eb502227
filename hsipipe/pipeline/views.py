"""Views: cubes that only rearrange their inputs' pixels. Later steps compute them, so none is stored."""

import inspect
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, get_type_hints

import xarray as xr

from hsipipe.core.arguments import data_marker, step_parameters
from hsipipe.core.kinds import describe
from hsipipe.io.store.store import VIEW, is_image
from hsipipe.pipeline.binding import Reference, Scope
from hsipipe.pipeline.catalogue import STEPS

# These would say that the group holds a cube.
DECLARING = ("array", "kind", "main", "role", "source", VIEW)


@cache
def makes_views(function: str) -> bool:
    hints = get_type_hints(inspect.unwrap(STEPS[function]), include_extras=True)
    return bool((marker := data_marker(hints.get("return"))) and marker.view)


def single_layers(cube: xr.Dataset) -> list[str]:
    """Return what lies beside a cube with one value for each pixel, such as the image that it came from."""
    return [str(name) for name, each in cube.data_vars.items() if each.dims == ("y", "x")]


def as_view(cube: xr.Dataset, layers: list[str]) -> xr.Dataset:
    """Return what a store holds of a view: its coordinates, its attributes and some single layers."""
    attrs = cube[describe(cube).main].attrs | cube.attrs
    view = cube.drop_vars([k for k, each in cube.data_vars.items() if is_image(each) and k not in layers])
    view.attrs = {name: value for name, value in attrs.items() if name not in DECLARING}
    return view


def names_in(argument: Any) -> Iterator[str]:
    """Yield the inputs and the results that some bound arguments stand for."""
    if isinstance(argument, Reference):
        yield argument.name
    elif isinstance(argument, list | dict):
        for each in argument.values() if isinstance(argument, dict) else argument:
            yield from names_in(each)


def bind_stored(function: str, written: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    """Return the arguments of a step of a store's pipeline as `bind` gave them."""

    def bound(value: Any) -> Any:
        if isinstance(value, list):
            return [bound(each) for each in value]
        return Reference(value) if isinstance(value, str) and value in names else value

    known = step_parameters(STEPS[function], written)
    return {k: bound(each) if known[k].data else each for k, each in written.items() if k in known}


def remake(function: str, arguments: dict[str, Any], values: dict[str, Any]) -> Any:
    """Return a view again, from the opened inputs and the results in `values`."""
    if missing := [name for name in names_in(arguments) if name not in values]:
        raise LookupError(f"it is a view of '{missing[0]}', which cannot be read.")
    return STEPS[function](**Scope(values=values).fill(arguments))
