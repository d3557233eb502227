"""Computes and writes the chunks that some groups still lack, in as few passes over the scene as it can."""

import logging
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress, pairwise
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hsipipe.core.grid import Window
from hsipipe.engine.progress import track_batches
from hsipipe.engine.streaming import stream_batches, tracking_graph
from hsipipe.engine.tiling import Access, Arrays, Operation, Output, Region, product_of
from hsipipe.io.store.chunk_files import Checksums, ChunkFiles, sound_chunks, write_receipt
from hsipipe.io.store.lock import require_held
from hsipipe.io.store.overviews import overview_images
from hsipipe.io.store.passes import Stage, Target, compute_pass, lazy_images, plan_passes
from hsipipe.io.store.store import Store, overview_levels

log = logging.getLogger(__name__)


@dataclass
class _Work:
    """All that is to be written, by the way in which it is computed."""

    operations: dict[Operation, list[Target]] = field(default_factory=dict)
    graphs: dict[str, list[tuple[da.Array, ChunkFiles]]] = field(default_factory=dict)  # by group
    # By an overview's stride: the next finer image, the overview, and the stride between them.
    thinnings: dict[int, list[tuple[ChunkFiles, ChunkFiles, int]]] = field(default_factory=dict)
    arrays: list[str] = field(default_factory=list)  # the keys of all that are written

    def add(self, store: Store, group: str, dataset: xr.Dataset) -> None:
        lazy, levels = lazy_images(dataset), overview_levels(store.attrs(group))
        reduced = overview_images(dataset) if levels else []
        for name in dict.fromkeys([*lazy, *reduced]):
            pyramid = {1: (files := ChunkFiles.of(store, f"{group}/{name}"))}
            for stride, level in levels.items() if name in reduced else ():
                pyramid[stride] = ChunkFiles.of(store, f"{group}/{level}/{name}")
            self.arrays += [each.key for stride, each in pyramid.items() if stride > 1 or name in lazy]
            if name in lazy and (source := product_of(lazy[name])):
                targets = self.operations.setdefault(source.operation, [])
                targets.append(Target(source.name, files))
                if len(pyramid) > 1 and _is_cut_from(files, pyramid[first := min(levels)], first):
                    targets.append(Target(source.name, pyramid[first], first))
                    del pyramid[1]
            elif name in lazy:
                self.graphs.setdefault(group, []).append((lazy[name].rechunk(files.chunk), files))
            for finer, coarser in pairwise(pyramid):
                step = pyramid[finer], pyramid[coarser], coarser // finer
                self.thinnings.setdefault(coarser, []).append(step)


def fill_groups(store: Store, groups: Mapping[str, xr.Dataset]) -> Checksums:
    """Finish groups that are laid out, with their overviews. Return the checksums of their chunks."""
    work = _Work()
    for group, dataset in groups.items():
        work.add(store, group, dataset)
    done, new = sound_chunks(store, work.arrays), Checksums()
    for stages in plan_passes(work.operations):
        shown = dict.fromkeys(each.targets[0].files.key.rpartition("/")[0] for each in stages)
        new |= _fill(store, [stages], list(shown), done)
    for group, pairs in work.graphs.items():
        with tracking_graph(group):
            destinations: Any = [files for _, files in pairs]
            da.store([image for image, _ in pairs], destinations, lock=False)
        new |= sound_chunks(store, [files.key for _, files in pairs])
    for stride in sorted(work.thinnings):
        # A task of an overview starts after all finer ones. If one of those was done again, it was damaged.
        passes = [[_thinning(*each)] for each in work.thinnings[stride]]
        new |= _fill(store, passes, [], () if new else done)
    require_held(store)
    return done | new


def _is_cut_from(image: ChunkFiles, overview: ChunkFiles, stride: int) -> bool:
    sizes = zip(image.chunk[-2:], overview.chunk[-2:], image.shape[-2:], overview.shape[-2:], strict=True)
    return all(own == stride * cut or (own >= whole and cut >= small) for own, cut, whole, small in sizes)


