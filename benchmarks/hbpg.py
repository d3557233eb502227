"""The hierarchical beta process: the paper's protocol, remote sensing crops, tile borders, and large scenes.

Run as ``python -m benchmarks.hbpg [accuracy] [remote] [borders] [large]``.
"""

import sys
import time

import numpy as np
from scipy.ndimage import zoom

import hsipipe as hp
from benchmarks.csu import PAPER_RESPONSE, degrade, fuse, mirrored
from benchmarks.measure import one_thread, print_table
from benchmarks.pairs import cave, cave_response, crops, landsat_like, rmse, sam
from hsipipe.fusion.hbpg.scene import TILE
from hsipipe.fusion.interpolation import upsample

# RMSE and SAM, from the paper's table 2.
PAPER = {
    "balloons": (1.9, 7.6),
    "beads": (5.8, 13.7),
    "cd": (5.3, 10.6),
    "cloth": (3.7, 5.0),
    "pompoms": (3.9, 10.1),
}


def protocol(scene):
    """Return the truth, cube, guide and keyword arguments of `fuse`. The first two bands are dropped."""
    truth, response = cave(scene)[2:], cave_response(PAPER_RESPONSE)[:, 2:]
    return truth, *degrade(truth, response, 32), {"response": response, "psf": "box", "shift": (0, 0)}


def accuracy():
    rows = []
    for name, paper in PAPER.items():
        truth, cube, guide, options = protocol(name)
        with one_thread():
            start = time.process_time()
            result = hp.fuse(cube, guide, method="hbpg", **options).compute()
            seconds = time.process_time() - start
            zoom(cube.values, (1, 32, 32), order=3)
            peer = time.process_time() - start - seconds
        scores = rmse(result.fused, truth), sam(result.fused, truth)
        errors = np.sqrt(np.square(result.fused.values - truth.values).mean(axis=0))
        spread = (
            rmse(result.uncertainty, 0),
            np.corrcoef(errors.ravel(), result.uncertainty.values.ravel())[0, 1],
        )
        rows.append([name, *scores, *paper, *spread, seconds, seconds / peer])
    header = "RMSE", "SAM", "Paper's RMSE", "Paper's SAM", "Spread", "Correlation", "Seconds", "Times zoom"
    print_table(["Scene", *header], [*rows, ["mean", *np.mean([row[1:] for row in rows], 0)]])


def remote():
    rows = []
    for name, truth in crops().items():
        response = landsat_like(truth)
        ours = rmse(fuse(truth, response, 4, method="hbpg")[0], truth)
        cubic = rmse(upsample(degrade(truth, response, 4)[0].values, 4), truth)
        rows.append([name, ours, cubic, ours / cubic])
    print_table(["Scene", "RMSE", "Cubic", "Ratio"], rows)


def borders():
    """Fuse twice, with the lattice moved by half a tile, so that the same ground is border and interior."""
    crop, side, half = crops()["jasper"], 3 * TILE, TILE // 2
    truth, places, errors = mirrored(crop, side), np.arange(half, side), []
    lines = [
        ((places + move + 1) % TILE < 2) & (places > half + 1) & (places < side - 1) for move in (0, half)
    ]
    masks = [each[:, None] | each for each in lines]
    for part in (truth, truth[:, half:, half:]):
        fused, _ = fuse(part, landsat_like(crop), 4, method="hbpg")
        errors.append(np.square(fused - part.values).mean(axis=0)[half - side :, half - side :])
    border, interior = (
        255 * np.sqrt(np.mean([each[mask].mean() for each, mask in zip(errors, order, strict=True)]))
        for order in (masks, masks[::-1])
    )
    print_table(["RMSE on borders", "RMSE in the interior", "Ratio"], [[border, interior, border / interior]])


if __name__ == "__main__":
    parts = {each.__name__: each for each in (accuracy, remote, borders)}
    for part in sys.argv[1:] or parts:
        parts[part]()
