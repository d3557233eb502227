"""Each step's peak memory, against what `--dry-run` says: python -m benchmarks.memory [CASE ...]

A case is one step, run by a new process on one thread, in a store that already holds the steps before it.
The peak is the kernel's high-water mark of that process's resident memory, so it includes the libraries and
the step's fits. Kernels must be compiled already: run the usual size twice after an install.
"""

import argparse
import json
import math
import re
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import rasterio
import xarray as xr
from affine import Affine
from dask.utils import parse_bytes
from pyproj import CRS

import hsipipe as hp
from benchmarks.measure import print_table
from hsipipe.core.grid import Grid
from hsipipe.io.store.store import Store
from tests.scenes import make_abundance, make_spectra

MOST = 1.25
# A scene of AVIRIS. Ten times that is ten of them along the track.
SCENE, BANDS, CLASSES = (512, 614), 224, 6
# A guide's side and its cube's bands. Ten times that has ten times the area.
GUIDE_SIDE, PAIR_BANDS, RATIOS = 1600, 32, (2, 10, 50, 150, 200)
EPSG, LEFT, TOP, PIXEL = 32633, 400_000, 5_800_000, 30

UNMIX = {"unmix": {"cube": "scene", "endmembers": "library"}}
# By case: the steps that are done first, and last the one that is measured. A view is measured with its user.
STEPS = {
    "find_endmembers": [{"find_endmembers": {"cube": "scene", "n": CLASSES}}],
    "name_endmembers": [{"name_endmembers": {"endmembers": "library", "library": "library"}}],
    "class_means": [{"class_means": {"cube": "scene", "labels": "labels.tif"}}],
    "unmix": [UNMIX],
    "unmix local": [{"unmix": UNMIX["unmix"] | {"local": True}}],
    "unmix sunsal": [{"unmix": UNMIX["unmix"] | {"method": "sunsal"}}],
    "unmix mesma": [{"unmix": UNMIX["unmix"] | {"method": "mesma"}}],
    "map_cover": [{"map_cover": {"cube": "scene", "library": "library"}}],
    "classify": [UNMIX, "classify"],
    "classify angle": [{"classify": {"data": "scene", "library": "library"}}],
    "classify kmeans": [{"classify": {"data": "scene", "method": "kmeans", "n": CLASSES}}],
    "classify supervised": [{"classify": {"data": "scene", "labels": "labels.tif"}}],
    "map_subpixels": [UNMIX, "map_subpixels"],
    "evaluate": [UNMIX, {"evaluate": {"result": "unmix", "reference": "zones.geojson", "classes": "class"}}],
    "evaluate cubes": [{"evaluate": {"result": "scene", "reference": "scene"}}],
    "zonal_statistics": [UNMIX, {"zonal_statistics": {"result": "unmix", "zones": "zones.geojson"}}],
    "rasterize": [{"rasterize": {"reference": "zones.geojson", "like": "scene", "classes": "class"}}],
    "split_labels": [{"split_labels": {"labels": "labels.tif"}}],
    "pca": [{"pca": {"cube": "scene", "n": 10}}],
    "mnf": [{"mnf": {"cube": "scene", "n": 10}}],
    "remove_continuum": [{"remove_continuum": {"data": "scene"}}],
    "degrade": [{"degrade": {"cube": "scene"}}],
    "train_exemplars": [{"train_exemplars": {"cubes": "scene"}}],
    "clip": [{"clip": {"data": "scene", "area": "zones.geojson"}}],
    "mask": [{"mask": {"data": "scene", "by": "zones.geojson"}}],
    "mosaic": [{"mosaic": {"images": ["scene.hdr", "beside.hdr"]}}],
}
FUSE = {"cube": "scene", "guide": "guide.tif"}
PAIRED = {
    "guided": [UNMIX, {"map_subpixels": {"guide": "guide.tif"}}],
    "guide rejected": [UNMIX, {"map_subpixels": {"guide": "noise.tif"}}],
    "fuse": [{"fuse": FUSE}],
    "fuse regression": [{"fuse": FUSE | {"method": "regression"}}],
    "check_fusion": [{"fuse": FUSE | {"method": "regression"}}, "check_fusion"],
}
# These take minutes or hours at this size, so they run only if they are named.
SLOW = {f"fuse {name}": [{"fuse": FUSE | {"method": name}}] for name in ("csu", "hbpg", "usdn", "exemplar")}

