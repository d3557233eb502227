"""Puts endmembers on a cube's bands, or says why they do not belong to it."""

import numpy as np
import xarray as xr

from hsipipe.cube import endmember_names, good_bands, wavelengths
from hsipipe.errors import InputError

# Band centres that differ by less than this, in nm, are the same bands written with other rounding.
SAME_BAND = 0.06


def on_bands(spectra: xr.DataArray, cube: xr.DataArray) -> np.ndarray:
    """Return the spectra as (endmember, cube's band), with NaN in the bands that they lack."""
    theirs, ours = wavelengths(spectra), wavelengths(cube)
    if spectra.sizes["band"] != cube.sizes["band"]:
        raise InputError(
            f"endmembers: they have {spectra.sizes['band']} bands and the cube has {cube.sizes['band']}. "
            "Use endmembers on the cube's bands."
        )
    if theirs is not None and ours is not None and np.abs(theirs - ours).max() > SAME_BAND:
        raise InputError("endmembers: their wavelengths are not the cube's. Use endmembers on its bands.")
    values = np.where(good_bands(spectra), spectra.values, np.nan)
    for name, spectrum in zip(endmember_names(spectra), values, strict=True):
        if not np.isfinite(spectrum).any():
            raise InputError(f"endmembers: '{name}' has no value in any good band. Leave it out.")
    return values