def _thinning(source: ChunkFiles, target: ChunkFiles, stride: int) -> Stage:
    """Return the stage that makes an overview from the next finer image."""
    outputs = {"values": Output(target.shape[:-2], target.dtype)}
    written = {f"{source.key}/{name}" for name in source.store.names(source.key)}
    access = Access(empty=partial(_has_no_files, source, stride, written))
    shape, chunk = Window.whole(target.shape).shape, Window.whole(target.chunk).shape
    return Stage(
        Operation(partial(_thinned, source, stride), shape, chunk, outputs, access=access),
        (Target("values", target),),
    )


def _thinned(source: ChunkFiles, stride: int, region: Region) -> Arrays:
    return {"values": source.read(region.core.finer(stride), stride)}


def _has_no_files(source: ChunkFiles, stride: int, written: Container[str], window: Window) -> bool:
    return not any(source.key_at(part) in written for part in window.finer(stride).split(*source.chunk[-2:]))


def _fill(
    store: Store, passes: Sequence[Sequence[Stage]], shown: Sequence[str], done: Container[str]
) -> Checksums:
    """Run passes that need nothing from each other. Progress is shown for the groups that are named."""
    wanted = [_chunks_with_data(stages) for stages in passes]
    lacking = [np.flatnonzero(own & ~_written(each, done)) for own, each in zip(wanted, passes, strict=True)]
    missing = np.column_stack([np.repeat(range(len(passes)), [*map(len, lacking)]), np.concatenate(lacking)])
    for group in shown if len(missing) < (total := sum(map(np.sum, wanted))) else ():
        log.info(f"{group}: {total - len(missing)} of {total} chunks are already done")
    # What tells the empty chunks may be as large as the scene, and a task has no need of it.
    light = [[replace(s, operation=replace(s.operation, access=Access())) for s in each] for each in passes]
    checksums: Checksums = {}
    for each in track_batches(
        stream_batches(partial(_write_batch, store, light), missing), shown, len(missing)
    ):
        checksums |= each
        require_held(store)
    return checksums


def _written(stages: Sequence[Stage], done: Container[str]) -> np.ndarray:
    """Say which chunks of a pass have all their files."""
    targets = [(stage, target) for stage in stages for target in stage.targets]
    found = (
        bool(done) and all(each.files.key_at(stage.window(each, core)) in done for stage, each in targets)
        for core in stages[0].operation.windows()
    )
    return np.fromiter(found, bool)


def _chunks_with_data(stages: Sequence[Stage]) -> np.ndarray:
    """Say which chunks need a file. Zarr reads one that has none as no data."""
    operation = stages[0].operation
    empty = np.fromiter(map(operation.lacks_input, operation.windows()), bool)
    if empty.any() and (operation.access.empty is None or len(stages) > 1):
        # One of them shows whether these steps make no data of no data.
        results = compute_pass(stages, next(compress(operation.windows(), empty)))
        arrays = (each for _, outputs in results for each in outputs.values())
        empty &= all(np.isnan(each).all() if each.dtype.kind == "f" else not each.any() for each in arrays)
    return ~empty


def _write_batch(store: Store, passes: Sequence[Sequence[Stage]], chunks: np.ndarray) -> Checksums:
    """Write chunks, each given by the numbers of its pass and of itself."""
    checksums: Checksums = {}
    for k, number in chunks.tolist():
        checksums |= _write_chunk(passes[k], number)
    write_receipt(store, checksums)
    return checksums


def _write_chunk(stages: Sequence[Stage], number: int) -> Checksums:
    checksums: Checksums = {}
    core = stages[0].operation.window_at(*divmod(number, stages[0].operation.counts[1]))
    for stage, results in compute_pass(stages, core):
        for target in stage.targets:
            values = results[target.output][..., :: target.stride, :: target.stride]
            checksums |= target.files.write(stage.window(target, core), values)
    return checksums
