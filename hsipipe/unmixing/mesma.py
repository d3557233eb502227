"""Multiple endmember spectral mixture analysis (Roberts et al., 1998), with shade."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hsipipe.core.arguments import Count, Fraction
from hsipipe.core.cube import library_classes
from hsipipe.core.errors import InputError
from hsipipe.engine.tiling import Arrays, Output
from hsipipe.kernels.mesma import BLOCK, best_models
from hsipipe.kernels.project import project
from hsipipe.spectral.problem import LibraryProblem, Solution
from hsipipe.unmixing.least_squares import split_brightness

MAX_CLASSES = 3
# A class that is not there lowers the RMSE by a few percent at 200 bands, through its luckiest spectrum.
IMPROVEMENT = 0.15
# Models per pixel, and models times pixels: at a nanosecond for each, 20 ms and half an hour of one core.
MODEL_LIMIT, FIT_LIMIT = 2 * 10**7, 2 * 10**12
# Sums of squared residuals below this fraction of the pixel's own are rounding, and count as equal.
ROUNDING = 1e-11


@dataclass(frozen=True)
class Search:
    """A library sorted by class, and the rule for choosing among its models."""

    spectra: np.ndarray  # (spectrum, used band)
    bands: np.ndarray
    classes: np.ndarray  # of each spectrum, from 0, with none missing
    numbers: np.ndarray  # each spectrum's place in the library as it was given, from 1
    largest: int
    improvement: float

    def __call__(self, tile: np.ndarray) -> Arrays:
        pixels = tile.reshape(len(tile), -1)
        gram, following = self.spectra @ self.spectra.T, np.searchsorted(self.classes, self.classes, "right")
        weights = np.zeros((self.classes[-1] + 1, pixels.shape[1]))
        choice, misfit = np.zeros(weights.shape, np.int64), np.full(pixels.shape[1], np.nan)
        valid = np.flatnonzero(np.isfinite(pixels).all(axis=0, where=self.bands[:, None]))
        for start in range(0, len(valid), BLOCK):
            places = np.resize(valid[start : start + BLOCK], BLOCK)  # the last block repeats its pixels
            products, energy = project(pixels[:, places], self.bands, self.spectra)
            explained, members, fitted = best_models(gram, following, products.copy(), self.largest)
            misfits = np.maximum(energy - explained, 0)
            sizes = self._sizes(np.maximum(misfits, ROUNDING * energy), explained > 0)
            misfit[places] = misfits[sizes, np.arange(BLOCK)]
            for place in range(self.largest):
                i = np.flatnonzero(sizes > place)
                member = members[sizes[i], place, i]
                weights[self.classes[member], places[i]] = fitted[sizes[i], place, i]
                choice[self.classes[member], places[i]] = self.numbers[member]
        abundance, brightness = split_brightness(np.where(np.isnan(misfit), np.nan, weights))
        rmse = np.sqrt(misfit / self.bands.sum())
        return {"abundance": abundance, "rmse": rmse, "brightness": brightness, "choice": choice}

    def _sizes(self, misfits: np.ndarray, found: np.ndarray) -> np.ndarray:
        """Choose each pixel's model size from the best of each (size, pixel). It is 0 where there is none."""
        handicap = (1 - self.improvement) ** (-2.0 * np.arange(self.largest + 1))
        return np.where(found, misfits * handicap[:, None], np.inf).argmin(axis=0)


def unmix_bundles(
    problem: LibraryProblem, *, max_classes: Count = MAX_CLASSES, improvement: Fraction = IMPROVEMENT
) -> Solution:
    """One spectrum from each of a few of the library's classes, and shade (Roberts et al., 1998).

    Parameters
    ----------
    max_classes
        The most classes in one pixel.
    improvement
        The fraction by which each further class must lower a pixel's RMSE.
    """
    problem = problem.without_shade()
    names, classes = library_classes(problem.endmembers)
    classes = classes[problem.kept]
    sizes = np.bincount(classes, minlength=len(names))
    if not sizes.all():
        raise InputError(
            f"endmembers: every spectrum of '{names[sizes.argmin()]}' lacks many of the cube's bands. "
            "Leave that class out, or keep only the cube's bands that it covers."
        )
    largest = min(max_classes, len(names), int(problem.bands.sum()))
    _check_size(sizes.tolist(), largest, problem.cube.sizes["y"] * problem.cube.sizes["x"])
    order = np.argsort(classes, kind="stable")
    numbers = np.flatnonzero(problem.kept)[order] + 1
    search = Search(problem.spectra[order], problem.bands, classes[order], numbers, largest, improvement)
    outputs = {
        "abundance": Output((len(names),)),
        "rmse": Output(),
        "brightness": Output(),
        "choice": Output((len(names),), np.min_scalar_type(len(problem.kept))),
    }
    used = problem.used_spectra()
    means = np.array([used[problem.kept][classes == k].mean(axis=0) for k in range(len(names))])
    variables = {
        "spectra": (("endmember", "band"), means),
        "library": (("spectrum", "band"), used),
        "spectrum": ("spectrum", np.array(problem.names, str)),
    }
    return Solution(problem.map_pixels(search, outputs), names, variables)


def count_models(sizes: list[int], largest: int) -> int:
    """Count the ways to take one spectrum each from 1 to `largest` of the classes with these sizes."""
    counts = [1] + [0] * largest
    for size in sizes:
        counts = [1] + [same + size * fewer for same, fewer in zip(counts[1:], counts, strict=False)]
    return sum(counts[1:])


def _check_size(sizes: list[int], largest: int, pixels: int) -> None:
    limit, models = min(MODEL_LIMIT, FIT_LIMIT // pixels), count_models(sizes, largest)
    if models <= limit:
        return
    fixes = ["use method='sunsal'"]
    if models <= MODEL_LIMIT:
        fixes.insert(0, f"crop the scene to {FIT_LIMIT // models:,} pixels")
    if each := _most(lambda n: count_models([min(size, n) for size in sizes], largest) <= limit, max(sizes)):
        fixes.insert(0, f"keep at most {each} spectra per class")
    if fewer := _most(lambda n: count_models(sizes, n) <= limit, largest):
        fixes.insert(0, f"set max_classes={fewer} ({count_models(sizes, fewer):,} models)")
    raise InputError(
        f"endmembers: the MESMA search is too large. {sum(sizes)} spectra in {len(sizes)} classes make "
        f"{models:,} models of up to {largest} classes for each of {pixels:,} pixels, and the limit for this "
        f"scene is {limit:,}. To shrink it, {', or '.join(fixes)}."
    )


def _most(fits: Callable[[int], bool], top: int) -> int:
    """Return the largest number up to `top` that fits, or 0. Whatever is below one that fits must fit too."""
    return bisect_left(range(1, top + 1), True, key=lambda n: not fits(n))
