"""Workers as jobs of SLURM or PBS, which retire before their wall time and are replaced."""

import logging
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import dask
from dask.utils import parse_timedelta
from dask_jobqueue import JobQueueCluster
from dask_jobqueue.core import Job
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob
from distributed import Adaptive, Status
from distributed.utils import get_ip_interface

from hsipipe.core.errors import InputError
from hsipipe.pipeline.cluster.section import LOOPBACK, NO_DASHBOARD, Cluster

log = logging.getLogger(__name__)

# Each prints something for a job's id while that job is waiting or running.
STATUS_COMMANDS = {"slurm": ["squeue", "--noheader", "--jobs"], "pbs": ["qstat"]}
# What sites commonly allow for a core. It holds chunks of the full size.
DEFAULT_MEMORY = 2 * 2**30
# Sites ask that their queue is not polled more often.
STATUS_SECONDS = 30
# A job needs a tenth of its wall time, within these seconds, to start and to stop.
LEAST_MARGIN, MOST_MARGIN = 20, 300


class _Closing(Job):
    """A job that says when it is closed. Dask asserts that, which would hide the error that ended a run."""

    async def close(self) -> None:
        await super().close()
        self.status = Status.closed


class _Slurm(_Closing, SLURMJob):
    pass


class _Pbs(_Closing, PBSJob):
    pass


JOBS: dict[str, Any] = {"slurm": _Slurm, "pbs": _Pbs}


def lifetime(walltime: int) -> tuple[int, int]:
    """Return the seconds after which a worker retires, and by how many that varies either way."""
    margin = min(max(walltime // 10, LEAST_MARGIN), MOST_MARGIN)
    stagger = walltime // 20
    return walltime - margin - stagger, stagger


def job_options(cluster: Cluster) -> dict[str, Any]:
    """Return dask-jobqueue's arguments for one job. What is None comes from Dask's own configuration."""
    life, stagger = lifetime(cluster.walltime)
    minutes, seconds = divmod(cluster.walltime, 60)

    def site(key: str, earlier_key: str) -> list[str]:
        """Return a list of the site's configuration, which dask-jobqueue drops for any that it is given."""
        configured = dask.config.get(f"jobqueue.{cluster.kind}")
        return list(
            dask.config.get(key, None, configured) or dask.config.get(earlier_key, None, configured) or ()
        )

    arguments = f"--lifetime {life}s --lifetime-stagger {stagger}s"
    arguments += f" --no-dashboard --dashboard-address {LOOPBACK}:0"
    return {
        "job_name": "hsipipe-worker",
        "cores": cluster.cores,
        "processes": cluster.cores,
        "memory": f"{cluster.cores * (cluster.memory or DEFAULT_MEMORY)}B",
        "walltime": f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}",
        "queue": cluster.queue,
        "account": cluster.account,
        "interface": cluster.interface,
        "log_directory": cluster.logs,
        "job_extra_directives": [*site("job-extra-directives", "job-extra"), *cluster.directives],
        "job_script_prologue": [*site("job-script-prologue", "env-extra"), *cluster.prologue, *_exports()],
        "worker_extra_args": [*site("worker-extra-args", "extra"), *arguments.split()],
    }


def _exports() -> list[str]:
    """Return the lines that give a job's workers this run's memory thresholds."""
    limits = {
        key: dask.config.get(f"distributed.worker.memory.{key}") for key in ("target", "spill", "pause")
    }
    return [f"export DASK_DISTRIBUTED__WORKER__MEMORY__{key.upper()}={each}" for key, each in limits.items()]


@contextmanager
def submitted(cluster: Cluster) -> Iterator[Any]:
    """Submit the jobs, wait for the first worker, keep up their number, and cancel them at the end."""
    _check_machine(cluster)
    options = (dask.config.get(f"jobqueue.{cluster.kind}.scheduler-options", None) or {}) | NO_DASHBOARD
    with JobQueueCluster(
        job_cls=JOBS[cluster.kind],
        scheduler_options=options,
        silence_logs=logging.ERROR,
        **job_options(cluster),
    ) as queue:
        try:
            queue.sync(_submit, queue, cluster.size)
        except RuntimeError as error:
            reason = str(error).rpartition("stderr:")[2].strip()
            raise InputError(
                f"cluster: {cluster.kind} refused the job: {reason}\nCheck the queue, account, memory, "
                f"cores and walltime. The job was:\n{queue.job_header}"
            ) from None
        _wait_for_worker(queue, cluster)
        queue.adapt(Adaptive=Replacing, minimum=cluster.size, maximum=cluster.size)
        yield queue


def _check_machine(cluster: Cluster) -> None:
    command = JOBS[cluster.kind].submit_command
    if not shutil.which(command):
        raise InputError(
            f"cluster: {cluster.kind} needs the command {command}, which this machine lacks. Run on a "
            "node that can submit jobs, or pass --cluster threads or --cluster processes."
        )
    if cluster.interface:
        try:
            get_ip_interface(cluster.interface)
        except ValueError as error:
            raise InputError(f"cluster: interface: {error}") from None


async def _submit(queue: Any, workers: int) -> None:
    # Awaited here, since `scale` alone would only log a refusal.
    queue.scale(workers)
    await queue


def _wait_for_worker(queue: Any, cluster: Cluster) -> None:
    jobs = [job.job_id for job in queue.workers.values()]
    log.info(f"Waiting for the first worker of the {cluster.kind} jobs {', '.join(jobs)}")
    asked = time.monotonic()
    while not queue.observed:
        time.sleep(0.1)
        if time.monotonic() - asked > STATUS_SECONDS:
            asked = time.monotonic()
            if all(_has_ended(cluster.kind, job) for job in jobs):
                raise ChildProcessError(
                    f"cluster: the jobs {', '.join(jobs)} ended before a worker reached "
                    f"{queue.scheduler_address}. Read their logs in {cluster.logs or 'the working folder'}, "
                    "and check the cluster's 'prologue' and 'interface'."
                )


def _has_ended(kind: str, job: str) -> bool:
    try:
        status = subprocess.run([*STATUS_COMMANDS[kind], job], capture_output=True, text=True)
    except OSError:
        return False
    if status.returncode == 0:
        return not status.stdout.strip()
    # Any other failure is a queue that is too busy to answer.
    return any(words in status.stderr.lower() for words in ("invalid job id", "unknown job", "has finished"))


class Replacing(Adaptive):
    """Adaptive scaling that also replaces jobs of several workers. Dask's own never sees them end."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self.last_seen: WeakKeyDictionary[Any, float] = WeakKeyDictionary()
        super().__init__(*args, **kwargs)

    async def recommendations(self, target: int) -> dict[str, Any]:
        queue: Any = self.cluster
        # A worker that is being restarted is back within this time.
        patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        now, alive = time.monotonic(), {str(name).rpartition("-")[0] for name in self.observed}
        for name, job in list(queue.workers.items()):
            if name in alive:
                self.last_seen[job] = now
            elif now - self.last_seen.get(job, now) > patience:
                del queue.workers[name]
                await job.close()
        # This submits each planned job that is missing.
        return await super().recommendations(target)
