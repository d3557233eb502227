"""The JSON Schema of a pipeline, read from the public functions' signatures and docstrings."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NoReturn

import docstring_parser
from pydantic.json_schema import GenerateJsonSchema
from pydantic_core import PydanticOmit, to_jsonable_python

import hsipipe
from hsipipe.core.arguments import Parameter, adapter, all_options, methods_of, parameters
from hsipipe.io.readers.vector import open_vector
from hsipipe.pipeline.catalogue import STEPS
from hsipipe.pipeline.cluster.section import Cluster

Schema = dict[str, Any]

# The name of an input or a step, a path, or a list.
NAMED = {"type": ["string", "array"]}
STEP_NAME = {"type": "string", "description": "The step's group in the store. By default its function."}
SHARED = {"type": "boolean", "default": False, "description": "Fit once for all the scenes of a batch."}


class _OnlyYaml(GenerateJsonSchema):
    """Leaves out the choices that YAML cannot hold, such as arrays and estimators."""

    def handle_invalid_for_json_schema(self, schema: object, error_info: str) -> NoReturn:
        raise PydanticOmit


def pipeline_schema() -> Schema:
    """Return a schema for editors. A run checks more, such as whether each step gets the data it needs."""
    sections = {
        "inputs": {
            "description": "The files to read, each under a name of your choice.",
            "type": "object",
            "minProperties": 1,
            "additionalProperties": _input(),
        },
        "steps": {
            "description": "What to compute, in order. Each is a step's name, with its arguments if any.",
            "type": "array",
            "minItems": 1,
            "items": _steps(),
        },
        "output": {"description": "The Zarr store to write. `-o` can give it instead.", "type": "string"},
        "cluster": _cluster(),
    }
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "hsipipe pipeline",
        **_mapping(sections, "object"),
        "required": ["inputs", "steps"],
    }


def _mapping(keys: Schema, *types: str) -> Schema:
    return {"type": list(types), "properties": keys, "additionalProperties": False}


def _input() -> Schema:
    # Options also take short forms that their annotations do not show, such as numbers between commas.
    options = _arguments(hsipipe.open_library) | _arguments(hsipipe.open_cube)
    for name, option in _arguments(open_vector).items():
        usual = options.setdefault(name, {"description": ""})["description"]
        meaning = option["description"][0].lower() + option["description"][1:]
        options[name]["description"] = f"{usual} For a vector file: {meaning}".strip()
    options["path"] |= NAMED
    return _mapping(options, "string", "array", "object") | {"required": ["path"]}


def _steps() -> Schema:
    steps = {name: _step(name, function) for name, function in STEPS.usable().items()}
    bare = [name for name, step in steps.items() if "required" not in step]
    return {"anyOf": [_mapping(steps, "object") | {"minProperties": 1, "maxProperties": 1}, {"enum": bare}]}


def _step(name: str, function: Callable[..., Any]) -> Schema:
    keys = _arguments(function, typed=True)
    if table := methods_of(function):
        methods = table.usable()
        summaries = [
            f"`{key}`: {_plain(_docstring(each).short_description)}" for key, each in methods.items()
        ]
        keys["method"]["description"] = " ".join([keys["method"]["description"], *summaries])
        for option, takers in all_options(function).items():
            keys.setdefault(option, _option(takers, methods))
    keys["name"] = STEP_NAME
    if name == "find_endmembers":
        keys["shared"] = SHARED
    step = {"description": _plain(_docstring(function).short_description), **_mapping(keys, "object", "null")}
    required = [each.name for each in parameters(function).values() if each.required and not each.data]
    return step | ({"type": ["object"], "required": required} if required else {})


def _cluster() -> Schema:
    keys = {name: _typed(each) if name == "kind" else {} for name, each in parameters(Cluster).items()}
    return {
        "description": "Where to work: a kind alone, or a mapping. By default threads on this machine.",
        "anyOf": [_mapping(keys, "object", "null"), keys["kind"]],
    }


def _option(takers: Mapping[str, Parameter], methods: Mapping[str, Callable[..., Any]]) -> Schema:
    """Return the schema of an option, which several methods may take, each in its own way."""
    meanings: dict[str, list[str]] = {}
    forms, meaning = [], ""
    for method, option in takers.items():
        meaning = _meanings(methods[method]).get(option.name, meaning)
        meanings.setdefault(meaning, []).append(f"`{method}`")
        # Another method's option may be given as null.
        optional = replace(option, annotation=option.annotation | None) if option.required else option
        if (form := _typed(optional) | _default(option)) not in forms:
            forms.append(form)
    description = " ".join(f"For {', '.join(names)}: {text}" for text, names in meanings.items())
    return {"description": description, **(forms[0] if len(forms) == 1 else {"anyOf": forms})}


def _arguments(function: Callable[..., Any], typed: bool = False) -> Schema:
    meanings = _meanings(function)
    return {
        name: {"description": meanings.get(name, ""), **(_typed(each) if typed else {}), **_default(each)}
        for name, each in parameters(function).items()
    }


def _meanings(function: Callable[..., Any]) -> dict[str, str]:
    # NumPy's style lets one entry describe several arguments.
    return {
        name.strip(): _plain(entry.description)
        for entry in _docstring(function).params
        for name in entry.arg_name.split(",")
    }


def _default(parameter: Parameter) -> Schema:
    if parameter.required or parameter.default is None:
        return {}
    return {"default": to_jsonable_python(parameter.default, fallback=str)}


def _typed(parameter: Parameter) -> Schema:
    if parameter.data:
        return {"type": [*NAMED["type"], "null"]}
    if parameter.methods:
        return {"enum": [*parameter.methods.usable(), *([None] if parameter.default is None else [])]}
    try:
        return adapter(parameter.annotation).json_schema(schema_generator=_OnlyYaml)
    except PydanticOmit:  # only Python can give it
        return {"not": {}}


def _docstring(function: Callable[..., Any]) -> docstring_parser.Docstring:
    return docstring_parser.parse(
        inspect.unwrap(function).__doc__ or "", docstring_parser.DocstringStyle.NUMPYDOC
    )


def _plain(text: str | None) -> str:
    return " ".join((text or "").replace("``", "`").split())
