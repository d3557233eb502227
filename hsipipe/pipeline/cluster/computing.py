"""Starts the workers that a run asks for, sizes chunks to their memory, and stops them after the run."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask

from hsipipe.core.errors import InputError, import_extra
from hsipipe.engine.chunks import chunk_bytes
from hsipipe.pipeline.cluster.section import LOOPBACK, NO_DASHBOARD, QUEUED, Cluster
from hsipipe.pipeline.plan import Plan
from hsipipe.pipeline.resume import survey

CONNECT_SECONDS = 10
# A worker's memory over a chunk's. The rest is for the libraries, halos, and copies made in compressing.
CHUNKS_IN_MEMORY = 16
SETTINGS = {
    # A death counts against every task that the worker held, and on a long run deaths are routine.
    "distributed.scheduler.allowed-failures": 10,
    # Workers hold no results to spill, so one that paused for memory would never go on.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    # What feeds the dashboard costs a twentieth of a core for each worker, even an idle one.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "1s",
    "distributed.worker.memory.monitor-interval": "500ms",
}


def needed_for(plan: Plan, cluster: Cluster) -> Cluster:
    """Return threads instead of new workers if every step is done, so that no job is queued for nothing."""
    if cluster.kind != "threads" and set(survey(plan).values()) == {"done"}:
        return Cluster(memory=cluster.memory)
    return cluster


def within_budget(cluster: Cluster) -> dask.config.set:
    """Shrink chunks to fit the workers' memory. This starts nothing, so plans are made in it too."""
    size = min(chunk_bytes(), cluster.memory // CHUNKS_IN_MEMORY) if cluster.memory else chunk_bytes()
    return dask.config.set({"hsipipe.chunk-size": size})


@contextmanager
def computing_on(cluster: Cluster) -> Iterator[None]:
    """Send tasks to the cluster, in chunks that fit its memory."""
    with within_budget(cluster), _workers(cluster):
        yield


def _workers(cluster: Cluster) -> Any:
    if cluster.scheduler:
        return _connect(cluster.scheduler)
    if cluster.kind == "threads":
        return dask.config.set(scheduler="threads", num_workers=cluster.workers)
    return _started(cluster)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"scheduler: no Dask scheduler answers at {address} ({error}). Check the address."
        ) from None


@contextmanager
def _started(cluster: Cluster) -> Iterator[None]:
    from distributed import Client

    if cluster.kind in QUEUED:
        import_extra("dask_jobqueue", "cluster", f"A {cluster.kind} cluster")
        from hsipipe.pipeline.cluster.jobs import submitted as start
    else:
        start = _processes
    with dask.config.set(SETTINGS), start(cluster) as started, Client(started):
        yield


def _processes(cluster: Cluster) -> Any:
    from distributed import LocalCluster

    return LocalCluster(
        n_workers=cluster.size,
        threads_per_worker=1,
        processes=True,
        memory_limit=cluster.memory,
        host=LOOPBACK,
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs=NO_DASHBOARD,
        silence_logs=logging.ERROR,
    )
