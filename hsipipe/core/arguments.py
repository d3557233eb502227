"""The types of the public functions' arguments.

A signature is the single statement of what a step or a method takes: `checked` enforces it for Python
callers, and the pipeline's checks, its schema and the reference page are read from it.
"""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, wraps
from textwrap import indent
from typing import Annotated, Any, Literal, ParamSpec, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
import xarray as xr
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PydanticSchemaGenerationError,
    TypeAdapter,
    ValidationError,
)

from hsipipe.core.errors import InputError, suggest
from hsipipe.core.tables import Methods

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Data:
    """Marks an argument or a result as data of some kind, which a pipeline passes on by name."""

    kinds: tuple[str, ...]
    # Whether text that names no input or step is handed to the function as it is (a sensor, a file).
    or_text: bool = False
    # Another argument that this one is compared with, and the pairs of their kinds that go together.
    against: str | None = None
    pairs: tuple[tuple[str, str], ...] = ()
    # An earlier argument that is a step's result. This one defaults to what that step took by the same name.
    used_by: str | None = None
    # Whether a vector file, or what `rasterize` made of one, can stand here.
    vector: bool = False
    # Whether it is many images. A pipeline's input that is a list or a glob is then one value, not a batch.
    many: bool = False
    # Of a result: it is only another view of its input's pixels, so a pipeline need not copy a cube.
    view: bool = False


def _no_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("should be a number")
    return value


def _as_lists(value: object) -> object:
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | xr.DataArray) else value


Cube = Annotated[xr.DataArray | xr.Dataset, Data(("cube",))]
Guide = Annotated[xr.DataArray | xr.Dataset, Data(("guide",))]
CubeResult = Annotated[xr.DataArray, Data(("cube",))]
Spectra = Annotated[xr.DataArray, Data(("endmembers",))]
Mix = Annotated[xr.Dataset | xr.DataArray, Data(("abundance",))]
Labels = Annotated[xr.DataArray | xr.Dataset, Data(("labels",))]
MixResult = Annotated[xr.Dataset, Data(("abundance",))]
MapResult = Annotated[xr.Dataset, Data(("labels",))]
Response = Annotated[str | os.PathLike[str] | xr.DataArray | np.ndarray, Data(("response",), or_text=True)]
_DataOrPath = xr.DataArray | xr.Dataset | str | os.PathLike[str]
Cubes = Annotated[_DataOrPath | list[_DataOrPath], Data(("cube",), or_text=True)]
# Labels, or a vector file with classes.
LabelSource = Annotated[_DataOrPath, Data(("labels",), vector=True)]
# What is known of the ground: fractions, labels, or a vector file with either.
Reference = Annotated[_DataOrPath, Data(("abundance", "labels"), vector=True)]
# Anything on a grid, of which only the grid is used.
Like = Annotated[xr.DataArray | xr.Dataset, Data(("cube", "abundance", "labels"))]
# A vector file's column of classes, or its columns of fractions.
Columns = str | Annotated[list[str], Field(min_length=1)]
Crs = str | Annotated[int, BeforeValidator(_no_flag)]
PsfName = Literal["box", "gaussian", "bicubic"]
PsfArgument = Annotated[PsfName | list[list[float]] | list[float], BeforeValidator(_as_lists)]
Join = dict[str, str | list[str]]
Count = Annotated[int, Field(ge=1), BeforeValidator(_no_flag)]
# In pixels. It becomes a halo, which must stay small beside a chunk.
Distance = Annotated[int, Field(ge=0, le=100), BeforeValidator(_no_flag)]
Width = Annotated[float, Field(ge=0, le=10), BeforeValidator(_no_flag)]
Seed = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_no_flag)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_no_flag)]
Fraction = Annotated[Positive, Field(lt=1)]


@dataclass(frozen=True)
class Parameter:
    """One argument of a public function."""

    name: str
    annotation: Any
    default: Any
    by_name: bool = False  # whether it is keyword-only

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def data(self) -> Data | None:
        return data_marker(self.annotation)

    @property
    def methods(self) -> Methods | None:
        """The table that this argument chooses from."""
        return next((each for each in get_args(self.annotation) if isinstance(each, Methods)), None)

    def check(self, value: Any) -> Any:
        """Return the value as the function takes it, or raise an error that names the argument."""
        if value is self.default and value is not None and not self.methods:
            return value  # itself, so that a step can tell that a pipeline only filled it in
        if isinstance(value, np.generic):
            value = value.item()
        if self.methods and not (value is self.default or value in self.methods):
            raise InputError(f"{self.name}: {value!r} is not known. {suggest(value, self.methods)}")
        try:
            return adapter(self.annotation).validate_python(value)
        except ValidationError as error:
            if choices := _choices(self.annotation):
                raise InputError(f"{self.name}: {value!r} is not known. {suggest(value, choices)}") from None
            reason = error.errors()[0]["msg"].removeprefix("Input ").removeprefix("Value error, ")
            raise InputError(f"{self.name}: {reason}, but is {_shown(value)}.") from None


def _shown(value: object) -> str:
    is_data = isinstance(value, xr.DataArray | xr.Dataset)
    return f"a {type(value).__name__}. Check the order of the arguments" if is_data else repr(value)


def data_marker(annotation: Any) -> Data | None:
    """Return the `Data` marker of an annotation, looking inside unions."""
    if isinstance(annotation, Data):
        return annotation
    return next(filter(None, map(data_marker, get_args(annotation))), None)


def _choices(annotation: Any) -> tuple[Any, ...]:
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return tuple(choice for part in get_args(annotation) for choice in _choices(part))


