"""Checks a whole pipeline against the public functions' signatures, before any file is opened."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hsipipe.core.arguments import all_options, is_unset_option, step_parameters
from hsipipe.core.errors import InputError, suggest
from hsipipe.io.globs import is_glob
from hsipipe.io.readers.overrides import names_file
from hsipipe.io.reference import names_vector
from hsipipe.io.store.save import check_group_name
from hsipipe.pipeline.catalogue import STEPS, opener
from hsipipe.pipeline.document import Document, Key, Place

SECTIONS = ("inputs", "steps", "output", "cluster")


@dataclass(frozen=True)
class Source:
    """An input: a file, and the options to open it with."""

    path: str
    options: Mapping[str, Any]
    place: Place
    listed: tuple[str, ...] = ()  # the paths or globs of a list, of which `path` is the first
    many: bool = False  # whether one step takes all its images together

    @property
    def is_plural(self) -> bool:
        return bool(self.listed) or is_glob(self.path)


@dataclass(frozen=True)
class Step:
    name: str  # of its group in the store
    function: str
    arguments: Mapping[str, Any]  # those that were written; data arguments hold names or paths
    place: Place
    places: Mapping[str, Place]  # of each argument
    shared: bool = False  # one result serves all the scenes of a batch


@dataclass(frozen=True)
class Pipeline:
    inputs: Mapping[str, Source]
    steps: tuple[Step, ...]
    output: str


def check_pipeline(document: Document) -> Pipeline:
    steps = list_steps(document)
    _check_sections(document)
    inputs = document.values.get("inputs")
    if not isinstance(inputs, dict) or not inputs:
        raise document.place("inputs").error("'inputs' must name the files, such as 'scene: line.hdr'.")
    for k, (name, _, _) in enumerate(steps):
        if name in inputs:
            raise document.place("steps", k).error(f"'{name}' names both an input and a step. Rename one.")
    sources = {name: _source(document, name, value) for name, value in inputs.items()}
    checked = tuple(_taking_many(_step(document, k, *step), sources) for k, step in enumerate(steps))
    return Pipeline(
        sources,
        checked,
        _path(
            document.values.get("output"), document.place("output"), "'output' (or -o) must give the store"
        ),
    )


def _taking_many(step: Step, sources: dict[str, Source]) -> Step:
    """Mark the lists and globs that a step takes whole, so that they make no batch. Name one by default."""
    for name, each in step_parameters(STEPS[step.function], step.arguments).items():
        if not (each.data and each.data.many):
            continue
        plural = [key for key, source in sources.items() if source.is_plural]
        if (value := step.arguments.get(name)) is None and each.required:
            images = (key for key in plural if not names_vector(sources[key].path) and not sources[key].many)
            if value := name if name in plural else next(images, None):
                arguments, places = {**step.arguments, name: value}, {**step.places, name: step.place}
                step = replace(step, arguments=arguments, places=places)
        for key in (key for key in plural if key in (value if isinstance(value, list) else [value])):
            sources[key] = replace(sources[key], many=True)
    return step


def list_steps(document: Document) -> list[tuple[str, str, dict[str, Any]]]:
    """Return each step's name, function and arguments."""
    if not isinstance(document.values, dict):
        raise document.place().error(f"a pipeline is a mapping with the sections {', '.join(SECTIONS)}.")
    written = document.values.get("steps")
    if written is None:
        _check_sections(document)
    if not isinstance(written, list) or not written:
        raise document.place("steps").error("'steps' must be a list, with a line like '- unmix:' for each.")
    steps: list[tuple[str, str, dict[str, Any]]] = []
    for k, entry in enumerate(written):
        place, taken = document.place("steps", k), [name for name, _, _ in steps]
        function, arguments = _entry(entry, place)
        name = arguments.pop("name", None)
        if name is None:
            numbered = (f"{function}_{number}" for number in range(2, len(written) + 2))
            name = next(each for each in (function, *numbered) if each not in taken)
        try:
            check_group_name(name)
        except InputError as error:
            raise place.error(error) from None
        if name in taken:
            raise place.error(f"an earlier step is named '{name}' too. Give this one another name.")
        steps.append((name, function, arguments))
    return steps


