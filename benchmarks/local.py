"""Local endmembers against one set for the scene: python -m benchmarks.local [accuracy] [speed]"""

import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter1d

import hsipipe as hp
from benchmarks.datasets import jasper_ridge, real_spectra, samson
from benchmarks.flight_line import STRIP_LINES, WIDTH, write_strips
from benchmarks.measure import median_times, print_table
from hsipipe.evaluation import score_abundance
from hsipipe.unmixing.local import TILE
from tests.scenes import make_abundance, make_drifting

SIDE, COUNT, SEEDS = 256, 5, range(3)
FILE_BYTES = 3 * 10**8


def drift_shapes(spectra, seed):
    """Return ways to drift, each with the same RMS as the spectra."""
    rng = np.random.default_rng(seed)
    waves = gaussian_filter1d(rng.normal(size=spectra.shape), spectra.shape[1] / 20, axis=1)
    sizes = np.linalg.norm(spectra, axis=1, keepdims=True)
    others = {
        "smooth waves": spectra * waves,
        "towards another spectrum": real_spectra(COUNT, seed=seed + 99) - spectra,
    }
    scaled = {
        name: [each * sizes / np.linalg.norm(each, axis=1, keepdims=True)] for name, each in others.items()
    }
    return {"none": [], "brightness": [spectra], "brightness and slope": None, **scaled}


def errors(kind, seed, ground):
    spectra = real_spectra(COUNT, seed=seed)
    truth = make_abundance(COUNT, (SIDE, SIDE), seed)
    if ground == "random":
        truth = np.random.default_rng(seed).dirichlet(np.full(COUNT, 0.5), (SIDE, SIDE)).transpose(2, 0, 1)
    cube = make_drifting(spectra, truth, drift_shapes(spectra, seed)[kind], seed=seed)
    wide, local = (
        ((hp.unmix(cube, spectra, local=each).abundance.values - truth) ** 2) for each in (False, True)
    )
    beside = np.isin(np.arange(SIDE) % TILE, (0, TILE - 1))
    beside[[0, -1]] = False
    border = np.logical_or.outer(beside, beside)
    return np.sqrt([wide.mean(), local.mean(), local[:, border].mean() / local[:, ~border].mean()])


def tilted(cube, tilt):
    """Return a cube whose spectral slope changes across the track, by up to `tilt` at the end bands."""
    band, x = (xr.DataArray(np.linspace(-1, 1, cube.sizes[dim]), dims=dim) for dim in ("band", "x"))
    return (cube * (1 + tilt * band * x)).astype(np.float32)


def real_scenes():
    """Score real scenes as they are, and with a drift added. The endmembers are found before that."""
    rows = []
    for name, (cube, _, truth) in {"Jasper Ridge": jasper_ridge(), "Samson": samson()}.items():
        found = hp.find_endmembers(cube, len(truth))
        spectra = found / found.max("band")
        for tilt in (0, 0.15, 0.3, 0.5):
            drifted = tilted(cube, tilt)
            mixes = [hp.unmix(drifted, spectra, method="scaled", local=each) for each in (False, True)]
            wide, local = (score_abundance(mix, np.asarray(truth)).rmse.item() for mix in mixes)
            residual = float(mixes[1].rmse.mean() / mixes[0].rmse.mean())
            rows.append([name, f"{tilt:.0%}", wide, local, local / wide, residual])
    header = [
        "Real scene",
        "Added tilt",
        "RMSE, one set",
        "RMSE, local",
        "Ratio",
        "Residual, local / one set",
    ]
    print_table(header, rows)


def accuracy():
    cases = [(kind, "patches") for kind in drift_shapes(real_spectra(COUNT), 0)]
    rows = []
    for kind, ground in [*cases, ("none", "random"), ("brightness and slope", "random")]:
        wide, local, seams = np.mean([errors(kind, seed, ground) for seed in SEEDS], axis=0)
        rows.append([kind, ground, wide, local, local / wide, seams])
    print_table(["Drift", "Ground", "RMSE, one set", "RMSE, local", "Ratio", "Borders / interior"], rows)

    real_scenes()


def unmix_and_save(header, spectra, local):
    store = header.with_suffix(".zarr")
    shutil.rmtree(store, ignore_errors=True)
    hp.save(hp.unmix(hp.open_cube(header), spectra, local=local), store)


def speed():
    rows = []

    def compare(source, count, unmix):
        wide, local = median_times(
            *(partial(unmix, local=each) for each in (False, True)), clock=time.process_time
        )
        rows.append([source, count, wide, local, local / wide])

    for count in (4, 8, 12):
        spectra = real_spectra(count)
        cube = make_drifting(spectra, make_abundance(count, (512, 512)))
        compare("In memory", count, partial(hp.unmix, cube, spectra))
    for source, count, drift in (("File", 8, 0.1), ("File, no drift", 8, 0)):
        spectra = real_spectra(count)
        strip = make_drifting(spectra, make_abundance(count, (STRIP_LINES, WIDTH)), drift=drift).values
        with tempfile.TemporaryDirectory() as folder:
            header = write_strips(Path(folder, "line.hdr"), strip, -(-FILE_BYTES // (2 * strip.size)))
            compare(source, count, partial(unmix_and_save, header, spectra))
    print_table(["Cube", "Endmembers", "One set (s)", "Local (s)", "Ratio"], rows)


if __name__ == "__main__":
    sections = {each.__name__: each for each in (accuracy, speed)}
    for section in sys.argv[1:] or sections:
        sections[section]()
