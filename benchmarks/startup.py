"""A whole run on the sample, in a new process, against only importing the libraries that it stands on."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import print_table

ROUNDS = 3
PIPELINE = Path(__file__).parents[1] / "pipelines" / "indian_pines.yml"
IMPORTS = ("import dask, xarray, rioxarray, numba",)
JOBS = {
    "hsipipe unmix sample:indian_pines --zoom 3": ("unmix", "sample:indian_pines", "--zoom", "3"),
    "hsipipe run pipelines/indian_pines.yml": ("run", PIPELINE),
}


def time_python(*arguments, **variables):
    """Return the seconds and the CPU seconds of a Python process that may cache bytecode, as users' do."""
    environment = os.environ | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    start, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, *arguments], env=environment, check=True, capture_output=True)
    return time.perf_counter() - start, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used


def time_job(arguments, **variables):
    """Return the times of a job, and of running it again once it is finished."""
    with tempfile.TemporaryDirectory() as folder:
        return [
            time_python("-m", "hsipipe", *arguments, "-o", f"{folder}/new.zarr", **variables)
            for _ in range(2)
        ]


def time_round():
    times = {code: time_python("-c", code) for code in IMPORTS}
    times["hsipipe --help"] = time_python("-m", "hsipipe", "--help")
    for name, arguments in JOBS.items():
        times[name], times[f"{name}, finished"] = time_job(arguments)
    return times


def main():
    # The commands take turns, so that all meet the same load. The first round may be filling caches.
    rounds = [time_round() for _ in range(ROUNDS)]
    times = {name: np.median([each[name] for each in rounds], axis=0) for name in rounds[0]}
    with tempfile.TemporaryDirectory() as empty:
        times["the first, with no compiled kernel"] = time_job(
            next(iter(JOBS.values())), NUMBA_CACHE_DIR=empty
        )[0]
    floor, cpu_floor = times[IMPORTS[0]]
    print_table(
        ["Command", "Seconds", "Ratio", "CPU seconds", "CPU ratio"],
        [(name, wall, wall / floor, cpu, cpu / cpu_floor) for name, (wall, cpu) in times.items()],
    )


if __name__ == "__main__":
    main()
