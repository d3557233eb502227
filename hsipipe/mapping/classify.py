"""`classify`: one class for each pixel."""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import numpy as np

from hsipipe.core.arguments import MapResult, Mix, Positive, Seed, checked
from hsipipe.core.cube import label_dtype, make_map
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.core.palette import UNCLASSIFIED
from hsipipe.engine.tiling import Arrays, Input, Output, Region, map_tiles
from hsipipe.mapping.methods import CLASSIFY, Classifier

# What a threshold bounds: its largest value that makes sense, and the unit to remind the user of.
BOUNDS = {"confidence": (1, "a fraction"), "angle": (math.pi / 2, "an angle in radians")}


@checked
def classify(
    data: Mix,
    *,
    method: Annotated[str | None, CLASSIFY] = None,
    threshold: Positive | None = None,
    seed: Seed = 0,
    **options: Any,
) -> MapResult:
    """Label each pixel with one class.

    Parameters
    ----------
    data
        For ``"dominant"``, the result of `unmix` or abundances (endmember, y, x). For ``"supervised"``,
        those, a cube or the result of `fuse`. Otherwise a cube.
    method
        By default ``"supervised"`` if there are `labels`, ``"angle"`` if there is a `library`, and else
        ``"dominant"``.
    threshold
        Pixels beyond it get a last class, "unclassified". It is the least fraction for ``"dominant"``, the
        largest angle in radians for ``"angle"``, the largest `distance` for ``"kmeans"``, and the least
        confidence for ``"supervised"``.
    seed
        Draws the sample, the starts of k-means and the training pixels, and seeds the classifier.
    **options
        Those of the method.

    Returns
    -------
    xarray.Dataset
        `label` (y, x) runs from 1, and `confidence` from 0 to 1. Where there is no data they are 0 and NaN.
        ``"angle"`` adds the `angle` to the class, and ``"kmeans"`` the RMS `distance` to the centre.

    References
    ----------
    `kmeans` is the unsupervised baseline of Villa et al. (2010).

    Examples
    --------
    >>> import numpy as np
    >>> import hsipipe as hp
    >>> abundance = np.array([[[0.9, 0.2]], [[0.1, 0.8]]])
    >>> hp.classify(abundance).label.values.tolist()
    [[1, 2]]
    """
    rule: Classifier = CLASSIFY[str(method)](data, seed, **options)
    _check_threshold(threshold, rule.misfit or "confidence")
    names = [*rule.names, *([] if threshold is None else [UNCLASSIFIED])]
    outputs = {"label": Output(dtype=label_dtype(len(names))), "confidence": Output()}
    if rule.misfit:
        outputs[rule.misfit] = Output()
    label = partial(_classify, rule.decide, rule.misfit, threshold, len(names))
    arrays = map_tiles(label, [Input(rule.source.data)], outputs, halo=rule.halo, scratch=rule.scratch)
    result = make_map("classify", Grid.of(rule.source), arrays, names, rule.legend, data, method=method)
    if rule.misfit:
        result[rule.misfit] = result["confidence"].variable.copy(data=arrays[rule.misfit])
    return result


def _check_threshold(threshold: float | None, bounded: str) -> None:
    most, unit = BOUNDS.get(bounded, (math.inf, ""))
    if threshold is not None and threshold > most:
        raise InputError(f"threshold: it is {unit}, up to {most:.3g}, but is {threshold:g}. Convert it.")


def _classify(
    decide: Callable[[np.ndarray], Arrays],
    misfit: str | None,
    threshold: float | None,
    last: int,
    region: Region,
    tile: np.ndarray,
) -> Arrays:
    arrays = {name: region.crop(values.reshape(region.padded.shape)) for name, values in decide(tile).items()}
    if threshold is not None:
        # In float32, as the values are written, so that a reader who compares them finds the same pixels.
        values, bound = arrays[misfit or "confidence"].astype(np.float32), np.float32(threshold)
        arrays["label"] = np.where(values > bound if misfit else values < bound, last, arrays["label"])
    return arrays