CHILD = """
import contextlib, io, re, sys, hsipipe as hp
from hsipipe.cli import main
with contextlib.redirect_stdout(table := io.StringIO()):
    main(["run", "job.yml", "--dry-run"])
hp.run("job.yml", report=False)
print(table.getvalue(), re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def write_scene(path, values, repeats=1, east=0):
    """Write reflectance (band, y, x) as ENVI's int16 by line, so many times along the track."""
    lines = np.round(10_000 * values).astype("<i2").transpose(1, 0, 2)
    with open(path.with_suffix(".img"), "wb") as file:
        for k in range(repeats):
            file.write(lines[:: (-1) ** k].tobytes())
    bands, height, width = values.shape
    path.write_text(
        f"ENVI\nsamples = {width}\nlines = {height * repeats}\nbands = {bands}\ndata type = 2\n"
        "interleave = bil\nbyte order = 0\nreflectance scale factor = 10000\nwavelength units = nm\n"
        f"wavelength = {{{', '.join(map(str, np.linspace(400, 2400, bands)))}}}\n"
        f"map info = {{UTM, 1, 1, {LEFT + east}, {TOP}, {PIXEL}, {PIXEL}, 33, North, WGS-84}}\n"
    )


def write_tiff(path, values, pixel):
    place = {"crs": f"EPSG:{EPSG}", "transform": Affine(pixel, 0, LEFT, 0, -pixel, TOP), "tiled": True}
    with rasterio.open(path, "w", "GTiff", *values.shape[:0:-1], len(values), dtype="uint8", **place) as file:
        file.write(values)


def mixed(folder, abundance, bands, rng):
    """Write a library, and return its spectra (class, band) and their noisy mixture."""
    spectra = make_spectra(CLASSES, bands)
    hp.export(spectra, folder / "library.csv")
    values = np.tensordot(spectra.values.T.astype("f4"), abundance.astype("f4"), 1)
    return spectra.values, values + 0.003 * rng.standard_normal(values.shape, "f4")


