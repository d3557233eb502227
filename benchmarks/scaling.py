"""Whole commands on 10 GB: one worker against two, memory against 1 GB, and unmixing against its floor."""

import argparse
import os
import shutil
import statistics
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.datasets import berlin, data_path, real_spectra
from benchmarks.flight_line import (
    ENDMEMBERS,
    SCALE,
    STRIP_LINES,
    WIDTH,
    mixed_strip,
    read_and_multiply,
    require_space,
    write_flight_line,
    write_strips,
)
from benchmarks.measure import median_times, print_table, run_command

GROWTH = 10
# The pair: the guide's width and bands, and how much finer it is than the cube.
GUIDE_WIDTH, GUIDE_BANDS, FACTOR = 1024, 4, 4


def unmixing(folder, size):
    """Write a flight line of `size` bytes. Return the command that maps it."""
    return "unmix", write_flight_line(folder, real_spectra(ENDMEMBERS), size), "--endmembers", ENDMEMBERS


def cover(folder, size):
    """Write Berlin, repeated to `size` bytes. Return the command that maps its cover."""
    scene = berlin()[0]
    values = np.nan_to_num(scene.values) / SCALE
    strip = np.pad(values, [(0, 0), (0, STRIP_LINES), (0, WIDTH)], "symmetric")[:, :STRIP_LINES, :WIDTH]
    header = write_strips(folder / "scene.hdr", strip, -(-size // (2 * strip.size)))
    with header.open("a") as file:
        file.write(f"wavelength = {{{', '.join(map(str, scene['wavelength'].values))}}}\n")
    return "cover", header, data_path("libraries/library_berlin.sli"), "--classes", "level_3"


def fusion(folder, size):
    """Write a pair whose fused cube has `size` bytes. Return the command that fuses it."""
    fine = mixed_strip(real_spectra(ENDMEMBERS), GUIDE_WIDTH)
    bands, lines, width = fine.shape
    coarse = fine.reshape(bands, -1, FACTOR, width // FACTOR, FACTOR).mean(axis=(2, 4))
    guide = fine.reshape(GUIDE_BANDS, -1, lines, width).mean(axis=1)
    strips = -(-size // (4 * fine.size))
    scene = write_strips(folder / "scene.hdr", coarse, strips)
    return "fuse", scene, write_strips(folder / "guide.hdr", guide, strips, FACTOR)


def run(command, workers):
    """Return a command's seconds and peak memory, and leave no file behind."""
    folder = Path(tempfile.mkdtemp())
    try:
        return run_command(*command, "-o", folder / "result.zarr", "--workers", workers)
    finally:
        shutil.rmtree(folder)


def side_by_side(command):
    """Return the seconds of two independent commands at once, of one worker each."""
    with ThreadPoolExecutor(2) as pool:
        return statistics.mean(seconds for seconds, _ in pool.map(run, [command] * 2, [1, 1]))


def scaling(part, size, repeats):
    require_space(tempfile.gettempdir(), 2 * size)
    with tempfile.TemporaryDirectory() as name:
        small = part(Path(name), size // GROWTH)
        run(small, 2)  # compiles
        _, small_peak = run(small, 2)
        gain = statistics.median(2 * run(small, 1)[0] / side_by_side(small) for _ in range(repeats))
    with tempfile.TemporaryDirectory() as name:
        command = part(Path(name), size)
        os.sync()  # so that writing the scene is over
        rounds = [(*run(command, 1), *run(command, 2)) for _ in range(repeats)]
        one, _, two, peak = map(statistics.median, zip(*rounds, strict=True))
        if part is unmixing:
            (floor,) = median_times(partial(read_and_multiply, command[1], real_spectra(ENDMEMBERS)))
            header = ["Read and multiply (s)", "One worker, over that", "Two workers, over that"]
            print_table(header, [(floor, one / floor, two / floor)])
    print_table(
        ["Job", "One worker (s)", "Two (s)", "Gain", "Gain of two processes", "Peak (GB)", "Over a tenth's"],
        [(part.__name__, one, two, one / two, gain, peak / 1e9, peak / small_peak)],
    )


def main():
    parts = {each.__name__: each for each in (unmixing, cover, fusion)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=parts, help="by default, all")
    parser.add_argument("--size", type=float, default=10, help="in GB")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    for name in [options.part] if options.part else parts:
        scaling(parts[name], round(options.size * 1e9), options.repeats)


if __name__ == "__main__":
    main()
