"""The errors of abundances, beside those of a constant guess."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Join, Mix, checked
from hsipipe.core.cube import as_abundance, endmember_names
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.core.nesting import nest
from hsipipe.engine.fits import fit
from hsipipe.engine.random_keys import ScoredSample
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region
from hsipipe.evaluation.areas import by_difference
from hsipipe.evaluation.pairing import (
    Match,
    by_position,
    check_joined,
    joined,
    pair,
    partner_names,
    unmatched,
)
from hsipipe.io.reference import bands_as_layers

# Abundances sum to about one. A reference whose mean sum is above this is in per cent, or is a scene.
LARGEST_SUM = 2
# Values in the sample, about 4 MB. A reference with more needs a second pass for the absolute errors.
SAMPLE_VALUES = 500_000
# Pixels that the scores keep: as many as a scatter plot can show.
SHOWN_PIXELS = 2000
# A reference whose variance is below this is constant, and has no R².
LEAST_VARIANCE = 1e-12


@dataclass(frozen=True)
class LayerSums:
    """What one pass learns. The layers are the result's, then the reference's."""

    products: np.ndarray  # of all layers with each other and with a last layer of ones, where both have data
    totals: np.ndarray  # of the result's layers and a last layer of ones, wherever it has data
    missing: int  # the pixels that only the reference has
    sample: ScoredSample


@checked
def score_abundance(
    result: Mix, reference: Mix, *, match: Match = "auto", join: Join | None = None
) -> xr.Dataset:
    """Measure the errors of abundances, and estimate the area of each class.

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
    join
        Renames and joins layers on both sides first: ``{new name: old name or [old names]}``.

    Returns
    -------
    xarray.Dataset
        `mae` and `rmse` over all of the reference's layers, as fractions, and for each `reference_class` its
        `class_mae`, `class_rmse`, `class_bias`, `class_r2`, `matched`, and `class_area` with an interval.
        Those that start with ``constant_`` score the reference's mean as a guess for every pixel. A layer
        without a partner is compared with zero. `pixels` were compared, and `missing_pixels` were left out
        because only the reference has them. `estimated` and `reference` (sample, reference_class) hold up to
        2,000 of them. The attribute `match` is the rule that was used, and `unmatched_result` and
        `unmatched_reference` list the names without a partner.

    Examples
    --------
    >>> import numpy as np
    >>> from hsipipe.evaluation import score_abundance
    >>> result, reference = np.array([[[0.9, 0.1]], [[0.1, 0.9]]]), np.array([[[1.0, 0.0]], [[0.0, 1.0]]])
    >>> round(float(score_abundance(result, reference).mae), 2)
    0.1
    """
    plots = _plots(result)
    result, reference = as_abundance(result, "result"), as_abundance(bands_as_layers(reference), "reference")
    check_joined(join, match, [*endmember_names(result), *endmember_names(reference)])
    (ours, our_layers), (theirs, their_layers) = _classes(result, join), _classes(reference, join)
    count, size = len(result), len(result) + len(reference) + 1
    shape, *scales = nest(result, reference)
    inputs = [Input(result.data, scales[0]), Input(reference.data, scales[1])]
    over_tiles = partial(reduce_tiles, inputs=inputs, description="scores", shape=shape, scratch=24 * size)
    placeholder = LayerSums(
        np.eye(size), np.ones(count + 1), 0, ScoredSample.placeholder(np.zeros((1, size - 1)))
    )
    moments = fit(
        partial(over_tiles, partial(_moments, max(SHOWN_PIXELS, SAMPLE_VALUES // size))), placeholder
    )
    products, pixels = moments.products, round(moments.products[-1, -1])
    _check(pixels, products[-1, count:-1].sum())

    own = (our_layers * (products[:count, :count] @ our_layers)).sum(axis=0)
    gain = 2 * our_layers.T @ products[:count, count:-1] @ their_layers - own[:, None]
    by_label = by_position(len(ours), len(theirs))
    partners, rule = pair(match, ours, theirs, gain, by_label)
    merge = our_layers @ (partners[:, None] == np.arange(len(theirs)))  # layers of one name add up
    # Each turns all layers into the reference's classes, as (layer, class).
    found, wanted = np.pad(merge, ((0, len(reference)), (0, 0))), np.pad(their_layers, ((count, 0), (0, 0)))
    error = found - wanted
    (bias, squares), (mean, power) = _mean_and_square(products, error), _mean_and_square(products, wanted)
    if len(moments.sample.values) == pixels:
        absolute = _absolute_errors(error, wanted, mean, moments.sample.values)
    else:
        absolute = fit(partial(over_tiles, partial(_absolute_errors_in, error, wanted, mean)))

    variables = _scores(absolute / pixels, bias, squares, np.maximum(power - mean**2, 0))
    variables |= {"pixels": pixels, "missing_pixels": moments.missing}
    variables["matched"] = ("reference_class", partner_names(ours, partners, len(theirs)))
    for name, layers in {"estimated": found, "reference": wanted}.items():
        shown = moments.sample.values[:SHOWN_PIXELS] @ layers
        variables[name] = (("sample", "reference_class"), shown.astype(np.float32))
    mapped, errors = moments.totals[-1], replace(moments.sample, values=moments.sample.values @ error)
    variance = np.maximum(squares - bias**2, 0)
    areas = by_difference(mapped, moments.totals[:-1] @ merge / mapped, bias, variance, pixels, errors)
    sizes, stated = areas.described(Grid.of(result).coarser(scales[0]))
    attrs = {"step": "evaluate", "match": rule} | unmatched(ours, theirs, partners, rule) | stated | plots
    coords = {"reference_class": np.array(theirs, str)}
    return declare(xr.Dataset(variables | sizes, coords, attrs), "scores")


def _plots(result: object) -> dict[str, Any]:
    """Return the attributes that tell of the field plots by which a result was corrected."""
    if not (plots := int(getattr(result, "attrs", {}).get("plots", 0))):
        return {}
    return {
        "plots": plots,
        "validation": f"The result was corrected by {plots} plots. At their pixels it is cross-validated.",
    }


def _classes(layers: xr.DataArray, join: Join | None) -> tuple[list[str], np.ndarray]:
    """Return the classes' names, and which layers add up to each, as (layer, class)."""
    names, positions = joined(endmember_names(layers), join)
    return names, np.eye(len(names))[positions]