@cache
def adapter(annotation: Any) -> TypeAdapter:
    try:
        return TypeAdapter(annotation)
    except PydanticSchemaGenerationError:  # a class that pydantic does not know, so only check the type
        return TypeAdapter(annotation, config=ConfigDict(arbitrary_types_allowed=True))


@cache
def parameters(function: Callable[..., Any]) -> dict[str, Parameter]:
    """Return a function's own arguments by name."""
    function = inspect.unwrap(function)
    hints = get_type_hints(function, include_extras=True)
    return {
        name: Parameter(name, hints.get(name, Any), each.default, each.kind is each.KEYWORD_ONLY)
        for name, each in inspect.signature(function).parameters.items()
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    }


def methods_of(step: Callable[..., Any]) -> Methods | None:
    known = parameters(step)
    return known["method"].methods if "method" in known else None


def options_of(method: Callable[..., Any]) -> dict[str, Parameter]:
    return {name: each for name, each in parameters(method).items() if each.by_name}


def all_options(step: Callable[..., Any]) -> dict[str, dict[str, Parameter]]:
    """Return the options of all a step's methods, by option and method. This imports every method."""
    found: dict[str, dict[str, Parameter]] = {}
    for name, method in (table.usable() if (table := methods_of(step)) else {}).items():
        for option in options_of(method).values():
            found.setdefault(option.name, {})[name] = option
    return found


def chosen_method(step: Callable[..., Any], given: Mapping[str, Any]) -> str | None:
    """Return the method that some arguments name or imply, or else the default."""
    if (table := methods_of(step)) is None:
        return None
    argument = parameters(step)["method"]
    named = argument.check(given.get("method", argument.default))
    return named or table.implied_by(given) or next(iter(table.own))


def step_parameters(step: Callable[..., Any], given: Mapping[str, Any]) -> dict[str, Parameter]:
    """Return a step's arguments with the options of the chosen method, which may narrow the step's data."""
    own, table = parameters(step), methods_of(step)
    if table is None:
        return own
    method = table[str(chosen_method(step, given))]
    narrowed = {name: each for name, each in parameters(method).items() if each.data and name in own}
    return own | narrowed | {name: each for name, each in options_of(method).items() if name not in own}


def is_unset_option(step: Callable[..., Any], given: Mapping[str, Any], name: str) -> bool:
    """Say whether an argument is another method's option, at its default. One that is set is refused."""
    takers, value = all_options(step).get(name, {}), given[name]
    defaults = (each for each in takers.values() if not each.data and not each.required)
    if takers and value is not None and not any(each.check(value) == each.default for each in defaults):
        raise InputError(
            f"{name}: method '{chosen_method(step, given)}' does not take it. "
            f"Leave it out, or use {', '.join(takers)}."
        )
    return bool(takers)


def checked(function: Callable[P, T]) -> Callable[P, T]:
    """Check the arguments that are not data against their annotations, before the function runs.

    `help` then shows the signature without annotations, and the methods of a step that has a table of them.
    """
    signature, own, table = inspect.signature(function), parameters(function), methods_of(function)

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
        known = step_parameters(function, kwargs)
        for name in [name for name in kwargs if name not in known]:
            if not is_unset_option(function, kwargs, name):
                hint = suggest(name, [*own, *all_options(function)])
                raise TypeError(f"{function.__name__}(): got an unexpected keyword argument {name!r}. {hint}")
        try:
            bound = signature.bind(*args, **{name: each for name, each in kwargs.items() if name in own})
        except TypeError as error:
            named = [name for name, each in known.items() if each.by_name]
            hint = f"These are given by name: {', '.join(named)}." if named else ""
            raise TypeError(f"{function.__name__}(): {error}. {hint}".strip()) from None
        given = {name: each for name, each in kwargs.items() if name in known} | bound.arguments
        if table:
            given["method"] = chosen_method(function, kwargs)
        for name, each in known.items():
            if name not in own and each.required and given.get(name) is None:
                raise InputError(f"{name}: method '{given['method']}' needs it. Give it, or choose another.")
        given = {name: _as_dataset(each) for name, each in given.items()}
        values: Any = {
            name: each if known[name].data else known[name].check(each) for name, each in given.items()
        }
        bound.arguments.update({name: values.pop(name) for name in bound.arguments})
        return function(*bound.args, **bound.kwargs, **values)

    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    wrapper.__signature__ = inspect.Signature(plain)  # type: ignore[attr-defined]
    if table and function.__doc__:
        start, returns, end = inspect.cleandoc(function.__doc__).partition("Returns\n-------")
        wrapper.__doc__ = f"{start}Methods\n-------\n{_methods_help(table)}\n\n{returns}{end}"
    return wrapper


def _as_dataset(value: Any) -> Any:
    """Return a node of a store as the Dataset that it holds, so that no step need know of trees."""
    return value.to_dataset() if isinstance(value, xr.DataTree) else value


def _methods_help(table: Methods) -> str:
    """Return each method's docstring under its name and options. Other packages' are not imported for it."""
    entries = []
    for name in table.own:
        options = options_of(table[name]).values()
        shown = [each.name if each.required else f"{each.name}={each.default!r}" for each in options]
        text = (inspect.getdoc(table[name]) or "").replace("\n\nParameters\n----------", "")
        entries.append(f"{', '.join([f'method={name!r}', *shown])}\n{indent(text, '    ')}")
    added = (each for each in table.plugins if each.name not in table.own)
    entries += [f"method={each.name!r}\n    See {each.value.replace(':', '.')}." for each in added]
    return "\n".join(entries)
