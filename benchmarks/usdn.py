"""The sparse Dirichlet net: its paper's protocol, how sparse its codes are, and airborne scenes.

Run as ``python -m benchmarks.usdn [accuracy] [entropy] [airborne]``.
"""

import sys
import time
from functools import partial
from unittest.mock import patch

import jax
import numpy as np
from scipy.ndimage import zoom

import hsipipe as hp
from benchmarks.csu import degrade
from benchmarks.measure import one_thread, print_table
from benchmarks.pairs import cave, cave_response, crops, landsat_like, rmse, sam
from hsipipe.fusion.interpolation import upsample
from hsipipe.fusion.usdn import training
from hsipipe.fusion.usdn.network import encode

# RMSE and SAM in tables 2 and 3 of Qu, Qi and Kwan (2018).
PAPER = {
    "balloons": (1.8, 4.7),
    "cd": (4.8, 10.0),
    "cloth": (3.7, 4.8),
    "photo_and_face": (2.0, 5.4),
    "thread_spools": (5.3, 13.0),
}


def protocol(scene):
    """Return a CAVE scene's truth, cube and guide as the paper makes them, and the arguments of `fuse`."""
    truth, response = cave(scene), cave_response()
    return truth, *degrade(truth, response, 32), {"response": response, "psf": "box", "shift": (0, 0)}


def fuse(cube, guide, **options):
    return hp.fuse(cube, guide, method="usdn", **options).fused.values


def timed(function):
    """Return a function's result and its processor seconds, which count all of JAX's threads."""
    start = time.process_time()
    with one_thread():
        return function(), time.process_time() - start


def accuracy():
    rows = []
    for name, paper in PAPER.items():
        truth, cube, guide, options = protocol(name)
        fused, seconds = timed(partial(fuse, cube, guide, **options))
        _, peer = timed(partial(zoom, cube.values, (1, 32, 32), order=3))
        rows.append([name, rmse(fused, truth), sam(fused, truth), *paper, seconds, seconds / peer])
    header = ["Scene", "RMSE", "SAM", "Paper's RMSE", "Paper's SAM", "Seconds", "Times `zoom`"]
    print_table(header, [*rows, ["mean", *np.mean([row[1:] for row in rows], 0)]])


def entropy_and_error(scene):
    """Return the mean entropy of a scene's fine codes, and the RMSE of its fusion."""
    truth, cube, guide, options = protocol(scene)
    train, entropies = training.train, []

    def watched(pixels, *others):
        network = train(pixels, *others)
        entropies.append(float(training.entropy(encode(network.encoder, network.scaling(pixels.guide)))))
        return network

    with patch.object(training, "train", watched):
        error = rmse(fuse(cube, guide, **options), truth)
    return entropies[0], error


def entropy():
    """Ten equal pieces have an entropy of 2.30, and one alone has 0. The first row is the method's own."""
    own, rows = (training.ENTROPY_WEIGHT, training.REACH), []
    for weight, reach in (own, (own[0], 1), (1e-3, own[1]), (1e-2, own[1])):
        jax.clear_caches()  # compiled steps hold the weight
        with patch.multiple(training, ENTROPY_WEIGHT=weight, REACH=reach):
            rows.append([f"{weight:g}", reach, *np.mean([entropy_and_error(name) for name in PAPER], 0)])
    print_table(["Entropy's weight", "First simplex, deviations", "Entropy", "RMSE"], rows)


def airborne():
    rows = []
    for name, truth in crops().items():
        cube, guide = degrade(truth, response := landsat_like(truth), 4)
        fused = fuse(cube, guide, response=response, psf="box", shift=(0, 0))
        ours, cubic = rmse(fused, truth), rmse(upsample(cube.values, 4), truth)
        rows.append([name, ours, sam(fused, truth), cubic, ours / cubic])
    print_table(["Scene", "RMSE", "SAM", "Cubic RMSE", "Ratio"], rows)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (accuracy, entropy, airborne)}
    for part in sys.argv[1:] or parts:
        parts[part]()