def _mean_and_square(products: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the mean square of weighted sums of the layers."""
    pixels = products[-1, -1]
    squares = (weights * (products[:-1, :-1] @ weights)).sum(axis=0)
    return products[-1, :-1] @ weights / pixels, np.maximum(squares, 0) / pixels


def _scores(
    absolute: np.ndarray, bias: np.ndarray, squares: np.ndarray, variance: np.ndarray
) -> dict[str, Any]:
    by_class = {
        "class_mae": absolute[0],
        "class_rmse": np.sqrt(squares),
        "class_bias": bias,
        "class_r2": 1 - squares / np.where(variance > LEAST_VARIANCE, variance, np.nan),
        "constant_class_mae": absolute[1],
        "constant_class_rmse": np.sqrt(variance),
    }
    overall = {
        "mae": absolute[0].mean(),
        "rmse": np.sqrt(squares.mean()),
        "constant_mae": absolute[1].mean(),
        "constant_rmse": np.sqrt(variance.mean()),
    }
    return overall | {name: ("reference_class", values) for name, values in by_class.items()}


def _check(pixels: float, total: float) -> None:
    if not pixels:
        raise InputError("reference: no pixel has data in both it and the result. Check the no-data values.")
    if total > LARGEST_SUM * pixels:
        raise InputError(
            f"reference: its layers sum to {total / pixels:.3g} on average, so they are not abundances. "
            "Give fractions from 0 to 1, with a layer for each material."
        )


def _moments(sampled: int, region: Region, result: np.ndarray, reference: np.ndarray) -> LayerSums:
    ours, theirs = _block_means(result, region), _block_means(reference, region)
    found, known = np.isfinite(ours).all(axis=0), np.isfinite(theirs).all(axis=0)
    layers = np.concatenate([ours, theirs, np.ones_like(ours[:1])])[:, found & known]
    sample = ScoredSample.of(sampled, region.core, (found & known).reshape(region.core.shape), layers[:-1].T)
    totals = np.append(ours.sum(axis=1, where=found), found.sum())
    return LayerSums(layers @ layers.T, totals, int((known & ~found).sum()), sample)


def _absolute_errors(
    error: np.ndarray, wanted: np.ndarray, mean: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Return the sums over pixels (pixel, layer) for the result and for the constant guess, as (2, class)."""
    return np.array([np.abs(values @ error).sum(axis=0), np.abs(values @ wanted - mean).sum(axis=0)])


def _absolute_errors_in(
    error: np.ndarray, wanted: np.ndarray, mean: np.ndarray, region: Region, *images: np.ndarray
) -> np.ndarray:
    layers = np.concatenate([_block_means(each, region) for each in images])
    return _absolute_errors(error, wanted, mean, layers[:, np.isfinite(layers).all(axis=0)].T)


def _block_means(layers: np.ndarray, region: Region) -> np.ndarray:
    """Return layers as (layer, pixel of the region), in float64."""
    height, width = region.core.shape
    factor = layers.shape[1] // height
    blocks = layers.reshape(len(layers), height, factor, width, factor)
    return blocks.mean(axis=(2, 4), dtype=np.float64).reshape(len(layers), -1)
