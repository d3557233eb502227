"""Computes and writes the chunks that some groups still lack, in as few passes over the scene as it can."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress, pairwise
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsipipe.core.grid import Window
from hsipipe.engine.progress import track_batches
from hsipipe.engine.streaming import stream_batches, tracking_graph
from hsipipe.engine.tiling import Access, Arrays, Operation, Output, Product, Region, product_of
from hsipipe.io.store.checksums import CHUNK_NAME
from hsipipe.io.store.chunk_files import ChunkFiles
from hsipipe.io.store.lock import require_held
from hsipipe.io.store.overviews import overview_images
from hsipipe.io.store.store import Store, is_image, overview_levels

log = logging.getLogger(__name__)

Checksums = dict[str, str]  # by the key of a chunk's file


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


def fill_groups(store: Store, groups: Mapping[str, xr.Dataset]) -> Checksums:
    """Finish groups that are laid out, with their overviews. Return the checksums of the new chunks."""
    operations: dict[Operation, list[Target]] = {}
    graphs: dict[str, list[tuple[da.Array, ChunkFiles]]] = {}
    pyramids: list[dict[int, ChunkFiles]] = []
    for group, dataset in groups.items():
        lazy, levels = lazy_images(dataset), overview_levels(store.attrs(group))
        reduced = overview_images(dataset) if levels else []
        for name in dict.fromkeys([*lazy, *reduced]):
            pyramid = {1: (files := ChunkFiles.of(store, f"{group}/{name}"))}
            for stride, level in levels.items() if name in reduced else ():
                pyramid[stride] = ChunkFiles.of(store, f"{group}/{level}/{name}")
            if name in lazy and (source := product_of(lazy[name])):
                targets = operations.setdefault(source.operation, [])
                targets.append(Target(source.name, files))
                if len(pyramid) > 1 and _is_cut_from(files, pyramid[first := min(levels)], first):
                    targets.append(Target(source.name, pyramid[first], first))
                    del pyramid[1]
            elif name in lazy:
                graphs.setdefault(group, []).append((lazy[name].rechunk(files.chunk), files))
            pyramids.append(pyramid)
    checksums: Checksums = {}
    for stages in _passes(operations):
        checksums |= _fill(stages, shown=True)
    for group, pairs in graphs.items():
        with tracking_graph(group):
            destinations: Any = [files for _, files in pairs]
            da.store([image for image, _ in pairs], destinations, lock=False)
    for pyramid in pyramids:
        for finer, coarser in pairwise(pyramid):
            checksums |= _fill([_thinning(pyramid[finer], pyramid[coarser], coarser // finer)], shown=False)
    require_held(store)
    return checksums


def _is_cut_from(image: ChunkFiles, overview: ChunkFiles, stride: int) -> bool:
    sizes = zip(image.chunk[-2:], overview.chunk[-2:], image.shape[-2:], overview.shape[-2:], strict=True)
    return all(own == stride * cut or (own >= whole and cut >= small) for own, cut, whole, small in sizes)


def _passes(operations: Mapping[Operation, list[Target]]) -> list[list[Stage]]:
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


def _thinning(source: ChunkFiles, target: ChunkFiles, stride: int) -> Stage:
    """Return the stage that makes an overview from the next finer image."""
    outputs = {"values": Output(target.shape[:-2], target.dtype)}
    access = Access(empty=partial(_has_no_files, source, stride, frozenset(source.store.names(source.key))))
    shape, chunk = Window.whole(target.shape).shape, Window.whole(target.chunk).shape
    return Stage(
        Operation(partial(_thinned, source, stride), shape, chunk, outputs, access=access),
        (Target("values", target),),
    )


def _thinned(source: ChunkFiles, stride: int, region: Region) -> Arrays:
    return {"values": source.read(region.core.finer(stride), stride)}


def _has_no_files(source: ChunkFiles, stride: int, names: frozenset[str], window: Window) -> bool:
    return names.isdisjoint(map(source.name, window.finer(stride).split(*source.chunk[-2:])))


def _fill(stages: Sequence[Stage], shown: bool) -> Checksums:
    operation, store = stages[0].operation, stages[0].targets[0].files.store
    groups = dict.fromkeys(each.targets[0].files.key.rpartition("/")[0] for each in stages if shown)
    wanted = _chunks_with_data(stages)
    done = np.ones_like(wanted)
    for stage in stages:
        for target in stage.targets:
            names = store.sweep(target.files.key)
            found = (target.files.name(stage.window(target, core)) in names for core in operation.windows())
            done &= (
                np.fromiter(found, bool) if done.any() and any(map(CHUNK_NAME.fullmatch, names)) else False
            )
    missing = np.flatnonzero(wanted & ~done)
    for group in groups if len(missing) < wanted.sum() else ():
        log.info(f"{group}: {wanted.sum() - len(missing)} of {wanted.sum()} chunks are already done")
    checksums: Checksums = {}
    # What tells the empty chunks may be as large as the scene, and a task has no need of it.
    stages = [replace(each, operation=replace(each.operation, access=Access())) for each in stages]
    for each in track_batches(stream_batches(partial(_write_chunks, stages), missing), groups, len(missing)):
        checksums |= each
        require_held(store)
    return checksums


def _chunks_with_data(stages: Sequence[Stage]) -> np.ndarray:
    """Say which chunks need a file. Zarr reads one that has none as no data."""
    operation = stages[0].operation
    empty = np.fromiter(map(operation.lacks_input, operation.windows()), bool)
    if empty.any() and (operation.access.empty is None or len(stages) > 1):
        # One of them shows whether these steps make no data of no data.
        results = _computed(stages, next(compress(operation.windows(), empty)))
        arrays = (each for _, outputs in results for each in outputs.values())
        empty &= all(np.isnan(each).all() if each.dtype.kind == "f" else not each.any() for each in arrays)
    return ~empty


def _computed(stages: Sequence[Stage], core: Window) -> Iterator[tuple[Stage, Arrays]]:
    first = stages[0].operation(core)
    yield stages[0], first
    for stage in stages[1:]:
        yield stage, stage.operation(core, {k: first[name] for k, name in enumerate(stage.inputs)})


def _write_chunks(stages: Sequence[Stage], numbers: Any) -> Checksums:
    checksums: Checksums = {}
    operation = stages[0].operation
    for number in numbers:
        core = operation.window_at(*divmod(int(number), operation.counts[1]))
        for stage, results in _computed(stages, core):
            for target in stage.targets:
                values = results[target.output][..., :: target.stride, :: target.stride]
                checksums |= target.files.write(stage.window(target, core), values)
    return checksums
