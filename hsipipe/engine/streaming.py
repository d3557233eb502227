"""Runs any number of independent tasks on Dask's current scheduler, a bounded number at a time."""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from threading import current_thread, main_thread
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT

from hsipipe.core.errors import InputError
from hsipipe.engine.progress import track

T = TypeVar("T")

# Tasks submitted per worker thread: one running and the next waiting.
QUEUE_DEPTH = 2
# A fit's pieces are small, and each thread may keep a decompressed block or two.
FIT_THREADS = 4
# Seconds that handing out a task may cost the driver and its scheduler: three times what was measured.
DRIVER_SECONDS = 0.02
# Tasks per worker in a graph for another scheduler. That of processes starts them anew for each graph.
GRAPH_DEPTH = 256


def stream(tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
    """Yield the tasks' results as they finish."""
    if (client := current_client()) is not None:
        from hsipipe.engine.remote import on_cluster

        return on_cluster(iter(tasks), client, QUEUE_DEPTH)
    if (get := current_scheduler()) is dask.local.get_sync:
        return (task() for task in tasks)
    if get in (None, dask.threaded.get):
        return _on_threads(iter(tasks), _thread_count())
    return _as_graphs(iter(tasks), get)


def stream_batches(function: Callable[[Any], T], items: Any) -> Iterator[tuple[int, T]]:
    """Apply a function to slices of a range or an array. Yield their lengths and results as they finish.

    On a cluster a slice grows until it takes a worker longer than the driver takes to serve all the others.
    """
    client, pace = current_client(), _Pace(len(items))

    def tasks() -> Iterator[Callable[[], tuple[int, float, T]]]:
        start, counted = 0, -math.inf
        while start < len(items):
            if client is not None and time.monotonic() - counted > 1:
                pace.workers, counted = sum(client.nthreads().values()), time.monotonic()
            yield partial(_timed, function, run := items[start : start + pace.size])
            start += len(run)

    for count, seconds, result in stream(tasks()):
        pace.note(count, seconds)
        yield count, result


@dataclass
class _Pace:
    """How many items the next task takes."""

    total: int
    workers: int = 0
    items: float = 0
    seconds: float = 0

    def note(self, items: int, seconds: float) -> None:
        # The first tasks also load kernels, so earlier ones count for less and less.
        self.items, self.seconds = 0.9 * self.items + items, 0.9 * self.seconds + seconds

    @property
    def size(self) -> int:
        if not (self.workers and self.seconds):
            return 1
        enough = math.ceil(DRIVER_SECONDS * self.workers * self.items / self.seconds)
        return max(1, min(enough, self.total // (2 * self.workers)))


def _timed(function: Callable[[Any], T], items: Sequence[Any]) -> tuple[int, float, T]:
    start, result = time.perf_counter(), function(items)
    return len(items), time.perf_counter() - start, result


def map_here(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Map the pieces of a fit on a few threads of this process, in order. Within a task it stays serial."""
    workers = min(len(items), FIT_THREADS, _thread_count())
    if workers < 2 or current_thread() is not main_thread() or current_scheduler() is dask.local.get_sync:
        return [function(item) for item in items]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, items))


def map_on_workers(function: Callable[[Any], T], items: Sequence[Any]) -> list[T]:
    """Map the pieces of a fit that cost far more than sending them, on a cluster if that is quicker."""
    client = current_client() if current_thread() is main_thread() and len(items) > FIT_THREADS else None
    # A queued cluster may have no workers yet, and the fit need not wait for them.
    if client is not None and sum(client.nthreads().values()) > FIT_THREADS:
        # Workers may not see a file that this process does. If the fault is the file's, it shows again below.
        with suppress(InputError, OSError):
            results = dict(stream(partial(_numbered, function, *each) for each in enumerate(items)))
            return [results[k] for k in range(len(items))]
    return map_here(function, items)


def _numbered(function: Callable[[Any], T], number: int, item: Any) -> tuple[int, T]:
    return number, function(item)


@contextmanager
def tracking_graph(description: str) -> Iterator[None]:
    """Show the progress of a graph that a local scheduler computes. A cluster has its dashboard."""
    from dask.callbacks import Callback

    with ExitStack() as stack:
        steps: list[Iterator[int]] = []

        def start(graph: Any, state: Any) -> None:
            total = len(state["ready"]) + len(state["waiting"])
            steps[:] = [stack.enter_context(closing(track(range(total), description, total)))]
            next(steps[0], None)

        with Callback(start_state=start, posttask=lambda *_: next(steps[0], None)):
            yield


def _thread_count() -> int:
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def current_client() -> Any:
    """Return the client of the cluster that tasks go to, or None if they stay in this process."""
    client = getattr(current_scheduler(), "__self__", None)
    loaded = sys.modules.get("distributed")
    return client if loaded and isinstance(client, loaded.Client) else None


def current_scheduler() -> Any:
    # Asking Dask imports `distributed`, which takes longer than a small job.
    name = dask.config.get("scheduler", None)
    if "distributed" in sys.modules or not isinstance(name, str | None):
        return dask.base.get_scheduler()
    return dask.base.named_schedulers.get(name or "threads")


def _as_graphs(tasks: Iterator[Callable[[], T]], get: Callable[..., Sequence[T]]) -> Iterator[T]:
    while graph := {
        f"task-{k}": (task,) for k, task in enumerate(islice(tasks, GRAPH_DEPTH * _thread_count()))
    }:
        yield from get(graph, list(graph))


def _on_threads(tasks: Iterator[Callable[[], T]], workers: int) -> Iterator[T]:
    pool = ThreadPoolExecutor(workers)
    pending: set[Future[T]] = set()
    try:
        while pending := pending | set(map(pool.submit, islice(tasks, QUEUE_DEPTH * workers - len(pending)))):
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        # Running tasks are waited for, so that nothing is written after an error or an interrupt returns.
        pool.shutdown(cancel_futures=True)
