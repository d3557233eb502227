"""Streams tasks to the workers of a Dask cluster, which may come and go."""

import logging
import pickle
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from inspect import ismethod
from itertools import chain, islice
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from cloudpickle import dumps
from distributed import KilledWorker, WorkerPlugin, get_worker

from hsipipe import __version__

T = TypeVar("T")
log = logging.getLogger(__name__)

# How often the workers are counted, and how often a run without any says so.
COUNT_SECONDS, NOTICE_SECONDS = 0.5, 60
# Tasks that are submitted before results are looked at, from which the later tasks may learn.
AT_ONCE = 64
# What tasks share is sent once from this size. Below it, a copy costs less than scheduling the task.
SHARED_BYTES = 100_000
# A task fails if its worker loses the link to the storage, and may well succeed later or elsewhere.
RETRIES = 2


def on_cluster(tasks: Iterator[Callable[[], T]], client: Any, depth: int) -> Iterator[T]:
    """Yield the tasks' results, with at most `depth` tasks submitted for each thread of the cluster."""
    finished: SimpleQueue[Any] = SimpleQueue()
    pending: set[Any] = set()
    threads, call = _thread_counts(client), _caller(__version__)
    with _sharing(tasks, client) as light:
        try:
            while True:
                room = max(0, depth * max(1, next(threads)) - len(pending))
                batch = list(islice(light, min(room, AT_ONCE)))
                for future in client.map(call, batch, pure=False, retries=RETRIES):
                    pending.add(future)
                    future.add_done_callback(finished.put)
                if not pending:
                    return
                with suppress(Empty):
                    done = [finished.get(timeout=0 if len(batch) == AT_ONCE else COUNT_SECONDS)]
                    done += [finished.get() for _ in range(finished.qsize())]
                    yield from _results(done, client)
                    pending.difference_update(done)
        finally:
            if pending and client.status == "running":
                client.cancel(list(pending))


def _caller(version: str) -> Callable[[Callable[[], T]], T]:
    """Return what runs a task, unless its worker is unfit. One that joins late has passed no other check."""

    # A nested function is pickled whole, and so is the same under any version.
    def call(task: Callable[[], T]) -> T:
        import hsipipe

        if hsipipe.__version__ != version:
            raise hsipipe.InputError(
                f"the worker at {get_worker().address} has hsipipe {hsipipe.__version__}, and this is "
                f"{version}. Install the same version on every node."
            )
        try:
            return task()
        except FileNotFoundError as error:
            raise hsipipe.InputError(
                f"{error.filename or error}: the worker at {get_worker().address} cannot see this. Keep the "
                "inputs and the output where every node has them under the same path."
            ) from error

    return call


def _results(futures: list[Any], client: Any) -> list[Any]:
    try:
        return client.gather(futures)
    except KilledWorker as error:
        raise ChildProcessError(
            f"{error.allowed_failures + 1} workers died on one chunk, most likely for lack of memory. "
            "Give each more with --memory, and run the command again."
        ) from None
    except CancelledError:
        raise _lost() from None


def _lost() -> ConnectionError:
    return ConnectionError("the Dask scheduler is gone, or cancelled the work. Run the command again.")


def _thread_counts(client: Any) -> Iterator[int]:
    """Yield the cluster's number of threads, as lately counted."""
    noticed = time.monotonic()
    while client.status == "running":
        threads, counted = sum(client.nthreads().values()), time.monotonic()
        if threads:
            noticed = counted
        elif counted - noticed > NOTICE_SECONDS:
            noticed = counted
            log.info("Waiting for workers: the cluster has none")
        yield threads
        while time.monotonic() - counted < COUNT_SECONDS:
            yield threads
    raise _lost()


class _Shared(WorkerPlugin):
    """Values that every worker holds. Unlike scattered data, they outlive workers and reach new ones."""

    def __init__(self, pickled: bytes) -> None:
        self.pickled = pickled

    @cached_property
    def parts(self) -> dict[int, Any]:
        return pickle.loads(self.pickled)


@contextmanager
def _sharing(tasks: Iterator[Callable[[], T]], client: Any) -> Iterator[Iterator[Callable[[], T]]]:
    """Send what the first two tasks have in common just once, if it is large, and take it out of all."""
    first = list(islice(tasks, 2))
    tasks = chain(first, tasks)
    parts = [_parts(task) for task in first]
    common = {k: part for k, part in parts[0].items() if _holds(parts[1], k, part)} if parts[1:] else {}
    pickled = dumps(common)
    if len(pickled) < SHARED_BYTES:
        yield tasks
        return
    name = f"hsipipe-{uuid.uuid4().hex}"
    try:
        try:
            client.register_plugin(_Shared(pickled), name=name)
        except OSError:  # a worker died meanwhile, so the others may lack it
            light: Iterator[Callable[[], T]] = tasks
        else:
            light = (_without(task, common, name) for task in tasks)
        yield light
    finally:
        if client.status == "running":
            with suppress(OSError, KeyError, ValueError):
                client.unregister_worker_plugin(name)


def _parts(task: Callable[[], Any]) -> dict[int, Any]:
    """Return the function and the arguments of a task, by position."""
    return dict(enumerate((task.func, *task.args))) if type(task) is partial and not task.keywords else {}


def _holds(parts: dict[int, Any], position: int, part: Any) -> bool:
    # Each look-up of a method makes a new object.
    return position in parts and (parts[position] is part or (ismethod(part) and part == parts[position]))


def _without(task: Callable[[], T], common: dict[int, Any], name: str) -> Callable[[], T]:
    parts = _parts(task)
    if not all(_holds(parts, k, part) for k, part in common.items()):
        return task
    return partial(_call_shared, name, {k: part for k, part in parts.items() if k not in common})


def _call_shared(name: str, own: dict[int, Any]) -> Any:
    shared: Any = get_worker().plugins[name]
    parts = shared.parts | own
    function, *arguments = (parts[k] for k in sorted(parts))
    return function(*arguments)
