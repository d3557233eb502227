"""`evaluate`: the scores that suit a result and its reference."""

import inspect
import os
from collections.abc import Callable
from typing import Annotated

import xarray as xr

from hsipipe.core.arguments import Columns, Count, Data, Join, Positive, checked
from hsipipe.core.cube import kinds_of
from hsipipe.core.errors import InputError
from hsipipe.evaluation.abundance import score_abundance
from hsipipe.evaluation.cubes import score_cube
from hsipipe.evaluation.maps import score_map
from hsipipe.evaluation.pairing import Match
from hsipipe.evaluation.spectra import score_endmembers
from hsipipe.io.reference import rasterized

# By the kinds of the result and of the reference. The first that fits is used.
SCORES: dict[tuple[str, str], Callable[..., xr.Dataset]] = {
    ("labels", "labels"): score_map,
    ("endmembers", "endmembers"): score_endmembers,
    ("abundance", "abundance"): score_abundance,
    ("abundance", "endmembers"): score_endmembers,
    ("cube", "cube"): score_cube,
    ("abundance", "cube"): score_abundance,
}
KINDS = tuple(dict.fromkeys(kind for kinds in SCORES for kind in kinds))

Result = Annotated[xr.Dataset | xr.DataArray, Data(KINDS, against="reference", pairs=tuple(SCORES))]
Reference = Annotated[xr.Dataset | xr.DataArray | str | os.PathLike[str], Data(KINDS, vector=True)]
Scores = Annotated[xr.Dataset, Data(("scores",))]


@checked
def evaluate(
    result: Result,
    reference: Reference,
    *,
    match: Match = "auto",
    join: Join | None = None,
    classes: Columns | None = None,
    zoom: Count | None = None,
    factor: Positive | None = None,
    peak: Positive | None = None,
) -> Scores:
    """Score a map, endmembers, abundances or a cube against a reference.

    Parameters
    ----------
    result
        What `classify`, `map_subpixels`, `find_endmembers`, `unmix`, `map_cover` or `fuse` returned.
    reference
        Labels for a map, spectra for endmembers, and abundances (or a cube of them) for abundances. An image
        covers the same area as the result, and may be a whole number of times finer or coarser. For a
        cube, a cube on the same bands and pixels. For a map or abundances also a vector file, or the result
        of `rasterize`.
    match
        Pair the classes by ``"name"``, by ``"label"`` (for spectra and layers, by position), or one to one so
        that the score is ``"best"``. ``"auto"`` goes by name if the names agree, by label if the result is a
        map without names, and is else ``"best"``.
    join
        Renames and joins the classes of maps or abundances on both sides, before they are paired:
        ``{new name: old name or [old names]}``.
    classes
        For a vector file, its column of classes or a list of its columns of fractions, as in `rasterize`.
    zoom
        For a map, its pixels along each side of a pixel of the scene, which says what a mixed pixel is. By
        default the zoom of `map_subpixels`, or else 1.
    factor
        For a cube, the size of a coarse pixel in fine ones, which ERGAS needs. By default that of `fuse`.
    peak
        For a cube, the range of the data in PSNR and SSIM. By default the reference's largest absolute value.

    Returns
    -------
    xarray.Dataset
        The result of `score_map`, `score_endmembers`, `score_abundance` or `score_cube` in
        `hsipipe.evaluation`. It is small and in memory. Its attribute `match` is the rule that paired
        the classes.

    References
    ----------
    Areas and their intervals: Olofsson et al. (2014).

    Examples
    --------
    >>> import numpy as np
    >>> import hsipipe as hp
    >>> result = hp.classify(np.array([[[0.9, 0.8, 0.3, 0.6]], [[0.1, 0.2, 0.7, 0.4]]]))
    >>> float(hp.evaluate(result, np.array([[1, 1, 2, 2]])).overall_accuracy)
    0.75
    """
    reference = rasterized(reference, result, "reference", classes, or_cube=True)
    ours, theirs = kinds_of(result), kinds_of(reference)
    # Coupled unmixing gives a cube and abundances. A reference on other bands is meant for the latter.
    coupled = {"cube", "abundance"} <= ours
    if coupled and "cube" in theirs and result.sizes["band"] != reference.sizes.get("band"):
        ours = {"abundance"}
    score = next((each for (one, other), each in SCORES.items() if one in ours and other in theirs), None)
    # A label raster opens as a cube of one band, which is no reference for abundances.
    if score is None or ({"labels", "cube"} <= theirs and not theirs & ours):
        raise InputError(
            f"reference: there is no score for {_describe(result)} against {_describe(reference)}. Compare a "
            "map with labels, endmembers with spectra, abundances with abundances, or two cubes."
        )
    options: dict[str, object] = {"match": None if match == "auto" else match, "join": join or None}
    options |= {"zoom": zoom, "factor": factor, "peak": peak}
    given = {name: value for name, value in options.items() if value is not None}
    if unused := sorted(given.keys() - inspect.signature(score).parameters.keys()):
        raise InputError(
            f"{unused[0]}: {score.__name__}, which suits these data, does not use it. Leave it out."
        )
    return score(result, reference, **given)


def _describe(value: object) -> str:
    return " or ".join(sorted(kinds_of(value))) or f"a {type(value).__name__}"
