"""`unmix`: how much of each endmember every pixel holds."""

from functools import partial
from typing import Literal

import numpy as np

from hsipipe.arguments import Cube, MixResult, Spectra, checked
from hsipipe.cube import as_cube, as_spectra, band_coords, endmember_names, good_bands, make_result
from hsipipe.errors import InputError
from hsipipe.fits import fit
from hsipipe.grid import Grid
from hsipipe.kernels.fcls import solve_pixels
from hsipipe.kernels.project import project
from hsipipe.sampling import sample_cube
from hsipipe.tiling import Arrays, Input, Output, Region, map_tiles
from hsipipe.unmixing.matching import on_bands

# Enough pixels to find empty bands.
PROBE_PIXELS = 1024


@checked
def unmix(cube: Cube, endmembers: Spectra, *, method: Literal["fcls"] = "fcls") -> MixResult:
    """Find each pixel's abundances.

    Parameters
    ----------
    cube
        The scene, (band, y, x).
    endmembers
        The materials' spectra, (endmember, band).
    method
        The mixing model.

    Returns
    -------
    Dataset with `abundance` (endmember, y, x), `rmse` (y, x) and the `spectra` that were used.
    """
    cube, endmembers = as_cube(cube), as_spectra(endmembers)
    spectra = on_bands(endmembers, cube)
    bands = fit(lambda: sample_cube(cube, PROBE_PIXELS).bands, good_bands(cube))
    bands = bands & np.isfinite(spectra).all(axis=0)
    if len(spectra) > bands.sum():
        raise InputError(
            f"endmembers: there are {len(spectra)}, but only {bands.sum()} usable bands. Use fewer."
        )
    outputs = {"abundance": Output((len(spectra),)), "rmse": Output()}
    arrays = map_tiles(partial(_fcls, spectra[:, bands], bands), [Input(cube.data)], outputs)
    variables = {
        "abundance": (("endmember", "y", "x"), arrays["abundance"]),
        "rmse": (("y", "x"), arrays["rmse"]),
        "spectra": (("endmember", "band"), np.where(bands, spectra, np.nan)),
    }
    coords = {**band_coords(cube), "endmember": np.array(endmember_names(endmembers), str)}
    return make_result("unmix", Grid.of(cube), variables, coords, method=method)


def _fcls(spectra: np.ndarray, bands: np.ndarray, region: Region, tile: np.ndarray) -> Arrays:
    abundance, misfit = solve_pixels(spectra @ spectra.T, *project(tile, bands, spectra), True)
    shape = region.core.shape
    return {"abundance": abundance.reshape(-1, *shape), "rmse": np.sqrt(misfit / bands.sum()).reshape(shape)}
