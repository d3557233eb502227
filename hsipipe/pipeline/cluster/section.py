"""The ``cluster:`` section of a pipeline, and the flags that override it."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import dask
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from pydantic import BeforeValidator

from hsipipe.core.arguments import Count, parameters
from hsipipe.core.errors import InputError, format_size, suggest
from hsipipe.pipeline.document import Document, Place

LOOPBACK = "127.0.0.1"
# Dask serves HTTP even without a dashboard.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
QUEUED = ("slurm", "pbs")
JOB_KEYS = ("walltime", "queue", "account", "cores", "directives", "prologue", "interface", "logs")
# Less is a slip of the unit.
LEAST_MEMORY = 10**6
# Python and the libraries take some 300 MB of a worker's process before it reads a pixel.
LEAST_PROCESS_MEMORY = 500 * 10**6
# The shortest limit that Slurm can set.
LEAST_WALLTIME = 60
# dask-jobqueue's own default, which is no choice of the site.
JOBQUEUE_WALLTIME = "00:30:00"
SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def _bytes(value: object) -> int:
    if not isinstance(value, str) or not re.fullmatch(r"(?i)\d{1,15}(\.\d+)? ?[kmgt]i?b?", value):
        raise ValueError("should be a size with its unit, such as 2GB or 800MiB")
    if (size := parse_bytes(value)) < LEAST_MEMORY:
        raise ValueError(f"should be at least {format_size(LEAST_MEMORY)}")
    return size


def _seconds(value: object) -> int:
    # Slurm reads 1:30 as minutes and seconds and people as hours and minutes, so it is refused.
    if found := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", str(value)):
        seconds = sum(int(n or 0) * SECONDS[unit] for n, unit in zip(found.groups(), "dhms", strict=True))
    elif found := re.fullmatch(rf"(\d{{1,9}}(?:\.\d+)?) ?({'|'.join(SECONDS)})", str(value)):
        seconds = round(float(found[1]) * SECONDS[found[2]])
    else:
        raise ValueError("should be HH:MM:SS, DAYS-HH:MM:SS or a time with its unit, such as 90m or 2h")
    if seconds < LEAST_WALLTIME:
        raise ValueError("should be at least a minute")
    return seconds


def _word(value: object) -> str:
    # Accounts are often numbers.
    if type(value) not in (str, int) or not re.fullmatch(r"[^\s\0]+", str(value)):
        raise ValueError("should be text without spaces")
    return str(value)


def _lines(value: object) -> tuple[str, ...]:
    lines: Any = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(each, str) and re.fullmatch(r"[^\r\n\0]+", each) for each in lines):
        raise ValueError("should be a line of text, or a list of them")
    return tuple(lines)


Word = Annotated[str, BeforeValidator(_word)]
Lines = Annotated[tuple[str, ...], BeforeValidator(_lines)]


@dataclass(frozen=True)
class Cluster:
    """The section's keys. A worker is one thread, in a process of its own unless the kind is threads."""

    kind: Literal["threads", "processes", "slurm", "pbs"] = "threads"
    workers: Count | None = None
    scheduler: Word | None = None
    memory: Annotated[int, BeforeValidator(_bytes)] | None = None  # bytes per worker
    walltime: Annotated[int, BeforeValidator(_seconds)] = 3600  # seconds per job
    queue: Word | None = None
    account: Word | None = None
    cores: Count = 1  # per job, each with a worker
    directives: Lines = ()
    prologue: Lines = ()
    interface: Word | None = None
    logs: Word | None = None

    @property
    def size(self) -> int:
        """The number of workers to start. Jobs are whole, so their workers are rounded up."""
        if self.kind in QUEUED:
            return -(-(self.workers or 1) // self.cores) * self.cores
        return self.workers or CPU_COUNT


def check_cluster(document: Document, flags: Mapping[str, Any]) -> Cluster:
    """Return the section of a pipeline, with the keys in `flags` replaced."""
    section = document.values.get("cluster")
    section = {"kind": section} if isinstance(section, str) else {} if section is None else section
    if not isinstance(section, dict):
        raise document.place("cluster").error("'cluster' must be a mapping, such as {kind: processes}.")
    places = {key: document.place("cluster", key) for key in section}
    flagged = {key: Place("--cluster" if key == "kind" else f"--{key}") for key in flags}
    values = _checked(section, places)
    if "kind" in flags or "scheduler" in flags:
        values = {key: value for key, value in values.items() if key not in ("kind", "scheduler")}
    values |= _checked(flags, flagged)
    site = _site_keys(values["kind"]) if values.get("kind") in QUEUED else {}
    cluster, places = Cluster(**site | values), dict.fromkeys(site, Place("jobqueue.yaml")) | places | flagged
    if cluster.scheduler and "kind" in values:
        raise places["scheduler"].error(
            f"a running scheduler has its own workers, so it cannot go with '{cluster.kind}'. Give only one."
        )
    if cluster.scheduler in ("threads", "processes"):
        raise places["scheduler"].error(
            f"scheduler: it takes an address. Write --cluster {cluster.scheduler}, or give it as the kind."
        )
    # The file may keep its keys for jobs, so that --cluster alone moves it between a laptop and a queue.
    if cluster.kind not in QUEUED and (idle := [key for key in flags if key in JOB_KEYS]):
        raise places[idle[0]].error("it describes batch jobs. Add --cluster slurm or pbs, or leave it out.")
    if cluster.kind != "threads" and cluster.memory and cluster.memory < LEAST_PROCESS_MEMORY:
        raise places["memory"].error(
            f"memory: a worker process needs at least {format_size(LEAST_PROCESS_MEMORY)}, but is given "
            f"{format_size(cluster.memory)}. Raise it, or use threads."
        )
    return cluster


def _site_keys(kind: str) -> dict[str, Any]:
    """Return the size and length of a job, as far as the site's configuration of dask-jobqueue gives them."""
    cores, memory, walltime = (
        dask.config.get(f"jobqueue.{kind}.{key}", None) for key in ("cores", "memory", "walltime")
    )
    keys = {"cores": cores, "memory": memory and parse_bytes(memory) // (cores or 1)}
    with suppress(ValueError):
        keys["walltime"] = walltime != JOBQUEUE_WALLTIME and _seconds(walltime)
    return {key: value for key, value in keys.items() if value}


def _checked(given: Mapping[str, Any], places: Mapping[str, Place]) -> dict[str, Any]:
    known, values = parameters(Cluster), {}
    for key, value in given.items():
        if key not in known:
            raise places[key].error(f"cluster has no key '{key}'. {suggest(key, known)}")
        try:
            if value is not None:
                values[key] = known[key].check(value)
        except InputError as error:
            raise places[key].error(error) from None
    if "logs" in values:
        values["logs"] = places["logs"].resolve(values["logs"])
    return values
