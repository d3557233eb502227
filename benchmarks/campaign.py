"""Mosaics of rotated flight lines, against the same lines one by one: ``python -m benchmarks.campaign``"""

import math
import os
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import psutil

import hsipipe as hp
from benchmarks.datasets import real_spectra
from benchmarks.flight_line import ENDMEMBERS, WIDTH, write_flight_line
from benchmarks.measure import median_times, print_table, run_command
from hsipipe.io.readers.raw import RawReader

PIXEL, ROTATION, SIDELAP = 15, 25, 0.25
LINE_BYTES = 3 * 10**8


def write_campaign(folder, line, count, spacing=1 - SIDELAP):
    """Write headers of parallel lines, `spacing` swaths apart, that are all links to one line's data."""
    folder.mkdir()
    start, angle = line.read_text().partition("map info")[0], math.radians(ROTATION)
    for k in range(count):
        east, north = k * spacing * WIDTH * PIXEL * np.array([math.cos(angle), math.sin(angle)])
        place = f"UTM, 1, 1, {200_000 + east}, {4_000_000 + north}, {PIXEL}, {PIXEL}, 16, North, WGS-84"
        (folder / f"{k:03}.hdr").write_text(f"{start}map info = {{{place}, rotation={ROTATION}}}\n")
        os.link(line.with_suffix(".bil"), folder / f"{k:03}.bil")
    return sorted(folder.glob("*.hdr"))


def opening(paths):
    apart, joined = median_times(lambda: [hp.open_cube(each) for each in paths], lambda: hp.mosaic(paths))
    before, whole = psutil.Process().num_fds(), hp.mosaic(paths)
    whole[:, :: whole.shape[1] // 8, :: whole.shape[2] // 8].isel(y=1).compute()
    row = len(paths), apart, joined, joined / apart, psutil.Process().num_fds() - before
    print_table(["Lines", "Opening each (s)", "Mosaic (s)", "Ratio", "Files left open"], [row])


def unmixing(folder, line, spectra):
    def saved(cube):
        hp.save(hp.unmix(cube, spectra), tempfile.mkdtemp(dir=folder))

    rows = []
    for name, spacing in (("A quarter overlaps", 1 - SIDELAP), ("Edge to edge", 1), ("Ten swaths apart", 10)):
        paths = write_campaign(folder / name, line, 4, spacing)
        apart, joined = median_times(
            lambda paths=paths: [saved(hp.open_cube(each)) for each in paths],
            lambda paths=paths: saved(hp.mosaic(paths)),
        )
        filled = (
            min(1, spacing)
            * 4
            * math.prod(hp.open_cube(line).shape[1:])
            / math.prod(hp.mosaic(paths).shape[1:])
        )
        rows.append([name, f"{1 - filled:.0%}", apart, joined, joined / apart])
    print_table(["Four lines", "Empty part", "One by one (s)", "Mosaic (s)", "Ratio"], rows)


def memory(folder, line, spectra):
    hp.export(spectra, folder / "spectra.csv")
    rows = []
    for count in (3, 30):
        lines = write_campaign(folder / f"{count} lines", line, count)
        options = "--mosaic", "--endmembers", folder / "spectra.csv", "--workers", 2
        _, peak = run_command("unmix", *lines, "-o", folder / f"{count}.zarr", *options)
        rows.append([count, count * LINE_BYTES / 1e9, peak / 1e9])
    print_table(["Lines", "GB", "Peak memory of `hsipipe unmix --mosaic` (GB)"], rows)


def clipping(folder, line):
    """Count the bytes that are taken from the files, from opening them to the saved abundances."""
    paths, read, counts = write_campaign(folder / "clipped", line, 12), RawReader.__call__, []

    def counted(reader, window):
        counts.append((values := read(reader, window)).nbytes)
        return values

    with patch.object(RawReader, "__call__", counted):
        whole = hp.mosaic(paths)
        height, width = hp.open_cube(line).shape[1:]
        half = PIXEL * math.sqrt(height * width * (1 + 11 * (1 - SIDELAP)) / 100) / 2
        x, y = float(whole.x.mean()), float(whole.y.mean())
        part = hp.clip(whole, [x - half, y - half, x + half, y + half])
        hp.save(hp.unmix(part, hp.find_endmembers(part, ENDMEMBERS)), folder / "part.zarr")
    size = sum(each.with_suffix(".bil").stat().st_size for each in paths)
    print_table(["Lines", "Area", "Bytes read over the files'"], [[len(paths), 0.01, sum(counts) / size]])


def main():
    spectra = real_spectra(ENDMEMBERS)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        line = write_flight_line(folder, spectra, LINE_BYTES)
        opening(write_campaign(folder / "many", line, 200))
        unmixing(folder, line, spectra)
        clipping(folder, line)
        memory(folder, line, hp.unmix(hp.open_cube(line), spectra).spectra)


if __name__ == "__main__":
    main()
