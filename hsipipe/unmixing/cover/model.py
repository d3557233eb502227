"""All that `map_cover` learns of a scene, and its use on a tile."""

from dataclasses import dataclass, replace

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Window
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Arrays, Region, read_windows
from hsipipe.spectral.matching import brightness_ratio
from hsipipe.spectral.problem import Problem
from hsipipe.unmixing.cover.library import MEAN_REFLECTANCE, make_library
from hsipipe.unmixing.cover.misfit import Screen, fit_screen
from hsipipe.unmixing.cover.plots import Correction, fit_correction
from hsipipe.unmixing.cover.radiometry import Radiometry, fit_radiometry
from hsipipe.unmixing.cover.regression import Regression, fit_regression

# Pixels that the prior is fitted to, the side of their patches, and how many of them are unmixed exactly.
SAMPLE_PIXELS, PATCH, UNMIXED_PIXELS = 4096, 2, 1024
# The fit finds a difference in level up to this factor. Beyond, as with normalised spectra, it gets a start.
LEVEL_REACH = 1.6
# The pixels that plots correct at a time. BLAS rounds by a pixel's place, so blocks are fixed to the scene.
BLOCK = 4, 128


@dataclass(frozen=True)
class CoverModel:
    bands: np.ndarray  # mask of the cube's bands that are used
    radiometry: Radiometry
    screen: Screen
    regression: Regression
    correction: Correction | None = None

    def __call__(self, region: Region, tile: np.ndarray) -> Arrays:
        core, pixels = region.core, tile.reshape(len(tile), -1)
        rmse, unexplained = self.screen(pixels, self.bands)
        wanted = np.isfinite(rmse) & ~unexplained
        estimates = self.regression.on_tile(
            pixels, core, self.bands, wanted, self.radiometry, self.correction is not None
        )
        cover, deviation, features, wanted, rmse, unexplained = (
            each.reshape(*each.shape[:-1], *core.shape) for each in (*estimates, wanted, rmse, unexplained)
        )
        if self.correction is not None:
            self._correct(self.correction, core, wanted, cover, features)
            deviation *= self.correction.spread
        return {
            "abundance": np.where(wanted, cover, np.nan),
            "uncertainty": np.where(wanted, deviation, np.nan),
            "rmse": rmse,
            "unexplained": unexplained,
        }

    def _correct(
        self,
        correction: Correction,
        core: Window,
        wanted: np.ndarray,
        cover: np.ndarray,
        features: np.ndarray,
    ) -> None:
        """Correct the cover (class, y, x) in place."""
        for part in core.split(*BLOCK):
            if not wanted[inside := part.within(core).index].any():
                continue
            top, left = part.top - part.top % BLOCK[0], part.left - part.left % BLOCK[1]
            slots = part.within(Window(top, 0, left, 0)).index
            blocks = [np.ones((len(each), *BLOCK), np.float32) for each in (cover, features)]
            blocks[0][slots], blocks[1][slots] = cover[inside], features[inside]
            rows, columns = np.indices(BLOCK).reshape(2, -1)
            places = (top + rows) * self.regression.drift.shape[1] + left + columns
            before, described = (each.reshape(len(each), -1) for each in blocks)
            cover[inside] = correction(before, described, places).reshape(-1, *BLOCK)[slots]


def fit_model(
    problem: Problem, wavelengths: np.ndarray, classes: np.ndarray, names: list[str], seed: int
) -> CoverModel:
    """Fit to a sample of the scene. `classes` gives each of the problem's spectra its place in `names`."""
    rng, cube = np.random.default_rng(seed), problem.cube
    sample = sample_cube(cube.assign_coords(good=("band", problem.bands)), SAMPLE_PIXELS, seed, PATCH)
    bands, pixels = sample.bands, sample.pixels()
    order = rng.permutation(len(pixels))
    pixels, positions = pixels[order], sample.positions()[:, order]
    spectra = problem.spectra[:, bands[problem.bands]]
    ratio = brightness_ratio(spectra, pixels[:UNMIXED_PIXELS]) or 1.0
    spectra = spectra * ratio / np.clip(ratio, 1 / LEVEL_REACH, LEVEL_REACH)
    scale = float(MEAN_REFLECTANCE / np.abs(spectra).mean())
    library = make_library(scale * spectra, wavelengths[bands], classes, names)

    means = library.group_means().astype(np.float64)
    screen = fit_screen(means / scale, pixels[:UNMIXED_PIXELS])
    if not (explained := ~screen(pixels.T, np.ones(pixels.shape[1], bool))[1]).any():
        raise InputError(
            "library: no mixture of its spectra comes near any sampled pixel of the scene. Check that "
            "both are surface reflectance, that their wavelengths are right, and that the library is of this "
            "kind of land cover."
        )
    pixels, positions = np.ascontiguousarray(pixels[explained].T), positions[:, explained]
    radiometry, residuals = fit_radiometry(means, pixels[:, :UNMIXED_PIXELS], scale)
    shape = cube.sizes["y"], cube.sizes["x"]
    regression = fit_regression(library, radiometry(pixels), positions, residuals, shape, rng)
    return CoverModel(bands, radiometry, screen, regression)


def with_plots(
    model: CoverModel,
    problem: Problem,
    places: np.ndarray,
    observed: np.ndarray,
    totals: tuple[np.ndarray, np.ndarray],
) -> CoverModel:
    """Return the model corrected by the fractions (layer, plot) at some flat positions."""
    width = problem.cube.sizes["x"]
    positions = np.array(np.divmod(places, width))
    windows = [Window(row, row + 1, column, column + 1) for row, column in positions.T.tolist()]
    pixels = np.array(read_windows(problem.cube.data, windows), np.float32).reshape(-1, len(model.bands)).T
    rmse, unexplained = model.screen(pixels, model.bands) if windows else (np.empty(0), np.empty(0, bool))
    if not (usable := np.isfinite(rmse) & ~unexplained).any():
        raise InputError(
            "plots: none lies on a pixel of the scene that has data and that the library explains. Check "
            "their coordinates and CRS, and that polygons cover whole pixels."
        )
    estimates = model.regression(model.radiometry(pixels[model.bands][:, usable]), positions[:, usable])
    return replace(
        model, correction=fit_correction(estimates, observed[:, usable], totals, places[usable], width)
    )
