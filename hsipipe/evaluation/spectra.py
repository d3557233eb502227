"""The matched spectral angle between two sets of endmembers."""

from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Spectra, checked
from hsipipe.core.cube import as_spectra, endmember_names, good_bands
from hsipipe.core.errors import InputError
from hsipipe.core.kinds import declare
from hsipipe.engine.fits import unless_planning
from hsipipe.evaluation.pairing import NONE, Match, by_position, pair, partner_names, unmatched
from hsipipe.spectral.matching import on_bands, spectral_angles


@checked
def score_endmembers(result: Spectra, reference: Spectra, *, match: Match = "auto") -> xr.Dataset:
    """Measure the spectral angle from each reference spectrum to the endmember that is paired with it.

    Parameters
    ----------
    result
        Spectra (endmember, band), or the result of `unmix`.
    reference
        Spectra (endmember, band). They are put on the result's bands.
    match
        Pair them by ``"name"``, by position (``"label"``), or one to one with the least sum of angles
        (``"best"``). ``"auto"`` goes by name if the names agree, and is else ``"best"``.

    Returns
    -------
    xarray.Dataset
        `angle` in radians and `matched` for each `reference_class`, `mean_angle` over those that have a
        partner, and the number `missed` that have none. The attribute `match` is the rule that was used.

    Examples
    --------
    >>> import numpy as np
    >>> from hsipipe.evaluation import score_endmembers
    >>> scores = score_endmembers(np.array([[1.0, 1.0, 0.0]]), np.array([[1.0, 0.0, 0.0]]))
    >>> round(float(np.degrees(scores.mean_angle)))
    45
    """
    result, reference = as_spectra(result, "result"), as_spectra(reference, "reference")
    ours, theirs = endmember_names(result), endmember_names(reference)
    wanted = on_bands(reference, result, "reference")
    angles = unless_planning(partial(_angles, result, wanted), np.zeros((len(ours), len(theirs))))
    by_label = by_position(len(ours), len(theirs))
    partners, rule = pair(match, ours, theirs, -angles, by_label)
    angle, paired = np.full(len(theirs), np.nan), np.flatnonzero(partners != NONE)
    np.fmin.at(angle, partners[paired], angles[paired, partners[paired]])
    variables = {
        "mean_angle": np.nanmean(angle),
        "missed": np.isnan(angle).sum(),
        "angle": ("reference_class", angle),
        "matched": ("reference_class", partner_names(ours, partners, len(theirs))),
    }
    coords = {"reference_class": np.array(theirs, str)}
    attrs = {"step": "evaluate", "match": rule} | unmatched(ours, theirs, partners, rule)
    return declare(xr.Dataset(variables, coords, attrs), "scores")


def _angles(result: xr.DataArray, wanted: np.ndarray) -> np.ndarray:
    angles = spectral_angles(np.where(good_bands(result), result.values, np.nan), wanted)
    if np.isnan(angles).any():
        ours, theirs = np.argwhere(np.isnan(angles))[0] + 1
        raise InputError(
            f"reference: its spectrum {theirs} and the result's spectrum {ours} have no angle, since one is "
            "zero or no data in every band of the other. Leave that one out."
        )
    return angles