def _check_sections(document: Document) -> None:
    for section in document.values:
        if section not in SECTIONS:
            raise document.place(section).error(f"'{section}' is not a section. {suggest(section, SECTIONS)}")


def _entry(entry: Any, place: Place) -> tuple[str, dict[str, Any]]:
    entry = {entry: None} if isinstance(entry, str) else entry
    if not isinstance(entry, dict) or len(entry) != 1:
        raise place.error(
            "a step is one name with its arguments, such as '- unmix: {method: fcls}'. Start each step "
            "with '-', and indent its arguments further than its name."
        )
    ((function, arguments),) = entry.items()
    if function not in STEPS:
        raise place.error(f"'{function}' is not a step. {suggest(function, STEPS)}")
    if not isinstance(arguments, dict | None):
        raise place.error(f"{function}: its arguments must be a mapping, written as {{name: value}}.")
    return function, dict(arguments or {})


def _step(document: Document, index: int, name: str, function: str, arguments: dict[str, Any]) -> Step:
    key = ("steps", index, function)
    shared = arguments.pop("shared", False)
    if not isinstance(shared, bool):
        raise document.place(*key, "shared").error(f"'shared' must be true or false, but is {shared!r}.")
    if shared and function != "find_endmembers":
        raise document.place(*key, "shared").error(f"only find_endmembers can be shared, not {function}.")
    try:
        call = STEPS[function]
    except InputError as error:
        raise document.place(*key).error(error) from None
    checked = _arguments(document, key, call, arguments)
    for each in step_parameters(call, checked).values():
        if each.required and each.data is None and each.name not in checked:
            raise document.place(*key).error(f"{function} needs the argument '{each.name}'. Add it.")
    places = {each: document.place(*key, each) for each in checked}
    return Step(name, function, checked, document.place(*key), places, shared)


def _source(document: Document, name: str, value: Any) -> Source:
    options = dict(value) if isinstance(value, dict) else {"path": value}
    place = document.place("inputs", name, "path")
    if "path" not in options:
        _arguments(document, ("inputs", name), opener(""), options)
    written, need = options.pop("path", None), f"the input '{name}' must give a file"
    listed = tuple(_path(each, place, need) for each in written) if isinstance(written, list) else ()
    path = listed[0] if listed else _path(written, place, need)
    checked = _arguments(document, ("inputs", name), opener(path, options), options)
    for option, given in checked.items():
        at, need = document.place("inputs", name, option), f"'{option}' needs a file"
        if option == "add" and given is not None:
            checked[option] = [
                _path(each, at, need) for each in (given if isinstance(given, list) else [given])
            ]
        elif names_file(option, given):
            checked[option] = _path(given, at, need)
    return Source(path, checked, place, listed)


def _path(value: Any, place: Place, need: str) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise place.error(f"{need}'s path, but is {'missing' if value is None else repr(value)}.")
    return place.resolve(value)


def _arguments(
    document: Document, key: Key, function: Callable[..., Any], given: Mapping[str, Any]
) -> dict[str, Any]:
    try:
        known, checked = step_parameters(function, given), {}
    except InputError as error:
        raise document.place(*key, "method").error(f"{function.__name__}: {error}") from None
    for name, value in given.items():
        try:
            if name in known:
                checked[name] = value if known[name].data else known[name].check(value)
            if name in known or is_unset_option(function, given, name):
                continue
            problem = f" has no argument '{name}'. {suggest(name, known | all_options(function))}"
        except InputError as error:
            problem = f": {error}"
        raise document.place(*key, name).error(function.__name__ + problem)
    return checked
