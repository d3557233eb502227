"""Runs a pipeline without reading its pixels, which finds most mistakes and the size of its output."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import step_parameters
from hsipipe.core.grid import Window
from hsipipe.core.kinds import describe
from hsipipe.engine.fits import planning
from hsipipe.engine.tiling import Operation, Product, lazy_source, product_of
from hsipipe.io.readers.quality import is_quality_name, open_quality
from hsipipe.io.store.space import stored_size
from hsipipe.io.store.writer import as_groups
from hsipipe.pipeline.binding import Reference, Scope, bind, is_area, named_guides
from hsipipe.pipeline.catalogue import STEPS
from hsipipe.pipeline.schema import Pipeline, Step
from hsipipe.pipeline.views import as_view, makes_views, names_in, single_layers


@dataclass(frozen=True)
class PlannedStep:
    step: Step
    arguments: dict[str, Any]
    groups: dict[str, xr.Dataset]  # of the right shapes, but made from placeholders
    quality_files: tuple[str, ...] = ()  # that it reads beside its inputs
    view: list[str] | None = None  # of a cube that is not stored: the layers that are
    fits: int = 0  # how often it must read pixels before its result is known
    memory: float = 0  # bytes that its method holds beside a chunk's arrays

    def stored(self, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
        """Return what the store gets of the step's result."""
        return groups if self.view is None else {k: as_view(each, self.view) for k, each in groups.items()}

    @property
    def size(self) -> int:
        return sum(map(stored_size, self.groups.values()))

    @property
    def operations(self) -> list[Operation]:
        """The passes over the scene that write the step's images."""
        images = (each.data for dataset in self.groups.values() for each in dataset.data_vars.values())
        return list(dict.fromkeys(source.operation for source in map(product_of, images) if source))

    def written(self) -> dict[str, Any]:
        shared = {"shared": True} if self.step.shared else {}
        return {self.step.function: {"name": self.step.name, **shared, **self.arguments}}


@dataclass(frozen=True)
class Plan:
    inputs: Scope
    steps: tuple[PlannedStep, ...]
    output: str

    def resolved(self) -> dict[str, Any]:
        """Return the pipeline with every default filled in, as it could be written in YAML."""
        inputs = {
            name: {"path": each.listed if each.many else each.path, **each.options}
            for name, each in self.inputs.sources.items()
        }
        steps = [each.written() for each in self.steps]
        return plain({"inputs": inputs, "steps": steps, "output": self.output})


def make_plan(pipeline: Pipeline) -> Plan:
    scope, steps = Scope(guides=named_guides(pipeline.steps)), []
    for name, source in pipeline.inputs.items():
        scope.open(name, source)
    for step in pipeline.steps:
        arguments = scope.arguments[step.name] = bind(step, scope)
        with planning() as skipped:
            result = scope.call(step, arguments)
        scope.add(step.name, result)
        groups, files = as_groups(result, step.name), _quality_files(step, arguments, scope)
        steps.append(
            planned := PlannedStep(step, arguments, groups, files, fits=skipped.count, memory=skipped.memory)
        )
        if planned.operations and not _may_be_view(planned):
            scope.values |= {group: _as_stored(dataset) for group, dataset in planned.groups.items()}
    inputs = Scope(scope.sources, {name: scope.values[name] for name in scope.sources})
    return Plan(inputs, tuple(_with_view(each, steps) for each in steps), pipeline.output)


def _may_be_view(planned: PlannedStep) -> bool:
    step = planned.step
    return makes_views(step.function) and describe(planned.groups.get(step.name)).kind == "cube"


def _with_view(planned: PlannedStep, steps: list[PlannedStep]) -> PlannedStep:
    """Leave a cube out of the store if it is a view, and a later step uses it."""
    name = planned.step.name
    users = [each.step.function for each in steps if name in names_in(each.arguments)]
    if not users or not _may_be_view(planned):
        return planned
    # Its layers cost a pass over all of it, of which a further view may need only a part.
    view = replace(planned, view=[] if all(map(makes_views, users)) else single_layers(planned.groups[name]))
    return replace(view, groups=view.stored(planned.groups))


def _quality_files(step: Step, arguments: dict[str, Any], scope: Scope) -> tuple[str, ...]:
    """Return the files of the quality layers that a step names, for each of its images."""
    names: list[str] = []
    images = []
    for name, each in step_parameters(STEPS[step.function], step.arguments).items():
        if each.data and (value := scope.fill({name: arguments[name]})[name]) is not None:
            entries = value if isinstance(value, list) else [value]
            if is_area(each):
                names += filter(is_quality_name, entries)
            else:
                images += entries
    layers = (layer for image in images if names for layer in open_quality(image, names))
    return tuple(dict.fromkeys(file for layer in layers for file in layer.attrs["files"]))


def _as_stored(dataset: xr.Dataset) -> xr.Dataset:
    """Return a result as later steps meet it: read from the store, which decides the size of their chunks."""
    stored = dataset.copy()
    for variable in stored.variables.values():
        if variable.chunks and (source := product_of(image := variable.data)):
            variable.data = lazy_source(
                partial(_read, source), image.shape, image.dtype, image.chunksize[-2:]
            )
    return stored


def _read(source: Product, window: Window) -> np.ndarray:
    return source[window.index]


def plain(value: Any) -> Any:
    """Return arguments as JSON can hold them."""
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Reference):
        return value.name
    return value if isinstance(value, str | int | float | None) else str(value)
