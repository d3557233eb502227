"""`name_endmembers`: what a library calls the materials that were found."""

import logging
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Spectra, checked
from hsipipe.core.cube import as_spectra, endmember_names, good_bands
from hsipipe.core.errors import InputError, warn
from hsipipe.core.kinds import declare
from hsipipe.core.names import unique_names
from hsipipe.engine.fits import unless_planning
from hsipipe.spectral.matching import LEAST_COVERAGE, resampled, spectral_angles

log = logging.getLogger(__name__)

# In radians. Unlike materials such as soil and dry grass are often closer than this.
POOR_MATCH = 0.2


@checked
def name_endmembers(endmembers: Spectra, library: Spectra) -> Spectra:
    """Name each endmember after the library spectrum at the smallest spectral angle.

    Parameters
    ----------
    endmembers
        The spectra to name, (endmember, band).
    library
        Named spectra on any bands and any scale. If they have classes, the classes are the names.

    Returns
    -------
    xarray.DataArray
        The same spectra under unique names, with the coordinates ``match`` (the library spectrum's name),
        ``angle`` (radians) and, if the library has classes, ``class``.

    Examples
    --------
    >>> import xarray as xr
    >>> import hsipipe as hp
    >>> spectra, dims = [[0.1, 0.1, 0.5], [0.2, 0.3, 0.3]], ("endmember", "band")
    >>> library = xr.DataArray(spectra, {"endmember": ["grass", "soil"]}, dims)
    >>> found = xr.DataArray([[0.21, 0.3, 0.31]], dims=dims)
    >>> hp.name_endmembers(found, library).endmember.values.tolist()
    ['soil']
    """
    endmembers, library = as_spectra(endmembers), as_spectra(library, "library")
    angles = _angles(endmembers, library)
    best, angle = angles.argmin(axis=1), angles.min(axis=1)
    matches = np.array(endmember_names(library), str)[best]
    coords = {"match": ("endmember", matches), "angle": ("endmember", angle, {"units": "rad"})}
    labels = matches
    if "class" in library.coords:
        labels = np.array(library["class"].values[best].tolist(), str)
        coords["class"] = "endmember", labels
    names = unique_names(labels.tolist())
    for old, new, match, each in zip(endmember_names(endmembers), names, matches, angle, strict=True):
        tell, note = (warn, ", a poor match") if each > POOR_MATCH else (log.info, "")
        unless_planning(partial(tell, f"{old} is named '{new}': {each:.3f} rad from '{match}'{note}."))
    named = endmembers.drop_vars("class", errors="ignore").assign_coords(
        {**coords, "endmember": np.array(names, str)}
    )
    named.name, named.attrs = "spectra", {"step": "name_endmembers"}
    return declare(named, "spectra")


def _angles(endmembers: xr.DataArray, library: xr.DataArray) -> np.ndarray:
    """Return the angles (endmember, library spectrum), infinite for pairs that cannot be compared."""
    good = good_bands(endmembers) & np.isfinite(endmembers.values).any(axis=0)
    values = np.where(good, endmembers.values, np.nan)
    known = resampled(library, endmembers.assign_coords(good=("band", good)), "library")
    shared = np.isfinite(values).astype(float) @ np.isfinite(known).T
    # Over a few bands anything looks alike, so a mostly deleted spectrum would win.
    enough = shared >= LEAST_COVERAGE * shared.max(axis=1, keepdims=True)
    angles = np.where(enough, np.nan_to_num(spectral_angles(values, known), nan=np.inf), np.inf)
    for name, row in zip(endmember_names(endmembers), angles, strict=True):
        if np.isinf(row).all():
            raise InputError(
                f"endmembers: '{name}' is zero or has no value in the library's bands, so it has no angle. "
                "Leave it out."
            )
    return angles
