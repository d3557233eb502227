"""Least squares with non-negative abundances, and their uncertainty: `fcls`, `nnls` and `scaled`."""

from collections.abc import Callable
from functools import partial

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.engine.tiling import Arrays, Output
from hsipipe.kernels.fcls import solve_pixels
from hsipipe.kernels.variance import variances
from hsipipe.spectral.problem import Problem, Solution

# An abundance held at zero hides how far it was pushed, so linear theory gives it too narrow an interval.
# And the more of a pixel's endmembers are absent, the more of its errors are exactly zero, which makes the
# other intervals too wide. Both factors were set on simulated mixtures of 3 to 10 USGS spectra.
WIDENING, NARROWING = 1.6, 0.6


def fcls(problem: Problem, *, local: bool = False, uncertainty: bool = False) -> Solution:
    """Fully constrained least squares: abundances are non-negative, and sum to one.

    Parameters
    ----------
    local
        Give every tile its own subset of the endmembers, with adapted spectra.
    uncertainty
        Add each abundance's standard deviation due to noise.
    """
    return _unmix(problem, local, uncertainty, simplex=True)


def nnls(problem: Problem, *, local: bool = False, uncertainty: bool = False) -> Solution:
    """Non-negative least squares: abundances may have any sum. Its options are those of `fcls`."""
    return _unmix(problem, local, uncertainty)


def scaled(problem: Problem, *, local: bool = False, uncertainty: bool = False) -> Solution:
    """Abundances that sum to one, times a free `brightness`. Its options are those of `fcls`."""
    return _unmix(problem, local, uncertainty, scaled=True)


def _unmix(
    problem: Problem, local: bool, uncertainty: bool, simplex: bool = False, scaled: bool = False
) -> Solution:
    """Fit weights that sum to one if `simplex`. If `scaled`, their sum is split off as the brightness."""
    problem = problem if simplex else problem.without_shade()
    spectra, bands = problem.spectra, problem.bands
    count, used = spectra.shape
    if count > used:
        raise InputError(
            f"endmembers: there are {count}, but only {used} usable bands. "
            "Use fewer, or method='sunsal' for a large library."
        )
    outputs = {"abundance": Output((count,)), "rmse": Output()}
    if scaled:
        outputs["brightness"] = Output()
    if uncertainty:
        if count == used:
            raise InputError(
                f"uncertainty: {count} endmembers on {used} bands leave no residual to show the noise. "
                "Use fewer endmembers."
            )
        outputs["uncertainty"] = Output((count,))
    finish = partial(_finish, spectra, simplex, scaled, uncertainty)
    if local:
        from hsipipe.unmixing.local import unmix_locally

        maps, variables = unmix_locally(problem.cube, spectra, bands, simplex, finish, outputs)
        return Solution(maps, problem.names, variables)
    solve = partial(_solve, spectra @ spectra.T, simplex, finish)
    return Solution(problem.map_products(solve, outputs), problem.names)


def _solve(gram: np.ndarray, simplex: bool, finish: Callable[..., Arrays], *sums: np.ndarray) -> Arrays:
    return finish(*solve_pixels(gram, sums[0], sums[1], simplex))


def _finish(
    spectra: np.ndarray,
    simplex: bool,
    scaled: bool,
    uncertainty: bool,
    weights: np.ndarray,
    misfit: np.ndarray,
) -> Arrays:
    """Turn weights (endmember, pixel) and sums of squared residuals into the result's arrays."""
    arrays = {"abundance": weights, "rmse": np.sqrt(misfit / spectra.shape[1])}
    if scaled:
        arrays["abundance"], arrays["brightness"] = split_brightness(weights)
    if uncertainty:
        arrays["uncertainty"] = deviations(spectra, weights, misfit, simplex, scaled)
    return arrays


def split_brightness(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return weights (endmember, pixel) as fractions of their sum, NaN where that is zero, and the sum."""
    # Adding row by row keeps the order of the sum the same for any number of pixels.
    brightness = sum(weights[1:], weights[0])
    return weights / np.where(brightness > 0, brightness, np.nan), brightness


def deviations(
    spectra: np.ndarray, weights: np.ndarray, misfit: np.ndarray, simplex: bool, scaled: bool
) -> np.ndarray:
    """Return standard deviations (endmember, pixel), from a fit's weights and sums of squared residuals."""
    count, bands = spectra.shape
    present = weights > 0
    size = present.sum(axis=0)
    noise = misfit / (bands - size + simplex)
    variance = variances(spectra @ spectra.T, weights.T.astype(np.float64, "C"), noise, simplex, scaled).T
    if simplex or scaled:
        # A lone endmember has no freedom of its own. It loses what the least certain other one would gain.
        variance = np.where(present & (size == 1), variance.max(axis=0), variance)
        variance[:, size == 0] = np.nan
    return np.sqrt(variance) * np.where(present, 1 - NARROWING * (1 - size / count) ** 2, WIDENING)
