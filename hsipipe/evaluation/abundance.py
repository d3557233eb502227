"""The root mean square error of abundances."""

from functools import partial

import numpy as np
import xarray as xr

from hsipipe.arguments import Mix, checked
from hsipipe.cube import as_abundance, endmember_names, numbered
from hsipipe.errors import InputError
from hsipipe.evaluation.pairing import Match, by_position, pair, partner_names
from hsipipe.fits import fit, is_planning
from hsipipe.ground import nest
from hsipipe.reducing import reduce_tiles
from hsipipe.tiling import Input, Region

# Abundances sum to about one. A reference whose mean sum is above this is in per cent, or is a scene.
LARGEST_SUM = 2

# The products of all layers with each other, with a last layer of ones; and the pixels that the result lacks.
Moments = tuple[np.ndarray, int]


@checked
def score_abundance(result: Mix, reference: Mix, *, match: Match = "auto") -> xr.Dataset:
    """Measure the root mean square error of abundances.

    Parameters
    ----------
    result
        The result of `unmix`, or abundances (endmember, y, x).
    reference
        The same, or a cube with a band for each material. The finer of the two is averaged over the other's
        pixels.
    match
        Pair the layers by ``"name"``, by position (``"label"``), or one to one with the least squared error
        (``"best"``). ``"auto"`` goes by name if the names agree, and is else ``"best"``.

    Returns
    -------
    xarray.Dataset
        `rmse` over all of the reference's layers, and `class_rmse` and `matched` for each `reference_class`.
        A layer without a partner is compared with zero. `pixels` were compared, and `missing_pixels` were
        left out because only the reference has them. The attribute `match` is the rule that was used.
    """
    result, reference = as_abundance(result, "result"), as_abundance(_as_layers(reference), "reference")
    ours, theirs = endmember_names(result), endmember_names(reference)
    count = len(ours)
    products, missing = _measure(result, reference)
    pixels = products[-1, -1]
    _check(pixels, products[-1, count:-1].sum())
    own, cross, wanted = products[:count, :count], products[:count, count:-1], products.diagonal()[count:-1]
    gain, by_label = 2 * cross - own.diagonal()[:, None], by_position(count, len(theirs))
    partners, rule = pair("label" if is_planning() else match, ours, theirs, gain, by_label)
    merge = (partners[:, None] == np.arange(len(theirs))).astype(float)  # layers of one name add up
    errors = np.maximum((merge * (own @ merge - 2 * cross)).sum(axis=0) + wanted, 0) / pixels
    variables = {
        "rmse": np.sqrt(errors.mean()),
        "pixels": round(pixels),
        "missing_pixels": missing,
        "class_rmse": ("reference_class", np.sqrt(errors)),
        "matched": ("reference_class", partner_names(ours, partners, len(theirs))),
    }
    coords = {"reference_class": np.array(theirs, str)}
    return xr.Dataset(variables, coords, {"step": "evaluate", "match": rule})


def _as_layers(value: object) -> object:
    """Return a cube's bands as abundance layers, which is how a file of abundances opens."""
    if not isinstance(value, xr.DataArray) or "band" not in value.dims:
        return value
    named = "band_name" in value.coords
    names = value["band_name"].values if named else numbered("band", value.sizes["band"])
    return value.rename(band="endmember").assign_coords(endmember=names)


def _check(pixels: float, total: float) -> None:
    if not pixels:
        raise InputError("reference: no pixel has data in both it and the result. Check the no-data values.")
    if total > LARGEST_SUM * pixels:
        raise InputError(
            f"reference: its layers sum to {total / pixels:.3g} on average, so they are not abundances. "
            "Give shares of one, with a layer for each material."
        )


def _measure(result: xr.DataArray, reference: xr.DataArray) -> Moments:
    shape, ours, theirs = nest(result, reference)
    inputs, size = [Input(result.data, ours), Input(reference.data, theirs)], len(result) + len(reference) + 1
    measure = partial(reduce_tiles, _moments, inputs, _add, description="scores", shape=shape)
    return fit(partial(measure, scratch=24 * size), (np.eye(size), 0))


def _moments(region: Region, result: np.ndarray, reference: np.ndarray) -> Moments:
    ours, theirs = _block_means(result, region), _block_means(reference, region)
    found, known = np.isfinite(ours).all(axis=0), np.isfinite(theirs).all(axis=0)
    layers = np.concatenate([ours, theirs, np.ones_like(ours[:1])])[:, found & known]
    return layers @ layers.T, int((known & ~found).sum())


def _block_means(layers: np.ndarray, region: Region) -> np.ndarray:
    """Return layers as (layer, pixel of the region), in float64."""
    height, width = region.core.shape
    factor = layers.shape[1] // height
    blocks = layers.reshape(len(layers), height, factor, width, factor)
    return blocks.mean(axis=(2, 4), dtype=np.float64).reshape(len(layers), -1)


def _add(one: Moments, other: Moments) -> Moments:
    return one[0] + other[0], one[1] + other[1]
