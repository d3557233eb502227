"""``--dry-run``: what a run would do and need, worked out without running it."""

import math
from collections.abc import Iterator, Mapping

from hsipipe.core.errors import format_size
from hsipipe.engine.tiling import Operation
from hsipipe.io.store.space import free_space, used_size
from hsipipe.io.store.store import Store
from hsipipe.pipeline.plan import Plan, PlannedStep
from hsipipe.pipeline.resume import Given, State, survey

NEW: State = "new"
HEADINGS = ("step", "chunks", "chunk", "tile", "halo", "memory/task", "memory/process", "output", "state")
# Python with NumPy, xarray, Dask, Zarr, GDAL and the loaded kernels, measured on Linux.
LIBRARY_BYTES = 300_000_000


def describe_plan(plan: Plan, given: Mapping[str, Given], overwrite: bool) -> tuple[list[str], int]:
    """Return the lines of a plan's table, and the bytes that its store has yet to grow by."""
    store = Store(plan.output, salvaging=True)
    states = dict.fromkeys((each.step.name for each in plan.steps), NEW) if overwrite else survey(plan, given)
    rows = [HEADINGS, *(row for each in plan.steps for row in _rows(each, states[each.step.name]))]
    operations = [operation for each in plan.steps for operation in each.operations]
    chunks = sum(math.prod(each.counts) for each in operations)
    task, size = max(map(task_bytes, operations), default=0), sum(each.size for each in plan.steps)
    sizes = task, max(map(process_bytes, plan.steps)), size
    rows.append(("total", f"{chunks:,}", "", "", "", *map(format_size, sizes), ""))
    left = [each for each in plan.steps if states[each.step.name] != "done"]
    held = sum(used_size(store, each.step.name) for each in left if each.step.name in store.steps())
    lines = [f"Would write {store.name}", *_table(rows)]
    if "changed" in states.values():
        lines.append("Replacing the changed steps needs --overwrite, which computes every step afresh.")
    return lines, max(0, sum(each.size for each in left) - held)


def describe_disk(output: str, size: int) -> str:
    """Return what is left to write, and whether it fits the disk of an output."""
    needed = f"Left to write: up to {format_size(size)}."
    if (free := free_space(Store(output))) is None:
        return f"{needed} Free space is not known for this kind of storage."
    return f"{needed} Free disk: {format_size(free)}{', which is too little' if size > free else ''}."


def task_bytes(operation: Operation) -> float:
    """Return the bytes of the arrays that the largest task holds. All but its outputs have a halo."""
    core, padded = (
        math.prod(
            min(side + 2 * halo, most) for side, most in zip(operation.chunk, operation.shape, strict=True)
        )
        for halo in (0, operation.halo)
    )
    written = sum(each.bytes_per_pixel for each in operation.outputs.values())
    # The outputs are held twice, since they are compressed for the store.
    return padded * max(operation.bytes_per_pixel - written, 0) + 2 * core * written


def process_bytes(planned: PlannedStep) -> float:
    """Return the peak of a process that fits a step, and then runs its tasks one at a time."""
    return LIBRARY_BYTES + planned.memory + max(map(task_bytes, planned.operations), default=0)


def _rows(planned: PlannedStep, state: State) -> Iterator[tuple[str, ...]]:
    """Yield a row for each of a step's passes over the scene. A step that only fits has none, and one row."""
    first, *others = [_cells(each) for each in planned.operations] or [("-",) * 5]
    yield (
        planned.step.name,
        *first,
        format_size(process_bytes(planned)),
        format_size(planned.size),
        state if planned.view is None else f"{state} (view)",
    )
    yield from (("", *cells, "", "", "") for cells in others)


def _cells(operation: Operation) -> tuple[str, ...]:
    height, width = map(min, operation.chunk, operation.shape)
    count, memory = f"{math.prod(operation.counts):,}", format_size(task_bytes(operation))
    return count, f"{height} x {width}", str(operation.tile), str(operation.halo), memory


def _table(rows: list[tuple[str, ...]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *numbers, state in rows:
        cells = (cell.rjust(width) for cell, width in zip(numbers, widths[1:-1], strict=True))
        yield f"  {name:<{widths[0]}}  {'  '.join(cells)}  {state}".rstrip()
