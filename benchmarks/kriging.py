"""Kriging against regression and SciPy's zoom: ``python -m benchmarks.kriging [PART]...``"""

import os
import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.ndimage import zoom
from scipy.stats import spearmanr

import hsipipe as hp
from benchmarks.measure import one_thread, print_table, run_command
from benchmarks.pairs import CAVE, cave, cave_response, crops, landsat_like, paris, rmse, sam
from hsipipe.fusion.kriging import FADE, TILE

# The large scene's side in coarse pixels, and how many of its bands SciPy is timed on.
SIDE = 512
ZOOMED_BANDS = 10
ROUNDS = 3


def processor_time(function, repeats=2):
    times = []
    with one_thread():
        for _ in range(repeats):
            start = time.process_time()
            function()
            times.append(time.process_time() - start)
    return min(times)


def zoom_bands(cube, factor):
    return [zoom(band, factor, order=3) for band in np.asarray(cube)]


def pixel_errors(result, truth):
    return np.sqrt(np.mean((result["fused"].values - truth.values) ** 2, axis=0))


def tracking(result, truth):
    """Return the rank correlation of the uncertainty with the error, and the ratio of their sizes."""
    claimed, real = result["uncertainty"].values.ravel(), pixel_errors(result, truth).ravel()
    return spearmanr(claimed, real)[0], np.linalg.norm(claimed) / np.linalg.norm(real)


def border_ratio(results, truth, factor):
    """Return the RMSE where windows fade into each other over that elsewhere, for each result."""
    offsets = [(np.arange(size) + 0.5) / factor % TILE - TILE / 2 for size in truth.shape[1:]]
    border = np.logical_or.outer(*(np.abs(each) < FADE for each in offsets))
    squares = [pixel_errors(result, truth) ** 2 for result in results]
    return [np.sqrt(each[border].mean() / each[~border].mean()) for each in squares]


def on_cave():
    rows, response = [], cave_response()
    for name in CAVE:
        truth = cave(name)
        cube, guide = hp.degrade(truth, factor=32, response=response)
        fuse = partial(hp.fuse, cube, guide, response=response, psf="box")
        result = fuse()
        errors = rmse(result["fused"], truth), sam(result["fused"], truth)
        times = processor_time(fuse), processor_time(partial(zoom_bands, cube, 32))
        rows.append(
            [*errors, rmse(fuse(method="regression")["fused"], truth), *times, *tracking(result, truth)]
        )
    print_table(
        ["Scene", "RMSE", "SAM", "Regression RMSE", "Seconds", "Zoom seconds", "Rank", "Size"],
        [[name, *row] for name, row in zip([*CAVE, "mean"], [*rows, np.mean(rows, axis=0)], strict=True)],
    )


def on_crops():
    rows = []
    for name, truth in crops().items():
        response = landsat_like(truth)
        for label, noise in (("", {}), (", noisy", {"snr": 30, "guide_snr": 40})):
            pair = [each.drop_vars(each.coords) for each in hp.degrade(truth, response=response, **noise)]
            fuse = partial(hp.fuse, *pair, response=response.drop_vars("wavelength"), psf="box")
            results = fuse(method="regression"), fuse(), hp.fuse(*pair)
            errors = [rmse(each["fused"], truth) for each in results]
            rows.append([name + label, *errors, errors[1] / errors[0], *tracking(results[1], truth)])
    truth, *pair = paris()
    results = hp.fuse(*pair, method="regression"), hp.fuse(*pair)
    errors = [rmse(each["fused"], truth) for each in results]
    rows.append(["paris", errors[0], "", errors[1], errors[1] / errors[0], *tracking(results[1], truth)])
    print_table(["Scene", "Regression", "Kriging", "Nothing given", "Ratio", "Rank", "Size"], rows)


def on_borders():
    """Each scene is moved against the lattice, so that its own pattern of errors averages out."""
    rows = []
    for name, whole in crops().items():
        response, ratios = landsat_like(whole), []
        for start in range(0, 4 * TILE, 8):
            truth = whole.roll(y=start, x=start)
            fuse = partial(hp.fuse, *hp.degrade(truth, response=response), response=response, psf="box")
            ratios.append(border_ratio([fuse(), fuse(method="regression")], truth, 4))
        rows.append([name, *np.mean(ratios, axis=0)])
    print_table(["Scene", "Border over interior", "The same pixels by regression"], rows)


def write_mirrored(path, image, side):
    """Write an image, mirrored up to a square, as ENVI. Return its header."""
    with path.with_suffix(".bsq").open("wb") as file:
        for band in image.values:
            np.pad(band, [(0, side - size) for size in band.shape], "symmetric").astype("<f4").tofile(file)
    path.write_text(
        f"ENVI\nsamples = {side}\nlines = {side}\nbands = {len(image)}\n"
        "data type = 4\ninterleave = bsq\nbyte order = 0\n"
    )
    return path


def time_fusion(files, output):
    """Return the processor seconds of ``hsipipe fuse`` with its workers, and their peak bytes."""
    before = sum(os.times()[2:4])
    _, peak = run_command("fuse", *files, "-o", output, "--psf", "box", "--workers", 2)
    seconds = sum(os.times()[2:4]) - before
    shutil.rmtree(output)
    return seconds, peak


def on_large():
    """The two sides take turns, and each one's median counts. Zooming takes as long for every band."""
    truth = crops()["indian_pines"]
    cube, guide = hp.degrade(truth, response=landsat_like(truth))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = (
            write_mirrored(folder / "a.hdr", cube, SIDE),
            write_mirrored(folder / "b.hdr", guide, 4 * SIDE),
        )
        peer = partial(zoom_bands, hp.open_cube(files[0])[:ZOOMED_BANDS].values, 4)
        hp.fuse(cube, guide, psf="box")["fused"].compute()  # so that no round compiles the kernels
        rounds = []
        for _ in range(ROUNDS):
            seconds, peak = time_fusion(files, folder / "fused.zarr")
            rounds.append([seconds, processor_time(peer, 1) * len(cube) / ZOOMED_BANDS, peak / 1e9])
    rows = zip([*range(1, ROUNDS + 1), "median"], [*rounds, np.median(rounds, axis=0)], strict=True)
    print_table(
        ["Round", "Seconds", "Zoom seconds", "Ratio", "Peak GB"],
        [[label, own, zoomed, own / zoomed, peak] for label, (own, zoomed, peak) in rows],
    )


PARTS = {"cave": on_cave, "crops": on_crops, "borders": on_borders, "large": on_large}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
