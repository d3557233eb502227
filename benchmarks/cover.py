"""`map_cover` beside its peers: python -m benchmarks.cover [real] [missing] [plots] [simulated] [speed]"""

import sys
import warnings

import numpy as np
import xarray as xr

import hsipipe as hp
from benchmarks import cover_peers
from benchmarks.cover_ground import URBAN, changed_labels, grounds
from benchmarks.datasets import berlin, berlin_library, field_plots, jasper_library, jasper_ridge
from benchmarks.measure import best_time, print_table
from benchmarks.simulated_ground import simulate

NAMES = [*URBAN, "soil", "water"]
PEERS = {
    "`fcls`, summed by class": cover_peers.fcls,
    "EMIT's method": cover_peers.emit,
    "Random forest": cover_peers.forest,
}
METHODS = {"`map_cover`": lambda cube, library: hp.map_cover(cube, library)["abundance"], **PEERS}


def errors(cover, truth, names=URBAN):
    """Return the absolute errors (class, y, x) in percent of cover."""
    return 100 * np.abs(cover.sel(endmember=names).values - truth.sel(endmember=names).values)


def real():
    rows = [
        [name, *(g.error(method(g.cube, g.library)) for g in grounds().values())]
        for name, method in PEERS.items()
    ]
    results = {
        name: [hp.map_cover(g.cube, g.library, seed=seed).compute() for seed in range(10)]
        for name, g in grounds().items()
    }
    scores = np.array(
        [[grounds()[name].error(each["abundance"]) for each in own] for name, own in results.items()]
    )
    rows += [["`map_cover`", *scores[:, 0]], ["Its mean of ten seeds", *scores.mean(axis=1)]]
    print_table(["Error, %", *results], [*rows, ["The worst of them", *scores.max(axis=1)]])

    rows = []
    for name, own in list(results.items())[:3]:
        intervals = np.mean([grounds()[name].intervals(each) for each in own], axis=0)
        changed = changed_labels([each["abundance"] for each in own])
        rows.append([name, *intervals, changed.mean(), changed.max()])
    headings = [
        "Errors in the 90% interval, %",
        "Less over more certain half",
        "Labels that another seed changes, %",
    ]
    print_table(["Ten seeds", *headings, "At most"], rows)


def missing():
    """Print what is flagged with the whole library, and of open water when the library has none."""
    jasper, _, fractions = jasper_ridge()
    scenes = {name: (g.cube, g.library) for name, g in grounds().items()} | {
        "Jasper Ridge": (jasper, jasper_library())
    }
    rows = [[name, 100 * float(hp.map_cover(*each)["unexplained"].mean())] for name, each in scenes.items()]
    for name, cube, library, water in (
        ("Jasper Ridge's water", *scenes["Jasper Ridge"], fractions[1] > 0.9),
        ("A lake laid into Potsdam", *with_lake(*scenes["Potsdam"])),
    ):
        flagged = hp.map_cover(cube, library[library["class"] != "water"])["unexplained"].values
        rows.append([f"{name}, which the library lacks", 100 * flagged[water].mean()])
    print_table(["Ground", "Flagged, %"], rows)


def with_lake(cube, library):
    """Return the cube with 8% of it filled by its four darkest pixels, the library, and the lake's mask."""
    pixels, water = cube.values.reshape(len(cube), -1), np.zeros(cube.shape[1:], bool)
    water[: round(0.08**0.5 * len(water)), : round(0.08**0.5 * water.shape[1])] = True
    pond = np.argsort(cube.where(cube["wavelength"] > 800).mean("band").values, axis=None)[:4]
    cube = cube.copy()
    cube.values[:, water] = pixels[:, np.random.default_rng(0).choice(pond, water.sum())]
    return cube, library, water


def plots():
    """Correct by random pixels of the reference, and score the others."""
    (city, polygons), rows = berlin(), []
    for name, cube, library, truth in (
        ("Berlin", city, berlin_library(), polygons),
        ("Field plots", *field_plots()),
    ):
        names = URBAN if name == "Berlin" else truth["endmember"].values
        plain, known = hp.map_cover(cube, library)["abundance"], np.flatnonzero(np.isfinite(truth.values[0]))
        for count in (3, 20, 100):
            scores = []
            for draw in range(10):
                chosen = np.zeros(cube.shape[1:], bool)
                chosen.flat[np.random.default_rng(draw).choice(known, count, replace=False)] = True
                corrected = hp.map_cover(cube, library, truth.where(chosen))["abundance"]
                scores.append(
                    [np.nanmean(errors(each, truth.where(~chosen), names)) for each in (plain, corrected)]
                )
            rows.append([name, count, *np.mean(scores, axis=0), int(np.sum(np.diff(scores) > 0))])
        both = [
            np.nanmean(errors(each, truth, names))
            for each in (plain, hp.map_cover(cube, library, truth)["abundance"])
        ]
        rows.append([name, f"all {len(known)}, cross-validated", *both, ""])
    print_table(["Ground", "Plots", "Without", "With", "Draws of ten that got worse"], rows)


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
    for name in METHODS:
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
    warnings.simplefilter("ignore", hp.DataWarning)
    sections = {each.__name__: each for each in (real, missing, plots, simulated, speed)}
    for section in sys.argv[1:] or sections:
        sections[section]()
