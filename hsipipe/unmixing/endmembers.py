"""`find_endmembers`: the scene's materials, from a bounded sample."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Count, Cube, Seed, Spectra, checked
from hsipipe.core.cube import as_cube, good_bands, make_spectra, numbered
from hsipipe.core.errors import InputError, warn
from hsipipe.core.kinds import declare
from hsipipe.engine.fits import fit
from hsipipe.engine.sampling import Sample, sample_bytes, sample_cube
from hsipipe.unmixing.gathering import gather
from hsipipe.unmixing.methods import FIND_ENDMEMBERS
from hsipipe.unmixing.subspace import hysime

# About as many classes as a reader can tell apart on a map.
MOST_ESTIMATED = 12


@checked
def find_endmembers(
    cube: Cube,
    n: Count | None = None,
    *,
    method: Annotated[str, FIND_ENDMEMBERS] = "robust",
    seed: Seed = 0,
    **options: Any,
) -> Spectra:
    """Find the spectra of a scene's materials.

    Parameters
    ----------
    cube
        The scene, (band, y, x).
    n
        How many to find. By default HySime estimates it, up to 12.
    method
        How to find them.
    seed
        Fixes the sample and the method's random choices.
    **options
        Those of the method.

    Returns
    -------
    xarray.DataArray
        The spectra (endmember, band), with NaN in bad and empty bands.

    References
    ----------
    HySime: Bioucas-Dias and Nascimento (2008). `vca`: Nascimento and Bioucas-Dias (2005).
    `sisal`: Bioucas-Dias (2009). `nfindr`: Winter (1999).

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> hp.find_endmembers(cube, 3, method="vca").shape
    (3, 200)
    """
    cube = as_cube(cube)
    return find_in_sample(lambda: sample_cube(cube, seed=seed), cube, n, method, seed, **options)


def find_in_sample(
    draw: Callable[[], Sample], cube: xr.DataArray, n: int | None, method: str, seed: int, **options: Any
) -> xr.DataArray:
    """Return the endmembers of the sample that `draw` gives, which lies on the cube's bands."""
    good = good_bands(cube)
    _check_count(n or 1, good.sum(), "good bands")
    placeholder = np.ones((n or min(MOST_ESTIMATED, good.sum()), len(good))), None
    find = partial(FIND_ENDMEMBERS[method], **options)
    values, estimate = fit(lambda: _find(draw(), n, find, seed), placeholder, memory=sample_bytes(cube))
    spectra: xr.DataArray = make_spectra(values, numbered("endmember", len(values)), cube)
    spectra.attrs = {"step": "find_endmembers", "method": method}
    if estimate is not None:
        spectra.attrs["estimated_count"] = estimate
    return declare(spectra, "spectra")


def _find(
    sample: Sample, n: int | None, find: Callable[..., np.ndarray], seed: int
) -> tuple[np.ndarray, int | None]:
    sample = gather(sample)
    pixels, estimate = sample.values, None
    if n is None:
        if len(pixels) <= pixels.shape[1]:
            raise InputError(
                f"n: the cube's {len(pixels)} valid pixels are too few to estimate the count of endmembers "
                f"from {pixels.shape[1]} bands. Give n (--endmembers)."
            )
        estimate = hysime(sample.moments)
        n = min(estimate, MOST_ESTIMATED)
        if estimate == 1:
            warn(
                "HySime counts only one endmember, so the map will have one class. It needs many correlated "
                "bands, which a label raster or the components of pca and mnf are not. Give n (--endmembers)."
            )
        if estimate > n:
            warn(
                f"HySime counts {estimate} endmembers, more than a map can usefully show, so the count is "
                f"capped at {n}. Give n (--endmembers) to choose another."
            )
    _check_count(n, sample.bands.sum(), "bands with data")
    _check_count(n, len(pixels), "valid pixels in its sample")
    values = np.full((n, len(sample.bands)), np.nan)
    values[:, sample.bands] = find(sample, n, np.random.default_rng(seed))
    return values, estimate


def _check_count(n: int, available: int, what: str) -> None:
    if n > available:
        raise InputError(
            f"n: {n} endmembers were asked for, but the cube has only {available} {what}. "
            f"Ask for at most {available}."
        )
