"""Which operations are computed together, so that one pass over the pixels feeds all that can share it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import dask.array as da
import xarray as xr

from hsipipe.core.grid import Window
from hsipipe.engine.tiling import Arrays, Operation, Product, product_of
from hsipipe.io.store.chunk_files import ChunkFiles
from hsipipe.io.store.store import is_image


@dataclass(frozen=True)
class Target:
    """Where an operation's output goes, or every so many rows and columns of it."""

    output: str
    files: ChunkFiles
    stride: int = 1


@dataclass(frozen=True)
class Stage:
    """An operation of a pass. All but the first take their inputs from the first's outputs."""

    operation: Operation
    targets: tuple[Target, ...]
    inputs: tuple[str, ...] = ()

    def window(self, target: Target, core: Window) -> Window:
        return self.operation.outputs[target.output].window(core).coarser(target.stride)


def lazy_images(dataset: xr.Dataset) -> dict[str, da.Array]:
    images = {str(name): each.data for name, each in dataset.data_vars.items() if is_image(each)}
    return {name: each for name, each in images.items() if isinstance(each, da.Array)}


def shares_pass(first: Mapping[str, xr.Dataset], later: Mapping[str, xr.Dataset]) -> bool:
    """Say whether all of a result is computed, chunk by chunk, from an earlier result's chunks."""
    ours, theirs = (
        [product_of(image) for each in groups.values() for image in lazy_images(each).values()]
        for groups in (first, later)
    )
    leaders = {each.operation for each in ours if each}
    return all(
        each
        and any(
            _follows(each.operation, leader) and each.operation.chunk == leader.chunk for leader in leaders
        )
        for each in theirs
    )


def _follows(operation: Operation, leader: Operation) -> bool:
    plain = operation.shape == leader.shape and operation.inputs and not operation.halo
    return bool(plain) and all(
        isinstance(each.array, Product)
        and each.array.operation is leader
        and each.array.shape[-2:] == leader.shape
        and each.scale == 1
        and not each.footprint
        for each in operation.inputs
    )


def plan_passes(operations: Mapping[Operation, list[Target]]) -> list[list[Stage]]:
    passes: dict[Operation, list[Stage]] = {}
    for operation, targets in operations.items():
        # An earlier run may have chosen the store's chunks differently.
        output = operation.outputs[targets[0].output]
        chunk = Window.whole(targets[0].files.chunk).finer(output.cell).coarser(output.scale).shape
        stage = Stage(replace(operation, chunk=chunk), tuple(targets))
        leaders = (stages for first, stages in passes.items() if _follows(operation, first))
        if stages := next((each for each in leaders if each[0].operation.chunk == chunk), None):
            # Without their arrays, so that a task carries the first operation only once.
            inputs = tuple(replace(each, array=None) for each in operation.inputs)
            names = tuple(each.array.name for each in operation.inputs)
            stages.append(Stage(replace(stage.operation, inputs=inputs), stage.targets, names))
        else:
            passes[operation] = [stage]
    return list(passes.values())


def compute_pass(stages: Sequence[Stage], core: Window) -> Iterator[tuple[Stage, Arrays]]:
    first = stages[0].operation(core)
    yield stages[0], first
    for stage in stages[1:]:
        yield stage, stage.operation(core, {k: first[name] for k, name in enumerate(stage.inputs)})
