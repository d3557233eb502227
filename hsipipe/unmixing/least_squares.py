"""Least squares with non-negative abundances: `fcls`, `nnls` and `scaled`."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.engine.tiling import Arrays, Output
from hsipipe.kernels.fcls import solve_pixels
from hsipipe.spectral.problem import Problem, Solution
from hsipipe.unmixing.uncertainty import deviations


def fcls(problem: Problem, *, local: bool = False, uncertainty: bool = False) -> Solution:
    """Fully constrained least squares: abundances are non-negative, and sum to one.

    Parameters
    ----------
    local
        Give every tile its own subset of the endmembers, with adapted spectra.
    uncertainty
        Add each abundance's standard deviation due to noise.
    """
    return LeastSquares(simplex=True)(problem, local, uncertainty)


def nnls(problem: Problem, *, local: bool = False, uncertainty: bool = False) -> Solution:
    """Non-negative least squares: abundances may have any sum. Its options are those of `fcls`."""
    return LeastSquares()(problem, local, uncertainty)


def scaled(problem: Problem, *, local: bool = False, uncertainty: bool = False) -> Solution:
    """Abundances that sum to one, times a free `brightness`. Its options are those of `fcls`."""
    return LeastSquares(scaled=True)(problem, local, uncertainty)


@dataclass(frozen=True)
class LeastSquares:
    """A mixing model that needs one constrained fit per pixel."""

    simplex: bool = False  # whether the fitted weights sum to one
    scaled: bool = False  # whether their sum is split off as the pixel's brightness

    def __call__(self, problem: Problem, local: bool, uncertainty: bool) -> Solution:
        problem = problem if self.simplex else problem.without_shade()
        spectra, bands = problem.spectra, problem.bands
        count, used = spectra.shape
        if count > used:
            raise InputError(
                f"endmembers: there are {count}, but only {used} usable bands. "
                "Use fewer, or method='sunsal' for a large library."
            )
        outputs = {"abundance": Output((count,)), "rmse": Output()}
        if self.scaled:
            outputs["brightness"] = Output()
        if uncertainty:
            if count == used:
                raise InputError(
                    f"uncertainty: {count} endmembers on {used} bands leave no residual to show the noise. "
                    "Use fewer endmembers."
                )
            outputs["uncertainty"] = Output((count,))
        finish = partial(self._finish, spectra, uncertainty)
        if local:
            from hsipipe.unmixing.local import unmix_locally

            maps, variables = unmix_locally(problem.cube, spectra, bands, self.simplex, finish, outputs)
            return Solution(maps, problem.names, variables)
        solve = partial(self._solve, spectra @ spectra.T, finish)
        return Solution(problem.map_products(solve, outputs), problem.names)

    def _solve(
        self, gram: np.ndarray, finish: Callable[..., Arrays], products: np.ndarray, energy: np.ndarray
    ) -> Arrays:
        return finish(*solve_pixels(gram, products, energy, self.simplex))

    def _finish(
        self, spectra: np.ndarray, uncertainty: bool, weights: np.ndarray, misfit: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Turn weights (endmember, pixel) and sums of squared residuals into the result's arrays."""
        arrays = {"abundance": weights, "rmse": np.sqrt(misfit / spectra.shape[1])}
        if self.scaled:
            arrays["abundance"], arrays["brightness"] = split_brightness(weights)
        if uncertainty:
            arrays["uncertainty"] = deviations(spectra, weights, misfit, self.simplex, self.scaled)
        return arrays


def split_brightness(weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return weights (endmember, pixel) as fractions of their sum, NaN where that is zero, and the sum."""
    # Adding row by row keeps the order of the sum the same for any number of pixels.
    brightness = sum(weights[1:], weights[0])
    return weights / np.where(brightness > 0, brightness, np.nan), brightness
