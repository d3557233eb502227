"""The endmember methods on real scenes with a reference, on made-up ones, and on real ones without.

Run as ``python -m benchmarks.endmembers``.
"""

from functools import partial

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

import hsipipe as hp
from benchmarks.datasets import jasper_ridge, samson
from benchmarks.measure import best_time, print_table
from benchmarks.pavia import pavia
from benchmarks.villa import block_fractions, villa_cube, villa_spectra, villa_truth
from tests.scenes import make_abundance, make_spectra

METHODS = ("robust", "vca", "nfindr", "sisal")
SEEDS = range(10)


def matched_angles(found, reference):
    """Return each reference spectrum's angle to its match, and the match's row."""
    ours, theirs = (each / np.linalg.norm(each, axis=1)[:, None] for each in (found, reference))
    angles = np.arccos(np.clip(theirs @ ours.T, -1, 1))
    rows, matches = linear_sum_assignment(angles)
    return angles[rows, matches], matches


def score(cube, spectra, abundance, method, seed):
    """Return the mean angle, and the RMSE of `scaled` abundances on spectra with a peak of one."""
    found = hp.find_endmembers(cube, len(spectra), method=method, seed=seed)
    angles, matches = matched_angles(found.values, spectra)
    mix = hp.unmix(cube, found / found.max("band"), method="scaled")
    return angles.mean(), np.sqrt(np.nanmean((mix.abundance.values[matches] - abundance) ** 2))


def with_reference():
    rows = []
    for name, scene in {"Jasper Ridge": jasper_ridge(), "Samson": samson()}.items():
        for method in METHODS:
            angle, rmse = np.transpose([score(*scene, method, seed) for seed in SEEDS])
            rows.append([name, f"`{method}`", np.median(angle), angle.max(), np.median(rmse), rmse.max()])
    print_table(["Scene", "Method", "Angle, median", "Worst", "RMSE, median", "Worst"], rows)


def library_scene(zoom=4):
    """Compare with the means of the pixels that are truly pure, by the worst of the nine spectra."""
    spectra, pure, rows = villa_spectra(), block_fractions(villa_truth(), zoom) == 1, []
    for snr in (50, 30, 25):
        errors = []
        for seed in SEEDS:
            cube = villa_cube(zoom, snr, seed)
            sets = [hp.find_endmembers(cube, 9, method=each, seed=seed).values for each in METHODS[:2]]
            sets.append(np.array([cube.values[:, mask].mean(axis=1) for mask in pure]))
            distances = [np.linalg.norm(spectra[:, None] - each, axis=2) for each in sets]
            errors.append([each[linear_sum_assignment(each)].max() for each in distances])
        rows.append([snr, *np.max(errors, axis=0)])
    print_table(["SNR, dB", "`robust`", "`vca`", "Means of pure pixels"], rows)


def without_plateaus(count=5, shape=(50, 50)):
    kinds = {f"sharpness {s}": partial(make_abundance, count, shape, sharpness=s) for s in (2, 4, 6)}
    kinds["Dirichlet(1)"] = lambda seed: np.random.default_rng(seed).dirichlet([1] * count, shape).T
    rows = []
    for name, abundance in kinds.items():
        for noise in (0.002, 0.02):
            angles = [mixture_angles(abundance(seed=seed), noise, seed) for seed in SEEDS]
            rows.append([name, noise, *np.median(angles, axis=0)])
    print_table(["Abundances", "Noise", *(f"`{method}`" for method in METHODS)], rows)


def mixture_angles(abundance, noise, seed):
    spectra = make_spectra(len(abundance), 60, seed).values
    values = np.random.default_rng(seed).normal(np.einsum("kb,kyx->byx", spectra, abundance), noise)
    cube = xr.DataArray(values, dims=("band", "y", "x"))
    sets = (hp.find_endmembers(cube, len(spectra), method=method, seed=seed) for method in METHODS)
    return [matched_angles(each.values, spectra)[0].mean() for each in sets]


def without_reference(count=8):
    """An outlier taken for a material dominates next to no pixel, and does little for the fit."""
    rows = []
    for name, cube in {
        "Indian Pines": hp.open_cube("sample:indian_pines").load(),
        "Pavia": pavia()[0],
    }.items():
        for method in METHODS[:2]:
            find = partial(hp.find_endmembers, cube, count, method=method)
            sets = [find(seed=seed) for seed in SEEDS]
            mixes = [hp.unmix(cube, each).compute() for each in sets]
            covers = [
                np.bincount(mix.abundance.values.argmax(axis=0).ravel(), minlength=count) for mix in mixes
            ]
            moves = [matched_angles(each.values, sets[0].values)[0].mean() for each in sets[1:]]
            figures = np.min(covers, axis=1), [mix.rmse.mean() for mix in mixes], moves
            rows.append([name, f"`{method}`", *map(np.median, figures), best_time(find)])
    print_table(["Scene", "Method", "Rarest, pixels", "FCLS RMSE", "Angle between seeds", "Seconds"], rows)


if __name__ == "__main__":
    with_reference()
    library_scene()
    without_plateaus()
    without_reference()
