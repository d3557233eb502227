"""Runs a pipeline without reading its pixels, which finds most mistakes and the size of its output."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from hsipipe.fits import planning
from hsipipe.io.space import stored_size
from hsipipe.io.writer import as_groups
from hsipipe.pipeline.binding import Reference, Scope, bind
from hsipipe.pipeline.schema import Pipeline, Step


@dataclass(frozen=True)
class PlannedStep:
    step: Step
    arguments: dict[str, Any]
    groups: dict[str, xr.Dataset]  # of the right shapes, but made from placeholders

    @property
    def size(self) -> int:
        return sum(map(stored_size, self.groups.values()))


@dataclass(frozen=True)
class Plan:
    inputs: Scope
    steps: tuple[PlannedStep, ...]
    output: str

    def resolved(self) -> dict[str, Any]:
        """Return the pipeline with every default filled in, as it could be written in YAML."""
        inputs = {name: {"path": each.path, **each.options} for name, each in self.inputs.sources.items()}
        steps = [{each.step.function: {"name": each.step.name, **each.arguments}} for each in self.steps]
        return plain({"inputs": inputs, "steps": steps, "output": self.output})


def make_plan(pipeline: Pipeline) -> Plan:
    scope, steps = Scope(), []
    for name, source in pipeline.inputs.items():
        scope.open(name, source)
    for step in pipeline.steps:
        arguments = scope.arguments[step.name] = bind(step, scope)
        with planning():
            result = scope.call(step, arguments)
        scope.add(step.name, result)
        steps.append(PlannedStep(step, arguments, as_groups(result, step.name)))
    inputs = Scope(scope.sources, {name: scope.values[name] for name in scope.sources})
    return Plan(inputs, tuple(steps), pipeline.output)


def plain(value: Any) -> Any:
    """Return arguments as JSON can hold them."""
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Reference):
        return value.name
    return value if isinstance(value, str | int | float | None) else str(value)
