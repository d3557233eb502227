"""Supervised maps from a tenth of the labelled pixels, beside a per-pixel SVM.

Run as ``python -m benchmarks.supervised``.
"""

import time
from functools import partial

import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import hsipipe as hp
from benchmarks.datasets import indian_pines_truth
from benchmarks.measure import one_thread, print_table
from benchmarks.pavia import pavia

SEEDS = range(5)
SPLITS = {"Random": {"stratify": False}, "Stratified": {}, "Disjoint": {"method": "spatial"}}


def per_pixel_svm(cube, train):
    pixels, labels = cube.values.reshape(len(cube), -1).T, train.values.ravel()
    model = make_pipeline(StandardScaler(), SVC(C=100)).fit(pixels[labels > 0], labels[labels > 0])
    return model.predict(pixels).reshape(train.shape)


def ours(cube, train, **options):
    return hp.classify(cube, labels=train, **options).label.values


MAPS = {
    "Default": ours,
    "`smooth=0`": partial(ours, smooth=0),
    "`context=0`": partial(ours, context=0),
    **{f"`{name}`": partial(ours, classifier=name) for name in ("forest", "linear", "neighbours")},
    "Per-pixel SVM": per_pixel_svm,
}


def measure(make_map, cube, splits):
    """Return the mean and the least percentage of test pixels that are right, and the seconds per map."""
    start, right = time.process_time(), []
    for train, test in splits:
        right.append(100 * np.mean((make_map(cube, train) == test.values)[test.values > 0]))
    return np.mean(right), min(right), (time.process_time() - start) / len(splits)


def report(name, cube, truth):
    splits = [[hp.split_labels(truth, seed=seed, **each) for seed in SEEDS] for each in SPLITS.values()]
    sizes = np.mean(
        [[[np.count_nonzero(part) for part in split] for split in each] for each in splits], axis=1
    )
    rows = [["Training / test pixels", *(f"{train:.0f} / {test:.0f}" for train, test in sizes), ""]]
    ours(cube, splits[0][0].train)  # compiles
    for method, make_map in MAPS.items():
        scores = [measure(make_map, cube, each) for each in splits]
        rows.append(
            [method, *(f"{mean:.1f} ({least:.1f})" for mean, least, _ in scores), f"{scores[0][2]:.2f}"]
        )
    print_table([name, *SPLITS, "Seconds"], rows)


if __name__ == "__main__":
    with one_thread():
        report("Indian Pines", hp.open_cube("sample:indian_pines").compute(), indian_pines_truth())
        cube, _, truth = pavia()
        report("Pavia crop", cube.transpose("band", "y", "x"), truth)
