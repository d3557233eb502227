"""All that `map_cover` learns of a scene, and its use on a tile."""

from dataclasses import dataclass, replace

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Arrays, Region
from hsipipe.spectral.matching import brightness_ratio
from hsipipe.spectral.problem import Problem
from hsipipe.unmixing.cover.correction import Correction
from hsipipe.unmixing.cover.library import MEAN_REFLECTANCE, make_library
from hsipipe.unmixing.cover.misfit import Screen, fit_screen
from hsipipe.unmixing.cover.plots import fit_to_plots
from hsipipe.unmixing.cover.radiometry import Radiometry, fit_radiometry
from hsipipe.unmixing.cover.regression import Regression, fit_regression

# Pixels that the prior is fitted to, the side of their patches, and how many of them are unmixed exactly.
SAMPLE_PIXELS, PATCH, UNMIXED_PIXELS = 4096, 2, 1024
# The fit finds a difference in level up to this factor. Beyond, as with normalised spectra, it gets a start.
LEVEL_REACH = 1.6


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
            self.correction.apply(core, wanted, cover, deviation, features)
        return {
            "abundance": np.where(wanted, cover, np.nan),
            "uncertainty": np.where(wanted, deviation, np.nan),
            "rmse": rmse,
            "unexplained": unexplained,
        }

    def at_pixels(self, pixels: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return a mask of the pixels (band, pixel) that are mapped, and their cover, deviation, features."""
        rmse, unexplained = self.screen(pixels, self.bands)
        if not (usable := np.isfinite(rmse) & ~unexplained).any():
            return (usable,)
        return usable, *self.regression(self.radiometry(pixels[self.bands][:, usable]), positions[:, usable])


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
    return replace(model, correction=fit_to_plots(model.at_pixels, problem.cube, places, observed, totals))