def write_campaign(folder, times, shape=SCENE):
    rng, abundance = np.random.default_rng(0), make_abundance(CLASSES, shape)
    values = mixed(folder, abundance, BANDS, rng)[1]
    write_scene(folder / "scene.hdr", values, times)
    write_scene(folder / "beside.hdr", values, times, east=PIXEL * (shape[1] * 3 // 4))
    labels = np.concatenate([1 + abundance.argmax(axis=0)[:: (-1) ** k] for k in range(times)]).astype("u1")
    grid = Grid.from_transform(labels.shape, Affine(PIXEL, 0, LEFT, 0, -PIXEL, TOP), CRS(EPSG).to_wkt())
    names = {"class_names": hp.open_library(folder / "library.csv")["endmember"].values.tolist()}
    hp.export(xr.DataArray(labels, grid.coords(), ("y", "x"), attrs=names), folder / "labels.tif")
    bottom, right = TOP - PIXEL * len(labels), LEFT + PIXEL * shape[1]
    zones = [
        {
            "type": "Feature",
            "properties": {"class": name},
            "geometry": {"type": "Polygon", "coordinates": [[[x, TOP], [x, bottom], [far, TOP], [x, TOP]]]},
        }
        for name, x, far in (("west", LEFT, (LEFT + right) / 2), ("east", right, (LEFT + right) / 2))
    ]
    crs = {"type": "name", "properties": {"name": f"EPSG:{EPSG}"}}
    collection = {"type": "FeatureCollection", "crs": crs, "features": zones}
    (folder / "zones.geojson").write_text(json.dumps(collection))


def write_pair(folder, side, ratio):
    """Write a cube, a photograph of about `side` pixels squared that is `ratio` times finer, and noise."""
    rng, size, parts = np.random.default_rng(0), round(side / ratio), math.gcd(ratio, 10)
    classes = make_abundance(CLASSES, (min(size * parts, 1000),) * 2, size=max(2, parts / 3)).argmax(axis=0)
    classes = np.pad(classes.astype("u1"), (0, size * parts - len(classes)), "symmetric")
    blocks = classes.reshape(size, parts, size, parts)
    spectra, values = mixed(
        folder, np.array([(blocks == k).mean((1, 3)) for k in range(CLASSES)]), PAIR_BANDS, rng
    )
    write_scene(folder / "scene.hdr", values)
    colours = (300 * spectra[:, :30].reshape(CLASSES, 3, -1).mean(axis=2).T).astype("u1")
    photo = colours[:, classes].repeat(ratio // parts, axis=1).repeat(ratio // parts, axis=2)
    noise = rng.integers(1, 12, photo.shape, "u1")
    write_tiff(folder / "guide.tif", photo + noise, PIXEL / ratio)
    write_tiff(folder / "noise.tif", noise, PIXEL / ratio)


def measure(folder, steps):
    """Return the bytes that `--dry-run` gives for the last step, the peak bytes, and the seconds."""
    inputs = {"scene": "scene.hdr", "library": "library.csv"}
    job = {"inputs": inputs, "steps": steps, "output": "out.zarr", "cluster": {"workers": 1}}
    store = Store(folder / "out.zarr")
    held = store.read_json(".zattrs").get("pipeline", {}).get("steps", [])
    if len(steps) == 1 or [next(iter(each)) for each in held[:1]] != [next(iter(steps[0]))]:
        shutil.rmtree(store.path, ignore_errors=True)
    if len(steps) > 1:
        for step in store.steps()[1:]:
            store.remove_step(step)
        (folder / "job.yml").write_text(json.dumps(job | {"steps": steps[:-1]}))
        hp.run(folder / "job.yml", report=False)
    (folder / "job.yml").write_text(json.dumps(job))
    start = time.perf_counter()
    child = subprocess.run([sys.executable, "-c", CHILD], cwd=folder, capture_output=True, text=True)
    if child.returncode:
        raise RuntimeError(child.stderr.strip().splitlines()[-1])
    name = steps[-1] if isinstance(steps[-1], str) else next(iter(steps[-1]))
    row = next(line for line in child.stdout.splitlines() if line.startswith(f"  {name} "))
    *_, said, _ = re.findall(r"[\d.e+]+ [kMGT]?B\b", row)  # the last two are memory/process and output
    if len(steps) == 1 and name != "fuse":
        shutil.rmtree(store.path)
    return (
        parse_bytes(said),
        1024 * int(child.stdout.split()[-1]),
        time.perf_counter() - start,
    )


def rows(cases, times, ratios):
    for ratio in (None, *ratios):
        chosen = {k: each for k, each in (PAIRED | SLOW if ratio else STEPS).items() if k in cases}
        if not chosen:
            continue
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_pair(folder, GUIDE_SIDE * times**0.5, ratio) if ratio else write_campaign(folder, times)
            for case, steps in chosen.items():
                try:
                    said, peak, seconds = measure(folder, steps)
                except (RuntimeError, hp.InputError) as error:
                    print(f"{case} at {times} times, ratio {ratio}: {error}", file=sys.stderr)
                    said = peak = seconds = math.nan
                row = case, times, ratio or "", said / 1e6, peak / 1e6, peak / said, seconds
                print(*(f"{each:.4g}" if isinstance(each, float) else each for each in row), file=sys.stderr)
                yield row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*STEPS, *PAIRED])
    parser.add_argument("--times", nargs="+", type=int, default=[1, 10], help="sizes, in usual scenes")
    parser.add_argument("--ratios", nargs="+", type=int, default=RATIOS)
    given = parser.parse_args()
    warnings.simplefilter("ignore", hp.DataWarning)
    table = [row for times in given.times for row in rows(given.cases, times, given.ratios)]
    print_table(["Case", "Size", "Ratio", "Dry run, MB", "Peak, MB", "Peak / dry run", "Seconds"], table)
    return not all(row[5] <= MOST for row in table)


if __name__ == "__main__":
    sys.exit(main())
