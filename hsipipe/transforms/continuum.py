"""`remove_continuum`: absorption features, free of brightness and slope (Clark and Roush, 1984)."""

from functools import partial
from typing import Annotated

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Data, checked
from hsipipe.core.cube import (
    as_cube,
    as_spectra,
    band_coords,
    good_bands,
    kinds_of,
    make_image,
    wavelengths,
)
from hsipipe.core.errors import InputError, warn
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.engine.tiling import Arrays, Input, Output, Region, map_tiles
from hsipipe.kernels.hull import divide_by_hull

STEP = "remove_continuum"
# The hull of fewer bands passes through all of them.
FEWEST_BANDS = 3

_EITHER = Data(("cube", "endmembers"))


@checked
def remove_continuum(
    data: Annotated[xr.DataArray | xr.Dataset, _EITHER],
) -> Annotated[xr.DataArray, _EITHER]:
    """Divide each spectrum by its upper convex hull.

    Parameters
    ----------
    data
        A cube (band, y, x), or spectra (endmember, band). Wavelengths may be in any order, and may repeat.

    Returns
    -------
    xarray.DataArray
        Of the same shape and on the same bands: 1 on the hull and less in an absorption, with NaN in bad
        bands and where there is no data. A cube stays lazy.

    References
    ----------
    Clark and Roush (1984).

    Examples
    --------
    >>> import xarray as xr
    >>> import hsipipe as hp
    >>> bands = {"wavelength": ("band", [2100, 2200, 2300])}
    >>> clay = xr.DataArray([[0.4, 0.25, 0.6]], bands, ("endmember", "band"))
    >>> hp.remove_continuum(clay).values.round(2).tolist()
    [[1.0, 0.5, 1.0]]
    """
    if "endmembers" in kinds_of(data):
        spectra = as_spectra(data, "data")
        divided = spectra.copy(data=_divide(*_ascending(spectra), spectra.values))
        divided.attrs = {"step": STEP}
        return declare(divided, "spectra")
    cube = as_cube(data, "data")
    divide, bands = partial(_divide_tile, *_ascending(cube)), len(cube)
    arrays = map_tiles(divide, [Input(cube.data)], {"ratio": Output((bands,))}, scratch=8 * bands)
    return declare(make_image(STEP, "ratio", Grid.of(cube), arrays["ratio"], band_coords(cube)), "cube")


def _ascending(array: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the good bands in order of wavelength, and their wavelengths."""
    centres = wavelengths(array)
    known = centres is not None
    if centres is None:
        centres = np.arange(array.sizes["band"], dtype=np.float64)
    bands = np.flatnonzero(good_bands(array) & np.isfinite(centres))
    if len(bands) < FEWEST_BANDS:
        raise InputError(
            f"data: a continuum needs at least {FEWEST_BANDS} good bands, and it has {len(bands)}. "
            "Check the selection of bands and the list of bad ones."
        )
    if not known:
        warn("data: it has no wavelengths, so its bands are taken to be in order and evenly spaced.")
    bands = bands[np.argsort(centres[bands], kind="stable")]
    return bands, centres[bands]


def _divide(bands: np.ndarray, centres: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    ordered = np.ascontiguousarray(spectra[:, bands])
    divide_by_hull(ordered, centres)
    ratios = np.full_like(spectra, np.nan)
    ratios[:, bands] = ordered
    return ratios


def _divide_tile(bands: np.ndarray, centres: np.ndarray, region: Region, tile: np.ndarray) -> Arrays:
    pixels = tile.reshape(len(tile), -1).astype(np.float32, copy=False)
    return {"ratio": _divide(bands, centres, pixels.T).T.reshape(tile.shape)}
