"""The public data that the benchmarks use, found through ``HSIPIPE_DATA``."""

import os
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.io import loadmat

import hsipipe as hp

# Rows of the USGS library for asphalt, brick, metal, felt, water, dry grass, oak, lichen and slime.
VILLA_ROWS = [1056, 1063, 1156, 1154, 1051, 1183, 1237, 1216, 1094]
# The columns of DLR's field spectra. Each material but grass covers `TARGET_AREA` m², in pixels of 0.49 m².
TARGET_NAMES = ["bitumen", "red metal", "blue fabric", "red fabric", "green fabric", "grass"]
TARGET_AREA, TARGET_PIXEL_AREA = 14.3125, 0.49


def data_path(name):
    if "HSIPIPE_DATA" not in os.environ:
        raise SystemExit("Set HSIPIPE_DATA to the folder of public data that docs/benchmarks.md describes.")
    return Path(os.environ["HSIPIPE_DATA"]) / name


def usgs_spectra(rows=slice(None)):
    """Return spectra of USGS splib06 on the 224 AVIRIS bands, with NaN where a channel was deleted."""
    values = np.fromfile(data_path("libraries/s06av95a_envi.sli"), "<f8").reshape(-1, 224)[rows]
    return np.where(values < -1e30, np.nan, values)


def real_spectra(count, bands=200, seed=0):
    """Return random USGS spectra (endmember, band), on the bands that the library lacks least often."""
    library = usgs_spectra()
    library = library[:, np.sort(np.argsort(np.isnan(library).sum(axis=0), kind="stable")[:bands])]
    complete = library[np.isfinite(library).all(axis=1) & (library.max(axis=1) <= 1)]
    return np.random.default_rng(seed).choice(complete, count, replace=False)


def indian_pines_truth():
    return hp.open_cube("sample:indian_pines_truth").fillna(0).values[0].astype(int)


def jasper_ridge():
    """Return the cube, the reference spectra (endmember, band) and abundances (endmember, y, x)."""
    return _with_reference(
        loadmat(data_path("jasper/jasperRidge2_R198.mat"))["Y"] / 5000, "jasper/Jasper_GT.mat"
    )


def jasper_library():
    """Return image spectra of Jasper Ridge's four classes, on the bands of its cube."""
    bundles = loadmat(data_path("jasper/spectral_library_jasperRidge.mat"))
    spectra = [bundles[f"lib{k}"].T for k in (1, 2, 3, 4)]
    classes = np.repeat(["tree", "water", "soil", "road"], list(map(len, spectra)))
    return xr.DataArray(np.vstack(spectra), {"class": ("endmember", classes)}, ("endmember", "band"))


def samson():
    """Return the cube, the reference spectra (endmember, band) and abundances (endmember, y, x)."""
    return _with_reference(loadmat(data_path("samson/samson_1.mat"))["V"], "samson/end3.mat")


def _with_reference(pixels, name):
    reference, side = loadmat(data_path(name)), round(pixels.shape[1] ** 0.5)
    values, abundance = (each.reshape(-1, side, side, order="F") for each in (pixels, reference["A"]))
    return xr.DataArray(values, dims=("band", "y", "x")), reference["M"].T, abundance


def berlin_library():
    return hp.open_library(data_path("libraries/library_berlin.sli"), classes="level_3")


def berlin():
    """Return the simulated EnMAP cube of Berlin, and its reference cover with "Other" named water."""
    cube = hp.open_cube(data_path("berlin/EnMAP_BerlinUrbanGradient.hdr")).compute()
    truth = hp.rasterize(data_path("berlin/LandCov_BerlinUrbanGradient.shp"), like=cube, classes="Level_2")
    names = [name.lower().replace("other", "water") for name in truth["endmember"].values]
    return cube, truth["abundance"].assign_coords(endmember=names).compute()


def potsdam():
    """Return six adjoining EnMAP tiles of Potsdam as one cube, and the vegetation cover of its plots."""
    paths = sorted(data_path("enmap").glob("enmap_potsdam_tile_*[0-9].tif"))
    tiles = [hp.open_cube(path).compute().rename("cube") for path in paths]
    cube = xr.combine_by_coords(tiles, combine_attrs="override", compat="override", coords="minimal")["cube"]
    plots = hp.rasterize(data_path("enmap/veg-cover-fraction_potsdam_point.gpkg"), like=cube)
    return cube, plots["abundance"].compute()


def field_plots():
    """Return 1,025 field plots as the pixels of a cube, EMIT's library, and their cover (endmember, y, x)."""
    cube = hp.open_cube(data_path("fields/plots.hdr")).compute()
    library = hp.open_library(data_path("fields/library.csv"), classes="level_1")
    table = np.genfromtxt(data_path("fields/cover.csv"), delimiter=",", names=True)
    names = ["pv", "npv", "soil"]
    truth = np.full((len(names), *cube.shape[1:]), np.nan)
    truth[:, table["row"].astype(int), table["column"].astype(int)] = [table[name] for name in names]
    return cube, library, xr.DataArray(truth, {"endmember": names}, ("endmember", "y", "x"))


def targets(name="All"):
    """Return a cut of DLR's HySU scene and the field spectra of its targets. "Full" also has other ground."""
    cube = hp.open_cube(data_path(f"hysu/{name}.tif")).compute()
    library = hp.open_library(data_path("hysu/DLR_HySU_SVC_ASCII.txt"))
    return cube, library.assign_coords(endmember=TARGET_NAMES)
