"""What a result is. Its step declares that once, in attributes that are stored with it, and others ask."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar, get_args

import xarray as xr

from hsipipe.core.errors import InputError, suggest

Kind = Literal["cube", "abundances", "map", "spectra", "scores", "zones"]
# What sets a result apart from others of its kind. docs/store.md says what follows from each.
Role = Literal["components", "cover", "fused", "guide", "reference"]
Result = TypeVar("Result", xr.Dataset, xr.DataArray)

# These are many small arrays, of which none is the main one.
TABLES = ("scores", "zones")
DIMS: dict[Kind, tuple[str, ...]] = {
    "cube": ("band", "y", "x"),
    "abundances": ("endmember", "y", "x"),
    "map": ("y", "x"),
    "spectra": ("endmember", "band"),
}


@dataclass(frozen=True)
class Description:
    """What a result is. Everything is None for data of no known kind."""

    kind: Kind | None = None
    main: str | None = None  # the variable of a Dataset that stands for it
    role: Role | None = None
    variables: Mapping[Kind, str] = field(default_factory=dict)  # of a Dataset by kind, the main one first


def declare(
    result: Result,
    kind: Kind,
    main: str | None = None,
    *,
    role: Role | None = None,
    also: Mapping[Kind, str] | None = None,
) -> Result:
    """Return a step's result with the attributes that say what it is.

    Parameters
    ----------
    result
        A DataArray or a Dataset.
    kind
        ``"cube"`` (band, y, x), ``"abundances"`` (endmember, y, x), ``"map"`` (y, x), ``"spectra"``
        (endmember, band), ``"scores"`` or ``"zones"``.
    main
        The variable of a Dataset that has this kind. Scores and zones have none.
    role
        What sets the result apart from others of its kind, such as ``"reference"``.
    also
        A Dataset's variables of other kinds. Those that it lacks are passed over.

    Examples
    --------
    >>> result = xr.Dataset({"wet": (("y", "x"), [[1, 2]]), "depth": (("y", "x"), [[0.0, 0.4]])})
    >>> declare(result, "map", "wet").attrs
    {'kind': 'map', 'main': 'wet'}
    """
    for name, value, known in (("kind", kind, Kind), ("role", role, Role)):
        if value is not None and value not in get_args(known):
            raise InputError(f"{name}: {value!r} is not known. {suggest(value, get_args(known))}")
    attrs = {"kind": kind} | ({"role": role} if role else {})
    if kind in TABLES:
        return result.assign_attrs(attrs)
    if isinstance(result, xr.DataArray):
        if not _fits(result, kind):
            raise InputError(f"kind: '{kind}' has the dimensions {DIMS[kind]}, not {result.dims}.")
        return result.assign_attrs(attrs)
    if main not in result.data_vars:
        raise InputError(f"main: the result has no variable {main!r}. {suggest(main, result.data_vars)}")
    # Each variable says it too, so that it still does when it is renamed or taken out.
    declared = result.copy()
    for each, name in {**(also or {}), kind: str(main)}.items():
        if name in result:
            own = role if each == kind or role == "reference" else None
            declared.variables[name].attrs = declare(result[name], each, role=own).attrs
    return declared.assign_attrs(attrs, main=main)


def describe(value: object) -> Description:
    """Return what a result, or a node of a store, says that it is. Where it says nothing, infer that."""
    value = value.to_dataset() if isinstance(value, xr.DataTree) else value
    if not isinstance(value, xr.Dataset | xr.DataArray):
        return Description()
    kind, main, role = (_text(value, key) for key in ("kind", "main", "role"))
    role = role if role in get_args(Role) else None
    if isinstance(value, xr.DataArray):
        return Description(kind, role=role) if _fits(value, kind) else _infer(value)
    if kind in TABLES:
        return Description(kind)
    if main in value.data_vars and _fits(value[main], kind):
        others = {each: name for each, name in _declared_variables(value).items() if each != kind}
        return Description(kind, main, role, {kind: main} | others)
    return _infer(value)


def variable_of(value: object, kind: Kind) -> xr.DataArray | None:
    """Return a result's array of some kind, if it is or holds one."""
    found = describe(value)
    if isinstance(value, xr.DataArray):
        return value if found.kind == kind else None
    return value[found.variables[kind]] if kind in found.variables else None  # type: ignore[index]


def main_variable(result: xr.Dataset, name: str) -> xr.DataArray:
    """Return the array that stands for a result, which errors call `name`."""
    if (main := describe(result).main) is None:
        raise InputError(f"{name}: it has no main variable, so name one. {suggest('', result.data_vars)}")
    return result[main]


def _text(value: xr.Dataset | xr.DataArray, key: str) -> Any:
    # Other programs' attributes of the same names may hold anything.
    return text if isinstance(text := value.attrs.get(key), str) else None


def _fits(array: xr.DataArray, kind: Kind) -> bool:
    """Say whether an array has the dimensions of a kind. Attributes outlive a sum or a selection."""
    return kind in DIMS and set(array.dims) == set(DIMS[kind])


def _declared_variables(result: xr.Dataset) -> dict[Kind, str]:
    stated = [(_text(each, "kind"), str(name), each) for name, each in result.data_vars.items()]
    return {kind: name for kind, name, each in reversed(stated) if _fits(each, kind)}


def _infer(value: xr.Dataset | xr.DataArray) -> Description:
    """Infer what undeclared data is. This is the only code that goes by the names of variables and steps.

    It serves stores that were written without the attributes, users' own data, and results whose main
    variable was dropped or renamed.
    """
    usual: dict[Kind, str] = {
        "map": "label",
        "abundances": "abundance",
        "cube": "fused",
        "spectra": "spectra",
    }
    cube_roles: dict[object, Role] = {"fused": "fused", "components": "components"}
    step_roles: dict[object, Role] = {"rasterize": "reference", "map_cover": "cover"}
    step = _text(value, "step")
    if isinstance(value, xr.DataArray):
        kind = next((each for each in DIMS if _fits(value, each)), None)
        if kind == "map" and value.name != "label" and "class_names" not in value.attrs:
            return Description()
        is_guide = (step, value.name) == ("degrade", "guide")
        return Description(kind, role="guide" if is_guide else cube_roles.get(value.name))
    if step in ("evaluate", "check_fusion") or {"class_mae", "confusion"} & set(value):
        return Description("scores")
    arrays = {str(name): each for name, each in value.data_vars.items()}
    variables, declared = {}, _declared_variables(value)
    for kind, name in usual.items():
        alike = [key for key, each in arrays.items() if describe(each).kind == kind and key != "uncertainty"]
        if found := name if name in arrays else declared.get(kind, alike[0] if len(alike) == 1 else None):
            variables[kind] = found
    if not variables:
        images = [name for name, each in arrays.items() if {"y", "x"} <= set(each.dims)] or list(arrays)
        return Description(main=images[0] if len(images) == 1 else None)
    roles = {each: describe(arrays[name]).role for each, name in variables.items()}
    # Some methods of fusion give abundances too.
    kind = "cube" if roles.get("cube") == "fused" else next(iter(variables))
    role = roles[kind] or (step_roles.get(step) if kind != "spectra" else None)
    return Description(kind, variables[kind], role, {kind: variables[kind]} | variables)
