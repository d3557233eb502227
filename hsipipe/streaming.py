"""Runs any number of independent tasks on Dask's current scheduler, a bounded number at a time."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT

T = TypeVar("T")

# Tasks submitted per worker thread: one running and the next waiting.
QUEUE_DEPTH = 2


def stream(tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
    """Yield the tasks' results as they finish."""
    scheduler = current_scheduler()
    client = getattr(scheduler, "__self__", None)
    if "distributed" in sys.modules and isinstance(client, sys.modules["distributed"].Client):
        return _on_cluster(iter(tasks), client)
    if scheduler is dask.local.get_sync:
        return (task() for task in tasks)
    return _on_threads(iter(tasks), dask.config.get("num_workers", None) or CPU_COUNT)


def current_scheduler() -> Any:
    # Asking Dask imports `distributed`, which takes longer than a small job.
    name = dask.config.get("scheduler", None)
    if "distributed" in sys.modules or not isinstance(name, str | None):
        return dask.base.get_scheduler()
    return dask.base.named_schedulers.get(name or "threads")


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


def _on_cluster(tasks: Iterator[Callable[[], T]], client: Any) -> Iterator[T]:
    from distributed import as_completed

    finished = as_completed(loop=client.loop)
    pending: set[Any] = set()
    try:
        while True:
            # Workers come and go, so the bound is looked up again each time.
            room = QUEUE_DEPTH * max(1, sum(client.nthreads().values())) - len(pending)
            futures = client.map(_call, list(islice(tasks, max(0, room))), pure=False)
            pending.update(futures)
            finished.update(futures)
            if not pending:
                return
            for future in finished.next_batch():
                pending.remove(future)
                yield future.result()
    finally:
        client.cancel(list(pending))


def _call(task: Callable[[], T]) -> T:
    return task()
