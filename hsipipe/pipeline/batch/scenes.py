"""Turns a pipeline whose inputs are lists or globs into one pipeline for each scene."""

import os
from dataclasses import replace

from hsipipe.core.errors import InputError
from hsipipe.io.globs import scene_name
from hsipipe.pipeline.inputs import paths_of
from hsipipe.pipeline.schema import Pipeline


def split_pipeline(pipeline: Pipeline) -> dict[str, Pipeline]:
    """Return each scene's pipeline by the scene's path, or nothing if this is not a batch."""
    many = {
        name: paths_of(each) for name, each in pipeline.inputs.items() if each.is_plural and not each.many
    }
    if not many and not _is_pattern(pipeline.output):
        return {}
    if not _is_pattern(pipeline.output):
        raise InputError(
            f"{pipeline.output}: the input '{next(iter(many))}' is a list or a glob, so the output needs "
            "{name} for each scene's name, as in maps/{name}.zarr. For one map of them all, add a mosaic "
            "step, or pass --mosaic."
        )
    if not many and (joined := [name for name, each in pipeline.inputs.items() if each.many]):
        raise InputError(
            f"{pipeline.output}: the images of '{joined[0]}' give one result, so no scene fills in {{name}} "
            "or {folder}. Name one store, as in map.zarr."
        )
    many = many or {name: [each.path] for name, each in list(pipeline.inputs.items())[:1]}
    _check_counts(pipeline, many)
    outputs = _outputs(pipeline.output, next(iter(many.values())))
    _check_apart(outputs, many)
    scenes = {}
    for k, (output, path) in enumerate(outputs.items()):
        own = {name: replace(pipeline.inputs[name], path=paths[k], listed=()) for name, paths in many.items()}
        scenes[path] = replace(pipeline, inputs={**pipeline.inputs, **own}, output=output)
    return scenes


def _is_pattern(output: str) -> bool:
    return "{name}" in output or "{folder}" in output


def _check_counts(pipeline: Pipeline, many: dict[str, list[str]]) -> None:
    (first, scenes), *others = many.items()
    for name, paths in others:
        if len(paths) != len(scenes):
            raise pipeline.inputs[name].place.error(
                f"inputs pair up in order, but '{first}' has {len(scenes)} files and '{name}' {len(paths)}. "
                "Give each scene its own file, or one plain path for all."
            )


def _outputs(pattern: str, paths: list[str]) -> dict[str, str]:
    """Return the scenes' paths by their outputs."""
    outputs: dict[str, str] = {}
    for path in paths:
        folder = os.path.basename(os.path.dirname(path))
        output = pattern.replace("{folder}", folder).replace("{name}", scene_name(path))
        if output in outputs:
            raise InputError(
                f"{output}: both {outputs[output]} and {path} would be written here. Leave one out, or tell "
                "them apart with {name} and {folder}, as in maps/{folder}_{name}.zarr."
            )
        outputs[output] = path
    return outputs


def _check_apart(outputs: dict[str, str], many: dict[str, list[str]]) -> None:
    for name, paths in many.items():
        for path in filter(outputs.__contains__, paths):
            raise InputError(
                f"{path}: this is the output of {outputs[path]}, and also a file of the input '{name}'. "
                "Write the outputs to another folder."
            )
