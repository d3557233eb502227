"""Timing, memory and tables, shared by the benchmarks."""

import statistics
import subprocess
import sys
import time
from contextlib import contextmanager

import dask
import psutil
from threadpoolctl import threadpool_limits


@contextmanager
def one_thread():
    with threadpool_limits(1), dask.config.set(scheduler="synchronous"):
        yield


def best_time(function, repeats=3, warm=True, clock=time.perf_counter):
    """Return the shortest time of several calls on one thread, after one that compiles and fills caches."""
    times = []
    with one_thread():
        for _ in range(repeats + warm):
            start = clock()
            function()
            times.append(clock() - start)
    return min(times[warm:])


def median_times(*functions, repeats=3, clock=time.perf_counter):
    """Return each function's median time on one thread. They take turns, after a round that fills caches."""
    times = [[] for _ in functions]
    with one_thread():
        for _ in range(repeats + 1):
            for function, own in zip(functions, times, strict=True):
                start = clock()
                function()
                own.append(clock() - start)
    return [statistics.median(own[1:]) for own in times]


def run_command(*arguments, module="hsipipe"):
    """Run ``hsipipe ARGUMENTS``. Return its seconds, and the peak resident bytes of all its processes."""
    start, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", module, *map(str, arguments)]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(True))))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.03)
    if process.returncode:
        raise RuntimeError(f"{' '.join(command)} ended with status {process.returncode}")
    return time.perf_counter() - start, peak


def print_table(header, rows):
    """Print a Markdown table, with numbers to three digits."""
    for row in (header, ["---"] * len(header), *rows):
        cells = (cell if isinstance(cell, str | int) else f"{cell:.3g}" for cell in row)
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)
