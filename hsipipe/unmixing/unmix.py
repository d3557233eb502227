"""`unmix`: how much of each endmember every pixel holds."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from hsipipe.arguments import Cube, MixResult, Spectra, checked, parameters
from hsipipe.cube import as_cube, as_spectra, band_coords, make_result
from hsipipe.errors import InputError
from hsipipe.grid import Grid
from hsipipe.unmixing.least_squares import LeastSquares
from hsipipe.unmixing.problem import Solution, pose

# Each method's function of a `Problem`, and the options of `unmix` that it takes.
METHODS: dict[str, tuple[Callable[..., Solution], tuple[str, ...]]] = {
    "fcls": (LeastSquares(simplex=True), ("local",)),
    "nnls": (LeastSquares(), ("local",)),
    "scaled": (LeastSquares(scaled=True), ("local",)),
}


@checked
def unmix(
    cube: Cube,
    endmembers: Spectra,
    *,
    method: Literal["fcls", "nnls", "scaled"] = "fcls",
    local: bool = False,
) -> MixResult:
    """Find each pixel's abundances.

    Parameters
    ----------
    cube
        The scene, (band, y, x).
    endmembers
        The materials' spectra, (endmember, band).
    method
        The mixing model.
    local
        Give every tile its own subset of the endmembers, with adapted spectra. For `fcls`, `nnls` and
        `scaled`.

    Returns
    -------
    Dataset with `abundance` (endmember, y, x), `rmse` (y, x) and the `spectra` that were used.
    """
    options = _options(method, local=local)
    problem = pose(as_cube(cube), as_spectra(endmembers))
    solution = METHODS[method][0](problem, **options)
    spectra = np.full((len(problem.spectra), len(problem.bands)), np.nan)
    spectra[:, problem.bands] = problem.spectra
    variables = {
        **{name: (("endmember", "y", "x")[-each.ndim :], each) for name, each in solution.maps.items()},
        "spectra": (("endmember", "band"), spectra),
        **solution.variables,
    }
    coords = {**band_coords(problem.cube), "endmember": np.array(solution.names, str)}
    return make_result("unmix", Grid.of(problem.cube), variables, coords, method=method)


def _options(method: str, **options: Any) -> dict[str, Any]:
    """Return the options that the method takes. Refuse any other that was set."""
    taken = METHODS[method][1]
    for name, value in options.items():
        if name not in taken and value != parameters(unmix)[name].default:
            takers = ", ".join(other for other, (_, names) in METHODS.items() if name in names)
            raise InputError(f"{name}: method '{method}' does not take it. Leave it out, or use {takers}.")
    return {name: options[name] for name in taken}
