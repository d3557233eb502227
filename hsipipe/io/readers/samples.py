"""The sample scene: AVIRIS Indian Pines (Baumgardner, Biehl and Landgrebe, CC BY 3.0), from tensorly."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from hsipipe.core.errors import InputError, missing_extra, suggest
from hsipipe.core.grid import Grid, Window
from hsipipe.io.readers.raster import Raster, refuse_variable
from hsipipe.spectral.bands import sensor_bands

SCENE, TRUTH = "sample:indian_pines", "sample:indian_pines_truth"
FILES = {SCENE: "Indian_pines_corrected.npy", TRUTH: "Indian_pines_gt.npy"}
CLASS_NAMES = (
    "Alfalfa",
    "Corn-notill",
    "Corn-mintill",
    "Corn",
    "Grass-pasture",
    "Grass-trees",
    "Grass-pasture-mowed",
    "Hay-windrowed",
    "Oats",
    "Soybean-notill",
    "Soybean-mintill",
    "Soybean-clean",
    "Wheat",
    "Woods",
    "Buildings-Grass-Trees-Drives",
    "Stone-Steel-Towers",
)


def describe(path: str, variable: str | None) -> Raster:
    """Describe the sample scene or its ground truth."""
    if path not in FILES:
        raise InputError(f"{path}: there is no such sample. {suggest(path, FILES)}")
    refuse_variable(path, variable, "a sample")
    file = _find(path)
    bands, height, width = _load(file).shape
    raster = partial(Raster, partial(_read, file), bands, Grid((height, width)), (file,))
    if path == TRUTH:
        return raster(class_names=CLASS_NAMES)
    # tensorly's own list of wavelengths is off by one band from 1352 nm on.
    return raster().with_bands(sensor_bands("aviris", bands, path)[0])


def _find(sample: str) -> str:
    # Only the package's folder is needed, and importing it is slow.
    package = find_spec("tensorly")
    for folder in (package and package.submodule_search_locations) or ():
        if (file := Path(folder, "datasets", "data", FILES[sample])).is_file():
            return str(file)
    raise missing_extra("tensorly", "samples", sample)


def _load(file: str) -> np.ndarray:
    return np.moveaxis(np.atleast_3d(np.asarray(np.load(file, mmap_mode="r"))), -1, 0)


def _read(file: str, window: Window) -> np.ndarray:
    return _load(file)[window.index]
