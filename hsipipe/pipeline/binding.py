"""Decides which input or earlier result each data argument of a step stands for."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from hsipipe.core.arguments import Data, Parameter, all_options, methods_of, parameters, step_parameters
from hsipipe.core.cube import kinds_of
from hsipipe.core.errors import InputError, suggest
from hsipipe.core.features import Features
from hsipipe.core.kinds import describe
from hsipipe.io.files import is_file, is_folder
from hsipipe.io.globs import is_glob
from hsipipe.io.readers.quality import is_quality_name
from hsipipe.io.readers.vector import is_vector, open_vector
from hsipipe.io.reference import names_vector
from hsipipe.pipeline.catalogue import STEPS
from hsipipe.pipeline.document import Place
from hsipipe.pipeline.inputs import Images, open_input, paths_of
from hsipipe.pipeline.schema import Source, Step

# What to add to a pipeline that lacks data of some kind.
MAKERS = {
    "endmembers": "a find_endmembers step",
    "abundance": "an unmix step",
    "fusion": "a fuse step",
    "guide": "a second input, or a degrade step",
    "labels": "a classify step or a label raster",
    "vector": "a vector file as an input",
}
# A step that has both these arguments opens its vector files with them.
VECTOR_OPTIONS = ("layer", "crs")


@dataclass(frozen=True)
class Reference:
    """The name of an input or of an earlier result."""

    name: str


@dataclass
class Scope:
    """The inputs and the results so far, by name."""

    sources: dict[str, Source] = field(default_factory=dict)
    values: dict[str, Any] = field(default_factory=dict)
    arguments: dict[str, dict[str, Any]] = field(default_factory=dict)  # of the steps that were planned
    guides: set[str] = field(default_factory=set)  # see `named_guides`
    areas: set[str] = field(default_factory=set)  # the inputs that have served as an area or a mask

    def open(self, name: str, source: Source) -> None:
        if source.many:
            source = replace(source, listed=tuple(paths_of(source)))
        try:
            self.values[name] = open_input(source.listed if source.many else source.path, source.options)
        except InputError as error:
            raise source.place.error(error) from None
        self.sources[name] = source

    def add(self, name: str, result: Any) -> None:
        """Add a step's result. The fields of a named tuple become ``name/field``, as in the store."""
        parts = result._asdict() if isinstance(result, tuple) else {}  # type: ignore[attr-defined]
        self.values |= {f"{name}/{part}": value for part, value in parts.items()} or {name: result}

    def kinds(self, name: str) -> set[str]:
        """Return what an input or a result can stand for. Any image that is an input can be a guide."""
        if isinstance(self.values[name], Features):
            return {"vector", "labels", "abundance"}
        if isinstance(self.values[name], Images):
            return kinds_of(self.values[name][0])
        kinds = kinds_of(self.values[name])
        if name in self.sources:
            return kinds | {"guide"} if "cube" in kinds else kinds
        if "labels" in kinds and "band" not in self.values[name].dims:
            return kinds - {"cube"}
        return {"guide"} if describe(self.values[name]).role == "guide" else kinds

    def is_reference(self, name: str) -> bool:
        """Say whether this is a vector file, or a result that is a reference."""
        value = self.values[name]
        return isinstance(value, Features) or describe(value).role == "reference"

    def call(self, step: Step, arguments: dict[str, Any]) -> Any:
        try:
            return STEPS[step.function](**self.fill(arguments))
        except InputError as error:
            place = step.places.get(str(error).partition(":")[0], step.place)
            raise place.error(f"{step.name}: {error}") from None

    def fill(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Return arguments with the data that they name."""
        return {name: self._value(each) for name, each in arguments.items()}

    def _value(self, argument: Any) -> Any:
        if isinstance(argument, list):
            values = map(self._value, argument)
            return [each for value in values for each in (value if isinstance(value, Images) else [value])]
        return self.values[argument.name] if isinstance(argument, Reference) else argument


def named_guides(steps: Iterable[Step]) -> set[str]:
    """Return what is named as a guide by steps that could do without one."""
    return {
        value
        for step in steps
        for name, each in parameters(STEPS[step.function]).items()
        if _takes_only(each, "guide") and not each.required
        if isinstance(value := step.arguments.get(name), str)
    }


def bind(step: Step, scope: Scope) -> dict[str, Any]:
    """Return all of a step's arguments, with a `Reference` for each piece of data."""
    function = STEPS[step.function]
    known = step_parameters(function, step.arguments)
    bound = {name: each.default for name, each in known.items()} | dict(step.arguments)
    for name, value in step.arguments.items():
        if known[name].data and value is not None:
            keys = VECTOR_OPTIONS if _opens_vectors(known[name], known) else ()
            options = {key: step.arguments[key] for key in keys if step.arguments.get(key) is not None}
            bound[name] = _named(value, known[name], step.places[name], scope, options)
            named = [each.name for each in _entries(bound[name]) if isinstance(each, Reference)]
            if any(each not in _entries(value) and scope.sources[each].options for each in named):
                bound |= dict.fromkeys(options)  # a file is now open with them
            scope.areas.update(named if is_area(known[name]) else ())
    if methods := methods_of(function):
        bound["method"] = bound["method"] or methods.implied_by(bound)
    for name, each in known.items():
        if each.data and each.data.against:
            bound[each.data.against] = _compared(step, each.data.against, bound, scope)
        if each.data and each.data.used_by and step.arguments.get(name) is None:
            bound[name] = scope.arguments.get(bound[each.data.used_by].name, {}).get(name)
        unset = step.arguments.get(name) is None and not isinstance(bound[name], Reference)
        if each.data and each.required and unset:
            bound[name] = _default(step, each, _usual_kinds(each.data, bound, scope), bound, scope)
    # A step that has no image of its own puts a vector file on the grid of the scene.
    given = [scope.values[each.name] for each in bound.values() if isinstance(each, Reference)]
    if "like" in known and bound["like"] is None and any(isinstance(each, Features) for each in given):
        bound["like"] = _default(step, known["like"], ("cube",), bound, scope)
    return bound


def is_area(parameter: Parameter) -> bool:
    """Say whether an argument marks pixels: by files, by bounds or by the names of quality layers."""
    return parameter.data is not None and parameter.data.vector and parameter.data.or_text


def _opens_vectors(parameter: Parameter, known: Container[str]) -> bool:
    return _takes_only(parameter, "vector") or (
        is_area(parameter) and all(k in known for k in VECTOR_OPTIONS)
    )


def _entries(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _takes_only(parameter: Parameter, kind: str) -> bool:
    return parameter.data is not None and parameter.data.kinds == (kind,)


def _compared(step: Step, name: str, bound: dict[str, Any], scope: Scope) -> Reference:
    """Return what a step compares with. It is never guessed, since data of any kind would do."""
    if isinstance(bound[name], Reference):
        return bound[name]
    if name not in scope.sources:
        raise step.place.error(f"{step.name} needs '{name}'. Name an input, an earlier step or a file.")
    return Reference(name)


def _usual_kinds(data: Data, bound: dict[str, Any], scope: Scope) -> tuple[str, ...]:
    """Return an argument's kinds, or those of them that go with what it is compared with."""
    if not data.against:
        return data.kinds
    if scope.is_reference(bound[data.against].name):
        return ("abundance", "labels")
    reference = scope.values[bound[data.against].name]
    kind = next((other for _, other in data.pairs if other in kinds_of(reference)), None)
    # A file of abundances opens as a cube too. One on the bands of a fused cube is a scene.
    fused = {each.sizes["band"] for each in scope.values.values() if "fusion" in kinds_of(each)}
    if kind == "cube" and reference.sizes.get("band") in fused:
        return ("fusion",)
    return tuple(one for one, other in data.pairs if other == kind) or data.kinds


def _named(value: Any, parameter: Parameter, place: Place, scope: Scope, options: dict[str, Any]) -> Any:
    assert parameter.data
    if isinstance(value, str) and value in scope.values:
        _require_taken(value, parameter, place, scope)
        return Reference(value)
    # Areas and images are opened here, once. Other text is for the step to read.
    opens = not parameter.data.or_text or parameter.data.many or is_area(parameter)
    if isinstance(value, str) and "\0" not in value:
        path = place.resolve(value)
        takes_rasters = is_area(parameter) and "labels" in parameter.data.kinds
        if takes_rasters and is_quality_name(value) and not is_file(path):
            return value
        exists = path.startswith("sample:") or is_file(path) or is_folder(path)
        if exists or (parameter.data.many and is_glob(path)):
            return _open_file(path, parameter, place, scope, options) if opens else path
    if not parameter.data.or_text or (opens and isinstance(value, str)):
        raise place.error(
            f"{parameter.name}: {value!r} is not an input, an earlier step or a file. "
            f"{suggest(value, scope.values)}"
        )
    if isinstance(value, list):
        return [_named(each, parameter, place, scope, options) for each in value]
    return value


def _open_file(
    path: str, parameter: Parameter, place: Place, scope: Scope, options: dict[str, Any]
) -> Reference:
    """Open a file that an argument names, as a further input."""
    assert parameter.data
    if (
        parameter.data.vector
        and "endmembers" not in parameter.data.kinds
        and names_vector(path)
        and not is_vector(path)
    ):
        # It would be opened as a library, whose reader cannot say what a table of plots lacks.
        try:
            open_vector(path)
        except InputError as error:
            raise place.error(error) from None
    if is_area(parameter) and not names_vector(path):
        options = {}
    # Two layers of one file are two inputs.
    name = " ".join([path, *(f"{key}={value}" for key, value in options.items())])
    if parameter.data.many and isinstance(scope.values.get(name), Images | None):
        scope.open(name, Source(path, options, place, many=True))
    elif name not in scope.values or isinstance(scope.values[name], Images):
        name += " alone" * (name in scope.values)
        scope.open(name, Source(path, options, place))
    _require_taken(name, parameter, place, scope)
    return Reference(name)


def _require_taken(name: str, parameter: Parameter, place: Place, scope: Scope) -> None:
    if isinstance(scope.values[name], Images) and not (parameter.data and parameter.data.many):
        raise place.error(
            f"{parameter.name}: '{name}' is many images, and this takes one. Put the step that joins them "
            "first, and name that."
        )
    if isinstance(scope.values[name], Features) and not (parameter.data and parameter.data.vector):
        raise place.error(
            f"{parameter.name}: '{name}' is a vector file. Add a rasterize step, and name that."
        )


def _default(
    step: Step, parameter: Parameter, kinds: tuple[str, ...], bound: dict[str, Any], scope: Scope
) -> Reference:
    """Return the latest result of the right kind, else the input of that name, else the first that fits."""
    used = [each.name for each in bound.values() if isinstance(each, Reference)]
    free = [name for name in scope.values if name not in used and scope.kinds(name) & {*kinds}]
    if not (parameter.data and parameter.data.vector):
        # A reference is never taken for the result to map or to score.
        free = [name for name in free if not scope.is_reference(name)]
    results = [name for name in free if name not in scope.sources]
    # An input that is an area, guides a map, or is named after another argument, is meant for that. One band
    # is seldom the scene.
    guides = set() if "guide" in kinds else scope.guides
    arguments = {*bound, *all_options(STEPS[step.function])}
    inputs = sorted(
        (name for name in free if name in scope.sources),
        key=lambda name: (
            name in scope.areas,
            name in guides,
            name in arguments,
            "labels" in scope.kinds(name) - {*kinds},
        ),
    )
    own = [parameter.name] if parameter.name in scope.sources else []
    for name in (*reversed(results), *own, *inputs):
        if isinstance(scope.values[name], Images):
            _require_taken(name, parameter, step.place, scope)
        return Reference(name)
    if kinds[0] == "cube" and not any("cube" in scope.kinds(name) for name in scope.values):
        files = ", ".join(source.path for source in scope.sources.values())
        raise step.place.error(
            f"{step.name} needs an image, and {files} holds only spectra or features. Give a scene."
        )
    maker = MAKERS.get(kinds[0], "an input")
    raise step.place.error(
        f"{step.name} needs '{parameter.name}', and nothing before it gives that. Add {maker} before it."
    )
