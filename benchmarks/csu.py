"""Coupled spectral unmixing: accuracy, the speed of an iteration, tile borders, and a large scene.

Run as ``python -m benchmarks.csu [speed] [accuracy] [per_pixel] [borders] [large]``.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

import hsipipe as hp
from benchmarks.measure import best_time, one_thread, print_table, run_command
from benchmarks.pairs import CAVE, cave, cave_response, crops, landsat_like, rmse, sam
from benchmarks.textbook_csu import iterate
from hsipipe.fusion.csu import scene, solver
from hsipipe.fusion.csu.solver import FineAbundance
from hsipipe.fusion.pair import Patch
from hsipipe.spectral.psf import make_psf

PAPER_RESPONSE = "nikon_d700_lanaras.csv"
# The state that the timed iterations start from is this many rounds in, and this many are timed.
EARLIER_ROUNDS, TIMED_ROUNDS = (20, 500), 10


def degrade(truth, response, factor, psf="box"):
    images = make_psf(psf, factor).degrade(truth.values), np.tensordot(response.values, truth.values, 1)
    cube, guide = (xr.DataArray(each.astype(np.float32), dims=truth.dims) for each in images)
    return cube.assign_coords(wavelength=truth.wavelength), guide


def fuse(truth, response, factor, psf="box", method="csu", **options):
    """Return the fused cube and the seconds that it took."""
    pair, start = degrade(truth, response, factor, psf), time.process_time()
    with one_thread():
        fused = hp.fuse(
            *pair, method=method, response=response, psf=psf, shift=(0, 0), **options
        ).fused.values
    return fused, time.process_time() - start


def accuracy():
    rows = []
    for name in CAVE:
        fused, seconds = fuse(truth := cave(name), cave_response(PAPER_RESPONSE), 32)
        rows.append([name, rmse(fused, truth), sam(fused, truth), seconds])
    print_table(
        ["Scene", "RMSE", "SAM", "Seconds"], [*rows, ["mean", *np.mean([row[1:] for row in rows], 0)]]
    )


def per_pixel():
    truth, rows = cave("pompoms")[:, 128:384, 128:384], []
    for limit in (None, 4, 2):
        fused, seconds = fuse(truth, cave_response(PAPER_RESPONSE), 32, per_pixel=limit)
        rows.append([str(limit), rmse(fused, truth), seconds])
    print_table(["`per_pixel`", "RMSE", "Seconds"], rows)


def speed():
    rows = [
        [name, done, *time_rounds(name, done)] for name in ("beads", "pompoms") for done in EARLIER_ROUNDS
    ]
    print_table(["Scene", "After rounds", "NumPy, ms", "hsipipe, ms", "Ratio", "Largest difference"], rows)


def time_rounds(name, done):
    """Time the same rounds from the same state, both in float32."""
    response = cave_response(PAPER_RESPONSE)
    cube, guide = (each.values for each in degrade(cave(name), response, 32))
    patch, model = (
        Patch(cube, guide, np.ones((16, 16), bool)),
        solver.Factorisation(make_psf("box", 32), response.values, None),
    )
    first = solver.first_spectra(patch, scene.ENDMEMBERS, np.random.default_rng(0))
    start, abundance = solver.solve(model, patch, first, 1.0, range(done))
    term, results = solver.CubeTerm.of(cube, patch.valid, np.zeros(len(cube)), start, 0), {}
    states = [FineAbundance(abundance, guide, patch.valid, model.psf) for _ in range(4)]
    single = [np.ascontiguousarray(each, np.float32) for each in (start, abundance, response)]

    def block_means(image):
        return image.reshape(-1, 16, 32, 512).mean(axis=2).reshape(-1, 16, 16, 32).mean(axis=3)

    def plain():
        spectra, shares = single[:2]
        for _ in range(TIMED_ROUNDS):
            spectra, shares, _ = iterate(spectra, shares, cube, guide, single[2], block_means)
        results["plain"] = shares

    def ours():
        spectra, results["ours"] = start, states.pop()
        for _ in range(TIMED_ROUNDS):
            spectra, _ = solver.alternate(model, term, results["ours"], spectra)

    slow, fast = (1e3 * best_time(each) / TIMED_ROUNDS for each in (plain, ours))
    return slow, fast, slow / fast, np.abs(results["plain"] - results["ours"].values()).max()


def mirrored(truth, side):
    """Return a crop mirrored to a larger square."""
    values = np.pad(truth.values, [(0, 0), *((0, side - size) for size in truth.shape[1:])], "symmetric")
    return xr.DataArray(values, {"wavelength": truth.wavelength}, truth.dims)


def borders():
    """Fuse twice, with the lattice moved by half a tile, so that the same ground is border and interior."""
    rows, side, half = [], 640, 2 * scene.TILE_MOST
    places = np.arange(half, side)
    # Within a coarse pixel of where the first run's windows meet, and of where the second's do.
    lines = [
        ((places + move + 4) % (2 * half) < 8) & (abs(places - places.mean()) < 280) for move in (half, 0)
    ]
    masks = [each[:, None] | each for each in lines]
    for name, crop in crops().items():
        truth, response, errors = mirrored(crop, side), landsat_like(crop), []
        for part in (truth, truth[:, half:, half:]):
            fused, _ = fuse(part, response, 4, "gaussian")
            errors.append(np.square(fused - part.values).mean(axis=0)[half - side :, half - side :])
        border, interior = (
            255 * np.sqrt(np.mean([each[mask].mean() for each, mask in zip(errors, order, strict=True)]))
            for order in (masks, masks[::-1])
        )
        rows.append([name, border, interior, border / interior])
    print_table(["Scene", "RMSE on borders", "RMSE in the interior", "Ratio"], rows)


def large():
    crop = crops()["indian_pines"]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / f"{name}.zarr" for name in ("cube", "guide", "fused")]
        for path, image, side in zip(paths, degrade(crop, landsat_like(crop), 4), (512, 2048), strict=False):
            values = np.pad(image.values, [(0, 0), *[(0, side - image.shape[1])] * 2], "symmetric")
            hp.save(xr.DataArray(values, image.coords, image.dims), path)
        seconds, peak = run_command("fuse", *paths[:2], "-o", paths[2], "--method", "csu", "--workers", 1)
    print_table(["Result", "Seconds", "Peak memory, GB"], [["2048 x 2048 x 200", seconds, peak / 1e9]])


if __name__ == "__main__":
    parts = {each.__name__: each for each in (speed, accuracy, per_pixel, borders, large)}
    for part in sys.argv[1:] or parts:
        parts[part]()
