"""`map_cover` beside its peers: python -m benchmarks.cover [real] [plots] [simulated] [speed]"""

import logging
import sys

import numpy as np
import xarray as xr

import hsipipe as hp
from benchmarks import cover_peers
from benchmarks.datasets import berlin, berlin_library, potsdam
from benchmarks.measure import best_time, print_table
from benchmarks.simulated_ground import simulate

SCORED = ["roof", "pavement", "low vegetation", "tree"]
NAMES = [*SCORED, "soil", "water"]
METHODS = {
    "`map_cover`": lambda cube, library, **options: hp.map_cover(cube, library, **options)["abundance"],
    "`fcls`, summed by class": cover_peers.fcls,
    "`mesma`": cover_peers.mesma,
    "Random forest": cover_peers.forest,
    "Support vector regression": cover_peers.support_vectors,
}


def errors(cover, truth, names=SCORED):
    """Return the absolute errors (class, y, x) in percent of cover."""
    return 100 * np.abs(cover.sel(endmember=names).values - truth.sel(endmember=names).values)


def vegetation_error(cover, plots):
    return 100 * np.nanmean(np.abs(cover.sel(endmember=SCORED[2:]).values.sum(axis=0) - plots.values[0]))


def real():
    library, (city, truth), (park, plots) = berlin_library(), berlin(), potsdam()
    known = np.isfinite(truth.values[0])

    def row(method, **options):
        cover = method(city, library, **options)
        water = 100 * np.nanmean(cover.sel(endmember="water").values[known])
        return (
            np.nanmean(errors(cover, truth)),
            vegetation_error(method(park, library, **options), plots),
            water,
        )

    guesses = (
        np.nanmean(errors(truth * 0 + truth.mean(("y", "x")), truth)),
        100 * abs(plots - plots.mean()).mean(),
    )
    rows = [
        [
            "The reference's mean everywhere",
            *map(float, guesses),
            100 * float(truth.sel(endmember="water").mean()),
        ]
    ]
    rows += [[name, *row(method)] for name, method in METHODS.items()]
    seeds = np.array([row(METHODS["`map_cover`"], seed=seed) for seed in range(10)])
    rows += [
        ["`map_cover`, mean of ten seeds", *seeds.mean(axis=0)],
        ["The worst of them", *seeds.max(axis=0)],
    ]
    print_table(["Error, % of cover", "Berlin", "Potsdam", "Water in Berlin, %"], rows)

    cover, rows = hp.map_cover(city, library), []
    for label, names in (("Four scored classes", SCORED), ("All six", NAMES)):
        error = errors(cover["abundance"], truth, names)[:, known]
        deviation = 100 * cover["uncertainty"].sel(endmember=names).values[:, known]
        doubtful = deviation > np.median(deviation)
        rows.append(
            [
                label,
                100 * np.mean(error <= 1.645 * deviation),
                error[doubtful].mean() / error[~doubtful].mean(),
            ]
        )
    print_table(["Berlin", "Errors within 1.645 deviations, %", "Less over more certain half"], rows)
    flagged = [100 * float(each["unexplained"].mean()) for each in (cover, hp.map_cover(park, library))]
    print_table(["Unexplained in Berlin, %", "In Potsdam, %"], [flagged])


def plots():
    library, (cube, truth), rows = berlin_library(), berlin(), []
    plain, known = hp.map_cover(cube, library)["abundance"], np.flatnonzero(np.isfinite(truth.values[0]))
    for count in (3, 20, 100):
        scores = []
        for draw in range(10):
            chosen = np.zeros(cube.shape[1:], bool)
            chosen.flat[np.random.default_rng(draw).choice(known, count, replace=False)] = True
            corrected = hp.map_cover(cube, library, truth.where(chosen))["abundance"]
            scores.append([np.nanmean(errors(each, truth.where(~chosen))) for each in (plain, corrected)])
        rows.append([count, *np.mean(scores, axis=0), int(np.sum(np.diff(scores) > 0))])
    print_table(["Plots", "Without", "With", "Draws of ten that got worse"], rows)


def simulated_scene(seed, **options):
    """Return a simulated cube, the library that goes with it, its true cover and the whole scene."""
    library = berlin_library() / 10_000
    classes = np.array([NAMES.index(name) for name in library["class"].values])
    scene = simulate(library.values, classes, NAMES, library["wavelength"].values, seed, **options)
    cube = xr.DataArray(scene.cube, {"wavelength": library["wavelength"].variable}, ("band", "y", "x"))
    truth = xr.DataArray(scene.cover, {"endmember": NAMES}, ("endmember", "y", "x"))
    return cube, library[scene.given], truth, scene


def simulated():
    """Score scenes whose seeds had no part in choosing the constants."""
    kinds = [
        [simulated_scene(seed, foreign=foreign) for seed in range(100, 106)] for foreign in (False, True)
    ]
    rows = []
    for name in ("`map_cover`", "`fcls`, summed by class", "Random forest"):
        scores = [
            [np.nanmean(errors(METHODS[name](c, lib), t, NAMES)) for c, lib, t, _ in each] for each in kinds
        ]
        rows.append([name, *np.mean(scores, axis=1)])
    print_table(["Error, % of cover", "Library of the same sensor", "Of another"], rows)


def speed():
    library, small = berlin_library(), berlin()[0]
    values = np.tile(small.values, (1, 13, 17))[:, :1000, :1000]
    values += np.random.default_rng(0).standard_normal(values.shape, np.float32) * 10
    cube = xr.DataArray(values, {"wavelength": small["wavelength"].variable}, small.dims)
    hp.map_cover(small, library)
    ours, theirs = (
        best_time(lambda m=m: m(cube, library), 2, False) for m in (hp.map_cover, cover_peers.forest)
    )
    print_table(
        ["A million pixels, one thread", "Seconds", "Ratio"],
        [["`map_cover`", ours, ours / theirs], ["Random forest", theirs, 1]],
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    sections = {each.__name__: each for each in (real, plots, simulated, speed)}
    for section in sys.argv[1:] or sections:
        sections[section]()
