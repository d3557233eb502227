"""`unmix`: how much of each endmember every pixel holds."""

from typing import Annotated, Any

import numpy as np

from hsipipe.core.arguments import Cube, MixResult, Spectra, checked, parameters
from hsipipe.core.cube import as_cube, as_spectra, band_coords, colour_coords, make_result
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.spectral.problem import LibraryProblem, Solution, match_endmembers
from hsipipe.unmixing.methods import UNMIX


@checked
def unmix(
    cube: Cube,
    endmembers: Spectra,
    *,
    method: Annotated[str, UNMIX] = "fcls",
    **options: Any,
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
    **options
        Those of the method.

    Returns
    -------
    xarray.Dataset
        `abundance` (endmember, y, x), `rmse` (y, x) and the `spectra` that were used. `scaled` and
        `mesma` add `brightness`, and `mesma` the `choice` of spectrum from its `library`.

    References
    ----------
    `sunsal`: Bioucas-Dias and Figueiredo (2010). `mesma`: Roberts et al. (1998).

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import hsipipe as hp
    >>> endmembers = np.array([[0.1, 0.1, 0.5], [0.2, 0.3, 0.3]])
    >>> pixel = 0.25 * endmembers[0] + 0.75 * endmembers[1]
    >>> cube = xr.DataArray(pixel.reshape(3, 1, 1), dims=("band", "y", "x"))
    >>> hp.unmix(cube, endmembers).abundance.values.ravel().round(2).tolist()
    [0.25, 0.75]
    """
    solve = UNMIX[method]
    library = any(each.annotation == LibraryProblem for each in parameters(solve).values())
    problem = match_endmembers(as_cube(cube), as_spectra(endmembers), library)
    solution: Solution = solve(problem, **options)
    variables = {
        **{name: (("endmember", "y", "x")[-each.ndim :], each) for name, each in solution.maps.items()},
        "spectra": (("endmember", "band"), problem.used_spectra()),
        **solution.variables,
    }
    coords = {**band_coords(problem.cube), "endmember": np.array(solution.names, str)}
    coords |= colour_coords(solution.names, problem.endmembers)
    result = make_result("unmix", Grid.of(problem.cube), variables, coords, method=method)
    return declare(result, "abundances", "abundance", also={"spectra": "spectra"})
