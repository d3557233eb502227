"""All that `map_cover` learns of a scene, and its use on a tile."""

from dataclasses import dataclass, replace

import numpy as np
from pyproj import CRS

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Arrays, Region
from hsipipe.spectral.matching import brightness_ratio
from hsipipe.spectral.problem import Problem
from hsipipe.unmixing.cover.correction import Correction
from hsipipe.unmixing.cover.drift import GainDrift
from hsipipe.unmixing.cover.features import fit_features
from hsipipe.unmixing.cover.learning import SampleContext, learn
from hsipipe.unmixing.cover.library import MEAN_REFLECTANCE, make_library
from hsipipe.unmixing.cover.misfit import UNMIXED_PIXELS, Screen, fit_screen, thinned
from hsipipe.unmixing.cover.missing import Missing, find_missing
from hsipipe.unmixing.cover.mixtures import Mixer
from hsipipe.unmixing.cover.plots import fit_to_plots
from hsipipe.unmixing.cover.radiometry import fit_radiometry
from hsipipe.unmixing.cover.regression import Regression
from hsipipe.unmixing.cover.uniform import uniformity

# Pixels that are sampled, the side of their patches, and how many of them the prior is fitted to.
SAMPLE_PIXELS, PATCH, FITTED_PIXELS = 16384, 4, 6144
# Errors that mixtures lack, as standard deviations: from a pixel's footprint at half cover, and from ground
# that passes for another class, which all classes share.
FOOTPRINT, MISTAKEN = 0.1, 0.32
EARTH_RADIUS = 6.371e6
# The fit finds a difference in level up to this factor. Beyond, as with normalised spectra, it gets a start.
LEVEL_REACH = 1.6


@dataclass(frozen=True)
class Findings:
    """What the fit learnt, for the user to see."""

    spectra: np.ndarray  # (class, band): the classes' means as adapted, in the cube's units
    spread: np.ndarray  # per class: the standard deviation of its spectra's shape, relative to their size
    missing: Missing

    @classmethod
    def unknown(cls, classes: int, bands: int) -> "Findings":
        return cls(np.full((classes, bands), np.nan), np.full(classes, np.nan), Missing.none(bands))


@dataclass(frozen=True)
class CoverModel:
    bands: np.ndarray  # mask of the cube's bands that are used
    screen: Screen
    regression: Regression
    correction: Correction | None = None

    def __call__(self, region: Region, tile: np.ndarray) -> Arrays:
        core, pixels = region.core, tile.reshape(len(tile), -1)
        rmse, unexplained = self.screen(pixels, self.bands)
        wanted = np.isfinite(rmse) & ~unexplained
        estimates = self.regression.on_tile(pixels, core, self.bands, wanted, self.correction is not None)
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
        return usable, *self.regression(pixels[self.bands][:, usable], positions[:, usable])


def fit_model(
    problem: Problem, wavelengths: np.ndarray, classes: np.ndarray, tall: np.ndarray, seed: int
) -> tuple[CoverModel, Findings]:
    """Fit to a sample of the scene. `classes` gives each of the problem's spectra its class, from 0."""
    rng, cube = np.random.default_rng(seed), problem.cube
    sample = sample_cube(cube.assign_coords(good=("band", problem.bands)), SAMPLE_PIXELS, seed, PATCH)
    bands, pixels, positions = sample.bands, sample.pixels(), sample.positions()
    spectra = problem.spectra[:, bands[problem.bands]]
    spectra = spectra * _level(spectra, thinned(pixels, UNMIXED_PIXELS))
    scale = float(MEAN_REFLECTANCE / np.abs(spectra).mean())
    library = make_library(scale * spectra, wavelengths[bands], classes, tall)

    means = library.group_means().astype(np.float64) / scale
    screen = fit_screen(means, library.wavelengths, pixels, positions, _metres(Grid.of(cube)))
    if (unexplained := screen(np.ascontiguousarray(pixels.T), np.ones(pixels.shape[1], bool))[1]).all():
        raise InputError(
            "library: no mixture of its spectra comes near any sampled pixel of the scene. Check that "
            "both are surface reflectance, that their wavelengths are right, and that the library is of this "
            "kind of land cover."
        )
    missing = find_missing(pixels, positions, unexplained, bands)
    used = thinned(np.flatnonzero(~unexplained), FITTED_PIXELS)
    uniform, pixels, positions = uniformity(pixels, positions)[used], pixels[used], positions[:, used]

    radiometry = fit_radiometry(library, scale * thinned(pixels, UNMIXED_PIXELS).T)
    gain = (scale * radiometry.gain).astype(np.float32)
    mixer = Mixer.of(library, gain * pixels, radiometry)
    features = fit_features(mixer, radiometry, rng)
    drift = GainDrift.none((cube.sizes["y"], cube.sizes["x"]), mixer.calibration)
    trainer, mixer, prior, drift = learn(
        mixer, features, drift, SampleContext(positions, uniform, radiometry.scene_misfit), rng
    )
    errors = FOOTPRINT * mixer.variability, MISTAKEN * mixer.variability / len(tall)
    regression = Regression(gain[:, None], drift, features, trainer.layers, *errors)

    variants = mixer.variants(prior, rng).spectra.reshape(len(tall), -1, len(gain))
    adapted = np.full((len(tall), len(bands)), np.nan)
    adapted[:, bands] = variants.mean(axis=1) / gain
    shapes = variants / np.linalg.norm(variants, axis=2, keepdims=True)
    spread = np.linalg.norm(shapes.std(axis=1), axis=1)
    return CoverModel(bands, screen, regression), Findings(adapted, spread, missing)


def _level(spectra: np.ndarray, pixels: np.ndarray) -> float:
    """Return the factor that brings the spectra within the fit's reach of the pixels (pixel, band).

    Dark pixels have no say, since they may be water that the library lacks.
    """
    brightness = pixels.mean(axis=1)
    ratio = brightness_ratio(spectra, pixels[brightness >= 0.25 * np.quantile(brightness, 0.9)]) or 1.0
    return float(ratio / np.clip(ratio, 1 / LEVEL_REACH, LEVEL_REACH))


def _metres(grid: Grid) -> float | None:
    """Return a pixel's side, if the grid says."""
    if grid.crs is None or grid.transform is None:
        return None
    crs = CRS(grid.crs)
    unit = crs.axis_info[0].unit_conversion_factor * (EARTH_RADIUS if crs.is_geographic else 1)
    return float(abs(grid.transform.determinant) ** 0.5 * unit)


def with_plots(
    model: CoverModel,
    problem: Problem,
    places: np.ndarray,
    observed: np.ndarray,
    totals: tuple[np.ndarray, np.ndarray],
) -> CoverModel:
    """Return the model corrected by the fractions (layer, plot) at some flat positions."""
    return replace(model, correction=fit_to_plots(model.at_pixels, problem.cube, places, observed, totals))
