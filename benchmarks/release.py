"""Every step against the same call in an earlier commit: ``python -m benchmarks.release [COMMIT] [JOB]...``

Each tree runs in a process of its own, and the two take turns, so that both meet the same load.
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

RELEASE, ROUNDS, SECONDS = "a83e68d", 7, 4
ROOT = Path(__file__).parents[1]


def jobs(folder):
    """Return the calls by name. They use only what the release has."""
    import numpy as np

    import hsipipe as hp
    from benchmarks.flight_line import unmix_and_save, write_flight_line
    from benchmarks.pairs import crops, landsat_like
    from tests.scenes import make_scene

    cube, spectra, _ = make_scene(6, (400, 400), 200)
    cube = cube.astype(np.float32)
    mix, small = hp.unmix(cube, spectra), cube[:, :128, :128]
    labels = hp.classify(mix).label.where(np.random.default_rng(0).random((400, 400)) < 0.005, 0)
    truth = crops()["pavia"][:, :96, :96]
    pair = hp.degrade(truth, response=landsat_like(truth))
    line = write_flight_line(folder, spectra.values, 3 * 10**8)
    finders, solvers = ("robust", "vca", "nfindr", "sisal"), ("fcls", "scaled", "sunsal")
    mappers, fusers = ("adaptive", "anneal"), ("kriging", "regression", "csu", "exemplar", "hbpg", "usdn")
    return {
        **{each: partial(hp.find_endmembers, cube, 6, method=each) for each in finders},
        **{each: partial(hp.unmix, cube, spectra, method=each) for each in solvers},
        "local": partial(hp.unmix, cube, spectra, local=True),
        **{each: partial(hp.map_subpixels, hp.unmix(small, spectra), method=each) for each in mappers},
        "supervised": partial(hp.classify, cube, labels=labels),
        "mnf": partial(hp.mnf, cube, 10),
        **{each: partial(hp.fuse, *pair, method=each) for each in fusers},
        **(cover_jobs() if hasattr(hp, "map_cover") else {}),
        "file_to_zarr": partial(unmix_and_save, line, spectra.values, folder / "out.zarr"),
    }


def cover_jobs():
    import numpy as np

    import hsipipe as hp
    from benchmarks.datasets import berlin, berlin_library
    from benchmarks.guided import berlin_case

    city, library = berlin()[0], berlin_library()
    cities = city.isel(y=np.arange(1000) % city.shape[1], x=np.arange(1000) % city.shape[2])
    cover, guide, *_ = berlin_case()
    return {
        "cover_fit": partial(hp.map_cover, city, library),
        "cover_million_pixels": hp.map_cover(cities.drop_vars(["x", "y"]).chunk(y=250), library).compute,
        "guided": lambda: hp.map_subpixels(cover, guide=guide).compute(),
    }


def serve():
    """Print the names of the jobs, then the processor time of each job that is named on standard input."""
    from benchmarks.measure import one_thread

    with tempfile.TemporaryDirectory() as folder:
        calls = jobs(Path(folder))
        print(*calls, flush=True)
        for name in sys.stdin:
            with one_thread():
                begun = time.process_time()
                calls[name.strip()]()
                print(time.process_time() - begun, flush=True)


def start(tree):
    # -P keeps this file's folder off the path, so that all imports come from the tree.
    command, pipe = [sys.executable, "-P", "-W", "ignore", __file__, "--serve"], subprocess.PIPE
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.Popen(command, cwd=tree, env=environment, stdin=pipe, stdout=pipe, text=True)


def seconds(process, name):
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(commit=RELEASE, *chosen):
    from benchmarks.measure import print_table

    with tempfile.TemporaryDirectory() as tree:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", tree], input=archive.stdout, check=True)
        with start(tree) as old, start(ROOT) as new:
            names, _ = old.stdout.readline().split(), new.stdout.readline()
            rows = []
            for name in chosen or names:
                times = [(seconds(old, name), seconds(new, name)) for _ in range(2)]
                while len(times) < ROUNDS and sum(each for each, _ in times[1:]) < SECONDS:
                    times.append((seconds(old, name), seconds(new, name)))
                before, after = map(min, zip(*times, strict=True))
                rows.append([name, before, after, after / before])
    print_table(["Job", f"{commit} (processor seconds)", "This tree", "Ratio"], rows)


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main(*sys.argv[1:])
