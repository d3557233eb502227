"""Sub-pixel mapping of real ground: a crop of ROSIS Pavia University, averaged over blocks of 5 x 5.

Run as ``python -m benchmarks.pavia``.
"""

import numpy as np
import xarray as xr
from scipy.io import loadmat
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import roc_auc_score

import hsipipe as hp
from benchmarks.datasets import data_path
from benchmarks.measure import print_table
from benchmarks.villa import METHODS

ZOOM = 5
SEEDS = range(10)


def pavia():
    """Return the fine cube, the coarse cube, and the ground truth with its classes numbered from 1."""
    arrays = loadmat(data_path("pavia/UPavia_Subset.mat"))
    fine = xr.DataArray(arrays["paviaU"], dims=("y", "x", "band"))
    truth = np.searchsorted(np.unique(arrays["paviaU_gt"]), arrays["paviaU_gt"])
    return fine, fine.coarsen(y=ZOOM, x=ZOOM).mean(), truth


def on_labelled(layer, truth):
    """Return a coarse or fine layer's values at the labelled pixels."""
    scale = len(truth) // len(layer)
    return layer.values.repeat(scale, 0).repeat(scale, 1)[truth > 0]


def maps_of(mix, seed):
    fine = {f"`{method}`": hp.map_subpixels(mix, zoom=ZOOM, method=method, seed=seed) for method in METHODS}
    bare = hp.map_subpixels(mix.abundance, zoom=ZOOM, seed=seed)
    return {**fine, "`adaptive`, abundances alone": bare, "Dominant class": hp.classify(mix)}


def supervised(fine, coarse, truth):
    """Unmix with the class means of the fine cube. AUC tells how well confidence ranks right over wrong."""
    mix, scores = hp.unmix(coarse, hp.class_means(fine, xr.DataArray(truth, dims=("y", "x")))), {}
    for seed in SEEDS:
        for name, result in maps_of(mix, seed).items():
            right = on_labelled(result.label, truth) == truth[truth > 0]
            ranking = roc_auc_score(right, on_labelled(result.confidence, truth))
            scores.setdefault(name, []).append((100 * right.mean(), ranking))
    rows = [[name, *np.mean(each, axis=0), min(each)[0]] for name, each in scores.items()]
    print_table(["Class means", "Right, mean %", "AUC of confidence", "Right, worst seed %"], rows)


def unsupervised(coarse, truth):
    """Find as many endmembers or clusters as there are classes, and pair them for the best score."""
    count, scores = int(truth.max()), {}
    for seed in SEEDS:
        maps = maps_of(hp.unmix(coarse, hp.find_endmembers(coarse, n=count, seed=seed)), seed)
        maps["k-means"] = hp.classify(coarse, method="kmeans", n=count, seed=seed)
        for name, result in maps.items():
            table = np.zeros((count, count))
            np.add.at(table, (on_labelled(result.label, truth) - 1, truth[truth > 0] - 1), 1)
            right = table[linear_sum_assignment(table, maximize=True)].sum()
            scores.setdefault(name, []).append(100 * right / table.sum())
    rows = [[name, np.mean(each), min(each)] for name, each in scores.items()]
    print_table(["Unsupervised", "Right, mean %", "Right, worst seed %"], rows)


if __name__ == "__main__":
    fine, coarse, truth = pavia()
    supervised(fine, coarse, truth)
    unsupervised(coarse, truth)
