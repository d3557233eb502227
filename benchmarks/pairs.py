"""The scenes and scores that the fusion benchmarks share."""

import numpy as np
import xarray as xr
from PIL import Image
from scipy.io import loadmat

import hsipipe as hp
from benchmarks.datasets import data_path, jasper_ridge
from hsipipe.fusion.response import DIMS

CAVE = (
    "balloons",
    "beads",
    "cd",
    "cloth",
    "flowers",
    "photo_and_face",
    "pompoms",
    "sponges",
    "thread_spools",
)
CAVE_WAVELENGTHS = np.arange(400.0, 701, 10)
# The nominal limits of the Thematic Mapper's reflective bands, in nm.
LANDSAT = (450, 520), (520, 600), (630, 690), (760, 900), (1550, 1750), (2080, 2350)


def cave(name):
    """Return a CAVE scene, from 0 to 1."""
    bands = [np.asarray(Image.open(data_path(f"cave/{name}/{name}_ms_{k:02}.png"))) for k in range(1, 32)]
    return _cube(np.stack(bands) / 65535, CAVE_WAVELENGTHS)


def cave_response(file="nikon_d700.csv", normalise=True):
    """Return a camera's response on CAVE's bands, with each channel summing to one unless told otherwise."""
    values = np.loadtxt(data_path(f"responses/{file}"), delimiter=",", skiprows=1)[:, 1:].T
    coords = {"guide_band": ["red", "green", "blue"], "wavelength": ("band", CAVE_WAVELENGTHS)}
    return xr.DataArray(values / values.sum(axis=1, keepdims=True) if normalise else values, coords, DIMS)


def crops():
    """Return Indian Pines, Jasper and Pavia by name, each with a peak of 1 and sides that 4 divides."""
    pines = hp.open_cube("sample:indian_pines")
    jasper = np.loadtxt(data_path("jasper/wavelengths.csv"), delimiter=",", skiprows=1)[:, 1]
    pavia = loadmat(data_path("pavia/UPavia_Subset.mat"))["paviaU"].transpose(2, 0, 1)
    scenes = {
        "indian_pines": (pines.values, pines["wavelength"].values),
        "jasper": (jasper_ridge()[0].values, jasper),
        "pavia": (pavia, np.linspace(430, 860, len(pavia))),
    }
    return {
        name: _cube(values[:, : values.shape[1] // 4 * 4, : values.shape[2] // 4 * 4] / values.max(), centres)
        for name, (values, centres) in scenes.items()
    }


def landsat_like(truth):
    """Return the response that averages a cube's bands within each Landsat band that it reaches."""
    centres = truth["wavelength"].values
    inside = np.array([(low <= centres) & (centres <= high) for low, high in LANDSAT])
    inside = inside[inside.any(axis=1)]
    return xr.DataArray(inside / inside.sum(axis=1, keepdims=True), {"wavelength": ("band", centres)}, DIMS)


def paris():
    """Return the truth (Hyperion), its means over 3 x 3 pixels, and the real guide (ALI). No wavelengths."""
    file = loadmat(data_path("paris/paris_data_hs_ms.mat"))
    truth, guide = (_cube(file[name].transpose(2, 0, 1)) for name in ("HSim", "MSim"))
    return truth, truth.coarsen(y=3, x=3).mean(), guide


def rmse(result, truth):
    """Return the root mean square error over all values, on 0..255 for a truth on 0..1."""
    return 255 * float(np.sqrt(np.mean(np.square(np.asarray(result) - np.asarray(truth), dtype=np.float64))))


def sam(result, truth):
    """Return the mean spectral angle in degrees, over the pixels that are all zero in neither image."""
    one, two = np.asarray(result, np.float64), np.asarray(truth, np.float64)
    lengths = np.linalg.norm(one, axis=0) * np.linalg.norm(two, axis=0)
    cosines = (one * two).sum(axis=0)[lengths != 0] / lengths[lengths != 0]
    return float(np.degrees(np.arccos(np.clip(cosines, -1, 1))).mean())


def _cube(values, centres=None):
    coords = {} if centres is None else {"wavelength": ("band", centres)}
    return xr.DataArray(np.ascontiguousarray(values, np.float32), coords, ("band", "y", "x"))
