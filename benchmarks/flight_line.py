"""Open, unmix and save a 2 GB flight line, against only reading it and one matrix product."""

import os
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import hsipipe as hp
from benchmarks.datasets import real_spectra
from benchmarks.fcls import noisy_mixture, smooth_abundance
from benchmarks.measure import median_times, print_table

SIZE = 2 * 10**9
WIDTH = 700
ENDMEMBERS = 8
SCALE = 10_000
# Lines that are generated once and repeated, and lines that the baseline reads at a time.
STRIP_LINES = 256
READ_LINES = 16


def require_space(folder, size):
    if shutil.disk_usage(folder).free < size:
        raise SystemExit(f"{folder} needs {size / 1e9:.1f} GB free. Set TMPDIR to a folder that has.")


def mixed_strip(spectra, width):
    """Return noisy mixtures of `spectra` as (band, y, x)."""
    rng = np.random.default_rng(0)
    return noisy_mixture(spectra, smooth_abundance(len(spectra), (STRIP_LINES, width), rng), rng)


def write_flight_line(folder, spectra, size=SIZE, width=WIDTH):
    """Write noisy mixtures of `spectra` as an int16 BIL file of at least `size` bytes. Return its header."""
    require_space(folder, 1.5 * size)
    values = mixed_strip(spectra, width)
    return write_strips(Path(folder) / "flight_line.hdr", values, -(-size // (2 * values.size)))


def write_strips(header, values, strips, zoom=1):
    """Repeat values (band, y, x) down an int16 BIL file, whose pixels are 15 m over `zoom`."""
    bands, lines, width = values.shape
    strip, pixel = np.rint(SCALE * values).transpose(1, 0, 2).astype("<i2", order="C"), 15 / zoom
    with header.with_suffix(".bil").open("wb") as file:
        for k in range(strips):
            # Shifted, so that no two chunks of a result are equal.
            np.roll(strip, 37 * k * zoom, axis=2).tofile(file)
    header.write_text(
        f"ENVI\nsamples = {width}\nlines = {strips * lines}\nbands = {bands}\nheader offset = 0\n"
        "file type = ENVI Standard\ndata type = 2\ninterleave = bil\nbyte order = 0\n"
        f"reflectance scale factor = {SCALE}\ndata ignore value = -9999\n"
        f"map info = {{UTM, 1, 1, 500000, 4500000, {pixel}, {pixel}, 16, North, WGS-84}}\n"
    )
    return header


def write_bsq(header):
    """Write a BIL line again band by band. Return the new header."""
    bands, lines, width = hp.open_cube(header).shape
    values = np.memmap(header.with_suffix(".bil"), "<i2", "r", shape=(lines, bands, width))
    with (header.parent / "by_band.bsq").open("wb") as file:
        for band in range(bands):
            values[:, band].copy().tofile(file)
    (header.parent / "by_band.hdr").write_text(header.read_text().replace("= bil", "= bsq"))
    return header.parent / "by_band.hdr"


def read_and_multiply(header, spectra):
    """The least that any unmixing must do, with buffers that are small and used again.

    It reads the BIL file, in order. Reading BSQ by lines takes longer, so this is the floor for both.
    """
    weights = spectra.astype(np.float32)
    raw = np.empty((READ_LINES, spectra.shape[1], WIDTH), "<i2")
    values = np.empty(raw.shape, np.float32)
    with header.with_suffix(".bil").open("rb", buffering=0) as file:
        while file.readinto(raw):
            values[:] = raw
            weights @ values


def unmix_and_save(header, spectra, store):
    shutil.rmtree(store, ignore_errors=True)
    hp.save(hp.unmix(hp.open_cube(header), spectra), store)


def main():
    spectra = real_spectra(ENDMEMBERS)
    with tempfile.TemporaryDirectory() as name:
        bil = write_flight_line(name, spectra)
        lines = {"BIL": bil, "BSQ": write_bsq(bil)}
        jobs = (partial(unmix_and_save, each, spectra, Path(name) / "mix.zarr") for each in lines.values())
        os.sync()  # so that writing the files is over
        floor, *ours = median_times(partial(read_and_multiply, bil, spectra), *jobs)
    print_table(
        ["File", "Read and multiply (s)", "Open, unmix, save (s)", "Ratio"],
        [(kind, floor, seconds, seconds / floor) for kind, seconds in zip(lines, ours, strict=True)],
    )


if __name__ == "__main__":
    main()
