"""What leading a run costs: ``python -m benchmarks.driver [chunks] [waiting] [planning]``"""

import logging
import statistics
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from distributed import Client

import hsipipe as hp
from benchmarks.campaign import write_campaign
from benchmarks.datasets import real_spectra
from benchmarks.flight_line import ENDMEMBERS, write_flight_line
from benchmarks.measure import median_times, print_table, run_command
from hsipipe.engine.tiling import lazy_source, product_of
from hsipipe.pipeline.cluster.computing import SETTINGS

MANY_WORKERS, REAL_WORKERS, REPEATS = 500, 32, 3
# A chunk of the step that only waits takes about as long as one of unmixing.
WAIT = 0.25


@contextmanager
def cluster(workers, threads=1):
    """Start workers as `--cluster processes` does. The scheduler is in this process, and counts as ours."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        dask.config.set(SETTINGS),
        Client(n_workers=workers, threads_per_worker=threads, memory_limit=None, **options),
    ):
        yield


def _wait(window):
    time.sleep(WAIT)
    return np.ones(window.shape, np.float32)


def save_waiting(chunks):
    """Save a step that only waits. Return the seconds, and the processor seconds of driver and scheduler."""
    values = lazy_source(_wait, (chunks // 50, 50), np.float32, (1, 1))
    with tempfile.TemporaryDirectory() as folder:
        start, used = time.perf_counter(), time.process_time()
        hp.save(xr.DataArray(values, dims=("y", "x")), f"{folder}/out.zarr")
        return time.perf_counter() - start, time.process_time() - used


def chunks():
    """The driver's time for a chunk, with 500 threads to serve, against a worker's for one of unmixing."""
    with tempfile.TemporaryDirectory() as folder:
        spectra = real_spectra(ENDMEMBERS)
        line = hp.open_cube(write_flight_line(folder, spectra, 5 * 10**8))
        own = {}
        for name, local in (("unmix", False), ("unmix, local", True)):
            operation = product_of(hp.unmix(line, spectra, local=local).abundance.data).operation
            (own[name],) = median_times(partial(operation, operation.window_at(1, 0)))
    count = 30_000
    with cluster(2, MANY_WORKERS // 2):
        save_waiting(1000)
        seconds, used = map(
            statistics.median, zip(*(save_waiting(count) for _ in range(REPEATS)), strict=True)
        )
    print_table(
        ["Step", "Worker (ms a chunk)", "Driver (ms a chunk)", "Workers kept busy"],
        [(name, 1000 * each, 1000 * used / count, each * count / used) for name, each in own.items()],
    )
    print_table(
        ["Threads", "Chunks", "Seconds", "Busy"],
        [(MANY_WORKERS, count, seconds, count * WAIT / seconds / MANY_WORKERS)],
    )


def waiting(count=1600):
    with cluster(REAL_WORKERS):
        save_waiting(400)  # the workers import what they need
        seconds = statistics.median(save_waiting(count)[0] for _ in range(REPEATS))
    print_table(
        ["Processes", "Chunks", "Seconds", "Busy"],
        [(REAL_WORKERS, count, seconds, count * WAIT / seconds / REAL_WORKERS)],
    )


def planning():
    """`--dry-run` of mosaics of lines of 2 GB."""
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        line = write_flight_line(folder, real_spectra(ENDMEMBERS))
        for count in (5, 500):
            write_campaign(folder / str(count), line, count)
            command = "unmix", folder / f"{count}/*.hdr", "--mosaic", "--endmembers", ENDMEMBERS, "--dry-run"
            runs = [run_command(*command, "-o", folder / "out.zarr") for _ in range(REPEATS)]
            seconds, peak = map(statistics.median, zip(*runs, strict=True))
            rows.append([2 * count, count, seconds, seconds / (rows[0][2] if rows else seconds), peak / 1e9])
    print_table(["GB", "Lines", "Seconds", "Ratio", "Peak memory (GB)"], rows)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (chunks, waiting, planning)}
    for part in sys.argv[1:] or parts:
        parts[part]()
