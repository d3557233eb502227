"""Reduces a scene to a small value, a chunk at a time and without a graph of the scene."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, TypeVar

from hsipipe.core.grid import Shape, Window
from hsipipe.core.labels import check_class_count
from hsipipe.engine.progress import track, track_batches
from hsipipe.engine.streaming import stream, stream_batches
from hsipipe.engine.tiling import Input, Operation, Product, make_operation, read_windows, window_read

T = TypeVar("T")


def add_up(one: Any, other: Any) -> Any:
    """Add numbers or arrays, or the parts of tuples, dicts and dataclasses. A key may be in only one."""
    if isinstance(one, tuple):
        return tuple(map(add_up, one, other))
    if isinstance(one, dict):
        return one | {key: add_up(one[key], each) if key in one else each for key, each in other.items()}
    if hasattr(one, "__add__"):
        return one + other
    return type(one)(*map(add_up, vars(one).values(), vars(other).values()))


def add_by_label(most: int, one: dict[int, T], other: dict[int, T]) -> dict[int, T]:
    """Add sums by label, and stop as soon as there are more labels than classes can be."""
    check_class_count(len(totals := add_up(one, other)), most)
    return totals


def reduce_tiles(
    function: Callable[..., T],
    inputs: Sequence[Input],
    combine: Callable[[T, T], T] = add_up,
    *,
    description: str,
    halo: int = 0,
    tile: int = 1,
    shape: Shape | None = None,
    scratch: float = 0,
) -> T:
    """Apply ``function(region, *arrays)`` to every chunk, and combine the results as they arrive.

    `combine` must not care about their order. This reads pixels at once, so call it inside `fits.fit`.
    `description` labels the progress bar, and the other arguments are those of `map_tiles`.
    """
    whole = make_operation(function, inputs, {}, halo=halo, tile=tile, shape=shape, scratch=scratch)
    # Arrays in memory and other people's Dask arrays are cut here, so that a task carries only its piece.
    cut = [k for k, each in enumerate(whole.inputs) if not isinstance(each.array, Product)]
    kept = (replace(each, array=None) if k in cut else each for k, each in enumerate(whole.inputs))
    operation = replace(whole, inputs=tuple(kept))

    def task(core: Window) -> Callable[[], Any]:
        region = operation.region(core)
        given = {k: read_windows(inputs[k].array, [window_read(inputs[k], region)])[0] for k in cut}
        return partial(operation.apply, core, given)

    total = math.prod(operation.counts)
    if cut:
        return reduce(combine, track(stream(map(task, operation.windows())), description, total))
    batches = stream_batches(partial(_reduce_chunks, operation, combine), range(total))
    return reduce(combine, track_batches(batches, [description], total))


def _reduce_chunks(operation: Operation, combine: Callable[[T, T], T], numbers: range) -> T:
    windows = (operation.window_at(*divmod(number, operation.counts[1])) for number in numbers)
    return reduce(combine, map(operation.apply, windows))
